"""Chooses the reader for a path, by what it holds. Readers that are slow to import are loaded on need."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..messages.sensors import CSV_FILES, REQUIRED, SENSORS, required
from ..nav.events import Fix
from ..settings import Settings
from .bags.formats import is_bag
from .errors import RecordingError, warn
from .identify import refuse_container, refuse_headless, refuse_known
from .logs.formats import ULOG_MAGIC, is_nmea, is_solution
from .merged import MergedRecording
from .parts import Part
from .recording import Recording
from .reference import Reference, ReferencePoint, fix_point
from .tables.files import CsvReader, csv_files, is_table, refuse_misnamed
from .tables.header import dump_header
from .tables.phones import gnsslogger_part, is_phyphox_export, is_phyphox_location, phyphox_part
from .tables.reference import file_reference
from .text import CHUNK, first_bytes, open_text

_RTK_FIXED = 2


def open_recording(path: str | Path, settings: Settings, merge: Sequence[str | Path] = ()) -> Recording:
    """Open a bag, a folder of CSV files or a log. Those in `merge` are read with it, as one recording."""
    paths = [Path(item) for item in (path, *merge)]
    with _readable(paths[0]):
        if not merge and _is_bag(paths[0]):
            from .bags.recording import BagRecording

            return BagRecording(paths[0], settings)
        if not merge and paths[0].is_dir() and not is_phyphox_export(paths[0]):
            _check_folder(paths[0])
        warnings: list[str] = []
        tables = CsvReader(settings, warnings)
        parts = [_part(item, settings, tables, warnings) for item in paths]
        if merge:
            _check_named_topics(parts, settings)
        return MergedRecording(parts, settings, warnings)


def open_reference(source: str | Path, *recordings: str | Path | None) -> Reference:
    """`source` is a file of positions or poses, or a topic in one of the bags among `recordings`."""
    path = Path(source)
    with _readable(path):
        if path.is_file():
            return _reference_in_file(path)
        bags = [Path(item) for item in recordings if item and _is_bag(Path(item))]
        if not bags or path.suffix or path.is_dir():
            raise RecordingError(f"the reference {source} is not a file")
        from .bags.reference import topic_reference

        return topic_reference(bags, str(source))


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RecordingError(f"cannot read {error.filename or path}: {error.strerror}") from None


def _is_bag(path: Path) -> bool:
    """Also true of what does not exist, and of a folder with nothing else to read: `Bag` explains those."""
    if path.is_file():
        return path.name == "metadata.yaml" or is_bag(first_bytes(path))
    if not path.is_dir():
        return True
    if is_phyphox_export(path):
        return False
    files = csv_files(path)
    holds_bag = any(path.glob("*.db3")) or any(path.glob("*.mcap")) or any(path.glob("*.bag"))
    return SENSORS["imu"].csv.name not in files and (holds_bag or files.keys().isdisjoint(CSV_FILES))


def _check_folder(path: Path) -> None:
    held = [name for name, sensor in SENSORS.items() if sensor.csv.name in csv_files(path)]
    for name in (SENSORS[sensor].csv.name for sensor in required(held)):
        if name not in csv_files(path):
            others = ", ".join(sorted(file.name for file in path.iterdir())[:20])
            raise RecordingError(f"{path} has no {name}, only {others}. To add another file, use --merge")


def _check_named_topics(parts: list[Part], settings: Settings) -> None:
    """In a merge each bag passes over a topic that it lacks, so a misspelt one shows only now."""
    held = {name for part in parts for feed in part.feeds for name in feed.counts}
    for name, sensor in SENSORS.items():
        topic = getattr(settings.bag, f"{name}_topic")
        if topic and name not in held and sensor.is_enabled(settings):
            raise RecordingError(f"bag.{name}_topic: no bag has {sensor.label} messages on {topic}")


def _first_lines(path: Path) -> list[str]:
    with open_text(path) as file:
        return file.read(CHUNK).split("\n")


def _part(path: Path, settings: Settings, tables: CsvReader, warnings: list[str]) -> Part:
    if _is_bag(path):
        from .bags.recording import bag_part

        return bag_part(path, settings, warnings)
    if path.is_dir():
        return phyphox_part(path, warnings) if is_phyphox_export(path) else tables.folder(path)
    head = first_bytes(path)
    if not head:
        raise RecordingError(f"{path} is empty")
    refuse_container(path, head)
    if part := _log(path, warnings):
        return part
    if is_table(path, _first_lines(path)):
        return tables.file(path)
    refuse_misnamed(path, _first_lines(path))
    refuse_known(path, head)
    refuse_headless(path, head)
    raise RecordingError(
        f"{path} is not a bag, a ULog, an RTKLIB solution or an NMEA log. A CSV file needs a header with "
        + " or with ".join(",".join(SENSORS[name].csv.columns.needed) for name in REQUIRED)
    )


def _log(path: Path, warnings: list[str]) -> Part | None:
    """The file's sensors, if it is an autopilot's, a receiver's or a phone's log."""
    if first_bytes(path).startswith(ULOG_MAGIC):
        from .logs.ulog import ulog_part

        return ulog_part(path, warnings)
    lines = _first_lines(path)
    if part := gnsslogger_part(path, lines, warnings):  # It may have NMEA among its rows.
        return part
    if is_nmea(first_bytes(path, CHUNK)) and not (path.suffix.lower() == ".csv" and is_table(path, lines)):
        from .logs.nmea import nmea_part

        return nmea_part(path, warnings)
    if is_solution(path, lines):
        from .logs.rtklib import solution_part

        return solution_part(path, warnings)
    return None


def _reference_in_file(path: Path) -> Reference:
    head = first_bytes(path)
    refuse_container(path, head)
    warnings: list[str] = []
    if is_bag(head) or dump_header(_first_lines(path)):
        return _reference_of_fixes(
            _part(path, Settings(), CsvReader(Settings(), warnings), warnings), warnings
        )
    if part := _log(path, warnings):
        return _reference_of_fixes(part, warnings)
    if is_phyphox_location(_first_lines(path)):
        return _reference_of_fixes(phyphox_part(path, warnings), warnings)
    try:
        return file_reference(path)
    except RecordingError:
        refuse_known(path, head)
        raise


def _reference_of_fixes(part: Part, warnings: list[str]) -> Reference:
    feed = next((feed for feed in part.feeds if "fix" in feed.counts), None)
    if feed is None:
        raise RecordingError(f"the reference {part.path} holds no fixes")
    warnings[:] = [warning for warning in warnings if "gnss." not in warning]  # They set up a receiver.

    def read() -> Iterator[ReferencePoint]:
        fixed = others = 0
        for fix in feed.read():
            if isinstance(fix, Fix):
                fixed += fix.status == _RTK_FIXED
                others += 0 <= fix.status != _RTK_FIXED
                yield fix_point(fix)
        if fixed and others:
            warn(warnings, f"{part.path.name}: {others} points are not RTK-fixed, yet are taken as true")

    return Reference(part.path.name, warnings, read)
