"""Keeps the recent motion beside the filter, for the position's own levels."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..inertial.geometry import as_matrix
from ..inertial.model import DT
from ..latch import Latch
from ..outputs import Reason
from ..parameters import Parameters
from ..tracking.dispute import OtherPlace
from ..tracking.trust import HISTORY, Trust
from .extrapolation import NO_FIXES, STAMP, widest, widest_offset
from .model import PositionModel, position_model, with_biases
from .motion import NO_MOTION, extended

_SHARED = (Reason.IMU_GAP | Reason.CLOCK | Reason.INNOVATIONS | Reason.RESET).value
"""The reasons that bear on the position's own levels too."""
_LONGEST_MOTION = 60.0
"""Seconds. After an outage this long, the levels from before it would be tens of kilometres."""
_CLOCK_STEP = 0.25
"""Seconds. A longer gap in the IMU's stamps may be a step of the clock, which no parabola may span."""
_BIAS_PERIOD = 1.0
"""Seconds between two looks at the filter's biases."""
_IMU_FAULT = Latch(time_to_clear=HISTORY)
"""For so long, the motion may not reach back to the fixes."""


class PositionEvidence(NamedTuple):
    """All that the position's own levels need at one stamp. It is immutable."""

    fixes: Array
    motion: Array
    model: PositionModel
    reasons: int
    """Bits of `Reason`."""
    may_be_blind: bool
    """The IMU has failed so lately that its motion may not reach back to the fixes."""
    other_place: OtherPlace | None
    max_level: float


class PositionMonitor:
    """The navigator moves it on with the IMU. Its fixes are those that a track has fused."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._model = parameters, position_model(parameters)
        self._lead = widest_offset(self._model)
        self._age = self._next_biases = 0.0
        self._fixes: tuple[PositionReading, ...] = ()
        self._table = NO_FIXES
        self.restart(math.nan)

    def restart(self, t: float) -> None:
        """Forget the fixes and the motion up to t, because the clock or the map has changed."""
        self._t = self._since = t
        self._motion, self._imu_fault = NO_MOTION, _IMU_FAULT

    def advance(
        self,
        t: float,
        samples: Callable[[float, float], Array],
        trusted: bool,
        oldest_fix: float,
        biases: Callable[[], tuple[float, float]],
    ) -> None:
        """Move on to t.

        Args:
            samples: gives the IMU's table between two stamps.
            oldest_fix: the stamp to which the motion must reach back.
            biases: gives the lengths of the accelerometer's and the gyro's, as the filter has found them.
        """
        if not (t - self._t > 1e-6 and self._parameters.bounds.enabled):
            return
        if self._age >= self._next_biases:
            self._next_biases = self._age + _BIAS_PERIOD
            self._model = with_biases(self._model, self._parameters, self._next_biases, *biases())
        if trusted:
            keep = max(min(oldest_fix, t - HISTORY) - self._lead, t - _LONGEST_MOTION)
            table = samples(self._t, t)
            self._motion = extended(self._motion, table, t, keep)
            if t - self._t > _CLOCK_STEP and table[:, DT].max() > _CLOCK_STEP:
                self._since = t
        else:
            self._motion, self._imu_fault = NO_MOTION, _IMU_FAULT.after(t)
        self._age, self._t = self._age + t - self._t, t

    def evidence(self, trust: Trust, reasons: int) -> PositionEvidence:
        """`reasons` are those of the input, and of the fixes in the track."""
        bounds = self._parameters.bounds
        if trust.checked is not self._fixes and bounds.enabled:
            self._follow(trust.checked)
        first, end = self._table[:, STAMP].searchsorted((self._since, self._t), "right")
        return PositionEvidence(
            fixes=self._table[first:end],
            motion=self._motion,
            model=self._model,
            reasons=reasons & _SHARED if bounds.enabled else Reason.SOLVER.value,
            may_be_blind=self._imu_fault.is_set(self._t),
            other_place=trust.other_place(self._t),
            max_level=bounds.max_level,
        )

    def _follow(self, fixes: tuple[PositionReading, ...]) -> None:
        known = dict(zip(map(id, self._fixes), self._table, strict=True))
        rows = [known[id(fix)] if id(fix) in known else fix_row(fix) for fix in fixes]
        self._fixes, self._table = fixes, np.array(rows) if rows else NO_FIXES


def fix_row(fix: PositionReading) -> Array:
    """For a table of fixes."""
    root = np.zeros((3, 3))
    root[: len(fix.root), : len(fix.root)] = fix.root
    east, north, up = as_matrix(root)
    return np.array(
        [fix.t - fix.shift, *fix.position.tolist(), widest(east, north), math.hypot(*up), *east, *north, *up]
    )
