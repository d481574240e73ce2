"""Rotations from power series. With no branch and no call to the C library, a loop over them vectorises."""

from __future__ import annotations

import math

from ...jit.inner import inlined
from ..events import Vector
from .geometry import Matrix, dot, rodrigues

LONGEST_TURN = 4.0
"""Radians. Up to this, the series are good to 2e-9."""
_SINC = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(8)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(9)))
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in reversed(range(7)))


@inlined
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def rotation(phi: Vector) -> Matrix:
    """Exp(phi), or NaN beyond LONGEST_TURN."""
    half_squared = dot(phi, phi) / 4
    sinc = _polynomial(_SINC, half_squared) if half_squared <= LONGEST_TURN**2 / 4 else math.nan
    return rodrigues(phi, sinc * _polynomial(_COSINE, half_squared), sinc * sinc / 2)


@inlined
def quaternion_direction(R: Matrix) -> tuple[float, Vector]:
    """The scalar and the vector part of R's quaternion, times a common factor."""
    return 1.0 + R[0][0] + R[1][1] + R[2][2], (R[2][1] - R[1][2], R[0][2] - R[2][0], R[1][0] - R[0][1])


@inlined
def angle_over_length(scalar: float, length_squared: float) -> float:
    """The angle of a quaternion's rotation, over the length of its vector part. Any common factor will do."""
    for _ in range(3):  # Each pass halves the angle.
        scalar += math.sqrt(scalar * scalar + length_squared)
    inverse = 1.0 / scalar
    return 16.0 * inverse * _polynomial(_ARCTANGENT, length_squared * inverse * inverse)
