"""Sensors that stop, or leap."""

import math

import numpy as np
import pytest
from drives import edited, simulated
from faults import faults, first_problem, frozen_fixes, quick, spiked, stuck, values, with_values

from qcbound_ros.nav.events import Fix, Imu, Velocity, WheelOdometry
from qcbound_ros.nav.intake.wheels import StuckWheels
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.sim.motions import Rover


class Straight(Rover):
    def yaw_rate(self, t):
        return 0.0 * t


@pytest.mark.parametrize(
    ("axes", "value", "code", "words"),
    [
        ([0, 1, 2], 0.0, "gyro_stuck", "every axis"),
        ([2], None, "gyro_stuck", "z axis"),
        ([0], 0.5, "gyro_stuck", "x axis"),
        ([3, 4, 5], None, "accel_stuck", "every axis"),
        ([4], 0.0, "accel_stuck", "y axis"),
        ([0, 1, 2], math.nan, "imu_half", "no gyro"),
        ([3, 4, 5], math.nan, "imu_half", "no accelerometer"),
    ],
)
def test_a_sensor_or_an_axis_that_stops_in_an_outage_is_named(axes, value, code, words):
    run = simulated(duration=7.5, outages=((4.0, 7.5),))
    drive = quick(run, {"bounds.rate": 10.0}).finish(stuck(run, axes, 6.0, value=value))
    assert all(bound.reasons & Reason.IMU_FAULT for bound in drive.between(6.45))
    assert first_problem(drive).code == code and words in first_problem(drive).cause


@pytest.mark.parametrize("axes", [[0, 1, 2], [1], [3]])
def test_an_axis_that_never_worked_is_named_and_is_believed_once_it_does(axes):
    run = simulated(duration=8.0)
    drive = quick(run, aligned=False).finish(stuck(run, axes, 0.0, 6.5, value=0.0))
    assert drive.between(6, 6)[0].reasons & Reason.IMU_FAULT and first_problem(drive).code.endswith("_stuck")
    assert not drive.last.reasons & Reason.IMU_FAULT


def test_an_accelerometer_that_comes_back_is_not_judged_by_the_zeros_that_stood_in_for_it():
    run = simulated(duration=6.0)
    drive = quick(run, {"bounds.rate": 5.0}, aligned=False).finish(stuck(run, [3, 4, 5], 0.0, 3.0, math.nan))
    assert faults(drive) == {"imu_half"} and not drive.last.reasons & Reason.IMU_FAULT


@pytest.mark.parametrize("coarseness", [1.0, 4.0, 30.0])
def test_a_coarse_imu_raises_no_alarm_at_rest_or_as_it_sets_off(coarseness):
    run = simulated(initial_rest=15.0, duration=22.0, aids=("heading",))
    step = coarseness * np.repeat([0.002, 0.035], 3)  # So many sigmas of a sample's noise.
    events = edited(run, Imu, lambda sample: with_values(sample, step * np.round(values(sample) / step)))
    drive = quick(run, {"imu.accel_bias_sigma": 0.5, "imu.gyro_bias_sigma": 0.01}, False).feed(events)
    assert not any(bound.reasons & Reason.IMU_FAULT for bound in drive.bounds)
    assert not faults(drive) & {"imu_frozen", "gyro_stuck", "accel_stuck", "imu_spike"}


