"""CSV files of ROS messages, as `rostopic echo -p` and PlotJuggler write them, read like bags."""

from __future__ import annotations

import heapq
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...messages.sensor import FIX, GPS_FIXES, IMU, ODOMETRY, POSES, TWISTS, Columns, CsvFile
from ...messages.sensors import SENSORS
from ...messages.stamps import fill_header, nanoseconds
from ...settings import Settings
from ..bags.catalogue import Catalogue, Recorded
from ..bags.recording import topic_feeds
from ..bags.storage import Topic
from ..bags.typestore import blank, typestore
from ..errors import RecordingError
from ..parts import Feed
from ..text import line_blocks
from .header import dump_header
from .table import Table

_SIGNS = {
    GPS_FIXES[0]: "latitude longitude track speed",
    FIX: "latitude longitude",
    IMU: "angular_velocity.x angular_velocity.y angular_velocity.z linear_acceleration.x",
    ODOMETRY: "pose.pose.position.x twist.twist.linear.x",
    TWISTS[0]: "twist.twist.linear.x",
    TWISTS[1]: "twist.linear.x",
    POSES[0]: "pose.pose.position.x",
    POSES[1]: "pose.position.x",
    "geometry_msgs/msg/QuaternionStamped": "quaternion.w",
    "geometry_msgs/msg/Vector3Stamped": "vector.x",
}
"""Fields that tell a topic's type. The first that fits wins."""
_STAMP, _SECONDS, _NANOSECONDS = "header.stamp", "header.stamp.sec", "header.stamp.nanosec"
_ROSTOPIC = "field"
"""What `rostopic` writes in place of the topic."""

Setter = Callable[[float], None]


class _Dumped(NamedTuple):
    prefix: str
    positions: dict[str, int]
    """Of the columns, by field."""


def dump_feeds(path: Path, kind: CsvFile | None, settings: Settings, warnings: list[str]) -> list[Feed]:
    """`kind` is given if the file has the name of one of ours, and should hold no other sensor."""
    sensors = [name for name, sensor in SENSORS.items() if kind is None or sensor.csv is kind]
    dump = MessageDump(path, warnings, f"/{SENSORS[sensors[0]].topic}" if kind else "")
    if feeds := topic_feeds(dump, settings, sensors):
        return feeds
    wanted = SENSORS[sensors[0]].label if kind else "sensor"
    if not dump.counts:
        raise RecordingError(
            f"{path} is a table of ROS messages, but none has the fields of a sensor, such as an Imu or a "
            "NavSatFix. For messages of your own, write the header as t,gx,gy,gz,ax,ay,az or t,lat,lon,alt"
        )
    if not any(dump.counts.values()):
        raise RecordingError(f"{path} has a header but no rows")
    raise dump.refusal(f"it has no {wanted} that can be told by its fields and its topic's name.")


