"""What every kind of recording offers, and the choice between the kinds."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from ..nav.events import Event
    from ..settings import Settings
    from .reference import Reference


class RecordingError(ValueError):
    """A recording or a reference cannot be read. The message names the file and the cause."""


class Recording(Protocol):
    path: Path
    settings: Settings
    """Those given, with the mounting and lever arms of `tf_static`."""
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


def open_recording(path: str | Path, settings: Settings) -> Recording:
    """Open a folder of CSV files, a rosbag2 folder or storage file, or a ROS 1 bag."""
    from .csv_folder import CsvFolder, csv_files

    path = Path(path)
    try:
        if path.is_dir() and "imu" in csv_files(path):
            return CsvFolder(path, settings)
        from .bag_recording import BagRecording

        return BagRecording(path, settings)
    except OSError as error:
        raise RecordingError(f"cannot read {error.filename or path}: {error.strerror}") from None


def warn(warnings: list[str], text: str) -> None:
    """Note a warning once, however often the recording is read."""
    if text not in warnings:
        warnings.append(text)
