"""Bounds on the RMS of what the linearisation leaves out of a rotation. See docs/remainders.md.

A *size* is a bound on an RMS. Every remainder is sized from upper sigmas for the ledger, and from the
textbook filter's for the cautious gain. Per-axis sizes are in the axes of `earth.level_axes`.
"""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.ledger import spread_along
from ..events import Vector
from .geometry import Matrix, cross, dot, norm, plus, put, scaled, vector
from .model import ATTITUDE, HEADING_ENVELOPE, KURTOSIS, STATES, TILT_ENVELOPE

TEXTBOOK, UPPER, NOMINAL = range(3)
_GAUSSIAN_KURTOSIS, _GAUSSIAN_SIXTH_MOMENT = 3.0, 15.0
LEAST_ENVELOPE = 5.0
"""In nominal sigmas."""
JACOBIAN_CURVATURE = 1 / math.pi**2
"""The largest coefficient of [theta]x^2 in the inverse Jacobian of Exp, for angles up to pi."""
RESET_CURVATURE, RESET_RANGE = 0.03, 1.0
"""Covers the attitude reset's terms of second order in the correction, for corrections within the range."""

_BETA_TAIL, _SWING_TAIL = 0.1351, 1 / (3 * math.pi**2)
"""The largest (2b - a) / phi and |a - 1 + b phi^2 / 3| / phi^2 for phi <= pi; a and b are Rodrigues'."""

TURN_TERMS = ("second_order", "third_order", "third_order_along", "tail")
TURN_TERM_COUNT = len(TURN_TERMS)
TURN_ERRORS = ((1 / 2, 1.0), (1 / 3, 1.0), (1.0, 0.0), (0.0, 1.0))
"""The errors whose sizes those terms need, as the weights of theta x F and of -beta."""
SWING, BETA = 2, 3

Angles = tuple[Vector, Vector, float, float, bool]
"""What is known of an attitude error: its sizes; the gains, with size(theta_i x) <= gain_i size(x); that
gain over the size for any other error; the factor for a product of three; whether an envelope set a gain."""
Levels = tuple[Angles, Angles, Angles]


