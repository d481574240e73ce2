"""The gain, the nominal covariance and the protection levels."""

import math

import numpy as np
import pytest
from linearisation import (
    COORDINATES,
    EVERY_PART,
    TYPICAL,
    every_state,
    imu_samples,
    ledger_of,
    measured,
    random_scene,
    scene,
)
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.stats import binom, multivariate_normal, norm

from qcbound_ros.nav.certificate import Snapshot, certify
from qcbound_ros.nav.certifier.standing import upper_sigmas
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial.expansion import known
from qcbound_ros.nav.inertial.geometry import NOTHING
from qcbound_ros.nav.inertial.measurement import Measurement, Prediction, SensorModel
from qcbound_ros.nav.inertial.model import BODY, TURNED
from qcbound_ros.nav.inertial.state import VELOCITY_ERRORS, WHEEL_ERRORS
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.protection import protection_level
from qcbound_ros.nav.schema import updated
from qcbound_ros.nav.tracking.beliefs import certifying
from qcbound_ros.nav.tracking.track import Track

LINEAR = SensorModel(expansion=lambda belief: known(NOTHING, 0), exact=None)
"""It gives the ledger no remainder."""


def sigmas(at):
    return at.vector(**TYPICAL) / 3 + at.vector(attitude=(0.02, 0.02, 0.1))


def linear_measurement(rng, rows, coordinates=TURNED):
    """A filter, and a measurement with correlated noise and a large remainder."""
    at = random_scene(rng, coordinates)
    size = len(at.state.x)
    factor = sigmas(at)[:, None] * rng.normal(size=(size, size)) / 5
    H, root = rng.normal(size=(rows, size)) / sigmas(at), rng.normal(size=(rows, rows))
    noise, prediction = (
        root @ root.T + np.eye(rows),
        Prediction(np.zeros(rows), H, np.ones(rows), LINEAR, ()),
    )
    return at, at.believing(factor), Measurement("fix", np.zeros(rows), prediction, noise, noise, 0.0)


@pytest.mark.parametrize("coordinates", COORDINATES.values())
@pytest.mark.parametrize("rows", [1, 2, 3])
def test_no_caution_is_the_textbook_kalman_filter(rows, coordinates):
    at, state, m = linear_measurement(np.random.default_rng(rows), rows, coordinates)
    H, estimated = m.prediction.H, slice(at.estimated)
    S = H @ state.P @ H.T + m.noise
    K = np.linalg.solve(S, H @ state.P).T
    after, _, gain = state.updated(m, shown=every_state(state))
    assert_allclose(gain[estimated], K[estimated], atol=1e-13)
    assert_allclose(after.P[estimated], (state.P - K @ S @ K.T)[estimated], atol=1e-13)
    assert not gain[at.estimated :].any()
    assert_allclose(after.P[at.estimated :, at.estimated :], state.P[at.estimated :, at.estimated :])


@pytest.mark.parametrize("caution", [0.0, 500.0])
def test_a_state_that_cannot_be_seen_is_held_or_else_its_correction_is_in_the_ledger(caution):
    at, state, m = linear_measurement(np.random.default_rng(0), 3)
    none, offset = np.zeros(3), state.layout.time_offset
    state = certifying(state, 0.0, updated(at.parameters, {"filter.caution": caution}))
    m = m._replace(residual=np.ones(3), prediction=m.prediction._replace(remainder=none))
    row = np.eye(1, len(state.x), offset)
    after = state.updated(m, unseen=row)[0]
    moved = abs(after.x[offset] - state.x[offset])
    assert (moved == 0.0) == (caution > 0)
    assert ledger_of(after).spread(row[:, : at.estimated]) == pytest.approx(moved)


@pytest.mark.parametrize("rows", [1, 2, 3])
def test_innovation_matches_scipy(rows):
    rng = np.random.default_rng(rows)
    _, state, m = linear_measurement(rng, rows)
    m = m._replace(residual=rng.normal(size=rows))
    S, nis, log_det = state.test(m)
    assert_allclose(S, m.prediction.H @ state.P @ m.prediction.H.T + m.noise + np.eye(rows))
    expected = multivariate_normal(cov=S).logpdf(m.residual)
    assert -(nis + log_det + rows * math.log(math.tau)) / 2 == pytest.approx(expected)


def drive(caution, coordinates, draws=0, parts=EVERY_PART):
    """Three seconds of a bend with fixes, velocities and wheel speeds. The errors follow the linear part."""
    rng, changes = np.random.default_rng(0), {"gnss.lever_arm": (1.0, 0.5, 1.0), "filter.caution": caution}
    changes["bounds.samples"] = 0
    at = scene(coordinates, parts, changes, velocity=(10, 0, 0)).with_noise(0.03, 2e-3, 1e-3, 2e-4)
    state = certifying(at.believing(np.diag(sigmas(at))), 0.0, at.parameters)._replace(age=math.inf)
    samples, errors = (
        imu_samples((1, 2, 9.8), (0, 0, 0.2), 2, 0.05),
        rng.normal(size=(draws, len(state.x))) * sigmas(at),
    )
    for k in range(30):
        values, vectors = np.linalg.eigh(state.with_covariance(0 * state.P).coasted(samples).P)
        state, F = state.propagated(samples)
        errors = errors @ F.T + rng.normal(size=errors.shape) @ (vectors * np.sqrt(abs(values))).T
        at = at._replace(state=state)
        m = measured(("fix", "velocity", "odometry")[k % 3], at, state, at.vector())
        m = m._replace(noise=m.noise / 100)
        state, A, K = state.updated(m)
        errors = errors @ A.T - rng.normal(size=(draws, len(m.noise))) @ (K @ np.linalg.cholesky(m.noise)).T
    return state, errors


