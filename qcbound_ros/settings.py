"""Everything that a parameter file for `nav_node` or replay can hold: the navigator's and the wiring."""

from __future__ import annotations

from dataclasses import dataclass

from .nav.parameters import Parameters
from .nav.schema import parameter


@dataclass(frozen=True)
class FrameSettings:
    map: str = parameter("map", "The tangent frame at the datum.")
    odom: str = parameter("odom", "The frame of the wheel odometry.")
    base: str = parameter("base_link", "The frame whose pose is estimated.")
    use_tf: bool = parameter(True, "Take each mounting and lever arm that is left at zero from tf_static.")


@dataclass(frozen=True)
class BagSettings:
    imu_topic: str = parameter("", "IMU topic of a bag; needed only if it has several.")
    fix_topic: str = parameter("", "Fix topic of a bag; needed only if it has several.")
    velocity_topic: str = parameter("", "GNSS velocity topic of a bag; needed only if it has several.")
    heading_topic: str = parameter("", "Dual-antenna heading topic of a bag.")
    odometry_topic: str = parameter("", "Wheel odometry topic of a bag; needed only if it has several.")


@dataclass(frozen=True)
class Settings(Parameters):
    frames: FrameSettings = FrameSettings()
    bag: BagSettings = BagSettings()
