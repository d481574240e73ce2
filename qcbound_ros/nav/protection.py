"""Protection levels, from a nominal sigma and the spread that remainders add. See docs/safety.md."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

_NORMAL = NormalDist()
LEAST_GAIN = math.sqrt(3.0)
"""A spread is at least this many times the product of its factors' sigmas."""
_GREATEST_GAIN = 2.0
"""A larger `bounds.kurtosis` allows for heavier tails, so it must not shrink the multiplier."""
_TYPICAL_SIGMAS = 5.0


def gaussian_multiplier(risk: float, planar: bool) -> float:
    """Sigmas that a Gaussian error exceeds with this probability: in the plane, or along one axis."""
    return math.sqrt(-2 * math.log(risk)) if planar else -_NORMAL.inv_cdf(risk / 2)


def spread_multiplier(risk: float, gain: float) -> float:
    """Spreads that a sum of products of Gaussian errors exceeds with no more than this probability.

    The worst of them is a square. However the products depend on each other, their weighted RMS passes the
    RMS of that square's tail no more often than the tail occurs.
    """
    edge = gaussian_multiplier(risk, planar=False)
    fourth_moment = 3.0 + 2 * edge * (edge**2 + 3.0) * _NORMAL.pdf(edge) / risk
    return math.sqrt(fourth_moment) / min(gain, _GREATEST_GAIN)


def protection_level(
    nominal: float, spread: float, risk: float, planar: bool = False, gain: float = LEAST_GAIN
) -> float:
    """Any split of the risk between the two parts would do. This one is nearly the best."""
    if not spread > 1e-12 * nominal:
        return gaussian_multiplier(risk, planar) * (nominal + spread)
    if not spread < math.inf:
        return math.inf
    odds = min(2 * _TYPICAL_SIGMAS * spread / (LEAST_GAIN * nominal), 1e6) if nominal else 1e6
    share = odds / (1.0 + odds)
    linear = gaussian_multiplier(risk * (1.0 - share), planar) * nominal
    return linear + spread_multiplier(risk * share, gain) * spread


class Share(NamedTuple):
    """What one level follows from. The default bounds nothing."""

    nominal: float = math.inf
    spread: float = math.inf


class Levels(NamedTuple):
    horizontal: float
    vertical: float
    heading: float


class Budget(NamedTuple):
    horizontal: Share = Share()
    """Each along the level direction in which it is largest."""
    vertical: Share = Share()
    heading: Share = Share()
    gain: float = LEAST_GAIN
    """The root of `bounds.kurtosis`."""
    horizontal_reach: float = 0.0
    vertical_reach: float = 0.0
    """To the place that the filter left at a reset, where the vehicle may still be."""

    def levels(self, risk: float) -> Levels:
        heading = protection_level(*self.heading, risk, gain=self.gain)
        return Levels(
            horizontal=protection_level(*self.horizontal, risk, planar=True, gain=self.gain)
            + self.horizontal_reach,
            vertical=protection_level(*self.vertical, risk, gain=self.gain) + self.vertical_reach,
            heading=min(heading, math.pi) if heading < math.inf else heading,
        )
