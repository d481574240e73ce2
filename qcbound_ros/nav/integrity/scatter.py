"""Noise figures from a data sheet, against the IMU's own samples.

A filter that trusts its IMU far too much fits the fixes only just, and its innovation test fails at times.
In between, its bounds would pass for good, though they do not hold in an outage.
"""

from __future__ import annotations

import numpy as np

from .. import faults
from ..diagnosis.noise import noise_densities
from ..faults import Finding
from ..latch import Latch
from ..parameters import Parameters
from ..tracking.innovations import LONGEST_WAIT, OUTAGE
from ..tracking.track import Track
from .history import History

_SPAN = 10.0
_EVIDENCE = ((10.0, 1e-3), (30.0, 0.1))
"""The samples scatter by so many times the setting, and chance gives so poor a fit of the fixes this seldom.
A good IMU also measures real shaking, so the scatter alone says nothing."""


class Scatter:
    """Neither sign is enough alone. It takes fixes that fit badly, and samples that show why."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._gyro = self._accel = 0.0
        self._latch, self._fix_time = Latch(), 0.0
        """The latch's clock runs only while there are fixes."""

    @property
    def fault(self) -> Finding | None:
        if not self._latch.is_set(self._fix_time):
            return None
        imu = self._parameters.imu
        return faults.IMU_NOISE.found(
            times=self._excess(self._gyro, self._accel),
            gyro=_plain(max(self._gyro, imu.gyro_noise_density)),
            accel=_plain(max(self._accel, imu.accel_noise_density)),
        )

    def examine(self, t: float, seconds: float, history: History, track: Track) -> None:
        """`seconds` have passed since the last call. Fixes that are refused may only have jumped."""
        integrity, innovations = self._parameters.integrity, track.innovations
        if t - innovations.last_fix > OUTAGE:
            return
        if not self._latch.is_set(self._fix_time):
            self._latch = Latch()
        self._fix_time += seconds
        enough = [excess for excess, chance in _EVIDENCE if innovations.strained("fix", chance)]
        if track.trust.refusals or not (enough and integrity.false_alarm_probability):
            return
        imu = history.imu(_SPAN)
        if not len(imu.t) or imu.t[-1] - imu.t[0] < _SPAN / 2:
            return
        gyro, accel = noise_densities(imu, np.ones(len(imu.t), bool)).tolist()
        if self._excess(gyro, accel) > min(enough):
            self._gyro, self._accel = max(self._gyro, gyro), max(self._accel, accel)
            lasted = self._fix_time - self._latch.since
            hold = max(LONGEST_WAIT * integrity.restore_after, lasted)
            self._latch = self._latch._replace(time_to_clear=hold).after(self._fix_time)

    def _excess(self, gyro: float, accel: float) -> float:
        imu = self._parameters.imu
        return max(gyro / imu.gyro_noise_density, accel / imu.accel_noise_density)


def _plain(value: float) -> str:
    """With no exponent, which YAML would take for text."""
    return np.format_float_positional(value, 2, fractional=False)
