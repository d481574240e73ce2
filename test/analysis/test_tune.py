"""The command, and the trials that choose what it writes."""

import math
import re
import shutil

import numpy as np
import pytest
from replays import replayed, simulated
from tunings import DEGREE, SQUARE_MOUNTINGS, G, drive_of, misread

from qcbound_ros.analysis.tune.choice import Chooser, shortfall
from qcbound_ros.analysis.tune.findings import Given, TunedValue, TuningError, changes
from qcbound_ros.analysis.tune.fit import tune
from qcbound_ros.analysis.tune.logs import fix_log
from qcbound_ros.analysis.tune.lowering import Lowering
from qcbound_ros.analysis.tune.mounting import rotation_of
from qcbound_ros.analysis.tune.noise import DENSITIES
from qcbound_ros.analysis.tune.trials import TrialResult, Trials, Withheld
from qcbound_ros.cli import main
from qcbound_ros.config import load_settings
from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.sim.scenarios import IMUS


def trial(certified=1.0, level=1.0, drift=1.0, sigmas=1.0):
    status = 2 * (np.arange(100) < 100 * certified)
    withheld = [Withheld(0.0, drift, sigmas, False, 1.0)]
    levels = np.where(status, level, np.nan)
    return TrialResult(status, levels, levels, 0.0, {}, [], True, withheld, {})


def test_among_options_truth_counts_before_availability_and_that_before_tightness():
    assert not shortfall(trial(level=1.05), trial())
    assert "wide" in shortfall(trial(level=1.2), trial())
    assert "drift" in shortfall(trial(drift=2.0), trial())
    assert "less of the time" in shortfall(trial(certified=0.5, level=0.1), trial())
    assert not shortfall(trial(level=3.0), trial(certified=0.5))
    assert "outside" in shortfall(trial(sigmas=4.0), trial(certified=0.5))
    assert not shortfall(trial(certified=0.5, level=3.0), trial(sigmas=4.0))


MEASURED = "gnss.unknown_arm_sigma=0"
"""The antenna really is at the base frame's origin."""
QUICK = "filter.rate=2", "bounds.samples=2000"


def chosen(events, fit, installed=None, clock_sigma=0.0):
    def findings(fitted):
        return {name: TunedValue(value, True, "fitted") for name, value in fitted.items()}

    given = Given(load_settings(None, [*QUICK, MEASURED, f"gnss.time_offset_sigma={clock_sigma}"]))
    trials = Trials(lambda _: events, given.parameters, (events[0].t, events[-1].t), lambda: None)
    chooser = Chooser(trials, fix_log(events, given.parameters.gnss), {}, given)
    return chooser.choose(findings(installed or {}), findings(fit), {}, Lowering({}, {}, 0.0)), trials


def test_an_outage_of_a_trial_is_that_of_a_replay(tmp_path):
    events = drive_of("hills-consumer-rtk", 45.0)
    trials = Trials(lambda _: events, load_settings(None, [MEASURED]), (0.0, 45.0), lambda: None)
    drifts = trials.run({}).drifts()
    start = sorted(drifts)[1]  # No trace of the first may be left in the second.
    write_csv_folder(tmp_path, events)
    window = f"--drop-gnss={start}:{start + trials.outage}"
    summary = replayed(tmp_path / "out", tmp_path, "--no-report", window, f"--set={MEASURED}").summary
    assert drifts[start] == pytest.approx(summary["outages"]["drift"], abs=0.02)


def test_the_level_of_a_trial_is_that_of_a_replay_although_it_grows_between_fixes(tmp_path):
    events = drive_of("hills-consumer-rtk", 45.0, gnss_rate=1.0)
    level = Trials(lambda _: events, load_settings(), (0.0, 45.0), lambda: None).run({}).median_level
    write_csv_folder(tmp_path, events)
    bounds = replayed(tmp_path / "out", tmp_path, "--no-report").summary["bounds"]
    assert level == pytest.approx(bounds["horizontal"]["median_protection_level"], rel=0.04)


def test_a_trial_ends_early_only_if_the_imu_is_misread_and_the_navigator_agrees():
    sound, settings = drive_of("hills-consumer-rtk", 90.0), load_settings(None, QUICK)
    at_first = [*misread([e for e in sound if e.t < 45], accel=1 / G), *(e for e in sound if e.t >= 45)]

    def bounded(events, imu_misread):
        return Trials(lambda _: events, settings, (0.0, 90.0), lambda: None).run({}, imu_misread).bounded

    assert bounded(sound, True) and bounded(at_first, False) and not bounded(at_first, True)


def test_a_finding_is_kept_although_it_widens_the_level():
    installed, fit = {"gnss.lever_arm_sigma": 0.3}, {"gnss.sigma_scale": 5.0}
    (findings, after), trials = chosen(drive_of("hills-consumer-rtk", 45.0), fit, installed)
    assert changes(findings) == installed | fit
    assert after.median_level > 2 * trials.run({}).median_level


