"""The IMU, the fixes and the lever arms in PX4's ULog."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...messages.solutions import NO_FIX, OF_PX4
from ...nav.events import Clipped, Event, Fix, Imu, Velocity
from ..errors import RecordingError, warn
from ..parts import Feed, LeverArms, Part
from ..precision import UNIX_TIMES
from .ulog_file import load

_IMU = "sensor_combined"
_RECEIVERS = ("vehicle_gnss", "vehicle_gps_position", "sensor_gnss", "sensor_gps")
"""The receiver that PX4 selected, and then the raw ones, which are often logged more slowly."""
_FORMER_NAMES = {
    "latitude": {"latitude_deg": 1.0, "lat": 1e7},
    "longitude": {"longitude_deg": 1.0, "lon": 1e7},
    "altitude_ellipsoid": {"altitude_ellipsoid_m": 1.0, "alt_ellipsoid": 1e3},
    "altitude_msl": {"altitude_msl_m": 1.0, "alt": 1e3},
    "speed_accuracy": {"s_variance_m_s": 1.0},
    "vel_north": {"vel_n_m_s": 1.0},
    "vel_east": {"vel_e_m_s": 1.0},
    "vel_down": {"vel_d_m_s": 1.0},
    **{f"antenna_offset[{index}]": {f"antenna_offset_{axis}": 1.0} for index, axis in enumerate("xyz")},
}
"""Fields by their newest names. Each former one has the number of its units in today's."""
_FLIPPED = np.array([1.0, -1.0, -1.0])
"""From PX4's forward-right-down to forward-left-up."""
_FIX_2D = 2
_LONGEST_DELAY = 1.0
"""Seconds. A `timestamp_sample` that is older still was not filled, or is on another clock."""
_SAME_ANTENNA = 0.01
"""Metres."""
_LONGEST_ARM = 100.0
_CHUNK = 4096


def ulog_part(path: Path, warnings: list[str]) -> Part:
    """Stamps are seconds since the autopilot started."""
    log = load(path, [_IMU, *_RECEIVERS], warnings)
    topics: dict[str, _Topic] = {}
    for data in sorted(log.data_list, key=lambda data: data.multi_id):
        topics.setdefault(data.name, _Topic(path, data))
    part, feeds = Part(path, ()), []
    if imu := topics.get(_IMU):
        gyro, accel = imu.vector("gyro_rad") * _FLIPPED, imu.vector("accelerometer_m_s2") * _FLIPPED
        flags = [imu.field(f"{sensor}_clipping", 0.0) for sensor in ("gyro", "accelerometer")]
        feeds.append(Feed(_IMU, {"imu": len(imu.t)}, partial(_imu_events, imu.t, gyro, accel, *flags)))
        part = part._replace(start=float(imu.t[0]))
    if receiver := next((topics[name] for name in _RECEIVERS if name in topics), None):
        antennas = _antennas(receiver, log.initial_parameters)
        places, uses = np.unique(antennas, axis=0, return_counts=True)
        usual = places[uses.argmax()]
        counts = dict.fromkeys(("fix", "velocity"), len(receiver.t))
        apart = np.linalg.norm(antennas - usual, axis=1)
        feeds.append(Feed(receiver.name, counts, partial(_gnss_events, receiver, apart, warnings)))
        if shift := _boot_time(receiver):
            part = part._replace(to_utc=partial(_always, shift))
        part = part._replace(lever_arms=_lever_arms(_place(log.initial_parameters, "EKF2_IMU_POS_"), usual))
    if not feeds:
        raise RecordingError(f"{path} has no messages of any of {_IMU}, {', '.join(_RECEIVERS)}")
    return part._replace(feeds=feeds)


class _Topic:
    def __init__(self, path: Path, data: Any) -> None:
        self.path, self.name, self.instance = path, data.name, data.multi_id
        nested = {name.removeprefix("receiver."): values for name, values in data.data.items()}
        self._fields = nested | data.data  # vehicle_gnss holds a whole sensor_gnss.
        published, sampled = self.field("timestamp") / 1e6, self.field("timestamp_sample", 0.0) / 1e6
        known = (sampled > 0) & (sampled < published) & (sampled > published - _LONGEST_DELAY)
        self.t = np.where(known, sampled, published)

    def has(self, name: str) -> bool:
        return any(each in self._fields for each in (name, *_FORMER_NAMES.get(name, ())))

    def field(self, name: str, default: float | None = None) -> Array:
        for each, units in ({name: 1.0} | _FORMER_NAMES.get(name, {})).items():
            if each in self._fields:
                with np.errstate(invalid="ignore"):
                    return self._fields[each].astype(float) / units
        if default is None:
            raise RecordingError(f"{self.path}: {self.name} has no field {name}")
        return np.full(len(self._fields["timestamp"]), default)

    def vector(self, name: str) -> Array:
        return np.column_stack([self.field(f"{name}[{axis}]") for axis in range(3)])


