"""Draws the life of an RTK receiver between tall buildings. The figures are orders of magnitude."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ..nav.events import Vector
from .receiver import Kind, Stretch

_STREAM = 200
"""Apart from those of a run's noise."""

# Ranges, within which the logarithm is uniform.
_FIXED_TIME, _DEGRADED_TIME, _WRONG_TIME = (10.0, 120.0), (10.0, 120.0), (1.0, 5.0)
_MULTIPATH_TIME = (2.0, 10.0)
_SIGMA: dict[Kind, tuple[float, float]] = {"float": (0.15, 0.6), "single": (1.0, 3.0)}
_ERROR: dict[Kind, tuple[float, float]] = {
    "float": (0.5, 30.0),
    "single": (2.0, 30.0),
    "wrong_fix": (0.3, 30.0),
}
_MULTIPATH_WANDER = (0.5, 5.0)

# Chances.
_SINGLE, _STAYS_DEGRADED, _MULTIPATH, _WRONG_FIX = 0.2, 0.4, 0.5, 0.4

_WANDER_SHARE = 0.25
"""Of the size of a degraded stretch's first error."""


def downtown_stretches(
    seed: int, start: float, end: float, outages: Iterable[tuple[float, float]] = ()
) -> tuple[Stretch, ...]:
    """In order of their starts. The receiver is fixed until some time after `start`, and from `end` on."""
    if not math.isfinite(end - start):
        raise ValueError(f"stretches need a finite span, not {start:g}:{end:g}")
    stretches = list(_spells(np.random.default_rng([seed, _STREAM, 0]), start, end))
    random = np.random.default_rng([seed, _STREAM, 1])
    for _, back in outages:
        wrong = _wrong_fix(random, back)
        is_free = all(other.end < wrong.start or wrong.end < other.start for other in stretches)
        if random.random() < _WRONG_FIX and is_free:
            stretches.append(wrong)
    within = [replace(each, end=min(each.end, end)) for each in stretches if start <= each.start < end]
    return tuple(sorted(within, key=lambda stretch: stretch.start))


def _spells(random: Generator, t: float, end: float) -> Iterator[Stretch]:
    """Fixed; then degraded, with a jump from each stretch to the next; then perhaps wrong; and so on."""
    while (t := t + _between(random, _FIXED_TIME)) < end:
        for _ in range(random.geometric(1 - _STAYS_DEGRADED)):
            degraded = _degraded(random, t)
            yield degraded
            if random.random() < _MULTIPATH:
                yield _multipath(random, degraded)
            t = degraded.end
        if random.random() < _WRONG_FIX:
            wrong = _wrong_fix(random, t)
            yield wrong
            t = wrong.end


def _degraded(random: Generator, start: float) -> Stretch:
    kind: Kind = "single" if random.random() < _SINGLE else "float"
    end, sigma = start + _between(random, _DEGRADED_TIME), _between(random, _SIGMA[kind])
    error = _error(random, kind)
    return Stretch(start, end, kind, sigma, error, wander=_WANDER_SHARE * math.hypot(*error))


def _multipath(random: Generator, during: Stretch) -> Stretch:
    start = random.uniform(during.start, during.end)
    end = min(start + _between(random, _MULTIPATH_TIME), during.end)
    return Stretch(start, end, "multipath", wander=_between(random, _MULTIPATH_WANDER), wander_time=1.0)


def _wrong_fix(random: Generator, start: float) -> Stretch:
    end = start + _between(random, _WRONG_TIME)
    return Stretch(start, end, "wrong_fix", error=_error(random, "wrong_fix"))


def _error(random: Generator, kind: Kind) -> Vector:
    direction = random.standard_normal(3)
    east, north, up = (_between(random, _ERROR[kind]) * direction / np.linalg.norm(direction)).tolist()
    return east, north, up


def _between(random: Generator, limits: tuple[float, float]) -> float:
    return math.exp(random.uniform(*np.log(limits)))
