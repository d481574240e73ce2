"""Clocks, calibration and GNSS errors as real sensors have them."""

import numpy as np
import pytest
from drives import Drive, edited, simulated

from qcbound_ros.analysis.validate.runs import ERROR, LOWER, UPPER, Experiment, sample
from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.inertial.state import layout_for
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.protection import tail_risk
from qcbound_ros.nav.schema import updated, values
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.motions import Motion

SIGMAS = ("gnss.time_offset", "gnss.lever_arm", "imu.gyro_scale", "imu.accel_scale", "imu.cross_axis")
DEFAULTS = values(Parameters())
GNSS_MODEL = {
    name: DEFAULTS[name] for name in DEFAULTS if "correlat" in name or name == "gnss.constant_fraction"
}
SLOW = {"filter.rate": 2.0, "bounds.rate": 2.0}
VAGUE_START = np.repeat([30.0, 0.1, 0.005], 3)
SHARP_START = np.repeat([0.1, 0.05, 0.001], 3)
TWO_PERCENT = ((0.02, 0.0, 0.0), (0.0, 0.02, 0.0), (0.0, 0.0, 0.02))
TIPPED = ((0.0, 0.0, 0.01), (0.0, 0.0, 0.01), (0.0, 0.0, 0.0))


def worst_share_of_level(drive):
    bounds = [bound for bound in drive.bounds if bound.status is not Status.UNAVAILABLE]
    east, north, up, heading = drive.errors(bounds).T
    levels = np.array([bound.budget.levels(tail_risk(bound.integrity_risk)) for bound in bounds]).T
    return (np.abs([np.hypot(east, north), up, heading]) / levels).max()


@pytest.mark.parametrize(
    ("sigma", "error"),
    [
        ("gnss.time_offset_sigma", {"time_offset_error": -0.15, "outages": ()}),
        (
            "gnss.lever_arm_sigma",
            {"lever_arm_error": (0.05, -0.05, 0.05), "gnss_sigma": 0.003, "outages": ()},
        ),
        ("imu.gyro_scale_sigma", {"gyro_matrix": TWO_PERCENT}),
        ("imu.accel_scale_sigma", {"accel_matrix": TWO_PERCENT}),
        ("imu.cross_axis_sigma", {"gyro_matrix": TIPPED, "outages": ((10.0, 20.0),)}),
    ],
)
def test_each_error_is_within_the_levels_but_only_with_its_sigma(sigma, error):
    run = simulated("city-industrial", **{"outages": ((1.0, 20.0),), **error})
    untested = {"integrity.false_alarm_probability": 0.0, "gnss.gate_probability": 0.0}
    told, untold = (
        Drive(run, untested | {sigma: value}, aligned=False).start(sigmas=SHARP_START).feed(run.events())
        for value in (DEFAULTS[sigma], 0.0)
    )
    assert Status.UNAVAILABLE not in told.statuses()
    assert worst_share_of_level(told) < 1 < worst_share_of_level(untold)


@pytest.mark.parametrize("offset", [-0.3, 0.3])
def test_an_offset_either_way_is_learnt_from_a_cold_start(offset):
    run = simulated(duration=40.0, time_offset_error=offset, imu_rate=25.0)
    drive = Drive(run, {"gnss.time_offset_sigma": 0.1}, aligned=False).finish()
    estimate = drive.last.estimate
    assert drive.last.status is Status.CERTIFIED
    assert abs(estimate.time_offset - offset) < 3 * estimate.time_offset_sigma < 0.06


def test_at_a_steady_speed_the_offset_cannot_be_seen_and_the_bound_along_the_track_says_so():
    class Cruise(Motion):
        def speed(self, t):
            return 20.0 + 0.0 * t

    run = simulated(motion=Cruise(), duration=60.0, initial_yaw=0.0, imu_rate=25.0)
    last = Drive(run, {"gnss.time_offset_sigma": 0.1}, aligned=False).start(sigmas=VAGUE_START).finish().last
    assert last.estimate.time_offset_sigma > 0.09
    assert last.sigma[0] > 0.09 * 20.0 and last.sigma[1] < 0.1


def test_a_fix_is_shifted_alike_whenever_it_arrives():
    def last_position(delay):
        run = simulated(time_offset_error=-0.1, gnss_delay=delay, imu_rate=25.0)
        events = edited(run, Fix, lambda fix: [], 19.0)
        return Drive(run, {"gnss.time_offset_sigma": 0.1}).finish(events).last.estimate.position

    np.testing.assert_allclose(last_position(0.45), last_position(0.0), rtol=0, atol=1e-9)


@pytest.mark.parametrize("name", SIGMAS)
def test_a_sigma_of_zero_leaves_its_states_out(name):
    assert layout_for(updated(Parameters(), {f"{name}_sigma": 0.0})).size < layout_for(Parameters()).size


def parked(duration, **changes):
    fields = {"duration": duration, "initial_rest": duration, "outages": (), "imu_rate": 10.0}
    return scenario("city-consumer-standard", **fields | changes)


@pytest.mark.parametrize("rate", [1.0, 10.0])
def test_neither_a_long_stop_nor_a_high_rate_averages_a_constant_bias_away(rate):
    run = simulate(parked(180.0, gnss_rate=rate, gnss_bias=(1.5, -1.5, 1.5)))

    def last(constant):
        changes = {**GNSS_MODEL, **SLOW, "rest.enabled": True, "gnss.constant_fraction": constant}
        drive = Drive(run, changes | {"bounds.rate": 0.1}, aligned=False).start(sigmas=VAGUE_START)
        return drive.feed(run.events()).last.sigma[:3]

    assert last(1.0) ** 2 - last(0.0) ** 2 == pytest.approx(np.full(3, 1.5**2), rel=0.05)


def test_the_overbound_of_the_slow_error_is_not_counted_as_real():
    trial = Experiment(
        parked(30.0, correlated_fraction=0.2, correlation_time=10.0), GNSS_MODEL | SLOW, every=30.0
    )
    sizes = np.sqrt(np.mean([sample(trial, seed).sizes[-1] ** 2 for seed in range(30)], axis=0))
    assert (0.3 * sizes[ERROR, :2] < sizes[LOWER, :2]).all() and (sizes[LOWER, :2] < sizes[ERROR, :2]).all()
    assert (sizes[ERROR, :2] < sizes[UPPER, :2]).all()
