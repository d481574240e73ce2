"""One step e+ = F e + B p + noise in reduced form, and the evaluator of its multipliers.

With N = [F B]' Z [F B] + sum_i xi_i M_i, and whenever xi >= 0 and N22 < 0,

    tr(Z P+) <= tr(Z (F P F' + noise)) + sum_i xi_i tr(M11_i P) + |inv(chol(-N22)) N21 L|^2,    P = L L'.

Everything here is scaled: e by L, and p, e+ and each constraint to a size of about 1.
See docs/mathematics/method.md.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from .corners import ROUNDOFF
from .dense import cholesky, divide, product, row_norm, transposed
from .ledger import Integers
from .results import BoundsError


class Step(NamedTuple):
    """n errors before the step, r after it, m remainders and k constraints."""

    F: Array
    """(r, n)"""
    B: Array
    """(r, m)"""
    nominal: Array
    """(r, r)"""
    reach: Array
    """(r,): the size of each new error if nothing cancels, which sets the size of its rounding errors."""
    scale: Array
    """(r,): what each new error was divided by."""
    cost: Array
    """(k,): tr(M11 P), rounded up."""
    M21: Array
    """(k, m, n)"""
    M22: Array
    """(k, m, m). Their sum is negative definite."""
    weights: Array
    """(k,): what each of the user's constraints was multiplied by."""
    rounding: float
    """The relative error of N and of the evaluator."""


class Tasks(NamedTuple):
    """What each of a list of weights Z adds to N."""

    base: Array
    """(tasks,): tr(Z nominal), rounded up."""
    N21: Array
    """(tasks, m, n)"""
    N22: Array
    """(tasks, m, m), rounded up."""
    size: Array
    """(tasks,): sum |Z_ij| sigma_i sigma_j over the nominal sigmas, which tolerances refer to."""

    def part(self, which: slice | Integers) -> Tasks:
        return Tasks(*(field[which] for field in self))


def reduce(P: Array, L: Array, excess: float, F: Array, B: Array, nominal: Array, M: Array) -> Step:
    """Scale a step. P, L and excess are from `checks.covariance`; M is (k, n + m, n + m)."""
    cost, M21, M22, weights = _whiten(P, L, excess, B, nominal, M)
    inside, size, *fields = _scale(P, L, F, B, nominal, cost, M21, M22, weights)
    if not inside:
        weights = interior(M22, weights)
        inside, size, *fields = _scale(P, L, F, B, nominal, cost, M21, M22, weights)
    if not (inside and np.isfinite(size)):
        raise BoundsError("the step overflows: its matrices or constraints are too large or too small")
    if size < 0.0:
        raise BoundsError("constraints cannot hold: no p satisfies them for this P")
    return Step._make(fields)


def interior(M22: Array, weights: Array) -> Array:
    """Positive multipliers that make sum_i xi_i M22_i negative definite; `weights` if they do."""
    weighted = M22 * weights[:, None, None]
    if cholesky(-weighted.sum(axis=0)):
        return weights
    diagonals = np.einsum("kii->ki", weighted)
    free = np.flatnonzero(~(diagonals < 0.0).any(axis=0))
    if free.size:
        raise BoundsError(f"constraints leave p unbounded: none of them limits p[{free[0]}]")
    from .lmi import most_negative

    unit = np.abs(diagonals).sum(axis=0) ** -0.5
    found = most_negative(weighted * np.outer(unit, unit))
    if found is None:
        raise BoundsError("constraints leave p unbounded: no mix of them is negative definite in p")
    return weights * found


