"""Restricted maximum likelihood for independent blocks of Gaussian residuals. Knows no navigation.

A block's residual is `own @ a + shared @ b + noise`. Each block has its own a, which is eliminated. All share
b, the effects. The covariance of the noise depends on the unknowns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from ...arrays import Array

_LARGEST_STEP = 0.7
_SETTLED = 0.05
"""A step that promises less log-likelihood than this ends the fit."""
_MOST_STEPS = 25
_WALKS = np.geomspace(1e-9, 10.0, 1200)


class Block(Protocol):
    @property
    def residual(self) -> Array: ...

    @property
    def own(self) -> Array:
        """Its coefficients have a prior sigma of 1, so a wide prior is a large column."""

    @property
    def shared(self) -> Array: ...

    def covariance(self, unknowns: Array) -> tuple[Array, Sequence[Array]]:
        """Of the noise, and its derivative by each unknown."""


class Gaussians(NamedTuple):
    """Independent Gaussians. A sigma of 0 holds a value fixed."""

    mean: Array
    sigma: Array


class FittedVector(NamedTuple):
    mean: Array
    covariances: Array
    """(2, n, n): the model's own, and the sandwich estimate, which allows for a wrong model."""

    def turned(self, rotation: Array) -> Gaussians:
        return Gaussians(rotation @ self.mean, _standard_errors(rotation @ self.covariances @ rotation.T))

    def part(self, rows: slice) -> FittedVector:
        return FittedVector(self.mean[rows], self.covariances[:, rows, rows])

    @property
    def sigma(self) -> Array:
        return _standard_errors(self.covariances)


class Solved(NamedTuple):
    """One block, with its own coefficients eliminated."""

    precision: Array
    own_gain: Array
    """Turns a residual into the block's own coefficients."""
    own_covariance: Array


def solved(covariance: Array, own: Array) -> Solved:
    inverse = cho_solve(
        cho_factor(covariance, check_finite=False), np.eye(len(covariance)), check_finite=False
    )
    weighted = inverse @ own
    own_covariance = np.linalg.inv(own.T @ weighted + np.eye(own.shape[1]))
    gain = own_covariance @ weighted.T
    return Solved(inverse - weighted @ gain, gain, own_covariance)


def fit_effects(blocks: Sequence[Block], unknowns: Array, prior: Gaussians) -> FittedVector:
    """By generalised least squares."""
    precisions = [solved(block.covariance(unknowns)[0], block.own).precision for block in blocks]
    return _effects(blocks, precisions, prior)


def fit_unknowns(
    blocks: Sequence[Block], start: Array, prior: Gaussians, limits: tuple[Array, Array], effects: Gaussians
) -> Gaussians:
    """The likeliest unknowns within `limits`, by Fisher scoring. `effects` is the prior of the effects."""
    unknowns, reach = np.where(prior.sigma > 0, start, prior.mean), np.full(len(start), _LARGEST_STEP)
    prior_precision = 1 / np.maximum(prior.sigma, 1e-6) ** 2
    step = np.zeros(len(start))
    for _ in range(_MOST_STEPS):
        scores, information = _scores(blocks, unknowns, effects)
        information += np.diag(prior_precision)
        gradient = scores.sum(axis=0) - prior_precision * (unknowns - prior.mean)
        at_limit = ((unknowns <= limits[0]) & (gradient < 0)) | ((unknowns >= limits[1]) & (gradient > 0))
        free = (prior.sigma > 0) & ~at_limit
        previous, step = step, np.zeros(len(start))
        step[free] = np.linalg.solve(information[np.ix_(free, free)], gradient[free])
        promised = gradient @ step / 2
        reach[step * previous < 0] /= 2  # An unknown that swings to and fro is reined in.
        unknowns = np.clip(unknowns + step / max(1.0, *np.abs(step / reach)), *limits)
        if promised < _SETTLED:
            break
    covariance: Array = np.linalg.inv(information).astype(float)
    return Gaussians(unknowns, _standard_errors(_with_sandwich(covariance, scores)))


