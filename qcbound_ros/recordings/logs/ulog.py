"""PX4's ULog, through `pyulog`."""

from __future__ import annotations

import io
import math
import mmap
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pyulog import ULog

from ...arrays import Array
from ...nav.events import Event, Fix, Imu, Velocity
from ...settings import Settings
from ..errors import RecordingError, warn
from ..parts import Feed, Part
from ..precision import UNIX_TIMES

MAX_BYTES = 4 * 10**9
"""`pyulog` holds the topics that it reads in memory."""
_IMU, _RECEIVERS = "sensor_combined", ("vehicle_gps_position", "sensor_gps")
_FLIPPED = np.array([1.0, -1.0, -1.0])
"""From PX4's forward-right-down to forward-left-up."""
_FIX_2D, _FIX_RTK_FIXED = 2, 6
_MAX_FIELDS = 1 << 16
"""A message is no longer than this many bytes."""
_CHUNK = 4096
_BLOCK = 1024
_MAX_RETREATS = 100


def ulog_part(path: Path, settings: Settings, warnings: list[str]) -> Part:
    """Stamps are seconds since the autopilot started."""
    log = _load(path, warnings)
    topics: dict[str, _Topic] = {}
    for data in sorted(log.data_list, key=lambda data: data.multi_id):
        topics.setdefault(data.name, _Topic(path, data))
    feeds, start, to_utc = [], 0.0, None
    if imu := topics.get(_IMU):
        gyro, accel = imu.vector("gyro_rad") * _FLIPPED, imu.vector("accelerometer_m_s2") * _FLIPPED
        feeds.append(Feed(_IMU, {"imu": len(imu.t)}, partial(_imu_events, imu.t, gyro, accel)))
        start = float(imu.t[0])
    if receiver := next((topics[name] for name in _RECEIVERS if name in topics), None):
        counts = dict.fromkeys(("fix", "velocity"), len(receiver.t))
        feeds.append(Feed(receiver.name, counts, partial(_gnss_events, receiver)))
        if shift := _boot_time(receiver):
            to_utc = partial(_always, shift)
        _note_antenna(log, settings, warnings)
    if not feeds:
        raise RecordingError(f"{path} has no messages of {_IMU}, {' or '.join(_RECEIVERS)}")
    return Part(path, feeds, start, to_utc=to_utc)


class _Topic:
    def __init__(self, path: Path, data: Any) -> None:
        self._path, self.name, self._fields = path, data.name, data.data
        self.t = self.field("timestamp") / 1e6

    def has(self, name: str) -> bool:
        return name in self._fields

    def field(self, name: str, default: float | None = None) -> Array:
        if self.has(name):
            with np.errstate(invalid="ignore"):
                return self._fields[name].astype(float)
        if default is None:
            raise RecordingError(f"{self._path}: {self.name} has no field {name}")
        return np.full(len(self.t), default)

    def vector(self, name: str) -> Array:
        return np.column_stack([self.field(f"{name}[{axis}]") for axis in range(3)])


def _load(path: Path, warnings: list[str]) -> ULog:
    if path.stat().st_size > MAX_BYTES:
        raise RecordingError(f"{path} is larger than the limit of {MAX_BYTES // 10**9} GB")
    try:
        with path.open("rb") as file, redirect_stdout(io.StringIO()):  # It prints what it finds amiss.
            size = _unpadded_size(file)
            with _View(file.fileno(), size, access=mmap.ACCESS_READ) as view:
                _check_formats(ULog(view, parse_header_only=True).message_formats)
            with _View(file.fileno(), size, access=mmap.ACCESS_READ) as view:
                log = ULog(view, [_IMU, *_RECEIVERS])
    except Exception as error:  # A damaged log raises errors of any kind.
        raise RecordingError(f"{path} is a damaged ULog: {str(error)[:200]!r}") from None
    if log.file_corruption:
        warn(warnings, f"{path.name} is damaged or was not closed: using the messages that can be read")
    return log


class _View(mmap.mmap):
    """The log as a file. After a damaged size `pyulog` can step back from its end for ever: this stops it."""

    def __init__(self, *_: Any, **__: Any) -> None:
        self._retreats: Counter[int] = Counter()

    def seek(self, offset: int, whence: Any = io.SEEK_SET) -> Any:
        if whence == io.SEEK_CUR and self.tell() == len(self):
            self._retreats[offset] += 1
            if self._retreats[offset] > _MAX_RETREATS:
                raise EOFError("a record reaches past the end of the file")
        super().seek(offset, whence)
        return self.tell()


