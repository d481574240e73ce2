"""The mountings and lever arms that the settings leave to tf_static, for the node and for recordings."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from transforms3d.euler import mat2euler

from .messages.frames import StaticFrames, frame_name
from .messages.sensors import SENSORS
from .nav import faults
from .nav.faults import Finding
from .nav.protection import gaussian_multiplier
from .nav.schema import updated, values
from .settings import Settings


class Mounted(NamedTuple):
    settings: Settings
    unmounted: tuple[Finding, ...] = ()
    """What neither a setting nor TF gives, for `Navigator.unmounted`."""


def with_mounting(settings: Settings, frames: StaticFrames, sensor_frames: Mapping[str, str]) -> Mounted:
    """`settings`, with each mounting and lever arm that is left at zero taken from `frames`.

    A sensor is among `sensor_frames` once it has spoken. Its frame is empty if its messages name none.
    """
    settings, unmounted = _with_imu_and_antenna(
        settings, frames, sensor_frames.get("imu"), sensor_frames.get("fix")
    )
    settings, left_out = with_aid_mountings(settings, frames, sensor_frames)
    return Mounted(settings, unmounted + left_out)


def with_aid_mountings(settings: Settings, frames: StaticFrames, sensor_frames: Mapping[str, str]) -> Mounted:
    """The same for the aids that report a frame's pose. One whose frame cannot be placed is turned off."""
    imu_frame, given = frame_name(sensor_frames.get("imu", "")), values(settings)
    frames = frames if settings.frames.use_tf else StaticFrames()
    changes: dict[str, Any] = {}
    unmounted = []
    for name, frame in _frames_to_place(settings, sensor_frames, imu_frame).items():
        needed = [key for key in (f"{name}.lever_arm", f"{name}.mounting_rpy") if key in given]
        if mounting := _mounting_of(frame, settings, frames, imu_frame):
            changes |= _left_at_zero(settings, {key: mounting[key.partition(".")[2]] for key in needed})
            if name == "compass":  # Angles of zero are then meant, and do not stand for the IMU's.
                changes["compass.axes"] = "base"
        elif not any(given[needed[0]]):
            changes[f"{name}.enabled"] = False
            if name in sensor_frames:
                missing = " and ".join(key for key in needed if not any(given[key]))
                base = settings.frames.base
                unmounted.append(
                    faults.AID_NOT_ON_TF.found(sensor=name, base=base, frame=frame, parameters=missing)
                )
    return Mounted(updated(settings, changes), tuple(unmounted))


def _frames_to_place(settings: Settings, sensor_frames: Mapping[str, str], imu_frame: str) -> dict[str, str]:
    """By sensor. A pose that names no frame is the base frame's, and a compass has `compass.axes`."""
    named = {
        name: frame_name(getattr(settings.frames, name) or sensor_frames.get(name, ""))
        for name, sensor in SENSORS.items()
        if sensor.mounted_frame and sensor.is_enabled(settings)
    }
    if settings.compass.axes == "base" or named.get("compass") == imu_frame:
        named.pop("compass", None)
    return {name: frame for name, frame in named.items() if frame}


def _mounting_of(frame: str, settings: Settings, frames: StaticFrames, imu_frame: str) -> dict[str, Any]:
    """Empty if it is unknown."""
    if frame == imu_frame != frame_name(settings.frames.base):
        return {"lever_arm": settings.imu.lever_arm, "mounting_rpy": settings.imu.mounting_rpy}
    if (pose := frames.lookup(settings.frames.base, frame)) is None:
        return {}
    return {"lever_arm": pose[:3, 3].tolist(), "mounting_rpy": mat2euler(pose[:3, :3], "sxyz")}


def _left_at_zero(settings: Settings, found: Mapping[str, Any]) -> dict[str, Any]:
    given = values(settings)
    return {name: value for name, value in found.items() if not any(given[name])}


def _with_imu_and_antenna(
    settings: Settings, frames: StaticFrames, imu_frame: str | None, gnss_frame: str | None
) -> Mounted:
    if not settings.frames.use_tf:
        return Mounted(settings)
    base, gnss = settings.frames.base, settings.gnss
    found: dict[str, Any] = {}
    unmounted = []
    if imu_frame and (base_T_imu := frames.lookup(base, imu_frame)) is not None:
        found["imu.mounting_rpy"] = mat2euler(base_T_imu[:3, :3], "sxyz")
        found["imu.lever_arm"] = base_T_imu[:3, 3].tolist()
    elif imu_frame is not None:
        unmounted += _imu_not_on_tf(settings, frame_name(imu_frame))
    if gnss_frame and (base_T_gnss := frames.lookup(base, gnss_frame)) is not None:
        found["gnss.lever_arm"] = base_T_gnss[:3, 3].tolist()
    elif gnss_frame and not gnss.is_arm_given:
        metres = gaussian_multiplier(settings.bounds.integrity_risk, True) * gnss.arm_sigma
        unmounted.append(faults.ARM_NOT_ON_TF.found(base=base, frame=frame_name(gnss_frame), metres=metres))
    settings = updated(settings, _left_at_zero(settings, found))
    if "gnss.lever_arm" in found and not settings.gnss.is_arm_given:  # TF's zero is meant.
        settings = updated(settings, {"gnss.unknown_arm_sigma": 0.0})
    return Mounted(settings, tuple(unmounted))


def _imu_not_on_tf(settings: Settings, frame: str) -> list[Finding]:
    """Who has measured the IMU's place has seen its axes. But angles alone may have come from `tune`."""
    base, is_turned = settings.frames.base, any(settings.imu.mounting_rpy)
    if any(settings.imu.lever_arm):
        return [] if is_turned else [faults.IMU_TAKEN_AS_SQUARE.found(base=base)]
    parameters = "imu.lever_arm" if is_turned else "imu.lever_arm and imu.mounting_rpy"
    fault = faults.TF_MISSING if frame else faults.IMU_FRAME_UNNAMED
    return [fault.found(base=base, frame=frame, parameters=parameters)]