def walk_limit(blocks: Sequence[Block], t: Array, unknowns: Array, prior: Gaussians, rows: slice) -> float:
    """The 95% upper limit on the density of a random walk in these effects. `t` has the blocks' times.

    All densities are taken as equally likely beforehand, which errs on the large side.
    """
    precisions = [solved(block.covariance(unknowns)[0], block.own).precision for block in blocks]
    informations, pulls = _normal_equations(blocks, precisions)
    shared, coupling = _effects(blocks, precisions, prior), np.concatenate(informations[:, rows])
    # Of each block's own departure from the effects, with those eliminated.
    information = block_diag(*informations[:, rows, rows]) - coupling @ shared.covariances[0] @ coupling.T
    pull = pulls[:, rows].ravel() - coupling @ shared.mean
    steps = np.tril(np.ones((len(t), len(t))), -1) * np.sqrt(np.diff(t, append=t[-1]))
    by_step = np.kron(steps, np.eye(rows.stop - rows.start))
    strengths, modes = np.linalg.eigh(by_step.T @ information @ by_step)
    variances = _WALKS[:, None] ** 2
    growth = 1 + variances * np.maximum(strengths, 0.0)
    log_likelihood = np.sum(variances * (pull @ by_step @ modes) ** 2 / growth - np.log(growth), axis=1) / 2
    mass = np.cumsum(_WALKS * np.exp(log_likelihood - log_likelihood.max()))
    return float(_WALKS[np.searchsorted(mass, 0.95 * mass[-1])])


def _normal_equations(blocks: Sequence[Block], precisions: Sequence[Array]) -> tuple[Array, Array]:
    """Each block's information on the effects, and its pull on them."""
    weighted = [block.shared.T @ precision for block, precision in zip(blocks, precisions, strict=True)]
    informations = np.array([w @ block.shared for w, block in zip(weighted, blocks, strict=True)])
    return informations, np.array([w @ block.residual for w, block in zip(weighted, blocks, strict=True)])


def _effects(blocks: Sequence[Block], precisions: Sequence[Array], prior: Gaussians) -> FittedVector:
    informations, pulls = _normal_equations(blocks, precisions)
    prior_precision = 1 / np.maximum(prior.sigma, 1e-9) ** 2
    covariance = np.linalg.inv(informations.sum(axis=0) + np.diag(prior_precision))
    mean = covariance @ (pulls.sum(axis=0) + prior_precision * prior.mean)
    return FittedVector(mean, _with_sandwich(covariance, pulls - informations @ mean))


def _scores(blocks: Sequence[Block], unknowns: Array, effects: Gaussians) -> tuple[Array, Array]:
    """Each block's gradient of the log-likelihood, and the information of them all."""
    covariances = [block.covariance(unknowns) for block in blocks]
    precisions = [solved(K, block.own).precision for block, (K, _) in zip(blocks, covariances, strict=True)]
    fitted = _effects(blocks, precisions, effects)
    scores, information = [], np.zeros((len(unknowns), len(unknowns)))
    for block, precision, (_, derivatives) in zip(blocks, precisions, covariances, strict=True):
        pull = precision @ (block.residual - block.shared @ fitted.mean)
        weighted = precision @ block.shared
        precision = precision - weighted @ fitted.covariances[0] @ weighted.T
        stack = np.array(derivatives)
        products = precision @ stack
        scores.append((stack @ pull @ pull - np.trace(products, axis1=1, axis2=2)) / 2)
        information += (
            products.reshape(len(stack), -1) @ products.swapaxes(1, 2).reshape(len(stack), -1).T / 2
        )
    return np.array(scores), information


def _with_sandwich(covariance: Array, scores: Array) -> Array:
    influences = (scores - scores.mean(axis=0)) @ covariance
    return np.array([covariance, influences.T @ influences])


def _standard_errors(covariances: Array) -> Array:
    """By whichever covariance gives more."""
    return np.sqrt(covariances.diagonal(axis1=1, axis2=2).max(axis=0))
