"""The `native` solver on one step: constraints on separate parts of p make a ledger, one block each."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from .dense import cholesky, divide, product, transposed
from .step import Step, task_of


def as_ledger(step: Step) -> tuple[Array, Array, Array] | None:
    """P (r, r), the blocks (r, r, k) and the squared radii (k,); None unless the constraints are norm bounds.

    Completing the square turns a constraint with M22 < 0 into a norm bound about a linear function of e.
    That function joins F, so this P is not the nominal covariance.
    """
    separate, P, blocks, radii = _as_ledger(step.F, step.B, step.cost, step.M21, step.M22)
    return (P, blocks, radii) if separate else None


@kernel
def _as_ledger(F: Array, B: Array, cost: Array, M21: Array, M22: Array) -> tuple[bool, Array, Array, Array]:
    count, m, n = M21.shape
    r = len(F)
    centred, blocks, radii = F.copy(), np.empty((r, r, count)), np.empty(count)
    owner = np.full(m, -1)
    for k in range(count):
        for a in range(m):
            if M22[k, a, a] < 0.0:
                if owner[a] >= 0:
                    return False, centred, blocks, radii
                owner[a] = k
    for k in range(count):
        root, centre, gains = np.zeros((m, m)), M21[k].copy(), np.zeros((m, r))
        stray = 0.0
        for a in range(m):
            for c in range(m):
                if owner[a] == k and owner[c] == k:
                    root[a, c] = -M22[k, a, c]
                elif a != c or M22[k, a, a] > 1e-11:  # Less is the evaluator's margin.
                    stray += abs(M22[k, a, c])
            if owner[a] == k:
                for i in range(r):
                    gains[a, i] = B[i, a]
            else:
                root[a, a] = 1.0
                for j in range(n):
                    stray += abs(centre[a, j])
        if stray > 0.0 or not cholesky(root):
            return False, centred, blocks, radii
        radii[k] = cost[k] + divide(root, centre)
        if not radii[k] > 0.0:
            return False, centred, blocks, radii
        divide(root, gains)
        columns = transposed(gains)
        shift, shape = product(columns, centre), product(columns, gains)
        for i in range(r):
            for j in range(n):
                centred[i, j] += shift[i, j]
            for j in range(r):
                blocks[i, j, k] = radii[k] * shape[i, j]
            blocks[i, i, k] += 1e-22  # So that every entry has multipliers, even where p does not reach.
    return True, product(centred, transposed(centred)), blocks, radii


@kernel
def multipliers(blocks: Array, radii: Array, sigmas: Array, corner_xi: Array) -> Array:
    """The step's multipliers for `entry_tasks`, from those of the corners and the diagonal's closed form."""
    r, _, count = blocks.shape
    xi = np.empty((r * (r + 1), count))
    for i in range(r):
        for j in range(i, r):
            for side in range(2):
                task = task_of(i, j, r) + side
                sigma = max(sigmas[0, i] + (1 - 2 * side) * sigmas[1, i], 0.0)
                total = 1.0
                for k in range(count):
                    if i == j:
                        xi[task, k] = np.sqrt(blocks[i, i, k]) * sigma / radii[k]
                    else:
                        scale = 0.5 * (sigmas[0, i] + sigmas[1, i]) * (sigmas[0, j] + sigmas[1, j])
                        xi[task, k] = corner_xi[task, k] * scale / radii[k]
                    total += xi[task, k]
                for k in range(count):
                    xi[task, k] += 1e-11 * (total + 100.0)  # Clear of the evaluator's margin.
    return xi
