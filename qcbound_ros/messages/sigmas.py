"""CSV files hold sigmas, and events variances. A negative one stays so, for the navigator to refuse."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from .sensor import Rows

SIGMAS_IN_95_PERCENT = 1.96
"""Of one axis. For a radius it is 2.45, so this gives the wider sigma."""


def stacked(rows: Rows, names: str) -> Array:
    """(rows, names)."""
    return np.column_stack([rows[name] for name in names.split()])


def are_blank(rows: Rows, names: str) -> NDArray[np.bool_]:
    """Which rows have nothing in any of these columns."""
    return np.logical_and.reduce(np.isnan(stacked(rows, names)), axis=1)


def variances(sigmas: Array) -> list[float | None]:
    """None for an empty cell."""
    return [None if math.isnan(variance) else variance for variance in _squares(sigmas).tolist()]


def covariances(rows: Rows, names: str) -> list[Array | None]:
    """A diagonal matrix for each row from three columns of sigmas, or None if all three are empty."""
    matrices = np.zeros((len(rows["t"]), 3, 3))
    matrices[:, range(3), range(3)] = _squares(stacked(rows, names))
    blank = are_blank(rows, names).tolist()
    return [None if unstated else matrix for matrix, unstated in zip(matrices, blank, strict=True)]


def sigma(variance: float | None) -> float:
    return math.nan if variance is None else math.copysign(math.sqrt(abs(variance)), variance)


def sigma_cells(names: str, covariance: Array | None) -> dict[str, float]:
    diagonal = [None] * 3 if covariance is None else covariance.diagonal().tolist()
    return dict(zip(names.split(), map(sigma, diagonal), strict=True))


def _squares(sigmas: Array) -> Array:
    with np.errstate(over="ignore"):
        return sigmas * np.abs(sigmas)
