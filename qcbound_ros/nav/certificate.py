"""From a snapshot of the navigator to its status, bounds and protection levels."""

from __future__ import annotations

import math
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..bounds.compiled import Array, kernel
from ..bounds.dominating import dominating
from ..bounds.ledger import Ledger, spread_along
from .datum import Datum
from .events import Vector
from .inertial.estimates import bounded, estimate, estimate_from
from .inertial.expansion import nominal_sigma
from .inertial.geometry import major_sigma, matrix, put
from .inertial.state import ATTITUDE, INERTIAL_STATES, POSITION, state_names
from .integrity.jumps import Step
from .outputs import Certificate, Estimate, Reason, Status
from .parameters import Parameters
from .position.levels import with_position
from .position.witness import Evidence
from .protection import Budget, Share
from .tracking.standing import ledger_reasons
from .tracking.track import Track
from .tracking.trial import has_fresh_fix

if TYPE_CHECKING:
    from ..bounds.pool import SolverPool

_WITHDRAWING = (
    Reason.ALIGNING | Reason.INNOVATIONS | Reason.IMU_FAULT | Reason.SOLVER | Reason.BIAS | Reason.LOOSE
)
_ROUNDING = 1e-12
_UP, _HEADING = 2, 3
_STEP_CHANNEL = -1000
"""No other block of the ledger has this one."""
_NO_BLOCKS = np.zeros((0, 0, 0))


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
    step: Step | None = None
    """The resets to GNSS that nobody has acknowledged."""
    unposed: Snapshot | None = None
    """While a given pose is on trial: the same without it, if that is aligned."""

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
    if track.oversized_offset(parameters):
        reasons |= Reason.CLOCK.value
    if track.unproven:
        reasons |= Reason.UNPROVEN.value
    return reasons | ledger_reasons(state, parameters)


class _LocalSigmas(NamedTuple):
    nominal: Array
    lower: Array
    upper: Array
    """These three are east, north, up and in heading."""
    widest: float
    widest_spread: float
    """The nominal sigma and the spread along the level direction in which each is largest."""

    def budget(self, height_assumed: bool, kurtosis: float) -> Budget:
        nominal, spread = self.nominal.tolist(), (self.upper - self.nominal).tolist()
        return Budget(
            horizontal=Share(self.widest, self.widest_spread),
            vertical=Share() if height_assumed else Share(nominal[_UP], spread[_UP]),
            heading=Share(nominal[_HEADING], spread[_HEADING]),
            gain=math.sqrt(kurtosis),
        )


@kernel
def _local_sigmas(P: Array, blocks: Array, local_R_map: Array) -> _LocalSigmas:
    axes, rows = matrix(local_R_map), np.zeros((4, len(P)))
    for i in range(3):
        put(rows[i], POSITION, axes[i])
    put(rows[_HEADING], ATTITUDE, axes[_UP])
    nominal, lower, upper = np.empty(4), np.empty(4), np.empty(4)
    for k in range(4):
        nominal[k] = nominal_sigma(P, rows[k])
        upper[k] = (nominal[k] + spread_along(blocks, rows[k])) * (1 + _ROUNDING)
        lower[k] = max(2 * nominal[k] - upper[k], 0.0)
    upper[_HEADING] = max(min(upper[_HEADING], math.pi), nominal[_HEADING])
    # Cauchy-Schwarz merges the blocks into one, whose widest sigma is at most the sum of theirs.
    widest = weights = all_east = all_shared = all_north = 0.0
    for b in range(-1, blocks.shape[2]):
        east = shared = north = 0.0
        for i in range(3):
            for j in range(3):
                entry = P[i, j] if b < 0 else blocks[i, j, b]
                east += axes[0][i] * entry * axes[0][j]
                shared += axes[0][i] * entry * axes[1][j]
                north += axes[1][i] * entry * axes[1][j]
        own = major_sigma(east, shared, north)
        if b < 0:
            widest = own
        elif own != 0.0:
            weights += own
            all_east += east / own
            all_shared += shared / own
            all_north += north / own
    spread = math.sqrt(weights) * major_sigma(all_east, all_shared, all_north)
    return _LocalSigmas(nominal, lower, upper, widest * (1 + _ROUNDING), spread * (1 + _ROUNDING))


@kernel
def _diagonal_bounds(P: Array, blocks: Array) -> tuple[Array, Array]:
    """The lower and upper bounds that need no solver. Off the diagonal they say nothing."""
    lower, upper, units = np.full(P.shape, -math.inf), np.full(P.shape, math.inf), np.eye(len(P))
    for i in range(len(P)):
        sigma, spread = math.sqrt(P[i, i]), spread_along(blocks, units[i])
        lower[i, i] = max(sigma - spread, 0.0) ** 2 * (1 - _ROUNDING)
        upper[i, i] = (sigma + spread) ** 2 * (1 + _ROUNDING)
    return lower, upper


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


def unavailable(snapshot: Snapshot, reason: Reason = Reason.SOLVER) -> Certificate:
    """The estimate with its nominal covariance, and bounds that say nothing."""
    return with_position(_without_bounds(snapshot, snapshot.reasons | reason), None, snapshot.evidence)


