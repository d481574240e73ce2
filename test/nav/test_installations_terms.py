"""Each state and allowance for an installation that nobody has measured: a bound fails without it.

The witnesses of `LatencyNoiseTerms` are in test_remainder_terms.py.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from drives import Drive, edited, simulated
from faults import frozen_fixes, worst
from installations import CHEAP, bounded_share
from omission import Term
from scipy.spatial.transform import Rotation

from qcbound_ros.nav import allowances
from qcbound_ros.nav.aids import errors
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Fix, WheelOdometry
from qcbound_ros.nav.intake.grid import FixGrid
from qcbound_ros.sim.motions import Motion

UNTESTED = {
    f"{name}_probability": 0.0
    for name in ("integrity.false_alarm", "gnss.gate", "gnss.velocity_gate", "heading.gate", "odometry.gate")
}
"""So that nothing but the term can save the bound."""
SHORT = {"duration": 10.0, "imu_rate": 10.0, "odometry_rate": 2.0}
SHARP = np.repeat([0.01, 0.01, 0.001], 3)
VAGUE_SPEED = np.repeat([0.01, 1.0, 0.001], 3)
VAGUE_HEADING = np.r_[VAGUE_SPEED[:8], 0.1]
VELOCITY = {"aids": ("velocity",), "gnss_sigma": 30.0}
HEADING = {"aids": ("heading",), "gnss_sigma": 30.0}
WHEELS = {"aids": ("odometry",), "gnss_sigma": 30.0, "travel_slopes": (0.0, 0.0), "wheel_scale": 0.0}
CALIBRATED = {
    "odometry.scale_sigma": 1e-4,
    "vehicle.mounting_sigma": 1e-3,
    "vehicle.pivot_sigma": 0.0,
    "odometry.default_sigma": 0.01,
    "odometry.sigma_floor": 0.01,
}


@dataclass(frozen=True)
class Straight(Motion):
    initial_speed: float = 0.0
    acceleration: float = 0.0
    jerk: float = 0.0
    slope: float = 0.0

    def speed(self, t):
        return self.initial_speed + self.acceleration * t + self.jerk * t**2 / 2

    def tilt(self, t):
        return 0.0 * t - self.slope, 0.0 * t


def started(run, changes, sigmas=SHARP):
    """From the true state at the IMU's first instant, whatever its stamp."""
    drive = Drive(run, CHEAP | UNTESTED | CALIBRATED | changes, aligned=False)
    t, position, velocity, map_R_base, *_ = run.truth_at(run.scenario.start)
    drive.navigator.start(float(t) + run.scenario.imu_lag, position, velocity, map_R_base, sigmas)
    return drive


def assert_only_the_first_holds(with_term, without):
    assert bounded_share(with_term) == 1.0
    assert worst(with_term) < 1.0 < worst(without)


STATES = {
    "velocity_latency": (
        "gnss.velocity_time_offset_sigma",
        0.1,
        VELOCITY | {"velocity_time_offset_error": -0.2, "velocity_sigma": 0.01},
    ),
    "heading_latency": (
        "heading.time_offset_sigma",
        0.1,
        HEADING | {"heading_time_offset_error": -0.2, "heading_sigma": 0.002},
    ),
    "wheel_latency": (
        "odometry.time_offset_sigma",
        0.1,
        WHEELS | {"odometry_time_offset_error": -0.3, "odometry_sigma": 0.01},
    ),
    "baseline_yaw": ("heading.baseline_yaw_sigma", 0.2, HEADING | {"baseline_yaw_error": 0.3}),
    "velocity_bias": ("gnss.velocity_constant_fraction", 1.0, VELOCITY | {"velocity_bias": (0.15, 0.0, 0.0)}),
    "heading_bias": ("heading.constant_fraction", 1.0, HEADING | {"heading_bias": 0.03}),
    "wheel_bias": ("odometry.constant_fraction", 1.0, WHEELS | {"wheel_bias": 0.3}),
    "lever_arm": ("gnss.unknown_arm_sigma", 1.0, {"lever_arm_error": (0.6, 0.0, 1.5)}),
    "creep": ("odometry.least_speed", 1.0, WHEELS | {"motion": Straight(0.9), "dead_band": 1.0}),
    "sideslip": (
        "odometry.sideslip_sigma",
        0.02,
        WHEELS | {"motion": Straight(3.0), "crab": (-10.0, 0.08), "gnss_sigma": 0.03, "duration": 40.0},
    ),
}


