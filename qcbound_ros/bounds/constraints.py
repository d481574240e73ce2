"""Quadratic constraints on a remainder p, and constructors for the usual kinds.

In every constructor C picks the input of the nonlinearity, theta = C e, from the error e, and `outputs`
lists the entries of p that the constraint is about (by default all of them).
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from ..arrays import Array
from . import checks
from .results import BoundsError

Outputs = int | Sequence[int] | None


@dataclass(frozen=True, eq=False)
class Constraint:
    """sum of (p[outputs] - centre theta)^2 <= gain^2 |theta|^2, where theta = C e."""

    C: Array
    centre: float
    gain: float
    outputs: tuple[int, ...] | None
    region: Array | None = None
    """A local constraint holds while |region e| <= 1; None if it holds for every error."""

    def matrix(self, n: int, m: int) -> Array:
        """The paper's M, (n + m, n + m), for n errors and m remainders: [e; p]' M [e; p] >= 0."""
        outputs = range(m) if self.outputs is None else self.outputs
        if self.C.shape[1] != n:
            raise BoundsError(f"C has {self.C.shape[1]} columns, but there are {n} states")
        if max(outputs, default=0) >= m:
            raise BoundsError(f"outputs names entry {max(outputs, default=0)} of p, which has only {m}")
        if self.centre and len(outputs) != len(self.C):
            raise BoundsError(f"a sector needs one row of C for each of its {len(outputs)} outputs")
        M = np.zeros((n + m, n + m))
        M[:n, :n] = (self.gain - self.centre) * (self.gain + self.centre) * (self.C.T @ self.C)
        for row, output in enumerate(outputs):
            M[n + output, n + output] = -1.0
            if self.centre:
                M[n + output, :n] = M[:n, n + output] = self.centre * self.C[row]
        return M


Constraints = Iterable[Constraint | ArrayLike]


def stacked(constraints: Constraints, n: int, m: int) -> Array:
    """(count, n + m, n + m): the matrices of a list of constraints."""
    if not isinstance(constraints, Iterable) or getattr(constraints, "ndim", 3) < 3:
        raise BoundsError("constraints must be a list of matrices or Constraint objects")
    matrices = []
    for index, constraint in enumerate(constraints):
        name = f"constraints[{index}]"
        if not isinstance(constraint, Constraint):
            matrices.append(checks.square(name, constraint, n + m))
            continue
        try:
            matrices.append(constraint.matrix(n, m))
        except BoundsError as error:
            raise BoundsError(f"{name}: {error}") from None
    return np.array(matrices).reshape(len(matrices), n + m, n + m)


def _outputs(outputs: Outputs) -> tuple[int, ...] | None:
    if outputs is None:
        return None
    indices = np.atleast_1d(outputs)
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min(initial=0) < 0:
        raise BoundsError(f"outputs must be indices into p, not {outputs!r}")
    if len(set(indices)) < len(indices):
        raise BoundsError(f"outputs names an entry twice: {outputs!r}")
    return tuple(indices.tolist())


def _radius(radius: float) -> float:
    if not checks.number("radius", radius) > 0.0:
        raise BoundsError(f"radius must be positive, not {radius}")
    return float(radius)


def norm_bound(C: ArrayLike, gamma: float, outputs: Outputs = None) -> Constraint:
    """|p[outputs]| <= gamma |C e|."""
    return Constraint(checks.matrix("C", C), 0.0, checks.number("gamma", gamma, 0.0), _outputs(outputs))


def sector(C: ArrayLike, low: float, high: float, outputs: Outputs = None) -> Constraint:
    """(p - low theta)' (high theta - p) >= 0: for one output, low <= p / theta <= high."""
    low = checks.number("low", low)
    high = checks.number("high", high, low)
    return Constraint(checks.matrix("C", C), 0.5 * (low + high), 0.5 * (high - low), _outputs(outputs))


def _local_sector(C: ArrayLike, low: float, high: float, radius: float, outputs: Outputs) -> Constraint:
    row = checks.matrix("C", C, 1)
    return replace(sector(row, low, high, outputs), region=row / radius)


def polynomial_bound(
    C: ArrayLike, coefficients: ArrayLike, radius: float, outputs: Outputs = None
) -> Constraint:
    """The smallest sector that holds p = sum_k coefficients[k] theta^k while |theta| <= radius."""
    terms, radius = checks.vector("coefficients", coefficients), _radius(radius)
    if len(terms) < 2 or terms[0] != 0.0:
        raise BoundsError("coefficients must start with a constant term of 0, and have at least one more")
    slope = Polynomial(terms[1:] * radius ** np.arange(len(terms) - 1)).trim()  # Of theta / radius.
    slopes = slope(np.clip([-1.0, 1.0, *slope.deriv().roots().real], -1.0, 1.0))
    return _local_sector(C, slopes.min(), slopes.max(), radius, outputs)


def sine_bound(C: ArrayLike, angle: float, radius: float, outputs: Outputs = None) -> Constraint:
    """A sector for p = sin(angle + theta) - sin(angle) - cos(angle) theta, while |theta| <= radius."""
    angle, radius = checks.number("angle", angle), _radius(radius)
    # p / theta = -sin(angle) (1 - cos theta) / theta - cos(angle) (1 - sin(theta) / theta). The first
    # quotient is odd and peaks at 0.72461; the second is even and peaks at 1.21723.
    odd = abs(np.sin(angle)) * min(radius / 2.0, 0.7247)
    even = -np.cos(angle) * min(radius**2 / 6.0, 1.2173)
    return _local_sector(C, min(even, 0.0) - odd, max(even, 0.0) + odd, radius, outputs)


def cosine_bound(C: ArrayLike, angle: float, radius: float, outputs: Outputs = None) -> Constraint:
    """A sector for p = cos(angle + theta) - cos(angle) + sin(angle) theta, while |theta| <= radius."""
    return sine_bound(C, checks.number("angle", angle) + np.pi / 2.0, radius, outputs)


def product_bound(C: ArrayLike, factor: ArrayLike, radius: float, outputs: Outputs = None) -> Constraint:
    """A norm bound for p = (factor e) (C e), while |factor e| <= radius."""
    constraint = norm_bound(C, _radius(radius), outputs)
    return replace(constraint, region=checks.matrix("factor", factor, None, constraint.C.shape[1]) / radius)


def curvature_bound(C: ArrayLike, curvature: float, radius: float, outputs: Outputs = None) -> Constraint:
    """A norm bound for any Taylor remainder with |p| <= curvature |theta|^2 / 2 while |theta| <= radius."""
    constraint = norm_bound(C, 0.5 * checks.number("curvature", curvature, 0.0) * _radius(radius), outputs)
    return replace(constraint, region=constraint.C / radius)
