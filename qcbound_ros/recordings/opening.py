"""Chooses the reader for a path. The bag readers are loaded only when needed: `rosbags` is slow to import."""

from __future__ import annotations

from pathlib import Path

from ..settings import Settings
from .errors import RecordingError
from .recording import Recording
from .reference import Reference
from .tables.folder import CsvFolder, csv_files
from .tables.reference import file_reference


def open_recording(path: str | Path, settings: Settings) -> Recording:
    """Open a folder of CSV files, a rosbag2 folder or storage file, or a ROS 1 bag."""
    path = Path(path)
    try:
        if path.is_dir() and "imu.csv" in csv_files(path):
            return CsvFolder(path, settings)
        from .bags.recording import BagRecording

        return BagRecording(path, settings)
    except OSError as error:
        raise RecordingError(f"cannot read {error.filename or path}: {error.strerror}") from None


def open_reference(source: str | Path, recording: str | Path | None = None) -> Reference:
    """`source` is a CSV file with the columns of `truth.csv`, a TUM file, or a topic of bag `recording`."""
    path = Path(source)
    if path.is_file():
        return file_reference(path)
    if recording is None or path.suffix or path.is_dir():
        raise RecordingError(f"the reference {source} is not a file")
    from .bags.reference import topic_reference

    return topic_reference(Path(recording), str(source))
