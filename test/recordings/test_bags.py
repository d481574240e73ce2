import math
import shutil
import sqlite3
import struct
from collections import Counter
from contextlib import closing
from itertools import islice

import numpy as np
import pytest
import yaml
from event_samples import sample_events, spelt
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.nav.events import Fix, Imu, WheelOdometry
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.bag_writer import STORAGES, write_sensor_bag
from qcbound_ros.recordings.bags.bag import Bag
from qcbound_ros.recordings.bags.storage import zstd
from qcbound_ros.recordings.bags.typestore import blank, typestore
from qcbound_ros.recordings.output import OutputError
from qcbound_ros.settings import Settings

EVENTS = list(sample_events(40.0))
FORMS = [
    *(("SQLITE3", mode) for mode in ("NONE", "FILE", "MESSAGE")),
    *(("MCAP", mode) for mode in ("NONE", "FILE", "MESSAGE", "STORAGE")),
    *(("ROS1", mode) for mode in ("NONE", "BZ2", "LZ4")),
]


def record(path, storage, mode="NONE", events=EVENTS):
    """Write with rosbags alone, in the order given, each message at its stamp. Returns the storage file."""
    if storage == "ROS1":
        store, writer = typestore("ros1"), rosbag1.Writer(path)
        serialise = store.serialize_ros1
        writer.chunk_threshold = 100_000
        if mode != "NONE":
            writer.set_compression(writer.CompressionFormat[mode])
    else:
        store = typestore("cdr")
        serialise = store.serialize_cdr
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        links = {
            kind: writer.add_connection(f"/{sensor.topic}", sensor.type, typestore=store)
            for kind, sensor in SENSOR_OF_EVENT.items()
        }
        for event in events:
            sensor = SENSOR_OF_EVENT[type(event)]
            data = serialise(sensor.fill(blank(store, sensor.type), event, sensor.frame), sensor.type)
            writer.write(links[type(event)], round(event.t * 1e9), data)
    return path if storage == "ROS1" else next(file for file in path.iterdir() if file.suffix != ".yaml")


def read(path):
    recording = open_recording(path, Settings())
    events = spelt(recording.events())
    return events, [warning for warning in recording.warnings if "use_velocity" not in warning]


@pytest.mark.parametrize(("storage", "mode"), FORMS)
def test_each_form_is_read_whole_and_when_cut_short(tmp_path, storage, mode):
    file, expected = (
        record(tmp_path / "run #1" if storage != "SQLITE3" else tmp_path / "run", storage, mode),
        spelt(EVENTS),
    )
    assert read(file) == (expected, [])
    content = file.read_bytes()
    for share in (0.9, 0.57):
        file.write_bytes(content[: int(len(content) * share)])
        events, warnings = read(file if storage == "ROS1" else file.parent)
        assert events == expected[: len(events)]
        assert len(events) > (share - 0.2) * len(expected)
        assert "truncated" in warnings[0]


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ROS1"])
def test_a_bag_that_ends_in_nuls_keeps_what_came_before(tmp_path, storage):
    file = record(tmp_path / "run", storage, events=EVENTS[:1000])
    content = file.read_bytes()
    file.write_bytes(content[: int(0.8 * len(content))].ljust(len(content) + 2**16, b"\0"))
    events, warnings = read(file)
    assert len(events) > 500 and events[:-1] == spelt(EVENTS[: len(events) - 1])
    assert warnings


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ROS1"])
def test_no_cut_or_changed_byte_gives_anything_but_events_or_a_refusal(tmp_path, storage):
    file = record(tmp_path / "run", storage, events=EVENTS[:100])
    content, rng, outcomes = file.read_bytes(), np.random.default_rng(1), Counter()
    for trial in range(120):
        changed = bytearray(content[: rng.integers(len(content))] if trial % 3 == 0 else content)
        for place in rng.integers(len(content), size=20) if trial % 3 else ():
            changed[place] = rng.integers(256)
        file.write_bytes(changed)
        try:
            outcomes["read"] += bool(read(file)[0])
        except RecordingError:
            outcomes["refused"] += 1
    assert outcomes["read"] > 30
    assert outcomes["refused"] > 0


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP", "ROS1"])
def test_a_bag_written_topic_by_topic_is_read_in_time_order(tmp_path, storage):
    events = [event._replace(t=event.t + 0.001) if type(event) is Fix else event for event in EVENTS]
    events = sorted((event for event in events if type(event) in (Imu, Fix)), key=lambda event: event.t)
    record(tmp_path / "run", storage, events=sorted(events, key=lambda event: type(event).__name__)[::-1])
    stamps = [event.t for event in open_recording(tmp_path / "run", Settings()).events()]
    assert stamps == pytest.approx([event.t for event in events], abs=1e-9)


