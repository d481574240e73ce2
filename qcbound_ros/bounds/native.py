"""The `native` solver: compiled Newton steps on the multipliers of a ledger's entry problems.

The Hessian is a diagonal plus a term of rank 3, so a step is linear in the number of blocks. After each
step all multipliers are scaled by the best common factor, which also makes any positive guess feasible.
Nothing here is trusted: `corners.evaluate` judges the result. See docs/mathematics/method.md.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
from ..jit.lanes import WIDTH, add_product, filled, load, root, store, summed, where_above
from .corners import Sums, Triple, sign_of, sum_rounding

TOLERANCE = 1e-6
"""Duality gap or Newton decrement at which an entry is done, as a share of sqrt(P_ii P_jj)."""
SHARP = 1e-14
"""Added to the scaled P so that the optimum lies strictly inside the feasible set."""
SMALLEST = 1e-30
SHRINK = 0.05
PATIENCE = 8
MOST_STEPS = 150

Point = tuple[float, float, float, float, float, float, float]
"""The value; the factor still to be applied to xi; then, of the basis in which Y = diag(1, -1), the
balance sqrt(b / a) and its inverse, and the scales of the (+, +), (-, -) and (+, -) entries."""


@inner
def _in_basis(point: Point, a: float, b: float, c: float) -> Triple:
    x, y = 0.5 * point[2] * a, 0.5 * point[3] * b
    return (x + y + c) * point[4], (x + y - c) * point[5], (x - y) * point[6]


@inner
def nominal_of(P: Array, problem: int, smoothing: float) -> Triple:
    k = problem >> 1
    return P[k, 0] + smoothing, P[k, 1] + smoothing, P[k, 2] * sign_of(problem)


@inner
def unfinished(P: Array, problem: int, decrement: float, smoothing: float, step: int) -> bool:
    """Whether another step at this smoothing is worth taking."""
    tolerance = max(TOLERANCE * np.sqrt(P[problem >> 1, 0] * P[problem >> 1, 1]), 1e-9, 0.1 * smoothing)
    return step < MOST_STEPS and not 0.0 <= decrement <= tolerance


@kernel
def locate(p: Triple, D: Array, problem: int, xi: Array, row: int) -> Point:
    """The best point on the ray through xi[row]."""
    return _best_multiple(p, _sums(D, problem, xi, row), D.shape[2])


@inner
def _sums(D: Array, problem: int, xi: Array, row: int) -> Sums:
    """As `corners.sums`, but quicker, and for the multipliers xi[row]."""
    k = problem >> 1
    positive = total = a = b = c = filled(0.0)
    for block in range(0, D.shape[2], WIDTH):
        x = load(xi, (row, block))
        inverse = where_above(x, 0.0, 1.0 / x, 0.0)
        positive += where_above(x, 0.0, 1.0, 0.0)
        total += x
        a = add_product(a, load(D, (k, 0, block)), inverse)
        b = add_product(b, load(D, (k, 1, block)), inverse)
        c = add_product(c, load(D, (k, 2, block)), inverse)
    whole = summed(total) if summed(positive) == D.shape[2] else np.inf
    return whole, summed(a), summed(b), summed(c) * sign_of(problem)


@inner
def _best_multiple(p: Triple, found: Sums, blocks: int) -> Point:
    """Of the multipliers with these sums. Its factor solves a trust-region secular equation."""
    total, a, b, c = found
    size = np.sqrt(a * b)
    balance, inverse = b / size, a / size
    size *= 1.0 + 3.0 * sum_rounding(blocks)  # Keep clear of the evaluator's margin.
    top, gap = c + size, 2.0 * size
    mean = 0.5 * (balance * p[0] + inverse * p[1])
    positive, negative = mean + p[2], mean - p[2]
    A, B = positive * top / total, negative * (size - c) / total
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
def start(P: Array, D: Array, problem: int, memory: Array, xi: Array) -> tuple[Point, float]:
    """xi_b = sqrt(tr(D_b W)), for W = Y P Y as this P and the remembered difference from it predict.

    Returns the best point on their ray, and the most by which its value can lie above the optimum.
    """
    p, k = nominal_of(P, problem, SHARP), problem >> 1
    x, y = abs(p[1] + memory[problem, 0]) + SHARP, abs(p[0] + memory[problem, 1]) + SHARP
    limit = (1.0 - 1e-9) * np.sqrt(x * y)
    z, sign = min(max(p[2] + memory[problem, 2], -limit), limit), sign_of(problem)
    total = a = b = c = filled(0.0)
    for block in range(0, D.shape[2], WIDTH):
        first, second, shared = load(D, (k, 0, block)), load(D, (k, 1, block)), load(D, (k, 2, block))
        own = root(add_product(add_product(first * x, second, y), shared, 2.0 * sign * z)) + SMALLEST
        store(xi, (problem, block), own)
        inverse = 1.0 / own
        total += own
        a, b, c = (
            add_product(a, first, inverse),
            add_product(b, second, inverse),
            add_product(c, shared, inverse),
        )
    S = summed(a), summed(b), sign * summed(c)
    point = _best_multiple(p, (summed(total), S[0], S[1], S[2]), D.shape[2])
    return point, abs(point[0] - _attained(p, (x, y, z), S))


@inner
def _attained(p: Triple, W: Triple, S: Triple) -> float:
    """A value that an admissible error reaches, if S is that of xi_b = sqrt(tr(D_b W))."""
    (x, y, z), (a, b, c) = W, S
    T = (  # S W S
        a * a * x + c * c * y + 2.0 * a * c * z,
        c * c * x + b * b * y + 2.0 * b * c * z,
        a * c * x + b * c * y + (a * b + c * c) * z,
    )
    determinants = np.sqrt(abs((p[0] * p[1] - p[2] * p[2]) * (x * y - z * z))) * abs(a * b - c * c)
    shared = np.sqrt(abs(p[0] * T[1] + p[1] * T[0] + 2.0 * (p[2] * T[2] + determinants)))
    return float(2.0 * (p[2] + T[2] + shared))


@inner
def _scale(xi: Array, problem: int, factor: float) -> None:
    for b in range(0, xi.shape[1], WIDTH):
        store(xi, (problem, b), load(xi, (problem, b)) * factor)


@kernel
def remember(p: Triple, point: Point, problem: int, memory: Array) -> None:
    """Keep Y P Y less its value for an empty ledger. Its size does not depend on the number of blocks."""
    x, y, z = _in_basis(point, p[0], p[1], p[2])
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
    k, sign, q = problem >> 1, sign_of(problem), _in_basis(point, p[0], p[1], p[2])
    for b in range(0, D.shape[2], WIDTH):
        own = load(xi, (problem, b)) * point[1]
        store(xi, (problem, b), own)
        u = 1.0 / own
        first, second, shared = load(D, (k, 0, b)), load(D, (k, 1, b)), load(D, (k, 2, b))
        x, y, z = _in_basis(point, first * u, second * u, sign * shared * u)
        pull = abs(q[0] * x + q[1] * y - 2.0 * q[2] * z)
        store(model, (0, b), x)
        store(model, (1, b), y)
        store(model, (2, b), z)
        store(model, (3, b), pull - own)
        store(model, (4, b), 1.0 / (pull + where_above(pull, own, pull, own)))
    return q


@inner
def curvature(q: Triple, v: Triple) -> Triple:
    """K v, where K is the Hessian of tr(P Y) in S, in a point's basis."""
    return (
        2.0 * (q[0] * v[0] - q[2] * v[2]),
        2.0 * (q[2] * v[2] - q[1] * v[1]),
        2.0 * (q[2] * (v[1] - v[0]) + (q[1] - q[0]) * v[2]),
    )


