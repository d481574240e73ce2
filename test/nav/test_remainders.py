"""No exact remainder exceeds its bound, and the constants in the bounds are right."""

import math

import numpy as np
import pytest
from linearisation import (
    AIDS,
    READING,
    SIGMAS,
    THETA,
    TYPICAL,
    P,
    V,
    aid_remainder,
    base_errors,
    errors_after,
    imu_samples,
    measured,
    noisy_step_remainders,
    point,
    random_error,
    random_samples,
    random_scene,
    reset_error,
    rms,
    scene,
    state_vector,
    step_remainders,
)
from scipy.linalg import toeplitz
from scipy.stats import norm, qmc

from qcbound_ros.nav.inertial import remainders, step_remainder
from qcbound_ros.nav.inertial.estimates import base_ledger
from qcbound_ros.nav.inertial.geometry import left_jacobian
from qcbound_ros.nav.inertial.model import ACCEL, GNSS_TIME, GNSS_VARIANCE, STATES
from qcbound_ros.nav.inertial.points import point_position, point_velocity

ROUNDING = state_vector(p=1e-9, v=1e-12, theta=1e-14)[:9]
"""Of one step, 300 km from the datum at highway speed."""
LEDGER = READING.start
PHI = np.linspace(0.01, math.pi, 5000)


