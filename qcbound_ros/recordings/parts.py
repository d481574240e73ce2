"""What a reader makes of one file, folder or bag. It need not hold every sensor."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..nav.events import Event, Vector
from .reference import Reference


class Feed(NamedTuple):
    """One stream of events, in the order of their stamps but for faults."""

    name: str
    """The file or topic."""
    counts: Mapping[str, int]
    """About how many events it holds, by sensor."""
    read: Callable[[], Iterator[Event]]
    """A fresh stream."""
    frame: str | None = None
    """That of its messages. A file has none."""


class LeverArms(NamedTuple):
    """In the base frame."""

    imu: Vector
    antenna: Vector


class Part(NamedTuple):
    path: Path
    feeds: Sequence[Feed]
    start: float = 0.0
    """As `Recording.start`, if this part has the IMU."""
    transforms: Sequence[Any] = ()
    """The messages on tf_static."""
    reference: Callable[[], Reference] | None = None
    to_utc: Callable[[float], float] | None = None
    """For stamps that are not Unix times but can be made so: what to add, given one near the recording."""
    lever_arms: LeverArms | None = None
    """Where an autopilot was told that its sensors are."""
