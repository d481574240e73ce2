"""A receiver that changes mode, and is then further off than it states."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..arrays import Array
from ..nav.events import Solution, Vector
from ..nav.parameters import ZERO

Kind = Literal["float", "single", "wrong_fix", "multipath"]
_SOLUTIONS = {"float": Solution.FLOAT, "single": Solution.SINGLE}
"""In the other kinds the receiver says what it would have said anyway."""
_WAVES = 32
"""Sine waves whose sum is a stretch's wander."""


@dataclass(frozen=True)
class Stretch:
    """The fixes while start < t <= end. Where stretches overlap, their errors add up.

    All errors are in metres, east-north-up, and come on top of the noise that the stated sigma describes.
    """

    start: float
    end: float
    kind: Kind
    sigma: float | None = None
    """That each axis states. None leaves it as it is."""
    error: Vector = ZERO
    """At the start."""
    drift: Vector = ZERO
    """Of that error, in m/s."""
    wander: float = 0.0
    """The sigma of each axis of a smooth random error."""
    wander_time: float = 60.0
    """The lag at which its correlation has fallen to 0.6."""

    def __post_init__(self) -> None:
        if self.kind not in get_args(Kind):
            raise ValueError(
                f"unknown kind of stretch {self.kind!r}; choose from {', '.join(get_args(Kind))}"
            )
        if not -math.inf < self.start < self.end:
            raise ValueError(f"a stretch must end after it starts, not {self.start:g}:{self.end:g}")
        for name in ("error", "drift"):
            value = getattr(self, name)
            if np.shape(value) != (3,) or not np.isfinite(value).all():
                raise ValueError(f"a stretch's {name} must be 3 numbers, not {value}")
            object.__setattr__(self, name, tuple(map(float, value)))
        for name in ("sigma", "wander_time"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"a stretch's {name} must be above 0, not {value}")
        if not 0 <= self.wander < math.inf:
            raise ValueError(f"a stretch's wander must be 0 or more, not {self.wander}")


class Modes(NamedTuple):
    """The receiver at k times."""

    solution: list[Solution]
    sigma: Array
    """(k,). These two are what it says."""
    error: Array
    """(k, 3): what it does not say."""


def modes_at(
    t: Array,
    stretches: Sequence[Stretch],
    solution: Solution,
    sigma: float,
    normal: Callable[[int, tuple[int, ...]], Array],
) -> Modes:
    """`solution` and `sigma` hold outside the stretches. Of two stretches that set one, the last wins.

    `normal(key, shape)` gives standard normal numbers, always the same for one key.
    """
    solutions, sigmas, error = np.full(len(t), solution), np.full(len(t), float(sigma)), np.zeros((len(t), 3))
    for index, stretch in enumerate(stretches):
        inside = (stretch.start < t) & (t <= stretch.end)
        if not inside.any():
            continue
        if solution != Solution.UNKNOWN and stretch.kind in _SOLUTIONS:
            solutions[inside] = _SOLUTIONS[stretch.kind]
        if stretch.sigma is not None:
            sigmas[inside] = stretch.sigma
        age = t[inside] - stretch.start
        error[inside] += np.outer(age, stretch.drift) + stretch.error
        error[inside] += stretch.wander * _smooth_noise(age / stretch.wander_time, normal(index, (7, _WAVES)))
    return Modes(list(map(Solution, solutions.tolist())), sigmas, error)


def _smooth_noise(x: Array, draws: Array) -> Array:
    """(k, 3), each standard normal, with the correlation exp(-lag^2 / 2). It has no state to carry."""
    frequencies, of_cosine, of_sine = draws[0], draws[1:4], draws[4:]
    phases = np.outer(x, frequencies)
    return (np.cos(phases) @ of_cosine.T + np.sin(phases) @ of_sine.T) / math.sqrt(_WAVES)