@pytest.mark.parametrize(("parameter", "value", "fields"), STATES.values(), ids=STATES)
def test_an_error_is_within_the_levels_but_only_with_its_state(parameter, value, fields):
    run, arm_left_out = simulated("city-industrial", **SHORT | fields), {"gnss.lever_arm_sigma": 0.03}
    sigmas = VAGUE_HEADING if "heading" in parameter or "sideslip" in parameter else VAGUE_SPEED
    assert_only_the_first_holds(
        *(started(run, arm_left_out | {parameter: each}, sigmas).feed(run.events()) for each in (value, 0.0))
    )


def test_a_measured_sideways_speed_has_a_lasting_error_too():
    run = simulated("city-industrial", **SHORT | WHEELS | {"motion": Straight(0.9), "odometry_sigma": 0.01})
    events = list(edited(run, WheelOdometry, lambda wheels: wheels._replace(left=0.3, left_variance=0.1**2)))
    assert_only_the_first_holds(
        *(started(run, {"odometry.constant_fraction": each}, VAGUE_SPEED).feed(events) for each in (1.0, 0.0))
    )


def test_zero_velocity_on_the_word_of_the_wheels_leaves_their_creep_open():
    run = simulated("city-industrial", **SHORT | WHEELS | {"motion": Straight(0.09), "dead_band": 0.1})
    drive = started(run, {"odometry.least_speed": 0.1}, VAGUE_SPEED).feed(run.events())
    assert any(each.aid == "zero_velocity" and each.outcome == "fused" for each in drive.innovations)
    assert bounded_share(drive) == 1.0 and worst(drive) < 1.0


def last_snapshot(drive, events):
    return [*filter(None, map(drive.navigator.feed, events))][-1]


@pytest.mark.parametrize("aid", ["velocity", "heading"])
def test_a_latency_is_learnt_from_a_manoeuvre_and_never_from_the_imus_noise(aid):
    fields = {"aids": (aid,), f"{aid}_time_offset_sigma": 0.1, f"{aid}_time_offset_error": -0.1}
    fields["accel_bias"] = (0.0, 0.0, 0.0)

    def latency_sigma(**motion):
        run = simulated("hills-shaky", **SHORT | fields | motion)
        state = last_snapshot(started(run, {}), edited(run, Fix, lambda fix: [])).track.aligned
        return state.P.diagonal()[getattr(state.layout, f"{aid}_latency")] ** 0.5

    assert latency_sigma() < 0.09
    assert latency_sigma(motion=Straight(0.9)) == pytest.approx(0.1, rel=1e-9)
    with Term(errors, "_CLEAR").left_out():
        assert latency_sigma(motion=Straight(0.9)) < 0.1 * (1 - 1e-9)


def test_a_drift_that_the_stamps_hide_is_covered_but_only_with_its_limit():
    run = simulated("city-industrial", **SHORT | {"duration": 25.0, "clock_drift": 0.005})
    assert_only_the_first_holds(
        *(
            started(run, {"gnss.time_offset_sigma": 0.1, "gnss.clock_drift": each}).feed(run.events())
            for each in (0.005, 0.0)
        )
    )


def test_a_drift_that_the_stamps_show_is_covered_but_only_with_the_grid():
    run = simulated("city-industrial", **SHORT | {"duration": 28.0, "growing_lag": (14.0, 0.01)})
    covered = started(run, {"gnss.time_offset_sigma": 0.1}).feed(run.events())
    with Term(FixGrid, "add").left_out():
        assert_only_the_first_holds(covered, started(run, {"gnss.time_offset_sigma": 0.1}).feed(run.events()))


def over_levels(run, snapshot):
    """The horizontal, vertical and heading errors over their levels."""
    bound = certify(snapshot, None)
    east, north, up, heading = np.abs(Drive(run, aligned=False).errors([bound])[0])
    levels = (
        bound.horizontal_protection_level,
        bound.vertical_protection_level,
        bound.heading_protection_level,
    )
    assert np.isfinite(levels).all()
    return np.array([np.hypot(east, north), up, heading]) / levels


