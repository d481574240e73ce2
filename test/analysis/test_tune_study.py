"""What tuning finds with no filter."""

import math
from typing import NamedTuple

import numpy as np
import pytest
from tunings import (
    DEGREE,
    SQUARE_MOUNTINGS,
    G,
    drive_of,
    installed,
    installed_with_aids,
    misread,
    with_excursion,
)

from qcbound_ros.analysis.tune.aids import aid_findings, offset_limits
from qcbound_ros.analysis.tune.clock import leads
from qcbound_ros.analysis.tune.findings import TuningError, changes
from qcbound_ros.analysis.tune.likelihood import Gaussians, fit_effects, fit_unknowns, walk_limit
from qcbound_ros.analysis.tune.logs import aid_logs, fix_log, imu_log
from qcbound_ros.analysis.tune.mounting import angle_between, find_mounting, rotation_of
from qcbound_ros.analysis.tune.noise import DENSITIES, density_limits, receiver_correlation, receiver_sigma
from qcbound_ros.analysis.tune.wheels import slip_findings
from qcbound_ros.config import load_settings
from qcbound_ros.nav.diagnosis.noise import noise_densities
from qcbound_ros.nav.diagnosis.window import Integral
from qcbound_ros.nav.events import Fix, Heading, Imu, WheelOdometry
from qcbound_ros.nav.schema import updated, values
from qcbound_ros.recordings import open_recording
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import IMUS

OFFSETS = ("gnss.time_offset", "gnss.velocity_time_offset", "heading.time_offset", "odometry.time_offset")


@pytest.fixture(scope="module")
def hills():
    return drive_of("hills-consumer-rtk", 90.0, gnss_rate=2.0)


class Scatter(NamedTuple):
    """White noise about a mean that all blocks share, and a slope of each block's own."""

    residual: np.ndarray
    own = np.linspace(-1e3, 1e3, 20)[:, None]
    shared = np.ones((20, 1))

    def covariance(self, unknowns):
        covariance = np.exp(2 * unknowns[0]) * np.eye(20)
        return covariance, [2 * covariance]


WIDE = Gaussians(np.zeros(1), np.full(1, 100.0))


def test_the_likelihood_gives_a_mean_and_a_sigma_with_their_textbook_errors():
    rng = np.random.default_rng(0)
    blocks = [
        Scatter(0.4 + 0.1 * rng.normal(size=20) + rng.normal() * np.linspace(-1, 1, 20)) for _ in range(100)
    ]
    noise = fit_unknowns(blocks, np.zeros(1), WIDE, (np.full(1, -9.0), np.full(1, 9.0)), WIDE)
    assert np.exp(noise.mean) == pytest.approx(0.1, rel=0.05)
    assert noise.sigma == pytest.approx(1 / math.sqrt(2 * 1900), rel=0.2)
    mean = fit_effects(blocks, noise.mean, WIDE)
    assert mean.mean == pytest.approx(0.4, abs=0.01)
    assert mean.sigma == pytest.approx(0.1 / math.sqrt(2000), rel=0.2)


def test_errors_that_are_not_white_widen_the_standard_errors():
    blocks = [Scatter(np.full(20, error)) for error in 0.1 * np.random.default_rng(0).normal(size=100)]
    assert fit_effects(blocks, np.log([0.1]), WIDE).sigma == pytest.approx(0.1 / math.sqrt(100), rel=0.2)


@pytest.mark.parametrize("walk", [0.003, 0.03])
def test_the_limit_on_a_random_walk_holds_nineteen_times_in_twenty(walk):
    rng, t, limits = np.random.default_rng(0), 2.0 * np.arange(12), []
    for _ in range(100):
        means = np.cumsum(rng.normal(0, walk * math.sqrt(2), len(t)))
        blocks = [Scatter(mean + 0.1 * rng.normal(size=20)) for mean in means]
        limits.append(walk_limit(blocks, t, np.log([0.1]), WIDE, slice(0, 1)))
    assert np.mean(np.greater(limits, walk)) >= 0.93 and np.median(limits) < 0.02 + 1.5 * walk


def test_the_samples_show_their_white_noise_beneath_motion_vibration_and_a_knock():
    t = np.arange(0, 60, 0.005)
    samples = 0.02 / math.sqrt(0.005) * np.random.default_rng(0).normal(size=(len(t), 3))
    samples += (3 * np.sin(t) + 2 * np.sin(math.tau * 30 * t))[:, None]
    samples[5000] = 1e3
    assert noise_densities(Integral.of(t, samples.T), t >= 0) == pytest.approx(0.02, rel=0.15)