def single_errors(count):
    rng = np.random.default_rng(0)
    for _ in range(count // 5):
        at = random_scene(rng)
        for _ in range(5):
            e = random_error(rng)
            yield rng, at, e, at.reaching(e, rng.choice([0.0, 0.5, 1.0]))


def gaussian_errors(seed, draws):
    """A scene, errors, and a filter that has their covariance partly in P and partly in two blocks.

    All three parts follow the same noise, which is the worst case. The attitude's sigma is up to 25 degrees.
    """
    rng = np.random.default_rng(seed)
    at, rank = random_scene(rng), (1, 3, STATES)[seed % 3]
    sigmas = TYPICAL + state_vector(theta=np.array([0.1, 0.1, 0.4]) * (1.0 if seed % 2 else 0.05))
    factor = rng.normal(size=(STATES, rank))
    factor *= (sigmas / np.linalg.norm(factor, axis=1))[:, None]
    shares = rng.dirichlet(np.ones(3), STATES).T if seed else np.eye(3, 1) * np.ones(STATES)
    shares[:, READING] = np.eye(3, 1)
    # Sobol points, because the kurtosis of a few hundred random draws can pass the limit.
    w = norm.ppf(qmc.Sobol(rank, seed=seed).random(draws))
    return rng, at, w @ factor.T, at.believing(*shares[:, :, None] * factor)


def fresh_blocks(state, after):
    """(blocks, n, n): those that the step to `after` has added."""
    return after.ledger.blocks[:, :, len(state.ledger.book) :].transpose(2, 0, 1)


def step_ratios(at, state, samples, exact):
    """(errors, 6): the |u| that each of the step's new blocks needs to hold its part of the remainder."""
    blocks, ratios = fresh_blocks(state, state.propagated(samples)[0]).sum(axis=0), []
    for parts in ((P, V), (THETA,)):
        for axis in at.axes:
            rows = np.zeros((len(parts), LEDGER))
            for row, part in zip(rows, parts, strict=True):
                row[part] = axis
            block = rows @ blocks @ rows.T + np.diag([ROUNDING[part.start] ** 2 for part in parts])
            whitened = np.linalg.solve(np.linalg.cholesky(block), rows @ exact[:, :LEDGER].T)
            ratios.append(np.linalg.norm(whitened, axis=0))
    return np.transpose(ratios)


def test_step_bound_holds_for_single_errors_and_is_reached():
    worst = np.zeros(6)
    for rng, at, e, state in single_errors(1500):
        samples = random_samples(rng, at)
        exact = step_remainders(at, samples, e[None])
        worst = np.maximum(worst, step_ratios(at, state, samples, exact)[0] / SIGMAS)
        assert abs(exact[0, 9:]).max() < 1e-14
    assert worst.max() <= 1
    assert worst.min() > 0.8


@pytest.mark.parametrize("seed", range(6))
def test_step_bound_holds_in_mean_square(seed):
    rng, at, errors, state = gaussian_errors(seed, 1024)
    samples = random_samples(rng, at)
    assert rms(step_ratios(at, state, samples, step_remainders(at, samples, errors))).max() <= 1


@pytest.mark.parametrize("seed", range(6))
def test_step_bound_holds_in_mean_square_with_noise(seed):
    rng, at, errors, state = gaussian_errors(seed, 512)
    at = at.with_noise(*10 ** rng.uniform(-3, -0.5, 4))
    samples, state = random_samples(rng, at)[:6], state._replace(model=at.model)
    exact = noisy_step_remainders(at, samples, errors, rng.normal(size=(len(errors), len(samples), 4, 3)))
    assert rms(step_ratios(at, state, samples, exact)).max() <= 1


def test_acceleration_block_holds_a_force_that_comes_early_or_late():
    at, e = scene(), state_vector(theta=(0, 0, 0.01))
    for when in (slice(0, 5), slice(15, 20)):
        samples = imu_samples(count=20)
        samples[when, ACCEL] = 10.0
        ratios = step_ratios(at, at.reaching(e), samples, step_remainders(at, samples, e[None]))
        assert 0.8 < ratios[0, 0] / SIGMAS <= 1


@pytest.mark.parametrize("aid", AIDS)
def test_aid_bound_holds_for_single_errors_and_is_reached(aid):
    worst = 0.0
    for _, at, e, state in single_errors(500):
        exact, size = aid_remainder(aid, at, state, e)
        worst = np.maximum(worst, abs(exact) / (SIGMAS * size + (1e-9 if aid == "fix" else 1e-13)))
    assert worst.max() <= 1
    assert aid == "zero_velocity" or worst.min() > 0.8


@pytest.mark.parametrize("aid", sorted(AIDS.keys() - {"zero_velocity"}))
@pytest.mark.parametrize("seed", range(4))
def test_aid_bound_holds_in_mean_square(aid, seed):
    _, at, errors, state = gaussian_errors(seed, 256)
    ratios = [np.divide(*aid_remainder(aid, at, state, e)) for e in errors]
    assert rms(ratios).max() <= 1


def update_ratios(aid, at, state, e, noise):
    """The remainder of a whole update, attitude reset included, over the spread of its new blocks."""
    measurement = measured(aid, at, state, e)
    measurement = measurement._replace(
        residual=measurement.residual + noise, noise=np.outer(noise, noise) / SIGMAS**2 + 1e-8 * np.eye(3)
    )
    after, A, K = state.updated(measurement._replace(states=LEDGER))
    exact = errors_after(after.x, after.map_R_base, *at.truths(e[None]))[0] - (A @ e - K @ noise)
    spread = np.sqrt(np.einsum("bii->bi", fresh_blocks(state, after))).sum(axis=0)
    return abs(exact[:LEDGER]) / (spread + 1e-9)


@pytest.mark.parametrize("aid", ["fix", "velocity", "zero_velocity"])
def test_update_stays_within_its_new_blocks(aid):
    worst = 0.0
    for rng, at, e, _ in single_errors(300):
        d = rng.random(STATES) * e * (np.arange(STATES) < LEDGER)
        others = rng.normal(size=(STATES, 3)) * (TYPICAL + state_vector(theta=0.1))[:, None] / 10
        state = at.believing(np.column_stack([e - d, others]) / SIGMAS, d / SIGMAS)
        noise = rng.normal(size=3) * 1e-4
        worst = max(worst, update_ratios(aid, at, state, e, noise).max() / SIGMAS)
    assert 0.5 < worst <= 1


def base_remainders(at, state, errors):
    """Exact, of position and velocity; and the spread that the base frame adds to the ledger's own."""
    arm = -np.array(at.parameters.imu.lever_arm)
    T = np.vstack([rows(*state.belief, arm, np.eye(3))[1] for rows in (point_position, point_velocity)])
    spread = base_ledger(state, at.x[READING], at.parameters).spread(np.eye(6, LEDGER))
    return base_errors(at, errors)[:, :6] - errors @ T.T, spread - state.ledger.spread(T[:, :LEDGER])


def test_base_frame_bound_holds_for_single_errors_and_is_reached():
    worst = 0.0
    for _, at, e, state in single_errors(400):
        exact, size = base_remainders(at, state, e[None])
        worst = np.maximum(worst, abs(exact[0]) / (SIGMAS * size + 1e-7))
    assert worst.max() <= 1
    assert worst.min() > 0.8


@pytest.mark.parametrize("seed", range(4))
def test_base_frame_bound_holds_in_mean_square(seed):
    _, at, errors, state = gaussian_errors(seed, 256)
    exact, size = base_remainders(at, state, errors)
    assert (rms(exact) <= size).all()


def test_base_frame_velocity_covers_a_rate_that_has_moved_on_since_the_mean():
    at, newest = scene({"imu.lever_arm": (2.0, 0.0, 0.0)}, reading=(0, 0, 0.3)), np.array([0, 0, 0.4])
    now = state_vector(reading=newest)
    lag = point(at, now, at.R, (0, 0, 0))[1] - point(at, at.x, at.R, (0, 0, 0))[1]
    spread = base_ledger(at.believing(np.zeros(STATES)), newest, at.parameters).spread(np.eye(6, LEDGER))
    assert spread[V][1] == pytest.approx(abs(lag[1]))


@pytest.mark.parametrize("kurtosis", [3.0, 4.0, 25.0])
def test_product_rules_hold_for_a_gaussian(kurtosis):
    model, size = scene({"bounds.kurtosis": kurtosis}).model, (0.0, 0.0, 0.1)
    theta = remainders.angles(remainders.UPPER, size, size, model)
    assert remainders.square_size(theta) == pytest.approx(math.sqrt(kurtosis) * 0.1**2)
    assert remainders.square_gain(theta) == pytest.approx(max(math.sqrt(15), kurtosis) * 0.1**2)


@pytest.mark.parametrize(
    ("nominal", "upper", "gain", "enveloped"),
    [(0.02, 0.1, 0.2, False), (0.02, 0.2, 0.25, True), (0.06, 0.2, 0.3, True), (1.0, 5.0, math.pi, False)],
)
def test_envelope_is_used_only_where_it_is_the_least_and_says_so(nominal, upper, gain, enveloped):
    model = scene({"bounds.heading_envelope": 0.25}).model
    theta = remainders.angles(remainders.UPPER, (0.0, 0.0, upper), (0.0, 0.0, nominal), model)
    assert theta[1][2] == pytest.approx(gain)
    assert theta[4] == enveloped


A, B = np.sinc(PHI / math.pi), (1 - np.cos(PHI)) / PHI**2
HALF_COT = PHI / 2 / np.tan(PHI / 2)


@pytest.mark.parametrize(
    ("constant", "covered"),
    [
        (remainders._BETA_TAIL, abs(2 * B - A) / PHI),
        (remainders._SWING_TAIL, abs(A - 1 + B * PHI**2 / 3) / PHI**2),
        (remainders.JACOBIAN_CURVATURE, (1 - HALF_COT) / PHI**2),
        (step_remainder._STRETCH, (PHI / 2 / np.sin(PHI / 2) - 1) * (math.pi / PHI) ** 2),
        (step_remainder._DRIFT, (1 - A) / (2 * B * PHI**2)),
        (step_remainder._JACOBIAN_REACH, np.hypot(1 - HALF_COT, PHI / 2)),
    ],
    ids=["beta_tail", "swing_tail", "jacobian_curvature", "stretch", "drift", "jacobian_reach"],
)
def test_constant_is_the_largest_value_up_to_half_a_turn(constant, covered):
    assert 0.999 < covered.max() / constant <= 1 + 1e-12


def test_reset_curvature_holds_on_a_grid_and_is_nearly_reached():
    size, angle = np.meshgrid(np.linspace(0.01, math.pi - 1e-6, 60), np.linspace(0, math.pi, 61))
    size, angle = size.reshape(-1, 1), angle.ravel()
    eta = size * np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    h, worst = (1 - size / 2 / np.tan(size / 2)) / size**2, 0.0
    for length in np.linspace(0.01, remainders.RESET_RANGE, 20):
        x = np.array([length, 0.0, 0.0])
        rest = reset_error(eta, x) - eta @ np.transpose(left_jacobian(tuple(x)))
        rest += h * np.cross(eta, np.cross(eta, x))
        worst = max(worst, np.linalg.norm(rest / (size * length) ** 2, axis=1).max())
    assert 0.8 < worst / remainders.RESET_CURVATURE <= 1


@pytest.mark.parametrize(("shortest", "longest"), [(10.0, 360.0), (1.0, 4.0), (30.0, 30.0)])
def test_gauss_markov_model_covers_every_time_constant_in_its_range(shortest, longest):
    model = scene({"gnss.correlation_time_min": shortest, "gnss.correlation_time_max": longest}).model
    variance, time = model[GNSS_VARIANCE], model[GNSS_TIME]
    taus, omega = np.geomspace(shortest, longest, 7), np.geomspace(1e-6, 1e3, 200)[:, None]
    ratio = taus / (1 + (omega * taus) ** 2) / (variance * time / (1 + (omega * time) ** 2))
    assert ratio.max() <= 1 + 1e-12
    assert min(ratio[0, -1], ratio[-1, 0]) > 0.999  # So no less variance would do, at either end.
    lags = np.arange(100) * time / 10
    for tau in taus:
        excess = toeplitz(variance * np.exp(-lags / time) - np.exp(-lags / tau))
        assert np.linalg.eigvalsh(excess)[0] > -1e-12
