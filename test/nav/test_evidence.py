"""Motion that is too gentle for the IMU, under sensors that seem to show a standstill."""

import math
from dataclasses import dataclass

import numpy as np
from drives import Drive, edited, simulated
from faults import DEFAULT_SENSORS, frozen_fixes, worst

from qcbound_ros.nav.events import Heading, WheelOdometry
from qcbound_ros.nav.intake.grid import FixGrid
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.sim.motions import Motion

SETTINGS = DEFAULT_SENSORS | {"filter.rate": 2.0, "odometry.least_speed": 1.0, "odometry.sigma_floor": 0.1}


@dataclass(frozen=True)
class Eases(Motion):
    """From one speed to another, forwards or upwards."""

    begin: float
    acceleration: float
    last: float
    first: float = 0.0
    climbs: bool = False

    def speed(self, t):
        return np.clip(self.first + self.acceleration * (t - self.begin), *sorted((self.first, self.last)))

    def velocity(self, t):
        return (0.0 * t, 0.0 * t, self.speed(t)) if self.climbs else (self.speed(t), 0.0 * t, 0.0 * t)

    def corners(self, end):
        return [self.begin, self.begin + (self.last - self.first) / self.acceleration]


class Spins(Motion):
    def yaw_rate(self, t):
        return 1.5 * np.sin(0.7 * t)


def driven(run, events=None, changes=None):
    drive = Drive(run, SETTINGS | (changes or {})).feed(events or run.events())
    assert drive.last.status is not Status.UNAVAILABLE
    return drive


def test_a_slow_climb_is_no_standstill():
    run = simulated(motion=Eases(6.0, 0.1, 0.3, climbs=True), gnss_rate=5.0, duration=16.0, imu_rate=20.0)
    drive = driven(run)
    assert drive.health.sensors["zero_velocity"].fused and abs(drive.errors([drive.last])[0, 2]) < 0.1


def test_the_velocitys_bound_covers_a_start_that_the_fixes_have_not_yet_shown():
    run = simulated(
        motion=Eases(10.0, 0.08, 2.0), gnss_sigma=0.04, gnss_rate=5.0, duration=15.0, imu_rate=20.0
    )
    bounds = driven(run, changes={"filter.rate": 10.0}).between(10.0)
    errors = run.truth_at([bound.t for bound in bounds]).velocity - [
        bound.estimate.velocity for bound in bounds
    ]
    nominal, upper = (
        np.sqrt([getattr(b, name).diagonal()[3:6] for b in bounds]) for name in ("nominal", "upper")
    )
    assert np.abs(errors / nominal).max() > 4 and np.abs(errors / upper).max() < 2


def test_coarse_fixes_support_no_zero_velocity():
    run = simulated(motion=Eases(30.0, 0.08, 2.0), gnss_sigma=0.5, duration=42.0, imu_rate=20.0)
    drive = driven(run)
    assert not drive.health.sensors["zero_velocity"].received and worst(drive) < 1


def test_a_fix_that_freezes_just_after_a_start_hides_that_acceleration_too():
    run = simulated(motion=Eases(10.0, 0.07, 10.0), gnss_rate=5.0, duration=55.0, imu_rate=20.0)
    drive = driven(run, frozen_fixes(run, 10.3))
    assert np.hypot(*drive.errors([drive.last])[0, :2]) > 30 and worst(drive) < 1


def test_wheels_with_a_dead_band_do_not_vouch_for_a_frozen_fix():
    fields = {"aids": ("odometry",), "dead_band": 0.5, "wheel_scale": 0.0, "gnss_rate": 5.0, "imu_rate": 20.0}
    run = simulated(motion=Eases(12.0, 0.02, 0.3), duration=50.0, **fields)
    assert worst(driven(run, frozen_fixes(run, 6.0))) < 1


def test_a_cars_smoothed_speeds_do_not_hide_its_dead_band():
    fields = {"aids": ("odometry", "no_slip"), "dead_band": 0.6, "odometry_sigma": 0.01, "imu_rate": 20.0}
    run, recent = (
        simulated(motion=Eases(2.0, -0.3, 0.4, first=2.0), duration=14.0, outages=((9.0, 14.0),), **fields),
        [],
    )

    def smoothed(wheels):
        recent.append(wheels.forward)
        return wheels._replace(forward=float(np.mean(recent[-10:])))

    drive = driven(run, edited(run, WheelOdometry, smoothed))
    assert not drive.health.sensors["zero_velocity"].received and worst(drive) < 1


def test_a_late_imu_makes_the_heading_of_a_vehicle_that_spins_on_the_spot_stale():
    run = simulated(
        motion=Spins(), aids=("heading",), heading_sigma=0.004, imu_lag=0.1, gnss_rate=5.0, duration=15.0
    )
    drive = driven(run, changes={"heading.time_offset_sigma": 0.1, "filter.rate": 10.0})
    assert np.abs(drive.errors(drive.bounds)[:, 3]).max() > 0.1 and worst(drive) < 1


def test_a_worthless_heading_confirms_no_baseline():
    run = simulated(aids=("heading",), baseline_yaw=math.pi, duration=8.0, gnss_rate=5.0)
    events = edited(run, Heading, lambda heading: heading._replace(variance=1e3), 0.0, 0.5)
    drive = driven(run, events, {"heading.baseline_yaw": 0.0, "heading.baseline_yaw_sigma": math.pi})
    assert "baseline_yaw" in drive.problems and not drive.health.sensors["heading"].fused


def test_one_step_of_coarse_stamps_is_no_drift():
    grid = FixGrid(Parameters())
    for k in range(60):
        grid.add(643.661010742 + k - 0.0201 * (k > 30) + 1e-7 * (k % 3))
        assert not list(grid.findings())
