"""Maximum likelihood of a filter's innovations, by Fisher scoring. Knows no navigation.

One run of the filter for each parameter gives the derivatives of every innovation and of its covariance.
They give the gradient, the Fisher information and the standard errors at once, so a fit takes few runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from ...bounds.compiled import Array

_SETTLED = 0.5
"""A step that gains less log-likelihood than this is within one standard error."""
_BLOCK = 10.0
"""Seconds over which a wrong model may correlate the scores."""
_SAME_KEY = 1e-4


class Residuals(NamedTuple):
    """k innovations, each padded to three axes with a zero residual of unit variance."""

    key: Array
    """(k,) ascending. The same measurement has the same key in every run."""
    t: Array
    residual: Array
    covariance: Array

    def take(self, rows: NDArray[np.intp] | NDArray[np.bool_]) -> Residuals:
        return Residuals(*(column[rows] for column in self))

    def whitener(self) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self.covariance))

    def nis(self) -> Array:
        return np.sum((self.whitener() @ self.residual[:, :, None]) ** 2, axis=(1, 2))

    def costs(self) -> Array:
        """Minus the log-likelihood of each, but for a constant."""
        return (self.nis() + np.linalg.slogdet(self.covariance)[1]) / 2

    def shared_with(self, other: Residuals) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The rows, here and there, of the measurements that both runs have."""
        there = np.searchsorted(other.key, self.key - _SAME_KEY)
        here = np.flatnonzero(np.append(other.key, np.inf)[there] < self.key + _SAME_KEY)
        return here, there[here]


class Unknown(NamedTuple):
    """A parameter to fit, and its limits."""

    name: str
    low: float
    high: float
    is_offset: bool = False
    """An offset moves by seconds. Anything else is a sigma, and moves by a share of its variance."""

    @property
    def probe(self) -> float:
        """The move that gives a derivative."""
        return 2e-3 if self.is_offset else 0.05

    def moved(self, value: float, move: float) -> float:
        return value + move if self.is_offset else value * math.sqrt(1 + move)

    def reach(self, value: float) -> tuple[float, float]:
        """The least and greatest moves of one step."""
        if self.is_offset:
            return max(self.low - value, -0.25), min(self.high - value, 0.25)
        return max((self.low / value) ** 2, 1 / 16) - 1, min((self.high / value) ** 2, 25.0) - 1


class Fit(NamedTuple):
    values: dict[str, float]
    errors: dict[str, float]
    """Standard errors: of an offset in seconds, and of a sigma's variance as a share of that variance."""
    settled: bool


Model = Callable[[Mapping[str, float]], Residuals]


def maximise(model: Model, unknowns: Sequence[Unknown], start: Mapping[str, float], steps: int = 12) -> Fit:
    """Fit `unknowns`. `model` runs the filter; what else `start` holds is passed to it unchanged."""
    values, here = dict(start), model(start)
    settled = False
    for _ in range(steps):
        misfit, jacobian = _linearise(model, unknowns, values, here)
        errors = _standard_errors(misfit, jacobian, here.t)
        step = _step(misfit, jacobian, [unknown.reach(values[unknown.name]) for unknown in unknowns])
        rise = 0.0
        for share in (1.0, 0.5, 0.2):
            trial = values | {
                unknown.name: unknown.moved(values[unknown.name], share * move)
                for unknown, move in zip(unknowns, step.tolist(), strict=True)
            }
            there = model(trial)
            if (rise := gain(here, there)) > 0:
                # A variance's error keeps its size when the variance moves, not its share.
                errors /= [1 if u.is_offset else (trial[u.name] / values[u.name]) ** 2 for u in unknowns]
                values, here = trial, there
                break
        if settled := rise < _SETTLED:
            break
    return Fit(values, {u.name: error for u, error in zip(unknowns, errors.tolist(), strict=True)}, settled)


def gain(before: Residuals, after: Residuals) -> float:
    """The rise in log-likelihood. A run must not win by leaving measurements out."""
    here, there = before.shared_with(after)
    if len(here) < len(before.key) / 2:
        return -math.inf
    return float(np.sum(before.costs()[here] - after.costs()[there]))


def _linearise(
    model: Model, unknowns: Sequence[Unknown], values: dict[str, float], base: Residuals
) -> tuple[Array, Array]:
    """m (k, 12) and J (k, 12, p) such that J'm is the cost's gradient and J'J the Fisher information.

    With w the whitened residual, m holds w and (I - w w') / sqrt(2).
    """
    whitener, count = base.whitener(), len(base.key)
    white = whitener @ base.residual[:, :, None]
    spread = (np.eye(3) - white * white.transpose(0, 2, 1)) / math.sqrt(2)
    misfit = np.concatenate((white, spread), axis=2).reshape(count, 12)
    jacobian = np.zeros((count, 12, len(unknowns)))
    for column, unknown in enumerate(unknowns):
        probed = model(values | {unknown.name: unknown.moved(values[unknown.name], unknown.probe)})
        here, there = base.shared_with(probed)
        w = whitener[here]
        mean = w @ (probed.residual[there] - base.residual[here])[:, :, None]
        spread = w @ (probed.covariance[there] - base.covariance[here]) @ w.transpose(0, 2, 1) / math.sqrt(2)
        jacobian[here, :, column] = np.concatenate((mean, spread), axis=2).reshape(-1, 12) / unknown.probe
    return misfit, jacobian


def _step(misfit: Array, jacobian: Array, reaches: list[tuple[float, float]]) -> Array:
    """The scoring step within `reaches`. A parameter that the data cannot see stays where it is."""
    count = len(reaches)
    low, high = np.array(reaches).T
    rows = np.vstack((jacobian.reshape(-1, count), 0.1 * np.diag(1 / (high - low))))
    return np.asarray(lsq_linear(rows, np.r_[-misfit.ravel(), np.zeros(count)], (low, high), "bvls").x)


def _standard_errors(misfit: Array, jacobian: Array, t: Array) -> Array:
    """The larger of the model's own, and the sandwich estimate, which allows for a wrong model."""
    count = jacobian.shape[2]
    covariance = np.linalg.inv(np.einsum("kip,kiq->pq", jacobian, jacobian) + 1e-12 * np.eye(count))
    _, blocks = np.unique(t // _BLOCK, return_inverse=True)
    scores = np.zeros((blocks.max() + 1, count))
    np.add.at(scores, blocks, np.einsum("kip,ki->kp", jacobian, misfit))
    sandwich = np.sum(((scores - scores.mean(axis=0)) @ covariance) ** 2, axis=0)
    return np.sqrt(np.maximum(np.diag(covariance), sandwich))