def test_a_fit_that_the_fixes_refute_is_declined_with_the_reason(monkeypatch):
    monkeypatch.setattr("qcbound_ros.analysis.tune.choice.MOST_TRIALS", 0)  # A widening would mend it.
    fit = {"gnss.correlated_fraction": 0.999, "gnss.sigma_floor": 1e-3}
    (findings, after), _ = chosen(drive_of("hills-consumer-rtk", 45.0), fit)
    assert findings["gnss.correlated_fraction"].value == 0.2 and after.contained
    assert (
        "the fit gave 0.999, but with the fit the fixes refuted" in findings["gnss.correlated_fraction"].note
    )


def test_an_antenna_ahead_on_a_mast_is_found_and_no_level_of_another_drive_is_wrong(tmp_path, capsys):
    """Flat ground hides the height. The antennas are swapped too, and the wheels' sideways speed is 0."""

    def as_reported(event):
        if isinstance(event, Heading):
            return event._replace(angle=event.angle + math.pi)
        return event._replace(left=0.0) if isinstance(event, WheelOdometry) else event

    options = (
        "--imu-rate=25",
        "--gnss-rate=2",
        "--gnss-lever-arm",
        1,
        0,
        1.5,
        "--aid=heading",
        "--aid=odometry",
    )
    for seed in "01":
        sound, folder = tmp_path / f"sound{seed}", tmp_path / seed
        simulated(sound, *options, "--seed", seed, name="reversing-consumer-rtk", duration=50)
        folder.mkdir()
        write_csv_folder(folder, map(as_reported, open_recording(sound, load_settings()).events()))
        shutil.copy(sound / "truth.csv", folder)
    out = tmp_path / "tuned.yaml"
    assert main(["tune", tmp_path / "0", "--out", out, *(f"--set={each}" for each in QUICK)]) == 0
    tuned, printed = load_settings(out), " ".join(capsys.readouterr().out.split())
    assert tuned.gnss.lever_arm == pytest.approx((1, 0, 0), abs=0.1)
    assert [values(tuned)[name] / 1.5 for name in DENSITIES] == pytest.approx(IMUS["consumer"][:2], rel=0.4)
    assert abs(tuned.heading.baseline_yaw) == pytest.approx(math.pi, abs=0.03)
    measured, level = map(
        float,
        re.search(
            r"Measure [xy, ]*z of .* vertical level is then about (\S+) m, not (\S+) m", printed
        ).groups(),
    )
    assert measured < level / 5
    accuracy = replayed(tmp_path / "out", tmp_path / "1", "--config", out, "--no-report").summary["accuracy"]
    for axis in ("horizontal", "vertical", "heading"):
        assert accuracy[axis]["bounded"] and not accuracy[axis]["outside_protection_level"]


def scattered(duration):
    """From 30 s on, the heights scatter far more than they state."""
    rng = np.random.default_rng(0)
    return [
        event._replace(alt=event.alt + 0.2 * rng.normal())
        if isinstance(event, Fix) and event.t > 30
        else event
        for event in drive_of("hills-consumer-rtk", duration)
    ]


def test_an_unknown_arm_does_not_hide_fixes_that_stray(monkeypatch):
    """It widens the bounds, but cancels at the antenna. Here nothing is allowed to mend the noise."""
    monkeypatch.setattr("qcbound_ros.analysis.tune.fit.noise_fits", lambda *_: ({}, {}))
    monkeypatch.setattr("qcbound_ros.analysis.tune.fit.measured_limits", lambda *_: ({}, 0.0))
    monkeypatch.setattr("qcbound_ros.analysis.tune.choice.MOST_TRIALS", 0)
    tuning = tune(scattered(60.0), load_settings(None, [*QUICK, "gnss.time_offset_sigma=0"]))
    assert tuning.after.contained and any("still FAIL" in warning for warning in tuning.warnings)


@pytest.mark.parametrize("clock_sigma", [0.0, 0.1])
def test_fixes_that_stray_widen_the_settings_until_they_are_contained(clock_sigma):
    """With an unknown clock the bounds cover them from the start, and only the innovation test objects."""
    (findings, after), _ = chosen(scattered(90.0), {}, clock_sigma=clock_sigma)
    assert findings["gnss.sigma_scale"].value > 1.5 and "because" in findings["gnss.sigma_scale"].note
    assert after.contained and after.withheld and after.certified > 0.5


