"""The `osqp` solver on one step: Newton steps on the reduced problem, each a QP that keeps xi >= 0.

OSQP has no semidefinite cone, so a logarithmic barrier keeps N22 < 0. Its weight falls whenever a task is
near its central path. All tasks advance together, so that one QP serves them all.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .qp import newton_steps
from .step import Step, Tasks, evaluate, safe_multipliers

TOLERANCE = 5e-7
"""The gap that the barrier may leave, as a share of sqrt(P_ii P_jj)."""
FALL = 0.1
MOST_STEPS = 120
RUNAWAY = 1e20
"""Multipliers grow without end if the constraints contradict each other."""


def _derivatives(step: Step, tasks: Tasks, xi: Array) -> tuple[Array, Array, Array, Array]:
    """Gradient and Hessian of the value, then of the barrier, for steps relative to xi."""
    count, k = xi.shape
    values, vectors = np.linalg.eigh(-tasks.N22 - np.tensordot(xi, step.M22, 1))
    half = vectors / np.sqrt(np.maximum(values, 1e-30))[:, None, :]
    whiten = half.transpose(0, 2, 1)
    worst = whiten @ (tasks.N21 + np.tensordot(xi, step.M21, 1))  # The worst p is half @ worst @ e.
    cross = whiten[:, None] @ step.M21 * xi[:, :, None, None]
    own = whiten[:, None] @ step.M22 @ half[:, None] * xi[:, :, None, None]
    change = cross + own @ worst[:, None]
    gradient = step.cost * xi + np.einsum("tkan,tan->tk", cross + change, worst)
    change, flat = change.reshape(count, k, -1), own.reshape(count, k, -1)
    return (
        gradient,
        2.0 * change @ change.transpose(0, 2, 1),
        np.einsum("tkaa->tk", own) - 1.0,
        flat @ flat.transpose(0, 2, 1) + np.eye(k),
    )


def _merit(step: Step, tasks: Tasks, xi: Array, barrier: Array) -> Array:
    return evaluate(step, tasks, xi, barrier) - barrier * np.log(xi).sum(axis=1)


def _search(
    step: Step, tasks: Tasks, xi: Array, direction: Array, barrier: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """Backtrack along relative steps until the merit falls. Returns the new xi, and which tasks moved."""
    before, xi = _merit(step, tasks, xi, barrier), xi.copy()
    moved, left = np.zeros(len(xi), bool), np.arange(len(xi))
    for length in 0.5 ** np.arange(20):
        trial = xi[left] * (1.0 + length * direction[left])
        better = _merit(step, tasks.part(left), trial, barrier[left]) < before[left]
        xi[left[better]], moved[left[better]] = trial[better], True
        left = left[~better]
        if not left.size:
            break
    return xi, moved


def _start(step: Step, tasks: Tasks, guess: Array, final: Array) -> tuple[Array, Array]:
    """The last call's multipliers where they beat a cold start, and a barrier weight to suit either."""
    cold = safe_multipliers(step, tasks)
    warm = np.where(guess > 0.0, guess, 0.0) * 1.01 + 1e-4 * cold
    use = evaluate(step, tasks, warm) < evaluate(step, tasks, cold)
    return np.where(use[:, None], warm, cold), np.maximum(np.where(use, 1e-4, 0.1) * cold[:, 0], final)


def propose(step: Step, tasks: Tasks, multipliers: Array) -> int:
    """Improve the (tasks, k) multipliers in place, and count the Newton steps. Zeros start cold."""
    k, m = step.M22.shape[:2]
    final = np.maximum(TOLERANCE * tasks.size, 1e-10) / (k + m)
    multipliers[:], barrier = _start(step, tasks, multipliers, final)
    earlier = barrier.copy()
    active, steps = np.arange(len(barrier)), 0
    for _ in range(MOST_STEPS):
        part, xi, weight = tasks.part(active), multipliers[active], barrier[active]
        gradient, hessian, barrier_gradient, barrier_hessian = _derivatives(step, part, xi)
        # Just after the weight has fallen, the Hessian of the old one gives the tangent of the path.
        direction, decrement = newton_steps(
            hessian + earlier[active, None, None] * barrier_hessian,
            gradient + weight[:, None] * barrier_gradient,
            np.broadcast_to(np.eye(k), hessian.shape),
            1.0 - 0.8 * FALL,
        )
        multipliers[active], moved = _search(step, part, xi, direction, weight)
        steps += len(active)
        tangent = earlier[active] > weight
        centred = (decrement < weight) | ~(moved | tangent)
        earlier[active] = weight
        barrier[active] = np.where(centred, np.maximum(FALL * weight, final[active]), weight)
        done = centred & ~tangent & (weight <= final[active])
        active = active[~done & (xi.max(axis=1) < RUNAWAY)]
        if not active.size:
            break
    return steps
