"""From a snapshot of the navigator to its status, bounds and protection levels."""

from __future__ import annotations

import math
from functools import cache
from statistics import NormalDist
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..bounds.compiled import Array, kernel
from ..bounds.dominating import dominating
from .datum import Datum
from .inertial.earth import level_axes
from .inertial.estimates import base_ledger, base_margin, estimate
from .inertial.filter import Filter
from .inertial.geometry import matrix, put, vector
from .inertial.model import ATTITUDE, GNSS_ERROR, POSITION, STATES
from .inertial.remainders import NOMINAL, UPPER, angles, rows_at, sizes
from .outputs import Certificate, Estimate, Reason, Status, state_names
from .parameters import Parameters
from .position.levels import with_position
from .position.witness import Evidence
from .tracking.track import Track

if TYPE_CHECKING:
    from ..bounds.pool import SolverPool

_WITHDRAWING = Reason.ALIGNING | Reason.INNOVATIONS | Reason.IMU_FAULT | Reason.SOLVER | Reason.BIAS
_ENVELOPE_SHARE = 0.1
"""Blocks that rest on the envelope matter while they add this share to a nominal sigma."""
_OVERFLOW = 1e30
_ROUNDING = 1e-12


class Snapshot(NamedTuple):
    """All that a certificate needs. It is immutable, so any thread may turn it into one."""

    t: float
    reasons: Reason
    epoch: int
    track: Track
    datum: Datum | None
    parameters: Parameters
    gyro: Array
    period: float
    evidence: Evidence | None = None
    """For the position's own levels."""

    @property
    def status(self) -> Status:
        return status_for(self.reasons)

    def estimate(self) -> Estimate | None:
        state, aligned = self.track.belief(), bool(self.track.aligned)
        return state and estimate(self.t, state, self.gyro, self.period, aligned, self.parameters)


@cache
def status_for(reasons: Reason) -> Status:
    if reasons & _WITHDRAWING:
        return Status.UNAVAILABLE
    return Status.CONDITIONAL if reasons else Status.CERTIFIED


def track_reasons(track: Track, parameters: Parameters) -> int:
    """The reasons that lie in the filter itself."""
    reasons = Reason.BIAS.value if track.oversized_bias(parameters) else 0
    if track.watch.withdrawn:
        reasons |= Reason.INNOVATIONS.value
    if track.height_assumed:
        reasons |= Reason.NO_HEIGHT.value
    state = track.aligned
    if state is None:
        return reasons | Reason.ALIGNING.value
    upper = state.heading_sigmas()[UPPER]
    if not upper <= parameters.bounds.weak_heading:
        reasons |= Reason.WEAK_HEADING.value
    if not (state.certifies and upper < _OVERFLOW):
        return reasons | Reason.SOLVER.value
    return reasons | Reason.ENVELOPE.value if _rests_on_envelope(state) else reasons


@kernel
def _uses_envelope(x: Array, P: Array, blocks: Array, model: Array) -> bool:
    size = sizes(P, blocks, rows_at(ATTITUDE, level_axes(vector(x, POSITION), model)))
    return angles(UPPER, vector(size[UPPER], 0), vector(size[NOMINAL], 0), model)[4]


def _rests_on_envelope(state: Filter) -> bool:
    if _uses_envelope(state.x, *state.belief[2:]):
        return True
    if not state.ledger.is_marked:
        return False
    added = state.ledger.marked().spread(np.eye(state.states))
    return bool((added > _ENVELOPE_SHARE * np.sqrt(state.P[0].diagonal()[: state.states])).any())


@kernel
def _major_sigma(a: float, b: float, c: float) -> float:
    """Square root of the larger eigenvalue of [[a, b], [b, c]]."""
    return math.sqrt(abs(a + c) / 2 + math.hypot((a - c) / 2, b))


@kernel
def _local_sigmas(covariance: Array, blocks: Array, local_R_map: Array) -> tuple[Array, float]:
    """(3, 4) nominal, lower and upper sigmas east, north, up and in heading; the widest level one."""
    axes, rows, P = matrix(local_R_map), np.zeros((4, STATES)), np.zeros((1, STATES, STATES))
    for i in range(ATTITUDE + 3):
        for j in range(ATTITUDE + 3):
            P[0, i, j] = covariance[i, j]
    for i in range(3):
        put(rows[i], POSITION, axes[i])
    put(rows[3], ATTITUDE, axes[2])
    size, out = sizes(P, blocks, rows), np.empty((3, 4))
    for k in range(4):
        nominal, upper = size[NOMINAL, k], size[UPPER, k] * (1 + _ROUNDING)
        out[0, k], out[1, k], out[2, k] = nominal, max(2 * nominal - upper, 0.0), upper
    out[2, 3] = max(min(out[2, 3], math.pi), out[0, 3])
    major = 0.0
    for b in range(-1, blocks.shape[2]):
        east = shared = north = 0.0
        for i in range(3):
            for j in range(3):
                entry = P[0, i, j] if b < 0 else blocks[i, j, b]
                east += axes[0][i] * entry * axes[0][j]
                shared += axes[0][i] * entry * axes[1][j]
                north += axes[1][i] * entry * axes[1][j]
        major += _major_sigma(east, shared, north)
    return out, major * (1 + _ROUNDING)


