"""The `clarabel` solver on one step: the paper's LMI, through CVXPY."""

from __future__ import annotations

import cvxpy as cp
import numpy as np

from ..arrays import Array
from .lmi import BUILDING, mix
from .step import Step, Tasks, evaluate


def _settle(step: Step, tasks: Tasks, xi: Array) -> Array:
    """The best of a few nudges into the feasible set, for multipliers on its edge or short of infinity."""
    xi = np.maximum(xi, 0.0)
    best, values = xi.copy(), evaluate(step, tasks, xi)
    for nudge in np.logspace(-11, 4, 31):
        trial = xi + nudge * (1.0 + xi)
        found = evaluate(step, tasks, trial)
        better = found < values
        best[better], values[better] = trial[better], found[better]
    return best


def propose(step: Step, tasks: Tasks, multipliers: Array) -> int:
    """Fill the (tasks, k) multipliers, and count the interior-point steps. There is no warm start.

    The free matrix W stands for the paper's A'YA, less the part of N11 that only adds a known term.
    """
    k, m, n = step.M21.shape
    with BUILDING:
        xi, W = cp.Variable(k, nonneg=True), cp.Variable((n, n), symmetric=True)
        N21, N22 = cp.Parameter((m, n)), cp.Parameter((m, m))
        cross = N21 + mix(xi, step.M21)
        lmi = cp.bmat([[-W, cross.T], [cross, N22 + mix(xi, step.M22)]]) << 0
        problem = cp.Problem(cp.Minimize(cp.trace(W) + step.cost @ xi), [lmi])
    steps = 0
    options = {"max_threads": 1, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}
    for task in range(len(multipliers)):
        with BUILDING:
            N21.value, N22.value = tasks.N21[task], tasks.N22[task]
            data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts=options)
        solution = chain.solver.solve_via_data(data, False, False, dict(options))
        with BUILDING:
            multipliers[task] = chain.invert(solution, inverse).primal_vars.get(xi.id, np.nan)
        steps += solution.iterations
    multipliers[:] = _settle(step, tasks, multipliers)
    return steps
