"""Fixes and clocks that jump, and what must not be trusted too soon."""

import math

import numpy as np
import pytest
from drives import edited, simulated
from faults import (
    DEFAULT_SENSORS,
    KINDS,
    clock_step,
    drawn_fault,
    faults,
    first_problem,
    jumped,
    on_true_clock,
    quick,
    stuck,
    worst,
)

from qcbound_ros.nav.events import Fix, Imu, WheelOdometry
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.sim.motions import City


class Cruise(City):
    def speed(self, t):
        return 5.0 + 0.0 * t

    def yaw_rate(self, t):
        return 0.0 * t


@pytest.fixture(scope="module")
def run():
    return simulated(duration=24.0, imu_rate=25.0, gnss_rate=5.0)


@pytest.mark.parametrize("east", [0.5, -1.5, 300.0])
def test_a_step_is_announced_and_covered_until_it_is_acknowledged(run, east):
    events = list(jumped(run, east, 12.0))
    drive = quick(run).advance(0, 22, events)
    drive.assert_contained()
    assert drive.health.resets["gnss"] == 1 and drive.last.reasons == Reason.RESET
    assert drive.errors([drive.last])[0, 0] == pytest.approx(-east, abs=0.2)
    assert drive.last.upper[0, 0] > east**2 and drive.last.dominating[0, 0] > east**2
    covering = drive.last.horizontal_protection_level
    drive.navigator.acknowledge()
    assert drive.advance(22, 24, events).last.status is Status.CERTIFIED
    assert drive.last.horizontal_protection_level < covering - abs(east)


@pytest.mark.parametrize("east", [0.0, 30.0, 500.0], ids=["true", "at the fixes", "far from both"])
def test_a_given_pose_acknowledges_no_step(run, east):
    events = list(jumped(run, 30.0, 8.0))
    drive, truth = quick(run).advance(0, 16, events), run.truth_at(1016.0)
    covariance = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, 0.01])
    drive.navigator.set_pose(truth.position + np.array([east, 0.0, 0.0]), truth.quaternion, covariance)
    assert worst(drive.advance(16, 24, events)) <= 1
    assert all(bound.reasons & Reason.RESET for bound in drive.between(16))


def test_a_wide_pose_that_is_given_while_the_fixes_are_disputed_hides_no_step(run):
    events = list(jumped(run, 30.0, 8.0))
    drive, truth = quick(run).advance(0, 8.5, events), run.truth_at(1008.52)
    covariance = np.diag([900.0, 900.0, 900.0, 0.0, 0.0, 1e-8])
    drive.navigator.set_pose(truth.position, truth.quaternion, covariance)
    assert all(bound.reasons & Reason.RESET for bound in drive.advance(8.5, 24, events).between(14))


def test_a_few_lost_samples_do_not_end_a_dispute():
    run = simulated(duration=26.0, imu_rate=100.0, gnss_rate=1.0, outages=((8.0, 18.0),))
    clean = quick(run).finish()
    after_outage = next(innovation for innovation in clean.innovations if innovation.t > 1017)
    # A step east that puts that fix beyond the gate, but no further than chance could: a NIS of 30.
    information = np.linalg.inv(after_outage.covariance)[0]
    east = np.roots([information[0], 2 * information @ after_outage.residual, after_outage.nis - 30.0]).max()
    begin = after_outage.t - 1000
    events = edited(run, Imu, lambda sample: [], begin + 0.3, begin + 0.32, jumped(run, east, 9.0))
    drive = quick(run).feed(events)
    assert drive.last.reasons & Reason.RESET and worst(drive) <= 1


@pytest.mark.parametrize("east", [1.0, 300.0])
def test_fixes_that_come_back_need_no_acknowledgement(run, east):
    drive = quick(run).finish(jumped(run, east, 8.0, 15.0))
    assert drive.health.resets["gnss"] == 2 and drive.last.status is Status.CERTIFIED


def test_fixes_that_come_back_before_they_are_followed_are_named_and_not_their_noise(run):
    drive = quick(run).advance(0, 16, jumped(run, 300.0, 8.0, 12.0))
    assert not drive.health.resets and drive.statuses(9, 12) == {Status.CONDITIONAL} != drive.statuses(13)
    assert first_problem(drive).code == "fix_jump" and "300 m" in first_problem(drive).cause


def test_two_outliers_in_a_row_are_no_jump(run):
    drive = quick(run).finish(jumped(run, 0.5, 12.0, 12.4))
    assert drive.statuses() == {Status.CERTIFIED} and drive.health.sensors["fix"].dropped == {"gated": 2}


@pytest.mark.parametrize("seconds", [0.7, -0.4])
def test_a_clock_that_steps_is_never_wrong_and_is_soon_certified_again(seconds):
    run = simulated(duration=26.0, imu_rate=25.0)
    drive = quick(run, {"bounds.rate": 5.0}).feed(clock_step(run, 6.0, seconds))
    on_true_clock(drive, 6.0, seconds).assert_contained()
    assert drive.last.status is Status.CERTIFIED and not drive.health.sensors["fix"].dropped.get("gated")


