"""An extended Kalman filter for the user's own model, with bounds on its true covariance at every step."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array
from . import checks
from .constraints import Constraint, Constraints, stacked
from .dense import cholesky
from .dominating import dominating
from .ensemble import Ensemble, factor_for, sampled_ledger
from .ledger import Integers, Ledger, information
from .pool import SolverPool
from .results import Bounds, BoundsError
from .step import interior

_CHECKED = 4
"""Samples that also go through a vectorized model one by one."""


@dataclass(frozen=True)
class Model:
    """A process or a measurement: function(x + e) = function(x) + jacobian(x) e + B p, plus noise.

    `function` takes the state, then any further arguments given to `predict` or `update`. Each of the next
    four fields is a constant, or a callable of the estimate and those same arguments.
    """

    function: Callable[..., ArrayLike]
    jacobian: Any
    """(y, n)"""
    noise: Any
    """(y, y) covariance of the additive noise."""
    B: Any = None
    """(y, m): how the remainder p enters; by default the identity, or nothing if there are no constraints."""
    constraints: Any = ()
    """A list of constraints on [e; p]."""
    difference: Callable[[Array, Array], ArrayLike] = np.subtract
    """a - b for two values of `function`; give one that wraps angles."""
    vectorized: bool = False
    """Whether `function` and `difference` also take many states at once, as columns. That is far faster."""

    def linearise(self, x: Array, *args: Any) -> tuple[Array, Array, Array, Array, list[Any]]:
        """The checked value, Jacobian, noise, B and constraints at the estimate x."""
        jacobian, noise, B, constraints = (
            item(x.copy(), *args) if callable(item) else item
            for item in (self.jacobian, self.noise, self.B, self.constraints)
        )
        value = checks.vector("function(x)", self.function(x.copy(), *args))
        if not isinstance(constraints, list | tuple):
            raise BoundsError("constraints must be a list of matrices or Constraint objects")
        size = len(value)
        B = np.eye(size, size if constraints else 0) if B is None else checks.matrix("B", B, size)
        jacobian = checks.matrix("jacobian", jacobian, size, len(x))
        return value, jacobian, checks.covariance("noise", noise, size)[0], B, list(constraints)

    def differences(self, states: Array, noise: Array, value: Array, *args: Any) -> Array:
        """function(state) + noise, less `value`: a row for each row of `states` and `noise`.

        They are NaN if a state lies outside the function's domain.
        """
        if not self.vectorized:
            return self._one_by_one(states, noise, value, *args)
        values = np.atleast_2d(self.function(states.T.copy(), *args))
        if values.shape == noise.T.shape:
            together = np.transpose(self.difference(values + noise.T, value[:, None]))
            alone = self._one_by_one(states[:_CHECKED], noise[:_CHECKED], value, *args)
            rounding = 1e-9 * (np.abs(value) + np.abs(alone))
            if not np.any(np.abs(together[:_CHECKED] - alone) > rounding):
                return together
        raise BoundsError(
            "a vectorized model must give a column for each state, the same as for that state alone"
        )

    def _one_by_one(self, states: Array, noise: Array, value: Array, *args: Any) -> Array:
        try:
            values = [np.ravel(self.function(state.copy(), *args)) for state in states] + noise
        except (ArithmeticError, ValueError):
            return np.full_like(noise, np.nan)
        return np.array([self.difference(each, value) for each in values], float).reshape(noise.shape)


def _source(model: Model) -> object:
    """What tells one sensor's channels from another's, even if its `Model` is made anew at every step."""
    return getattr(model.function, "__code__", type(model.function))


def _groups(touches: NDArray[np.bool_]) -> list[Integers]:
    """The entries of p, split into sets that no constraint links. `touches` is (constraints, m)."""
    labels = np.arange(touches.shape[1])
    for row in touches:
        linked = np.isin(labels, labels[row])
        labels[linked] = labels[linked].min(initial=len(labels))
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _checked_samples(samples: int, n: int) -> int:
    if not (isinstance(samples, Integral) and samples > 0 and factor_for(samples, n) < math.inf):
        raise BoundsError(f"samples must be 0, or enough to show the tails, such as 4096; not {samples!r}")
    return samples


class BoundedEKF:
    """An EKF whose remainders go into a ledger, so that its bounds hold over any number of steps.

    As in the paper, the bounds treat the gains and Jacobians as independent of the error. A call that
    raises leaves the filter as it was.

    Args:
        x: (n,) first estimate.
        P: (n, n) its true mean square error.
        solver: `native`, `osqp`, `clarabel`, or a `SolverPool`. Each takes any constraints here.
        samples: if not 0, so many exact errors go through the models, and renew the ledger where they show
            less than it holds. That takes the first error and all noise to be Gaussian.
        seed: of those samples; by default each filter draws its own.

    Attributes:
        x, P: the EKF's estimate and nominal covariance.
        region_margin: the smallest radius that a local constraint has had so far, in upper RMS errors of
            its input. Gaussian errors seldom leave a region of 3 or 4; well below that, distrust the bounds.
        renewals: how often the samples have replaced the ledger.
    """

    def __init__(
        self,
        x: ArrayLike,
        P: ArrayLike,
        solver: str | SolverPool = "native",
        samples: int = 0,
        seed: int | None = None,
    ) -> None:
        self.x = checks.vector("x", x)
        self.P = checks.covariance("P", P, len(self.x))[0]
        self.region_margin = np.inf
        self._pool = solver if isinstance(solver, SolverPool) else SolverPool(solver)
        self._linear = self.P  # Differs from P once the centre of a sector has joined the linear part.
        self._ledger = Ledger.empty(len(self.x))
        self._channels: dict[tuple[object, ...], int] = {}
        self.renewals = 0
        self._ensemble = (
            Ensemble.drawn(self.P, _checked_samples(samples, len(self.x)), seed) if samples else None
        )

    def predict(self, model: Model, *args: Any) -> Bounds:
        """Advance through a process model. `args`, such as an input, go to its callables."""
        value, A, Q, B, constraints = model.linearise(self.x, *args)
        x = checks.vector("function(x)", value, len(self.x))
        if ensemble := self._ensemble:
            draws = ensemble.noise(Q)
            with np.errstate(all="ignore"):
                errors = model.differences(self.x + ensemble.errors, draws, value, *args)
            ensemble = ensemble.advanced(errors, A, draws, Q)
        self._advance(("predict", _source(model)), A, B, Q, constraints)
        self.x, self._ensemble = x, ensemble
        self._renew()
        return self.bounds()

    def update(self, model: Model, y: ArrayLike, *args: Any, gain: ArrayLike | None = None) -> Bounds:
        """Fuse the measurement y, with the Kalman gain or any (n, len(y)) `gain`."""
        value, H, R, B, constraints = model.linearise(self.x, *args)
        measured = checks.vector("y", y, len(value))
        innovation = checks.vector("difference", model.difference(measured, value), len(value))
        if gain is None:
            S = H @ self.P @ H.T + R
            unit = np.sqrt(np.abs(np.diag(S))) + 1e-150
            K = (self.P @ H.T / unit) @ np.linalg.pinv(S / np.outer(unit, unit), hermitian=True) / unit
        else:
            K = checks.matrix("gain", gain, len(self.x), len(value))
        F, noise = np.eye(len(self.x)) - K @ H, K @ R @ K.T
        if ensemble := self._ensemble:
            draws = ensemble.noise(R)
            with np.errstate(all="ignore"):
                errors = (
                    ensemble.errors - model.differences(self.x + ensemble.errors, draws, value, *args) @ K.T
                )
            ensemble = ensemble.advanced(errors, F, -draws @ K.T, noise)
        self._advance(("update", _source(model)), F, -K @ B, noise, constraints)
        self.x, self._ensemble = self.x + K @ innovation, ensemble
        self._renew()
        return self.bounds()

    def bounds(self) -> Bounds:
        """The nominal covariance, and the bounds on every entry of the true one."""
        found = self._pool.solve_ledger(self._linear, self._ledger)
        return Bounds(self.P.copy(), found.lower, found.upper, found.reason)

    def dominating(self) -> Array:
        """A matrix that is at least the true covariance in the Loewner order."""
        return dominating(self._linear, self._ledger, np.ones(len(self.x)))

    def _renew(self) -> None:
        """Take the samples' ledger if its upper sigmas are the smaller, by their geometric mean."""
        ensemble = self._ensemble
        if ensemble is None or (sampled := sampled_ledger(ensemble.remainders, ensemble.P)) is None:
            return
        ours, theirs = (
            np.sqrt(np.abs(P.diagonal())) + ledger.spread(np.eye(len(P)))
            for P, ledger in ((self._linear, self._ledger), (ensemble.P, sampled))
        )
        differs = ours != theirs
        with np.errstate(divide="ignore", invalid="ignore"):
            if not np.log(theirs[differs] / ours[differs]).sum() >= 0.0:  # Or our ledger has overflowed.
                self._linear, self._ledger = ensemble.P, sampled
                self.renewals += 1

    def _rms(self, weight: Array) -> float:
        """An upper bound on sqrt(E[e' weight e]), for a positive semidefinite weight."""
        squares = np.append(np.tensordot(weight, self._ledger.blocks, 2), np.sum(weight * self._linear))
        return float(np.sqrt(np.abs(squares)).sum())

    def _ball(self, M: Array) -> tuple[Array, Array] | None:
        """(centre, shape) such that p = centre e + sqrt(shape) u with E|u|^2 <= 1; None if M is no ball."""
        n = len(self.x)
        if not cholesky(-M[n:, n:]):
            return None
        inverse = np.linalg.inv(-M[n:, n:])
        centre = inverse @ M[n:, :n]
        unit = np.sqrt(np.abs(np.diag(self._linear))) + self._ledger.spread(np.eye(n))
        unit = np.outer(*[np.where(np.isfinite(unit) & (unit > 1e-150), unit, 1e-150)] * 2)
        values, vectors = np.linalg.eigh((M[:n, :n] + M[:n, n:] @ centre) * unit)
        return centre, inverse * self._rms(vectors * np.maximum(values, 0.0) @ vectors.T / unit) ** 2

    def _smallest_ball(self, M: Array, metric: Array) -> tuple[Array, Array]:
        """One ball for constraints that share outputs: the smallest of each alone and a mix of them all."""
        n = len(self.x)
        sizes = np.abs(np.sum(M[:, :n, :n] * self._linear, axis=(1, 2)))
        weights = interior(M[:, n:, n:], 1.0 / (sizes + 1e-12 * sizes.max() + 1e-100))
        candidates = [*M, np.tensordot(weights, M, 1)] if len(M) > 1 else M
        balls = [ball for ball in map(self._ball, candidates) if ball is not None]
        return min(balls, key=lambda ball: np.sum(metric * ball[1]))

    def _advance(self, kind: object, F: Array, B: Array, noise: Array, constraints: Constraints) -> None:
        """The step e+ = F e + B p + noise."""
        n, m = B.shape
        M = stacked(constraints, n, m)
        P = checks.square("the covariance after the step", F @ self.P @ F.T + noise)
        touches = np.count_nonzero(M[:, n:], axis=2) > 0
        if not touches.any(axis=0).all():
            raise BoundsError(f"constraints leave p unbounded: none limits p[{touches.any(axis=0).argmin()}]")
        groups = _groups(touches)
        centred, fresh, channels = F.copy(), np.empty((len(groups), n, n)), np.empty(len(groups), np.int64)
        for group, outputs in enumerate(groups):
            kept, gains = np.r_[:n, n + outputs], B[:, outputs]
            own = M[np.ix_(np.flatnonzero(touches[:, outputs].any(axis=1)), kept, kept)]
            centre, shape = self._smallest_ball(own, gains.T @ information(P, n) @ gains)
            centred += gains @ centre
            fresh[group] = gains @ shape @ gains.T
            channels[group] = self._channels.setdefault((kind, *outputs), len(self._channels))
        for constraint in constraints:
            if isinstance(constraint, Constraint) and constraint.region is not None:
                rms = self._rms(constraint.region.T @ constraint.region)
                self.region_margin = min(self.region_margin, 1.0 / (rms + 1e-300) if rms < np.inf else 0.0)
        linear = centred @ self._linear @ centred.T + noise
        self.P, self._linear = P, 0.5 * (linear + linear.T)
        self._ledger = self._ledger.advanced(centred, fresh, channels, self._linear)
