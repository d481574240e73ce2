"""How far readings scatter about a linear fit to the motion."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...arrays import Array

LEAST_FREEDOM = 4


class Scatter(NamedTuple):
    """Of means over some samples, about a linear fit."""

    sigma: float
    """Of the white noise on each sample that would give as much."""
    most: float
    """Its 95% upper limit."""
    slope: float
    slope_error: float
    """Of the last column."""


def scatter(segments: Sequence[Array], count: int) -> Scatter:
    """Of the first column against the others, in means of `count` rows. Too few of them show nothing."""
    columns = segments[0].shape[1]
    means = np.vstack([rows[: len(rows) // count * count] for rows in segments])
    means = means.reshape(-1, count, columns).mean(axis=1)
    observed, design, freedom = means[:, 0], means[:, 1:], len(means) - columns + 1
    if freedom < LEAST_FREEDOM:
        return Scatter(0.0, math.inf, 0.0, math.inf)
    inverse = np.linalg.inv(design.T @ design + 1e-9 * np.eye(columns - 1))
    slopes = inverse @ design.T @ observed
    squares = float(np.sum((observed - design @ slopes) ** 2))
    return Scatter(
        sigma=math.sqrt(count * squares / freedom),
        most=math.sqrt(count * squares / chdtri(freedom, 0.95)),
        slope=float(slopes[-1]),
        slope_error=math.sqrt(inverse[-1, -1] * squares / freedom),
    )
