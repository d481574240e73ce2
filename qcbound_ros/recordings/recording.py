"""What every kind of recording offers."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol, runtime_checkable

from ..nav.events import Event
from ..nav.faults import Finding
from ..settings import Settings
from .reference import Reference


@runtime_checkable
class Recording(Protocol):
    path: Path
    settings: Settings
    """Those given, with the mounting and lever arms of `tf_static`."""
    unmounted: tuple[Finding, ...]
    """What `tf_static` lacks of those, for `Navigator.unmounted`."""
    start: float
    """The zero of times that the user gives: 0 for CSV files, a bag's start on the clock of its stamps."""
    count: int
    """About how many events there are."""
    sources: dict[str, str]
    """The topic or file of each sensor that is read, by its name in `SENSORS`."""
    warnings: list[str]
    """Reading the events can add to these."""

    def events(self) -> Iterator[Event]:
        """A fresh stream of raw events, in the order of their arrival."""

    def reference(self) -> Reference | None:
        """The trajectory in `truth.csv`, if there is one."""