def test_a_driver_that_sends_each_reading_four_times_raises_no_alarm_until_it_sticks():
    run, held = simulated(duration=8.0, imu_rate=100.0), {}

    def repeated(sample):
        return sample._replace(accel=held.setdefault(min(round(sample.t * 100), 100_600) // 4, sample.accel))

    drive = quick(run, {"imu.accel_noise_density": 0.01}).finish(edited(run, Imu, repeated))
    assert drive.statuses(0, 6) == {Status.CERTIFIED} and first_problem(drive).code == "accel_stuck"


@pytest.fixture(scope="module")
def blind():
    run = simulated(duration=10.0, outages=((4.0, 10.0),))
    return run, quick(run).finish()


@pytest.mark.parametrize(("size", "samples"), [(-30.0, 1), (8.0, 3), (500.0, 1)])
def test_a_rate_that_no_vehicle_could_reach_is_left_out(blind, size, samples):
    run, clean = blind
    drive = quick(run).finish(spiked(run, 2, size, 5.5, samples))
    assert drive.health.sensors["imu"].dropped == {"spike": samples} and faults(drive) == {"imu_spike"}
    assert drive.last.heading_protection_level < 1.2 * clean.last.heading_protection_level


@pytest.mark.parametrize(
    ("axis", "size", "samples"), [(0, 3.0, 1), (2, 2.0, 6), (3, 100.0, 1), (5, -40.0, 4)]
)
def test_a_leap_that_may_be_a_knock_widens_the_bound_by_its_effect(blind, axis, size, samples):
    run, _ = blind
    drive = quick(run).finish(spiked(run, axis, size, 5.5, samples))
    assert drive.last.status is not Status.UNAVAILABLE and not faults(drive)


@pytest.mark.parametrize("name", ["city", "rover", "rover-consumer-standard"])
def test_fixes_that_freeze_on_the_move_are_an_outage(name):
    run = simulated(name, duration=22.0)
    drive = quick(run).finish(frozen_fixes(run, 8.0, 18.0))
    outage = quick(run).finish(edited(run, Fix, lambda fix: [], 8.0, 18.0))
    np.testing.assert_array_equal(drive.last.upper, outage.last.upper)
    assert faults(drive) == {"fix_frozen"} and drive.health.sensors["fix"].dropped == {"same_position": 20}


def test_the_velocity_of_a_frozen_receiver_is_left_out_too():
    run = simulated(duration=12.0, aids=("velocity",))
    [held] = [event for event in run.events() if isinstance(event, Velocity) and event.t == 1005.0]
    events = edited(run, Velocity, lambda v: held._replace(t=v.t), 5.0, events=frozen_fixes(run, 5.0))
    assert quick(run).finish(events).health.sensors["velocity"].dropped == {"same_position": 14}


@pytest.mark.parametrize(("aids", "motion"), [((), Rover()), ((), Straight()), (("odometry",), Rover())])
def test_a_rover_whose_fix_freezes_before_it_sets_off_is_never_wrong(aids, motion):
    run = simulated("rover", motion=motion, initial_rest=10.0, duration=30.0, aids=aids)
    drive = quick(run).finish(frozen_fixes(run, 4.0))
    assert first_problem(drive).code == "fix_frozen" and "aid_suspended" not in drive.problems
    assert drive.last.status is not Status.UNAVAILABLE and not drive.health.resets


@pytest.mark.parametrize("gnss", ["rtk", "standard"])
def test_a_receiver_that_holds_its_position_at_a_true_stop_keeps_the_estimate_still_and_a_bound(gnss):
    run = simulated(f"parked-consumer-{gnss}", duration=130.0, imu_rate=25.0)
    drive = quick(run, {"filter.rate": 2.5}).finish(frozen_fixes(run, 70.0))
    assert not faults(drive) - {"weak_heading"}
    before, after = drive.between(70, 70)[0], drive.last
    assert np.linalg.norm(after.estimate.position - before.estimate.position) < 1.0
    assert after.sigma[0] < before.sigma[0] + 0.3 and drive.statuses(70) != {Status.UNAVAILABLE}
    assert after.horizontal_protection_level > 10  # It could have set off too gently for the IMU.


@pytest.mark.parametrize("value", [0.0, 12.0])
def test_wheels_that_stick_in_an_outage_are_left_out(value):
    run = simulated(duration=16.0, outages=((5.0, 16.0),), aids=("odometry",), wheel_scale=0.0)
    drive = quick(run).finish(edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=value), 6.0))
    assert first_problem(drive).code == "wheels_stuck" and drive.last.status is not Status.UNAVAILABLE
    absent = quick(run).finish(edited(run, WheelOdometry, lambda wheels: [], 6.0))
    assert np.linalg.norm(drive.errors([drive.last])) < 1.5 * np.linalg.norm(absent.errors([absent.last]))


def test_wheels_that_come_to_rest_at_a_rounding_error_are_not_stuck():
    wheels, rng = StuckWheels(), np.random.default_rng(0)
    speeds = [*(np.linspace(0.5, 0.02, 40) + rng.normal(0.0, 0.02, 40)), *[1.4e-17] * 20]
    for step, speed in enumerate(speeds):
        wheels.add(step / 10, speed)
    assert not wheels.stuck
