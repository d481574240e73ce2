"""From a snapshot of the navigator to its status, bounds and protection levels."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array
from ..bounds.dominating import dominating_and_spreads
from ..bounds.image import Image
from .allowances import allowances
from .certifier.standing import standing
from .datum import Datum
from .entry_bounds import allow_for_margin, diagonal_bounds
from .inertial.earth import enu_axes
from .inertial.estimates import bounded, estimate, estimate_from
from .inertial.geometry import as_vector
from .inertial.kalman import unexplained
from .inertial.state import ATTITUDE, INERTIAL_STATES, state_names
from .local_sigmas import local_sigmas
from .outputs import Certificate, Estimate, Reason, Status, status_for
from .parameters import Parameters
from .position.levels import with_position
from .position.monitor import PositionEvidence
from .protection import tail_risk
from .tracking.pose_trial import has_fresh_fix
from .tracking.track import Track

if TYPE_CHECKING:
    from ..bounds.pool import SolverPool

_NO_REMAINDERS = Image(np.zeros((0, 0, 0)), np.zeros((INERTIAL_STATES, 0)), np.zeros((0, 0, 0)))


class Snapshot(NamedTuple):
    """All that a certificate needs. It is immutable, so any thread may turn it into one."""

    t: float
    reasons: Reason
    """But for those that lie in the bound itself."""
    epoch: int
    track: Track
    datum: Datum | None
    parameters: Parameters
    gyro: Array
    period: float
    evidence: PositionEvidence | None = None
    """For the position's own levels."""
    unposed: Snapshot | None = None
    """While a given pose is on trial: the same without it, if that is aligned."""

    def estimate(self) -> Estimate | None:
        state, aligned = self.track.shown.belief(), bool(self.track.shown.aligned)
        return state and estimate(self.t, state, self.gyro, self.period, aligned, self.parameters)


def unavailable(snapshot: Snapshot, reason: Reason = Reason.SOLVER) -> Certificate:
    """The estimate with its nominal covariance, and bounds that say nothing."""
    return with_position(_without_bounds(snapshot, snapshot.reasons | reason), None, snapshot.evidence)


def _without_bounds(snapshot: Snapshot, reasons: Reason) -> Certificate:
    current = snapshot.estimate()
    local_R_map = _local_R_map(current, snapshot.track)
    if current is None:
        nominal, sigma = np.zeros((INERTIAL_STATES, INERTIAL_STATES)), np.full(4, math.inf)
    else:
        nominal = current.covariance
        sigma = local_sigmas(nominal, _NO_REMAINDERS, local_R_map).nominal
    upper = np.full_like(nominal, math.inf)
    lower = -upper
    np.fill_diagonal(lower, 0.0)
    return Certificate(
        t=snapshot.t,
        status=Status.UNAVAILABLE,
        reasons=reasons,
        epoch=snapshot.epoch,
        estimate=current,
        datum=snapshot.datum,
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
        fix_trust=snapshot.track.trust.standing,
    )


def _local_R_map(current: Estimate | None, track: Track) -> Array:
    """Turns map axes into east, north and up at the estimate."""
    if current is None or track.leader is None:
        return np.eye(3)
    return np.array(enu_axes(as_vector(current.position.tolist()), track.leader.model.earth))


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


def _bounded(snapshot: Snapshot, pool: SolverPool | None) -> Certificate:
    state, gyro, parameters = snapshot.track.aligned, snapshot.gyro, snapshot.parameters
    if state is None:
        return _without_bounds(snapshot, snapshot.reasons)
    bound, reasons = standing(state, parameters)
    snapshot = snapshot._replace(reasons=snapshot.reasons | reasons)
    status = status_for(snapshot.reasons)
    if bound is None or status is Status.UNAVAILABLE:
        return _without_bounds(snapshot, snapshot.reasons)
    base, image, least = bounded(state, bound, gyro, parameters)
    current = estimate_from(base, snapshot.t, state, gyro, snapshot.period, True, parameters)
    P, limits = current.covariance, parameters.bounds
    local_R_map = _local_R_map(current, snapshot.track)
    local = local_sigmas(P, image, local_R_map)
    budget = local.budget(snapshot.track.height_assumed, limits.kurtosis)
    if allowed := list(allowances(state, snapshot.track, current, local_R_map, parameters)):
        for reach, block, _ in allowed:
            if not sum(reach) < math.inf:
                return _without_bounds(snapshot, snapshot.reasons | Reason.LOOSE)
            budget, image = budget.reaching(reach), image.with_block(block)
        local = local_sigmas(P, image, local_R_map)
    if snapshot.track.trust.standing and len(P) > INERTIAL_STATES:  # The slow error is then only a limit.
        least = unexplained(least, state.layout.gnss_error)
    dominating, spreads = dominating_and_spreads(P, image)
    if pool:
        bounds = pool.solve_ledger(P, image.ledger())
        lower, upper = bounds.lower, bounds.upper
        if not math.isfinite(upper.sum()):
            return _without_bounds(snapshot, snapshot.reasons | Reason.SOLVER)
    else:
        lower, upper = diagonal_bounds(P, spreads)
    if snapshot.reasons:  # Only then can an attitude bound have passed pi.
        angles = (slice(ATTITUDE, ATTITUDE + 3),) * 2
        upper[angles] = np.minimum(upper[angles], np.maximum(P[angles], math.pi**2))
        lower[angles] = np.maximum(lower[angles], np.minimum(P[angles], -(math.pi**2)))
    allow_for_margin(P, least, local_R_map, lower, upper, local.lower)
    levels = budget.levels(tail_risk(limits.integrity_risk))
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
        datum=snapshot.datum,
        local_R_map=local_R_map,
        state_names=state_names(len(P)),
        nominal=P,
        lower=lower,
        upper=upper,
        dominating=dominating,
        sigma=local.nominal,
        lower_sigma=local.lower,
        upper_sigma=local.upper,
        integrity_risk=limits.integrity_risk,
        horizontal_protection_level=levels.horizontal,
        vertical_protection_level=levels.vertical,
        heading_protection_level=levels.heading,
        budget=budget,
        fix_trust=snapshot.track.trust.standing,
    )
