"""What the filter learns from turns, and what it makes of a vehicle that its wheels prove to stand."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from drives import edited, simulated
from faults import worst
from nav.test_installations_terms import (
    SHORT,
    WHEELS,
    Straight,
    last_snapshot,
    over_levels,
    over_upper_sigmas,
    started,
)
from omission import Term

from qcbound_ros.nav import allowances
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.inertial.state import span
from qcbound_ros.nav.tracking import calibration, constraints
from qcbound_ros.sim.motions import Motion

NO_BOUNDS = {"bounds.enabled": False}
TURNING = SHORT | {"duration": 40.0, "gnss_rate": 2.0, "gnss_sigma": 0.01}
SCALED = {"gyro_scale_sigma": 0.01, "gyro_matrix": ((0, 0, 0), (0, 0, 0), (0, 0, 0.01))}


@dataclass(frozen=True)
class Circling(Motion):
    """On level ground, at a speed that changes."""

    def speed(self, t):
        return 4.0 + 2.0 * np.sin(t / 2)

    def yaw_rate(self, t):
        return 0.5 * np.cos(t / 6)


def learnt(snapshot, part):
    """Its estimate and its nominal sigma."""
    state = snapshot.track.aligned
    indices = span(state.layout, part)
    return state.x[indices], np.sqrt(state.P.diagonal()[indices])


def after(run, changes):
    return last_snapshot(started(run, changes), run.events())


def test_turns_show_the_gyros_scale_about_their_axis_alone():
    run = simulated("city-industrial", **TURNING | SCALED, motion=Circling())
    scale, sigma = learnt(after(run, NO_BOUNDS), "gyro_scale")
    assert sigma[2] < 0.002 and abs(scale[2] - 0.01) < 3 * sigma[2]
    assert not scale[:2].any() and sigma[:2] == pytest.approx(0.01)


def test_the_gyros_own_noise_would_pass_for_a_scale_error():
    fields = TURNING | {"motion": Straight(), "duration": 150.0, "aids": ("heading",), "heading_sigma": 0.001}
    run = simulated("city-shaky", **fields, gyro_scale_sigma=0.1, gyro_matrix=((0,) * 3,) * 3)
    changes = NO_BOUNDS | {"heading.sigma_floor": 0.001}
    assert not learnt(after(run, changes), "gyro_scale")[0].any()
    with Term(calibration, "_CLEAR_TURN").left_out():
        scale, sigma = learnt(after(run, changes), "gyro_scale")
    assert scale[2] < -4 * sigma[2]


def test_a_scale_that_has_changed_is_covered_but_only_with_its_walk():
    fields = TURNING | {"duration": 100.0, "outages": ((80.0, 101.0),), "motion": Circling()}
    run = simulated("city-industrial", **fields | SCALED | {"gyro_matrix": ((0,) * 3,) * 3})

    def warmed(imu):
        return imu._replace(
            gyro=tuple(np.multiply(imu.gyro, 1 + 0.015 * (imu.t > run.scenario.start + 80.0)))
        )

    def ratio(walk):
        return worst(started(run, {"imu.gyro_scale_walk": walk}).feed(edited(run, Imu, warmed)))

    assert ratio(0.002) < 1.0 < ratio(0.0)


def test_a_scale_that_nothing_shows_walks_no_further_than_its_prior():
    run = simulated("city-industrial", **SHORT | SCALED | {"duration": 25.0, "motion": Straight(1.0)})
    assert learnt(after(run, NO_BOUNDS | {"imu.gyro_scale_walk": 0.01}), "gyro_scale")[1] == pytest.approx(
        0.01
    )


UNKNOWN_ARM = {"gnss_unknown_arm_sigma": 1.0, "lever_arm_error": (0.6, -0.3, 1.5), "motion": Circling()}


def test_turns_on_level_ground_show_the_arm_but_for_its_height():
    run = simulated("city-industrial", **TURNING | UNKNOWN_ARM)
    snapshot = after(run, {})
    (arm, sigma), bound = learnt(snapshot, "lever_arm"), certify(snapshot, None)
    assert (abs(arm[:2] - (0.6, -0.3)) < 3 * sigma[:2]).all() and sigma[2] == pytest.approx(1.0)
    assert bound.horizontal_protection_level < 1.0 < 5.0 < bound.vertical_protection_level
    assert over_levels(run, snapshot).max() < 1.0


def test_coarse_fixes_do_not_show_the_arm():
    run = simulated("city-industrial", **TURNING | UNKNOWN_ARM | {"gnss_sigma": 0.5, "duration": 10.0})
    assert not learnt(after(run, NO_BOUNDS), "lever_arm")[0].any()


def test_an_imu_that_is_not_where_it_was_said_to_be_is_covered_but_only_with_its_allowance():
    places = {
        "imu_lever_arm": (0.4, 0.0, 0.0),
        "gnss_lever_arm": (1.0, 0.0, 1.0),
        "gnss_lever_arm_sigma": 0.03,
        "imu_rate": 50.0,
    }
    run = simulated("city-industrial", **TURNING | places, motion=Circling(), lever_arm_error=(0.0, 0.0, 0.0))
    drive = started(
        run, {"imu.lever_arm": (0.0, 0.0, 0.0), "filter.rate": 10.0}, np.repeat([0.5, 0.3, 0.01], 3)
    )
    snapshot = last_snapshot(drive, run.events())
    assert over_levels(run, snapshot)[0] < 1.0
    with Term(allowances, "Allowance.reach").left_out():
        assert over_levels(run, snapshot)[0] > 1.0


PARKED = {"vehicle.model": "car", "odometry.least_speed": 0.0, "filter.rate": 10.0, "rest.enabled": True}
STANDING = SHORT | WHEELS | {"imu_rate": 50.0, "odometry_rate": 10.0, "dead_band": 0.2}


def without_fixes(run):
    return edited(run, Fix, lambda fix: [])


def test_a_parked_vehicles_level_stays_what_it_was_and_only_on_the_word_of_its_wheels():
    run = simulated("city-shaky", **STANDING | {"motion": Straight(), "duration": 30.0})

    def growth(changes):
        drive = started(run, PARKED | changes, np.repeat([0.03, 0.01, 0.001], 3)).feed(without_fixes(run))
        assert worst(drive) < 1.0
        first, *_, last = drive.between(3.0, math.inf)
        return last.horizontal_protection_level / first.horizontal_protection_level

    assert growth({}) < 1.2
    assert growth({"vehicle.model": "free"}) > 2.0  # With no yaw rate from the wheels, it may be turning.


@dataclass(frozen=True)
class Rocking(Motion):
    def speed(self, t):
        return 0.04 * np.cos(math.tau * t)


@cache
def rocking(duration):
    run = simulated("city-industrial", **STANDING | {"motion": Rocking(), "duration": duration})
    changes = {"imu.accel_noise_density": 0.03, "rest.wander": 1e-4}
    snapshot = last_snapshot(
        started(run, PARKED | changes, np.repeat([1e-4, 0.01, 0.001], 3)), without_fixes(run)
    )
    assert snapshot.track.is_parked
    return run, snapshot


def test_the_sway_of_a_parked_vehicle_is_covered_but_only_with_its_allowance():
    assert over_upper_sigmas(*rocking(4.05))[1] < 1.0
    with Term(allowances, "Allowance.block").left_out():
        assert over_upper_sigmas(*rocking(4.05))[1] > 10.0


def test_a_filter_that_is_parked_no_longer_is_as_unsure_of_its_speed_as_at_any_standstill():
    _, snapshot = rocking(4.05)
    moving = snapshot.track._replace(motion=snapshot.track.motion._replace(wheels_until=0.0))
    before, left = snapshot.track, constraints._with_parking(moving, snapshot.parameters)
    assert before.aligned.P[3, 3] < 0.005**2 and left.aligned.P[3, 3] > 0.05**2 and not left.is_parked
