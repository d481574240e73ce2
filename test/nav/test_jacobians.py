"""Every Jacobian of the filter against finite differences of the nonlinear map."""

import numpy as np
import pytest
from linearisation import (
    AIDS,
    COORDINATES,
    TYPICAL,
    central_differences,
    every_state,
    measured,
    published_error,
    random_samples,
    random_scene,
    reads_position,
    step_error,
)
from numpy.testing import assert_allclose

from qcbound_ros.analysis.validate.exact import Actual, actual_with, own_error, rotation
from qcbound_ros.nav.aids.standstill import ZeroVelocity
from qcbound_ros.nav.aids.wheels import OdometryReading
from qcbound_ros.nav.inertial.earth import GRADIENT_MISMATCH, turn_per_metre
from qcbound_ros.nav.inertial.estimates import published
from qcbound_ros.nav.inertial.measurement import Measurement, Prediction
from qcbound_ros.nav.inertial.model import ACCEL, DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GYRO, PLAIN
from qcbound_ros.nav.inertial.points import arm_to
from qcbound_ros.nav.parameters import ZERO


@pytest.fixture(params=[(name, seed) for name in COORDINATES for seed in range(4)], ids=str)
def case(request):
    name, seed = request.param
    rng = np.random.default_rng(seed)
    return rng, random_scene(rng, COORDINATES[name])


def steps(at):
    return 1e-3 * at.vector(**TYPICAL) + at.vector(attitude=1e-5)


def rounding(at):
    """A position far from the datum is rounded to 3e-11 m."""
    return 2e-5 if np.linalg.norm(at.state.x[:3]) > 1e3 else 3e-8


def test_the_coordinates_can_be_undone(case):
    rng, at = case
    e = at.vector(**TYPICAL, attitude=0.4) * rng.normal(size=len(at.state.x))
    assert_allclose(own_error(at.state, actual_with(at.state, e)), e, atol=1e-9)


def test_step_transition(case):
    rng, at = case
    samples = random_samples(rng, at)
    expected = central_differences(lambda e: step_error(at.state, samples, e), steps(at))
    F = at.state.propagated(samples)[1]
    assert_allclose(F[3:6, :3], expected[3:6, :3], rtol=0, atol=GRADIENT_MISMATCH * samples[:, DT].sum())
    assert_allclose(F[3:, 3:], expected[3:, 3:], rtol=0, atol=3e-8)
    assert_allclose(F, expected, rtol=0, atol=rounding(at))


def test_step_noise(case):
    rng, at = case
    at.state.x[:3] = at.state.x[at.part("gyro_scale")] = 0.0  # The densities are of the calibrated readings.
    state, samples = at.with_noise(accel=0.5, gyro=0.3).state, random_samples(rng, at)[:5]
    after, sigmas = state.propagated(samples)[0], np.outer(samples[:, DT] ** -0.5, np.repeat([0.3, 0.5], 3))

    def error(w):
        noisy = samples.copy()
        noisy[:, GYRO : ACCEL + 3] += w.reshape(-1, 6) * sigmas
        shaken = state.coasted(noisy)
        to_body = state.map_R_body.T @ published(state.bare_belief(), ZERO).map_R_base
        out = own_error(after, Actual(shaken.x, shaken.map_R_body))
        out[at.part("reading")] = to_body @ out[at.part("reading")]
        return out

    G = central_differences(error, np.full(6 * len(samples), 1e-4))
    noisy = np.r_[:9, at.part("reading")]
    assert_allclose(after.P[np.ix_(noisy, noisy)], (G @ G.T)[np.ix_(noisy, noisy)], rtol=1e-6, atol=1e-9)


def test_the_biases_walk_and_the_slow_gnss_error_is_stationary(case):
    rng, at = case
    variance, samples = at.state.model.gnss_variance, random_samples(rng, at)
    state = at.with_noise(accel_walk=0.2, gyro_walk=0.1).believing(
        np.diag(at.vector(gnss_error=variance**0.5))
    )
    walked = at.vector(accel_bias=0.04, gyro_bias=0.01) * samples[:, DT].sum()
    assert_allclose(
        state.propagated(samples)[0].P.diagonal(), walked + at.vector(gnss_error=variance), atol=1e-13
    )


def test_extra_noise_of_a_sample_adds_to_the_model_but_is_only_a_limit(case):
    rng, at = case
    samples, nothing = random_samples(rng, at), at.vector()
    expected = at.with_noise(accel=5.0, gyro=0.13).believing(nothing).propagated(samples)[0].P
    samples[:, EXTRA_ACCEL_NOISE], samples[:, EXTRA_GYRO_NOISE] = 4.0**2, 0.12**2
    after = at.with_noise(accel=3.0, gyro=0.05).believing(nothing).propagated(samples)[0]
    assert_allclose(after.P, expected, atol=1e-12)
    assert not after.covariances.least[:9].any()


