"""The mounting and lever arms of a recording, from its tf_static or an autopilot's parameters."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..messages.frames import StaticFrames, frame_name
from ..nav.schema import updated
from ..settings import Settings, with_mounting
from .errors import warn
from .parts import Part


def mounted(
    settings: Settings, transforms: Sequence[Any], imu_frame: str, gnss_frame: str, warnings: list[str]
) -> Settings:
    if not settings.frames.use_tf or not transforms:
        return settings
    frames = StaticFrames()
    for transform in transforms:
        frames.add(transform)
    for frame, given, names in (
        (imu_frame, settings.imu.mounting_rpy + settings.imu.lever_arm, "imu.mounting_rpy and imu.lever_arm"),
        (gnss_frame, settings.gnss.lever_arm, "gnss.lever_arm"),
    ):
        if not any(given) and frames.lookup(settings.frames.base, frame) is None:
            warn(
                warnings,
                f"tf_static does not join {frame_name(frame)!r} to {settings.frames.base!r}, so they are "
                f"taken as one frame; set frames.base, or {names}",
            )
    return with_mounting(settings, frames, imu_frame, gnss_frame)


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
