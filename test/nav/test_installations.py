"""Installations as they are, from a cold start at default settings. No level may be passed."""

import math

import numpy as np
import pytest
from drives import edited, simulated
from faults import faults, frozen_fixes, settings_in, worst
from installations import CHEAP, VEHICLES, at_defaults, bounded_share, drawn_installation
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.events import Heading, WheelOdometry
from qcbound_ros.nav.intake.grid import FixGrid
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.sim.motions import Motion

ARM = (0.1, 0.0, 0.4)
ANTENNAS = {"aids": ("heading",), "heading_sigma": 0.004}


def installed(name="city", **fields):
    return simulated(name, **{"imu_rate": 10.0, "odometry_rate": 2.0, "gnss_lever_arm": ARM} | fields)


def ready(run, told=None):
    """The user has measured the antenna's arm and the IMU's noise, as `qcbound tune` would."""
    noise = {f"imu.{name}": value for name, value in run.scenario.imu._asdict().items()}
    return at_defaults(run, {"gnss.lever_arm": ARM} | noise | (told or {}), CHEAP)


def driven(run, told=None, events=None, aligned_by=14.0, until=math.inf):
    """No level is passed, and there is a bound throughout the span."""
    drive = ready(run, told).feed(events or run.events())
    assert worst(drive) < 1.0 and bounded_share(drive, aligned_by, until) == 1.0
    return drive


@pytest.mark.parametrize("seed", [48, 45, 22, 19], ids=VEHICLES)
def test_a_drawn_installation_has_bounds_and_passes_no_level(seed):
    run, told = drawn_installation(seed)
    drive = at_defaults(run, told, CHEAP).feed(run.events())
    assert worst(drive) < 1.0 and bounded_share(drive) > 0.5


STANDING = {"stops": ((15.0, 60.0),), "duration": 45.0, "gnss_rate": 1.0}


def test_a_slow_turn_on_the_spot_is_not_taken_for_the_gyros_bias():
    run = installed(**STANDING, stop_yaw_rate=0.004)
    drive = driven(run)
    assert {each.aid for each in drive.innovations} == {"fix", "zero_velocity"}


def test_only_a_true_yaw_rate_or_a_car_keeps_the_heading_tight_at_a_stop():
    def heading_level(yaw_rate, model):
        run = installed(**STANDING, aids=("odometry",), dead_band=0.05, wheel_yaw_rate=yaw_rate)
        drive = driven(run, {"vehicle.model": model})
        return drive.last.heading_protection_level, any(each.aid == "zero_rate" for each in drive.innovations)

    loose, has_zero_rate = heading_level("zero", "free")
    assert not has_zero_rate
    for evidence in (("true", "free"), ("none", "car")):
        level, has_zero_rate = heading_level(*evidence)
        assert has_zero_rate and level < 0.75 * loose


@pytest.mark.parametrize(
    "error",
    [
        {"heading_time_offset_error": -0.15, "time_offset_error": -0.15},
        {"baseline_yaw_error": math.radians(2)},
    ],
    ids=["late", "askew"],
)
def test_headings_that_are_late_or_askew_are_used_and_covered(error):
    drive = driven(installed("hills", duration=42.0, gnss_rate=5.0, **ANTENNAS, **error))
    assert bounded_share(drive) >= 0.7
    assert drive.health.sensors["heading"].fused > 90 and drive.last.status is Status.CERTIFIED


@pytest.mark.parametrize("told", [{}, {"heading.baseline_yaw_sigma": 0.01}], ids=["unvouched", "vouched"])
def test_a_compass_is_not_averaged_to_better_than_it_states(told):
    run = installed(
        aids=("heading",),
        heading_sigma=0.005,
        heading_bias=0.15,
        initial_rest=15.0,
        duration=25.0,
        gnss_rate=5.0,
    )
    drive = driven(
        run, told, edited(run, Heading, lambda each: each._replace(variance=0.15**2)), aligned_by=22.0
    )
    assert drive.health.sensors["heading"].fused


@pytest.mark.parametrize("yaw", [0.0, math.pi / 2, math.pi], ids=["right", "side by side", "swapped"])
def test_a_baseline_gives_no_bound_before_the_motion_and_a_wrong_one_is_named(yaw):
    drive = driven(
        installed(**ANTENNAS, baseline_yaw_error=yaw, initial_rest=6.0, duration=22.0), aligned_by=18.0
    )
    assert drive.statuses(0.0, 6.0) == {Status.UNAVAILABLE} and "baseline_unconfirmed" in drive.problems
    if yaw:
        named = float(settings_in(drive.problems["baseline_yaw"].cure)["heading.baseline_yaw"])
        assert abs(math.remainder(named - yaw, math.tau)) < 0.1 and not drive.health.sensors["heading"].fused
    else:
        assert np.abs(drive.errors(drive.between(3.0, 6.0))[:, 3]).max() < 0.02
        assert "baseline_yaw" not in drive.problems and drive.health.sensors["heading"].fused


def test_a_receivers_word_for_no_heading_is_dropped():
    run = installed(**ANTENNAS, duration=8.0)
    events = edited(run, Heading, lambda each: each._replace(angle=-2e10), end=4.0)
    drive = driven(run, {"heading.baseline_yaw_sigma": 0.01}, events, aligned_by=7.0)
    assert sum(drive.health.sensors["heading"].dropped.values()) == 8
    assert min(each.t for each in drive.innovations if each.aid == "heading") > run.scenario.start + 4.0


