"""What the solvers return, and the error that bad input raises."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


class BoundsError(ValueError):
    """An argument that cannot be used. The message names it."""


@dataclass(frozen=True)
class Bounds:
    """lower <= E[e e'] <= upper, entry by entry. Neither matrix is itself a covariance."""

    nominal: Array
    """(n, n): the covariance of the linear filter."""
    lower: Array
    upper: Array
    reason: str
    """Empty if every solve succeeded; otherwise why some bounds are loose or infinite."""

    @classmethod
    def infinite(cls, nominal: Array, reason: str) -> Bounds:
        return cls(nominal, np.full(nominal.shape, -np.inf), np.full(nominal.shape, np.inf), reason)
