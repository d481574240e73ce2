"""Topics and their messages, whether in a bag or dumped to a table."""

from __future__ import annotations

import difflib
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import RecordingError
from .storage import Topic
from .typestore import ENCODINGS


class Recorded(NamedTuple):
    topic: Topic
    time: int
    """Of recording, in nanoseconds."""
    message: Any


class Catalogue(ABC):
    def __init__(self, path: Path, warnings: list[str]) -> None:
        self.path, self.warnings = path, warnings
        self.counts: Counter[Topic] = Counter()

    @abstractmethod
    def messages(self, topics: Iterable[Topic]) -> Iterator[Recorded]:
        """Those of some topics, in the order of recording."""

    def topics(self, types: Collection[str]) -> list[Topic]:
        """The topics of some types that have messages and can be decoded."""
        found = (topic for topic, count in self.counts.items() if count and topic.type in types)
        return sorted(topic for topic in found if topic.encoding in ENCODINGS)

    def find(self, name: str, types: Collection[str]) -> Topic | None:
        """The topic that the user named."""
        return next((t for t in self.topics(types) if t.name.strip("/") == name.strip().strip("/")), None)

    def named(self, name: str, types: Collection[str], context: str) -> Topic:
        """The same, or a refusal that `context` opens."""
        if topic := self.find(name, types):
            return topic
        close = difflib.get_close_matches(name, [topic.name for topic in self.topics(types)], n=1)
        hint = f"; did you mean {_printable(close[0])}?" if close else "."
        raise self.refusal(f"{context}: {name} is no topic with messages of type {' or '.join(types)}{hint}")

    def refusal(self, cause: str) -> RecordingError:
        """An error that also lists what the bag does have."""
        rows = [f"  {t.name}  {t.type}  {count}" for t, count in sorted(self.counts.items())]
        lines = [
            f"{self.path}: {cause}",
            "Its topics, with their types and message counts:" if rows else "It has no topics.",
            *rows,
        ]
        return RecordingError("\n".join(map(_printable, lines + self.warnings)))


def _printable(text: str) -> str:
    """A name from a bag must not steer the terminal."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)