def test_an_arm_that_is_not_given_is_covered_and_named_and_giving_it_narrows_the_level():
    mast = (0.6, 0.0, 1.5)
    run = installed(gnss_lever_arm=mast, duration=25.0)
    unknown, given = (
        driven(run, {"gnss.lever_arm": arm}, aligned_by=22.0) for arm in ((0.0, 0.0, 0.0), mast)
    )
    assert "gnss.lever_arm" in unknown.problems["lever_arm"].cause and "lever_arm" not in given.problems
    assert given.last.vertical_protection_level < unknown.last.vertical_protection_level / 5


def test_a_given_pose_is_conditional_while_no_sensor_can_confirm_it():
    run = installed(initial_rest=15.0, duration=15.0)
    drive, truth = ready(run).advance(0, 2), run.truth_at(run.scenario.start + 2)
    attitude = Rotation.from_euler("z", math.pi / 2) * Rotation.from_quat(truth.quaternion)
    drive.navigator.set_pose(truth.position, attitude.as_quat(), np.diag([0.25, 0.25, 0, 0, 0, 1e-3]))
    assert drive.advance(2, 15).statuses(2.5) == {Status.CONDITIONAL}


def test_a_late_imu_is_covered_and_named_and_the_cure_works():
    run = installed("hills", imu_lag=0.275, duration=25.0)
    late = driven(run)
    offset = float(settings_in(late.problems["time_offset"].cure)["imu.time_offset"])
    assert offset == pytest.approx(-0.275, abs=0.05)
    cured = driven(run, {"imu.time_offset": offset})
    assert (
        not faults(cured) and cured.last.horizontal_protection_level < late.last.horizontal_protection_level
    )


@pytest.mark.parametrize(("rate", "duration", "withdrawn"), [(0.005, 40.0, False), (0.1, 22.0, True)])
def test_a_growing_lag_is_covered_or_withdrawn_and_the_clock_is_named(rate, duration, withdrawn):
    drive = driven(installed("hills", growing_lag=(15.0, rate), duration=duration, gnss_rate=4.0), until=15.0)
    assert "later" in drive.problems["clock_drift"].cause
    assert (drive.last.status is Status.UNAVAILABLE) == withdrawn


@pytest.mark.parametrize(
    ("period", "jitter", "lost"),
    [
        (0.2, 0.0, 0.0),
        (0.2, 0.002, 0.0),
        (0.1, 0.02, 0.0),
        (1 / 7, 0.0, 0.0),
        (0.055, 0.001, 0.0),
        (0.4, 0.001, 0.0),
        (0.2, 0.001, 0.05),
        (1.0, 0.005, 0.3),
    ],
)
def test_healthy_stamps_name_no_drift(period, jitter, lost):
    rng, grid = np.random.default_rng(0), FixGrid(Parameters())
    stamps = 1.7e9 + np.arange(0.0, 150.0, period) * (1 + 5e-5)
    stamps += rng.exponential(jitter, len(stamps))
    for t in stamps[rng.random(len(stamps)) >= lost].tolist():
        grid.add(t)
        assert not list(grid.findings())


def test_a_vehicle_that_crabs_is_covered_although_its_driver_vouches_for_the_sideways_zero():
    class IntoALane(Motion):
        def speed(self, t):
            return 1 + 0.3 * np.sin(t / 2) * (t < 8 * math.pi)

        def yaw_rate(self, t):
            return 0.5 * np.sin(t / 2) * (t < 8 * math.pi)

        def corners(self, end):
            return [8 * math.pi]

    crab = (25.0, math.radians(20))
    run = installed(motion=IntoALane(), aids=("odometry",), odometry_sigma=0.03, crab=crab, duration=75.0)
    events = edited(run, WheelOdometry, lambda wheels: wheels._replace(left_variance=0.03**2))
    driven(run, events=events, aligned_by=0.3 * 75.0)


def test_a_crawl_under_the_wheels_dead_band_is_covered():
    class Crawling(Motion):
        def speed(self, t):
            return 0.25 + 4 * np.sin(t / 4) ** 2 * (t < 4 * math.pi)

        def corners(self, end):
            return [4 * math.pi]

    fields = {"aids": ("odometry",), "odometry_sigma": 0.03, "dead_band": 0.3, "outages": ((14.0, 50.0),)}
    driven(installed(motion=Crawling(), duration=50.0, **fields), {"vehicle.model": "car"}, aligned_by=16.0)


def test_a_gentle_start_under_a_frozen_fix_is_covered():
    class SettingOff(Motion):
        def speed(self, t):
            return 4 * np.sin(t / 4) ** 2 * (t < 4 * math.pi) + 0.02 * np.maximum(t - 20.0, 0.0)

        def corners(self, end):
            return [4 * math.pi, 20.0]

    run = installed(motion=SettingOff(), duration=40.0)
    drive = driven(run, events=frozen_fixes(run, 15.0), aligned_by=16.0)
    assert any(
        each.aid == "zero_velocity" and each.t > run.scenario.start + 25.0 for each in drive.innovations
    )
