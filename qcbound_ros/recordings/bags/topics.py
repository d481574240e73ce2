"""Which topic of a bag is which sensor.

A type alone does not tell a sensor from a command or from a filter's output, so names are weighed too.
A wrong aid does more harm than a missing one: in doubt, an aid is left out and the user is told.
"""

from __future__ import annotations

import re

from ...messages.sensor import Candidate
from ...messages.sensors import REQUIRED, SENSORS
from ...settings import Settings
from ..errors import warn
from .bag import Bag
from .storage import Topic

_NOT_MEASURED = (
    r"filter|fused|fusion|truth|estimat|setpoint|(?<![a-z])([eu]kf|gt|cmd|command|reference|target)(?![a-z])"
)


def choose_topics(bag: Bag, settings: Settings) -> dict[str, Topic]:
    """The topic of each sensor that the bag has. It must have an IMU and fixes."""
    given = {
        name: getattr(settings.bag, f"{name}_topic")
        for name, sensor in SENSORS.items()
        if getattr(getattr(settings, sensor.group), "enabled", True)
    }
    chosen = {
        name: bag.named(topic, SENSORS[name].types, f"bag.{name}_topic")
        for name, topic in given.items()
        if topic
    }
    faults = []
    for name in REQUIRED:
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
            likely = [topic for topic in found if SENSORS[name].is_likely(_candidate(topic, chosen))]
            if len(likely) == 1:
                chosen[name] = likely[0]
            else:
                names = " or ".join(topic.name for topic in likely or found)
                cure = f"if it is on {names}, choose it with --set bag.{name}_topic=TOPIC"
                warn(bag.warnings, f"no {SENSORS[name].label} is used; {cure}")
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
        and not re.search(_NOT_MEASURED, topic.name.lower())
        and sensor.may_be(_candidate(topic, chosen))
    ]


def _candidate(topic: Topic, chosen: dict[str, Topic]) -> Candidate:
    beside_fix = "fix" in chosen and _namespace(topic) == _namespace(chosen["fix"])
    return Candidate(f"/{topic.name.lower().strip('/')}", topic.type, beside_fix)


def _namespace(topic: Topic) -> str:
    return topic.name.lower().strip("/").rpartition("/")[0]


def _fault(bag: Bag, name: str, found: list[Topic]) -> str:
    sensor, flag = SENSORS[name], f"--set bag.{name}_topic=TOPIC"
    if found:
        names = ", ".join(topic.name for topic in found)
        return f"it has several {sensor.label} topics ({names}): choose with {flag}"
    if passed_over := bag.topics(sensor.types):
        names = ", ".join(topic.name for topic in passed_over)
        return f"it has no raw {sensor.label} topic, only {names}: to use that anyway, {flag}"
    return f"it has no {sensor.label} messages ({sensor.types[0]})"