@pytest.mark.parametrize("coordinates", COORDINATES.values())
@pytest.mark.parametrize("caution", [0.0, 500.0])
def test_nominal_covariance_is_the_sampled_one_under_any_gain(caution, coordinates):
    draws = 5000
    state, errors = drive(caution, coordinates, draws)
    whitened = np.linalg.solve(np.linalg.cholesky(state.P), errors.T)
    assert_allclose(whitened @ whitened.T / draws, np.eye(len(state.x)), atol=4.5 * math.sqrt(2 / draws))


def test_caution_trades_nominal_variance_for_a_smaller_ledger():
    parts = set(EVERY_PART) - {*VELOCITY_ERRORS, *WHEEL_ERRORS}
    textbook, cautious = (
        upper_sigmas(drive(caution, TURNED, parts=parts)[0]).heading for caution in (0.0, 500.0)
    )
    assert textbook.nominal < cautious.nominal
    assert cautious.upper - cautious.nominal < (textbook.upper - textbook.nominal) / 2


@pytest.mark.parametrize(
    ("rate", "steps", "learns"),
    [
        ((0, 0.1, 0), 5, False),
        ((0, 0, 0.002), 30, False),
        ((0, 0, 0.1), 5, True),
        ((0, 0, 0.012), 30, True),  # No single step shows this one.
    ],
)
def test_only_a_clear_bend_lets_the_slip_correct_the_speed(rate, steps, learns):
    at = scene(BODY, ["travel_slope"], {"filter.caution": 500.0}, velocity=(10, 0, 0)).with_noise(gyro=2e-3)
    state = certifying(at.believing(at.vector(velocity=(3.0, 0, 0))), 0.0, at.parameters)
    for _ in range(steps):
        state = state.propagated(imu_samples((0, 0, 9.8), rate))[0]
    gain = state.updated(measured("no_slip", at._replace(state=state), state, at.vector()))[2]
    assert (abs(state.map_R_body[:, 0] @ gain[3:6]).max() > 0.2) == learns


PERFECT = {f"{name}_sigma": 0.0 for name in ("gnss.time_offset", "imu.gyro_scale", "imu.accel_scale")}
RISK, DRAWS = 0.01, 200_000


def certificate_of(factor, shares, changes=None):
    """500 km from the datum. `factor` gives east, north, up and heading; P and the blocks share it."""
    datum = Datum(45.0, 11.0, 0.0)
    at = scene(
        changes={"bounds.integrity_risk": RISK} | (changes or {}), position=datum.to_map(48.0, 16.0, 0.0)
    )
    axes, rows = datum.local_R_map(48.0, 16.0), np.zeros((len(at.state.x), 4))
    rows[:3, :3], rows[6:9, 3] = axes.T, axes[2]
    state = at.believing(*(share * rows @ factor for share in shares))
    return certify(
        Snapshot(0.0, Reason(0), 0, Track(0.0, state), datum, at.parameters, np.zeros(3), 0.01), None
    )


def exceedances(factor, shares):
    """How often errors pass the three levels. The remainders are squares of the noise of the linear part."""
    horizontal, vertical, heading = certificate_of(factor, shares).budget.levels(RISK)
    w = np.random.default_rng(0).normal(size=(factor.shape[1], DRAWS))
    east, north, up, turn = factor @ (shares[0] * w + sum(shares[1:]) * w * abs(w) / math.sqrt(3))
    return np.sum([np.hypot(east, north) > horizontal, abs(up) > vertical, abs(turn) > heading], axis=1)


def test_protection_levels_meet_their_risk_exactly_for_a_round_gaussian_error():
    fewest, most = binom.interval(0.9999, DRAWS, RISK)
    counts = exceedances(np.diag([2.0, 2.0, 30.0, 0.05]), (1.0,))
    assert fewest <= counts.min()
    assert counts.max() <= most


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("shares", [(1.0,), (0.3, 0.5, 0.2)])
def test_protection_levels_hold_their_risk_for_any_shape(rank, shares):
    factor = np.random.default_rng(rank).normal(size=(4, rank)) * [[3.0], [3.0], [5.0], [0.05]]
    counts = exceedances(factor, shares)
    assert counts.max() <= binom.ppf(0.9999, DRAWS, RISK)
    assert counts.max() > DRAWS * RISK / 50


@pytest.mark.parametrize("spread", [0.01, 0.3, 1.0, 100.0])
def test_a_level_holds_far_in_the_tail_of_a_squared_error_where_the_upper_sigma_would_not(spread):
    def risk(level):
        return 2 * norm.sf(brentq(lambda w: w + spread * w * w / math.sqrt(3) - level, 0, 100))

    assert 5e-9 < risk(protection_level(1.0, spread, 1e-7)) <= 1e-7
    assert risk(norm.isf(1e-7 / 2) * (1.0 + spread)) > 1.5e-7


@pytest.mark.parametrize("factor", [np.diag([40.0, 40.0, 1.0, 0.01]), np.diag([1.0, 1.0, 40.0, 0.01])])
def test_a_level_past_the_limit_is_no_bound(factor):
    assert certificate_of(factor, (1.0,), {"bounds.max_level": 200.0}).status is Status.CERTIFIED
    bound = certificate_of(factor, (1.0,), {"bounds.max_level": 100.0})
    assert (bound.status, bound.reasons) == (Status.UNAVAILABLE, Reason.LOOSE)
    assert bound.horizontal_protection_level == math.inf
