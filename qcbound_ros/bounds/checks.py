"""Checks of a user's arrays. Every error names the argument."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..jit.compiled import kernel
from .corners import ROUNDOFF
from .dense import cholesky
from .results import BoundsError

TOLERANCE = 1e-9
"""How far a covariance, scaled to a unit diagonal, may be from symmetric and positive semidefinite."""


def _numbers(name: str, value: ArrayLike | None) -> Array:
    if value is None:
        raise BoundsError(f"{name} is missing")
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise BoundsError(f"{name} must be an array of real numbers") from None
    array = np.array(array, float, order="C")
    if not _finite(array.reshape(-1)):
        raise BoundsError(f"{name} holds NaN or infinity")
    return array


def number(name: str, value: float, least: float = -np.inf) -> float:
    array = _numbers(name, value)
    if array.ndim or array < least:
        raise BoundsError(f"{name} must be one number{f', at least {least:g}' * (least > -np.inf)}")
    return float(array)


def vector(name: str, value: ArrayLike | None, size: int | None = None) -> Array:
    array = np.atleast_1d(_numbers(name, value))
    if array.ndim != 1 or size not in (None, len(array)):
        raise BoundsError(f"{name} must have shape ({size or 'any'},), not {array.shape}")
    return array


def matrix(name: str, value: ArrayLike | None, rows: int | None = None, columns: int | None = None) -> Array:
    """A finite copy. A number is a 1x1 matrix; a flat list is a column if that fits `rows`, else a row."""
    array = _numbers(name, value)
    shape = array.shape
    if array.ndim < 2:
        array = array.reshape((-1, 1) if array.size == rows and columns in (None, 1) else (1, -1))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = ", ".join("any" if size is None else str(size) for size in (rows, columns))
        raise BoundsError(f"{name} must have shape ({wanted}), not {shape}")
    return array


def square(name: str, value: ArrayLike | None, size: int | None = None) -> Array:
    """The symmetric part of a square matrix, which is all that a quadratic form sees."""
    array = matrix(name, value, size, size)
    if len(array) != array.shape[1] or not array.size:
        raise BoundsError(f"{name} must be square and not empty, but has shape {array.shape}")
    return 0.5 * (array + array.T)


def covariance(name: str, value: ArrayLike | None, size: int | None = None) -> tuple[Array, Array, float]:
    """The checked covariance P, a factor L, and a tiny r for which P <= L L' <= P + r diag(P)."""
    P = matrix(name, value, size, size)
    if len(P) != P.shape[1] or not P.size:
        raise BoundsError(f"{name} must be square and not empty, but has shape {P.shape}")
    if not _symmetrise(P):
        raise BoundsError(f"{name} is not symmetric")
    factor, excess = _factor(P)
    if excess > TOLERANCE:
        raise BoundsError(f"{name} is not positive semidefinite")
    return P, factor, excess


def noise(name: str, value: ArrayLike | None, gain_name: str, gain: ArrayLike | None, rows: int) -> Array:
    """gain @ value @ gain.T, (rows, rows). The gain defaults to the identity, and the noise to none."""
    if gain is None:
        return np.zeros((rows, rows)) if value is None else covariance(name, value, rows)[0]
    B = matrix(gain_name, gain, rows)
    return B @ covariance(name, value, B.shape[1])[0] @ B.T


@kernel
def _finite(values: Array) -> bool:
    count = 0
    for k in range(len(values)):
        count += abs(values[k]) < np.inf
    return count == len(values)


@kernel
def _symmetrise(P: Array) -> bool:
    for i in range(len(P)):
        for j in range(i):
            if abs(P[i, j] - P[j, i]) > TOLERANCE * np.sqrt(abs(P[i, i] * P[j, j])):
                return False
            P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i])
    return True


@kernel
def _factor(P: Array) -> tuple[Array, float]:
    n = len(P)
    L = np.empty((n, n))
    excess = 2.0 * n * (n + 2) * ROUNDOFF  # Twice the backward error of Cholesky's method.
    while excess <= TOLERANCE:
        for i in range(n):
            for j in range(n):
                L[i, j] = P[i, j]
            L[i, i] = P[i, i] * (1.0 + excess) + 1e-300
        if cholesky(L):
            break
        excess *= 4.0
    return L, 2.0 * excess