@inner
def _cross(u: Triple, v: Triple) -> Triple:
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


@inner
def _dot(u: Triple, v: Triple) -> float:
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inner
def _newton(q: Triple, model: Array) -> tuple[Triple, float]:
    """By Woodbury, the m for which the Newton step is (model[3] - m's) model[4]; and the decrement."""
    xx = xy = xz = yy = yz = zz = rx = ry = rz = plain = filled(0.0)
    for b in range(0, model.shape[1], WIDTH):
        x, y, z = load(model, (0, b)), load(model, (1, b)), load(model, (2, b))
        descent, weight = load(model, (3, b)), load(model, (4, b))
        u, v, w = x * weight, y * weight, z * weight
        xx, xy, xz = add_product(xx, u, x), add_product(xy, u, y), add_product(xz, u, z)
        yy, yz, zz = add_product(yy, v, y), add_product(yz, v, z), add_product(zz, w, z)
        rx, ry, rz = add_product(rx, u, descent), add_product(ry, v, descent), add_product(rz, w, descent)
        plain = add_product(plain, descent * descent, weight)
    r = summed(rx), summed(ry), summed(rz)
    one = curvature(q, (summed(xx), summed(xy), summed(xz)))
    two = curvature(q, (summed(xy), summed(yy), summed(yz)))
    three = curvature(q, (summed(xz), summed(yz), summed(zz)))
    one, two = (one[0] + 1.0, one[1], one[2]), (two[0], two[1] + 1.0, two[2])
    three = (three[0], three[1], three[2] + 1.0)
    right, first = curvature(q, r), _cross(two, three)
    scale = 1.0 / _dot(one, first)
    m = (
        _dot(right, first) * scale,
        _dot(right, _cross(three, one)) * scale,
        _dot(right, _cross(one, two)) * scale,
    )
    return m, summed(plain) - _dot(r, m)