def test_it_recovers_densities_and_an_offset_from_a_bad_start_despite_outliers(tmp_path, capsys):
    events = [
        event._replace(lat=event.lat + 5e-4) if isinstance(event, Fix) and round(event.t) % 47 == 0 else event
        for event in drive_of("hills-consumer-rtk", 125.0, gnss_time_offset=0.1, gnss_rate=2.0)
    ]
    write_csv_folder(tmp_path, events, [])
    out = tmp_path / "tuned.yaml"
    settings = ("imu.accel_noise_density=1e-6", "imu.gyro_noise_density=0.5", *QUICK, MEASURED)
    assert main(["tune", tmp_path, "--out", out, *(f"--set={setting}" for setting in settings)]) == 0

    tuned, printed = values(load_settings(out)), capsys.readouterr().out
    assert [tuned[name] / 1.5 for name in DENSITIES] == pytest.approx(IMUS["consumer"][:2], rel=0.4)
    assert tuned["imu.time_offset"] == pytest.approx(-0.1, abs=0.015) and tuned["gnss.time_offset"] == 0
    assert tuned["filter.rate"] == 2 and tuned["vehicle.model"] == "free"
    assert IMUS["consumer"].gyro_bias_walk < tuned["imu.gyro_bias_walk"] < 2e-4
    assert tuned["gnss.time_offset_sigma"] < 0.05
    for words in (
        "NOT DETERMINED",
        "lowered: the recording shows",
        "not fitted to",
        "before",
        "after",
        "Availability",
        "level",
        "drift",
        "vehicle.model",
    ):
        assert words in printed and words in out.read_text()


def test_velocity_is_switched_on_where_it_helps_unless_the_user_said_no():
    events = drive_of("hills-consumer-standard", 70.0, aids=("velocity",), gnss_delay=0.6)
    settings = load_settings(None, [*QUICK, MEASURED])
    findings = tune(events, settings).findings
    assert findings["gnss.use_velocity"].value is True and findings["filter.max_delay"].value > 0.6
    refused = tune(events, settings, named=["gnss.use_velocity"])
    assert "gnss.use_velocity" not in refused.findings and "gnss.use_velocity" in refused.warnings[0]


def test_a_vehicle_at_rest_shows_only_gravity_and_gets_cautious_values():
    events = misread(drive_of("city", 20.0, initial_rest=30.0), accel=1 / G)
    tuning = tune(events, load_settings(None, ["imu.gyro_noise_density=1e-6"]))
    assert {name for name, finding in tuning.findings.items() if finding.determined} == {"imu.accel_scale"}
    assert tuning.findings["imu.gyro_noise_density"].value >= load_settings().imu.gyro_noise_density
    assert "NOT fitted" in tuning.warnings[0]


def test_no_fix_is_an_error():
    with pytest.raises(TuningError, match="GNSS fix"):
        tune([event for event in drive_of("city", 3.0) if isinstance(event, Imu)], load_settings())


def test_alert_limits_are_not_dropped_in_silence(tmp_path, capsys):
    write_csv_folder(tmp_path, drive_of("city", 3.0))
    config = tmp_path / "robot.yaml"
    config.write_text("/**:\n  ros__parameters:\n    limits:\n      lateral: 0.5\n")
    assert main(["tune", tmp_path, "--config", config, "--out", tmp_path / "tuned.yaml"]) == 0
    assert "monitor_params_file" in capsys.readouterr().err


def test_bad_arguments_write_nothing(tmp_path, capsys):
    write_csv_folder(tmp_path, drive_of("city", 3.0), [])
    out = tmp_path / "tuned.yaml"
    assert main(["tune", tmp_path, "--out", out, "--until", "0"]) == 2
    assert "--until" in capsys.readouterr().err and not out.exists()
    out.write_text("mine")
    assert main(["tune", tmp_path, "--out", out]) == 2
    assert out.read_text() == "mine"


@pytest.fixture(scope="module")
def drive(data):
    """The first 180 s of Tim Everett's, from rtklibexplorer/GNSS_IMU."""
    return [event for event in open_recording(data / "drive", load_settings()).events() if event.t < 180]


@pytest.mark.parametrize(("seed", "late", "velocities"), [(0, 18, False), (1, -18, True), (3, -18, False)])
def test_the_drive_in_any_axes_and_units_and_18_s_off_is_certified(drive, tmp_path, seed, late, velocities):
    """Many receivers' logs have no velocities, and then the fixes must do alone."""
    mounting = np.random.default_rng(seed).choice(SQUARE_MOUNTINGS)
    events = [event for event in drive if velocities or not isinstance(event, Velocity)]
    write_csv_folder(tmp_path, misread(events, 1 / DEGREE, 1 / G, mounting, late), [])
    out = tmp_path / "drive.yaml"
    settings = "gnss.lever_arm=0,0.05,0", *QUICK
    assert main(["tune", tmp_path, "--out", out, *(f"--set={setting}" for setting in settings)]) == 0
    assert rotation_of(load_settings(out).imu.mounting_rpy) == pytest.approx(mounting, abs=1e-4)
    tuned = load_settings(out).gnss
    assert tuned.time_offset == pytest.approx(-late, abs=0.03) and tuned.use_velocity == velocities
    if velocities:
        assert tuned.velocity_time_offset - tuned.time_offset == pytest.approx(-0.13, abs=0.02)
    rows = replayed(tmp_path / "replay", tmp_path, "--config", out, "--no-report").estimates
    assert np.mean(rows["status"][rows["t"] > 70] == 2) >= 0.85
