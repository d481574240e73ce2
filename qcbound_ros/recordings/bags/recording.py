"""A bag as a recording."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from statistics import median_low
from typing import Any

from ...messages.frames import StaticFrames, frame_name, with_mounting
from ...messages.sensors import SENSORS
from ...messages.stamps import nanoseconds
from ...nav.events import Event
from ...settings import Settings
from ..errors import warn
from ..reference import Reference
from .bag import Bag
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
        self.sources = {name: topic.name for name, topic in self._topics.items()}
        self.count = sum(self._bag.counts[topic] for topic in self._topics.values())
        imu, fix = (self._first_headers(self._topics[name]) for name in ("imu", "fix"))
        self.start = start_on_clock(self._bag, imu)
        self.settings = self._mounted(settings, imu[0][1].frame_id, fix[0][1].frame_id)

    def events(self) -> Iterator[Event]:
        """In the order of recording, with the stamps of their headers."""
        converters: dict[Topic, list[Any]] = {}
        for name, topic in self._topics.items():  # An IMU's topic can carry the heading too.
            converters.setdefault(topic, []).insert(0, SENSORS[name].readers[topic.type])
        for topic, _, message in self._bag.messages(converters):
            for convert in converters[topic]:
                yield convert(message)

    def reference(self) -> Reference | None:
        return None

    def _first_headers(self, topic: Topic) -> list[tuple[int, Any]]:
        headers = first_headers(self._bag, topic)
        if not headers:
            raise self._bag.refusal(f"no message on {topic.name} can be decoded.")
        return headers

    def _mounted(self, settings: Settings, imu_frame: str, gnss_frame: str) -> Settings:
        static = [topic for topic in self._bag.topics([TRANSFORMS]) if topic.name.endswith("tf_static")]
        if not settings.frames.use_tf or not static:
            return settings
        frames = StaticFrames()
        for _, _, message in self._bag.messages(static):
            for transform in message.transforms:
                frames.add(transform)
        for frame, given, names in (
            (
                imu_frame,
                settings.imu.mounting_rpy + settings.imu.lever_arm,
                "imu.mounting_rpy and imu.lever_arm",
            ),
            (gnss_frame, settings.gnss.lever_arm, "gnss.lever_arm"),
        ):
            if not any(given) and frames.lookup(settings.frames.base, frame) is None:
                warn(
                    self.warnings,
                    f"tf_static does not join {frame_name(frame)!r} to {settings.frames.base!r}, so they are "
                    f"taken as one frame; set frames.base, or {names}",
                )
        return with_mounting(settings, frames, imu_frame, gnss_frame)


def first_headers(bag: Bag, topic: Topic) -> list[tuple[int, Any]]:
    """The time of recording and the header of the first few messages."""
    return [(time, message.header) for _, time, message in islice(bag.messages([topic]), _SAMPLE)]


def start_on_clock(bag: Bag, headers: list[tuple[int, Any]]) -> float:
    """The bag's start in seconds on the clock of some stamps, which need not be the recorder's."""
    offsets = [stamp - time for time, header in headers if (stamp := nanoseconds(header.stamp))]
    return (bag.start + median_low(offsets or [0])) / 1_000_000_000
