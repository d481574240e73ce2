"""What `qcbound tune` finds of a localiser's map, of pose odometry and of a compass."""

import math

import numpy as np
import pytest
from replays import replayed
from tunings import drive_of, installed

from qcbound_ros.analysis.simulate.command import write_run
from qcbound_ros.analysis.tune.aids import aid_findings
from qcbound_ros.analysis.tune.clock import leads
from qcbound_ros.analysis.tune.findings import changes
from qcbound_ros.analysis.tune.fit import pose_findings, tune
from qcbound_ros.analysis.tune.logs import aid_logs
from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import MapPose
from qcbound_ros.sim import Compass, Localiser, PoseOdometer, scenario, simulate
from qcbound_ros.sim.pose_sensors import PoseOffset

QUICK = "filter.rate=2", "bounds.samples=2000"
DATUM = "datum.fixed=true", "datum.latitude=45", "datum.longitude=7", "datum.altitude=250"
ARM = (0.8, 0.3, 1.0)
MEASURED = "gnss.lever_arm=0.8,0.3,1"
ORIGIN = (30.0, -20.0, 2.0, 2.0)
ON_ITS_MAP = {"origin": ORIGIN, "origin_error": (0.0, 0.0, 0.0, 0.0), "sigma": 0.05, "time_offset_error": 0.0}


def drive_with(name="reversing", duration=60.0, seed=0, **sensors):
    return drive_of(name, duration, seed, aids=tuple(sensors), gnss_rate=2.0, gnss_lever_arm=ARM, **sensors)


def found(events, *settings):
    """The findings that need no trial, and the warnings."""
    installation, given, fixes = installed(events, MEASURED, *settings)
    aids = aid_logs(events, given.parameters)
    findings = installation.findings | aid_findings(aids, leads(events), installation, given)
    findings |= pose_findings(events, aids, fixes, installation, given.restated(changes(findings)))
    return findings, given.warnings


@pytest.mark.parametrize("planar", [False, True])
def test_the_origin_is_found_within_its_sigmas_despite_late_poses_and_a_lost_localiser(planar):
    lost = (PoseOffset(20.0, 26.0, (15.0, 0.0, 0.0)),)
    pose = Localiser(**ON_ITS_MAP | {"time_offset_error": -0.3}, planar=planar, offsets=lost)
    values = changes(found(drive_with(pose=pose), *DATUM)[0])
    errors, axes = np.abs(np.subtract(values["pose.origin"], ORIGIN)), 2 if planar else 3
    assert errors[:axes].max() < values["pose.origin_sigma"] < 1.0
    assert errors[3] < values["pose.origin_yaw_sigma"] < 0.02
    assert values["pose.time_offset"] == pytest.approx(-0.3, abs=0.05) and "pose.sigma_floor" not in values


def test_an_origin_that_was_given_stays_and_its_sigma_covers_the_gap():
    findings, warnings = found(drive_with(pose=Localiser(**ON_ITS_MAP)), *DATUM, "pose.origin=34,-20,2,2")
    assert "pose.origin" not in findings and 4.0 < findings["pose.origin_sigma"].value < 5.0
    assert any("pose.origin is kept" in warning for warning in warnings)


def test_poses_that_understate_their_error_get_a_floor():
    events = [
        event._replace(covariance=event.covariance / 400) if isinstance(event, MapPose) else event
        for event in drive_with(pose=Localiser(**ON_ITS_MAP | {"sigma": 0.5}))
    ]
    assert 0.5 < found(events, *DATUM)[0]["pose.sigma_floor"].value < 1.0


@pytest.mark.parametrize(
    ("fields", "why"),
    [({"outages": ((0.0, 15.0),)}, "at the same time"), ({"initial_rest": 15.0}, "drive further")],
)
def test_no_origin_is_written_without_travel_under_both(fields, why):
    pose = Localiser(**ON_ITS_MAP, spans=((0.0, 14.0),))
    findings = found(drive_of("reversing", 20.0, aids=("pose",), pose=pose, **fields))[0]
    assert not findings["pose.origin"].determined and why in findings["pose.origin"].note
    assert not {"pose.origin_sigma", "datum.fixed"} & findings.keys()


