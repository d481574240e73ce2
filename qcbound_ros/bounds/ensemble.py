"""Renews a ledger from samples of the exact error. docs/mathematics/method.md has the proof."""

from __future__ import annotations

import math
import secrets
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..arrays import Array
from .ledger import Ledger

KURTOSIS = 60.0
"""Assumed limit on E[x^4] / E[x^2]^2, for the part x of d in any direction. A Gaussian's square has 11.7."""
RISK = 1e-12
"""Probability that one `sampled_ledger` is false."""
_PILOT_SHARE = 8
"""One in so many samples choose the axes. The others measure along them."""
_OVERFLOW = 1e70
"""The fourth power of a larger error may not be a number."""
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
    if not np.abs(remainders).max() < _OVERFLOW:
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
    """Pairs of an exact error e and its linear part l, whose difference is d,
    driven by the same Gaussian noise. It is immutable.

    It is never reset and never reads a ledger, so no bound feeds on itself.
    """

    errors: Array
    linear: Array
    """Both are (samples, n)."""
    P: Array
    """The covariance of the linear part."""
    entropy: int
    steps: int = 0
    """The draws of a step depend on these two alone, so a step that fails can be taken again."""

    @classmethod
    def drawn(cls, P: Array, samples: int, seed: int | None) -> Ensemble:
        entropy = secrets.randbits(128) if seed is None else seed
        errors = _gaussian(P, samples, entropy, step=0)
        return cls(errors, errors, P.copy(), entropy)

    def noise(self, covariance: Array) -> Array:
        """(samples, len(covariance)) draws for the next step."""
        return _gaussian(covariance, len(self.errors), self.entropy, self.steps + 1)

    def advanced(self, errors: Array, F: Array, noise: Array, covariance: Array) -> Ensemble | None:
        """After a step that has made these exact errors. The linear part goes to F l + noise.

        None if an error has overflowed: to drop or redraw it would hide the very tail that matters.
        """
        if not np.abs(errors).max() < _OVERFLOW:
            return None
        P = F @ self.P @ F.T + covariance
        return Ensemble(errors, self.linear @ F.T + noise, (P + P.T) / 2, self.entropy, self.steps + 1)

    @property
    def remainders(self) -> Array:
        return self.errors - self.linear


def _gaussian(covariance: Array, samples: int, entropy: int, step: int) -> Array:
    """Scaled to unit variances first, since a filter's span many decades."""
    sigmas = np.sqrt(np.abs(covariance.diagonal()))
    unit = np.where(sigmas > 0.0, sigmas, 1.0)
    correlation = covariance / np.outer(unit, unit)
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(step,)))
    return sigmas * rng.multivariate_normal(
        0 * unit, correlation, samples, check_valid="ignore", method="eigh"
    )
