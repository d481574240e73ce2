"""How far a fix is trusted, before it is tested. It is

DEGRADED       if the receiver says so (`receiver.py`). It gets a slow error of `gnss.degraded_sigma`.
on PROBATION   for `gnss.probation` after that, or after a gap in which a step could hide. It gets a slow
               error as large as the filter's own was then, so the levels rest on what came before.
TRUSTED        otherwise
"""

from __future__ import annotations

from ..aids.position import PositionReading, SlowError
from ..outputs import FixTrust
from ..parameters import Parameters
from .alignment import is_lost
from .dispute import FixOffset
from .innovations import OUTAGE
from .receiver import degraded_error
from .track import Track
from .trust import Trust

_GAP, _LATE = 1.2, 1.5
"""A gap in the fixes lasts so many seconds, and so many times the one before."""
_HIDING = 3.0
"""A step can hide in it if the innovation's sigma has grown so many times."""
_WORST_WRONG_FIX = 10.0
"""Metres. A slow error with this sigma covers a wrong fix of 60 m, and more would only slow the filter."""
_ADRIFT = 100.0
"""Metres. A filter that has coasted to this sigma may be far from linear."""


def graded(track: Track, fix: PositionReading, seconds: float, parameters: Parameters) -> Trust:
    """The trust with this fix's standing and slow error. `seconds` of fixes have passed since the last."""
    trust, gnss = track.trust, parameters.gnss
    was_degraded, is_degraded = trust.standing is FixTrust.DEGRADED, trust.receiver.is_degraded(fix, gnss)
    is_another_run = was_degraded != is_degraded or track.t - track.innovations.last_fix > OUTAGE
    trust = trust._replace(
        receiver=trust.receiver.after(fix, seconds), dispute=None if is_another_run else trust.dispute
    )
    if is_degraded:
        slow_error = degraded_error(fix, trust.slow_error, gnss)
        return trust._replace(standing=FixTrust.DEGRADED, slow_error=slow_error, is_unsupported=True)
    ends_gap = not trust.dispute and track.t - trust.last_fused > max(_GAP, _LATE * trust.usual_gap)
    if gnss.probation and (was_degraded or ends_gap):
        doubt, fits = _doubt(track, fix, parameters)
        if fits and doubt.horizontal > _ADRIFT:  # Like a new filter, it can tell nothing against such fixes.
            trust = trust.for_new_filter()._replace(is_unsupported=True)
        if trust.standing is not FixTrust.TRUSTED or doubt.horizontal > _HIDING * trust.usual_sigma:
            return _on_probation(trust, doubt, parameters)
    if trust.standing is FixTrust.PROBATION and (trust.probation_left > seconds or trust.dispute):
        return trust._replace(probation_left=trust.probation_left - seconds)
    return trust._replace(standing=FixTrust.TRUSTED, slow_error=SlowError())


def after_fusing(trust: Trust, t: float, fix: PositionReading, sigma: float) -> Trust:
    """`sigma` is the horizontal one of its innovation."""
    return trust.with_fused(fix)._replace(
        usual_sigma=sigma,
        usual_gap=min(t - trust.last_fused, _LATE * max(_GAP, trust.usual_gap)),
        last_fused=t,
        hold=None,
        is_unsupported=trust.is_unsupported and trust.standing is not FixTrust.TRUSTED,
    )


def _doubt(track: Track, fix: PositionReading, parameters: Parameters) -> tuple[SlowError, bool]:
    """The sigmas within which the filter cannot check this fix, and whether it passes the gate."""
    state, before = track.leader, track.trust.slow_error
    if state is None or is_lost(state):
        return before, True
    m = fix.measure(state, parameters)
    S, nis, _ = state.test(m)
    doubt = FixOffset.of(m.residual, S).sigmas
    if track.trust.standing is FixTrust.DEGRADED:
        # A wrong fix can share float's error, so many short runs of them must add up to nothing.
        doubt = SlowError(*(min(_HIDING * own, old) for own, old in zip(doubt, before, strict=True)))
    return doubt, nis <= m.gate


def _on_probation(trust: Trust, doubt: SlowError, parameters: Parameters) -> Trust:
    most = max(_WORST_WRONG_FIX, parameters.gnss.degraded_sigma)
    if trust.suspect_pull() is not None:
        trust = trust._replace(is_unsupported=True)
    return trust._replace(
        standing=FixTrust.PROBATION,
        slow_error=SlowError(min(doubt.horizontal, most), min(doubt.vertical, most)),
        probation_left=parameters.gnss.probation,
    )
