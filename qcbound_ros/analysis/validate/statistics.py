"""Do sampled products e_i e_j contradict the bounds of their own runs? See docs/validation.md.

Each run's product, less its bound, is scaled by that run's own sigmas, and the mean over runs is held
against a Chernoff limit: the largest that any Gaussian error within those bounds could give by chance.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ...arrays import Array
from ...bounds.ledger import Integers

SIDES = ("upper", "lower")


class Comparisons(NamedTuple):
    """Arrays are (2, epochs, entries): the upper side, then the lower. NaN where no run had a bound."""

    excess: Array
    """Mean over runs of the scaled product beyond its bound; at most 0 in expectation."""
    limit: Array
    """What sampling error can explain."""
    rows: Integers
    columns: Integers
    """(entries,) the state indices of each entry, row <= column."""

    @property
    def score(self) -> Array:
        """Above 1 is a breach."""
        return self.excess / self.limit


class Tally:
    """Sums over runs, in memory that does not grow with them."""

    def __init__(self, runs: int, epochs: int, n: int, false_alarm: float) -> None:
        """`false_alarm` bounds the probability of any breach at all if every bound is true."""
        self._rows, self._columns = np.triu_indices(n)
        self._diagonal = self._rows == self._columns
        self._surprise = math.log(epochs * n * (n + 1) / false_alarm)
        high, low = _chi_square_limits(self._surprise / runs)
        # Chernoff's bound holds for any rate; these are the best for a variance.
        self._rates = np.full((2, 1, len(self._rows)), (1 - 1 / high) / 2)
        self._rates[1, :, self._diagonal] = (1 / low - 1) / 2
        self._count, self._excess, self._slack = np.zeros((3, 2, epochs, len(self._rows)))

    def add(self, errors: Array, lower: Array, upper: Array) -> None:
        """One run: (epochs, n) errors and (epochs, n, n) bounds. An infinite or NaN bound says nothing."""
        i, j, diagonal = self._rows, self._columns, self._diagonal
        products = errors[:, i] * errors[:, j]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            scale = np.sqrt(upper[:, i, i] * upper[:, j, j])
            scales = np.stack([scale, np.where(diagonal, lower[:, i, j], scale)])
            bounds = np.stack([upper[:, i, j], -lower[:, i, j]]) / scales
            stated = np.isfinite(bounds) & np.isfinite(scales) & (scales > 0)
            bounds = np.clip(bounds, -1.0, 1.0)  # By Cauchy-Schwarz, the variances' bounds say this much.
            excess = np.stack([products, -products]) / scales - bounds
            # E exp(rate a b) = ((1 - rate c)^2 - rate^2)^(-1/2) for unit Gaussians with covariance c.
            cumulant = -np.log1p(self._rates * (self._rates * (bounds**2 - 1) - 2 * bounds)) / 2
        self._count += stated
        self._excess += np.where(stated, np.nan_to_num(excess, nan=np.inf), 0.0)
        self._slack += np.where(stated, cumulant / self._rates - bounds, 0.0)

    def comparisons(self) -> Comparisons:
        count = np.where(self._count > 0, self._count, np.nan)
        limit = (self._slack + self._surprise / self._rates) / count
        return Comparisons(self._excess / count, limit, self._rows, self._columns)


def _chi_square_limits(surprise_per_run: float) -> tuple[float, float]:
    """The mean squares of unit Gaussians, above and below 1, whose Chernoff exponent is the one given."""

    def gap(log_ratio: float) -> float:
        return math.expm1(log_ratio) - log_ratio - 2 * surprise_per_run

    reach = 2 * surprise_per_run + 2
    return math.exp(brentq(gap, 0.0, reach)), math.exp(brentq(gap, -reach, 0.0))
