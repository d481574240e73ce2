"""Each term of a remainder bound is needed: for some error, the bound without it is exceeded.

Three terms of the step have no such error, since the slack of the others covers them. Each of those is held
against its own piece of the remainder.
"""

import math

import numpy as np
import pytest
from linearisation import (
    EARTH_RATE,
    SIGMAS,
    THETA,
    V,
    aid_remainder,
    errors_after,
    exp,
    imu_samples,
    measured,
    noisy_step_remainders,
    reset_error,
    rms,
    scene,
    state_vector,
    step_errors,
    step_remainders,
    step_sizes,
)
from numpy.testing import assert_allclose

from qcbound_ros.nav.inertial.filter import Measurement
from qcbound_ros.nav.inertial.geometry import IDENTITY, left_jacobian
from qcbound_ros.nav.inertial.model import ACCEL_BIAS, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, STATES
from qcbound_ros.nav.inertial.remainders import (
    TURN_TERMS,
    UPPER,
    angles,
    reset_terms,
    rows_at,
    turn_remainder_terms,
)
from qcbound_ros.nav.inertial.step_remainder import ACCELERATION_TERMS, RATE_TERMS

X, Y, Z = np.eye(3)
POLE, EQUATOR = scene(latitude=90.0), scene(latitude=0.0)


def assert_needed(exact, terms, index):
    """The (terms, 3) sizes cover the remainder on every axis, but not without that term."""
    whole = terms.sum(axis=0)
    assert (abs(exact) <= whole + 1e-14).all()
    assert (abs(exact) > 1.05 * (whole - terms[index]) + 1e-14).any()


TURNS = [  # The term, theta, F and beta.
    ("second_order", 0.01 * Z, X, 0 * X),
    ("second_order", 0.01 * Z, 0 * X, X),
    ("third_order", 0.1 * Z, X, 0 * X),
    ("third_order", 0.1 * Z, 0 * X, X),
    ("third_order_along", 0.1 * (X + Z), 0 * X, Z),
    ("tail", 1.5 * Z, X, 1.5 / 2 * Y),
    ("tail", 1.5 * Z, X, 1.5 / 3 * Y),
]


@pytest.mark.parametrize(("term", "theta", "F", "beta"), TURNS, ids=[case[0] for case in TURNS])
def test_term_of_a_turned_vector_is_needed(term, theta, F, beta):
    state = POLE.reaching(state_vector(theta=theta, accel_bias=beta))
    rows = rows_at(ACCEL_BIAS, IDENTITY)
    terms = turn_remainder_terms(*state.belief[2:], IDENTITY, tuple(F), rows)[0][UPPER]
    exact = exp(theta) @ (F - beta) - (F + np.cross(theta, F) - beta)
    assert_needed(exact, SIGMAS * terms, TURN_TERMS.index(term))


def step(e, samples, at=POLE):
    """The exact remainders of velocity and attitude, each with its terms."""
    exact = step_remainders(at, samples, e[None])[0]
    accelerations, rates = step_sizes(at, at.reaching(e), samples)
    return (at.axes @ exact[V], SIGMAS * accelerations), (at.axes @ exact[THETA], SIGMAS * rates)


ACCELERATIONS = [
    *((term, state_vector(theta=theta, accel_bias=beta), F) for term, theta, F, beta in TURNS),
    ("gravity", state_vector(p=100 * Z), 0 * X),
    ("coriolis", state_vector(theta=0.01 * Y, accel_bias=Z), 0 * X),
]
RATES = [
    ("turned_bias", state_vector(theta=0.1 * Z, gyro_bias=0.01 * X)),
    ("curved_bias", state_vector(theta=1.5 * Z, gyro_bias=0.01 * X)),
]


@pytest.mark.parametrize(("term", "e", "force"), ACCELERATIONS, ids=[case[0] for case in ACCELERATIONS])
def test_acceleration_term_is_needed(term, e, force):
    assert_needed(*step(e, imu_samples(force))[0], ACCELERATION_TERMS.index(term))


@pytest.mark.parametrize(("term", "e"), RATES, ids=[case[0] for case in RATES])
def test_rate_term_is_needed(term, e):
    assert_needed(*step(e, imu_samples())[1], RATE_TERMS.index(term))


