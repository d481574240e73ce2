"""Once the filter is in trouble: whether a time offset, or a scale or sign of the IMU, explains the raw data.

Only a filter in trouble is examined, so these checks cost a healthy one nothing and cannot alarm it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .. import faults
from ..faults import Finding
from ..parameters import Parameters
from .comparison import UNRELATED, Channel, Comparison, compare
from .history import History, Integral, Legs
from .scales import RANGE_FACTORS, nearest, scale_setting

_FAR = np.arange(2.25, 40.0, 0.25)
_OFFSETS = np.concatenate([[0.0], np.arange(-2.0, 2.01, 0.05), _FAR, -_FAR])
"""They reach past the 18 s between GPS time and UTC, and the 37 s between UTC and TAI."""
_EXPLAINED = 0.2
"""A cause must leave no more than this share of some channel's variance."""
_BETTER = 4.0
"""A cause must fit this many times better than no fault."""
_LEAST_TURNING = 0.03
"""RMS rad/s from which the gyro is judged."""
_GYRO_TOLERANCE = 1.25
"""A smaller factor either way can come from slip, or from the antenna's lever arm."""
_LEAST_OFFSET = 0.2


class Offset(NamedTuple):
    seconds: float
    """To add to the fixes' stamps."""
    matters: bool
    """Whether the vehicle goes further in that time than a fix's noise covers."""


def _sign(channel: Channel) -> int:
    """1 or -1 if the reading clearly goes with the reference or against it, whatever its scale; else 0."""
    return int(np.sign(channel.gain[0])) if channel.misfit(channel.gain)[0] < UNRELATED else 0


def _is_out_of_scale(turn: Channel, better: float) -> bool:
    """Whether a factor far from 1 fits so many times better."""
    far = not 1 / _GYRO_TOLERANCE < turn.gain[0] < _GYRO_TOLERANCE
    return bool(far and better * turn.misfit(turn.gain)[0] < turn.misfit()[0])


def _wins_on_the_same_legs(legs: Legs, imu: Integral, seconds: float) -> bool:
    """An offset can also fit better only because it moves a jump of the fixes out of the IMU's span."""
    first, last = np.searchsorted(legs.t, [imu.t[1] - min(seconds, 0.0), imu.t[-1] - max(seconds, 0.0)])
    if last - first < 8:
        return False
    shared = Legs(legs.t[first:last], legs.velocity[first : last - 1], legs.fix_sigma[first : last - 1])
    none, shifted = compare(shared, imu, np.array([0.0, seconds])).cost()
    return bool(_BETTER * shifted < none)


def _tilts_back_too(legs: Legs, imu: Integral) -> bool:
    """Whether the roll and pitch rates are reversed along with the yaw rate. Each tilt then leaks gravity."""
    yaw_alone, all_three = (
        compare(legs, Integral(imu.t, imu.values * (sign, sign, -1, 1, 1, 1)), _OFFSETS[:1]).jerk.misfit()[0]
        for sign in (1, -1)
    )
    return bool(all_three < UNRELATED and 2 * all_three < yaw_alone)