@kernel
def _allow_for_margin(M: Array, local_R_map: Array, lower: Array, upper: Array, lower_sigma: Array) -> None:
    """Widen the bounds for a true covariance that lacks any part X of the margin M, with 0 <= X <= M."""
    for i in range(len(M)):
        for j in range(i + 1):
            reach = math.sqrt(abs(M[i, i] * M[j, j])) * (1 + _ROUNDING)
            least = lower[i, j] - (reach + M[i, j]) / 2
            lower[i, j] = lower[j, i] = max(least, 0.0) if i == j else least
            if i != j:
                upper[i, j] = upper[j, i] = upper[i, j] + max(reach - M[i, j], 0.0) / 2
    for k in range(4):
        z, first, variance = local_R_map[min(k, 2)], ATTITUDE if k == 3 else POSITION, lower_sigma[k] ** 2
        for i in range(3):
            for j in range(3):
                variance -= z[i] * M[first + i, first + j] * z[j]
        lower_sigma[k] = math.sqrt(max(variance, 0.0))


@cache
def _multipliers(risk: float) -> tuple[float, float]:
    """Sigmas that a Gaussian error exceeds with this probability: in the plane, and along one axis."""
    return math.sqrt(-2 * math.log(risk)), -NormalDist().inv_cdf(risk / 2)


def unavailable(snapshot: Snapshot, reason: Reason = Reason.SOLVER) -> Certificate:
    """The estimate with its nominal covariance, and bounds that say nothing."""
    return with_position(_without_bounds(snapshot, snapshot.reasons | reason), snapshot.evidence)


def _without_bounds(snapshot: Snapshot, reasons: Reason) -> Certificate:
    current, geodetic, local_R_map = _located(snapshot)
    if current is None:
        nominal, sigma = np.zeros((GNSS_ERROR, GNSS_ERROR)), np.full(4, math.inf)
    else:
        nominal = current.covariance
        sigma = _local_sigmas(nominal, np.zeros((STATES, STATES, 0)), local_R_map)[0][0]
    upper = np.full_like(nominal, math.inf)
    lower = -upper
    np.fill_diagonal(lower, 0.0)
    return Certificate(
        *(snapshot.t, Status.UNAVAILABLE, reasons, snapshot.epoch, current, geodetic, local_R_map),
        *(state_names(len(nominal)), nominal, lower, upper, np.diag(upper.diagonal())),
        *(sigma, np.zeros(4), np.full(4, math.inf)),
        *(snapshot.parameters.bounds.integrity_risk, math.inf, math.inf, math.inf),
    )


def _located(snapshot: Snapshot) -> tuple[Estimate | None, tuple[float, float, float] | None, Array]:
    current = snapshot.estimate()
    if current is None or snapshot.datum is None:
        return None, None, np.eye(3)
    geodetic = snapshot.datum.to_geodetic(current.position)
    return current, geodetic, snapshot.datum.local_R_map(*geodetic[:2])


def certify(snapshot: Snapshot, pool: SolverPool | None) -> Certificate:
    """Bound every entry on the pool. With no pool, only the diagonal and the protection levels."""
    return with_position(_bounded(snapshot, pool), snapshot.evidence)


def _bounded(snapshot: Snapshot, pool: SolverPool | None) -> Certificate:
    state, status = snapshot.track.aligned, snapshot.status
    if state is None or status is Status.UNAVAILABLE:
        return _without_bounds(snapshot, snapshot.reasons)
    current, geodetic, local_R_map = _located(snapshot)
    assert current
    P, ledger = current.covariance, base_ledger(state, snapshot.gyro, snapshot.parameters)
    if pool:
        bounds = pool.solve_ledger(P, ledger)
        lower, upper = bounds.lower, bounds.upper
        if not math.isfinite(upper.sum()):
            return _without_bounds(snapshot, snapshot.reasons | Reason.SOLVER)
    else:
        sigma, spread = np.sqrt(P.diagonal()), ledger.spread(np.eye(len(P)))
        lower, upper = np.full_like(P, -math.inf), np.full_like(P, math.inf)
        np.fill_diagonal(lower, np.maximum(sigma - spread, 0.0) ** 2 * (1 - _ROUNDING))
        np.fill_diagonal(upper, (sigma + spread) ** 2 * (1 + _ROUNDING))
    if snapshot.reasons:  # Only then can an attitude bound have passed pi.
        angles = (slice(ATTITUDE, ATTITUDE + 3),) * 2
        upper[angles] = np.minimum(upper[angles], np.maximum(P[angles], math.pi**2))
        lower[angles] = np.maximum(lower[angles], np.minimum(P[angles], -(math.pi**2)))
    (sigma, lower_sigma, upper_sigma), major = _local_sigmas(P, ledger.blocks, local_R_map)
    if state.margin is not None:
        margin = base_margin(state, state.margin, snapshot.parameters)
        _allow_for_margin(margin, local_R_map, lower, upper, lower_sigma)
    risk = snapshot.parameters.bounds.integrity_risk
    plane, line = _multipliers(risk)
    vertical = math.inf if snapshot.track.height_assumed else line * float(upper_sigma[2])
    return Certificate(
        *(snapshot.t, status, snapshot.reasons, snapshot.epoch, current, geodetic, local_R_map),
        *(state_names(len(P)), P, lower, upper, dominating(P, ledger)),
        *(sigma, lower_sigma, upper_sigma),
        *(risk, plane * major, vertical, min(line * float(upper_sigma[3]), math.pi)),
    )
