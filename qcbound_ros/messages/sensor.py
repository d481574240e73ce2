"""What the node, bags, CSV files, `play` and the report know of a sensor. `sensors/` has one for each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from ..arrays import Array

IMU, FIX, ODOMETRY = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Odometry"
TWISTS = ("geometry_msgs/msg/TwistWithCovarianceStamped", "geometry_msgs/msg/TwistStamped")
POSES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")
GPS_FIXES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")
"""The second is its name in ROS 1."""
GNSS_WORDS = r"gnss|gps|ublox|navsat|nmea"
"""A pattern in the names of a receiver's topics."""
POSE_ODOMETRY_WORDS = (
    r"/pose/odometry$|visual|camera|zed|lidar|laser|loam|icp|kiss|rtabmap|(?<![a-z])([lv]io|vo)(?![a-z])"
)
"""The same for lidar and visual odometry."""

Rows = Mapping[str, Array]
"""Some rows of a table, by column. An empty cell, or a column that the file lacks, is NaN."""


class Columns(NamedTuple):
    """The columns of a table beside its stamp, t. Each name has its unit, or "" for a pure number."""

    required: Mapping[str, str]
    optional: tuple[Mapping[str, str], ...] = ()
    """Each group is there as a whole, or not at all."""
    slowest: float = 60.0
    """The longest likely time between rows, in seconds. It tells the unit of the stamps."""
    headless: bool = False
    """Whether a file may go without a header, and have t and the required columns in order."""
    expected: Mapping[str, str] = {}
    """A group that is always written, after the required columns, but that a file may lack."""
    aliases: Mapping[str, str] = {}
    """Other programs' names for the columns, in lower case."""
    words: Mapping[str, Mapping[str, float]] = {}
    """For a column that may hold words, the number that each stands for. Of two such, the first is read."""
    hints: tuple[str, ...] = ()
    """Columns whose names other programs use for other things. What cannot be read in them is unknown."""

    @property
    def needed(self) -> tuple[str, ...]:
        return ("t", *self.required)

    @property
    def units(self) -> dict[str, str]:
        """Of every column, in order."""
        groups = ({"t": "s"}, self.required, self.expected, *self.optional)
        return {name: unit for group in groups for name, unit in group.items()}


def columns(names: str, unit: str = "") -> dict[str, str]:
    """Columns of one unit, such as `columns("gx gy gz", "rad/s")`."""
    return dict.fromkeys(names.split(), unit)


class CsvFile(NamedTuple):
    name: str
    columns: Columns
    events: Callable[[Rows], Iterable[Any]]
    needs_its_name: bool = False
    """Its columns do not tell it from other files."""


class Candidate(NamedTuple):
    """A topic of a bag that has one of a sensor's types."""

    name: str
    """In lower case, with a leading slash."""
    type: str
    beside_fix: bool
    """Whether it is in the namespace of the fixes."""
    with_fixes: bool = True
    """Whether there may be fixes in the recording."""

    @property
    def leaf(self) -> str:
        return self.name.rpartition("/")[2]


class Sensor(NamedTuple):
    label: str
    """As it stands in a sentence or over a plot."""
    event: type
    group: str
    """The group of parameters that has its `time_offset`, and its `enabled` if it can be turned off."""
    topic: str
    """Relative, as `nav_node` subscribes to it."""
    readers: Mapping[str, Callable[[Any], Any]]
    """From a message to the event, for each type that is accepted. Nothing is screened here: what a
    message marks as unknown becomes NaN or None."""
    fill: Callable[[Any, Any, str], Any]
    """Fills a message of the first type from an event and a frame, and returns it."""
    frame: str
    """Of the messages that `play` and the simulator write."""
    csv: CsvFile
    cells: Callable[[Any], Mapping[str, float | str]]
    """An event's cells in that file, but for t."""
    csv_mark: str = "t"
    """The column that shows that the file holds this sensor, if it shares the file with another."""
    in_fixes: Mapping[str, Callable[[Any], Any]] = {}
    """Readers for the types of fix that carry this sensor too. They serve if it has no topic of its own."""
    queue: int = 200
    """Messages that the node's subscription holds."""
    may_be: Callable[[Candidate], bool] = lambda topic: True
    """False if the topic's name tells that it carries something else."""
    is_likely: Callable[[Candidate], bool] = lambda topic: True
    """Whether a topic may be taken unasked. A wrong aid does more harm than a missing one."""
    mounted_frame: Callable[[Any], str] | None = None
    """For an aid that reports the pose of a frame on the vehicle: that frame, from a message."""

    @property
    def types(self) -> tuple[str, ...]:
        return tuple(self.readers)

    @property
    def type(self) -> str:
        """The type that `fill` fills."""
        return self.types[0]

    def reader(self, kind: str) -> Callable[[Any], Any]:
        return self.readers.get(kind) or self.in_fixes[kind]

    def is_enabled(self, parameters: Any) -> bool:
        return getattr(getattr(parameters, self.group), "enabled", True)
