"""Linear algebra for matrices so small that a call into LAPACK would cost more than the work."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..jit.compiled import kernel


@kernel
def cholesky(A: Array) -> bool:
    """Overwrite A with its lower Cholesky factor. False if it is not positive definite."""
    for i in range(len(A)):
        for j in range(i + 1):
            rest = A[i, j]
            for k in range(j):
                rest -= A[i, k] * A[j, k]
            if j < i:
                A[i, j], A[j, i] = rest / A[j, j], 0.0
            elif rest > 0.0:
                A[i, i] = np.sqrt(rest)
            else:
                return False
    return True


@kernel
def divide(L: Array, X: Array) -> float:
    """Overwrite X with inv(L) X, for a lower triangular L, and return its squared Frobenius norm."""
    total = 0.0
    for i in range(len(L)):
        for k in range(i):
            factor = L[i, k]
            if factor != 0.0:
                for column in range(X.shape[1]):
                    X[i, column] -= factor * X[k, column]
        inverse = 1.0 / L[i, i]
        for column in range(X.shape[1]):
            X[i, column] *= inverse
            total += X[i, column] * X[i, column]
    return total


@kernel
def product(A: Array, B: Array) -> Array:
    """A B, skipping the zeros of A."""
    out = np.zeros((len(A), B.shape[1]))
    for i in range(len(A)):
        for k in range(len(B)):
            factor = A[i, k]
            if factor != 0.0:
                for j in range(B.shape[1]):
                    out[i, j] += factor * B[k, j]
    return out


@kernel
def transposed(A: Array) -> Array:
    out = np.empty((A.shape[1], len(A)))
    for i in range(len(A)):
        for j in range(A.shape[1]):
            out[j, i] = A[i, j]
    return out


@kernel
def row_norm(A: Array, row: int) -> float:
    total = 0.0
    for j in range(A.shape[1]):
        total += A[row, j] * A[row, j]
    return np.sqrt(total)
