import numpy as np
import pytest

from qcbound_ros.analysis.validate.statistics import Tally

P = np.array([[4.0, 1.2, 0.0], [1.2, 1.0, 0.0], [0.0, 0.0, 1e-12]])


def scores(truth, lower, upper, runs, epochs=1, false_alarm=0.01, seed=0):
    """Each run has its own scale, as real runs have their own bounds."""
    rng, root = np.random.default_rng(seed), np.linalg.cholesky(truth)
    tally = Tally(runs, epochs, 3, false_alarm)
    for scale in np.exp(2 * rng.standard_normal(runs)):
        bounds = (np.broadcast_to(scale**2 * bound, (epochs, 3, 3)) for bound in (lower, upper))
        tally.add(scale * rng.standard_normal((epochs, 3)) @ root.T, *bounds)
    return tally.comparisons().score


def breached(score):
    """(side, entry) pairs; the entries are 00, 01, 02, 11, 12, 22."""
    return {(side, entry) for side, _, entry in np.argwhere(score > 1).tolist()}


@pytest.mark.parametrize("runs", [1, 8, 100])
def test_exact_bounds_raise_fewer_alarms_than_stated_but_not_far_fewer(runs):
    # Each epoch stands for one campaign of 12 comparisons with a false alarm probability of 0.1.
    campaigns = 6000
    score = scores(P, P, P, runs, campaigns, false_alarm=0.1 * campaigns)
    assert 0.002 < (score > 1).any(axis=(0, 2)).mean() < 0.1


@pytest.mark.parametrize(
    ("entry", "factor", "expected"),
    [((2, 2), 1.5, (0, 5)), ((2, 2), 0.6, (1, 5)), ((0, 1), 1.6, (0, 1)), ((0, 1), 0.3, (1, 1))],
)
def test_one_wrong_entry_is_found_on_its_side(entry, factor, expected):
    truth = P.copy()
    truth[entry] = truth[entry[::-1]] = P[entry] * factor
    assert breached(scores(truth, P, P, 500)) == {expected}


def test_a_wide_bound_is_not_breached():
    width = 0.6 * np.sqrt(np.outer(np.diag(P), np.diag(P)))
    for factor in (0.5, 1.5):
        assert not breached(scores(factor * P, P - width, P + width, 500))


@pytest.mark.parametrize("error", [30.0, np.nan])
def test_one_wild_run_is_a_breach(error):
    tally, eye = Tally(200, 1, 1, 0.01), np.ones((1, 1, 1))
    for value in [error] + [1.0] * 199:
        tally.add(np.array([[value]]), 0 * eye, eye)
    assert tally.comparisons().score[0, 0, 0] > 1


def test_an_unavailable_bound_is_not_compared():
    lower = np.where(np.eye(3), 0.0, -np.inf)
    assert np.isnan(scores(P, lower, np.full((3, 3), np.inf), 5)).all()
