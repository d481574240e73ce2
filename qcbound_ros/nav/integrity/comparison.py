"""The same motion as the fixes and as the IMU tell it, side by side."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..inertial.geometry import IDENTITY, NOTHING, add, cross, exp, plus, product, put, turn, vector
from .history import Integral, Legs

_FEWEST = 6
"""Points from which a comparison says anything."""
_REVERSAL = 2.0
"""Radians between two legs that mean a change of gear, not a turn."""
UNRELATED = 0.6
"""A channel that leaves this share of its variance does not apply, or is drowned in noise."""
_RATE_FLOOR, _FORCE_FLOOR = 0.004, 0.04
"""Differences, in rad/s and m/s^2, that mean nothing."""


def _centred(values: Array, valid: Array) -> Array:
    values = np.where(valid, values, 0.0)
    count = np.maximum(valid.sum(axis=-1, keepdims=True), 1)
    return np.where(valid, values - values.sum(axis=-1, keepdims=True) / count, 0.0)


class Channel(NamedTuple):
    """One quantity from two sources. Each has its mean taken out, which removes a bias or a steady slope.

    The fields have one entry for each time offset that was tried.
    """

    power: Array
    """Variance of the reference."""
    shared: Array
    """Its covariance with the reading."""
    reading_power: Array
    points: Array
    """How many both have."""
    floor: float

    @classmethod
    def of(cls, reference: Array, reading: Array, floor: float, fewest: int = _FEWEST) -> Channel:
        """`reference` is (n,), and `reading` is (offsets, n). NaN marks a missing point in either."""
        valid = np.isfinite(reference + reading)
        valid &= valid.sum(axis=-1, keepdims=True) >= fewest
        y, x, count = _centred(reference, valid), _centred(reading, valid), np.maximum(valid.sum(axis=-1), 1)
        return cls((y * y).sum(-1) / count, (x * y).sum(-1) / count, (x * x).sum(-1) / count, count, floor)

    @property
    def gain(self) -> Array:
        """The factor on the reading that fits best."""
        return self.shared / np.maximum(self.reading_power, 1e-300)

    def misfit(self, gain: float | Array = 1.0) -> Array:
        """The share of the reference's variance that this multiple of the reading leaves; 1 with no data."""
        left = self.power - 2 * gain * self.shared + gain * gain * self.reading_power
        return (np.abs(left) + self.floor**2) / (self.power + self.floor**2)


class Comparison(NamedTuple):
    """The first three hold for a vehicle that points where it goes. The last holds for any."""

    turn: Channel
    """The course's rate, against the gyro's z axis."""
    forward: Channel
    """The speed's rate, against the force along x."""
    sideways: Channel
    """Speed times the course's rate, against the force along y."""
    jerk: Channel
    """The size of the change in acceleration, which needs neither the attitude nor gravity."""

    def cost(self, rescaled: bool = False) -> Array:
        """For each offset, the product of the misfits of the channels that apply; with `rescaled`, at their
        best gains. An offset that leaves fewer points to fit earns that much less."""
        cost = np.ones_like(self.turn.power)
        for channel in self:
            misfit = channel.misfit(channel.gain if rescaled else 1.0)
            cost *= np.minimum(misfit / UNRELATED, 1.0) ** (channel.points / channel.points.max())
        return cost


def compare(legs: Legs, imu: Integral, offsets: Array) -> Comparison:
    """With each of these offsets added to the fixes' stamps."""
    stamps, spans, speed = legs.t + offsets[:, None], (legs.t[2:] - legs.t[:-2]) / 2, legs.speed
    turned = (np.diff(legs.course) + math.pi) % math.tau - math.pi
    rate = np.where(np.abs(turned) < _REVERSAL, turned, math.nan) / spans
    steps = np.ascontiguousarray(np.diff(imu.values, axis=0))
    body, steadied = imu.again(), Integral(imu.t[1:], steadied_force(steps)).again()
    jerk = _changes(np.diff(legs.velocity, axis=0).T / spans)
    felt = _changes(np.array([steadied.slopes(stamps, axis) for axis in range(3)]))
    return Comparison(
        Channel.of(rate, body.slopes(stamps, 2), _RATE_FLOOR),
        Channel.of(np.diff(speed) / spans, body.slopes(stamps, 3), _FORCE_FLOOR),
        Channel.of(rate * (speed[1:] + speed[:-1]) / 2, body.slopes(stamps, 4), _FORCE_FLOOR),
        Channel.of(jerk, felt, _FORCE_FLOOR),
    )


def _changes(accelerations: Array) -> Array:
    """Sizes of the change over two legs, which is mostly noise over one. The first axis is x, y and z."""
    return np.linalg.norm(accelerations[..., 2:] - accelerations[..., :-2], axis=0)


@kernel
def steadied_force(steps: Array) -> Array:
    """The integral of the specific force, in axes that the gyro holds still. A step is a turn and a kick."""
    out, attitude, total = np.empty((len(steps), 3)), IDENTITY, NOTHING
    for k in range(len(steps)):
        angle, kick = vector(steps[k], 0), vector(steps[k], 3)
        attitude = product(attitude, exp(angle))
        total = add(total, turn(attitude, plus(kick, cross(angle, kick), -0.5)))
        put(out[k], 0, total)
    return out
