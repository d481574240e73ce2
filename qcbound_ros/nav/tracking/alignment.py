"""When the Gaussian sum starts a certificate, and when one runs beside the aligned filter.

A filter that fails the innovation test, or has lost its heading, is replaced by a new alignment.
"""

from __future__ import annotations

import math

from ..inertial.filter import Filter
from ..parameters import Parameters
from .beliefs import HANDOVER_MARGIN, with_margin
from .gaussian_sum import GaussianSum
from .track import Track

WIDEST_HEADING = math.radians(20)
"""No certificate starts from a wider heading sigma."""
_LOST_HEADING = math.radians(45)
_QUIET = 10.0
"""Seconds with no manoeuvre after which the heading is forgotten: it would take noise for evidence."""
_STALE = 120.0
"""Seconds after which a Gaussian sum that has learnt nothing starts again."""
_LEAST_FIXES = 6
"""One fix can be made to fit any heading and any model. No first certificate starts from fewer than these."""
_GAIN = 2.0
"""A heading bound is loose at this many nominal sigmas, and a new alignment must beat it by this factor."""


def is_steered(track: Track) -> bool:
    return track.t - track.steered <= _QUIET


def _is_quiet(track: Track) -> bool:
    return track.still.steady > _QUIET and not is_steered(track)


def _heading_sigmas(state: Filter, parameters: Parameters) -> tuple[float, float]:
    """Nominal and upper. If the ledger may not cause a restart, the nominal stands for both."""
    nominal, upper = state.heading_sigmas()
    if not parameters.bounds.restart_after:
        return nominal, nominal
    return nominal, upper if upper < math.inf else math.inf


def wants_realignment(track: Track, state: Filter, parameters: Parameters) -> tuple[Track, bool]:
    """Whether a Gaussian sum should run beside the aligned filter; and the track, with its timer moved on."""
    (nominal, upper), weak = _heading_sigmas(state, parameters), parameters.bounds.weak_heading
    steered = is_steered(track) and parameters.bounds.restart_after > 0
    # A weak heading is worth another try only where the motion or an aid has shown that it can be better.
    loose = upper > _LOST_HEADING or (upper > weak and (steered or _GAIN * nominal < min(upper, weak)))
    track = track._replace(loose_since=min(track.loose_since, track.t) if loose else math.inf)
    if track.innovations.failing("fix") or track.t - track.loose_since > parameters.bounds.restart_after:
        return track, bool(track.gaussian_sum) or not _is_quiet(track)
    return track, bool(track.gaussian_sum) and (loose or track.innovations.withdrawn)


def judged(
    track: Track, gaussian_sum: GaussianSum, parameters: Parameters
) -> tuple[GaussianSum | None, Filter | None]:
    """The Gaussian sum to go on with, and the belief to start a certificate from if the time has come."""
    t, age, margin = track.t, track.t - gaussian_sum.born, math.sqrt(HANDOVER_MARGIN)
    if age > _QUIET and _is_quiet(track):
        return None if track.aligned else GaussianSum.around(gaussian_sum.best, t, parameters), None
    own = gaussian_sum.best.heading_sigmas()[0]
    if own > _LOST_HEADING:
        return GaussianSum.around(gaussian_sum.best, t, parameters), None
    if age < _STALE and gaussian_sum.usable > t and own * margin > WIDEST_HEADING:
        return gaussian_sum, None
    mixture = gaussian_sum.mixture()
    sigma = margin * mixture.heading_sigmas()[0]
    if age > _STALE and sigma > margin * _LOST_HEADING:
        return GaussianSum.around(gaussian_sum.best, t, parameters), None
    gaussian_sum = gaussian_sum._replace(
        usable=min(gaussian_sum.usable, t) if sigma <= WIDEST_HEADING else math.inf
    )
    if gaussian_sum.usable > t:
        return gaussian_sum, None
    if not sigma <= _demand(track, t - gaussian_sum.usable, parameters):
        return gaussian_sum, None
    return None, with_margin(mixture, parameters)


def _demand(track: Track, waited: float, parameters: Parameters) -> float:
    """The widest heading sigma to start from now."""
    alignment, failing = parameters.alignment, track.innovations.failing("fix")
    eased = min(waited / alignment.patience, 1.0) ** 2 if alignment.patience else 1.0
    demand = alignment.heading_sigma + eased * (WIDEST_HEADING - alignment.heading_sigma)
    if track.aligned is None:
        tested = (
            "fix" in track.innovations.windows
            and len(track.innovations.windows["fix"].values) >= _LEAST_FIXES
        )
        return demand if tested and not (failing or track.innovations.refusals) else 0.0
    if failing:
        return demand if track.t - track.origin > parameters.integrity.restore_after else 0.0
    upper = _heading_sigmas(track.aligned, parameters)[1]
    return min(demand, upper / _GAIN) if upper > parameters.bounds.weak_heading else 0.0
