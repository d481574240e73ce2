"""The two messages that go at the IMU's rate, read and written as CDR bytes.

rclpy turns a message into a tree of Python objects, and that costs more than the filter does.

CDR, after four bytes that give the byte order: each number is aligned to its own size, and a string is
its length, then its bytes with a closing zero.
"""

from __future__ import annotations

import math
import struct
import sys
from typing import Any, NamedTuple

from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu as ImuMessage

from ..messages.sensors.imu import ABSENT, imu_event
from ..nav.events import Imu
from ..nav.outputs import Estimate
from ..settings import FrameSettings

_NATIVE = b"\0\1\0\0" if sys.byteorder == "little" else b"\0\0\0\0"
_STAMP = struct.Struct("=iI")
_HEADER = struct.Struct("=4xiII")
_IMU_BODY = struct.Struct("=104x4d64x4d64x")
"""The rate and the force, each with the first entry of its covariance."""
_UNREADABLE = Imu(math.nan, (math.nan,) * 3, (math.nan,) * 3)


class Stamp(NamedTuple):
    """An IMU sample's time, and its header's: a float cannot hold today's date to the nanosecond."""

    t: float
    sec: int
    nanosec: int

    def at(self, t: float) -> Stamp:
        """This stamp, or the one that the navigator gave a sample which came in a burst."""
        return self if t == self.t else Stamp(t, *divmod(round(t * 1e9), 1_000_000_000))

    def restore(self, message: Any) -> Any:
        stamp = message.header.stamp
        stamp.sec, stamp.nanosec = self.sec, self.nanosec
        return message


class Sample(NamedTuple):
    event: Imu
    stamp: Stamp
    frame: str


def sample_of(event: Imu, header: Any) -> Sample:
    return Sample(event, Stamp(event.t, header.stamp.sec, header.stamp.nanosec), header.frame_id)


def read_imu(data: bytes) -> Sample:
    """From a sensor_msgs/Imu. Bytes that are none give NaN, which is dropped."""
    try:
        if data[:2] != _NATIVE[:2]:
            message = deserialize_message(data, ImuMessage)
            return sample_of(imu_event(message), message.header)
        sec, nanosec, length = _HEADER.unpack_from(data)
        body = _IMU_BODY.unpack_from(data, 4 + (12 + length + 7) // 8 * 8)
    except (struct.error, RuntimeError):
        return Sample(_UNREADABLE, Stamp(math.nan, 0, 0), "")
    t = (sec * 1_000_000_000 + nanosec) / 1_000_000_000
    frame = data[_HEADER.size : _HEADER.size + length - 1].decode(errors="replace")
    gyro, accel = ABSENT if body[3] == -1 else body[:3], ABSENT if body[7] == -1 else body[4:7]
    return Sample(Imu(t, gyro, accel), Stamp(t, sec, nanosec), frame)


class OdometryWriter:
    """Gives the nav_msgs/Odometry that `fill_odometry` would."""

    def __init__(self, frames: FrameSettings) -> None:
        self._names = b""
        for name, alignment in ((frames.map, 4), (frames.base, 8)):
            text = name.encode() + b"\0"
            self._names += struct.pack("=I", len(text)) + text
            self._names += bytes(-len(self._names) % alignment)

    def write(self, estimate: Estimate, stamp: Stamp) -> bytes:
        pose = estimate.position, estimate.quaternion, estimate.pose_covariance
        twist = estimate.body_velocity, estimate.rate, estimate.twist_covariance
        numbers = [array.tobytes() for array in pose + twist]
        return b"".join([_NATIVE, _STAMP.pack(stamp.sec, stamp.nanosec), self._names, *numbers])
