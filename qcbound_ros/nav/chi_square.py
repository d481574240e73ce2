"""The chi-square quantile. SciPy has it too, but its import would take a third of the start-up."""

from __future__ import annotations

import math


def upper_quantile(dof: int, probability: float) -> float:
    """What a chi-square variable exceeds with this probability, which is at most a half.

    The logarithm of the tail is concave in that of the value, so Newton's steps fall steadily to the root.
    They start from Laurent and Massart's upper bound.
    """
    if not probability > 0:
        return math.inf
    shape, surprise = dof / 2, -math.log(probability)
    half = shape + math.sqrt(dof * surprise) + surprise
    step = -math.inf
    while step < -1e-9:  # The error left is about the square of the step.
        slope = _tail_slope(shape, half)
        log_tail = shape * math.log(half) - half - math.lgamma(shape) - math.log(slope)
        step = (log_tail + surprise) / slope
        half *= math.exp(step)
    return 2 * half


def _tail_slope(shape: float, x: float) -> float:
    """x times the density over the tail, for a gamma variable. This is Legendre's continued fraction."""
    rest = 0.0
    for k in range(int(20 + 100 / x + 3 * math.sqrt(shape)), 0, -1):
        rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
    return x + 1 - shape - rest
