"""The paper's two theorems: bounds on the covariance after one time update or one measurement update."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..jit.compiled import kernel
from . import checks, native_step
from .constraints import Constraints, stacked
from .pool import SOLVERS, SolverPool
from .results import Bounds, BoundsError
from .step import Step, Tasks, entry_tasks, evaluate, reduce, safe_multipliers, task_of, weighted_tasks


@dataclass(frozen=True)
class Problem:
    """A step as checked: e+ = F e + B p + noise, with E[e e'] = P and [e; p]' M_i [e; p] >= 0."""

    P: Array
    F: Array
    B: Array
    noise: Array
    """(n, n): the covariance that the noise adds."""
    M: Array
    """(constraints, n + m, n + m)"""


@dataclass(frozen=True)
class WeightedBounds:
    """lower <= tr(Z E[e e']) <= upper."""

    nominal: float
    lower: float
    upper: float
    reason: str
    lower_multipliers: Array
    """(constraints,)"""
    upper_multipliers: Array
    Z: Array = field(repr=False)
    problem: Problem = field(repr=False)


@dataclass(frozen=True)
class StepBounds(Bounds):
    """The bounds of one step, with the multipliers that prove them."""

    lower_multipliers: Array = field(repr=False)
    """(n, n, constraints)"""
    upper_multipliers: Array = field(repr=False)
    solver: str
    problem: Problem = field(repr=False)
    _step: Step | None = field(repr=False)

    def trace(self) -> WeightedBounds:
        """Bounds on the trace; never looser than the sums of the diagonal bounds."""
        return self.weighted(np.eye(len(self.nominal)))

    def weighted(self, Z: ArrayLike) -> WeightedBounds:
        """Bounds on tr(Z E[e e']) for any (n, n) Z. Where the entries used `native`, this uses `osqp`."""
        Z = checks.square("Z", Z, len(self.nominal))
        nominal, step = float((Z * self.nominal).sum()), self._step
        if step is None:
            none = np.zeros(len(self.problem.M))
            return WeightedBounds(nominal, nominal, nominal, "", none, none, Z, self.problem)
        tasks, unit = weighted_tasks(step, Z)
        with SolverPool(self.solver, 1) as pool:
            xi, values, reason = _judge(step, tasks, *pool.propose_tasks(step, tasks))
        xi, values = xi * step.weights * unit, values * unit
        return WeightedBounds(
            nominal, -float(values[1]), float(values[0]), reason, xi[1], xi[0], Z, self.problem
        )


def time_update(
    P: ArrayLike,
    A: ArrayLike,
    Bp: ArrayLike | None = None,
    Bw: ArrayLike | None = None,
    Q: ArrayLike | None = None,
    constraints: Constraints = (),
    solver: str | SolverPool = "auto",
) -> StepBounds:
    """Bound E[e+ e+'] for e+ = A e + Bp p + Bw w, over every p that satisfies the constraints.

    Args:
        P: (n, n), the true E[e e'] before the step. A result's `upper` is not that: to chain steps, use
            `BoundedEKF`.
        A: (n, n); may be unstable or singular.
        Bp: (n, m); None for a linear step.
        Bw: (n, q); by default the identity.
        Q: (q, q) covariance of w, which is uncorrelated with e and p; by default no noise.
        constraints: (n + m, n + m) matrices M with [e; p]' M [e; p] >= 0, or `Constraint` objects.
        solver: `native`, `osqp`, `clarabel`, `auto` (`native` if it applies, else `osqp`), or a
            `SolverPool`, which keeps its warm starts from call to call.
    """
    factored = checks.covariance("P", P)
    n = len(factored[0])
    F = checks.matrix("A", A, n, n)
    B = np.zeros((n, 0)) if Bp is None else checks.matrix("Bp", Bp, n)
    return _solve(factored, F, B, checks.noise("Q", Q, "Bw", Bw, n), constraints, solver)


def measurement_update(
    P: ArrayLike,
    K: ArrayLike,
    H: ArrayLike,
    Brho: ArrayLike | None = None,
    Bv: ArrayLike | None = None,
    R: ArrayLike | None = None,
    constraints: Constraints = (),
    solver: str | SolverPool = "auto",
) -> StepBounds:
    """Bound E[e+ e+'] for e+ = e - K (H e + Brho p + Bv v), over every p that satisfies the constraints.

    Args:
        K: (n, y); any gain.
        H: (y, n).
        Brho: (y, m); None for a linear measurement.
        Bv: (y, q); by default the identity.
        R: (q, q) covariance of v, which is uncorrelated with e and p; by default no noise.

    The other arguments are those of `time_update`.
    """
    factored = checks.covariance("P", P)
    n = len(factored[0])
    H = checks.matrix("H", H, None, n)
    K = checks.matrix("K", K, n, len(H))
    B = np.zeros((n, 0)) if Brho is None else -K @ checks.matrix("Brho", Brho, len(H))
    noise = K @ checks.noise("R", R, "Bv", Bv, len(H)) @ K.T
    return _solve(factored, np.eye(n) - K @ H, B, noise, constraints, solver)


@contextmanager
def _pool(solver: str | SolverPool, separate: bool) -> Iterator[SolverPool]:
    name = solver.solver if isinstance(solver, SolverPool) else solver
    if name == "native" and not separate:
        raise BoundsError("solver native needs one norm bound or sector on each part of p; use osqp or auto")
    if isinstance(solver, SolverPool):
        yield solver
    else:
        with SolverPool(("native" if separate else "osqp") if name == "auto" else name) as pool:
            yield pool


def _judge(step: Step, tasks: Tasks, xi: Array, failure: str) -> tuple[Array, Array, str]:
    """Evaluate a solver's multipliers, and put safe ones in place of any that are refused."""
    values = evaluate(step, tasks, xi)
    if values.max() == np.inf:
        refused = values == np.inf
        xi = np.where(refused[:, None], safe_multipliers(step, tasks), xi)
        values = evaluate(step, tasks, xi)
        failure = f"{failure or 'infeasible multipliers'}: {refused.sum()} bounds are looser"
    if (values[::2] + values[1::2]).min() < 0.0:
        raise BoundsError("constraints cannot hold: no p satisfies them for this P")
    return xi, values, failure


def _solve(
    factored: tuple[Array, Array, float],
    F: Array,
    B: Array,
    noise: Array,
    constraints: Constraints,
    solver: str | SolverPool,
) -> StepBounds:
    if not isinstance(solver, SolverPool) and solver not in ("auto", *SOLVERS):
        raise BoundsError(f"solver must be auto, {', '.join(SOLVERS)} or a SolverPool, not {solver!r}")
    P = factored[0]
    problem = Problem(P, F, B, noise, stacked(constraints, *B.shape))
    nominal = checks.square("the covariance after the step", F @ P @ F.T + noise)
    if not B.any():
        none = np.zeros((*P.shape, len(problem.M)))
        return StepBounds(nominal, nominal.copy(), nominal.copy(), "", none, none, "none", problem, None)
    step = reduce(*factored, F, B, nominal, problem.M)
    tasks, blocks = entry_tasks(step), native_step.as_ledger(step)
    with _pool(solver, blocks is not None) as pool:
        if blocks is not None and pool.solver == "native":
            proposal = pool.propose_blocks(*blocks)
        else:
            proposal = pool.propose_tasks(step, tasks)
    xi, values, reason = _judge(step, tasks, *proposal)
    upper, lower, upper_xi, lower_xi = _unscale(values, xi, step.scale, step.weights)
    return StepBounds(nominal, lower, upper, reason, lower_xi, upper_xi, pool.solver, problem, step)


@kernel
def _unscale(values: Array, xi: Array, scale: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    n, count = len(scale), len(weights)
    bounds, multipliers = np.empty((2, n, n)), np.empty((2, n, n, count))
    for i in range(n):
        for j in range(n):
            for side in range(2):
                task, unit = task_of(min(i, j), max(i, j), n) + side, scale[i] * scale[j]
                bounds[side, i, j] = (1 - 2 * side) * values[task] * unit
                for k in range(count):
                    multipliers[side, i, j, k] = xi[task, k] * weights[k] * unit
        bounds[1, i, i] = max(bounds[1, i, i], 0.0)
    return bounds[0], bounds[1], multipliers[0], multipliers[1]
