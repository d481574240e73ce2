"""Three-vectors and rotations for kernels. They are tuples, so a hot loop allocates nothing."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inlined, inner
from ..events import Vector

Matrix = tuple[Vector, Vector, Vector]
"""Three rows."""
NOTHING = (0.0, 0.0, 0.0)
FORWARD, LEFT, UP = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)
IDENTITY = (FORWARD, LEFT, UP)


def as_vector(values: Iterable[float]) -> Vector:
    x, y, z = map(float, values)
    return x, y, z


def as_matrix(array: Array) -> Matrix:
    first, second, third = map(as_vector, array.tolist())
    return first, second, third


@inner
def vector(array: Array, first: int) -> Vector:
    return array[first], array[first + 1], array[first + 2]


@inner
def put(array: Array, first: int, a: Vector) -> None:
    array[first], array[first + 1], array[first + 2] = a


@inner
def matrix(array: Array) -> Matrix:
    return vector(array[0], 0), vector(array[1], 0), vector(array[2], 0)


@inner
def as_array(A: Matrix) -> Array:
    out = np.empty((3, 3))
    for i in range(3):
        put(out[i], 0, A[i])
    return out


@inlined
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inlined
def plus(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@inlined
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inner
def absolute(a: Vector) -> Vector:
    return abs(a[0]), abs(a[1]), abs(a[2])


@inner
def flat(a: Vector) -> Vector:
    """Without its third entry."""
    return a[0], a[1], 0.0


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inner
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inlined
def turn(A: Matrix, a: Vector) -> Vector:
    """A a."""
    return dot(A[0], a), dot(A[1], a), dot(A[2], a)


@inlined
def turn_back(A: Matrix, a: Vector) -> Vector:
    """A' a."""
    return plus(plus(scaled(A[0], a[0]), A[1], a[1]), A[2], a[2])


@inlined
def product(A: Matrix, B: Matrix) -> Matrix:
    return turn_back(B, A[0]), turn_back(B, A[1]), turn_back(B, A[2])


@inlined
def transposed(A: Matrix) -> Matrix:
    return (A[0][0], A[1][0], A[2][0]), (A[0][1], A[1][1], A[2][1]), (A[0][2], A[1][2], A[2][2])


@inner
def major_sigma(a: float, b: float, c: float) -> float:
    """Square root of the larger eigenvalue of [[a, b], [b, c]]."""
    return math.sqrt(abs(a + c) / 2 + math.hypot((a - c) / 2, b))


@inner
def skew(a: Vector) -> Matrix:
    """The matrix of a x."""
    return (0.0, -a[2], a[1]), (a[2], 0.0, -a[0]), (-a[1], a[0], 0.0)


@inlined
def rodrigues(phi: Vector, first: float, second: float) -> Matrix:
    """I + first [phi]x + second [phi]x^2."""
    x, y, z = phi
    return (
        (1.0 - second * (y * y + z * z), second * x * y - first * z, second * x * z + first * y),
        (second * x * y + first * z, 1.0 - second * (x * x + z * z), second * y * z - first * x),
        (second * x * z - first * y, second * y * z + first * x, 1.0 - second * (x * x + y * y)),
    )


@inner
def _coefficients(phi: Vector) -> Vector:
    """sin(a) / a, (1 - cos(a)) / a^2 and (a - sin(a)) / a^3, for a = |phi|."""
    square = dot(phi, phi)
    if square < 1e-4:
        third = 1 / 6 - square * (1 / 120 - square / 5040)
        return 1.0 - square * third, 0.5 - square * (1 / 24 - square / 720), third
    angle = math.sqrt(square)
    sinc = math.sin(angle) / angle
    return sinc, 2.0 * math.sin(angle / 2) ** 2 / square, (1.0 - sinc) / square


@inner
def exp(phi: Vector) -> Matrix:
    """The rotation with this rotation vector."""
    first, second, _ = _coefficients(phi)
    return rodrigues(phi, first, second)


@inner
def left_jacobian(phi: Vector) -> Matrix:
    """J, with Exp(phi + d) = Exp(J d) Exp(phi) to first order in d."""
    _, first, second = _coefficients(phi)
    return rodrigues(phi, first, second)


@kernel
def quaternion(R: Array) -> Array:
    """x, y, z, w, with w >= 0. It starts from the largest of the four, so it is accurate at any angle."""
    trace = R[0, 0] + R[1, 1] + R[2, 2]
    i = 0
    for axis in range(1, 3):
        if R[axis, axis] > R[i, i]:
            i = axis
    j, k = (i + 1) % 3, (i + 2) % 3
    q = np.empty(4)
    if trace > R[i, i]:
        q[0], q[1], q[2], q[3] = R[2, 1] - R[1, 2], R[0, 2] - R[2, 0], R[1, 0] - R[0, 1], 1.0 + trace
    else:
        q[i], q[j], q[k] = 1.0 + 2.0 * R[i, i] - trace, R[i, j] + R[j, i], R[i, k] + R[k, i]
        q[3] = R[k, j] - R[j, k]
    length = math.copysign(math.sqrt(dot(vector(q, 0), vector(q, 0)) + q[3] * q[3]), q[3])
    for axis in range(4):
        q[axis] /= length
    return q


@inner
def log(R: Array) -> Vector:
    """The rotation vector of R, no longer than pi."""
    q = quaternion(R)
    sine = norm(vector(q, 0))
    return scaled(vector(q, 0), 2.0 * math.atan2(sine, q[3]) / sine if sine > 0.0 else 2.0)


@inner
def orthonormal(R: Matrix) -> Matrix:
    """A rotation again, after rounding has made R not quite one."""
    x = scaled(R[0], 1.0 / norm(R[0]))
    z = cross(x, R[1])
    z = scaled(z, 1.0 / norm(z))
    return x, cross(z, x), z


def wrapped(angle: float) -> float:
    """The same angle, within pi of zero."""
    return math.remainder(angle, math.tau)
