"""Keeps the recent fixes and motion beside the filter, for the position's own levels."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .. import faults
from ..aids.position import PositionReading
from ..faults import Finding
from ..inertial.geometry import as_matrix, as_vector
from ..inertial.model import DT
from ..latch import Latch
from ..outputs import Reason
from ..parameters import Parameters
from ..tracking.jumps import FixStep
from .chain import HISTORY, Chain, Jump
from .extrapolation import Surprise, surprise, widest, widest_offset
from .model import PositionModel, position_model, radius, with_biases
from .motion import NO_MOTION, extended

_LONGEST_MOTION = 60.0
"""Seconds. After an outage this long, the levels from before it would be tens of kilometres."""
_CLOCK_STEP = 0.25
"""Seconds. A longer gap in the IMU's stamps may be a step of the clock, which no parabola may span."""
_BIAS_PERIOD = 1.0
"""Seconds between two looks at the filter's biases."""
_IMU_FAULT = Latch(time_to_clear=HISTORY)
"""For so long, the motion may not reach back to the fixes."""
_NO_TEST = 1e100
"""Sigmas."""
_UNTESTED = Surprise((0.0, 0.0, 0.0), math.inf, math.inf)


class PositionEvidence(NamedTuple):
    """All that the position's own levels need at one stamp. It is immutable."""

    fixes: Array
    motion: Array
    model: PositionModel
    reasons: int
    """Bits of `Reason`."""
    may_be_blind: bool
    """The IMU has failed so lately that its motion may not reach back to the fixes."""
    jumps: tuple[Jump, ...]
    """To other places where the vehicle may be."""
    step: FixStep | None
    """The filter's own resets to the fixes. After an outage its gate sees jumps that the chain lets pass."""
    max_level: float


class PositionMonitor:
    """The navigator gives it each screened fix, and moves it on with the IMU."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._chain = parameters, Chain(parameters.integrity)
        self._model = self._test_model = position_model(parameters)
        self._sigmas = min(radius(parameters.integrity.false_alarm_probability, 2), _NO_TEST)
        self._lead = widest_offset(self._model)
        self._age = self._next_biases = 0.0
        self._waiting: list[PositionReading] = []
        self.restart(math.nan)

    def restart(self, t: float) -> None:
        """Forget the fixes and the motion up to t, because the clock or the map has changed."""
        self._t, self._motion = t, NO_MOTION
        self._last_fix, self._imu_fault = -math.inf, _IMU_FAULT
        self._waiting = [
            fix for fix in self._waiting if 0 <= fix.t - t <= self._parameters.filter.max_clock_offset
        ]
        self._chain.restart()

    def move_map(self) -> None:
        self._waiting = []
        self.restart(self._t)

    def acknowledge(self) -> None:
        self._chain.jump = None

    def adopt_steps(self, other: PositionMonitor) -> None:
        self._chain.jump = other._chain.jump or self._chain.jump

    def add(self, fix: PositionReading) -> None:
        """A fix waits until the IMU reaches its stamp. One that a newer fix has overtaken is of no use."""
        if fix.t > self._last_fix and self._parameters.bounds.enabled:
            bisect.insort(self._waiting, fix, key=lambda other: other.t)
            if self._waiting[0].t < fix.t - HISTORY:  # There is no IMU.
                del self._waiting[0]

    def advance(
        self,
        t: float,
        samples: Callable[[float, float], Array],
        trusted: bool,
        biases: Callable[[], tuple[float, float]],
    ) -> None:
        """Move on to t.

        Args:
            samples: gives the IMU's table between two stamps.
            biases: gives the lengths of the accelerometer's and the gyro's, as the filter has found them.
        """
        if not (t - self._t > 1e-6 and self._parameters.bounds.enabled):
            return
        if self._age >= self._next_biases:
            self._next_biases = self._age + _BIAS_PERIOD
            self._allow_for(*biases())
        if trusted:
            keep = max(min(self._chain.first_stamp, t - HISTORY) - self._lead, t - _LONGEST_MOTION)
            table = samples(self._t, t)
            self._motion = extended(self._motion, table, t, keep)
            if t - self._t > _CLOCK_STEP and table[:, DT].max() > _CLOCK_STEP:
                self._chain.restart()
        else:
            self._motion, self._imu_fault = NO_MOTION, _IMU_FAULT.after(t)
        self._age, self._t = self._age + t - self._t, t
        while self._waiting and self._waiting[0].t <= t:
            fix = self._waiting.pop(0)
            if fix.t - self._last_fix > 1e-3:  # Or the parabola would rest on the rounding of the stamps.
                self._last_fix = fix.t
                self._chain.add(fix_row(fix), as_vector(fix.local_R_map[2].tolist()), self._test)

    def _allow_for(self, accel: float, gyro: float) -> None:
        """Widen the priors by the biases that the filter has found; see `with_biases`."""
        self._model = with_biases(self._model, self._parameters, self._age + _BIAS_PERIOD, accel, gyro)
        # A test needs no proof, so it takes the latest motion to go on.
        self._test_model = self._model._replace(max_acceleration=0.0)

    def evidence(self, step: FixStep | None = None) -> PositionEvidence:
        chain, reasons = self._chain, 0 if self._parameters.bounds.enabled else Reason.SOLVER.value
        disputes, max_level = chain.disputes, self._parameters.bounds.max_level
        if self._t < chain.withdrawn_until:
            reasons |= Reason.INNOVATIONS.value
        if chain.jump or len(disputes) > 1:
            reasons |= Reason.RESET.value
        # A disputed place is as well known as the chain's, whose levels already hold that slack.
        jumps: tuple[Jump, ...] = (Jump(disputes[-1].offset),) if disputes else ()
        if chain.jump:
            jumps += (chain.jump,)
        blind = self._may_be_blind
        return PositionEvidence(
            chain.fixes, self._motion, self._model, reasons, blind, jumps, step, max_level
        )

    def findings(self) -> Iterator[Finding]:
        if self._chain.jump:
            yield faults.POSITION_JUMP.found(distance=math.hypot(*self._chain.jump.offset))
        if self._t < self._chain.withdrawn_until:
            yield faults.POSITION_SCATTER.found()

    @property
    def _may_be_blind(self) -> bool:
        return self._imu_fault.is_set(self._t)

    def _test(self, fixes: Array, fix: Array) -> Surprise:
        found = _UNTESTED
        if len(self._motion):
            found = surprise(fixes, fix, self._motion, self._sigmas, self._test_model)
        if math.isinf(found.horizontal_limit) and self._may_be_blind:
            found = surprise(fixes, fix, NO_MOTION, self._sigmas, self._model)
        return found


def fix_row(fix: PositionReading) -> Array:
    """For a table of fixes."""
    root = np.zeros((3, 3))
    root[: len(fix.root), : len(fix.root)] = fix.root
    east, north, up = as_matrix(root)
    return np.array([fix.t, *fix.position.tolist(), widest(east, north), math.hypot(*up), *east, *north, *up])
