"""The mounting and lever arms of a recording, from its tf_static or an autopilot's parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..messages.frames import StaticFrames, frame_name
from ..nav.schema import updated
from ..settings import Settings
from ..tf_mounting import Mounted, with_aid_mountings, with_mounting
from .errors import warn
from .parts import Part


def mounted(settings: Settings, transforms: Sequence[Any], sensor_frames: Mapping[str, str]) -> Mounted:
    """A sensor that is read from a file has no frame.

    Without tf_static or a frame for the IMU, a recording has no base frame but that of the settings, which
    by default is the IMU's own. TF's other sensors cannot be placed in that.
    """
    base, frames = frame_name(settings.frames.base), StaticFrames()
    for transform in transforms:
        frames.add(transform)
    if (imu_frame := sensor_frames.get("imu")) is None:
        has_base = any(settings.imu.lever_arm)
    else:
        has_base = bool(transforms) or frame_name(imu_frame) == base
    if has_base:
        return with_mounting(settings, frames, sensor_frames)
    return with_aid_mountings(settings, StaticFrames(), sensor_frames)


def with_lever_arms(settings: Settings, part: Part, has_both: bool, warnings: list[str]) -> Settings:
    """With those of the part, if it gives both the IMU and the fixes, and no arm is set.

    The two go together: an arm that is set may count from another origin.
    """
    if part.lever_arms is None or not settings.frames.use_tf:
        return settings
    imu, antenna = part.lever_arms
    arms = {"imu.lever_arm": imu, "gnss.lever_arm": antenna}
    if has_both and not any(settings.imu.lever_arm + settings.gnss.lever_arm):
        return updated(settings, arms)
    given = np.subtract(settings.gnss.lever_arm, settings.imu.lever_arm)
    if math.dist(given, np.subtract(antenna, imu)) > settings.gnss.lever_arm_sigma:
        flags = " ".join(f"--set {name}={x:.3g},{y:.3g},{z:.3g}" for name, (x, y, z) in arms.items())
        warn(warnings, f"{part.path.name} places its IMU and antenna otherwise: to use that, {flags}")
    return settings
