"""Renews a ledger from samples of the exact error. docs/mathematics/method.md has the proof."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..arrays import Array
from .ledger import Ledger

KURTOSIS = 60.0
"""Assumed limit on E[x^4] / E[x^2]^2, for the remainder x in any direction. A Gaussian's square has 11.7."""
RISK = 1e-12
"""Probability that one `sampled_ledger` is false."""
_PILOT_SHARE = 8
"""One in so many samples choose the axes. The others measure along them."""
_ROUNDING = 1e-9
"""Sigmas. A smaller remainder is only that of the arithmetic, and its tails say nothing."""


@cache
def confidence_factor(samples: int, risk: float, kurtosis: float = KURTOSIS) -> float:
    """E[x^2] is at most this times the samples' mean square, except with probability `risk`.

    It is infinite if so few samples may all miss the tail.
    """
    tail, needed = 1 / kurtosis, -math.log(risk) / samples
    proven, unproven = 0.0, 1.0  # Shares of E[x^2] that the mean square is known to reach, or not.
    for _ in range(50):
        share = (proven + unproven) / 2
        if rel_entr(share * tail, tail) + rel_entr(1 - share * tail, 1 - tail) >= needed:
            proven = share
        else:
            unproven = share
    return 1 / proven if proven else math.inf


def factor_for(samples: int, n: int) -> float:
    """The confidence factor of a `sampled_ledger` of n states. Its n axes share the risk."""
    return confidence_factor(samples - samples // _PILOT_SHARE, RISK / n)


def sampled_ledger(remainders: Array, P: Array) -> Ledger | None:
    """A ledger for d, from (samples, n) independent draws of it. P is the covariance of the linear part.

    There is none if a draw has overflowed, or if the draws' tails are heavier than KURTOSIS allows.
    """
    samples, n = remainders.shape
    pilot, measuring = np.split(remainders, [samples // _PILOT_SHARE])
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(np.sum(remainders**4)):
            return None
    unit = np.sqrt(np.abs(P.diagonal()[:n]) + np.mean(pilot**2, axis=0))
    unit[unit == 0.0] = 1.0
    _, axes = np.linalg.eigh((pilot / unit).T @ (pilot / unit))
    squares = ((measuring / unit) @ axes) ** 2
    mean_squares, fourth_moments = squares.mean(axis=0), (squares**2).mean(axis=0)
    if np.any((fourth_moments > KURTOSIS * mean_squares**2) & (mean_squares > _ROUNDING**2)):
        return None
    roots = (unit[:, None] * axes * np.sqrt(factor_for(samples, n) * mean_squares)).T
    blocks = np.ascontiguousarray(roots[:, :, None] * roots[:, None, :])
    own_channels = -2 - np.arange(n)  # No step uses these, so the blocks are never merged.
    return Ledger.empty(n).advanced(np.eye(n), blocks, own_channels, P)


class Ensemble(NamedTuple):
    """Pairs of an exact error and its linear part, driven by the same Gaussian noise. It is immutable.

    It is never reset and never reads a ledger, so no bound feeds on itself.
    """

    errors: Array
    linear: Array
    """Both are (samples, n)."""
    steps: int = 0
    """The draws of a step depend on this alone, so the same calls give the same bounds."""

    @classmethod
    def drawn(cls, P: Array, samples: int) -> Ensemble:
        errors = _gaussian(P, samples, seed=0)
        return cls(errors, errors)

    def advanced(self, moved_errors: Array, F: Array, noise: Array) -> Ensemble:
        """After a step. `moved_errors` are the errors through the exact model, with no noise yet."""
        steps = self.steps + 1
        draws = _gaussian(noise, len(self.errors), seed=steps)
        return Ensemble(moved_errors + draws, self.linear @ F.T + draws, steps)

    @property
    def remainders(self) -> Array:
        return self.errors - self.linear


def _gaussian(covariance: Array, samples: int, seed: int) -> Array:
    """Scaled to unit variances first, since a filter's span many decades."""
    sigmas = np.sqrt(np.abs(covariance.diagonal()))
    unit = np.where(sigmas > 0.0, sigmas, 1.0)
    correlation = covariance / np.outer(unit, unit)
    rng = np.random.default_rng(seed)
    return sigmas * rng.multivariate_normal(
        0 * unit, correlation, samples, check_valid="ignore", method="eigh"
    )
