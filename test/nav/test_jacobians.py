"""Every Jacobian of the filter against finite differences of the nonlinear map."""

import numpy as np
import pytest
from linearisation import (
    AIDS,
    EARTH_RATE,
    GNSS_ERROR,
    READING,
    THETA,
    TYPICAL,
    V,
    base_errors,
    base_estimate,
    central_differences,
    errors_after,
    measured,
    noisy_step,
    random_samples,
    random_scene,
    state_vector,
    step_errors,
    step_jacobians,
)
from numpy.testing import assert_allclose

from qcbound_ros.nav.inertial.earth import GRADIENT_MISMATCH, turn_per_metre
from qcbound_ros.nav.inertial.filter import Measurement
from qcbound_ros.nav.inertial.model import DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, GNSS_VARIANCE, STATES

STEPS = 1e-3 * TYPICAL + state_vector(theta=1e-5)
pytestmark = pytest.mark.parametrize("seed", range(8))


def neglected(at, *lever_arms):
    """The Jacobians leave the Earth's rate on an arm to the remainder bound."""
    return EARTH_RATE * np.linalg.norm(np.subtract(lever_arms, at.parameters.imu.lever_arm), axis=1).max()


def test_step_transition(seed):
    rng = np.random.default_rng(seed)
    at = random_scene(rng)
    samples = random_samples(rng, at)
    expected = central_differences(lambda errors: step_errors(at, samples, errors), STEPS)
    F, span = step_jacobians(at, samples)[0], samples[:, DT].sum()
    assert_allclose(F[V, :3], expected[V, :3], rtol=0, atol=GRADIENT_MISMATCH * span)
    assert_allclose(F[3:, 3:], expected[3:, 3:], rtol=0, atol=2e-8)
    # A position far from the datum is rounded to 3e-11 m at each sample.
    assert_allclose(F, expected, rtol=0, atol=2e-5 if np.linalg.norm(at.x[:3]) > 1e3 else 2e-8)


def test_step_noise(seed):
    rng = np.random.default_rng(seed)
    at = random_scene(rng).with_noise(accel=0.5, gyro=0.3, accel_walk=0.2, gyro_walk=0.1)
    at.x[:3] = 0.0
    samples = random_samples(rng, at)

    def after(w):
        return noisy_step(at, samples, np.zeros((len(w), STATES)), w.reshape(len(w), -1, 4, 3))[0]

    expected = central_differences(after, np.full(12 * len(samples), 1e-3))
    assert_allclose(step_jacobians(at, samples)[1][:, :-3], expected, rtol=0, atol=1e-9)


def test_extra_noise_of_a_sample_adds_to_the_model(seed):
    rng = np.random.default_rng(seed)
    at = random_scene(rng)
    samples = random_samples(rng, at)
    expected = step_jacobians(at.with_noise(accel=5.0, gyro=0.13), samples)[1]
    samples[:, EXTRA_ACCEL_NOISE], samples[:, EXTRA_GYRO_NOISE] = 4.0**2, 0.12**2
    assert_allclose(step_jacobians(at.with_noise(accel=3.0, gyro=0.05), samples)[1], expected, atol=1e-15)


def test_gnss_error_is_stationary(seed):
    rng = np.random.default_rng(seed)
    at = random_scene(rng)
    F, G = (M[GNSS_ERROR] for M in step_jacobians(at, random_samples(rng, at)))
    variance = at.model[GNSS_VARIANCE]
    assert_allclose(variance * F @ F.T + G @ G.T, variance * np.eye(3), atol=1e-13)


@pytest.mark.parametrize("aid", AIDS)
def test_aid(aid, seed):
    at = random_scene(np.random.default_rng(seed))
    state = at.believing(np.diag(STEPS))
    exact = measured(aid, at, state, np.zeros(STATES))
    expected = central_differences(
        lambda errors: np.array([measured(aid, at, state, e).residual for e in errors]), STEPS
    )
    tolerance = np.full(STATES, 2e-5 if aid == "fix" else 1e-8)
    if aid in ("velocity", "odometry", "no_slip"):
        tolerance[THETA] += 1.5 * neglected(at, (0, 0, 0), at.parameters.gnss.lever_arm)
    if aid in ("velocity", "heading"):  # And so they leave the turn of the local axes.
        tolerance[:3] += turn_per_metre(tuple(at.x[:3]), at.model) * (np.linalg.norm(at.x[V]) + 20)
    assert_allclose(exact.residual, 0.0, atol=1e-9)
    assert (abs(exact.H - expected) <= tolerance).all()


def test_attitude_reset(seed):
    """With the residual held fixed, the new error moves with the old one by A + K H."""
    rng = np.random.default_rng(seed)
    at, H = random_scene(rng), rng.normal(size=(3, STATES))
    state = at.believing(rng.normal(size=(STATES, STATES)))
    residual = 4 * rng.normal(size=3)
    measurement = Measurement("fix", residual, H, np.eye(3), np.zeros((3, 3)), False, 0.0, READING.start)
    after, A, K = state.updated(measurement)
    correction = errors_after(at.x, at.R, after.x, after.map_R_base)
    expected = central_differences(
        lambda errors: errors_after(after.x, after.map_R_base, *at.truths(correction + errors)), STEPS
    )
    assert np.linalg.norm(correction[THETA]) > 0.1
    assert_allclose(A + K @ H, expected, atol=1e-8)


def test_base_frame(seed):
    rng = np.random.default_rng(seed)
    at, factor = random_scene(rng), rng.normal(size=(STATES, STATES)) / 5
    T = central_differences(lambda errors: base_errors(at, errors), STEPS)[: READING.start]
    covariance = base_estimate(at, at.believing(factor)).covariance
    assert_allclose(covariance, T @ factor @ factor.T @ T.T, atol=10 * neglected(at, (0, 0, 0)))
