"""Which topic of a bag is which sensor.

A type alone does not tell a sensor from a command or from a filter's output, so names are weighed too.
A wrong aid does more harm than a missing one: in doubt, an aid is left out and the user is told.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from ..nav.events import Event
from ..settings import Settings
from . import messages
from .bag import Bag
from .recording import warn
from .storage import Topic

IMU, FIX, ODOMETRY = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry"
_TWISTS = ("geometry_msgs/msg/TwistWithCovarianceStamped", "geometry_msgs/msg/TwistStamped")
_NOT_MEASURED = (
    r"filter|fused|fusion|truth|estimat|setpoint|(?<![a-z])([eu]kf|gt|cmd|command|reference|target)(?![a-z])"
)
_GNSS = r"gnss|gps|ublox|navsat|nmea"


class Sensor(NamedTuple):
    what: str
    types: tuple[str, ...]
    convert: Callable[[Any], Event]
    other: str = "$^"
    """A pattern in the names of topics that have the type but carry something else."""


SENSORS = {
    "imu": Sensor("IMU", (IMU,), messages.imu_event, "heading"),
    "fix": Sensor("GNSS fix", (FIX,), messages.fix_event),
    "velocity": Sensor(
        "GNSS velocity", _TWISTS, messages.velocity_event, r"wheel|odom|body|ecef|(?<![a-z])ned(?![a-z])"
    ),
    "heading": Sensor(
        "dual-antenna heading",
        (IMU, "geometry_msgs/msg/QuaternionStamped"),
        messages.heading_event,
        r"^(?!.*heading)",
    ),
    "odometry": Sensor(
        "wheel odometry",
        (ODOMETRY, *_TWISTS),
        messages.odometry_event,
        rf"{_GNSS}|visual|camera|zed|lidar|laser|slam|loam|icp|(?<![a-z])([lv]io|vo|ins)(?![a-z])",
    ),
}


def choose_topics(bag: Bag, settings: Settings) -> dict[str, Topic]:
    """The topic of each sensor that the bag has. It must have an IMU and fixes."""
    off = {name for name in ("heading", "odometry") if not getattr(settings, name).enabled}
    given = {name: getattr(settings.bag, f"{name}_topic") for name in SENSORS if name not in off}
    chosen = {
        name: bag.named(topic, SENSORS[name].types, f"bag.{name}_topic")
        for name, topic in given.items()
        if topic
    }
    faults = []
    for name in ("imu", "fix"):
        if name not in chosen:
            found = _candidates(bag, name, chosen)
            if len(found) == 1:
                chosen[name] = found[0]
            else:
                faults.append(_fault(bag, name, found))
    if faults:
        raise bag.refusal("; ".join(faults) + ".")
    for name in given:
        if name not in chosen and (found := _candidates(bag, name, chosen)):
            likely = [topic for topic in found if _is_likely(name, topic, chosen["fix"])]
            if len(likely) == 1:
                chosen[name] = likely[0]
            else:
                names = " or ".join(topic.name for topic in likely or found)
                cure = f"if it is on {names}, choose it with --set bag.{name}_topic=TOPIC"
                warn(bag.warnings, f"no {SENSORS[name].what} is used; {cure}")
    if "velocity" in chosen and not settings.gnss.use_velocity:
        warn(
            bag.warnings, f"{chosen['velocity'].name} is not fused; to fuse it, --set gnss.use_velocity=true"
        )
    return chosen


def _candidates(bag: Bag, name: str, chosen: dict[str, Topic]) -> list[Topic]:
    sensor = SENSORS[name]
    return [
        topic
        for topic in bag.topics(sensor.types)
        if topic not in chosen.values()
        and not re.search(f"{_NOT_MEASURED}|{sensor.other}", topic.name.lower())
        and (name != "odometry" or topic.type == ODOMETRY or "wheel" in topic.name.lower())
    ]


def _is_likely(name: str, topic: Topic, fix: Topic) -> bool:
    folder, _, leaf = topic.name.lower().strip("/").rpartition("/")
    beside_fix = folder == fix.name.lower().strip("/").rpartition("/")[0]
    if name == "velocity":
        return bool(re.search(_GNSS, topic.name.lower())) or (beside_fix and leaf in ("vel", "fix_velocity"))
    if name == "heading":  # Elsewhere it may be a compass angle, or the course over the ground.
        return f"/{folder}/{leaf}".endswith("/gnss/heading")
    wheels = re.search(r"wheel|encoder|controller|diff_?drive", topic.name.lower())
    return bool(wheels) or (leaf == "odom" and not (folder and beside_fix))  # That one is a receiver's own.


def _fault(bag: Bag, name: str, found: list[Topic]) -> str:
    sensor, flag = SENSORS[name], f"--set bag.{name}_topic=TOPIC"
    if found:
        return f"it has several {sensor.what} topics ({', '.join(t.name for t in found)}): choose with {flag}"
    if passed_over := bag.topics(sensor.types):
        names = ", ".join(topic.name for topic in passed_over)
        return f"it has no raw {sensor.what} topic, only {names}: to use that anyway, {flag}"
    return f"it has no {sensor.what} messages ({sensor.types[0]})"