def _imu_events(*columns: Array) -> Iterator[Event]:
    for begin in range(0, len(columns[0]), _CHUNK):
        rows = zip(*(values[begin : begin + _CHUNK].tolist() for values in columns), strict=True)
        for t, rate, force, rate_clipped, force_clipped in rows:
            gyro = Clipped(rate) if rate_clipped else tuple(rate)
            yield Imu(t, gyro, Clipped(force) if force_clipped else tuple(force))


def _gnss_events(receiver: _Topic, apart: Array, warnings: list[str]) -> Iterator[Event]:
    """As in PX4's own filter, eph is the sigma of each axis.

    `apart` is how far each fix's antenna is from the usual one. The sigmas allow for that.
    """
    field, name = receiver.field, receiver.path.name
    heights = [field("altitude_ellipsoid", 0.0), field("altitude_msl", math.nan)]
    position = [field("latitude"), field("longitude"), *heights]
    quality = [field("fix_type"), field("eph", 0.0), field("epv", 0.0), apart]
    motion = [field("vel_ned_valid", 1.0) * receiver.has("vel_north"), field("speed_accuracy", 0.0)]
    velocity = [field("vel_east", math.nan), field("vel_north", math.nan), -field("vel_down", math.nan)]
    for row in np.column_stack([receiver.t, *position, *quality, *motion, *velocity]):
        t, lat, lon, alt, above_sea, kind, eph, epv, offset, has_velocity, of_speed, *enu = row.tolist()
        status, solution = OF_PX4.get(kind, NO_FIX)
        # A driver that has only one height leaves the other at 0, or copies it.
        ellipsoidal = math.isfinite(alt) and alt not in (0.0, above_sea)
        alt = math.nan if kind == _FIX_2D else alt if ellipsoidal else above_sea
        if status >= 0 and not ellipsoidal and math.isfinite(alt):
            warn(warnings, f"{name} has fixes with no height above the ellipsoid, only above sea level")
        if status >= 0 and offset > _SAME_ANTENNA:
            warn(warnings, f"{name} changes its antenna: the others' fixes get wider sigmas, and no velocity")
        variances = [sigma * sigma + offset * offset if sigma else 0.0 for sigma in (eph, eph, epv)]
        yield Fix(t, lat, lon, alt, np.diag(variances), status, ellipsoidal, solution)
        if has_velocity and status >= 0 and offset <= _SAME_ANTENNA:
            yield Velocity(t, tuple(enu), np.diag([of_speed * of_speed] * 3))


def _boot_time(receiver: _Topic) -> float:
    """In Unix time, less any delay that is in the stamps. 0 if it is unknown, or if they are Unix times."""
    utc = receiver.field("time_utc_usec", 0.0) / 1e6
    known = (utc >= UNIX_TIMES.first) & (utc <= UNIX_TIMES.last) & (receiver.t < UNIX_TIMES.first)
    return float(np.median((utc - receiver.t)[known])) if known.any() else 0.0


def _always(shift: float, _near: float) -> float:
    return shift


def _antennas(receiver: _Topic, parameters: Mapping[str, Any]) -> Array:
    """(fixes, 3): where each one's antenna is. From PX4 1.18 on, the selected receiver's fixes say so."""
    if receiver.name.startswith("vehicle") and receiver.has("antenna_offset[0]"):
        return _sound(receiver.vector("antenna_offset"))
    devices, of_fix = np.unique(receiver.field("device_id", 0.0), return_inverse=True)
    prefixes = [_antenna_prefix(parameters, device, receiver.instance) for device in devices.tolist()]
    return np.array([_place(parameters, prefix) if prefix else np.zeros(3) for prefix in prefixes])[of_fix]


def _antenna_prefix(parameters: Mapping[str, Any], device: float, instance: int) -> str | None:
    """Of a receiver's parameters. A slot goes by the device's id, or by instance if no slot has an id."""
    for family in ("SENS_GNSS", "SENS_GPS"):
        if f"{family}0_OFFX" in parameters:
            ids = [parameters.get(f"{family}{slot}_ID", 0) for slot in range(2)]
            if not any(ids):
                return f"{family}{instance}_OFF"
            return f"{family}{ids.index(device)}_OFF" if device and device in ids else None
    return "EKF2_GPS_POS_"


def _place(parameters: Mapping[str, Any], prefix: str) -> Array:
    given = [parameters.get(prefix + axis) for axis in "XYZ"]
    return _sound(np.array([value if isinstance(value, float) else 0.0 for value in given]))


def _sound(places: Array) -> Array:
    """Without the numbers that only damage can give."""
    return np.where(np.abs(places) < _LONGEST_ARM, places, 0.0)


def _lever_arms(imu: Array, antenna: Array) -> LeverArms | None:
    """Both count from PX4's body frame, whose origin is the centre of gravity."""
    if not (imu.any() or antenna.any()):
        return None
    return LeverArms(*(tuple((_FLIPPED * place + 0.0).round(6).tolist()) for place in (imu, antenna)))
