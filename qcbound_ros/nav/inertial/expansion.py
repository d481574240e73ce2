"""Vectors that depend on the filter's error, and the rules that carry their remainders along.

Every model in the filter is a chain of these operations, so its Jacobian and its remainder bound come
together, and only the operations need a proof. docs/mathematics/remainders.md has those.
A *size* is a bound on an RMS. A class named `...Terms` lists the sizes that add up to one remainder.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...bounds.ledger import spread_along
from ...jit import lanes
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from .algebra import STRIDE, row_times
from .geometry import NOTHING, Matrix, absolute, add, cross, dot, flat, norm, plus, scaled, skew, turn

FURTHER_GAIN = 3.0
"""With this gain for each factor after the second, a Gaussian meets the product rule for seven factors."""
COMPOSITION_CURVATURE = 0.105
"""Covers the terms of Log(Exp(a) Exp(b)) past a + b + a x b / 2, in units of |a| |b| (|a| + |b|)."""


class Sizer(NamedTuple):
    """Gives the size of any linear function of the error, and of products of those."""

    P: Array
    blocks: Array
    first: float
    """size(x y) <= first size(x) size(y)."""
    further: float
    """Each further factor multiplies by this and by its size."""


class Expansion(NamedTuple):
    """A true vector is value + rows @ error + a vector whose entries are within the sizes `remainder`."""

    value: Vector
    rows: Array
    """(3, width). Columns beyond the state's hold a step's fresh noise, which no size includes."""
    remainder: Vector


class Angle(NamedTuple):
    """A rotation vector that is all error."""

    error: Expansion
    size: Vector
    gain: Vector
    """size(angle_i y) <= gain_i size(y)."""
    further: Vector
    """The same, for a y that is a product itself."""


@kernel
def nominal_sigma(P: Array, row: Array) -> float:
    """Entries of the row beyond P's states count as zero. Both are in C order."""
    variance = lanes.filled(0.0)
    for j in range(0, len(P), STRIDE):
        x, y, z = row_times(row, P, j)
        variance = lanes.add_product(variance, x, lanes.load(row, (j,)))
        variance = lanes.add_product(variance, y, lanes.load(row, (j + lanes.WIDTH,)))
        variance = lanes.add_product(variance, z, lanes.load(row, (j + 2 * lanes.WIDTH,)))
    return math.sqrt(abs(lanes.summed(variance)))


@inner
def sigma(sizer: Sizer, row: Array) -> float:
    """The size of row @ error."""
    in_ledger = False
    for i in range(len(sizer.blocks)):
        in_ledger |= row[i] != 0.0
    return nominal_sigma(sizer.P, row) + (spread_along(sizer.blocks, row) if in_ledger else 0.0)


@inner
def factor_size(sizer: Sizer, a: Expansion) -> Vector:
    """Of a's error, for use in a product. Its remainder is a product already, and so counts for more."""
    linear = sigma(sizer, a.rows[0]), sigma(sizer, a.rows[1]), sigma(sizer, a.rows[2])
    return plus(linear, a.remainder, sizer.further / sizer.first)


@inner
def crossed(a: Vector, b: Vector) -> Vector:
    """The cross product with every term added: per-axis limits of a x b from those of a and b."""
    return a[1] * b[2] + a[2] * b[1], a[2] * b[0] + a[0] * b[2], a[0] * b[1] + a[1] * b[0]


@inner
def everywhere(size: float) -> Vector:
    return size, size, size


@inner
def vector_sum(terms: tuple[Vector, ...]) -> Vector:
    total = NOTHING
    for term in terms:
        total = add(total, term)
    return total


@inner
def known(value: Vector, width: int) -> Expansion:
    return Expansion(value, np.zeros((3, width)), NOTHING)


@inner
def with_states(value: Vector, width: int, first: int) -> Expansion:
    """A vector whose error is the three states from `first`; or none, if that is negative."""
    rows = np.zeros((3, width))
    if first >= 0:
        for i in range(3):
            rows[i, first + i] = 1.0
    return Expansion(value, rows, NOTHING)


@inner
def padded(a: Expansion, sizes: Vector) -> Expansion:
    """With a larger remainder."""
    return Expansion(a.value, a.rows, add(a.remainder, sizes))


@inner
def error_of(a: Expansion) -> Expansion:
    return Expansion(NOTHING, a.rows, a.remainder)


@inner
def summed(a: Expansion, b: Expansion, factor: float) -> Expansion:
    """a + factor b."""
    rows = np.empty_like(a.rows)
    for i in range(3):
        for j in range(rows.shape[1]):
            rows[i, j] = a.rows[i, j] + factor * b.rows[i, j]
    return Expansion(plus(a.value, b.value, factor), rows, plus(a.remainder, b.remainder, abs(factor)))


@inner
def mapped(A: Matrix, a: Expansion) -> Expansion:
    """A a, for a known matrix."""
    rows = np.empty_like(a.rows)
    for i in range(3):
        x, y, z = A[i]
        for j in range(rows.shape[1]):
            rows[i, j] = x * a.rows[0, j] + y * a.rows[1, j] + z * a.rows[2, j]
    remainder = turn((absolute(A[0]), absolute(A[1]), absolute(A[2])), a.remainder)
    return Expansion(turn(A, a.value), rows, remainder)


