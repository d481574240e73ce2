"""Protection levels, from a nominal sigma and the spread that remainders add. See docs/safety.md."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import NamedTuple

_quantile = NormalDist().inv_cdf
_PEAK_DENSITY = NormalDist().pdf(0.0)
LEAST_GAIN = math.sqrt(3.0)
"""A spread is at least this many times the product of its factors' sigmas."""
_GREATEST_GAIN = 2.0
"""A larger `bounds.kurtosis` allows for heavier tails, so it must not shrink the multiplier."""
_TYPICAL_SIGMAS = 5.0
SAMPLING_SHARE = 0.05
"""Of the integrity risk, for an ensemble whose draws make the ledger too small."""


def tail_risk(integrity_risk: float, share: float = 1.0) -> float:
    """What the samples leave of this share of the risk."""
    return (share - SAMPLING_SHARE) * integrity_risk


def gaussian_multiplier(risk: float, planar: bool) -> float:
    """Sigmas that a Gaussian error exceeds with this probability: in the plane, or along one axis."""
    return math.sqrt(-2 * math.log(risk)) if planar else -_quantile(risk / 2)


def spread_multiplier(risk: float, gain: float) -> float:
    """Spreads that a sum of products of Gaussian errors exceeds with no more than this probability.

    The worst of them is a square. However the products depend on each other, their weighted RMS passes the
    RMS of that square's tail no more often than the tail occurs.
    """
    edge = -_quantile(risk / 2)
    square = edge * edge
    density = _PEAK_DENSITY * math.exp(-0.5 * square)
    fourth_moment = 3.0 + 2.0 * edge * (square + 3.0) * density / risk
    return math.sqrt(fourth_moment) / (gain if gain < _GREATEST_GAIN else _GREATEST_GAIN)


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
    heading_reach: float = 0.0
    """Limits on the errors of `allowances.py`."""

    def reaching(self, reach: Levels) -> Budget:
        return self._replace(
            horizontal_reach=self.horizontal_reach + reach.horizontal,
            vertical_reach=self.vertical_reach + reach.vertical,
            heading_reach=self.heading_reach + reach.heading,
        )

    def position_levels(self, risk: float) -> tuple[float, float]:
        """The horizontal and the vertical one."""
        horizontal, vertical, _, gain, horizontal_reach, vertical_reach, _ = self
        return (
            protection_level(horizontal.nominal, horizontal.spread, risk, True, gain) + horizontal_reach,
            protection_level(vertical.nominal, vertical.spread, risk, False, gain) + vertical_reach,
        )

    def levels(self, risk: float) -> Levels:
        horizontal, vertical = self.position_levels(risk)
        heading = protection_level(self.heading.nominal, self.heading.spread, risk, False, self.gain)
        heading += self.heading_reach
        return Levels(horizontal, vertical, math.pi if math.pi < heading < math.inf else heading)