@kernel
def _whiten(
    P: Array, L: Array, excess: float, B: Array, nominal: Array, M: Array
) -> tuple[Array, Array, Array, Array]:
    """tr(M11 P), M21 L and M22 of each constraint, and a weight that brings its radius to about 1."""
    count, n, m = len(M), len(P), B.shape[1]
    cost, M21, M22, weights = (
        np.empty(count),
        np.zeros((count, m, n)),
        np.empty((count, m, m)),
        np.ones(count),
    )
    sigma, influence = np.empty(n), np.zeros(m)
    for i in range(n):
        sigma[i] = np.sqrt(P[i, i])
    for a in range(m):
        for i in range(len(B)):
            if nominal[i, i] > 0.0:
                influence[a] += B[i, a] * B[i, a] / nominal[i, i]
    for k in range(count):
        value = magnitude = centre = 0.0
        for i in range(n):
            for j in range(n):
                value += M[k, i, j] * P[i, j]
                magnitude += abs(M[k, i, j]) * sigma[i] * sigma[j]
        floor = np.inf
        for a in range(m):
            row = spread = 0.0
            for c in range(m):
                M22[k, a, c] = M[k, n + a, n + c]
                row = max(row, abs(M22[k, a, c]))
            for i in range(n):
                spread += abs(M[k, n + a, i]) * sigma[i]
                for j in range(i + 1 if M[k, n + a, i] != 0.0 else 0):
                    M21[k, a, j] += M[k, n + a, i] * L[i, j]
            if row > 0.0:
                magnitude += spread * spread / row
                centre += row_norm(M21[k], a) ** 2 / row
                floor = min(floor, row / influence[a] if influence[a] > 0.0 else np.inf)
        # A constraint of radius 0 has its optimum at xi = inf. Widen it to 1e-9 of a nominal sigma.
        cost[k] = value + excess * magnitude + (1e-18 * floor if floor < np.inf else 1e-100)
        weights[k] = 1.0 / (abs(cost[k]) + centre)
    return cost, M21, M22, weights


@kernel
def _scale(
    P: Array,
    L: Array,
    F: Array,
    B: Array,
    nominal: Array,
    cost: Array,
    M21: Array,
    M22: Array,
    weights: Array,
) -> tuple[bool, float, Array, Array, Array, Array, Array, Array, Array, Array, Array, float]:
    """Whether the weighted constraints bound p, their joint squared radius, and the fields of `Step`."""
    count, m, n = M21.shape
    r = len(F)
    root, centre, size = np.zeros((m, m)), np.zeros((m, n)), 0.0
    for k in range(count):
        size += weights[k] * cost[k]
        for a in range(m):
            for c in range(m):
                root[a, c] -= weights[k] * M22[k, a, c]
            for j in range(n):
                centre[a, j] += weights[k] * M21[k, a, j]
    unit = np.empty(m)
    for a in range(m):
        unit[a] = 1.0 / np.sqrt(root[a, a])
    inside = cholesky(root)
    size += divide(root, centre)
    gains = transposed(B)
    divide(root, gains)
    gains = transposed(gains)
    shift, new_F, new_B = product(gains, centre), product(F, L), np.empty((r, m))
    scale, reach, new_nominal = np.empty(r), np.empty(r), np.empty((r, r))
    for i in range(r):
        sigma = np.sqrt(abs(nominal[i, i]))
        scale[i] = sigma + row_norm(shift, i) + np.sqrt(abs(size) / count) * row_norm(gains, i) + 1e-100
        for j in range(n):
            sigma += abs(F[i, j]) * np.sqrt(P[j, j])
            new_F[i, j] /= scale[i]
        for a in range(m):
            new_B[i, a] = B[i, a] * unit[a] / scale[i]
        reach[i] = sigma / scale[i] + row_norm(new_B, i)
        for j in range(i + 1):
            new_nominal[i, j] = new_nominal[j, i] = nominal[i, j] / scale[i] / scale[j]
    rounding = (2 * n + 3 * m + count + 8) * ROUNDOFF
    new_cost, new_M21, new_M22 = np.empty(count), np.empty((count, m, n)), np.empty((count, m, m))
    for k in range(count):
        magnitude = abs(weights[k] * cost[k])
        for a in range(m):
            for j in range(n):
                new_M21[k, a, j] = weights[k] * unit[a] * M21[k, a, j]
            for c in range(m):
                new_M22[k, a, c] = weights[k] * unit[a] * unit[c] * M22[k, a, c]
            magnitude += row_norm(new_M21[k], a) + row_norm(new_M22[k], a)
        new_cost[k] = weights[k] * cost[k] + rounding * magnitude
        for a in range(m):
            new_M22[k, a, a] += rounding * magnitude
    return (
        inside,
        size,
        new_F,
        new_B,
        new_nominal,
        reach,
        scale,
        new_cost,
        new_M21,
        new_M22,
        weights,
        rounding,
    )


def entry_tasks(step: Step) -> Tasks:
    """The upper, then the lower bound of each entry: first the pairs i < j row by row, then the diagonal."""
    return Tasks(*_entry_tasks(step.F, step.B, step.nominal, step.reach, step.rounding))


