"""The `native` solver: compiled Newton steps on the multipliers of a ledger's entry problems.

The Hessian is a diagonal plus a term of rank 3, so a step is linear in the number of blocks. After each
step all multipliers are scaled by the best common factor, which also makes any positive guess feasible.
Nothing here is trusted: `corners.evaluate` judges the result. See docs/mathematics/method.md.
"""

from __future__ import annotations

import numpy as np

from .compiled import Array, kernel
from .corners import Triple, plus, sign_of, sum_rounding, sums

TOLERANCE = 1e-6
"""Newton decrement at which an entry is done, as a share of sqrt(P_ii P_jj)."""
SHARP = 1e-14
"""Added to the scaled P so that the optimum lies strictly inside the feasible set."""
SMALLEST = 1e-30
SHRINK = 0.05
PATIENCE = 8
MOST_STEPS = 150

Point = tuple[float, float, float, float, float, float, float]
"""The value; the factor still to be applied to xi; then, of the basis in which Y = diag(1, -1), the
balance sqrt(b / a) and its inverse, and the scales of the (+, +), (-, -) and (+, -) entries."""


@kernel
def _in_basis(point: Point, a: float, b: float, c: float) -> Triple:
    x, y = 0.5 * point[2] * a, 0.5 * point[3] * b
    return (x + y + c) * point[4], (x + y - c) * point[5], (x - y) * point[6]


@kernel
def nominal_of(P: Array, problem: int, smoothing: float) -> Triple:
    k = problem >> 1
    return P[k, 0] + smoothing, P[k, 1] + smoothing, P[k, 2] * sign_of(problem)


@kernel
def unfinished(P: Array, problem: int, decrement: float, smoothing: float, step: int) -> bool:
    """Whether another step at this smoothing is worth taking."""
    tolerance = max(TOLERANCE * np.sqrt(P[problem >> 1, 0] * P[problem >> 1, 1]), 1e-9, 0.1 * smoothing)
    return step < MOST_STEPS and not 0.0 <= decrement <= tolerance


@kernel
def locate(p: Triple, D: Array, problem: int, xi: Array, row: int) -> Point:
    """The best point on the ray through xi[row]. Its factor solves a trust-region secular equation."""
    total, a, b, c = sums(D, problem, xi, row)
    root = np.sqrt(a * b)
    balance, inverse = b / root, a / root
    root *= 1.0 + 3.0 * sum_rounding(D.shape[2])  # Keep clear of the evaluator's margin.
    top, gap = c + root, 2.0 * root
    mean = 0.5 * (balance * p[0] + inverse * p[1])
    positive, negative = mean + p[2], mean - p[2]
    A, B = positive * top / total, negative * (root - c) / total
    least = max(np.sqrt(A), 1e-15 * gap)
    t = max(1.0 - top, least)
    for _ in range(30):  # Solve A / t^2 + B / (t + gap)^2 = 1.
        u, v = 1.0 / t, 1.0 / (t + gap)
        first, second = A * u * u, B * v * v
        norm = first + second
        change = max(norm * (np.sqrt(norm) - 1.0) / (first * u + second * v), least - t)
        t += change
        if not abs(change) > 1e-3 * t:
            break
    factor = t + top
    u, v = factor / t, factor / (t + gap)
    return factor * total + positive * u - negative * v, factor, balance, inverse, u, v, np.sqrt(u * v)


@kernel
def start(P: Array, D: Array, problem: int, memory: Array, xi: Array) -> None:
    """xi_b = sqrt(tr(D_b W)), for W = Y P Y as this P and the remembered difference from it predict."""
    p, k = nominal_of(P, problem, SHARP), problem >> 1
    x, y = abs(p[1] + memory[problem, 0]) + SHARP, abs(p[0] + memory[problem, 1]) + SHARP
    limit = (1.0 - 1e-9) * np.sqrt(x * y)
    z = 2.0 * sign_of(problem) * min(max(p[2] + memory[problem, 2], -limit), limit)
    for b in range(D.shape[2]):
        xi[problem, b] = np.sqrt(abs(x * D[k, 0, b] + y * D[k, 1, b] + z * D[k, 2, b])) + SMALLEST


@kernel
def remember(p: Triple, point: Point, problem: int, memory: Array) -> None:
    """Keep Y P Y less its value for an empty ledger. Its size does not depend on the number of blocks."""
    x, y, z = _in_basis(point, *p)
    x, y, z = x * point[4], y * point[5], z * point[6]
    kept = (0.5 * (x + y) - z) * point[2] - p[1], (0.5 * (x + y) + z) * point[3] - p[0], 0.5 * (x - y) - p[2]
    for axis in range(3):
        memory[problem, axis] = kept[axis] if abs(kept[axis]) < 4.0 else 0.0


@kernel
def linearise(p: Triple, D: Array, problem: int, point: Point, xi: Array, model: Array) -> Triple:
    """Apply the point's factor to xi[problem], and fill the (5, blocks) Newton model of relative steps.

    Its rows are the three entries s of D_b / xi_b in the point's basis, minus the gradient, and the
    inverse of the diagonal h. The Hessian is diag(h) + s' K s, with K the `curvature` of the P that is
    returned. A multiplier that wants to fall gets the Coleman-Li term, so that it can tend to zero.
    """
    k, sign, q = problem >> 1, sign_of(problem), _in_basis(point, *p)
    for b in range(D.shape[2]):
        xi[problem, b] *= point[1]
    for b in range(D.shape[2]):
        u = 1.0 / xi[problem, b]
        x, y, z = _in_basis(point, D[k, 0, b] * u, D[k, 1, b] * u, sign * D[k, 2, b] * u)
        model[0, b], model[1, b], model[2, b] = x, y, z
    for b in range(D.shape[2]):
        pull = abs(q[0] * model[0, b] + q[1] * model[1, b] - 2.0 * q[2] * model[2, b])
        model[3, b], model[4, b] = pull - xi[problem, b], 1.0 / (pull + max(pull, xi[problem, b]))
    return q


