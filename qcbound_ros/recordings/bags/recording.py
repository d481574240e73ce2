"""A bag as a recording, or as a part of one."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import Any

from ...messages.halves import HALVES, InStampOrder
from ...messages.sensors import REQUIRED, SENSORS
from ...messages.stamps import nanoseconds
from ...nav.events import Event
from ...settings import Settings
from ..mounting import mounted
from ..parts import Feed, Part
from ..reference import Reference
from .bag import Bag
from .catalogue import Catalogue, Recorded
from .storage import Topic
from .topics import choose_topics
from .typestore import TRANSFORMS

_SAMPLE = 25


class BagRecording:
    """See `Recording`."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path, self._bag = path, Bag(path)
        self.warnings = self._bag.warnings
        self._topics = choose_topics(self._bag, settings)
        by_sensor = _by_sensor(self._topics)
        self.sources = {name: _names(topics) for name, topics in by_sensor.items()}
        self.count = sum(self._bag.counts[topic] for topic in self._topics.values())
        framed = [name for name in by_sensor if name in REQUIRED or SENSORS[name].mounted_frame]
        first = {name: _first_decoded(self._bag, by_sensor[name]) for name in framed}
        self.start = start_on_clock(self._bag, first["imu"]) + settings.imu.time_offset
        transforms = _static_transforms(self._bag, settings)
        frames = {name: _frame(name, messages) for name, messages in first.items()}
        self.settings, self.unmounted = mounted(settings, transforms, frames)

    def events(self) -> Iterator[Event]:
        """In the order of recording, with the stamps of their headers."""
        return _events(self._bag, self._topics)

    def blocks(self) -> Iterator[Event]:
        return self.events()

    def reference(self) -> Reference | None:
        return None


def bag_part(path: Path, settings: Settings, warnings: list[str]) -> Part:
    bag = Bag(path, warnings)
    feeds = topic_feeds(bag, settings, SENSORS)
    transforms = _static_transforms(bag, settings)
    if not feeds and not transforms:
        raise bag.refusal("it has no topic of a sensor.")
    imu = _by_sensor(choose_topics(bag, settings, SENSORS)).get("imu")
    return Part(path, feeds, start_on_clock(bag, _first_decoded(bag, imu)) if imu else 0.0, transforms)


def topic_feeds(bag: Catalogue, settings: Settings, sensors: Collection[str]) -> list[Feed]:
    """One for each of these sensors that the bag has."""
    return [
        Feed(
            _names(topics),
            {sensor: sum(bag.counts[topic] for topic in topics.values())},
            partial(_events, bag, topics),
            _frame(sensor, _first_decoded(bag, topics)),
        )
        for sensor, topics in _by_sensor(choose_topics(bag, settings, sensors)).items()
    ]


def first_messages(bag: Catalogue, topic: Topic) -> list[Recorded]:
    return list(islice(bag.messages([topic]), _SAMPLE))


def start_on_clock(bag: Bag, first: list[Recorded]) -> float:
    """The bag's start in seconds on the clock of some stamps, which need not be the recorder's."""
    offsets = [stamp - time for _, time, message in first if (stamp := nanoseconds(message.header.stamp))]
    return (bag.start + median_low(offsets or [0])) / 1_000_000_000


def _by_sensor(topics: dict[str, Topic]) -> dict[str, dict[str, Topic]]:
    """The same topics, with the two halves of an IMU together."""
    grouped: dict[str, dict[str, Topic]] = {}
    for name, topic in topics.items():
        grouped.setdefault("imu" if name in HALVES else name, {})[name] = topic
    return grouped


def _names(topics: dict[str, Topic]) -> str:
    return " and ".join(topic.name for topic in topics.values())


def _events(bag: Catalogue, topics: dict[str, Topic]) -> Iterator[Event]:
    readers: dict[Topic, list[tuple[str, Any]]] = {}
    for name in sorted(topics, key=lambda name: name == "imu"):  # A topic can carry two sensors.
        topic = topics[name]
        reader = HALVES[name].readers[topic.type] if name in HALVES else SENSORS[name].reader(topic.type)
        readers.setdefault(topic, []).append((name, reader))
    halves: InStampOrder[Event] = InStampOrder()
    for topic, _, message in bag.messages(readers):
        for name, reader in readers[topic]:
            event = reader(message)
            if name in HALVES:
                yield from halves.add(name, event.t, event)
            else:
                yield event
    yield from halves.rest()


def _first_decoded(bag: Catalogue, topics: dict[str, Topic]) -> list[Recorded]:
    """The first few of a sensor's first topic."""
    topic = next(iter(topics.values()))
    first = first_messages(bag, topic)
    if not first:
        raise bag.refusal(f"no message on {topic.name} can be decoded.")
    return first


def _frame(sensor: str, first: list[Recorded]) -> str:
    message, mounted_frame = first[0].message, SENSORS[sensor].mounted_frame
    return mounted_frame(message) if mounted_frame else message.header.frame_id


def _static_transforms(bag: Bag, settings: Settings) -> list[Any]:
    static = [topic for topic in bag.topics([TRANSFORMS]) if topic.name.endswith("tf_static")]
    if not settings.frames.use_tf:
        return []
    return [transform for _, _, message in bag.messages(static) for transform in message.transforms]