def test_noise_stretch_is_needed():
    rng, at, samples = np.random.default_rng(0), POLE.with_noise(gyro=1e-3), imu_samples(count=2)
    factor = state_vector(theta=0.5 * Z)
    errors, w = rng.normal(size=(4000, 1)) * factor, rng.normal(size=(4000, 2, 4, 3))
    exact = rms(noisy_step_remainders(at, samples, errors, w)[:, THETA])
    terms = step_sizes(at, at.believing(factor), samples)[1]
    assert_needed(exact, terms, RATE_TERMS.index("noise_stretch"))
    assert exact[0] > terms[:, 0].sum() / 2


@pytest.mark.parametrize(("angle", "reached"), [(0.3, 0.6), (3.1, 0.9)])
def test_noise_drift_covers_the_mean_that_the_noise_adds(angle, reached):
    """These six draws have exactly the mean and the covariance of the gyro's noise."""
    at, samples, e = POLE.with_noise(gyro=0.01), imu_samples(count=1), state_vector(theta=angle * Z)
    w = np.zeros((6, 1, 4, 3))
    w[:, 0, 1] = math.sqrt(3) * np.vstack([np.eye(3), -np.eye(3)])
    drift = noisy_step_remainders(at, samples, np.tile(e, (6, 1)), w)[:, THETA].mean(axis=0)
    term = step_sizes(at, at.believing(e), samples)[1][RATE_TERMS.index("noise_drift")]
    assert reached < abs(drift[2]) / term[2] <= 1


def test_attitude_remainder_covers_the_force_turned_by_what_the_step_has_gathered():
    e, force = state_vector(theta=0.1 * Z, gyro_bias=1e-3 * X), 9.8 * Z
    samples = imu_samples(force)
    gathered = [step_remainders(POLE, samples[:count], e[None])[0, THETA] for count in range(1, 11)]
    piece = np.cross(gathered, force).sum(axis=0) * 0.01
    term = step(e, samples)[0][1][ACCELERATION_TERMS.index("attitude_remainder")]
    assert (abs(piece) <= term).all()
    assert abs(piece[0]) > term[0] / 2


def test_earth_turn_covers_what_the_earth_adds_to_the_remainders_of_the_samples():
    at, e = EQUATOR, state_vector(theta=0.1 * Y, gyro_bias=0.01 * X)
    samples = imu_samples(rate=EARTH_RATE * Y, count=20)  # So that the estimate stays put.
    on_the_way = [e, *(step_errors(at, samples[:count], e[None])[0] for count in range(1, 20))]
    exact, terms = step(e, samples, at)[1]
    piece = exact - step_remainders(at, samples[:1], np.array(on_the_way))[:, THETA].sum(axis=0)
    assert 0.4 < (abs(piece) / terms[RATE_TERMS.index("earth_turn")]).max() <= 1


def test_every_named_term_has_a_test():
    assert {case[0] for case in ACCELERATIONS} | {"attitude_remainder"} == set(ACCELERATION_TERMS)
    assert {case[0] for case in RATES} | {"noise_stretch", "noise_drift", "earth_turn"} == set(RATE_TERMS)


GROWTH = {  # The error at the step's start, the noise, and the least share of the bound that is reached.
    "gyro_bias": ({"gyro_bias": 0.01 * X}, {}, 0.1),
    "earth_rate": ({"theta": 0.01 * Z}, {}, 0.1),
    "gyro_noise": ({}, {"gyro": 0.01}, 0.1),
    "accel_noise": ({}, {"accel": 100.0}, 0.01),
    "gyro_walk": ({}, {"gyro_walk": 0.1}, 0.01),
    "accel_walk": ({"theta": 0.01 * Z}, {"accel_walk": 0.1}, 0.1),
}