class ProductTerms(NamedTuple):
    inherited: Vector
    """Each factor's remainder, times the other's value."""
    both_errors: Vector


@inner
def stretched(sizer: Sizer, a: Expansion, factor: float, state: int) -> Expansion:
    """a times a number that is `factor` plus the error of one state."""
    out = summed(known(NOTHING, a.rows.shape[1]), a, factor)
    row = np.zeros(a.rows.shape[1])
    row[state] = 1.0
    for i in range(3):
        out.rows[i, state] += a.value[i]
    terms = ProductTerms(
        inherited=out.remainder,
        both_errors=scaled(factor_size(sizer, a), sizer.first * sigma(sizer, row)),
    )
    return Expansion(out.value, out.rows, vector_sum(terms))


@inner
def cross_product(sizer: Sizer, a: Expansion, b: Expansion) -> Expansion:
    linear = summed(mapped(skew(a.value), b), mapped(skew(b.value), a), -1.0)
    terms = ProductTerms(
        inherited=linear.remainder,
        both_errors=scaled(crossed(factor_size(sizer, a), factor_size(sizer, b)), sizer.first),
    )
    return Expansion(cross(a.value, b.value), linear.rows, vector_sum(terms))


@inner
def sized_angle(sizer: Sizer, error: Expansion, size: Vector, limit: Vector) -> Angle:
    """An angle whose error has this size, and whose entries never pass the limit."""
    first, further = sizer.first, sizer.further
    return Angle(
        error,
        (min(size[0], limit[0]), min(size[1], limit[1]), min(size[2], limit[2])),
        (min(first * size[0], limit[0]), min(first * size[1], limit[1]), min(first * size[2], limit[2])),
        (
            min(further * size[0], limit[0]),
            min(further * size[1], limit[1]),
            min(further * size[2], limit[2]),
        ),
    )


@inner
def angle_of(sizer: Sizer, error: Expansion) -> Angle:
    return sized_angle(sizer, error, factor_size(sizer, error), everywhere(math.inf))


@inner
def tilt_size(angle: Angle) -> float:
    return norm(flat(angle.size))


@inner
def tilt_gain(angle: Angle) -> float:
    return norm(flat(angle.gain))


@inner
def whole_size(angle: Angle) -> float:
    """Of the whole angle that its tilt and its heading turn through, together or one by one."""
    return tilt_size(angle) + angle.size[2]


@inner
def whole_gain(angle: Angle) -> float:
    return tilt_gain(angle) + angle.gain[2]


class TurnTerms(NamedTuple):
    second_order: Vector
    third_order: Vector
    shortening: Vector
    fourth_order: Vector


@inner
def turned(sizer: Sizer, a: Expansion, angle: Angle, sign: float) -> Expansion:
    """Exp(sign angle) a.

    The leading remainder is angle x (half of the swing + a's error). The two can cancel, as tilt and
    accelerometer bias do, so they are sized as one.
    """
    swing = mapped(skew(scaled(a.value, -sign)), angle.error)
    second_order = crossed(angle.gain, factor_size(sizer, summed(a, swing, 0.5)))
    shortening = scaled(crossed(angle.size, absolute(a.value)), dot(angle.gain, angle.further) / 12)
    terms = TurnTerms(
        second_order=second_order,
        third_order=scaled(crossed(angle.further, second_order), 0.5),
        shortening=shortening,
        fourth_order=scaled(crossed(angle.further, shortening), 0.5),
    )
    return padded(summed(a, swing, 1.0), vector_sum(terms))


class RoughTurnTerms(NamedTuple):
    of_value: float
    of_error: float


@inner
def turned_roughly(a: Expansion, error_size: float, angle: Angle, sign: float) -> Expansion:
    """Exp(sign angle) a, with one size for all axes. `error_size` is that of the length of a's error.

    It is cheap, for terms that are slight in any case. It holds also if the angle's parts turn one by one.
    """
    swing, gain = mapped(skew(scaled(a.value, -sign)), angle.error), whole_gain(angle)
    terms = RoughTurnTerms(of_value=gain * whole_size(angle) * norm(a.value) / 2, of_error=gain * error_size)
    return padded(summed(a, swing, 1.0), everywhere(sum(terms)))


class CompositionTerms(NamedTuple):
    second_order: Vector
    first_squared: Vector
    second_squared: Vector
    """These two cover all higher orders."""


@inner
def composed(a: Angle, b: Angle) -> Expansion:
    """Log(Exp(a) Exp(b))."""
    both = COMPOSITION_CURVATURE * norm(a.gain) * norm(b.size)
    terms = CompositionTerms(
        second_order=scaled(crossed(a.gain, b.size), 0.5),
        first_squared=everywhere(both * norm(a.further)),
        second_squared=everywhere(both * norm(b.further)),
    )
    return padded(summed(a.error, b.error, 1.0), vector_sum(terms))
