"""The constant errors of the sensors."""

import numpy as np
import pymap3d
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import values
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import INSTALLATION_ERRORS, REAL_ERRORS

CASE = scenario("hills-consumer-standard", duration=10.0, aids=["velocity", "heading", "odometry"])
SIGMAS = {
    "gyro_scale_sigma": 0.01,
    "accel_scale_sigma": 0.02,
    "cross_axis_sigma": 0.005,
    "gnss_time_offset_sigma": 0.2,
    "gnss_lever_arm_sigma": 0.07,
    "gnss_constant_fraction": 0.25,
}


def of_kind(run, kind):
    return [event for event in run.events() if isinstance(event, kind)]


def positions(run):
    fixes = np.array([fix[1:4] for fix in of_kind(run, Fix)])
    return np.transpose(pymap3d.geodetic2enu(*fixes.T, *run.scenario.datum))


def constants(run):
    matrices = np.ravel([run.gyro_matrix, run.accel_matrix])
    return np.r_[matrices, run.time_offset_error, run.lever_arm_error, run.gnss_bias]


def test_the_draws_have_their_sigmas_and_are_independent():
    case = scenario("hills-consumer-standard", **SIGMAS)
    gyro, accel = (np.where(np.eye(3), scale, 0.005).ravel() for scale in (0.01, 0.02))
    sigmas = np.r_[gyro, accel, 0.2, [0.07] * 3, [0.75] * 3]
    draws = np.array([constants(simulate(case, seed)) for seed in range(500)]) / sigmas
    assert np.abs(draws.T @ draws / len(draws) - np.eye(25)).max() < 0.22
    assert not constants(simulate(CASE)).any()
    assert not constants(simulate(case, noisy=False)).any()


def test_an_exact_error_replaces_its_own_draw_alone():
    drawn, given = simulate(CASE, 5, **SIGMAS), simulate(CASE, 5, **SIGMAS, time_offset_error=0.15)
    assert given.time_offset_error == 0.15
    assert np.count_nonzero(constants(drawn) != constants(given)) == 1


def test_the_matrices_undo_the_imus_errors_in_its_own_axes():
    mounting = (0.3, -1.0, 2.0)
    run = simulate(CASE, 2, imu_mounting_rpy=mounting, aids=(), **SIGMAS)
    ideal = simulate(CASE, imu_mounting_rpy=mounting, noisy=False)
    base_R_imu = Rotation.from_euler("xyz", mounting).as_matrix()
    accel_noise, gyro_noise = np.split(run.errors.white(1000), 2, axis=1)
    for name, matrix, wrong in (
        ("gyro", run.gyro_matrix, run.truth.gyro_bias[:-1] + gyro_noise),
        ("accel", run.accel_matrix, run.truth.accel_bias[:-1] + accel_noise),
    ):
        measured, true = (np.array([getattr(s, name) for s in of_kind(r, Imu)]) for r in (run, ideal))
        assert np.abs(matrix).min() > 1e-5
        assert np.allclose(measured @ (np.eye(3) + matrix).T - wrong @ base_R_imu, true, atol=1e-12, rtol=0)


def test_the_antenna_is_at_the_stated_arm_plus_its_error():
    off = simulate(CASE, gnss_lever_arm=(1.0, 0.0, 0.5), lever_arm_error=(0.25, -0.5, 0.125))
    known = simulate(CASE, gnss_lever_arm=(1.25, -0.5, 0.625))
    assert np.array_equal(positions(off), positions(known))
    assert [v.enu for v in of_kind(off, Velocity)] == [v.enu for v in of_kind(known, Velocity)]
    assert off.parameters["gnss.lever_arm"] == (1.0, 0.0, 0.5)


def test_the_bias_comes_on_top_of_a_fixs_other_errors_and_is_not_stated():
    plain = simulate(CASE, 1, correlated_fraction=0.3)
    biased = simulate(plain.scenario, 1, gnss_constant_fraction=1.0)
    assert np.abs(biased.gnss_bias).min() > 0.01
    assert np.allclose(positions(biased) - positions(plain), biased.gnss_bias, atol=1e-3, rtol=0)
    assert np.array_equal(of_kind(biased, Fix)[0].covariance, 2.25 * np.eye(3))


@pytest.mark.parametrize("error", [-0.25, 0.15])
def test_a_clock_error_moves_only_the_fixes_stamps(error):
    plain = simulate(CASE, gnss_time_offset=0.05)
    run = simulate(plain.scenario, time_offset_error=error)
    assert np.allclose([fix.t + 0.05 + error for fix in of_kind(run, Fix)], range(1, 11))
    assert np.array_equal(positions(run), positions(plain))
    for kind in (Imu, Velocity, Heading, WheelOdometry):
        assert [event.t for event in of_kind(run, kind)] == [event.t for event in of_kind(plain, kind)]

    now, arrivals = 0.01, []
    for event in run.events():
        if isinstance(event, Imu):
            now = event.t + 0.01
        elif isinstance(event, Fix):
            arrivals.append(now)
    assert np.allclose(arrivals[:9], np.arange(1, 10) + max(-error, 0))


def test_wheels_can_come_late_and_be_lost():
    all_along = of_kind(simulate(CASE), WheelOdometry)
    heard = of_kind(simulate(CASE, odometry_outages=[[0, 2], [5, 7]]), WheelOdometry)
    assert heard == all_along[20:50] + all_along[70:]