@kernel
def _entry_tasks(
    F: Array, B: Array, nominal: Array, reach: Array, rounding: float
) -> tuple[Array, Array, Array, Array]:
    (r, n), m = F.shape, B.shape[1]
    count = r * (r + 1)
    base, N21, N22, size = np.empty(count), np.empty((count, m, n)), np.empty((count, m, m)), np.empty(count)
    for i in range(r):
        for j in range(i, r):
            task, error = task_of(i, j, r), rounding * reach[i] * reach[j]
            base[task], base[task + 1] = error + nominal[i, j], error - nominal[i, j]
            size[task] = size[task + 1] = np.sqrt(abs(nominal[i, i] * nominal[j, j]))
            for a in range(m):
                u, v = 0.5 * B[i, a], 0.5 * B[j, a]
                for c in range(n):
                    term = u * F[j, c] + v * F[i, c]
                    N21[task, a, c], N21[task + 1, a, c] = term, -term
                for c in range(m):
                    term = u * B[j, c] + v * B[i, c]
                    N22[task, a, c], N22[task + 1, a, c] = term, -term
                N22[task, a, a] += error
                N22[task + 1, a, a] += error
    return base, N21, N22, size


@kernel
def task_of(i: int, j: int, r: int) -> int:
    """Where `entry_tasks` has the upper bound of entry i <= j. The lower bound is next."""
    return r * (r - 1) + 2 * i if i == j else i * (2 * r - i - 1) + 2 * (j - i - 1)


def weighted_tasks(step: Step, Z: Array) -> tuple[Tasks, float]:
    """The upper and lower bound of tr(Z P+), for a symmetric Z, and what their values were divided by."""
    scaled = Z * np.outer(step.scale, step.scale)
    unit = np.abs(scaled).sum() or 1.0
    both = np.stack([scaled, -scaled]) / unit
    error = step.rounding * (step.reach @ np.abs(both[0]) @ step.reach)
    sigma = np.sqrt(np.abs(np.diag(step.nominal)))
    return Tasks(
        (both * step.nominal).sum(axis=(1, 2)) + error,
        step.B.T @ both @ step.F,
        step.B.T @ both @ step.B + error * np.eye(step.B.shape[1]),
        np.abs(both) @ sigma @ sigma,
    ), unit


def evaluate(step: Step, tasks: Tasks, xi: Array, barrier: Array | None = None) -> Array:
    """The evaluator: each task's bound from its row of `xi`, or inf where that row is not feasible.

    A solver may add -barrier log det(-N22), with one weight a task.
    """
    barrier = np.zeros(len(xi)) if barrier is None else barrier
    return _evaluate(step.cost, step.M21, step.M22, step.rounding, *tasks[:3], xi, barrier)


@kernel
def _evaluate(
    cost: Array,
    M21: Array,
    M22: Array,
    rounding: float,
    base: Array,
    N21: Array,
    N22: Array,
    xi: Array,
    barrier: Array,
) -> Array:
    count, m, n = M21.shape
    values, root, cross = np.full(len(xi), np.inf), np.empty((m, m)), np.empty((m, n))
    flat_root, flat_cross = root.reshape(m * m), cross.reshape(m * n)
    flat21, flat22 = M21.reshape(count, m * n), M22.reshape(count, m * m)
    own21, own22 = N21.reshape(len(xi), m * n), N22.reshape(len(xi), m * m)
    for task in range(len(xi)):
        value = base[task]
        for a in range(m * m):
            flat_root[a] = -own22[task, a]
        for a in range(m * n):
            flat_cross[a] = own21[task, a]
        for k in range(count):
            x = xi[task, k]
            value += x * cost[k] if x >= 0.0 else np.inf
            for a in range(m * m):
                flat_root[a] -= x * flat22[k, a]
            for a in range(m * n):
                flat_cross[a] += x * flat21[k, a]
        if value < np.inf and cholesky(root):
            value += divide(root, cross) * (1.0 + n * rounding)
            for a in range(m if barrier[task] > 0.0 else 0):
                value -= 2.0 * barrier[task] * np.log(root[a, a])
            if value < np.inf:
                values[task] = value
    return values


def safe_multipliers(step: Step, tasks: Tasks) -> Array:
    """Multipliers that are feasible without any solver: large ones, equal for all constraints."""
    whiten = np.linalg.inv(np.linalg.cholesky(-step.M22.sum(axis=0)))
    top = np.linalg.eigvalsh(whiten @ tasks.N22 @ whiten.T)[:, -1]
    slope = np.linalg.norm(whiten @ tasks.N21, axis=(1, 2))
    return np.outer(2.0 * np.maximum(top, 0.0) + slope + 1e-9, np.ones(len(step.cost)))
