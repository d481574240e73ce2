"""Renews a ledger from samples of the exact error. docs/mathematics/method.md has the proof."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import rel_entr

from ..arrays import Array
from .ledger import Ledger

KURTOSIS = 60.0
"""Assumed limit on E[x^4] / E[x^2]^2, for the part x of d in any direction. A Gaussian's square has 11.7."""
RISK = 1e-12
"""Probability that one `sampled_ledger` is false, by default."""
_PILOT_SHARE = 8
"""One in so many samples choose the axes. The others measure along them."""
_OVERFLOW = 1e70
"""The fourth power of a larger error may not be a number."""
FLOOR = 1e-3
"""In nominal sigmas. Each remainder counts this much more, so that the tails of a far smaller one do not."""


def _divergence(share: float, kurtosis: float) -> float:
    """Each sample multiplies by exp(-this) the chance that their mean square is only this share of E[x^2]."""
    tail = 1 / kurtosis
    return float(rel_entr(share * tail, tail) + rel_entr(1 - share * tail, 1 - tail))


@cache
def confidence_factor(samples: int, risk: float, kurtosis: float = KURTOSIS) -> float:
    """E[x^2] is at most this times the samples' mean square, except with probability `risk`.

    It is infinite if so few samples may all miss the tail.
    """
    needed = -math.log(risk) / samples
    proven, unproven = 0.0, 1.0  # Shares of E[x^2] that the mean square is known to reach, or not.
    for _ in range(50):
        share = (proven + unproven) / 2
        if _divergence(share, kurtosis) >= needed:
            proven = share
        else:
            unproven = share
    return 1 / proven if proven else math.inf


def factor_for(samples: int, n: int, risk: float = RISK) -> float:
    """The confidence factor of a `sampled_ledger` of n states. Its n axes share the risk."""
    return confidence_factor(samples - samples // _PILOT_SHARE, risk / n)


def samples_for(factor: float, n: int, risk: float) -> int:
    """The inverse of `factor_for`."""
    measuring = -math.log(risk / n) / _divergence(1 / factor, KURTOSIS)
    return math.ceil(measuring * _PILOT_SHARE / (_PILOT_SHARE - 1))


def sampled_ledger(
    remainders: Array, P: Array, risk: float = RISK, least_factors: Callable[[Array], Array] = np.ones_like
) -> Ledger | None:
    """A ledger for d, from (samples, n) independent draws of it. P is the covariance of the linear part.

    There is none if a draw has overflowed, or if the draws' tails are heavier than KURTOSIS allows.
    `least_factors` may ask, from the kurtosis along each axis, for more than the confidence factor.
    """
    samples, n = remainders.shape
    pilot, measuring = np.split(remainders.T, [samples // _PILOT_SHARE], axis=1)
    factor, floor = factor_for(samples, n, risk), FLOOR**2 * P[:n, :n]
    if not (np.abs(remainders).max() < _OVERFLOW and np.abs(floor).max() < _OVERFLOW and factor < math.inf):
        return None
    axes = _triangular_root(pilot @ pilot.T / pilot.shape[1] + floor)
    # An upper triangle needs no pivoting, so the states' scales do not matter.
    duals = np.linalg.inv(axes.T).T
    floors = np.abs(np.sum(duals @ floor * duals, axis=1))
    squares = np.square(duals @ measuring)
    means = squares.mean(axis=1)
    variances = np.einsum("ij,ij->i", squares, squares) / squares.shape[1] - means**2
    kurtoses = 1.0 + variances / np.maximum(means + floors, 1e-100) ** 2
    if np.any(kurtoses > KURTOSIS):
        return None
    roots = axes * np.sqrt(np.maximum(factor, least_factors(kurtoses)) * (means + floors) - floors)
    own_channels = -2 - np.arange(n)  # No step uses these, so the blocks are never merged.
    return Ledger.of_blocks(roots[:, None, :] * roots[None, :, :], own_channels)


def _triangular_root(covariance: Array) -> Array:
    """Of a covariance that is raised just enough to have one. The first states so need the fewest blocks."""
    sigmas = _units(covariance)
    correlation = covariance / np.outer(sigmas, sigmas)
    raised = max(-np.linalg.eigvalsh(correlation)[0], 0.0) + 1e-12
    return sigmas[:, None] * np.linalg.cholesky(correlation + raised * np.eye(len(sigmas)))


def _units(covariance: Array) -> Array:
    """A filter's variances span many decades, so each state is scaled to its sigma first."""
    sigmas = np.sqrt(np.abs(covariance.diagonal()))
    return np.where(sigmas > 0.0, sigmas, 1.0)


def square_root(covariance: Array) -> Array:
    """The G for which G G' is this covariance, which may be singular. It changes smoothly with it."""
    sigmas = _units(covariance)
    values, vectors = np.linalg.eigh(covariance / np.outer(sigmas, sigmas))
    root = vectors * np.sqrt(values.clip(0.0)) @ vectors.T
    return np.sqrt(np.abs(covariance.diagonal()))[:, None] * root  # type: ignore[no-any-return]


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
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(step,)))
    return rng.standard_normal((samples, len(covariance))) @ square_root(covariance).T
