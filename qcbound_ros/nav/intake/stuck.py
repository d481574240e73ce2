"""Axes that repeat one value.

So does a coarse sensor in a quiet place. A repeat therefore counts only against evidence that the axis should
have moved: its own noise until a moment ago, the noise of its neighbours, or the vehicle's travel.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from .. import faults
from ..faults import Finding
from ..inertial.model import GYRO
from ..parameters import ImuParameters

_NOISY, _VERY_NOISY = 3.0, 30.0
"""Typical steps, in units of the sensor's resolution, that rounding cannot hide. Vibration differs between
axes, so one neighbour alone must show the larger."""
_SUSPECT, _CERTAIN = 3, 10
"""Repeats of a noisy axis that widen the bound, and that chance does not give."""
_RECENT = 50
"""Samples that show how an axis behaved before."""
_AXES = range(6)
_REVIEW_TIME = 2.0
"""Seconds of repeats after which the neighbours and the travel are consulted."""


def noise_in_steps(values: Array) -> float:
    """The typical change of late, over the smallest one. It is 0 unless the values go to and fro, and
    change at nearly every reading."""
    steps = np.diff(values)
    changes = np.flatnonzero(steps)
    steps = steps[changes]
    if len(steps) < 8 or np.count_nonzero(steps[1:] * steps[:-1] < 0) < len(steps) / 5:
        return 0.0
    if np.ptp(np.diff(changes[-11:])) > 2:
        return 0.0
    sizes = np.abs(steps)
    latest = np.sort(sizes[-11:])
    return float(latest[len(latest) // 2] / sizes.min())


@dataclass(slots=True)
class _Repeats:
    since: float
    first: bool
    """Whether the axis has never read anything else."""
    repeats: int = 0
    sudden: bool = False
    """The axis was noisy until the run began."""
    leap: float = 0.0
    """Into the repeated value."""
    proven: bool = False


class StuckAxes:
    """The six axes are those of the gyro and then of the accelerometer, in the IMU's own frame."""

    def __init__(self, imu: ImuParameters) -> None:
        self._imu = imu
        self._ranges = (imu.gyro_range,) * 3 + (imu.accel_range,) * 3
        self.runs: dict[int, _Repeats] = {}
        self._longest, self._longest_t = [0] * 6, [-math.inf] * 6
        """Of the runs that ended lately: some drivers send each reading several times."""
        self._reviewed = -math.inf

    def add(
        self, t: float, dt: float, values: Sequence[float], last: Sequence[float], rows: Array, count: int
    ) -> bool:
        """Returns whether any axis has stopped suddenly.

        Needed only if there are `runs`, or if an axis repeats. The first `count` rows are the samples before.
        """
        runs, sudden = self.runs, False
        for axis in _AXES:
            if values[axis] != last[axis] or abs(values[axis]) >= self._ranges[axis]:
                if axis in runs:
                    run = runs.pop(axis)
                    if not (run.sudden and run.repeats >= _CERTAIN):
                        self._remember(axis, run.repeats, t, dt)
                continue
            if axis not in runs:
                runs[axis] = _Repeats(t - dt, count == 1)
                self._remember(axis, 0, t, dt)
            run = runs[axis]
            run.repeats += 1
            if run.repeats >= _SUSPECT and run.repeats == max(
                _SUSPECT, 3 * min(self._longest[axis], _RECENT)
            ):
                before = rows[:count][-run.repeats - _RECENT : 1 - run.repeats, GYRO + axis]
                run.sudden = noise_in_steps(before) >= _NOISY
                run.leap = abs(float(before[-1] - before[-2])) if run.sudden else 0.0
            sudden = sudden or run.sudden
        return sudden

    def _remember(self, axis: int, repeats: int, t: float, dt: float) -> None:
        if repeats >= self._longest[axis] or t - self._longest_t[axis] > _RECENT * dt:
            self._longest[axis], self._longest_t[axis] = repeats, t

    def held(self, first: int) -> tuple[float, float] | None:
        """If the sensor whose axes begin at `first` has stopped suddenly: since when, and with what leap."""
        whole = len(self.runs) == 6
        runs = [run for axis, run in self.runs.items() if run.sudden and (whole or 0 <= axis - first < 3)]
        if not runs:
            return None
        leaps = [self.runs[axis].leap for axis in range(first, first + 3) if axis in self.runs]
        return min(run.since for run in runs), math.hypot(*leaps)

    def fault(self, t: float, for_long: bool = False) -> Finding | None:
        """`for_long` asks only for axes that have been stuck for longer than a gap may last."""
        imu = self._imu
        if not (self.runs and self._stuck(t, max(imu.frozen_time, imu.max_gap if for_long else 0.0))):
            return None
        axes = self._stuck(t, imu.frozen_time)
        if len(axes) == 6:
            return (faults.IMU_FROZEN_FOR_LONG if for_long else faults.IMU_FROZEN).found()
        if is_gyro := axes[0] < 3:
            fault = faults.GYRO_STUCK_FOR_LONG if for_long else faults.GYRO_STUCK
        else:
            fault = faults.ACCEL_STUCK_FOR_LONG if for_long else faults.ACCEL_STUCK
        letters = ["xyz"[axis % 3] for axis in axes if (axis < 3) == is_gyro]
        return fault.found(axes="every axis" if len(letters) == 3 else f"its {' and '.join(letters)} axis")

    def _stuck(self, t: float, duration: float) -> list[int]:
        """The axes that cannot be believed, and have repeated for this long."""
        old = {axis: run for axis, run in self.runs.items() if t - run.since >= duration - 1e-6}
        found = []
        for first in (0, 3):
            axes = [axis for axis in old if 0 <= axis - first < 3]
            needed = _SUSPECT if len(axes) == 3 else _CERTAIN
            sure = [i for i in axes if old[i].proven or (old[i].sudden and old[i].repeats >= needed)]
            found += axes if sure and len(axes) == 3 else sure
        return list(range(6)) if found and len(old) == 6 else sorted(found)

    def review(self, t: float, rows: Array, motion_since: Callable[[float], tuple[bool, bool]]) -> None:
        """Judge the runs that did not begin suddenly.

        `motion_since` tells whether the vehicle has travelled since a stamp, and whether it has turned.
        """
        if 0 <= t - self._reviewed < _REVIEW_TIME / 4:
            return
        self._reviewed = t
        for first in (0, 3):
            axes = range(first, first + 3)
            old = [run for axis in axes if (run := self.runs.get(axis)) and t - run.since > _REVIEW_TIME]
            if all(run.proven for run in old):
                continue
            recent = rows[np.searchsorted(rows[:, 0], t - _REVIEW_TIME) :]
            if len(old) == 3:
                travelled, proven = motion_since(max(run.since for run in old))
                if travelled and all(run.first for run in old):
                    # It has never worked, unless the other sensor shows that this is a coarse IMU.
                    others = range(3 - first, 6 - first)
                    proven |= all(axis in self.runs and self.runs[axis].first for axis in others)
                    proven |= any(noise_in_steps(recent[:, GYRO + axis]) >= _NOISY for axis in others)
            else:
                _, second, most = sorted(noise_in_steps(recent[:, GYRO + axis]) for axis in axes)
                proven = second >= _NOISY or most >= _VERY_NOISY
            for run in old:
                run.proven |= proven
