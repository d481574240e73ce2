"""A rival is a second track on the same entries, which does without one assumption of the main track."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import Enum, auto

from .entries import Entry
from .fusion import Fusion
from .restart import Cause
from .step import step
from .track import Track


class Ruling(Enum):
    GOES_ON = auto()
    LOSES = auto()
    TAKES_OVER = auto()


class Contest(ABC):
    """The rules for one kind of rival. `tracker.py` applies them after each entry."""

    cause: Cause
    """Of the restart, when the rival takes over."""

    def __init__(self, fusion: Fusion) -> None:
        self._fusion, self._parameters = fusion, fusion.parameters

    def begun(self, track: Track, entry: Entry) -> Track | None:
        """A new rival, if the track has none and needs one after this entry."""
        return None

    def moved(self, rival: Track, entry: Entry) -> Track:
        return step(rival, entry, self._fusion)

    def compared(self, track: Track, rival: Track) -> Track:
        """The rival, with what it notes of the track after both have taken an entry."""
        return rival

    @abstractmethod
    def ruling(self, track: Track, rival: Track, entry: Entry) -> Ruling:
        """After both have taken the entry."""

    def successor(self, track: Track, rival: Track) -> Track:
        """The track that goes on when the rival takes over."""
        return rival
