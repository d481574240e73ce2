"""The messages that the odometry waits for, or that go at its rate, read and written as CDR bytes.

rclpy turns a message into a tree of Python objects, and that costs more than the filter does.

CDR, after four bytes that give the byte order: each number is aligned to its own size, and a string is
its length, then its bytes with a closing zero.
"""

from __future__ import annotations

import math
import struct
import sys
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu as ImuMessage
from sensor_msgs.msg import NavSatFix

from ..arrays import Array
from ..messages.sensors.fix import fix_event, fix_quality
from ..messages.sensors.imu import imu_event, marked
from ..nav.events import Fix, Imu
from ..nav.inertial.geometry import quaternion

NATIVE = b"\0\1\0\0" if sys.byteorder == "little" else b"\0\0\0\0"
_STAMP = struct.Struct("=iI")
_LENGTH = struct.Struct("=I")
_HEADER = struct.Struct("=4xiII")
_IMU_BODY = struct.Struct("=104x4d64x4d64x")
"""The rate and the force, each with the first entry of its covariance."""
_FIX_STATUS = struct.Struct("=b")
_FIX_BODY = struct.Struct("=12dB")
"""The place, its covariance, and the type of that."""
_UNREADABLE = Imu(math.nan, (math.nan,) * 3, (math.nan,) * 3)
_UNREADABLE_FIX = Fix(math.nan, math.nan, math.nan, math.nan)


class Stamp(NamedTuple):
    """An IMU sample's time, and its header's: a float cannot hold today's date to the nanosecond."""

    t: float
    sec: int
    nanosec: int

    def shifted(self, offset: float) -> Stamp:
        """By `imu.time_offset`, as the navigator shifts the sample."""
        if not offset:
            return self
        carry, nanosec = divmod(self.nanosec + round(offset * 1e9), 1_000_000_000)
        return Stamp(self.t + offset, self.sec + carry, nanosec)

    def at(self, t: float) -> Stamp:
        """This stamp, or the one that the navigator gave a sample which came in a burst."""
        return self if t == self.t else Stamp(t, *divmod(round(t * 1e9), 1_000_000_000))


class Sample(NamedTuple):
    event: Imu
    stamp: Stamp
    frame: str


def sample_of(event: Imu, header: Any) -> Sample:
    return Sample(event, Stamp(event.t, header.stamp.sec, header.stamp.nanosec), header.frame_id)


def read_imu(data: bytes) -> Sample:
    """From a sensor_msgs/Imu. Bytes that are none give NaN, which is dropped."""
    try:
        if data[:2] != NATIVE[:2]:
            message = deserialize_message(data, ImuMessage)
            return sample_of(imu_event(message), message.header)
        sec, nanosec, length = _HEADER.unpack_from(data)
        body = _IMU_BODY.unpack_from(data, _aligned(_HEADER.size + length, 8))
    except (struct.error, RuntimeError):
        return Sample(_UNREADABLE, Stamp(math.nan, 0, 0), "")
    t = (sec * 1_000_000_000 + nanosec) / 1_000_000_000
    frame = data[_HEADER.size : _HEADER.size + length - 1].decode(errors="replace")
    gyro, accel = marked(body[:3], body[3]), marked(body[4:7], body[7])
    return Sample(Imu(t, gyro, accel), Stamp(t, sec, nanosec), frame)


def read_fix(data: bytes) -> tuple[Fix, str]:
    """From a sensor_msgs/NavSatFix, with its frame. Bytes that are none give NaN, which is dropped."""
    try:
        if data[:2] != NATIVE[:2]:
            message = deserialize_message(data, NavSatFix)
            return fix_event(message), message.header.frame_id
        sec, nanosec, length = _HEADER.unpack_from(data)
        (status,) = _FIX_STATUS.unpack_from(data, _HEADER.size + length)
        after_service = _aligned(_HEADER.size + length + _FIX_STATUS.size, 2) + 2
        lat, lon, alt, *entries, kind = _FIX_BODY.unpack_from(data, _aligned(after_service, 8))
    except (struct.error, RuntimeError):
        return _UNREADABLE_FIX, ""
    t = (sec * 1_000_000_000 + nanosec) / 1_000_000_000
    frame = data[_HEADER.size : _HEADER.size + length - 1].decode(errors="replace")
    covariance = None if kind == NavSatFix.COVARIANCE_TYPE_UNKNOWN else np.array(entries).reshape(3, 3)
    status, solution = fix_quality(status, lat, lon)
    return Fix(t, lat, lon, alt, covariance, status, solution=solution), frame


def _aligned(offset: int, size: int) -> int:
    """Where a number of this size begins, at this offset in a message or after it."""
    return offset + (len(NATIVE) - offset) % size


@lru_cache(16)
def _frame_names(parent: str, child: str, start: int) -> bytes:
    """Two strings from this offset on, padded for the float64 that follows."""
    data = b""
    for name, alignment in ((parent, 4), (child, 8)):
        text = name.encode() + b"\0"
        data += _LENGTH.pack(len(text)) + text
        data += bytes(-(start + len(data)) % alignment)
    return data


class OdometryWriter:
    """Gives the nav_msgs/Odometry that `fill_odometry` would."""

    def __init__(self, parent: str, child: str) -> None:
        self._names = _frame_names(parent, child, _STAMP.size)

    def write(self, odometry: Array, stamp: Stamp) -> bytes:
        """From the array of `odometry_of`."""
        return NATIVE + _STAMP.pack(stamp.sec, stamp.nanosec) + self._names + odometry.tobytes()


class Link(NamedTuple):
    """One transform of TF."""

    parent: str
    child: str
    sec: int
    nanosec: int
    parent_T_child: Array


def write_transforms(*links: Link) -> bytes:
    """A tf2_msgs/TFMessage."""
    data = _LENGTH.pack(len(links))
    for parent, child, sec, nanosec, pose in links:
        data += _STAMP.pack(sec, nanosec)
        data += _frame_names(parent, child, len(data) % 8)
        data += pose[:3, 3].tobytes() + quaternion(pose[:3, :3].copy()).tobytes()
    return NATIVE + data