def _unpadded_size(file: BinaryIO) -> int:
    """Without most of the NULs that a power cut left at the end: `pyulog` would try each in turn."""
    end = file.seek(0, io.SEEK_END)
    while end > 2 * _BLOCK:
        file.seek(end - 2 * _BLOCK)
        if file.read(2 * _BLOCK).strip(b"\0"):
            break
        end -= _BLOCK
    return end


def _check_formats(formats: dict[str, Any]) -> None:
    """`pyulog` unrolls arrays of arrays, so a few lines could take all the memory."""

    @cache
    def size(name: str) -> int:
        if name not in formats:
            return 1
        return max(1, sum(max(1, count) * size(kind) for kind, count, _ in formats[name].fields))

    for name in formats:
        if size(name) > _MAX_FIELDS:
            raise ValueError(f"{name} has more fields than a message can hold")


def _imu_events(t: Array, gyro: Array, accel: Array) -> Iterator[Event]:
    for begin in range(0, len(t), _CHUNK):
        stamps, rates, forces = (values[begin : begin + _CHUNK].tolist() for values in (t, gyro, accel))
        yield from map(Imu, stamps, map(tuple, rates), map(tuple, forces))


def _gnss_events(receiver: _Topic) -> Iterator[Event]:
    """As in PX4's own filter, eph is the sigma of each axis, and s_variance_m_s a sigma despite its name."""
    field = receiver.field
    if receiver.has("latitude_deg"):  # Since PX4 1.15.
        position = [field("latitude_deg"), field("longitude_deg")]
        above_ellipsoid, above_sea = field("altitude_ellipsoid_m", 0.0), field("altitude_msl_m", math.nan)
    else:
        position = [field("lat") / 1e7, field("lon") / 1e7]
        above_ellipsoid, above_sea = field("alt_ellipsoid", 0.0) / 1e3, field("alt", math.nan) / 1e3
    position.append(above_ellipsoid if above_ellipsoid.any() else above_sea)  # Some drivers give only one.
    velocity = [field("vel_e_m_s", math.nan), field("vel_n_m_s", math.nan), -field("vel_d_m_s", math.nan)]
    quality = [field("fix_type"), field("eph", 0.0), field("epv", 0.0)]
    motion = [field("vel_ned_valid", 1.0), field("s_variance_m_s", 0.0)]
    for row in np.column_stack([receiver.t, *position, *quality, *motion, *velocity]):
        t, lat, lon, alt, kind, eph, epv, has_velocity, of_speed, *enu = row.tolist()
        status = 2 if kind == _FIX_RTK_FIXED else 0 if _FIX_2D <= kind < _FIX_RTK_FIXED else -1
        covariance = np.diag([eph * eph, eph * eph, epv * epv])
        yield Fix(t, lat, lon, math.nan if kind == _FIX_2D else alt, covariance, status)
        if has_velocity and status >= 0 and receiver.has("vel_n_m_s"):
            yield Velocity(t, tuple(enu), np.diag([of_speed * of_speed] * 3))


def _boot_time(receiver: _Topic) -> float:
    """In Unix time, less the receiver's delay. 0 if it is unknown, or if the stamps are Unix times."""
    utc = receiver.field("time_utc_usec", 0.0) / 1e6
    known = (utc >= UNIX_TIMES.first) & (utc <= UNIX_TIMES.last) & (receiver.t < UNIX_TIMES.first)
    return float(np.median((utc - receiver.t)[known])) if known.any() else 0.0


def _always(shift: float, _near: float) -> float:
    return shift


def _note_antenna(log: ULog, settings: Settings, warnings: list[str]) -> None:
    given = [log.initial_parameters.get(f"EKF2_GPS_POS_{axis}", 0.0) for axis in "XYZ"]
    if all(isinstance(value, float) for value in given) and any(given) and not any(settings.gnss.lever_arm):
        arm = ",".join(f"{value + 0.0:.3g}" for value in _FLIPPED * given)
        warn(warnings, f"PX4 was told where its antenna is: to use that, --set gnss.lever_arm={arm}")
