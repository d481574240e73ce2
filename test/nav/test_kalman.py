"""The gain, the nominal covariance and the protection levels."""

import math

import numpy as np
import pytest
from linearisation import (
    READING,
    THETA,
    TYPICAL,
    P,
    errors_after,
    imu_samples,
    measured,
    random_scene,
    scene,
    state_vector,
    step_jacobians,
)
from numpy.testing import assert_allclose
from scipy.stats import binom, multivariate_normal

from qcbound_ros.nav.certificate import Snapshot, certify
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial.filter import Measurement
from qcbound_ros.nav.inertial.model import CAUTION, STATES
from qcbound_ros.nav.outputs import Reason
from qcbound_ros.nav.tracking.bank import with_caution
from qcbound_ros.nav.tracking.track import Track

SIGMAS = TYPICAL / 3 + state_vector(theta=(0.02, 0.02, 0.1))


def linear_measurement(rng, rows):
    """A filter, and a measurement of its estimated states with correlated noise and a large remainder."""
    factor = SIGMAS[:, None] * rng.normal(size=(STATES, STATES)) / 5
    H, root = rng.normal(size=(rows, STATES)) / SIGMAS, rng.normal(size=(rows, rows))
    noise, remainder = root @ root.T + np.eye(rows), np.ones((3, rows))
    measurement = Measurement("fix", rng.normal(size=rows), H, noise, remainder, False, 0.0, READING.start)
    at = random_scene(rng)
    return at, at.believing(factor), measurement


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_no_caution_is_the_textbook_kalman_filter(rows):
    at, state, m = linear_measurement(np.random.default_rng(rows), rows)
    prior, estimated = state.P[0], slice(READING.start)
    S = m.H @ prior @ m.H.T + m.noise
    K = np.linalg.solve(S, m.H @ prior).T

    after = state.updated(m)[0]
    correction = errors_after(at.x, at.R, after.x, after.map_R_base)
    assert_allclose(correction[estimated], (K @ m.residual)[estimated], atol=1e-10)
    assert not correction[READING].any()

    after, _, gain = state.updated(m._replace(residual=np.zeros(rows)))  # No correction, so no reset.
    assert_allclose(gain[estimated], K[estimated], atol=1e-13)
    assert_allclose(after.P[0, estimated], (prior - K @ S @ K.T)[estimated], atol=1e-13)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_innovation_matches_scipy(rows):
    _, state, m = linear_measurement(np.random.default_rng(rows), rows)
    m = m._replace(remainder=np.zeros((3, rows)))
    S, nis, log_det = state.innovation(m)
    assert_allclose(S, m.H @ state.P[0] @ m.H.T + m.noise)
    expected = multivariate_normal(cov=S).logpdf(m.residual)
    assert -(nis + log_det + rows * math.log(math.tau)) / 2 == pytest.approx(expected)


def drive(caution, errors=None):
    """Three seconds of a bend with fixes, velocities and wheel speeds. The errors follow the linear part."""
    rng = np.random.default_rng(0)
    at = scene({"gnss.lever_arm": (1.0, 0.5, 1.0)}, v=(10, 0, 0)).with_noise(0.03, 2e-3, 1e-3, 2e-4)
    state = with_caution(at.believing(np.diag(SIGMAS)), caution, 3 if caution else 1, True)
    samples, errors = (
        imu_samples((1, 2, 9.8), (0, 0, 0.2), 2, 0.05),
        np.zeros((0, STATES)) if errors is None else errors,
    )
    for k in range(30):
        G = step_jacobians(at, samples)[1]
        state, F = state.propagated(samples)
        errors = errors @ F.T + rng.normal(size=(len(errors), G.shape[1])) @ G.T
        at = at._replace(x=state.x, R=state.map_R_base)
        m = measured(("fix", "velocity", "odometry")[k % 3], at, state, np.zeros(STATES))
        m = m._replace(noise=m.noise / 100)
        state, _, K = state.updated(m)
        noise = rng.normal(size=(len(errors), len(m.H))) @ np.linalg.cholesky(m.noise).T
        errors = errors - (errors @ m.H.T + noise) @ K.T
    return state, errors


@pytest.mark.parametrize("caution", [0.0, 20000.0])
def test_nominal_covariance_is_the_sampled_one_under_any_gain(caution):
    draws = 10000
    state, errors = drive(caution, np.random.default_rng(1).normal(size=(draws, STATES)) * SIGMAS)
    whitened = np.linalg.solve(np.linalg.cholesky(state.P[0]), errors.T)
    assert state.model[CAUTION] == caution
    assert_allclose(whitened @ whitened.T / draws, np.eye(STATES), atol=4.5 * math.sqrt(2 / draws))


def test_caution_trades_nominal_variance_for_a_smaller_ledger():
    textbook, cautious = drive(0.0)[0], drive(20000.0)[0]
    sigma = np.sqrt(textbook.P[0].diagonal())
    excess = np.linalg.eigvalsh((cautious.P[0] - textbook.P[0]) / np.outer(sigma, sigma))
    assert excess[0] > -0.05  # The textbook gain is the best, but for the reading that neither corrects.
    assert excess[-1] > 0.5
    heading = np.eye(1, READING.start, THETA.stop - 1)
    assert cautious.ledger.spread(heading) < textbook.ledger.spread(heading)


RISK, DRAWS = 0.01, 200_000


def exceedances(factor, shares):
    """How often Gaussian errors pass the three protection levels, 500 km from the datum.

    `factor` gives east, north, up and heading. P and the blocks share it, and follow the same noise.
    """
    datum = Datum(45.0, 11.0, 0.0)
    at = scene({"bounds.integrity_risk": RISK}, p=datum.to_map(48.0, 16.0, 0.0))
    axes, rows = datum.local_R_map(48.0, 16.0), np.zeros((STATES, 4))
    rows[P, :3], rows[THETA, 3] = axes.T, axes[2]
    state = at.believing(*(share * rows @ factor for share in shares))
    snapshot = Snapshot(0.0, Reason(0), 0, Track(0.0, state), datum, at.parameters, np.zeros(3), 0.01)
    *_, horizontal, vertical, heading = certify(snapshot, None)
    east, north, up, turn = factor @ np.random.default_rng(0).normal(size=(factor.shape[1], DRAWS))
    return np.sum([np.hypot(east, north) > horizontal, abs(up) > vertical, abs(turn) > heading], axis=1)


@pytest.mark.parametrize("shares", [(1.0,), (0.3, 0.5, 0.2)])
def test_protection_levels_meet_their_risk_exactly_for_a_round_error(shares):
    fewest, most = binom.interval(0.9999, DRAWS, RISK)
    counts = exceedances(np.diag([2.0, 2.0, 30.0, 0.05]), shares)
    assert fewest <= counts.min()
    assert counts.max() <= most


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("shares", [(1.0,), (0.3, 0.5, 0.2)])
def test_protection_levels_hold_their_risk_for_any_shape(rank, shares):
    factor = np.random.default_rng(rank).normal(size=(4, rank)) * [[3.0], [3.0], [5.0], [0.05]]
    counts = exceedances(factor, shares)
    assert counts.max() <= binom.ppf(0.9999, DRAWS, RISK)
    assert counts.min() > DRAWS * RISK / 6  # An error along a line passes the horizontal level at 0.24%.