def _without_bounds(snapshot: Snapshot, reasons: Reason) -> Certificate:
    current = snapshot.estimate() if snapshot.datum else None
    geodetic, local_R_map = _located(current, snapshot.datum)
    if current is None:
        nominal, sigma = np.zeros((INERTIAL_STATES, INERTIAL_STATES)), np.full(4, math.inf)
    else:
        nominal, sigma = (
            current.covariance,
            _local_sigmas(current.covariance, _NO_BLOCKS, local_R_map).nominal,
        )
    upper = np.full_like(nominal, math.inf)
    lower = -upper
    np.fill_diagonal(lower, 0.0)
    return Certificate(
        t=snapshot.t,
        status=Status.UNAVAILABLE,
        reasons=reasons,
        epoch=snapshot.epoch,
        estimate=current,
        geodetic=geodetic,
        local_R_map=local_R_map,
        state_names=state_names(len(nominal)),
        nominal=nominal,
        lower=lower,
        upper=upper,
        dominating=np.diag(upper.diagonal()),
        sigma=sigma,
        lower_sigma=np.zeros(4),
        upper_sigma=np.full(4, math.inf),
        integrity_risk=snapshot.parameters.bounds.integrity_risk,
        horizontal_protection_level=math.inf,
        vertical_protection_level=math.inf,
        heading_protection_level=math.inf,
    )


def _located(current: Estimate | None, datum: Datum | None) -> tuple[Vector | None, Array]:
    """Latitude, longitude and height; and the turn from map axes to east, north and up there."""
    if current is None or datum is None:
        return None, np.eye(3)
    geodetic = datum.to_geodetic(current.position)
    return geodetic, datum.local_R_map(*geodetic[:2])


def certify(snapshot: Snapshot, pool: SolverPool | None) -> Certificate:
    """Bound every entry on the pool. With no pool, only the diagonal and the protection levels."""
    certificate = _bounded(snapshot, pool)
    if (unposed := snapshot.track.unposed) is None:
        return with_position(certificate, certificate, snapshot.evidence)
    source = snapshot.unposed and _bounded(snapshot.unposed, None)
    certificate = with_position(certificate, source, snapshot.evidence)
    return _despite_the_pose(certificate) if has_fresh_fix(unposed) else certificate


def _despite_the_pose(certificate: Certificate) -> Certificate:
    """With a horizontal level that holds even if the given pose is wrong."""
    own, budget = certificate.position_integrity.horizontal_protection_level, certificate.budget
    if not certificate.horizontal_protection_level < own < math.inf:
        return certificate
    reach = budget.horizontal_reach + own - certificate.horizontal_protection_level
    return certificate._replace(
        horizontal_protection_level=own, budget=budget._replace(horizontal_reach=reach)
    )


def _with_step(ledger: Ledger, step: Step, P: Array, local_R_map: Array) -> Ledger:
    """With one more block, above d d' for any offset d within the step's two limits."""
    block, part = np.zeros((1, len(P), len(P))), slice(POSITION, POSITION + 3)
    limits = np.diag([step.horizontal, step.horizontal, step.vertical])
    block[0, part, part] = 2 * local_R_map.T @ limits**2 @ local_R_map
    return ledger.advanced(np.eye(len(P)), block, np.array([_STEP_CHANNEL]), P)


def _bounded(snapshot: Snapshot, pool: SolverPool | None) -> Certificate:
    state, status = snapshot.track.aligned, snapshot.status
    if state is None or status is Status.UNAVAILABLE:
        return _without_bounds(snapshot, snapshot.reasons)
    gyro, parameters = snapshot.gyro, snapshot.parameters
    base, ledger, least = bounded(state, gyro, parameters)
    current = estimate_from(base, snapshot.t, state, gyro, snapshot.period, True, parameters)
    P, limits = current.covariance, parameters.bounds
    geodetic, local_R_map = _located(current, snapshot.datum)
    local = _local_sigmas(P, ledger.blocks, local_R_map)
    budget = local.budget(snapshot.track.height_assumed, limits.kurtosis)
    if step := snapshot.step:
        if not step.horizontal + step.vertical < math.inf:
            return _without_bounds(snapshot, snapshot.reasons | Reason.LOOSE)
        budget = budget._replace(horizontal_reach=step.horizontal, vertical_reach=step.vertical)
        ledger = _with_step(ledger, step, P, local_R_map)
        local = _local_sigmas(P, ledger.blocks, local_R_map)
    if pool:
        bounds = pool.solve_ledger(P, ledger)
        lower, upper = bounds.lower, bounds.upper
        if not math.isfinite(upper.sum()):
            return _without_bounds(snapshot, snapshot.reasons | Reason.SOLVER)
    else:
        lower, upper = _diagonal_bounds(P, ledger.blocks)
    if snapshot.reasons:  # Only then can an attitude bound have passed pi.
        angles = (slice(ATTITUDE, ATTITUDE + 3),) * 2
        upper[angles] = np.minimum(upper[angles], np.maximum(P[angles], math.pi**2))
        lower[angles] = np.maximum(lower[angles], np.minimum(P[angles], -(math.pi**2)))
    _allow_for_margin(P - least, local_R_map, lower, upper, local.lower)
    levels = budget.levels(limits.integrity_risk)
    if not (
        levels.horizontal <= limits.max_level
        and (levels.vertical <= limits.max_level or snapshot.track.height_assumed)
    ):
        return _without_bounds(snapshot, snapshot.reasons | Reason.LOOSE)
    return Certificate(
        t=snapshot.t,
        status=status,
        reasons=snapshot.reasons,
        epoch=snapshot.epoch,
        estimate=current,
        geodetic=geodetic,
        local_R_map=local_R_map,
        state_names=state_names(len(P)),
        nominal=P,
        lower=lower,
        upper=upper,
        dominating=dominating(P, ledger),
        sigma=local.nominal,
        lower_sigma=local.lower,
        upper_sigma=local.upper,
        integrity_risk=limits.integrity_risk,
        horizontal_protection_level=levels.horizontal,
        vertical_protection_level=levels.vertical,
        heading_protection_level=levels.heading,
        budget=budget,
    )
