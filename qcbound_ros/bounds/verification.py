"""An independent check of a result against its multipliers. It shares no arithmetic with the solvers."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from .updates import Problem, StepBounds, WeightedBounds


def _proves(problem: Problem, Z: Array, xi: Array, bound: float, tolerance: float) -> bool:
    """Whether the multipliers xi prove tr(Z P+) <= bound."""
    P, n = problem.P, len(problem.P)
    G = np.hstack([problem.F, problem.B])
    N = G.T @ Z @ G + np.tensordot(xi, problem.M, 1)
    value = np.sum(Z * problem.noise) + np.sum(P * N[:n, :n])
    if N[n:].any():
        try:
            cross = np.linalg.solve(np.linalg.cholesky(-N[n:, n:]), N[n:, :n])
        except np.linalg.LinAlgError:
            return False
        value += np.sum(cross @ P * cross)
    sigma = np.abs(problem.F) @ np.sqrt(np.diag(P)) + np.sqrt(np.abs(np.diag(problem.noise)))
    return bool((xi >= 0.0).all() and value <= bound + tolerance * (sigma @ np.abs(Z) @ sigma + abs(bound)))


def verify(result: StepBounds | WeightedBounds, tolerance: float = 1e-7) -> bool:
    """Whether every bound in a result follows from its multipliers by the paper's theorem.

    `tolerance` is relative, and allows for the rounding of this check, which does not scale the problem.
    """
    if isinstance(result, WeightedBounds):
        claims = [(result.Z, result.upper_multipliers, result.upper)]
        claims.append((-result.Z, result.lower_multipliers, -result.lower))
    else:
        claims, axes = [], np.eye(len(result.upper))
        for i, j in np.ndindex(result.upper.shape):
            Z = 0.5 * (np.outer(axes[i], axes[j]) + np.outer(axes[j], axes[i]))
            claims.append((Z, result.upper_multipliers[i, j], result.upper.item(i, j)))
            if i != j or not result.lower[i, i] <= 0.0:  # No variance is negative.
                claims.append((-Z, result.lower_multipliers[i, j], -result.lower.item(i, j)))
    return all(bound == np.inf or _proves(result.problem, Z, xi, bound, tolerance) for Z, xi, bound in claims)