def test_a_step_back_is_seen_even_if_the_first_reading_after_it_repeats_the_one_before():
    run = simulated(duration=9.0, imu_rate=25.0)
    events = edited(
        run, object, lambda e: e._replace(t=e.t - 0.33), 6.0, events=stuck(run, range(6), 6.0, 6.05)
    )
    drive = quick(run, {"bounds.rate": 5.0}).feed(events)
    assert worst(on_true_clock(drive, 6.0, -0.33)) < 1 and "imu_gap" in drive.problems


def test_the_last_fix_before_a_step_back_does_not_undo_the_widening():
    run = simulated(
        duration=9.0, imu_rate=25.0, gnss_rate=3.0
    )  # That fix is newer than the IMU's last sample.
    drive = quick(run, {"bounds.rate": 5.0}).feed(clock_step(run, 6.34, -0.3))
    assert worst(on_true_clock(drive, 6.32, -0.3)) < 1 and not drive.health.resets


def test_a_short_step_of_the_clock_passes_no_level_of_the_position_alone_either():
    run = simulated(duration=9.0)
    drive = quick(run, {"bounds.rate": 5.0}).feed(clock_step(run, 6.1, 0.13))
    assert worst(on_true_clock(drive, 6.1, 0.13)) < 1


def test_wheels_that_are_refused_prove_no_rest():
    """They fade to zero, which no screening can tell from a stop."""
    run = simulated(motion=Cruise(), duration=16.0, outages=((4.0, 16.0),), aids=("odometry",))

    def fading(wheels):
        return wheels._replace(forward=0.2 * (wheels.t < 1005.3))

    drive = quick(run).finish(edited(run, WheelOdometry, fading, 5.0))
    assert drive.health.sensors["odometry"].dropped["suspended"]
    assert not drive.health.sensors["zero_velocity"].received


def test_a_cold_alignment_is_not_certified_until_the_innovation_test_could_have_failed():
    run = simulated("city-consumer-standard", duration=24.0, imu_rate=25.0, gnss_rate=1.0, aids=("heading",))
    drive = quick(run, aligned=False).finish()
    first = next(bound for bound in drive.bounds if bound.status is not Status.UNAVAILABLE)
    assert first.reasons & Reason.UNPROVEN and drive.last.status is Status.CERTIFIED
    rng = np.random.default_rng(0)

    def scattered(fix):
        return fix._replace(lat=fix.lat + rng.normal(0.0, 12.0) / 111_000)

    wrong = quick(run, aligned=False).feed(edited(run, Fix, scattered, first.t - 1000))
    assert Status.CERTIFIED not in wrong.statuses() and wrong.last.reasons & Reason.INNOVATIONS


@pytest.mark.parametrize("aids", [(), ("no_slip",)], ids=["free", "car"])
def test_a_large_gyro_bias_on_the_move_is_absorbed_with_a_warning(aids):
    bias = (-0.01, 0.035, -0.07)
    run = simulated(gyro_bias=bias, duration=30.0 if aids else 60.0, imu_rate=25.0, aids=aids)
    drive = quick(run, {"imu.gyro_bias_sigma": 0.01}, aligned=False).feed(run.events())
    drive.assert_contained()
    assert drive.health.resets["gyro_bias"] == 1 and drive.last.status is not Status.UNAVAILABLE
    assert drive.last.estimate.gyro_bias == pytest.approx(bias, abs=5e-3)
    assert [(p.code, p.level) for p in drive.health.problems] == [("gyro_bias", 1)]


@pytest.mark.parametrize(("bias", "sigma"), [((0.1, -0.05, 0.0), 0.01), ((0.05, 0.05, 0.05), 0.1)])
def test_so_is_it_with_one_metre_level_fix_a_second(bias, sigma):
    run = simulated("city-consumer-standard", gyro_bias=bias, duration=26.0, imu_rate=20.0, gnss_rate=1.0)
    changes = DEFAULT_SENSORS | {"vehicle.model": "car", "imu.gyro_bias_sigma": sigma}
    assert quick(run, changes, aligned=False).finish().last.status is not Status.UNAVAILABLE


@pytest.mark.parametrize("seed", range(2 * len(KINDS)))
def test_no_fault_of_any_kind_size_axis_or_time_passes_a_published_level(seed):
    """benchmarks/fault_campaign.py draws many more."""
    wheels = ("odometry",) * (KINDS[seed % len(KINDS)] == "stuck wheels")
    run = simulated(duration=12.0, imu_rate=25.0, outages=((8.0, 12.0),), aids=wheels)
    _, drive = drawn_fault(run, seed)
    assert worst(drive) <= 1 and drive.between(1, 3)[0].horizontal_protection_level < math.inf


def test_the_same_run_with_no_fault_raises_none():
    run = simulated(duration=12.0, imu_rate=25.0, outages=((8.0, 12.0),))
    assert not faults(quick(run).finish())
