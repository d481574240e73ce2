"""The mounting and lever arms of a recording, from its tf_static."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..messages.frames import StaticFrames, frame_name, with_mounting
from ..settings import Settings
from .errors import warn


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
