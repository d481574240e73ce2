"""What an aid gives the filter, and its certifier."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from scipy.special import chdtri

from ...arrays import Array
from ..events import Vector
from .expansion import Expansion


@cache
def chi_square_limit(dof: int, probability: float) -> float:
    """What a chi-square variable exceeds with this probability."""
    return float(chdtri(dof, probability))


class SensorModel(NamedTuple):
    """Three numbers that a perfect sensor reads, in two forms. Both kernels take the same arguments."""

    expansion: Callable[..., Expansion]
    """About a belief."""
    exact: Callable[..., Array]
    """In each of the states that may be true; see `truth.exact_model`."""


class Prediction(NamedTuple):
    """What a sensor should read: value + H error + a remainder."""

    value: Array
    H: Array
    remainder: Array
    """Its size, from nominal sigmas."""
    model: SensorModel
    arguments: tuple[Any, ...]
    used: slice = slice(0, 3)
    """Those of the model's rows that these are."""

    def rows(self, rows: slice) -> Prediction:
        """Some of the model's three."""
        return Prediction(
            self.value[rows], self.H[rows], self.remainder[rows], self.model, self.arguments, rows
        )


class OwnTime(NamedTuple):
    """A position was read `lead` after the filter's time, and later yet by the time offset's error."""

    lead: float
    arm: Vector
    acceleration: Vector
    """What the exact model takes it to be meanwhile."""
    local_R_map: Array
    """The axes of the reading."""


class Measurement(NamedTuple):
    """residual = H error + remainder + known_remainder + noise, with at most three rows."""

    aid: str
    residual: Array
    prediction: Prediction
    noise: Array
    """Covariance."""
    least_noise: Array
    """The part of it that is surely there. The rest is only a limit."""
    gate_probability: float
    known_remainder: float = 0.0
    own_time: OwnTime | None = None
    held: tuple[int, ...] = ()
    """States that it must not correct, since their columns of H may be nothing but noise."""

    @property
    def gate(self) -> float:
        return chi_square_limit(len(self.residual), self.gate_probability)


class Test(NamedTuple):
    """Of a residual against its covariance S, remainder included."""

    S: Array
    nis: float
    log_det: float