def test_with_no_datum_the_tuned_file_places_the_map_for_a_day_with_no_fix(tmp_path):
    for name, seed, fields in (("open", 0, {"outages": ()}), ("roofed", 1, {"outages": ((0.0, 30.0),)})):
        sensors = {"aids": ("pose",), "pose": Localiser(**ON_ITS_MAP), "gnss_lever_arm": ARM}
        case = scenario("reversing", duration=30.0, imu_rate=25.0, **sensors, **fields)
        write_run(simulate(case, seed), tmp_path / name, False)
    out = tmp_path / "tuned.yaml"
    assert main(["tune", tmp_path / "open", "--out", out, *(f"--set={s}" for s in (*QUICK, MEASURED))]) == 0
    datum = Datum.given(load_settings(out).datum)
    assert load_settings(out).pose.on_our_map
    assert Datum(45.0, 7.0, 250.0).to_map(datum.lat, datum.lon, datum.alt) == pytest.approx(
        ORIGIN[:3], abs=0.5
    )
    accuracy = replayed(tmp_path / "out", tmp_path / "roofed", "--no-report", f"--config={out}").summary[
        "accuracy"
    ]
    for axis in ("horizontal", "vertical", "heading"):
        assert accuracy[axis]["bounded"] and not accuracy[axis]["outside_3_upper_sigma"]


def test_a_recording_with_no_fix_gets_cautious_values_and_a_warning():
    events = drive_of("rover", 12.0, aids=("pose", "pose_odometry", "compass"), outages=((-1.0, 99.0),))
    tuning = tune(events, load_settings(None, QUICK))
    assert "no usable GNSS fix" in tuning.warnings[0] and tuning.after.has_position
    assert not any(finding.determined for finding in tuning.findings.values())


def test_the_pose_odometry_is_measured_across_a_reset_and_nothing_of_it_is_lowered():
    good = PoseOdometer(position_drift=0.003, heading_drift=3e-4, scale_error=0.01, resets=(31.0,))
    findings = found(drive_with("hills", pose_odometry=good), "pose_odometry.position_drift=0.003")[0]
    scale, position, heading = (
        findings[f"pose_odometry.{name}"] for name in ("scale_sigma", "position_drift", "heading_drift")
    )
    assert (scale.value, position.value, heading.value) == (0.03, 0.003, 0.02)
    assert float(scale.note.split(" are ")[1].split()[0]) == pytest.approx(1.01, abs=0.002)
    assert 3e-4 < float(heading.note.split("at most ")[1].split(",")[0]) < 2e-3


def test_pose_odometry_that_is_worse_than_its_settings_raises_them():
    poor = PoseOdometer(position_drift=0.1, heading_drift=0.005, scale_error=-0.15)
    told = "pose_odometry.position_drift=0.01", "pose_odometry.heading_drift=0.0005"
    values = changes(found(drive_with("hills", 100.0, pose_odometry=poor), *told)[0])
    assert values["pose_odometry.scale_sigma"] == pytest.approx(0.15, abs=0.02)
    assert 0.1 < values["pose_odometry.position_drift"] < 0.2
    assert 0.005 < values["pose_odometry.heading_drift"] < 0.01


def test_a_declination_is_reported_and_written_only_where_its_sigma_fails():
    def compass(declination, *settings):
        sensor = Compass(declination=declination, deviation_sigma=0.01, time_offset_error=0.0)
        findings, warnings = found(drive_with("hills", 45.0, compass=sensor), *settings)
        return findings.get("compass.declination"), findings["compass.deviation_sigma"].value, warnings

    declination, deviation, _ = compass(0.2)
    assert (declination.value, deviation) == (0.0, 0.1)
    assert float(declination.note.split("it is ")[1].split()[0]) == pytest.approx(0.2, abs=0.04)
    declination, deviation, _ = compass(math.pi / 2)
    assert declination.value == pytest.approx(math.pi / 2, abs=0.04) and deviation > 0.1
    declination, deviation, warnings = compass(0.6, "compass.declination=0.1")
    assert not declination and deviation == pytest.approx(0.5, abs=0.04) and "declination" in warnings[-1]


def test_a_large_deviation_raises_its_sigma_and_the_wrong_axes_are_named():
    findings = found(drive_with("hills", compass=Compass(declination=0.1, deviation_sigma=0.3)))[0]
    assert 0.3 < findings["compass.deviation_sigma"].value < 0.9
    mirrored = Compass(declination=0.1, deviation_sigma=0.02, world="ned")
    assert "compass.world to ned" in found(drive_with("hills", compass=mirrored))[1][-1]
