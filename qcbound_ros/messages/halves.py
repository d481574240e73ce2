"""An IMU whose gyro and accelerometer come on two topics.

Each message becomes an `Imu` event whose other half is NaN, and the navigator pairs those.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Generic, NamedTuple, TypeVar

from ..nav.events import Imu, Vector
from .sensor import IMU
from .sensors.imu import ABSENT
from .stamps import seconds

Item = TypeVar("Item")
_VECTOR = "geometry_msgs/msg/Vector3Stamped"
_PATIENCE, _MOST_WAITING = 0.25, 500
"""Seconds and messages for which one topic waits for the other."""


class Half(NamedTuple):
    label: str
    topic: str
    readers: Mapping[str, Callable[[Any], Imu]]
    words: str
    """A pattern in the names of its topics."""

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(self.readers)


def _xyz(vector: Any) -> Vector:
    return vector.x, vector.y, vector.z


def _gyro(field: str) -> Callable[[Any], Imu]:
    return lambda message: Imu(seconds(message.header.stamp), _xyz(getattr(message, field)), ABSENT)


def _accel(field: str) -> Callable[[Any], Imu]:
    return lambda message: Imu(seconds(message.header.stamp), ABSENT, _xyz(getattr(message, field)))


HALVES = {
    "gyro": Half(
        "gyro", "imu/gyro", {IMU: _gyro("angular_velocity"), _VECTOR: _gyro("vector")}, "gyr|angular_vel"
    ),
    "accel": Half(
        "accelerometer",
        "imu/accel",
        {IMU: _accel("linear_acceleration"), _VECTOR: _accel("vector")},
        r"(?<!free_)(?<!angular_)(?<![a-z])acc(el|(?![a-z]))",
    ),
}


class _Waiting(NamedTuple):
    t: float
    item: Any


class InStampOrder(Generic[Item]):
    """Two topics have no order between them. This gives one: by stamp, with the gyro first at equal ones."""

    def __init__(self) -> None:
        self._waiting: dict[str, deque[_Waiting]] = {name: deque() for name in HALVES}
        self._newest = dict.fromkeys(HALVES, -math.inf)

    def add(self, half: str, t: float, item: Item) -> Iterator[Item]:
        """Take an item, and give those that are now due."""
        self._waiting[half].append(_Waiting(t, item))
        self._newest[half] = t
        while (name := self._earlier()) and self._is_due(name):
            yield self._waiting[name].popleft().item

    def rest(self) -> Iterator[Item]:
        while name := self._earlier():
            yield self._waiting[name].popleft().item

    def _earlier(self) -> str:
        names = [name for name, queue in self._waiting.items() if queue]
        return min(names, key=lambda name: self._waiting[name][0].t, default="")

    def _is_due(self, name: str) -> bool:
        queue, other = self._waiting[name], "accel" if name == "gyro" else "gyro"
        if self._waiting[other] or queue[0].t <= self._newest[other]:
            return True
        return len(queue) > _MOST_WAITING or not abs(queue[-1].t - queue[0].t) <= _PATIENCE
