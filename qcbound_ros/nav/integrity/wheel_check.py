"""Wheel speeds against the fixes and the IMU: are they on the same clock, and do they have the right sign?"""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array
from ..outputs import Problem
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
    def problem(self) -> Problem | None:
        """While there is one, the wheels are left out."""
        if self._lag:
            side, offset = "behind" if self._lag > 0 else "ahead of", self._parameters.odometry.time_offset
            cause = (
                f"the odometry stamps are {abs(self._lag):.1f} s {side} the IMU's; the wheels are left out"
            )
            cure = f"put both on one clock, or set odometry.time_offset to {offset + self._lag:.1f}"
            return Problem("clock_offset", 2, "odometry", cause, cure)
        if self._wrong_sign:
            cause = "the wheel speed has no sign, or the wrong one, by the IMU; the wheels are left out"
            cure = "make the driver report reversing as negative; or check the yaw of imu.mounting_rpy"
            return Problem("wheel_sign", 2, "odometry", cause, cure)
        return None

    def examine(self, history: History, troubled: bool) -> None:
        """`troubled` is whether the filter has yet to align, or refuses the wheels or the fixes."""
        if (wheels := history.wheels()) is None:
            return
        self._check_clock(history, wheels)
        if (troubled or self._wrong_sign) and not self._lag and (imu := history.imu()):
            self._check_sign(wheels, imu)

    def _check_clock(self, history: History, wheels: Integral) -> None:
        earlier, self._candidates = self._candidates[1 - _CONFIRMATIONS :], []
        legs, imu = history.legs(wheels.t[0]), history.imu()
        if len(legs.t) <= _FEWEST_LEGS or imu is None:
            return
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
            self._lag = 0.0 if misfits[0] < _EXPLAINED / _BETTER else self._lag
            return
        _, misfits = fit(_LAGS)
        best = int(misfits.argmin())
        lag, clear = float(_LAGS[best]), _BETTER * misfits[best] < misfits[0]
        if misfits[best] < _EXPLAINED:
            if abs(lag) < _LEAST_LAG:
                self._lag = 0.0
            elif clear and _fixes_are_on_time(history.legs(), imu, lag):
                self._candidates = [*earlier, lag]
                if len(self._candidates) == _CONFIRMATIONS and np.ptp(self._candidates) < _LEAST_LAG:
                    self._lag = lag

    def _check_sign(self, wheels: Integral, imu: Integral) -> None:
        stamps, body = min(wheels.t[-1], imu.t[-1]) + _SIGN_TIMES, imu.again()
        speeds = wheels.means(stamps, 0)
        swerve = (speeds[1:] + speeds[:-1]) / 2 * body.slopes(stamps, 2)
        channels = [
            Channel.of(body.slopes(stamps, axis), expected[None], _FORCE_FLOOR, fewest=4)
            for axis, expected in ((3, wheels.slopes(stamps, 0)), (4, swerve))
        ]
        powers = np.array([channel.power[0] + channel.floor**2 for channel in channels])
        right, wrong = (
            powers @ [channel.misfit(sign)[0] for channel in channels] / powers.sum() for sign in (1.0, -1.0)
        )
        if wrong < _EXPLAINED and _BETTER * wrong < right:
            self._wrong_sign = True
        elif right < _EXPLAINED and np.nansum(speeds) < 0.0:
            self._wrong_sign = False


def _fixes_are_on_time(legs: Legs, imu: Integral, lag: float) -> bool:
    """Wheels that lag the fixes may as well be fixes that lead the wheels. The IMU decides."""
    on_time, leading = compare(legs, imu, np.array([0.0, -lag])).cost()
    return bool(2 * on_time < leading)
