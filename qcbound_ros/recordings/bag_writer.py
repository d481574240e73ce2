"""Writing bags, with no ROS installed."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2

from ..definitions import message_definitions
from ..messages.sensors import SENSOR_OF_EVENT
from ..messages.stamps import nanoseconds
from ..nav.events import Event
from .bags.typestore import blank, typestore
from .output import OutputError

STORAGES = ("mcap", "sqlite3", "ros1")


class BagWriter:
    """A context manager. `path` must not exist; it becomes a folder, or for ROS 1 a file."""

    def __init__(self, path: Path, storage: str = "mcap") -> None:
        if storage not in STORAGES:
            raise OutputError(f"a bag's storage is one of {', '.join(STORAGES)}, not {storage!r}")
        if path.exists():
            raise OutputError(f"{path} exists")
        if storage == "sqlite3" and set(str(path)) & set("?#%"):  # rosbags opens it as a URI.
            raise OutputError(f"the path of a sqlite3 bag cannot hold ?, # or %: {path}")
        self._ros1 = storage == "ros1"
        self._store = typestore("ros1" if self._ros1 else "cdr")
        self._serialise = self._store.serialize_ros1 if self._ros1 else self._store.serialize_cdr
        self._connections: dict[str, Any] = {}
        self._time = -1
        self._writer: Any
        if self._ros1:
            self._writer = rosbag1.Writer(path)
        else:
            self._writer = rosbag2.Writer(
                path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
            )
            if storage == "mcap":
                self._writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)

    def __enter__(self) -> BagWriter:
        self._writer.open()
        return self

    def __exit__(self, *error: Any) -> None:
        self._writer.__exit__(*error)

    def blank(self, type_name: str) -> Any:
        return blank(self._store, type_name)

    def write(self, topic: str, message: Any, time: int | None = None) -> None:
        """Record a message at `time`, in nanoseconds, or else at its stamp; but after the one before.

        Players sort by that time, so the order of writing is the order of arrival.
        """
        if time is None:
            time = nanoseconds(message.header.stamp)
            if not (0 if self._ros1 else -(2**31)) <= message.header.stamp.sec < 2**31:
                raise OutputError(f"a bag cannot hold the stamp {time / 1e9:g} s on {topic}")
        if topic not in self._connections:
            self._connections[topic] = self._connect(topic, message.__msgtype__)
        self._time = max(self._time + 1, time)
        self._writer.write(
            self._connections[topic], self._time, self._serialise(message, message.__msgtype__)
        )

    def _connect(self, topic: str, type_name: str) -> Any:
        own = message_definitions().get(type_name)
        if own is None:
            return self._writer.add_connection(topic, type_name, typestore=self._store)
        generated, _ = self._store.generate_msgdef(
            type_name, ros_version=2
        )  # It has no comments or defaults.
        definition = own + generated[generated.index("=" * 80) :]
        digest = self._store.hash_rihs01(type_name)
        return self._writer.add_connection(topic, type_name, msgdef=definition, rihs01=digest)


def write_sensor_bag(path: Path, events: Iterable[Event], storage: str = "mcap") -> None:
    """Write events, in their order, on the topics that `nav_node` subscribes to."""
    with BagWriter(path, storage) as bag:
        messages = {kind: bag.blank(sensor.type) for kind, sensor in SENSOR_OF_EVENT.items()}
        for event in events:
            sensor = SENSOR_OF_EVENT[type(event)]
            bag.write(f"/{sensor.topic}", sensor.fill(messages[type(event)], event, sensor.frame))
