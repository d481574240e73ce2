"""The `osqp` solver on a ledger: the Newton model of `native`, with each step a QP that keeps xi >= 0.

The Hessian is a diagonal plus a term of rank 3, so the Newton step lies in a space of dimension 4. The QP
is posed there, and has one inequality for each block.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from . import native
from .qp import newton_steps


def _directions(models: Array, nominals: Array) -> tuple[Array, Array]:
    """Relative steps (problems, blocks) and decrements, from the results of `native.linearise`."""
    root = np.sqrt(models[:, 4, :, None])
    scaled = models[:, :4].transpose(0, 2, 1) * root
    orthogonal, triangle = np.linalg.qr(scaled)
    K = np.array([[native.curvature(tuple(q), tuple(axis)) for axis in np.eye(3)] for q in nominals])
    hessian = np.eye(triangle.shape[1]) + triangle[:, :, :3] @ K @ triangle[:, :, :3].transpose(0, 2, 1)
    return newton_steps(hessian, -triangle[:, :, 3], orthogonal * root, 1.0)


def propose(P: Array, D: Array, memory: Array, xi: Array) -> int:
    """As `native.propose`."""
    work, steps = np.empty((2, D.shape[2])), 0
    smoothing, points = np.full(len(xi), native.SHARP), {}
    for problem in range(len(xi)):
        point, _ = native.start(P, D, problem, memory, xi)
        if point[0] < np.inf:
            points[problem] = point
    for step in range(native.MOST_STEPS + 1):
        if not points:
            break
        active, models = list(points), np.empty((len(points), 5, D.shape[2]))
        corners = [native.nominal_of(P, problem, smoothing[problem]) for problem in active]
        nominals = [
            native.linearise(p, D, problem, points[problem], xi, model)
            for p, problem, model in zip(corners, active, models, strict=True)
        ]
        directions, decrements = _directions(np.nan_to_num(models), np.nan_to_num(nominals))
        for p, problem, direction, decrement in zip(corners, active, directions, decrements, strict=True):
            moved = False
            if native.unfinished(P, problem, decrement, smoothing[problem], step):
                work[0], steps = direction, steps + 1
                moved, found = native.search(p, D, problem, points[problem][0], xi, work)
                if moved:
                    points[problem] = found
            following = native.next_smoothing(smoothing[problem], step, moved)
            if following == 0.0:
                native.remember(p, points.pop(problem), problem, memory)
            elif following != smoothing[problem]:
                smoothing[problem] = following
                points[problem] = native.locate(
                    native.nominal_of(P, problem, following), D, problem, xi, problem
                )
    return steps
