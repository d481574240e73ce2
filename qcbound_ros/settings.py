"""Everything that a parameter file for `nav_node` or replay can hold: the navigator's and the wiring."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass
from typing import Any, NamedTuple

from transforms3d.euler import mat2euler

from .messages.frames import FrameSettings, StaticFrames, frame_name
from .messages.halves import HALVES
from .messages.sensors import SENSORS
from .nav import faults
from .nav.faults import Finding
from .nav.parameters import Parameters
from .nav.protection import gaussian_multiplier
from .nav.schema import parameter, updated, values

_LABELS = {name: row.label for rows in (SENSORS, HALVES) for name, row in rows.items()}
BagSettings: Any = make_dataclass(
    "BagSettings",
    [
        (f"{name}_topic", str, parameter("", f"A bag's {label} topic; needed only if it is in doubt."))
        for name, label in _LABELS.items()
    ],
    namespace={"__module__": __name__},  # So that it can be pickled.
    frozen=True,
)


@dataclass(frozen=True)
class OutputSettings:
    rate: float = parameter(
        0.0, "Greatest rate of `odometry/filtered`; 0 is every IMU sample.", "Hz", 0.0, 1e4
    )
    covariance: str = parameter(
        "nominal",
        "Covariance in `odometry/filtered`. With dominating, one message goes out with each bound.",
        choices=("nominal", "dominating"),
    )
    tf: str = parameter(
        "odom",
        "odom: publish map -> odom while there is odometry. base: publish map -> base.",
        choices=("odom", "base", "none"),
    )
    planar: bool = parameter(False, "TF holds only x, y and yaw, and the map of `fromLL` is flat.")
    tf_ahead: float = parameter(
        0.0, "Date TF this far ahead, as AMCL's transform_tolerance does.", "s", 0.0, 10.0
    )
    tf_when_aligned: bool = parameter(False, "Publish TF only while the heading is known.")


@dataclass(frozen=True)
class NodeSettings:
    autostart: bool = parameter(True, "Configure and activate without a lifecycle manager.")


@dataclass(frozen=True)
class Settings(Parameters):
    frames: FrameSettings = FrameSettings()
    output: OutputSettings = OutputSettings()
    node: NodeSettings = NodeSettings()
    bag: BagSettings = BagSettings()


def _time(doc: str) -> float:
    return parameter(0.0, doc, "s", 0.0, 4e9)


@dataclass(frozen=True)
class PlaybackSettings:
    """Times are those of `--drop-gnss`: the t of a CSV folder, and otherwise seconds from the start."""

    source: str = parameter("city", "The path of a recording, or the name of a scenario to simulate.")
    rate: float = parameter(1.0, "Speed, as a multiple of real time.", "", 0.01, 1e3)
    start: float = _time("Skip what comes before this time.")
    end: float = _time("Stop at this time; 0 is the end.")
    outage_start: float = _time("Withhold GNSS after this time.")
    outage_end: float = _time("Withhold it until this time.")
    loop: bool = parameter(False, "Start again at the end, so that time jumps back.")
    seed: int = parameter(0, "Seed of a simulation's noise.", "", 0, 2**31 - 1)
    wait: bool = parameter(True, "Start once the IMU and the fixes have a subscriber.")


@dataclass(frozen=True)
class PlaySettings(Settings):
    """The `play` node takes the same file as `nav_node`, for the topics of a bag."""

    play: PlaybackSettings = PlaybackSettings()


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
    base, imu_frame = settings.frames.base, frame_name(sensor_frames.get("imu", ""))
    frames = frames if settings.frames.use_tf else StaticFrames()
    changes: dict[str, Any] = {}
    unmounted = []
    for name, sensor in SENSORS.items():
        if not (sensor.mounted_frame and sensor.is_enabled(settings)):
            continue
        frame = frame_name(getattr(settings.frames, name) or sensor_frames.get(name, ""))
        is_compass = name == "compass"
        if not frame or (is_compass and (frame == imu_frame or settings.compass.axes == "base")):
            continue
        needed = ["compass.mounting_rpy"] if is_compass else [f"{name}.lever_arm", f"{name}.mounting_rpy"]
        if mounting := _mounting_of(frame, settings, frames, imu_frame):
            changes |= _left_at_zero(settings, {key: mounting[key.partition(".")[2]] for key in needed})
            changes |= {"compass.axes": "base"} if is_compass else {}
        elif not any(values(settings)[needed[0]]):
            changes[f"{name}.enabled"] = False
            missing = " and ".join(_left_at_zero(settings, dict.fromkeys(needed)))
            if name in sensor_frames:
                unmounted.append(
                    faults.AID_NOT_ON_TF.found(sensor=name, base=base, frame=frame, parameters=missing)
                )
    return Mounted(updated(settings, changes), tuple(unmounted))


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