@pytest.mark.parametrize("aid", AIDS)
def test_aid(aid, case):
    _, at = case
    at.state.x[at.part("time_offset")] = 0.0
    state = at.believing(np.diag(steps(at)))
    exact = measured(aid, at, state, at.vector())
    expected = central_differences(lambda e: measured(aid, at, state, e).residual, steps(at))
    tolerance = np.full(len(state.x), rounding(at) if reads_position(aid) else 3e-8)
    if aid in ("velocity", "heading", "compass"):  # These leave the turn of the local axes to the remainder.
        speed = np.linalg.norm(state.x[3:6])
        tolerance[:3] += turn_per_metre(tuple(state.x[:3]), state.model.earth) * (speed + 20)
    assert_allclose(exact.residual, 0.0, atol=1e-9)
    assert (abs(exact.prediction.H - expected) <= tolerance).all()


@pytest.mark.parametrize(
    ("aid", "part"),
    [("velocity", "velocity_latency"), ("heading", "heading_latency"), ("odometry", "wheel_latency")],
)
def test_a_latency_moves_a_reading_as_the_vehicle_moves_on(aid, part, case):
    rng, at = case
    acceleration, rate = rng.normal(size=(2, 3))
    at.state.x[at.part("travel_slope")] = at.state.x[at.part(part)] = 0.0
    state = at.state._replace(recent_acceleration=tuple(acceleration), recent_rate=tuple(rate))

    def later(seconds):
        x = state.x + at.vector(velocity=seconds * acceleration)
        actual = Actual(x, rotation(seconds * rate) @ state.map_R_body)
        return measured(aid, at, state, own_error(state, actual)).residual

    H = measured(aid, at, state, at.vector()).prediction.H
    assert_allclose(H[:, at.part(part)], central_differences(later, np.array([1e-5])), rtol=0, atol=1e-6)


def test_what_the_wheels_do_not_show_is_what_their_zeros_leave_out(case):
    """A creep of 1 is the least speed that they show, and a sideslip is an angle."""
    _, at = case
    at = at.changed(x=at.vector(), map_R_body=np.eye(3))
    rolling = OdometryReading(0.0, np.array([2.0, 0.0]), np.ones(2), True, least_speed=0.3, may_crab=True)
    for reading, part, true_minus_read in (
        (rolling._replace(velocity=np.zeros(2)), "creep", (0.3, 0.0, 0.0)),
        (ZeroVelocity(0.0, creep=0.3), "creep", (0.3, 0.0, 0.0)),
        (rolling, "sideslip", (0.0, -2.0, 0.0)),
    ):
        H = reading.measure(at.state, at.parameters).prediction.H
        assert_allclose(H @ at.vector(velocity=true_minus_read, **{part: 1.0}), 0.0, atol=1e-12)


def test_correction(case):
    """With the residual held fixed, the new error moves with the old one by A + K H."""
    rng, at = case
    size, none = len(at.state.x), np.zeros(3)
    scale = at.vector(**TYPICAL, attitude=[0.002, 0.002, 0.2]) * (1 - at.vector(position=0.99))
    state, H = (
        at.believing(scale[:, None] * rng.normal(size=(size, size)) / 5),
        rng.normal(size=(3, size)) / scale,
    )
    residual = 30 * rng.normal(size=3)
    after, A, K = state.updated(
        Measurement("fix", residual, Prediction(none, H, none, None, ()), *[np.eye(3)] * 2, 0.0),
        shown=every_state(state),
    )
    correction = own_error(state, Actual(after.x, after.map_R_body))
    expected = central_differences(lambda e: own_error(after, actual_with(state, correction + e)), steps(at))
    assert np.linalg.norm(correction[6:9]) > 0.01
    assert_allclose(own_error(after, actual_with(state, correction)), 0.0, atol=1e-9)
    tilt = np.linalg.norm(np.cross(correction[6:9], state.up))
    assert_allclose(A + K @ H, expected, atol=rounding(at) + tilt * 0.1)  # The rest is remainder.


def test_change_of_coordinates(case):
    _, at = case
    state = at.believing(np.diag(steps(at)))
    for target in {PLAIN, *COORDINATES.values()} - {state.coordinates}:
        after = state.in_coordinates(target)
        T = central_differences(lambda e, after=after: own_error(after, actual_with(state, e)), steps(at))
        sigmas = np.sqrt(after.P.diagonal())
        assert_allclose(
            after.P / np.outer(sigmas, sigmas), T @ state.P @ T.T / np.outer(sigmas, sigmas), atol=1e-6
        )


def test_published_states(case):
    _, at = case
    base = published(at.state.bare_belief(), arm_to(ZERO, at.parameters))
    assert_allclose(published_error(at, base, at.vector()), 0.0, atol=1e-9)
    expected = central_differences(lambda e: published_error(at, base, e), steps(at))
    assert_allclose(base.jacobian, expected, rtol=0, atol=rounding(at))