@inner
def _direction(m: Triple, model: Array, work: Array) -> float:
    """Put the relative step in work[0], and estimate the decrement that the diagonal terms will leave."""
    left = filled(0.0)
    for b in range(0, model.shape[1], WIDTH):
        force = load(model, (3, b)) - _dot(m, (load(model, (0, b)), load(model, (1, b)), load(model, (2, b))))
        change = force * load(model, (4, b))
        store(work, (0, b), change)
        left += abs(force * change) * change * change
    return float(4.0 * summed(left))


@kernel
def search(p: Triple, D: Array, problem: int, value: float, xi: Array, work: Array) -> tuple[bool, Point]:
    """Move xi[problem] along the relative step work[0] if that lowers `value`. work[1] is scratch."""
    length = 1.0
    for _ in range(25):
        for b in range(0, D.shape[2], WIDTH):
            factor = 1.0 + length * load(work, (0, b))
            store(
                work, (1, b), load(xi, (problem, b)) * where_above(SHRINK, factor, SHRINK, factor) + SMALLEST
            )
        point = locate(p, D, problem, work, 1)
        if point[0] < value:
            for b in range(0, D.shape[2], WIDTH):
                store(xi, (problem, b), load(work, (1, b)))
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
        point, gap = start(P, D, problem, memory, xi)
        if not point[0] < np.inf:  # No block reaches one of the two states: there is a closed form.
            continue
        if not unfinished(P, problem, gap, smoothing, 0):
            _scale(xi, problem, point[1])
            remember(p, point, problem, memory)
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
                        _scale(xi, problem, point[1])
                        break
            following = next_smoothing(smoothing, step, moved)
            if following == 0.0:
                break
            if following != smoothing:
                smoothing, p = following, nominal_of(P, problem, following)
                point = locate(p, D, problem, xi, problem)
        remember(p, point, problem, memory)
    return steps


@inner
def next_smoothing(smoothing: float, step: int, moved: bool) -> float:
    """What to add to P at the next step, or 0 if the entry is done."""
    if step == MOST_STEPS:
        return 0.0
    if moved:
        return 1e-3 if step == PATIENCE else smoothing
    return max(0.03 * smoothing, SHARP) if smoothing > SHARP else 0.0
