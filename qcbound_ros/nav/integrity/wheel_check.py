"""Wheel speeds against the fixes and the IMU: are they on the same clock, and do they have the right sign?"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from .. import faults
from ..faults import Finding
from ..parameters import Parameters
from .comparison import Channel, compare
from .history import History, Integral, Legs

_LAGS = np.concatenate([[0.0], np.arange(-10.0, 10.01, 0.1)])
_LEAST_LAG = 0.45
_FEWEST_LEGS = 7
_CONFIRMATIONS = 3
"""Checks in a row that must find the same lag. One that only looks past a recent slip must keep growing."""
_BETTER = 5.0
"""A fault must fit this many times better than none."""
_EXPLAINED = 0.25
"""And leave no more than this share of the variance."""
_SPEED_FLOOR, _FORCE_FLOOR = 0.03, 0.03
_SIGN_TIMES = np.arange(-8.0, 0.1)
"""The sign is judged over a few seconds only, since an unsigned speed is right while going forwards."""


class WheelCheck:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._lag = 0.0
        self._candidates: list[float] = []
        self._wrong_sign = False

    @property
    def fault(self) -> Finding | None:
        if self._lag:
            side, offset = "behind" if self._lag > 0 else "ahead of", self._parameters.odometry.time_offset
            return faults.WHEELS_LAG.found(seconds=abs(self._lag), side=side, offset=offset + self._lag)
        return faults.WHEEL_SIGN.found() if self._wrong_sign else None

    def examine(self, history: History, troubled: bool) -> None:
        """`troubled` is whether the filter has yet to align, or refuses the wheels or the fixes."""
        if (wheels := history.wheels()) is None or (imu := history.imu()) is None:
            return
        lag = _lag_by_forces(wheels, imu) if troubled or self._lag else None
        self._weigh(self._lag_by_fixes(history, wheels, imu) if lag is None else lag)
        if (troubled or self._wrong_sign) and not self._lag:
            self._check_sign(wheels, imu)

    def _weigh(self, lag: float | None) -> None:
        """One check has found this lag: 0 if the wheels are on time, and None if it cannot tell."""
        self._candidates = [*self._candidates[1 - _CONFIRMATIONS :], lag] if lag else []
        confirmed = len(self._candidates) == _CONFIRMATIONS and np.ptp(self._candidates) < _LEAST_LAG
        if lag is not None and (confirmed or not lag):
            self._lag = lag

    def _lag_by_fixes(self, history: History, wheels: Integral, imu: Integral) -> float | None:
        legs = history.legs(wheels.t[0])
        if len(legs.t) <= _FEWEST_LEGS:
            return None
        spans = np.diff(legs.t)
        along_bend = legs.speed / np.sinc(imu.means(legs.t, 2) * spans / math.tau)
        floor = math.hypot(_SPEED_FLOOR, float(np.mean(math.sqrt(2) * legs.fix_sigma / spans)))
        allowed = 3 * self._parameters.odometry.scale_sigma

        def fit(lags: Array) -> tuple[Channel, Array]:
            speeds = np.abs(wheels.means(legs.t - lags[:, None], 0))
            channel = Channel.of(along_bend, speeds, floor, fewest=max(_FEWEST_LEGS, len(spans) // 2))
            return channel, channel.misfit(np.clip(channel.gain, 1 - allowed, 1 + allowed))

        now, misfits = fit(_LAGS[:1])
        if misfits[0] * (now.power[0] + floor**2) < _BETTER * floor**2:  # No lag could fit that much better.
            return 0.0 if misfits[0] < _EXPLAINED / _BETTER else None
        lag = _best_lag(fit(_LAGS)[1])
        return None if lag and not _fixes_are_on_time(history.legs(), imu, lag) else lag

    def _check_sign(self, wheels: Integral, imu: Integral) -> None:
        stamps, body = min(wheels.t[-1], imu.t[-1]) + _SIGN_TIMES, imu.again()
        right, wrong = (_misfits(wheels, body, stamps, _LAGS[:1], sign)[0] for sign in (1.0, -1.0))
        if wrong < _EXPLAINED and _BETTER * wrong < right:
            self._wrong_sign = True
        elif right < _EXPLAINED and np.nansum(wheels.means(stamps, 0)) < 0.0:
            self._wrong_sign = False


def _best_lag(misfits: Array) -> float | None:
    """Of `_LAGS`; 0 for a small one, and None if none fits clearly."""
    best = int(misfits.argmin())
    if not misfits[best] < _EXPLAINED:
        return None
    if abs(_LAGS[best]) < _LEAST_LAG:
        return 0.0
    return float(_LAGS[best]) if _BETTER * misfits[best] < misfits[0] else None


def _misfits(wheels: Integral, body: Integral, stamps: Array, lags: Array, sign: float = 1.0) -> Array:
    """For each lag, the share of the forward and the sideways force that the wheels leave unexplained."""
    shifted = stamps - lags[:, None]
    speeds = wheels.means(shifted, 0)
    swerve = (speeds[:, 1:] + speeds[:, :-1]) / 2 * body.slopes(stamps, 2)
    channels = [
        Channel.of(body.slopes(stamps, axis), expected, _FORCE_FLOOR, fewest=4)
        for axis, expected in ((3, wheels.slopes(shifted, 0)), (4, swerve))
    ]
    powers = np.array([channel.power + channel.floor**2 for channel in channels])
    return (powers * [channel.misfit(sign) for channel in channels]).sum(axis=0) / powers.sum(axis=0)


def _lag_by_forces(wheels: Integral, imu: Integral) -> float | None:
    """Metre-level fixes show the speed too poorly. The IMU shows its changes, though mixed with slopes, so it
    never vouches for the wheels."""
    stamps = np.arange(wheels.t[0] + _LAGS.max(), wheels.t[-1] + _LAGS.min())
    if len(stamps) < 2 * _FEWEST_LEGS:
        return None
    return _best_lag(_misfits(wheels, imu.again(), stamps, _LAGS)) or None


def _fixes_are_on_time(legs: Legs, imu: Integral, lag: float) -> bool:
    """Wheels that lag the fixes may as well be fixes that lead the wheels. The IMU decides."""
    on_time, leading = compare(legs, imu, np.array([0.0, -lag])).cost()
    return bool(2 * on_time < leading)