class Causes:
    """A finding stands until the data speak against it: the next straight road would hide it."""

    def __init__(self, parameters: Parameters, base_R_imu: Array) -> None:
        self._parameters, self._base_R_imu = parameters, base_R_imu
        self.imu: Finding | None = None
        self.offset: Offset | None = None
        self.doubts_gyro = True
        """Until a search finds that no other scale or sign of the gyro fits better, even by a little."""

    def examine(self, history: History, period: float) -> None:
        legs, imu = history.legs(), history.imu()
        if imu is None or len(imu.t) < 20 or np.isfinite(legs.speed).sum() < 7:
            return
        channels = compare(legs, imu, _OFFSETS)
        misfits = [channel.misfit() for channel in channels]
        self.doubts_gyro = _is_out_of_scale(channels.turn, better=2.0)
        shifted, rescaled = channels.cost(), channels.cost(rescaled=True)[0]
        # Motion that repeats itself fits at a far offset too, so the near one gets the benefit of the doubt.
        best = int((shifted * np.where(np.abs(_OFFSETS) < _FAR[0], 1.0, 2.0)).argmin())
        explained = min(misfit[best] for misfit in misfits) < _EXPLAINED
        if explained and _BETTER * shifted[best] < shifted[0] and shifted[best] < rescaled:
            seconds = float(_OFFSETS[best])
            least = max(_LEAST_OFFSET, 2 * self._parameters.gnss.time_offset_sigma)
            if abs(seconds) > least and _wins_on_the_same_legs(legs, imu, seconds):
                matters = abs(seconds) > 1.0 or bool(
                    np.nanmax(abs(seconds) * legs.speed / legs.fix_sigma) > 4
                )
                self.imu, self.offset = None, Offset(seconds, matters)
                return
        if explained and shifted[0] < 2 * shifted[best]:
            self.offset = None
        if channels.turn.power[0] > _LEAST_TURNING**2:
            self.imu = self._imu_fault(channels, legs, imu, period)
            self.offset = None if self.imu else self.offset

    def _imu_fault(self, channels: Comparison, legs: Legs, raw: Integral, period: float) -> Finding | None:
        turn, imu = channels.turn, self._parameters.imu
        gain, left = float(turn.gain[0]), turn.misfit(turn.gain)[0]
        if not left < _EXPLAINED:
            return None
        forward, sideways = _sign(channels.forward), _sign(channels.sideways)
        if raw.values[-1, 5] < raw.values[0, 5]:  # Gravity points down.
            if forward > 0 and sideways > 0:
                return self._mirrored(2, gain < 0)
            if gain < 0 or forward > 0 or sideways > 0:
                return None
            return faults.ACCEL_SIGN.found(accel_scale=scale_setting(imu.accel_scale, -1.0))
        if _is_out_of_scale(turn, _BETTER) and not 1 / _GYRO_TOLERANCE < -gain < _GYRO_TOLERANCE:
            known = (*RANGE_FACTORS, math.pi / 180, 180 / math.pi, 1e-3, max(round(1 / period), 1))
            factor = math.copysign(nearest(abs(gain), known, 0.12), gain)
            unit = (
                "it seems to report deg/s" if abs(factor) == math.pi / 180 else "its unit or scale is wrong"
            )
            scale = scale_setting(imu.gyro_scale, factor)
            return faults.GYRO_SCALE.found(times=1 / factor, explanation=unit, gyro_scale=scale)
        if forward * sideways < 0 or (gain < 0 and sideways < 0):
            return self._mirrored(0 if forward < 0 < sideways else 1, gain < 0)
        if gain > 0:
            return None
        if _tilts_back_too(legs, raw):
            return faults.GYRO_SIGN.found(gyro_scale=scale_setting(imu.gyro_scale, -1.0))
        return faults.YAW_RATE_SIGN.found(gyro_scale=scale_setting(imu.gyro_scale, self._flip(2)))

    def _mirrored(self, axis: int, turns_back: bool) -> Finding:
        """A mirror negates the rates about the other two axes. A careless driver negates that one."""
        imu, flip = self._parameters.imu, self._flip(axis)
        is_mirror = turns_back != (axis == 2)
        symptom = "the gyro turns against the course" if turns_back else "the force goes against the fixes"
        return faults.LEFT_HANDED.found(
            symptom=symptom,
            axis="xyz"[axis],
            gyro_scale=scale_setting(imu.gyro_scale, -flip if is_mirror else flip),
            accel_scale=scale_setting(imu.accel_scale, flip),
        )

    def _flip(self, axis: int) -> Array:
        """Factors that negate the IMU's axis which lies nearest to this one of the base frame."""
        return np.where(np.arange(3) == np.abs(self._base_R_imu[axis]).argmax(), -1.0, 1.0)
