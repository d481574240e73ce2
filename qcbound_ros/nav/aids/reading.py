"""What all aids share: their description, a screened reading, and the screening of a stated covariance."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from ..inertial.filter import Filter
from ..inertial.measurement import Measurement
from ..latch import Latch
from ..parameters import Parameters

_HUGE_VARIANCE = 1e8
"""Drivers say "do not use this axis" with a huge variance."""
_PAIRS = ((1, 0), (2, 0), (2, 1))
"""The entries below the diagonal of a covariance."""


class Unusable(Exception):
    """An event must be dropped. The argument is the reason that is counted."""


class AidReading(Protocol):
    """An event that passed screening, with its time offset applied."""

    @property
    def t(self) -> float: ...

    def measure(self, state: Filter, parameters: Parameters) -> Measurement: ...


class Sequence:
    """It drops a reading that repeats the last to the bit: that proves nothing, as it may be stuck."""

    def __init__(self) -> None:
        self._values: tuple[float, ...] = ()
        self.repeats = Latch(time_to_set=1.0)

    def interrupt(self) -> None:
        """An event has held no reading."""

    def next(self, reading: Any) -> Any:
        """Raises Unusable for one that must be dropped."""
        before, self._values = self._values, reading.values
        self.repeats = self.repeats.after(reading.t, before == self._values)
        if self.repeats.streak:
            raise Unusable("unchanged")
        return reading


class AidSource(NamedTuple):
    """Where an aid's readings come from. The last three are names of parameters."""

    event: type
    screen: Callable[[float, Any, Parameters], Any] | None
    """From the stamp on the IMU's clock and the event. The reading tells whether its noise was `stated`."""
    time_offset: str
    default_sigma: str
    switch: str = ""
    once_a_step: bool = False
    """Any further event in the same filter step is dropped."""
    sequence: Callable[[], Sequence] | None = None
    """For a sensor whose readings mean something only beside those before."""


class Aid(NamedTuple):
    """All that the navigator knows of an aid. Each module of this package lists its own in `AIDS`."""

    name: str
    order: int
    """Readings of one stamp are fused in this order, and aids are listed in it."""
    reading: type
    sensor: AidSource | None = None
    """None for a constraint that the navigator applies by itself."""
    parts: tuple[str, ...] = ()
    """Parts of the state that join when it is first heard."""
    holds_sideways: Callable[[Any], bool] = lambda reading: False
    """Whether a reading measures the sideways velocity, and so calls for BODY coordinates."""
    steers: Callable[[Any], bool] = lambda reading: False
    """Whether a reading shows the heading without a manoeuvre."""
    sees_turns: bool = False
    """It measures the heading or its rate itself, and not through the specific force."""
    needs_datum: bool = False
    """It is in the Earth's axes, and so says nothing on a map that is not tied to those."""
    tests_model: bool = True
    """If not, a refusal says nothing of the noise model, and stays out of the innovation test."""
    moved_on: Callable[[Filter, Any, Any, Parameters], Filter] | None = None
    """The filter, with the sensor's errors moved on from its reading before to this one."""


def is_stated(variance: float | None) -> bool:
    return variance is not None and variance != 0.0 and not math.isnan(variance)


def is_exact(stated: bool, least_variance: float, floor: float) -> bool:
    """Whether the noise is the sender's own figure. A default or a floor is only a limit."""
    return stated and least_variance > floor * floor * (1 + 1e-9)


def screened_variance(
    variance: float | None, default_sigma: float, floor: float, scale: float = 1.0
) -> float:
    if variance is None or not is_stated(variance):
        return max(default_sigma, floor) ** 2
    if not 0.0 < variance < _HUGE_VARIANCE:
        raise Unusable("bad_covariance")
    return max(variance * scale * scale, floor * floor)


def screened_root(
    covariance: Array | None, has_up: bool, default_sigma: float, floor: float, scale: float = 1.0
) -> tuple[Array, bool]:
    """A symmetric square root of an east-north-up covariance, and whether the sender stated it.

    It is (2, 2) if the vertical is absent. An axis that states nothing gets the default sigma, and the
    vertical twice that.
    """
    C = [[0.0] * 3] * 3 if covariance is None else np.asarray(covariance).reshape(3, 3).tolist()
    rows = 3 if has_up and 0.0 <= C[2][2] < _HUGE_VARIANCE else 2
    defaults = (default_sigma, default_sigma, 2 * default_sigma)
    root, stated = np.zeros((rows, rows)), True
    for i in range(rows):
        root[i, i] = math.sqrt(screened_variance(C[i][i], defaults[i], floor, scale))
        stated = stated and is_stated(C[i][i])
    pairs = [(i, j) for i, j in _PAIRS if i < rows and (is_stated(C[i][j]) or is_stated(C[j][i]))]
    if not (stated and pairs):
        return root, stated
    whole = np.diag([C[i][i] for i in range(rows)])
    for i, j in pairs:
        entry = C[i][j] if is_stated(C[i][j]) else C[j][i]
        if not abs(entry) < _HUGE_VARIANCE:
            raise Unusable("bad_covariance")
        whole[i, j] = whole[j, i] = entry
    values, vectors = np.linalg.eigh(whole)
    if values[0] < -1e-6 * values[-1]:
        raise Unusable("bad_covariance")
    return vectors * np.maximum(scale * np.sqrt(np.abs(values)), floor) @ vectors.T, True
