"""Newton steps with linear inequalities, for many small problems at once, by OSQP."""

from __future__ import annotations

import signal

import numpy as np
import osqp
from scipy import sparse

from ..arrays import Array


def newton_steps(hessian: Array, gradient: Array, rows: Array, room: float) -> tuple[Array, Array]:
    """For each problem, the y that minimises y' hessian y / 2 + gradient' y subject to rows y >= -room.

    The problems go to OSQP as one block-diagonal QP, in coordinates where each Hessian is the identity
    and each free step has length 1: its iterations are sensitive to scaling. It starts from the free step.

    Args:
        hessian: (problems, k, k), positive semidefinite.
        gradient: (problems, k).
        rows: (problems, inequalities, k).

    Returns:
        rows y, (problems, inequalities); and the Newton decrement of the free step, (problems,).
    """
    unit = 1.0 / np.sqrt(np.maximum(np.einsum("tkk->tk", hessian), 1e-300))
    values, vectors = np.linalg.eigh(hessian * unit[:, :, None] * unit[:, None, :])
    basis = unit[:, :, None] * vectors / np.sqrt(np.maximum(np.abs(values), 1e-15))[:, None, :]
    free = -np.einsum("tk,tkj->tj", gradient, basis)
    length = np.linalg.norm(free, axis=1) + 1e-150
    free /= length[:, None]
    rows = rows @ basis * length[:, None, None]
    norms = np.linalg.norm(rows, axis=2)
    # The answer is no longer than the free step, so a shorter row cannot bind.
    problem, row = np.nonzero(norms > room)
    size, k = free.size, free.shape[1]
    A = sparse.csr_matrix(
        (
            (rows[problem, row] / norms[problem, row, None]).ravel(),
            (problem[:, None] * k + np.arange(k)).ravel(),
            np.arange(len(row) + 1) * k,
        ),
        shape=(len(row), size),
    ).tocsc()
    solver = osqp.OSQP(algebra="builtin")
    lower, upper = -room / norms[problem, row], np.full(len(row), np.inf)
    settings = {"eps_abs": 1e-4, "eps_rel": 0.0, "max_iter": 200, "rho": 1.0, "scaling": 0, "verbose": False}
    solver.setup(sparse.identity(size, format="csc"), -free.ravel(), A, lower, upper, **settings)
    solver.warm_start(x=free.ravel())
    result = solver.solve(raise_error=False)
    if result.info.status_val == osqp.SolverStatus.OSQP_SIGINT:  # It has taken Ctrl-C for itself.
        signal.raise_signal(signal.SIGINT)
    found = result.x.reshape(free.shape)
    steps = np.einsum("tck,tk->tc", rows, found)
    # Where OSQP stopped far short of feasibility, the free step cut to length is the safer one.
    plain = np.einsum("tck,tk->tc", rows, free)
    plain *= room / np.maximum(-plain.min(axis=1, keepdims=True), room)
    return np.where(steps.min(axis=1, keepdims=True) >= -1.05 * room, steps, plain), length**2
