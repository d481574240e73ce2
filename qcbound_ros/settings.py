"""Everything that a parameter file for `nav_node` or replay can hold: the navigator's and the wiring."""

from __future__ import annotations

from dataclasses import dataclass, make_dataclass
from typing import Any

from .messages.frames import FrameSettings
from .messages.halves import HALVES
from .messages.sensors import SENSORS
from .nav.parameters import Parameters
from .nav.schema import parameter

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
    rate: float = parameter(0.0, "Greatest rate of the odometry; 0 is every IMU sample.", "Hz", 0.0, 1e4)
    covariance: str = parameter(
        "nominal",
        "Covariance in `odometry/filtered`. With dominating, one message goes out with each bound.",
        choices=("nominal", "dominating"),
    )
    tf: str = parameter(
        "odom",
        "odom: publish map -> odom while there is odometry. both: make odom -> base too, and "
        "`odometry/local`. base: publish map -> base.",
        choices=("odom", "both", "base", "none"),
    )
    planar: bool = parameter(False, "TF holds only x, y and yaw, and the map of `fromLL` is flat.")
    tf_ahead: float = parameter(
        0.0, "Date the TF from the map this far ahead, as AMCL's transform_tolerance does.", "s", 0.0, 10.0
    )
    tf_when_aligned: bool = parameter(False, "Publish the TF from the map only while the heading is known.")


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