@pytest.mark.parametrize("cause", GROWTH)
def test_growth_of_the_error_within_the_step_is_covered(cause):
    """In each case the error at the step's start would, by itself, leave no remainder in the velocity."""
    error, noise, reached = GROWTH[cause]
    rng, at = np.random.default_rng(0), EQUATOR.with_noise(**noise)
    samples = imu_samples(9.8 * Z, EARTH_RATE * Y, count=5)
    factor = state_vector(**error)
    errors, w = rng.normal(size=(300, 1)) * factor, rng.normal(size=(300, 5, 4, 3))
    exact = rms(noisy_step_remainders(at, samples, errors, w)[:, V])
    assert reached < (exact / step_sizes(at, at.believing(factor), samples)[0].sum(axis=0)).max() <= 1


def test_extra_noise_of_a_sample_is_sized_as_the_models_is():
    noisy, samples = POLE.with_noise(accel=3.0, gyro=0.05), imu_samples(9.8 * Z)
    expected = np.vstack(step_sizes(noisy, noisy.believing(state_vector()), samples))
    samples[:, EXTRA_ACCEL_NOISE], samples[:, EXTRA_GYRO_NOISE] = 3.0**2, 0.05**2
    assert_allclose(np.vstack(step_sizes(POLE, POLE.believing(state_vector()), samples)), expected)


@pytest.mark.parametrize(
    ("e", "speed"),
    [({"p": 1e5 * Z}, 0.0), ({"p": 10 * Z}, -1e5), ({"v": 10 * Z}, 0.0), ({"accel_bias": 10 * Z}, 0.0)],
    ids=["curvature", "travel", "velocity_error", "bias_error"],
)
def test_each_part_of_the_gravity_term_is_needed(e, speed):
    samples = imu_samples(count=20, dt=0.1)
    (exact, terms), _ = step(state_vector(**e), samples, scene(latitude=90.0, v=speed * Z))
    assert_needed(exact, terms, ACCELERATION_TERMS.index("gravity"))


@pytest.mark.parametrize(
    ("index", "eta", "correction", "reached"),
    [(0, 1.5 * Z, 0.01 * X, 0.8), (1, 1.5 * Z, 0.7 * (X + Z), 0.5), (1, 3.0 * Z, 3.0 * X, 0.2)],
    ids=["first_order", "second_order", "beyond_range"],
)
def test_reset_term_is_needed(index, eta, correction, reached):
    size = tuple(abs(eta) / SIGMAS)
    terms = SIGMAS * reset_terms(angles(UPPER, size, size, POLE.model), tuple(correction))
    exact = reset_error(eta, correction) - np.array(left_jacobian(tuple(correction))) @ eta
    assert_needed(exact, terms, index)
    assert (abs(exact) / terms.sum(axis=0)).max() > reached


def test_reset_counts_the_error_that_the_measurements_noise_leaves():
    e, noise = state_vector(theta=0.5 * X), 0.1 * Z
    state = POLE.believing(state_vector(theta=1.0)[:, None] * np.eye(STATES))
    H, covariance = rows_at(THETA.start, IDENTITY), np.diag(noise / SIGMAS + 1e-6) ** 2
    after, A, K = state.updated(
        Measurement("fix", H @ e + noise, H, covariance, np.zeros((3, 3)), False, 0.0)
    )
    exact = errors_after(after.x, after.map_R_base, *POLE.truths(e[None]))[0] - (A @ e - K @ noise)
    assert 0.5 < abs(exact[THETA][0]) / (SIGMAS * after.ledger.spread(H[:1, : after.states])[0]) <= 1


def at_arm(arm, latitude=90.0, **parts):
    return scene({"imu.lever_arm": tuple(-arm)}, latitude, **parts)