@kernel
def sizes(P: Array, blocks: Array, rows: Array) -> Array:
    """(3, k): the textbook, upper and nominal sigma of k rows of the error. P is the filter's stack."""
    out, textbook = np.empty((3, len(rows))), P[len(P) // 2]
    for k in range(len(rows)):
        z, variance, least = rows[k], 0.0, 0.0
        for i in range(STATES):
            if z[i] != 0.0:
                for j in range(STATES):
                    if z[j] != 0.0:
                        variance += z[i] * P[0, i, j] * z[j]
                        least += z[i] * textbook[i, j] * z[j]
        out[NOMINAL, k], out[TEXTBOOK, k] = math.sqrt(abs(variance)), math.sqrt(abs(least))
        out[UPPER, k] = out[NOMINAL, k] + spread_along(blocks, z)
    return out


@kernel
def rows_at(first: int, A: Matrix) -> Array:
    """(3, STATES): A times the three errors that start at `first`."""
    rows = np.zeros((3, STATES))
    for i in range(3):
        put(rows[i], first, A[i])
    return rows


@kernel
def angles(level: int, size: Vector, nominal: Vector, model: Array) -> Angles:
    """Apply the kurtosis limit and the envelope. They touch only the upper level, and so not the estimate."""
    kurtosis = model[KURTOSIS] if level == UPPER else _GAUSSIAN_KURTOSIS
    k, enveloped = math.sqrt(kurtosis), False
    capped, gain = np.empty(3), np.empty(3)
    for i in range(3):
        capped[i] = min(size[i], math.pi)
        gain[i] = min(k * capped[i], math.pi)
        envelope = max(model[HEADING_ENVELOPE if i == 2 else TILT_ENVELOPE], LEAST_ENVELOPE * nominal[i])
        if level == UPPER and envelope < gain[i]:
            gain[i], enveloped = envelope, True
    triple = max(1.0, math.sqrt(_GAUSSIAN_SIXTH_MOMENT) / kurtosis)
    return vector(capped, 0), vector(gain, 0), k, triple, enveloped


@kernel
def crossed(a: Vector, b: Vector) -> Vector:
    """The cross product with every term added: per-axis limits of a x b from those of a and b."""
    return a[1] * b[2] + a[2] * b[1], a[2] * b[0] + a[0] * b[2], a[0] * b[1] + a[1] * b[0]


@kernel
def square_size(theta: Angles) -> float:
    """Size of |theta|^2."""
    return dot(theta[0], theta[1])


@kernel
def square_gain(theta: Angles) -> float:
    """size(|theta|^2 y) <= this times size(y)."""
    return theta[3] * dot(theta[1], theta[1])


@kernel
def everywhere(size: float) -> Vector:
    return size, size, size


@kernel
def total(terms: Array) -> Vector:
    """The sum of (terms, 3) sizes."""
    out = (0.0, 0.0, 0.0)
    for term in terms:
        out = plus(out, vector(term, 0), 1.0)
    return out


@kernel
def turn_terms(theta: Angles, size: Array, terms: Array) -> None:
    """Fill `terms` with the TURN_TERMS, from the (4, 3) sizes of the TURN_ERRORS."""
    gain, triple, square = theta[1], theta[3], square_gain(theta)
    swing, beta = vector(size[SWING], 0), vector(size[BETA], 0)
    put(terms[0], 0, crossed(gain, vector(size[0], 0)))
    put(terms[1], 0, scaled(vector(size[1], 0), square / 2))
    put(terms[2], 0, scaled(gain, triple * dot(gain, beta) / 2))
    tail = scaled(crossed(gain, beta), _BETA_TAIL * triple * norm(gain))
    put(terms[3], 0, plus(tail, swing, _SWING_TAIL * square))


@kernel
def turn_remainder_terms(
    P: Array, blocks: Array, model: Array, axes: Matrix, F: Vector, beta: Array
) -> tuple[Array, Levels]:
    """Size the remainder of Exp(theta) (F - beta), which is also that of Exp(-theta) (F + beta).

    F is in map axes, and so is beta, which is these (3, STATES) rows times the error.

    Returns:
        (levels, terms, 3) sizes, and what is known of theta at each level.
    """
    rows = np.empty((12, STATES))
    for k in range(4):
        swing_weight, beta_weight = TURN_ERRORS[k]
        for i in range(3):
            row = rows[3 * k + i]
            for j in range(STATES):
                row[j] = -beta_weight * dot(axes[i], (beta[0, j], beta[1, j], beta[2, j]))
            put(row, ATTITUDE, plus(vector(row, ATTITUDE), cross(F, axes[i]), swing_weight))
    size, angle = sizes(P, blocks, rows).reshape(3, 4, 3), sizes(P, blocks, rows_at(ATTITUDE, axes))
    terms, nominal = np.empty((3, TURN_TERM_COUNT, 3)), vector(angle[NOMINAL], 0)
    thetas = (
        angles(TEXTBOOK, vector(angle[TEXTBOOK], 0), nominal, model),
        angles(UPPER, vector(angle[UPPER], 0), nominal, model),
        angles(NOMINAL, nominal, nominal, model),
    )
    for level in range(3):
        turn_terms(thetas[level], size[level], terms[level])
    return terms, thetas


@kernel
def along(out_axes: Matrix, axes: Matrix, terms: Array) -> Array:
    """(levels, 3) sizes along the rows of `out_axes`, from (levels, terms, 3) sizes along those of `axes`."""
    out = np.zeros((3, 3))
    for level in range(3):
        per_axis = total(terms[level])
        for i in range(3):
            for j in range(3):
                out[level, i] += abs(dot(out_axes[i], axes[j])) * per_axis[j]
    return out


@kernel
def reset_terms(eta: Angles, correction: Vector) -> Array:
    """(2, 3) sizes that add up to that of Log(Exp(x + eta) Exp(-x)) - J(x) eta, for the correction x."""
    terms = np.zeros((2, 3))
    size, gain, length = eta[0], eta[1], norm(correction)
    if length > RESET_RANGE:
        put(terms[1], 0, everywhere(2 * norm(size)))
        return terms
    x = (abs(correction[0]), abs(correction[1]), abs(correction[2]))
    put(terms[0], 0, scaled(crossed(gain, crossed(size, x)), JACOBIAN_CURVATURE))
    put(terms[1], 0, everywhere(RESET_CURVATURE * length * length * square_size(eta)))
    return terms
