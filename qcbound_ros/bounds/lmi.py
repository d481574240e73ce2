"""Linear matrix inequalities in the multipliers, through CVXPY. Import this late: CVXPY is slow to load."""

from __future__ import annotations

import threading

import cvxpy as cp
import numpy as np

from ..arrays import Array

# CVXPY keeps global state while it builds a problem. Clarabel itself runs outside the lock and the GIL.
BUILDING = threading.Lock()


def mix(xi: cp.Variable, matrices: Array) -> cp.Expression:
    return cp.reshape(xi @ matrices.reshape(len(matrices), -1), matrices.shape[1:], order="C")


def most_negative(M22: Array) -> Array | None:
    """Positive xi for which sum_i xi_i M22_i is safely negative definite; None if there is none."""
    with BUILDING:
        xi, margin = cp.Variable(len(M22)), cp.Variable()
        limits = [mix(xi, M22) + margin * np.eye(M22.shape[1]) << 0, xi >= 0.1 * margin, xi >= 0, xi <= 1]
        cp.Problem(cp.Maximize(margin), limits).solve(cp.CLARABEL)
    if margin.value is None or not np.asarray(margin.value, float) > 1e-7:
        return None
    return np.asarray(xi.value, float)