def test_a_message_that_cannot_be_decoded_is_left_out_with_a_warning(tmp_path):
    file = record(tmp_path / "run", "SQLITE3", events=EVENTS[:50])
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("UPDATE messages SET data = substr(data, 1, 40) WHERE id = 10")
    warning = "left out messages on /imu/data that are not valid sensor_msgs/msg/Imu"
    assert read(file) == (spelt(EVENTS[:9] + EVENTS[10:50]), [warning])


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = record(tmp_path / "run", "ROS1", "BZ2")
    content = bytearray(file.read_bytes())
    place = content.index(b"BZh9", len(content) // 2) + 100
    content[place : place + 8] = bytes(8)
    file.write_bytes(content)
    events, warnings = read(file)
    assert 0.9 * len(EVENTS) < len(events) < len(EVENTS)
    assert events[-1] == spelt(EVENTS)[-1]
    assert warnings == ["run is damaged: some of its messages were left out"]


def test_a_ros1_bag_whose_recorder_died_is_read_to_its_last_message(tmp_path):
    content = bytearray(record(tmp_path / "run", "ROS1", events=EVENTS[:50]).read_bytes())
    index, size = content.index(b"index_pos=") + 10, content.index(b"size=") + 5
    (length,) = struct.unpack_from("<I", content, size)
    content[index : index + 8] = content[size : size + 8] = bytes(8)  # As they are until the bag is closed.
    (tmp_path / "run.bag.active").write_bytes(content[: size + 8 + length])
    events, warnings = read(tmp_path / "run.bag.active")
    assert events == spelt(EVENTS[:50])
    assert "was not closed" in warnings[0]


def test_messages_in_a_write_ahead_log_are_read(tmp_path):
    file = record(tmp_path / "run", "SQLITE3", events=EVENTS[:50])
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("INSERT INTO messages SELECT id + 50, topic_id, timestamp + 1e9, data FROM messages")
        shutil.copytree(file.parent, tmp_path / "died")
    assert read(tmp_path / "died")[0] == spelt(EVENTS[:50]) * 2


def test_a_split_bag_is_joined_with_or_without_its_metadata(tmp_path):
    folder = tmp_path / "split"
    folder.mkdir()
    names = [f"split_{part}.mcap.zstd" for part in range(11)]
    for part, name in enumerate(names):
        file = record(tmp_path / f"part{part}", "MCAP", events=EVENTS[part * 30 : part * 30 + 30])
        (folder / name).write_bytes(zstd.compress(file.read_bytes()))
    assert read(folder)[0] == spelt(EVENTS[:330])
    metadata = {"rosbag2_bagfile_information": {"relative_file_paths": [f"old/{name}" for name in names]}}
    (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    assert read(folder / "metadata.yaml") == (spelt(EVENTS[:330]), [])
    (folder / names[10]).write_bytes(b"")
    (folder / names[9]).unlink()
    events, warnings = read(folder)
    assert events == spelt(EVENTS[:270])
    assert "missing: split_9" in warnings[0]
    assert "split_10.mcap.zstd is empty" in warnings[1]


def split(folder, names, listed=None):
    """A bag whose files hold 30 events each, in turn."""
    folder.mkdir()
    for part, name in enumerate(names):
        events = EVENTS[part * 30 : part * 30 + 30]
        record(folder.parent / f"part{part}", "MCAP", events=events).rename(folder / name)
    if listed:
        metadata = {"rosbag2_bagfile_information": {"relative_file_paths": listed}}
        (folder / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    return folder


def counter_first(counter, prefix="run"):
    return f"{counter}_{prefix}_2026_06_01-12_{counter:02}_30.mcap"


@pytest.mark.parametrize("prefix", ["rosbag2", "field_test_2", "7"])
def test_parts_named_by_counter_prefix_and_time_are_one_bag(tmp_path, prefix):
    names = [counter_first(counter, prefix) for counter in (8, 9, 10)]  # --max-bag-files deletes the first.
    warning = "3 files with no metadata.yaml are read as the parts of one bag"
    assert read(split(tmp_path / "bag", names)) == (spelt(EVENTS[:90]), [warning])


@pytest.mark.parametrize("other", [counter_first(1, "run2"), "0_run_2026_06_02-09_00_00.mcap"])
def test_another_prefix_or_a_counter_that_comes_again_is_another_bag(tmp_path, other):
    with pytest.raises(RecordingError, match="holds several bags"):
        read(split(tmp_path / "bag", [counter_first(0), other]))


@pytest.mark.parametrize("name", ["run_{}.mcap".format, counter_first])
def test_parts_that_the_metadata_lacks_are_read_and_other_files_are_named(tmp_path, name):
    folder = split(tmp_path / "bag", [name(0), name(1), name(2), "other_3.mcap"], listed=[name(1)])
    events, (further, foreign) = read(folder)
    assert events == spelt(EVENTS[:90])
    assert further.endswith(f"read too: {name(0)}, {name(2)}")
    assert foreign.startswith("left out") and "other_3.mcap" in foreign


@pytest.mark.parametrize("packed_is_kept", [True, False])
def test_an_unpacked_copy_of_a_part_is_read_once(tmp_path, packed_is_kept):
    """`ros2 bag play` unpacks each part beside itself."""
    names = ["run_0.mcap", "run_1.mcap"]
    folder = split(tmp_path / "bag", names, listed=[f"{name}.zstd" for name in names])
    for name in names if packed_is_kept else names[:1]:
        (folder / f"{name}.zstd").write_bytes(zstd.compress((folder / name).read_bytes()))
    events, warnings = read(folder)
    assert events == spelt(EVENTS[:60])
    assert [warning.split(": ")[1] for warning in warnings] == ([] if packed_is_kept else ["run_1.mcap"])


@pytest.mark.parametrize("storage", STORAGES)
def test_faulty_events_survive_a_bag_in_their_order(tmp_path, storage):
    events = [
        *EVENTS[:30],
        Fix(99.0, math.nan, 0.0, math.nan, None, -1),
        Imu(0.0, (math.nan, math.inf, 0.0), (0.0, 0.0, 0.0)),
        *EVENTS[:30],
    ]
    write_sensor_bag(tmp_path / "run", events, storage)
    assert read(tmp_path / "run") == (spelt(events), [])
    with pytest.raises(OutputError, match="exists"):
        write_sensor_bag(tmp_path / "run", events, storage)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent", None, "does not exist"),
        ("a.bag", b"", "is empty"),
        ("a.mcap", b"hello", "is not a bag"),
        ("imu.csv", b"t,gx,gy,gz,ax,ay,az\n1,0,0,0,0,0,9", "Give the folder"),
        ("a.db3", b"SQLite format 3\0", "not a rosbag2 database"),
    ],
)
def test_what_is_no_bag_is_refused(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(RecordingError, match=message):
        open_recording(tmp_path / name, Settings())


@pytest.mark.parametrize("storage", STORAGES)
def test_the_drive_gives_the_same_events_from_a_bag(data, tmp_path, storage):
    events = list(islice(open_recording(data / "drive", Settings()).events(), 12_000))  # Several chunks.
    write_sensor_bag(tmp_path / "drive", events, storage)
    assert read(tmp_path / "drive") == (spelt(events), [])


def test_husky_needs_no_topic_named_and_agrees_with_rosbags(data):
    path = data / "husky" / "test1.bag"
    recording = open_recording(path, Settings())
    assert Counter(map(type, recording.events())) == {Imu: 11865, Fix: 989, WheelOdometry: 3952}
    assert not recording.warnings
    bag = Bag(path)
    with AnyReader([path]) as reader:
        expected = [(link.topic, time) for link, time, _ in reader.messages()]
    assert [(topic.name, time) for topic, time, _ in bag.messages(bag.counts)] == expected


def listed(path):
    with pytest.raises(RecordingError, match=r"it has no (IMU|GNSS fix) messages") as refusal:
        open_recording(path, Settings())
    rows = [line.split() for line in str(refusal.value).splitlines()[2:]]
    return {name: int(count) for name, _, count in rows}


def counted_by_rosbags(files, scratch):
    """From the messages of each storage file, since a folder's metadata can be wrong."""
    counts = Counter()
    for file in files:
        if file.suffix == ".zstd":
            (scratch / file.stem).write_bytes(zstd.decompress(file.read_bytes()))
            file = scratch / file.stem
        with (rosbag1 if file.suffix == ".bag" else rosbag2).Reader(file) as reader:
            counts.update({link.topic: 0 for link in reader.connections})
            counts.update(link.topic for link, _, _ in reader.messages())
    return dict(counts)


def test_each_bag_with_no_sensors_is_refused_with_its_true_topics(data, tmp_path):
    folders = sorted(path for path in (data / "rosbag2").iterdir() if path.is_dir())
    assert len(folders) == 14
    for folder in folders:
        files = [file for file in folder.iterdir() if file.suffix != ".yaml"]
        assert listed(folder) == counted_by_rosbags(files, tmp_path), folder.name
    for file in (data / "novatel" / "ins2.bag", data / "novatel" / "bestpos.db3"):
        assert listed(file) == counted_by_rosbags([file], tmp_path)