@kernel
def curvature(q: Triple, v: Triple) -> Triple:
    """K v, where K is the Hessian of tr(P Y) in S, in a point's basis."""
    return (
        2.0 * (q[0] * v[0] - q[2] * v[2]),
        2.0 * (q[2] * v[2] - q[1] * v[1]),
        2.0 * (q[2] * (v[1] - v[0]) + (q[1] - q[0]) * v[2]),
    )


@kernel
def _cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@kernel
def _dot(u: Triple, v: Triple) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@kernel
def _newton(q: Triple, model: Array) -> tuple[Triple, float]:
    """By Woodbury, the m for which the Newton step is (model[3] - m's) model[4]; and the decrement."""
    xx = xy = xz = yy = yz = zz = rx = ry = rz = plain = 0.0
    for b in range(model.shape[1]):
        x, y, z, descent, weight = model[0, b], model[1, b], model[2, b], model[3, b], model[4, b]
        u, v, w = x * weight, y * weight, z * weight
        xx, xy, xz = plus(xx, u * x), plus(xy, u * y), plus(xz, u * z)
        yy, yz, zz = plus(yy, v * y), plus(yz, v * z), plus(zz, w * z)
        rx, ry, rz = plus(rx, u * descent), plus(ry, v * descent), plus(rz, w * descent)
        plain = plus(plain, descent * descent * weight)
    one, two, three = curvature(q, (xx, xy, xz)), curvature(q, (xy, yy, yz)), curvature(q, (xz, yz, zz))
    one, two = (one[0] + 1.0, one[1], one[2]), (two[0], two[1] + 1.0, two[2])
    three = (three[0], three[1], three[2] + 1.0)
    right, first = curvature(q, (rx, ry, rz)), _cross(two, three)
    scale = 1.0 / _dot(one, first)
    m = (
        _dot(right, first) * scale,
        _dot(right, _cross(three, one)) * scale,
        _dot(right, _cross(one, two)) * scale,
    )
    return m, plain - _dot((rx, ry, rz), m)


@kernel
def _direction(m: Triple, model: Array, work: Array) -> float:
    """Put the relative step in work[0], and estimate the decrement that the diagonal terms will leave."""
    left = 0.0
    for b in range(model.shape[1]):
        force = model[3, b] - _dot(m, (model[0, b], model[1, b], model[2, b]))
        change = work[0, b] = force * model[4, b]
        left = plus(left, abs(force * change) * change * change)
    return 4.0 * left


@kernel
def search(p: Triple, D: Array, problem: int, value: float, xi: Array, work: Array) -> tuple[bool, Point]:
    """Move xi[problem] along the relative step work[0] if that lowers `value`. work[1] is scratch."""
    length = 1.0
    for _ in range(25):
        for b in range(D.shape[2]):
            work[1, b] = xi[problem, b] * max(1.0 + length * work[0, b], SHRINK) + SMALLEST
        point = locate(p, D, problem, work, 1)
        if point[0] < value:
            for b in range(D.shape[2]):
                xi[problem, b] = work[1, b]
            return True, point
        length *= 0.4
    return False, point


@kernel
def propose(P: Array, D: Array, memory: Array, xi: Array) -> int:
    """Fill the (2 pairs, blocks) multipliers, update the (2 pairs, 3) warm start, and count the steps.

    A nearly singular P gives the problem a sharp valley. An entry that is not done after `PATIENCE`
    steps therefore follows a path of problems, from a well-conditioned P down to the real one.
    """
    count = D.shape[2]
    model, work = np.empty((5, count)), np.empty((2, count))
    steps = 0
    for problem in range(len(xi)):
        smoothing = SHARP
        p = nominal_of(P, problem, smoothing)
        start(P, D, problem, memory, xi)
        point = locate(p, D, problem, xi, problem)
        if not point[0] < np.inf:  # No block reaches one of the two states: there is a closed form.
            continue
        for step in range(MOST_STEPS + 1):
            m, decrement = _newton(linearise(p, D, problem, point, xi, model), model)
            moved = False
            if unfinished(P, problem, decrement, smoothing, step):
                m = m if decrement > 0.0 else (0.0, 0.0, 0.0)
                left = _direction(m, model, work)
                moved, found = search(p, D, problem, point[0], xi, work)
                steps += 1
                if moved:
                    # A full Newton step leaves an error of fourth order. Its estimate can save a pass.
                    left += 4.0 * (2.0 * (point[0] - found[0]) - decrement) ** 2 / abs(decrement)
                    point = found
                    if smoothing == SHARP and not unfinished(P, problem, left, smoothing, 0):
                        for b in range(count):
                            xi[problem, b] *= point[1]
                        break
            following = next_smoothing(smoothing, step, moved)
            if following == 0.0:
                break
            if following != smoothing:
                smoothing, p = following, nominal_of(P, problem, following)
                point = locate(p, D, problem, xi, problem)
        remember(p, point, problem, memory)
    return steps


@kernel
def next_smoothing(smoothing: float, step: int, moved: bool) -> float:
    """What to add to P at the next step, or 0 if the entry is done."""
    if step == MOST_STEPS:
        return 0.0
    if moved:
        return 1e-3 if step == PATIENCE else smoothing
    return max(0.03 * smoothing, SHARP) if smoothing > SHARP else 0.0
