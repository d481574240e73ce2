"""The entry problems of a ledger, and the evaluator that turns their multipliers into bounds.

Entry (i, j) needs only the 2x2 corners of P and of the blocks, each held as (X_ii, X_jj, X_ij). With
S = sum_b D_b / xi_b = (a, b, c), and whenever c + sqrt(ab) < 1,

    2 E[e_i e_j] <= sum_b xi_b + (P_ii b + P_jj a + 2 P_ij (1 - c)) / ((1 - c)^2 - ab).

The lower bound is the same problem with the sign of e_j turned. See docs/mathematics/method.md.
Every bound rests on this file, so it is plain loops, which also run as ordinary Python.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel
from ..jit.inner import inner
from .ledger import Ledger
from .results import BoundsError

ROUNDOFF = 2.0**-53
Triple = tuple[float, float, float]
Sums = tuple[float, float, float, float]
"""sum_b xi_b, and then the entries of S."""


def check_sizes(P: Array, ledger: Ledger) -> None:
    if np.shape(P) != ledger.blocks.shape[:2]:
        raise BoundsError(
            f"P has shape {np.shape(P)}, but the ledger's blocks have {ledger.blocks.shape[:2]}"
        )


@inner
def sum_rounding(blocks: int) -> float:
    """The relative error of a sum, in any order, of terms that each took at most 8 operations."""
    return (blocks + 8) * ROUNDOFF


@inner
def sign_of(problem: int) -> float:
    return 1.0 - 2.0 * (problem & 1)


@kernel
def cut(P: Array, blocks: Array) -> tuple[Array, Array, Array]:
    """The corners of P, (pairs, 3), and of the blocks, (pairs, 3, blocks); the (2, n) sigmas and spreads.

    The pairs are i < j, row by row, each scaled so that both upper sigmas are 1. Pair k has the problems
    2k, for the upper bound, and 2k + 1.
    Rounding can leave a corner slightly indefinite; its correlation is then limited to 1.
    A state's spread is not finite if its row of the blocks is not.
    """
    n, _, count = blocks.shape
    sigmas, inverse = np.empty((2, n)), np.empty(n)
    roots, squares = np.empty((n, count)), np.empty((n, count))
    for i in range(n):
        spread = 0.0
        for b in range(count):
            roots[i, b] = np.sqrt(abs(blocks[i, i, b]))
            spread += roots[i, b]
        sigmas[0, i], sigmas[1, i] = np.sqrt(abs(P[i, i])), spread
        upper = sigmas[0, i] + sigmas[1, i]
        inverse[i] = u = 1.0 / upper if upper > 0.0 else 1.0
        for b in range(count):
            roots[i, b] *= u
            squares[i, b] = abs(blocks[i, i, b]) * u * u
    pairs = n * (n - 1) // 2
    nominal, corners = np.empty((pairs, 3)), np.empty((pairs, 3, count))
    k = 0
    for i in range(n):
        finite = True
        for j in range(i + 1, n):
            u, v = inverse[i], inverse[j]
            x, y = sigmas[0, i] * u, sigmas[0, j] * v
            nominal[k, 0], nominal[k, 1] = x * x, y * y
            nominal[k, 2] = min(max(P[i, j] * u * v, -x * y), x * y)
            for b in range(count):
                corners[k, 0, b], corners[k, 1, b] = squares[i, b], squares[j, b]
            for b in range(count):
                shared, limit = blocks[i, j, b] * u * v, roots[i, b] * roots[j, b]
                finite &= abs(shared) < np.inf
                corners[k, 2, b] = min(max(shared, -limit), limit)
            k += 1
        if not finite:
            sigmas[1, i] = np.nan
    return nominal, corners, sigmas


@inner
def sums(D: Array, problem: int, xi: Array) -> Sums:
    """For the multipliers xi[problem]. The first sum is infinite unless all of those are positive."""
    k = problem >> 1
    total = a = b = c = 0.0
    for block in range(D.shape[2]):
        x = xi[problem, block]
        if not x > 0.0:
            return np.inf, 0.0, 0.0, 0.0
        inverse = 1.0 / x
        total += x
        a += D[k, 0, block] * inverse
        b += D[k, 1, block] * inverse
        c += D[k, 2, block] * inverse
    return total, a, b, c * sign_of(problem)


@kernel
def value(P: Array, D: Array, problem: int, xi: Array) -> float:
    """The evaluator: an upper bound on +-E[e_i e_j], rounded up, or inf if xi[problem] is infeasible."""
    k, rounding = problem >> 1, sum_rounding(D.shape[2])
    total, a, b, c = sums(D, problem, xi)
    a, b = a * (1.0 + 2.0 * rounding), b * (1.0 + 2.0 * rounding)  # Now S is at least the exact sum.
    square = (1.0 - c) * (1.0 - c)
    determinant, slack = square - a * b, 4.0 * ROUNDOFF * square
    if not (c < 1.0 and determinant > slack):
        return np.inf
    even, odd = P[k, 0] * b + P[k, 1] * a, 2.0 * sign_of(problem) * P[k, 2] * (1.0 - c)
    numerator = even + odd + 12.0 * ROUNDOFF * (even + abs(odd))
    ratio = numerator / (determinant - slack if numerator > 0.0 else determinant + slack)
    return 0.5 * (total + ratio + rounding * (total + abs(ratio)))


@kernel
def evaluate(P: Array, sigmas: Array, nominal: Array, D: Array, xi: Array) -> tuple[Array, Array, int]:
    """The (n, n) lower and upper bounds from (2 pairs, blocks) multipliers, and how many were refused.

    The diagonal has a closed form. Off it, no bound is looser than Cauchy-Schwarz on each term.
    """
    n, rounding = len(P), 2.0 * sum_rounding(D.shape[2])
    lower, upper = np.empty((n, n)), np.empty((n, n))
    problem = refused = 0
    for i in range(n):
        sigma, spread = sigmas[0, i], sigmas[1, i]
        if spread == 0.0:
            lower[i, i] = upper[i, i] = abs(P[i, i])
        else:
            error = rounding * (sigma + spread)
            lower[i, i], upper[i, i] = max(sigma - spread - error, 0.0) ** 2, (sigma + spread + error) ** 2
        for j in range(i + 1, n):
            scale = (sigma + spread) * (sigmas[0, j] + sigmas[1, j])
            reach = sigma * sigmas[1, j] + spread * (sigmas[0, j] + sigmas[1, j])
            if reach > 0.0:
                reach += rounding * scale
            above, below = value(nominal, D, problem, xi), value(nominal, D, problem + 1, xi)
            if spread > 0.0 and sigmas[1, j] > 0.0:  # Otherwise Cauchy-Schwarz is attained.
                refused += (not above < np.inf) + (not below < np.inf)
            high, low = P[i, j] + reach, P[i, j] - reach
            upper[i, j] = upper[j, i] = above * scale if above * scale < high else high
            lower[i, j] = lower[j, i] = -below * scale if -below * scale > low else low
            problem += 2
    return lower, upper, refused


@kernel
def usable(P: Array, sigmas: Array) -> bool:
    """Whether P and the sigmas of `cut` are finite, and no variance is negative beyond rounding."""
    poison = largest = smallest = 0.0
    for i in range(len(P)):
        largest, smallest = max(largest, P[i, i]), min(smallest, P[i, i])
        poison += 0.0 * sigmas[1, i]
        for j in range(len(P)):
            poison += 0.0 * P[i, j]
    return poison == 0.0 and smallest >= -1e-12 * largest
