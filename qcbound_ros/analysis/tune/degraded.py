"""What degraded fixes, such as RTK float, are worth: the step at each return to good ones shows their error.

Sizes are in units of `gnss.degraded_sigma`: a fix that states more is given a multiple of that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ...arrays import Array
from ...nav.outputs import FixTrust
from .findings import Findings, Given, Limit, Limits, TunedValue, rounded_up
from .logs import FixLog, interpolated

NAME = "gnss.degraded_sigma"
_BEYOND = 3.0
"""Sigmas. A level covers a lasting error of about twice as many."""
_AMPLE_RETURNS, _LONG_SPELL = 10, 15.0
"""So many returns, each after so many seconds of degraded fixes in a row, can lower the sigma."""
_SEEN_SHARE = 0.75
"""Of the degraded fixes must lie in spells with a measured return: the worst spells may have none."""
_LONGEST_GAP = 2.05
"""Seconds between two fixes. Over more, the vehicle's own motion is not known."""
_LEAD = 3
"""The fixes before a return that are measured with it, so that a lone outlier there cancels."""
_SUDDEN = 4.0
"""A velocity that stands out by this many times the usual change is a step."""


class Return(NamedTuple):
    """From degraded fixes to good ones that outlasted their probation."""

    step: float
    """Metres, horizontal or vertical, whichever is more."""
    slack: float
    """How much of that can be the vehicle's own motion."""
    scale: float
    spell: float
    """Seconds of degraded fixes in a row before it."""
    degraded: int
    """The number of those since the last trusted fix."""


def degraded_findings(fixes: FixLog, given: Given) -> tuple[Findings, Limits]:
    """What the sigma needs, and its limit if the evidence is ample. `fixes` are all of them."""
    count = int(np.sum(fixes.standing == FixTrust.DEGRADED))
    if not count:
        return {}, {}
    returns = find_returns(fixes)
    if not returns:
        return given.kept(
            NAME, "no return to good fixes outlasted its probation, with no gap to hide a step"
        ), {}
    long = [each.spell for each in returns if each.spell >= _LONG_SPELL]
    evidence = (
        f"returns to good fixes: {len(returns)}, of which {len(long)} after {_LONG_SPELL:g} s or more; "
        f"the longest spell {max(each.spell for each in returns):.0f} s, "
        f"the largest step {max(each.step for each in returns):.2f} m"
    )
    needed = max((each.step - each.slack) / each.scale for each in returns) / _BEYOND
    if needed > given[NAME]:
        note = f"raised, so that every step is within {_BEYOND:g} sigmas; {evidence}"
        return {NAME: TunedValue(rounded_up(NAME, needed), True, note)}, {}
    if len(long) < _AMPLE_RETURNS:
        return given.kept(NAME, f"{evidence}; to lower it takes {_AMPLE_RETURNS} such long spells"), {}
    if sum(each.degraded for each in returns) < _SEEN_SHARE * count:
        return given.kept(
            NAME, f"{evidence}; but many degraded fixes had no return that could be measured"
        ), {}

    # The receiver returns when its float is at its best. A leap on the way is half an error, at the least.
    leap = _largest_leap(fixes)
    worst = max(leap / 2, *(each.step / each.scale for each in returns))
    margin = 1 + _AMPLE_RETURNS / len(long)
    evidence += f", the largest leap on the way {leap:.2f} m"
    limit = Limit(margin * worst, f"{margin:.2g} times the worst error seen, for rarer ones; {evidence}")
    return given.kept(NAME, evidence), {NAME: limit}


def find_returns(fixes: FixLog) -> list[Return]:
    """Trusted fixes lie between any two, so each has a float solution of its own."""
    t, found = fixes.t, []
    is_degraded, is_trusted = fixes.standing == FixTrust.DEGRADED, fixes.standing == FixTrust.TRUSTED
    velocity, surprise = _velocities(fixes)
    edges = np.flatnonzero(np.diff(np.r_[True, is_trusted])).tolist()
    for start, end in zip(edges[::2], edges[1::2], strict=False):  # The last spell may have no end.
        rows = start + np.flatnonzero(is_degraded[start:end])
        if not len(rows):
            continue
        last = rows[-1]
        first = rows[np.flatnonzero(np.diff(rows, prepend=-2) > 1)[-1]]
        window = slice(max(last - _LEAD, 0), min(end + _LEAD, len(t) - 1))
        seconds = np.diff(t)[window]
        if len(seconds) <= _LEAD or seconds.max() > _LONGEST_GAP:
            continue
        usual = float(np.median(_size(np.diff(velocity[window], axis=0))))
        # A first fix can be wrong with float's own error. Then the step comes later, within the probation.
        is_step = surprise[window] > _SUDDEN * usual
        is_step[last - window.start] = True
        if is_step.all():
            continue
        middle = t[window] + seconds / 2
        motion = interpolated(middle, middle[~is_step], velocity[window][~is_step])
        step = float(_size(seconds @ (velocity[window] - motion)))
        slack = usual * float(np.sum(seconds[is_step] ** 2) / np.median(seconds))
        spell = float(np.minimum(np.diff(t[first : last + 2]), _LONGEST_GAP).sum())
        found.append(Return(step, slack, float(fixes.degraded_scale[last]), spell, len(rows)))
    return found


def _largest_leap(fixes: FixLog) -> float:
    """To or from any degraded fix."""
    seconds, is_degraded = np.diff(fixes.t), fixes.standing == FixTrust.DEGRADED
    rows = (is_degraded[:-1] | is_degraded[1:]) & (seconds <= _LONGEST_GAP)
    scale = np.maximum(fixes.degraded_scale[:-1], fixes.degraded_scale[1:])
    return float(np.max((_velocities(fixes)[1] * seconds / scale)[rows], initial=0.0))


def _velocities(fixes: FixLog) -> tuple[Array, Array]:
    """From each fix to the next, and how far that stands out from those around it."""
    velocity = np.diff(fixes.track, axis=0) / np.diff(fixes.t)[:, None]
    return velocity, _size(velocity - median_filter(velocity, (5, 1), mode="nearest"))


def _size(vectors: Array) -> Array:
    return np.maximum(np.hypot(vectors[..., 0], vectors[..., 1]), np.abs(vectors[..., 2]))