def over_upper_sigmas(run, snapshot):
    """The errors of position, velocity and attitude, each on its worst axis."""
    bound, truth = certify(snapshot, None), run.truth_at(snapshot.t)
    estimate = bound.estimate
    turn = Rotation.from_matrix(truth.map_R_base @ estimate.map_R_base.T).as_rotvec()
    error = np.r_[truth.position - estimate.position, truth.velocity - estimate.velocity, turn]
    return (np.abs(error) / np.sqrt(bound.upper.diagonal()[:9])).reshape(3, 3).max(axis=1)


@cache
def late_imu():
    """In a bend on a slope, when the offset has been learnt."""
    run = simulated("hills-industrial", **SHORT | {"duration": 23.0, "imu_lag": 0.25, "gnss_sigma": 0.01})
    return run, last_snapshot(started(run, {"gnss.time_offset_sigma": 0.1}), run.events())


@cache
def late_imu_with_no_fixes():
    run = simulated("city-industrial", **SHORT | {"duration": 2.0, "imu_lag": 0.25, "outages": ((0.0, 9.0),)})
    return run, last_snapshot(started(run, {"gnss.time_offset_sigma": 0.1}), run.events())


def under_a_frozen_fix(motion, duration, sigmas):
    run = simulated(
        "city-industrial", **SHORT | {"motion": motion, "duration": duration, "gyro_bias": (0.0, 0.0, 0.0)}
    )
    snapshot = last_snapshot(started(run, {}, sigmas), frozen_fixes(run, 0.5))
    assert snapshot.track.trust.hold
    return run, snapshot


@cache
def rolling():
    return under_a_frozen_fix(Straight(0.3, slope=0.25), 8.0, np.repeat([0.01, 0.3, 0.001], 3))


@cache
def setting_off():
    """So gently that the IMU's steady mean follows."""
    return under_a_frozen_fix(Straight(jerk=0.001), 60.0, SHARP)


@cache
def refused_fixes():
    run = simulated("city-industrial", **SHORT | {"duration": 3.0})
    drive = started(run, {"gnss.gate_probability": 1e-4}, SHARP)
    t, position, velocity, map_R_base, *_ = run.truth_at(run.scenario.start)
    drive.navigator.start(float(t), position + 5.0, velocity, map_R_base, SHARP)
    snapshot = last_snapshot(drive, run.events())
    assert snapshot.track.trust.dispute
    return run, snapshot


ALL, PLACE, FIRST = slice(3), slice(2), slice(1)


@pytest.mark.parametrize(
    ("case", "term", "ratios", "needed_for"),
    [
        (late_imu, "StalenessTerms.learnt", over_levels, ALL),
        (late_imu_with_no_fixes, "StalenessTerms.unknown", over_levels, FIRST),
        (late_imu, "Allowance.reach", over_levels, ALL),
        (late_imu_with_no_fixes, "Allowance.block", over_upper_sigmas, ALL),
        (refused_fixes, "Allowance.reach", over_levels, PLACE),
        (refused_fixes, "Allowance.block", over_upper_sigmas, FIRST),
        (rolling, "Allowance.reach", over_levels, PLACE),
        (setting_off, "Allowance.block", over_upper_sigmas, ALL),
    ],
)
def test_a_bound_holds_with_an_allowance_and_fails_without_it(case, term, ratios, needed_for):
    assert ratios(*case())[needed_for].max() < 1.0
    with Term(allowances, term).left_out():
        assert ratios(*case())[needed_for].min() > 1.0


@pytest.mark.parametrize(("case", "part"), [(rolling, "speed"), (setting_off, "acceleration")])
def test_each_limit_of_a_hold_covers_its_own_kind_of_start(case, part):
    run, snapshot = case()
    trust = snapshot.track.trust
    neither = trust.hold._replace(speed=0.0, acceleration=0.0)
    alone, without = (
        over_levels(run, snapshot._replace(track=snapshot.track._replace(trust=trust._replace(hold=hold))))[0]
        for hold in (neither._replace(**{part: getattr(trust.hold, part)}), neither)
    )
    assert alone < 1.0 < without


def test_a_hold_covers_an_acceleration_that_the_steady_mean_has_followed():
    run, snapshot = setting_off()
    assert snapshot.track.trust.hold.acceleration > run.scenario.motion.jerk * run.scenario.duration
