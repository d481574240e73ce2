"""Wheel speeds against the IMU and the fixes: do they grip, keep the same clock, and have the right sign?"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from .clock import FAR, TimeOffset, peaks, refined
from .segments import FLOOR, Match, Segments, centred, direction, levelled
from .window import Integral, RawWindow

_SIGN_SCORE = 1.0
"""The sign is judged on the latest segment alone, since an unsigned speed is right while going forwards."""
_SHORTEST_SPIN = 2.0
"""Seconds. Over less, a sensor's latency can part the two distances."""
_LONGEST_SILENCE = 2.5
"""Seconds between two messages, over which nothing is known of the way."""


def wheels_spin(window: RawWindow, up: Array, spun: float, sigmas: float, arm: float) -> bool | None:
    """Whether the wheels have rolled away, while the fixes have gone under half as far.

    The shortest stretch that ends now and shows either decides. None if there is none.

    Args:
        up: the base frame's z axis, in the IMU's axes.
        spun: when they were last found to spin. A stretch that begins earlier does not clear them.
        sigmas: of the difference of two fixes, that chance can give.
        arm: the antenna's distance from that axis.
    """
    fixes, wheels, now = window.fixes, window.wheels, window.imu.t[-1]
    if wheels is None:
        return False
    steps = np.diff(wheels.values, prepend=0.0) * (np.diff(wheels.t, prepend=-math.inf) < _LONGEST_SILENCE)
    if abs(steps[wheels.t > now - _SHORTEST_SPIN].sum()) < FLOOR * _SHORTEST_SPIN:
        return False
    silences = np.diff(fixes.t, append=now) > _LONGEST_SILENCE
    rows = np.flatnonzero(fixes.t > fixes.t[silences].max(initial=-math.inf))[::-1]
    if not len(rows):
        return None
    t, (east, north, _) = fixes.t[rows], fixes.values[:, rows]
    heading = Integral(window.imu.t, up @ window.imu.values[:3])
    way = np.interp(t, wheels.t, np.cumsum(steps * np.exp(1j * heading.at(wheels.t))))
    rolled = np.abs(way - way[0])
    moved = np.maximum.accumulate(np.hypot(east - east[0], north - north[0]))
    swing = arm * np.minimum(np.abs(heading.at(t) - heading.at(t[:1])), 2.0)
    noise = sigmas * math.sqrt(2) * np.maximum.accumulate(window.fix_sigma[rows])
    margin = noise + swing + FLOOR * (t[0] - t)
    spin, grip = rolled - moved > np.maximum(margin, moved), moved > np.maximum(margin, rolled / 2)
    shown = np.flatnonzero((spin | grip) & (t[0] - t >= _SHORTEST_SPIN))
    if not len(shown) or (grip[shown[0]] and t[shown[0]] < spun <= now):
        return None
    return bool(spin[shown[0]])


def speeds_differ(window: RawWindow) -> bool:
    """A quick look at the last 20 s: do the wheels miss the fixes' speed by more than noise and scale?"""
    fixes, wheels = window.fixes, window.wheels
    if wheels is None:
        return False
    rows = np.unique(fixes.t.searchsorted(min(fixes.t[-1], wheels.t[-1]) - np.arange(20.0)))
    if len(rows := rows[(fixes.t[rows] >= wheels.t[0]) & (fixes.t[rows] <= wheels.t[-1])]) < 3:
        return False
    rolled = np.abs(wheels.means(fixes.t[rows]))
    misses = centred(np.hypot(*fixes.means(fixes.t[rows])[:2]), rolled)
    return bool(np.median(np.abs(misses)) > math.hypot(FLOOR, 2 * np.median(window.fix_sigma[rows])))


def _until(t: Array, end: float) -> Segments:
    return Segments(t[: max(t.searchsorted(end), 1)])


class WheelComparison:
    """`imu` is in SI units, with the right signs."""

    def __init__(self, wheels: Integral, imu: Integral) -> None:
        self._wheels = wheels
        angle, velocity = np.split(imu.values, 2)
        self._yaw = Integral(imu.t, direction(velocity[:, -1] - velocity[:, 0]) @ angle)
        self._segments = segments = _until(imu.t, wheels.t[-1])
        self._force = segments.changes(Integral(imu.t, velocity).again())
        self._yaw_rate = segments.changes(self._yaw.again())

    def offset(self, fixes: Integral, fix_offset: TimeOffset) -> TimeOffset:
        """By the forces; and by the fixes' speed, where the IMU vouches for their clock."""
        force, fixes = centred(levelled(self._force)), Integral(fixes.t + fix_offset.seconds, fixes.values)
        segments = _until(fixes.t, self._wheels.t[-1] - 1.0)  # So that the latest can show a small lead too.
        east, north, _ = segments.rates(fixes)
        chord_over_arc = np.abs(segments.rates(Integral.of(self._yaw.t, np.exp(1j * self._yaw.values))))
        speed = centred(np.hypot(east, north)) * math.isfinite(fix_offset.error)

        def scores_at(offsets: Array) -> Array:
            rolled = centred(np.abs(segments.rates(self._wheels, -offsets)) * chord_over_arc)
            matches = Match.of(force, self._acceleration(offsets)), Match.of(speed, rolled)
            return np.hstack([match.score() for match in matches])

        rough = next(iter(peaks(scores_at(FAR), 1)), 0.0)
        return refined(lambda offsets: np.array([scores_at(offsets)] * 2), rough)

    def sign(self, base_R_imu: Array) -> int:
        """-1 if they go against the forces, 1 if they rightly say that the vehicle reverses, and else 0."""
        if not len(self._segments):
            return 0
        expected = self._acceleration(np.zeros(1))[0, 0]
        felt = centred(base_R_imu[:2] @ self._force[:, 0]).ravel()
        match = Match.of(felt, np.r_[expected.real, expected.imag])
        if match.score(-1.0) > _SIGN_SCORE:
            return -1
        return int(match.score() > _SIGN_SCORE and self._segments.rates(self._wheels)[0].sum() < 0)

    def _acceleration(self, offsets: Array) -> Array:
        """Forward and to the left, as a complex number, with each offset added to the wheels' stamps."""
        speed = self._segments.rates(self._wheels, -offsets)
        across = (speed[..., 1:] + speed[..., :-1]) / 2 * self._yaw_rate
        return centred(np.diff(speed) / self._segments.seconds + 1j * across)