class MessageDump(Catalogue):
    """A number that the file lacks is NaN, but a covariance or a status is 0."""

    def __init__(self, path: Path, warnings: list[str], name: str = "") -> None:
        """`name` is given to the topic, if the file has only one."""
        super().__init__(path, warnings)
        header = dump_header(next(line_blocks(path, warnings), []))
        if header is None:
            raise RecordingError(f"{path} is not a table of ROS messages")
        self._header = header
        found = list(_topics([_field(cell) for cell in header.cells]))
        self._dumped: dict[Topic, _Dumped] = {}
        for kind, dumped in found:
            heading = header.cells[min(dumped.positions.values())].strip("/")
            own = "/" + (path.stem if dumped.prefix in (_ROSTOPIC, "") else heading[: len(dumped.prefix)])
            self._dumped[Topic(name if name and len(found) == 1 else own, kind, "cdr")] = dumped
        self.counts = Counter(dict.fromkeys(self._dumped, self._table({}).rows))

    def messages(self, topics: Iterable[Topic]) -> Iterator[Recorded]:
        """By their stamps, which stand for the times of recording. Each topic refills one message."""
        return heapq.merge(*map(self._messages, topics), key=lambda item: item.time)

    def _messages(self, topic: Topic) -> Iterator[Recorded]:
        dumped, message = self._dumped[topic], blank(typestore("cdr"), topic.type)
        if topic.type == ODOMETRY:  # Words are not read. This one's is not known, and need not be the base's.
            message.child_frame_id = "child_frame_id"
        setters = {name: put for name, put in _setters(message) if name in dumped.positions}
        positions = {name: dumped.positions[name] for name in setters}
        if {_SECONDS, _NANOSECONDS} <= dumped.positions.keys():
            positions |= {name: dumped.positions[name] for name in (_SECONDS, _NANOSECONDS)}
        table = self._table(positions, stamp=dumped.positions.get(_STAMP))
        for rows in table.filled_chunks():
            stamps = rows[_SECONDS] + rows[_NANOSECONDS] / 1e9 if _SECONDS in rows else rows["t"]
            cells = np.column_stack([stamps, *(rows[name] for name in setters)])
            for t, *numbers in cells.tolist():
                fill_header(message.header, t, "")
                for put, number in zip(setters.values(), numbers, strict=True):
                    put(number)
                yield Recorded(topic, nanoseconds(message.header.stamp), message)

    def _table(self, positions: dict[str, int], stamp: int | None = None) -> Table:
        """`stamp` is the position of t, if not that of the times of recording. Both have one unit."""
        t = self._header.positions["t"] if stamp is None else stamp
        header = self._header._replace(positions={"t": t} | positions)
        return Table(self.path, Columns({}, (dict.fromkeys(positions, ""),)), self.warnings, header=header)


def _field(cell: str) -> str:
    """A heading in one spelling: topic.field.part, with an array's index at the end, as in covariance7."""
    name = cell.strip("/").replace("/", ".").replace(" ", "_").lower()
    if match := re.fullmatch(r"(.*covariance)\.?\[(\d):(\d)\]", name):
        size = 6 if re.search(r"(pose|twist)\.covariance$", match[1]) else 3
        return f"{match[1]}{size * int(match[2]) + int(match[3])}"
    name = re.sub(r"(?<=covariance)[._]?\[?(\d+)\]?$", r"\1", name)
    return re.sub(r"stamp\.secs$", "stamp.sec", re.sub(r"stamp\.nsecs?$", "stamp.nanosec", name))


def _topics(fields: list[str]) -> Iterator[tuple[str, _Dumped]]:
    """The type and the columns of each topic that may be a sensor."""
    unclaimed = {name: position for position, name in enumerate(fields)}
    for kind, signs in _SIGNS.items():
        first, *others = signs.split()
        for start in [name.removesuffix(first) for name in unclaimed if f".{name}".endswith(f".{first}")]:
            if all(start + sign in unclaimed for sign in (first, *others)):
                names = [name for name, _ in _setters(blank(typestore("cdr"), kind))]
                own = [name for name in (*names, _STAMP, _SECONDS, _NANOSECONDS) if start + name in unclaimed]
                yield kind, _Dumped(start.rstrip("."), {name: unclaimed.pop(start + name) for name in own})


def _setters(message: Any, prefix: str = "") -> Iterator[tuple[str, Setter]]:
    """A way to set each number of a blank message but its stamp. Each float is made NaN."""
    for name, (_, details) in typestore("cdr").fielddefs[message.__msgtype__][1]:
        value = getattr(message, name)
        if isinstance(value, np.ndarray):
            for index in range(len(value)):
                yield f"{prefix}{name}{index}", partial(_set_entry, value, index)
        elif hasattr(value, "__msgtype__"):
            if name != "header":
                yield from _setters(value, f"{prefix}{name}.")
        elif details[0] in ("float32", "float64"):
            setattr(message, name, math.nan)
            yield prefix + name, partial(setattr, message, name)
        elif isinstance(value, int):
            yield prefix + name, partial(_set_whole, message, name)


def _set_entry(covariance: Any, index: int, number: float) -> None:
    """PlotJuggler keeps only the upper triangle, so the lower one follows it."""
    size = math.isqrt(len(covariance))
    row, column = divmod(index, size)
    covariance[index] = number
    if row < column:
        covariance[size * column + row] = number


def _set_whole(message: Any, name: str, number: float) -> None:
    setattr(message, name, int(number) if math.isfinite(number) else 0)
