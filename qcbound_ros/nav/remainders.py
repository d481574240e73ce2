"""Bounds on the RMS of what the linearisation leaves out of a rotation. See docs/remainders.md.

A *size* is a bound on an RMS. Every remainder is sized twice: from nominal sigmas for the cautious gain,
and from upper sigmas for the ledger. Per-axis sizes are in the axes of `earth.level_axes`.
"""

from __future__ import annotations

import math

import numpy as np

from ..bounds.compiled import Array, kernel
from ..bounds.ledger import spread_along
from .events import Vector
from .geometry import Matrix, cross, dot, norm, plus, put, scaled, vector
from .model import ATTITUDE, HEADING_ENVELOPE, KURTOSIS, STATES, TILT_ENVELOPE

NOMINAL, UPPER = 0, 1
_GAUSSIAN_KURTOSIS, _GAUSSIAN_SIXTH_MOMENT = 3.0, 15.0
_LEAST_ENVELOPE = 5.0
"""In nominal sigmas."""
JACOBIAN_CURVATURE = 1 / math.pi**2
"""The largest coefficient of [theta]x^2 in the inverse Jacobian of Exp, for angles up to pi."""
RESET_CURVATURE, RESET_RANGE = 0.03, 1.0
"""Covers the attitude reset's terms of second order in the correction, for corrections within the range."""

Angles = tuple[Vector, Vector, float, float, bool]
"""What is known of an attitude error: its sizes; the gains, with size(theta_i x) <= gain_i size(x); that
gain over the size for any other error; the factor for a product of three; whether an envelope set a gain."""


@kernel
def sizes(P: Array, blocks: Array, rows: Array) -> Array:
    """(2, k): the nominal and the upper sigma of each of k rows of the error."""
    out = np.empty((2, len(rows)))
    for k in range(len(rows)):
        z, variance = rows[k], 0.0
        for i in range(STATES):
            if z[i] != 0.0:
                for j in range(STATES):
                    variance += z[i] * P[i, j] * z[j]
        out[NOMINAL, k] = math.sqrt(abs(variance))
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
    """Apply the kurtosis limit and the envelope. Nominal sizes depend on neither, nor does the estimate."""
    kurtosis = model[KURTOSIS] if level == UPPER else _GAUSSIAN_KURTOSIS
    k, enveloped = math.sqrt(kurtosis), False
    capped, gain = np.empty(3), np.empty(3)
    for i in range(3):
        capped[i] = min(size[i], math.pi)
        gain[i] = min(k * capped[i], math.pi)
        envelope = max(model[HEADING_ENVELOPE if i == 2 else TILT_ENVELOPE], _LEAST_ENVELOPE * nominal[i])
        if level == UPPER and envelope < gain[i]:
            gain[i], enveloped = envelope, True
    triple = max(1.0, math.sqrt(_GAUSSIAN_SIXTH_MOMENT) / kurtosis)
    return vector(capped, 0), vector(gain, 0), k, triple, enveloped


@kernel
def cross_size(theta: Angles, other: Vector) -> Vector:
    """Per-axis size of theta x y, for an error y of these sizes."""
    return crossed(theta[1], other)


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
def turn_terms(theta: Angles, joint: Vector, swing: Vector, beta: Vector, terms: Array) -> None:
    """Fill three rows of `terms` with sizes that add up to that of Exp(theta) (F - beta) - (its linear part).

    `joint`, `swing` and `beta` are the sizes of theta x F / 2 - beta, theta x F and beta.
    """
    put(terms[0], 0, cross_size(theta, joint))
    put(terms[1], 0, scaled(swing, square_gain(theta) / 6))
    put(terms[2], 0, everywhere(square_gain(theta) * norm(beta) / 2))


@kernel
def turn_remainder(
    P: Array, blocks: Array, model: Array, axes: Matrix, F: Vector, beta_rows: Array, out_axes: Matrix
) -> tuple[Array, tuple[Angles, Angles]]:
    """Size the remainder of Exp(theta) (F - beta), which is also that of Exp(-theta) (F + beta).

    F is in map axes, and so is beta, which is (3, STATES) `beta_rows` times the error.

    Returns:
        (2, 3) sizes along the rows of `out_axes`, and the nominal and the upper knowledge of theta.
    """
    rows = np.zeros((12, STATES))
    for i in range(3):
        for j in range(STATES):
            rows[9 + i, j] = dot(axes[i], (beta_rows[0, j], beta_rows[1, j], beta_rows[2, j]))
        put(rows[i], ATTITUDE, axes[i])
        put(rows[6 + i], ATTITUDE, cross(F, axes[i]))
        for j in range(STATES):
            rows[3 + i, j] = rows[6 + i, j] / 2 - rows[9 + i, j]
    size = sizes(P, blocks, rows)
    out, terms, nominal = np.empty((2, 3)), np.empty((3, 3)), vector(size[NOMINAL], 0)
    thetas = angles(NOMINAL, nominal, nominal, model), angles(UPPER, vector(size[UPPER], 0), nominal, model)
    for level in range(2):
        s = size[level]
        turn_terms(thetas[level], vector(s, 3), vector(s, 6), vector(s, 9), terms)
        per_axis = total(terms)
        for i in range(3):
            out[level, i] = 0.0
            for j in range(3):
                out[level, i] += abs(dot(out_axes[i], axes[j])) * per_axis[j]
    return out, thetas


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