def test_the_parameters_state_the_sigmas():
    names = ["imu.gyro_scale_sigma", "imu.accel_scale_sigma", "imu.cross_axis_sigma"]
    names += ["gnss.time_offset_sigma", "gnss.lever_arm_sigma", "gnss.constant_fraction"]
    given, real = scenario("city", **SIGMAS).parameters, scenario("city", **REAL_ERRORS).parameters
    assert [CASE.parameters[name] for name in names] == [0] * 6
    assert [given[name] for name in names] == list(SIGMAS.values())
    assert CASE.parameters["gnss.correlated_fraction"] == 0 < given["gnss.correlated_fraction"] < 1e-5
    defaults = values(Parameters())
    assert all(real[name] == defaults[name] for name in [*names, "gnss.correlated_fraction"])


def test_the_draws_of_an_installation_have_their_sigmas_and_are_independent():
    case = scenario("hills", **REAL_ERRORS, **INSTALLATION_ERRORS)
    draws = np.array([np.hstack(simulate(case, seed).calibration[2:]) for seed in range(500)])
    sigmas = np.r_[0.1, [1.0] * 3, [0.03] * 3, 0.2, [0.1] * 3, [0.05] * 3, 0.01, 0.1, 2e-5 / 3**0.5, 12**-0.5]
    drift, dead_band = draws[:, -2:].T.copy()
    assert np.abs(drift).max() <= 2e-5 and dead_band.min() >= 0 and dead_band.max() <= 1
    draws[:, -1] -= 0.5
    assert np.abs((draws / sigmas).T @ (draws / sigmas) / len(draws) - np.eye(len(sigmas))).max() < 0.22


def test_the_parameters_of_an_installation_are_the_defaults_but_for_the_baseline():
    plain, defaults = scenario("city").parameters, values(Parameters())
    changed = dict(scenario("city", **INSTALLATION_ERRORS).parameters.items() - plain.items())
    assert len(changed) == len(INSTALLATION_ERRORS) + 1  # And gnss.lever_arm_sigma.
    assert dict(changed.items() - defaults.items()) == {"heading.baseline_yaw_sigma": 0.2}


def table(run, kind):
    """Of each event, its stamp and its first value."""
    return np.array([(event.t, np.ravel(event[1])[0]) for event in of_kind(run, kind)])


@pytest.mark.parametrize(
    ("error", "kind", "change"),
    [
        ({"velocity_time_offset_error": -0.2}, Velocity, (0.2, 0.0)),
        ({"heading_time_offset_error": -0.2}, Heading, (0.2, 0.0)),
        ({"odometry_time_offset_error": 0.2}, WheelOdometry, (-0.2, 0.0)),
        ({"imu_lag": 0.2}, Imu, (0.2, 0.0)),
        ({"velocity_bias": (0.3, 0.0, 0.0)}, Velocity, (0.0, 0.3)),
        ({"heading_bias": 0.3}, Heading, (0.0, 0.3)),
        ({"wheel_bias": 0.3}, WheelOdometry, (0.0, 0.3)),
    ],
    ids=str,
)
def test_an_error_of_one_sensor_changes_that_alone_and_is_not_told(error, kind, change):
    plain, run = simulate(CASE), simulate(CASE, **error)
    assert run.parameters == plain.parameters
    for each in (Imu, Fix, Velocity, Heading, WheelOdometry):
        assert np.allclose(table(run, each) - table(plain, each), change if each is kind else 0, atol=1e-12)


def test_the_baseline_has_the_stated_yaw_plus_its_error():
    off, known = simulate(CASE, baseline_yaw=1.0, baseline_yaw_error=0.5), simulate(CASE, baseline_yaw=1.5)
    assert of_kind(off, Heading) == of_kind(known, Heading) and off.parameters["heading.baseline_yaw"] == 1.0


def test_a_drifting_clock_keeps_its_stamps_on_the_grid():
    run, t = simulate(CASE, noisy=False, clock_drift=0.01), np.arange(1.0, 11.0)
    assert np.array_equal(table(run, Fix)[:, 0], t)
    assert np.allclose(positions(run), run.truth_at(1.01 * t).position, atol=1e-6, rtol=0)


def test_a_growing_lag_moves_the_receivers_stamps_and_nothing_comes_before_its_stamp():
    plain, run = simulate(CASE), simulate(CASE, growing_lag=(4.0, 0.1), heading_time_offset_error=-0.3)
    lag = 0.1 * np.maximum(np.arange(1, 11) - 4, 0)
    for kind, late in ((Fix, lag), (Velocity, lag), (Heading, lag + 0.3)):
        assert np.allclose(table(run, kind) - table(plain, kind), np.outer(late, [1, 0]))
    assert np.diff([event.t for event in run.events()]).min() > -1e-9


@pytest.mark.parametrize("yaw_rate", ["none", "true", "zero"])
def test_wheels_read_zero_in_their_dead_band_and_may_give_a_yaw_rate(yaw_rate):
    case = scenario("reversing", duration=15.0, aids=["odometry"], travel_slopes=(0.0, 0.0))
    run = simulate(case, dead_band=0.5, wheel_yaw_rate=yaw_rate)
    t, speeds = table(simulate(case), WheelOdometry).T
    is_slow = np.linalg.norm(run.truth_at(t).velocity, axis=1) < 0.5
    assert is_slow.any() and np.array_equal(table(run, WheelOdometry)[:, 1], np.where(is_slow, 0.0, speeds))
    expected = {"none": [None] * len(t), "true": run.truth_at(t).rate[:, 2], "zero": 0 * t}[yaw_rate]
    assert [wheels.yaw_rate for wheels in of_kind(run, WheelOdometry)] == pytest.approx(list(expected))
