"""The renewal of a ledger from samples."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

from qcbound_ros.bounds import BoundedEKF, BoundsError, Model, SolverPool, norm_bound
from qcbound_ros.bounds.ensemble import (
    FLOOR,
    KURTOSIS,
    RISK,
    confidence_factor,
    factor_for,
    sampled_ledger,
    samples_for,
)


@pytest.mark.parametrize(("samples", "risk"), [(4096, 1e-9), (3584, 1e-13), (1000, 1e-3), (100_000, 1e-9)])
def test_the_factor_holds_for_the_heaviest_law_allowed_and_half_its_margin_does_not(samples, risk):
    """x^2 is KURTOSIS with probability 1 / KURTOSIS, or else 0. So its mean is 1, and its count binomial."""

    def failure(factor):
        return binom.cdf(math.ceil(samples / (factor * KURTOSIS)) - 1, samples, 1 / KURTOSIS)

    factor = confidence_factor(samples, risk)
    assert failure(factor) <= risk < failure(1 + (factor - 1) / 2)


def test_it_holds_for_a_lognormal_law_whose_mean_square_most_samples_understate():
    sigma, risk = math.sqrt(math.log(KURTOSIS)) / 2, 0.01
    draws = np.random.default_rng(0).lognormal(0.0, sigma, (4000, 500))
    shares = np.mean(draws**2, axis=1) / math.exp(2 * sigma**2)
    assert np.mean(confidence_factor(500, risk) * shares < 1) <= risk and np.mean(shares < 1) > 0.5


def test_too_few_samples_prove_nothing():
    assert confidence_factor(1000, 1e-9) == math.inf


def test_the_risk_is_shared_among_the_axes_and_the_pilot_does_not_count():
    assert factor_for(4096, 24) == confidence_factor(3584, RISK / 24) > factor_for(4096, 1)


def test_a_sampled_ledger_covers_every_direction_and_entry_of_a_known_remainder():
    """d = G (l_0 l_1, l_1^2) for a standard normal l, so that l and d are uncorrelated."""
    rng, units = np.random.default_rng(0), np.array([1e3, 1.0, 1e-5])
    G, linear = units[:, None] * rng.normal(size=(3, 2)), rng.normal(size=(4096, 2))
    true, P = G @ np.diag([1.0, 3.0]) @ G.T, np.diag(units**2)
    ledger = sampled_ledger((linear * linear[:, 1:]) @ G.T, P)
    directions = rng.normal(size=(200, 3)) / units
    ratios = ledger.spread(directions) / np.sqrt(np.einsum("ki,ij,kj->k", directions, true, directions))
    assert ratios.min() > 1 and ratios.max() < 1.1 * math.sqrt(2 * factor_for(4096, 3))
    with SolverPool() as pool:
        bounds = pool.solve_ledger(P, ledger)
    assert (bounds.lower <= P + true).all() and (P + true <= bounds.upper).all()


def test_a_tail_that_the_draws_understate_is_covered_by_the_factor():
    draws = np.zeros((4096, 1))
    draws[512::58] = 1.0  # The true share is 1 in 30.
    assert (
        1 / 58 < np.mean(draws[512:] ** 2) < 1 / 30 < sampled_ledger(draws, np.eye(1)).spread(np.eye(1)) ** 2
    )


@pytest.mark.parametrize("wild", [30.0, 1e200, math.inf, math.nan])
def test_heavy_tails_or_an_overflow_give_no_ledger(wild):
    draws = np.random.default_rng(0).normal(size=(4096, 2))
    assert sampled_ledger(draws, np.eye(2)) is not None
    draws[-1, 0] = wild
    assert sampled_ledger(draws, np.eye(2)) is None


@pytest.mark.parametrize(("factor", "n", "risk"), [(16.0, 22, 5e-9), (3.0, 1, 1e-9), (1.5, 5, 1e-3)])
def test_samples_for_gives_just_enough_for_a_factor(factor, n, risk):
    samples = samples_for(factor, n, risk)
    assert factor_for(samples, n, risk) <= factor < factor_for(samples - 3, n, risk)


@pytest.mark.parametrize("sigma", [1e-4, 1.0, 1e3])
def test_the_floor_covers_a_tail_below_it_that_no_draw_has_seen(sigma):
    """d^2 is h once in 10,000. With the floor f, d^2 + f is within the kurtosis limit up to h = 700 f."""
    floor, share, height = (FLOOR * sigma) ** 2, 1e-4, 700.0
    assert (share * (height + 1) ** 2 + 1 - share) / (share * height + 1) ** 2 < KURTOSIS
    [spread] = sampled_ledger(np.zeros((4096, 1)), np.eye(1) * sigma**2).spread(np.eye(1))
    assert share * height * floor < spread**2 == pytest.approx((factor_for(4096, 1) - 1) * floor)


@pytest.mark.parametrize(("size", "has_ledger"), [(FLOOR, True), (100 * FLOOR, False)])
def test_a_heavy_tail_counts_only_well_above_the_floor(size, has_ledger):
    draws = np.zeros((4096, 1))
    draws[-1] = size
    assert (sampled_ledger(draws, np.eye(1)) is not None) == has_ledger


def swing(x):
    return np.array([x[0] + 0.2 * x[1], 0.95 * x[1] - 0.5 * np.sin(x[0])])


PROCESS = Model(
    swing,
    lambda x: [[1.0, 0.2], [-0.5 * np.cos(x[0]), 0.95]],
    np.diag([0.0, 0.3]) ** 2,
    B=[0.0, -0.5],
    constraints=[norm_bound([1.0, 0.0], 2.0)],  # True of the sine everywhere, and so very loose.
    vectorized=True,
)
SENSOR = Model(lambda x: x[:1], [[1.0, 0.0]], 0.7**2, vectorized=True)
START, P0 = np.array([1.2, 0.0]), 0.2 * np.eye(2)


def test_samples_keep_true_bounds_where_the_constraints_alone_lose_them():
    """The true error goes through the same estimates and gains, with far more draws of its own."""
    sampled, plain = BoundedEKF(START, P0, samples=4096, seed=0), BoundedEKF(START, P0)
    rng = np.random.default_rng(1)
    errors, understated = rng.multivariate_normal([0, 0], P0, 100_000).T, 0.0
    for step in range(40):
        errors = swing(sampled.x[:, None] + errors) - swing(sampled.x)[:, None]
        errors[1] += 0.3 * rng.normal(size=errors.shape[1])
        sampled.predict(PROCESS), plain.predict(PROCESS)
        errors -= sampled.P[:, :1] / (sampled.P[0, 0] + 0.7**2) * rng.normal(errors[0], 0.7)
        bounds, loose = (ekf.update(SENSOR, 1.2 * math.cos(step / 4)) for ekf in (sampled, plain))
        true = errors @ errors.T / errors.shape[1]
        scatter = 4 * np.sqrt(2 * np.outer(*[true.diagonal()] * 2) / errors.shape[1])  # Of `true` itself.
        assert (bounds.lower <= true + scatter).all() and (true - scatter <= bounds.upper).all()
        assert np.linalg.eigvalsh(sampled.dominating() - true)[0] > -scatter.max()
        assert (bounds.upper.diagonal() < 4 * true.diagonal()).all()
        understated = max(understated, abs(true.diagonal() / bounds.nominal.diagonal() - 1).max())
    assert understated > 0.05 and loose.upper[0, 0] > 100 * bounds.upper[0, 0]
    assert sampled.x.tolist() == plain.x.tolist() and sampled.renewals > 20


def test_a_plain_function_gives_what_a_vectorized_one_does():
    def upper(vectorized):
        ekf = BoundedEKF(START, P0, samples=4096, seed=0)
        ekf.predict(replace(PROCESS, vectorized=vectorized))
        return ekf.update(replace(SENSOR, vectorized=vectorized), 1.0).upper

    assert upper(False) == pytest.approx(upper(True), rel=1e-9)


def test_a_remainder_of_the_measurement_is_sampled_too():
    square = Model(lambda x: x**2, lambda x: 2 * x, 0.01, constraints=[norm_bound(1, 100.0)])
    ekf = BoundedEKF(1.0, 0.25, samples=4096, seed=0)
    gain = 0.25 * 2 / (4 * 0.25 + 0.01)
    bounds = ekf.update(square, 1.0)
    true = bounds.nominal + 3 * (gain * 0.25) ** 2
    assert ekf.renewals == 1 and true < bounds.upper < 7 * true


def test_a_linear_model_keeps_its_exact_bounds():
    ekf = BoundedEKF(START, P0, samples=4096, seed=0)
    bounds = ekf.update(SENSOR, 1.0)
    assert not ekf.renewals and (bounds.lower == bounds.upper).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("function", [np.sqrt, lambda x: [math.sqrt(x[0])]], ids=["NaN", "raises"])
def test_after_a_sample_has_left_the_domain_the_constraints_go_on_alone(function):
    root = Model(function, lambda x: 0.5 / np.sqrt(x), 0.01, constraints=[norm_bound(1, 1.0)])
    sampled, plain = BoundedEKF(1.0, 1.0, samples=4096, seed=0), BoundedEKF(1.0, 1.0)
    for _ in range(3):
        assert sampled.predict(root).upper == plain.predict(root).upper


def test_a_call_that_raises_leaves_the_samples_as_they_were():
    disturbed, calm = (BoundedEKF(START, P0, samples=4096, seed=0) for _ in range(2))
    with pytest.raises(BoundsError, match="unbounded"):
        disturbed.predict(replace(PROCESS, constraints=()))
    with pytest.raises(BoundsError, match="a column for each state"):
        disturbed.update(replace(SENSOR, function=lambda x: [x.sum()]), 1.0)
    assert (disturbed.predict(PROCESS).upper == calm.predict(PROCESS).upper).all()


def test_the_noise_of_an_angle_is_wrapped_with_it():
    def wrapped(a, b):
        return (a - b + math.pi) % math.tau - math.pi

    compass = Model(
        lambda x: x, 1.0, 2.5, constraints=[norm_bound(1, 20.0)], difference=wrapped, vectorized=True
    )
    errors, noise = np.random.default_rng(0).normal(0.0, np.sqrt([[0.3], [2.5]]), (2, 200_000))
    true = np.mean((errors - 0.3 / 2.8 * wrapped(errors + noise, 0.0)) ** 2)
    ekf = BoundedEKF(0.0, 0.3, samples=4096, seed=0)
    bounds = ekf.update(compass, 0.0)
    assert ekf.renewals == 1 and 1.05 * bounds.nominal < true < bounds.upper


def test_a_function_that_mixes_its_columns_is_refused():
    mixing = replace(PROCESS, function=lambda x: x * (1 - 0.5 * np.tanh(np.mean(x))))
    with pytest.raises(BoundsError, match="the same as for that state alone"):
        BoundedEKF(START, P0, samples=4096).predict(mixing)


def test_a_covariance_that_the_user_inflates_is_not_taken_for_the_true_one():
    inflated, plain = (BoundedEKF(START, P0, samples=4096, seed=0) for _ in range(2))
    inflated.P = 4 * inflated.P
    assert inflated.predict(PROCESS).lower == pytest.approx(plain.predict(PROCESS).lower, abs=1e-9)
    assert inflated.renewals == 1


def test_with_no_seed_each_filter_draws_its_own_samples():
    first, second = (BoundedEKF(START, P0, samples=4096).predict(PROCESS).upper for _ in range(2))
    assert first[1, 1] != second[1, 1]


@pytest.mark.parametrize("samples", [-1, 100, 4096.5, "many"])
def test_a_bad_number_of_samples_is_named(samples):
    with pytest.raises(BoundsError, match="samples must be"):
        BoundedEKF(START, P0, samples=samples)