def test_the_logs_survive_what_drivers_send(hills):
    samples = [event for event in hills if isinstance(event, Imu)][:1000]
    bursts = [sample._replace(t=samples[k // 4 * 4 + 3].t) for k, sample in enumerate(samples)]
    assert imu_log(bursts).t[1:] == pytest.approx([sample.t for sample in samples[4:]])
    zero = (0.0, 0.0, 0.0)
    for empty in (zero, (math.nan,) * 3):
        halves = [
            h for s in samples for h in (s._replace(t=s.t - 0.004, accel=empty), s._replace(gyro=empty))
        ]
        assert all(map(np.array_equal, imu_log(halves), imu_log(samples)))
    wild = [
        *samples[:50],
        samples[50]._replace(t=1e9),
        Imu(math.nan, zero, zero),
        *samples[50:],
        *samples[:99],
    ]
    assert np.array_equal(imu_log(wild).t, imu_log(samples).t)

    spiked = [*samples[:50], samples[50]._replace(gyro=(0.0, 0.0, 30.0)), *samples[51:]]
    assert np.array_equal(imu_log(spiked).gyro, np.delete(imu_log(samples).gyro, 50, axis=0))

    fixes, gnss = [event for event in hills if isinstance(event, Fix)], load_settings().gnss
    noisy = [
        e for f in fixes for e in (f._replace(alt=math.nan), f, f._replace(t=f.t + 0.1), Fix(f.t, 0, 0, 0))
    ]
    assert np.array_equal(fix_log(noisy, gnss).track, fix_log(fixes, gnss).track)


def test_a_sound_installation_is_left_alone(hills):
    installation, given, _ = installed(hills, "gnss.unknown_arm_sigma=0")
    found = changes(installation.findings)
    assert found.pop("gnss.time_offset") == pytest.approx(0, abs=0.02)
    assert found == {name: given[name] for name in found} and not given.warnings
    assert installation.travel.on_wheels


@pytest.mark.parametrize(
    ("gyro", "accel", "late"),
    [
        (1 / DEGREE, 1 / G, 29.0),
        (0.04, 0.04, 0.0),  # Increments.
        (0.5, 0.5, 0.45),
        (1.0, -1.0, 0.0),
        ((1, 1, -1), 1.0, -18.0),
        ((1, -1, 1), (1, -1, 1), 0.0),  # Left-handed axes.
    ],
)
def test_units_signs_and_the_clock(hills, gyro, accel, late):
    found = changes(installed(misread(hills, gyro, accel, late=late))[0].findings)
    assert np.multiply(found.get("imu.gyro_scale", 1), gyro) == pytest.approx(1)
    assert np.multiply(found.get("imu.accel_scale", 1), accel) == pytest.approx(1)
    assert found["gnss.time_offset"] == pytest.approx(-late, abs=0.02)
    assert "imu.mounting_rpy" not in found


@pytest.mark.parametrize(("gyro", "accel"), [(-1, -1), ((1, -1, -1), (-1, 1, 1)), ((-1, -1, 1), (1, 1, -1))])
def test_wrong_signs_are_mended_in_the_axes_of_the_mounting_that_was_given(hills, gyro, accel):
    events = misread(hills, gyro, accel, rotation_of((math.pi, 0, math.pi / 2)))
    installation, given, _ = installed(events, f"imu.mounting_rpy={math.pi},0,{math.pi / 2}")
    found = changes(installation.findings)
    assert np.multiply(found["imu.gyro_scale"], gyro) == pytest.approx(1) and not given.warnings
    assert np.multiply(found["imu.accel_scale"], accel) == pytest.approx(1)


def test_every_square_mounting_and_a_skewed_one(hills):
    installation = installed(hills)[0]
    for truth in (*SQUARE_MOUNTINGS, rotation_of((0.1, -0.2, 2.0))):
        motions = [
            motion._replace(enu_R_imu=motion.enu_R_imu @ truth) for motion in installation.study.motions
        ]
        travel = installation.travel._replace(forward=installation.travel.forward @ truth)
        mounting = find_mounting(G * truth[2], motions, travel, False, np.eye(3))
        assert angle_between(rotation_of(mounting.rpy), truth) < (1e-3 if 1 in abs(truth[0]) else 0.03)


def test_a_reversing_vehicle_has_a_front_and_a_multirotor_has_none():
    turned = rotation_of((math.pi, 0, math.pi / 2))
    car = installed(misread(drive_of("reversing-consumer-rtk", 80.0), base_R_imu=turned))[0]
    assert angle_between(rotation_of(car.findings["imu.mounting_rpy"].value), turned) < 1e-3
    drone = installed(misread(drive_of("multirotor-consumer-rtk", 80.0), base_R_imu=turned))[0]
    assert drone.travel is None and "check the yaw" in drone.findings["imu.mounting_rpy"].note
    assert rotation_of(drone.findings["imu.mounting_rpy"].value)[2] == pytest.approx(turned[2], abs=1e-5)


def test_what_the_user_gave_is_kept_and_named(hills):
    events = misread(hills, gyro=1 / DEGREE, base_R_imu=rotation_of((0, 0, math.pi / 2)), late=2.0)
    wrong = {
        "imu.gyro_scale": "1,1,1",
        "imu.mounting_rpy": "0,0,-1.5",
        "gnss.time_offset": "1",
        "gnss.lever_arm": "0,2,0",
    }
    installation, given, _ = installed(events, *map("=".join, wrong.items()), named=["imu.gyro_scale"])
    assert not wrong.keys() & installation.findings.keys()
    assert {warning.split()[0] for warning in given.warnings} == wrong.keys()


@pytest.mark.parametrize("rpy", [(0, 0, 0), (0.7, -0.6, 2.0)])
def test_the_lever_arm_is_fitted_on_the_axes_that_show_and_its_sigma_covers_the_others(rpy):
    events = drive_of("reversing-consumer-rtk", gnss_rate=2.0, gnss_lever_arm=(1.0, -0.5, 1.5))
    installation = installed(misread(events, base_R_imu=rotation_of(rpy)))[0]
    found = changes(installation.findings)
    assert found["gnss.lever_arm"] == pytest.approx((1, -0.5, 0), abs=0.05)
    assert found["gnss.lever_arm_sigma"] == 1 and installation.arm.weak_axes == "z"


def test_an_arm_of_zero_is_vouched_for_only_if_every_axis_shows():
    def tuned(name, *settings, **scene):
        installation, given, _ = installed(drive_of(name, 80.0, gnss_rate=2.0, **scene), *settings)
        return updated(given.parameters, changes(installation.findings)).gnss

    assert not tuned("reversing-consumer-rtk", gnss_lever_arm=(0, 0, 1.5)).is_arm_given
    too_wide = tuned("reversing-consumer-rtk", "gnss.unknown_arm_sigma=5", gnss_lever_arm=(1, 0, 4))
    assert too_wide.arm_sigma == 5
    drone = tuned("multirotor-consumer-rtk")
    assert drone.is_arm_given and max(map(abs, drone.lever_arm)) < drone.arm_sigma < 0.5


def test_the_sigma_of_a_given_arm_covers_what_contradicts_it(hills):
    found, warnings = installed_with_aids(hills, "gnss.lever_arm=0,0.8,0")
    assert "gnss.lever_arm" not in found and found["gnss.lever_arm_sigma"] == pytest.approx(0.8, abs=0.1)
    assert "contradict" in warnings[0]
    found, warnings = installed_with_aids(hills, "gnss.lever_arm=0,0.8,0", "gnss.lever_arm_sigma=1")
    assert "gnss.lever_arm_sigma" not in found and "gnss.lever_arm is kept" in warnings[0]


@pytest.fixture(scope="module")
def aided():
    aids = ("velocity", "heading", "odometry")
    return drive_of("hills-consumer-rtk", 70.0, gnss_rate=2.0, aids=aids, odometry_sigma=0.03)


def restamped(events, late):
    """`late` has seconds by the type of event."""
    return sorted((e._replace(t=e.t + late.get(type(e), 0.0)) for e in events), key=lambda event: event.t)


@pytest.mark.parametrize(
    "settings", [(), ("odometry.time_offset=0.2",), ("odometry.time_offset=-0.1",), ("imu.time_offset=-0.3",)]
)
def test_fixes_that_seem_early_are_a_late_imu(aided, settings):
    """The user may have given the wheels' offset from the late IMU, or their own latency."""
    found, warnings = installed_with_aids(restamped(aided, {Imu: 0.3, WheelOdometry: 0.1}), *settings)
    tuned = values(updated(load_settings(None, settings), found))
    assert [tuned[name] for name in ("imu.time_offset", *OFFSETS[:3])] == pytest.approx(
        [-0.3, 0, 0, 0], abs=0.02
    )
    assert tuned["odometry.time_offset"] == pytest.approx(-0.1, abs=0.05)
    assert not warnings


def test_the_offset_of_an_aid_that_was_not_recorded_moves_with_the_imu(hills):
    found, _ = installed_with_aids(restamped(hills, {Imu: 0.3}), "heading.time_offset=0.25")
    assert found["heading.time_offset"] == pytest.approx(-0.05, abs=0.02)
    assert not any(name.endswith(("offset_sigma", "yaw_sigma")) for name in found)


def with_headings(events, change):
    return [e._replace(angle=change(e.angle)) if isinstance(e, Heading) else e for e in events]


@pytest.mark.parametrize("yaw", [0.04, math.pi / 2, math.pi])
def test_the_baseline_gets_its_yaw_and_a_sigma_that_vouches(aided, yaw):
    found, _ = installed_with_aids(with_headings(aided, lambda angle: angle + yaw))
    error = math.remainder(found["heading.baseline_yaw"] - yaw, math.tau)
    assert abs(error) < 0.02 <= found["heading.baseline_yaw_sigma"] < 0.1


def test_no_baseline_is_vouched_for_against_the_motion(aided):
    found, _ = installed_with_aids(with_headings(aided, lambda angle: math.pi / 2 - angle))
    assert found["heading.baseline_yaw"] == 0 and "heading.baseline_yaw_sigma" not in found
    found, warnings = installed_with_aids(aided, "heading.baseline_yaw=1.5")
    assert found["heading.baseline_yaw_sigma"] > 1.4 and "heading.baseline_yaw is kept" in warnings[0]


def test_the_sigma_of_a_given_offset_covers_what_contradicts_it(aided):
    found, warnings = installed_with_aids(aided, "odometry.time_offset=0.3")
    assert 0.3 < found["odometry.time_offset_sigma"] < 0.5 and "contradict" in warnings[0]


def test_the_motion_is_relative_to_the_turning_earth():
    run = simulate(scenario("rover", duration=45.0, imu_rate=25.0, gnss_rate=2.0, outages=(), noisy=False))
    for motion in installed(list(run.events()), "gnss.unknown_arm_sigma=0")[0].study.motions:
        assert motion.velocity == pytest.approx(run.truth_at(motion.t).velocity, abs=0.003)


def test_gravity_removed_is_refused(hills):
    events = [e._replace(accel=(*e.accel[:2], e.accel[2] - G)) if isinstance(e, Imu) else e for e in hills]
    with pytest.raises(TuningError, match="gravity"):
        installed(events)


def densities(installation):
    limits = density_limits(installation.study)
    return np.array([limits[name].size for name in DENSITIES])


def test_fine_fixes_show_noise_that_the_samples_hide():
    """A sensor's low-pass filter smooths its samples, and leaves its drift as it was."""
    events = drive_of("hills-shaky-rtk", 160.0, gnss_rate=2.0)
    rows = [k for k, event in enumerate(events) if isinstance(event, Imu)]
    noise = np.random.default_rng(0).normal(size=(len(rows), 3)) * 0.1 * math.sqrt(25)
    smooth = np.apply_along_axis(np.convolve, 0, noise, np.hanning(13) / 6, "same")
    for k, extra in zip(rows, smooth, strict=True):
        events[k] = events[k]._replace(accel=tuple(events[k].accel + extra))
    installation = installed(events)[0]
    assert installation.study.sample_densities[0] < 0.05
    assert 0.08 < densities(installation)[0] < 0.15


def test_scale_errors_are_not_taken_for_noise():
    events = drive_of("garage", 100.0, gyro_scale_sigma=0.01, accel_scale_sigma=0.01, cross_axis_sigma=0.005)
    assert densities(installed(events)[0]) == pytest.approx(IMUS["consumer"][:2], rel=0.3)


def test_a_wandering_receiver_is_fitted_and_the_imu_is_not_blamed():
    events = drive_of("hills-consumer-standard", 300.0, correlated_fraction=0.8, correlation_time=15.0)
    installation, given, fixes = installed(events)
    found = changes(receiver_correlation(installation.study, fixes, given))
    assert 0.65 <= found["gnss.correlated_fraction"] <= 0.85
    assert found["gnss.correlation_time_min"] <= 15 <= found["gnss.correlation_time_max"]
    assert densities(installation) == pytest.approx(IMUS["consumer"][:2], rel=0.15)
    assert receiver_sigma(installation.study, fixes, 0.8, given)["gnss.sigma_scale"].value == 1


def test_every_sensor_gets_its_offset_and_understated_sigmas_are_raised():
    offsets = {"gnss": 1000.2, "velocity": -0.15, "heading": 0.08, "odometry": -0.3}
    events = drive_of(
        "hills-consumer-rtk",
        100.0,
        gnss_rate=2.0,
        start=2e3,
        aids=("velocity", "heading", "odometry"),
        gyro_bias=(0, 0, 0.04),
        heading_sigma=0.003,
        odometry_sigma=0.03,
        **{f"{sensor}_time_offset": offset for sensor, offset in offsets.items()},
    )
    events = [e._replace(covariance=e.covariance / 16) if hasattr(e, "covariance") else e for e in events]
    installation, given, fixes = installed(events, "gnss.correlated_fraction=0")
    aids = aid_findings(aid_logs(events, given.parameters), leads(events), installation, given)
    found = changes(installation.findings | aids | receiver_sigma(installation.study, fixes, 0.0, given))
    assert [found[name] for name in OFFSETS] == pytest.approx([*offsets.values()], abs=0.02)
    limits = offset_limits(
        installation.study, aid_logs(events, given.parameters), installation, given.restated(found)
    )
    for name, offset in zip(OFFSETS, offsets.values(), strict=True):
        assert abs(found[name] - offset) < limits[f"{name}_sigma"].size < 0.1
    assert found["gnss.velocity_sigma_floor"] == pytest.approx(0.05, rel=0.25)
    assert found["imu.gyro_bias_sigma"] == pytest.approx(0.04, rel=0.1)


def test_wheels_on_a_clock_of_their_own_in_files_that_are_merged_by_stamp():
    events = drive_of("hills-consumer-rtk", 70.0, gnss_rate=2.0, aids=("odometry",), odometry_time_offset=4.2)
    events.sort(key=lambda event: event.t)
    found, _ = installed_with_aids(events)
    assert found["odometry.time_offset"] == pytest.approx(4.2, abs=0.1)


def test_a_long_recording_is_judged_where_the_vehicle_moves():
    events = drive_of("hills-consumer-rtk", 1080.0, initial_rest=1000.0, imu_rate=10.0)
    found = changes(installed(misread(events, (1, 1, -1), late=6.0))[0].findings)
    assert found["imu.gyro_scale"] == (1, 1, -1) and found["gnss.time_offset"] == pytest.approx(-6, abs=0.03)


def test_fixes_that_scatter_more_than_they_claim():
    events = drive_of("hills-consumer-standard")
    events = [e._replace(covariance=e.covariance / 16) if isinstance(e, Fix) else e for e in events]
    installation, given, fixes = installed(events)
    assert 4 <= receiver_sigma(installation.study, fixes, 0.0, given)["gnss.sigma_scale"].value <= 6


def test_slip_and_a_pivot_far_from_the_base_frame(hills):
    installation, given, _ = installed(hills, "vehicle.model=car")
    assert changes(slip_findings(installation, given)) == {"vehicle.slip_density": 0.05}
    sliding = [
        m._replace(
            velocity=m.velocity + m.enu_R_imu[:, :, 1] * (0.3 * np.sin(0.9 * m.t) + 2 * m.rate[:, 2])[:, None]
        )
        for m in installation.study.motions
    ]
    found = changes(
        slip_findings(installation._replace(study=installation.study._replace(motions=sliding)), given)
    )
    assert 0.2 < found["vehicle.slip_density"] < 0.4
    assert found["vehicle.pivot_sigma"] == pytest.approx(2, rel=0.25)


def test_a_metre_level_receiver_gives_the_densities_of_rtk_even_under_multipath(data):
    drive, plain = (
        [event for event in open_recording(data / name, load_settings()).events() if event.t < 280]
        for name in ("drive", "plain")
    )
    ratios = densities(installed(with_excursion(plain, 150.0))[0]) / densities(installed(drive)[0])
    assert np.all((ratios > 0.5) & (ratios < 2))
