"""Which topic of a bag is which sensor.

A type alone does not tell a sensor from a command or from a filter's output, so names are weighed too.
A wrong aid does more harm than a missing one: in doubt, an aid is left out and the user is told.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from itertools import combinations

from ...messages.halves import HALVES
from ...messages.sensor import Candidate
from ...messages.sensors import REQUIRED, SENSORS
from ...settings import Settings
from ..errors import warn
from .catalogue import Catalogue
from .storage import Topic

_NOT_MEASURED = (
    r"filter|fused|fusion|truth|estimat|setpoint|(?<![a-z])([eu]kf|gt|cmd|command|reference|target)(?![a-z])"
    r"|odometry/local$"
)


def choose_topics(
    bag: Catalogue, settings: Settings, sensors: Collection[str] | None = None
) -> dict[str, Topic]:
    """The topic of each sensor that the bag has, or of the IMU's two halves in place of its own.

    A whole recording must have an IMU, and fixes or poses on a map.
    For a part of one, give the `sensors` to look for.
    """
    whole = sensors is None
    wanted = [
        name for name, row in SENSORS.items() if name in (sensors or SENSORS) and row.is_enabled(settings)
    ]
    given = {name: getattr(settings.bag, f"{name}_topic") for name in (*wanted, *HALVES)}
    chosen = _named(bag, given, whole)
    unnamed = [name for name in wanted if not given[name]]
    if "imu" in unnamed and _choose_halves(bag, chosen, any(given[name] for name in HALVES), whole):
        unnamed.remove("imu")
    else:
        chosen = {name: topic for name, topic in chosen.items() if name not in HALVES}
    faults = {}
    for name in (name for name in REQUIRED if name in unnamed):
        found = _candidates(bag, name, chosen)
        found = [topic for topic in found if topic.type == SENSORS[name].type] or found
        if len(found) == 1:
            chosen[name] = found[0]
        elif found or whole:
            faults[name] = found
    if faults.get("fix") == []:
        if "pose" in unnamed:
            unnamed.remove("pose")
            _choose_aid(bag, "pose", chosen, with_fixes=False)
        if "pose" in chosen:
            warn(bag.warnings, f"no GNSS fix is used: {_fault(bag, 'fix', faults.pop('fix'))}")
    if faults:
        raise bag.refusal("; ".join(_fault(bag, name, found) for name, found in faults.items()) + ".")
    for name in (name for name in unnamed if name not in REQUIRED):
        _choose_aid(bag, name, chosen)
    if "velocity" in chosen and not settings.gnss.use_velocity:
        cure = "to fuse it, --set gnss.use_velocity=true"
        own = chosen["velocity"] != chosen.get("fix")
        warn(
            bag.warnings, f"{'' if own else 'the velocity on '}{chosen['velocity'].name} is not fused; {cure}"
        )
    return chosen


def _named(bag: Catalogue, given: dict[str, str], whole: bool) -> dict[str, Topic]:
    """The topics that the user named. One that a part lacks may be in another."""
    chosen = {}
    for name, text in given.items():
        types = HALVES[name].types if name in HALVES else (*SENSORS[name].types, *SENSORS[name].in_fixes)
        if text and (whole or bag.find(text, types)):
            chosen[name] = bag.named(text, types, f"bag.{name}_topic")
    for one, other in combinations(("odometry", "pose", "pose_odometry"), 2):
        if one in chosen and chosen[one] == chosen.get(other):
            both = f"bag.{one}_topic and bag.{other}_topic"
            raise bag.refusal(f"{both} are the same, so its errors would count as independent: give one.")
    return chosen


def _choose_halves(bag: Catalogue, chosen: dict[str, Topic], named: bool, whole: bool) -> bool:
    """Add a gyro's and an accelerometer's topic, if the user named one or there is no whole IMU."""
    found = {
        name: [chosen[name]]
        if name in chosen
        else [topic for topic in bag.topics(half.types) if _is_half(name, topic)]
        for name, half in HALVES.items()
    }
    halves = {topic for topics in found.values() for topic in topics}
    if not named and (not all(found.values()) or set(_candidates(bag, "imu", chosen)) - halves):
        return False
    if named and not whole and chosen.keys().isdisjoint(HALVES):
        return True
    for name, topics in found.items():
        if len(topics) != 1:
            flag = f"--set bag.{name}_topic=TOPIC"
            raise bag.refusal(f"it has {len(topics)} {HALVES[name].label} topics: choose one with {flag}.")
        chosen[name] = topics[0]
    return True


def _is_half(name: str, topic: Topic) -> bool:
    named = [half for half in HALVES if re.search(HALVES[half].words, topic.name.lower())]
    return named == [name] and not re.search(_NOT_MEASURED, topic.name.lower())


def _choose_aid(bag: Catalogue, name: str, chosen: dict[str, Topic], with_fixes: bool = True) -> None:
    sensor, found = SENSORS[name], _candidates(bag, name, chosen)
    likely = [t for t in found if sensor.is_likely(_candidate(t, chosen)._replace(with_fixes=with_fixes))]
    likely = [topic for topic in likely if f"/{topic.name}".endswith(f"/{sensor.topic}")] or likely
    if len(likely) == 1:
        chosen[name] = likely[0]
    elif not likely and "fix" in chosen and chosen["fix"].type in sensor.in_fixes:
        chosen[name] = chosen["fix"]
    elif found:
        names = " or ".join(topic.name for topic in likely or found)
        cure = f"if it is on {names}, choose it with --set bag.{name}_topic=TOPIC"
        warn(bag.warnings, f"no {sensor.label} is used; {cure}")


def _candidates(bag: Catalogue, name: str, chosen: dict[str, Topic]) -> list[Topic]:
    sensor = SENSORS[name]
    taken = [topic for other, topic in chosen.items() if other != "compass"]  # An AHRS is the IMU too.
    return [
        topic
        for topic in bag.topics(sensor.types)
        if topic not in taken
        and not re.search(_NOT_MEASURED, topic.name.lower())
        and sensor.may_be(_candidate(topic, chosen))
    ]


def _candidate(topic: Topic, chosen: dict[str, Topic]) -> Candidate:
    beside_fix = "fix" in chosen and _namespace(topic) == _namespace(chosen["fix"])
    return Candidate(f"/{topic.name.lower().strip('/')}", topic.type, beside_fix)


def _namespace(topic: Topic) -> str:
    return topic.name.lower().strip("/").rpartition("/")[0]


def _fault(bag: Catalogue, name: str, found: list[Topic]) -> str:
    sensor, flag = SENSORS[name], f"--set bag.{name}_topic=TOPIC"
    if found:
        names = ", ".join(topic.name for topic in found)
        return f"it has several {sensor.label} topics ({names}): choose with {flag}"
    if passed_over := bag.topics(sensor.types):
        names = ", ".join(topic.name for topic in passed_over)
        return f"it has no raw {sensor.label} topic, only {names}: to use that anyway, {flag}"
    cure = "if they are in another file, give both with --merge"
    return f"it has no {sensor.label} messages ({sensor.type}): {cure}"