FAR_NORTH, MOVING = scene(latitude=89.0, v=30 * Y), scene(latitude=90.0, v=30 * X)
# In each case one term of one row's bound stands nearly alone: the aid, the row, the scene and the error.
AID_TERMS = {
    "fix: turned arm": ("fix", 0, at_arm(X, 45.0), {"theta": 0.1 * Z}),
    "velocity: turned swing": ("velocity", 1, at_arm(X, 45.0, reading=Z), {"theta": 0.1 * Z}),
    "velocity: turned rate error": ("velocity", 0, at_arm(X, 45.0), {"theta": 0.1 * Z, "gyro_bias": Z}),
    "velocity: earth on the arm": ("velocity", 2, at_arm(Y, 0.0), {"theta": 0.01 * Z}),
    "velocity: turned noise": ("velocity", 2, at_arm(X, 45.0), {"theta": 0.01 * Z, "reading": X}),
    "velocity: local axes": ("velocity", 0, FAR_NORTH, {"p": 10 * X}),
    "velocity: local axes on the error": ("velocity", 0, scene(latitude=89.0), {"p": 10 * X, "v": Y}),
    "heading: turned baseline": ("heading", 0, scene(), {"theta": 0.1 * (X + Y)}),
    "heading: local axes": ("heading", 0, FAR_NORTH, {"p": 10 * X}),
    "zero_rate: turned earth": ("zero_rate", 2, POLE, {"theta": 0.1 * X}),
    "zero_rate: turned noise": ("zero_rate", 1, POLE, {"theta": 0.1 * Z, "reading": X}),
    "speed: turned velocity": ("odometry", 0, MOVING, {"theta": 0.1 * Z}),
    "speed: scaled": ("odometry", 0, scene(v=30 * X, scale=0.2), {"theta": 0.1 * Z}),
    "speed: turned error": ("odometry", 0, POLE, {"theta": 0.1 * Z, "v": Y}),
    "speed: earth on the arm": ("odometry", 0, at_arm(Z), {"theta": 0.1 * X}),
    "speed: turned noise": ("odometry", 0, at_arm(Z), {"theta": 0.1 * Z, "reading": X}),
    "speed: scale x linear": ("odometry", 0, POLE, {"scale": 0.1, "v": X}),
    "speed: scale x turned velocity": ("odometry", 0, MOVING, {"scale": 0.3, "theta": 0.1 * Z}),
    "speed: scale x turned error": ("odometry", 0, POLE, {"scale": 0.3, "theta": 0.1 * Z, "v": Y}),
    "speed: scale x earth": ("odometry", 0, at_arm(Z), {"scale": 0.3, "theta": 0.1 * X}),
    "speed: scale x noise": ("odometry", 0, at_arm(Z), {"scale": 0.3, "theta": 0.1 * Z, "reading": X}),
    "slip: swing x error": ("no_slip", 0, POLE, {"theta": 0.1 * Z, "v": X}),
    "slip: slope x error": ("no_slip", 1, POLE, {"slopes": (0, 0.1), "v": X}),
    "slip: turned normal": ("no_slip", 0, MOVING, {"theta": 0.1 * (X + Y)}),
    "slip: turned normal x error": ("no_slip", 0, POLE, {"theta": 0.1 * Z, "v": Y}),
    "slip: turned slope x error": ("no_slip", 0, POLE, {"theta": 0.01 * Y, "slopes": (0.1, 0), "v": Z}),
    "slip: slope x rate error": ("no_slip", 0, at_arm(Y), {"slopes": (0.1, 0), "gyro_bias": Z}),
    "slip: earth on the arm": ("no_slip", 0, at_arm(Z), {"theta": 0.1 * Y}),
    "slip: slope x earth": ("no_slip", 0, at_arm(Z), {"theta": 0.1 * X, "slopes": (3.0, 0)}),
    "slip: turned noise": ("no_slip", 0, at_arm(Z), {"theta": 0.1 * Z, "reading": Y}),
    "slip: slope x noise": ("no_slip", 0, at_arm(Z), {"theta": 0.1 * Z, "slopes": (3.0, 0), "reading": X}),
}


@pytest.mark.parametrize("term", AID_TERMS)
def test_aid_term_is_needed_and_cannot_be_halved(term):
    aid, row, at, error = AID_TERMS[term]
    e = state_vector(**error)
    exact, size = aid_remainder(aid, at, at.reaching(e), e)
    assert 0.5 < abs(exact[row]) / (SIGMAS * size[row]) <= 1 + 1e-9


def test_a_heading_that_points_backwards_counts_what_its_angle_adds():
    at, e = scene(), state_vector(theta=2.0 * Z)
    measurement = measured("heading", at, at.believing(0 * e), e)
    assert measurement.remainder[UPPER, 0] == pytest.approx(measurement.residual[0] - math.sin(2.0))
