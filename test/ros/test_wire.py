"""Our own reading and writing of CDR, against rclpy's."""

import math
import struct

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from ros_harness import city
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from qcbound_ros.messages.frames import rigid_motion
from qcbound_ros.messages.outgoing import fill_odometry
from qcbound_ros.messages.sensors.fix import fill_fix, fix_event
from qcbound_ros.messages.sensors.imu import fill_imu, imu_event
from qcbound_ros.nav import events
from qcbound_ros.nav.inertial.odometry import odometry_of
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.ros.wire import Link, OdometryWriter, Stamp, read_fix, read_imu, write_transforms
from qcbound_ros.settings import FrameSettings, Settings

NAMES = ["x" * length for length in range(9)] + ["größe"]
SAMPLE = events.Imu(1.8e9 + 0.25, (0.1, 0.2, 0.3), (4.0, 5.0, 6.0))
FIX = events.Fix(1.8e9 + 0.25, 45.0, -7.0, 250.0, np.arange(9.0).reshape(3, 3), 2)


@pytest.mark.parametrize("frame", NAMES)
def test_an_imu_message_is_read_whatever_the_padding(frame):
    message = fill_imu(Imu(), SAMPLE, frame)
    message.header.stamp.nanosec += 1
    event, stamp, read_frame = read_imu(serialize_message(message))
    assert (event, stamp, read_frame) == (imu_event(message), (event.t, 1_800_000_000, 250_000_001), frame)


@pytest.mark.parametrize(("half", "other"), [("angular_velocity", 2), ("linear_acceleration", 1)])
def test_a_half_flagged_minus_one_is_absent(half, other):
    message = fill_imu(Imu(), SAMPLE, "imu")
    getattr(message, f"{half}_covariance")[0] = -1.0
    for event in (imu_event(message), read_imu(serialize_message(message))[0]):
        assert event[other] == SAMPLE[other] and all(map(math.isnan, event[3 - other]))


def test_a_clipped_half_stays_so():
    message = fill_imu(Imu(), SAMPLE._replace(accel=events.Clipped(SAMPLE.accel)), "imu")
    _, gyro, accel = read_imu(serialize_message(message))[0]
    assert (type(gyro), type(accel), accel) == (tuple, events.Clipped, SAMPLE.accel)


def test_a_fix_whose_status_was_never_set_is_a_fix():
    message = NavSatFix(latitude=FIX.lat, longitude=FIX.lon)
    message.status.status = -2
    assert read_fix(serialize_message(message))[0].status == 0


def test_a_big_endian_imu_message_is_read():
    body = [0.0] * 13 + [*SAMPLE.gyro] + [0.0] * 9 + [*SAMPLE.accel] + [0.0] * 9
    data = struct.pack(">4xiII4s37d", 1_800_000_000, 250_000_000, 4, b"imu\0", *body)
    assert read_imu(data) == (SAMPLE, (SAMPLE.t, 1_800_000_000, 250_000_000), "imu")


@pytest.mark.parametrize("first", [b"\0\1", b"\0\0"])
def test_a_cut_message_gives_a_sample_that_is_dropped(first):
    event, _, _ = read_imu(first + serialize_message(Imu())[2:100])
    assert math.isnan(event.t)


@pytest.mark.parametrize("frame", NAMES)
@pytest.mark.parametrize(
    "fix",
    [FIX, FIX._replace(covariance=None, status=-1), FIX._replace(solution=events.Solution.FLOAT)],
    ids=["whole", "failed", "float"],
)
def test_a_fix_is_read_whatever_the_padding(frame, fix):
    message = fill_fix(NavSatFix(), fix, frame)
    message.header.stamp.nanosec += 1000
    message.status.service = 0xFFFF
    np.testing.assert_equal(read_fix(serialize_message(message)), (fix_event(message), frame))


def test_a_big_endian_fix_is_read():
    body = (FIX.lat, FIX.lon, FIX.alt, *FIX.covariance.ravel())
    data = struct.pack(">4xiII4sbxH4x12dB", 1_800_000_000, 250_000_000, 4, b"gps\0", FIX.status, 1, *body, 3)
    np.testing.assert_equal(read_fix(data), (FIX, "gps"))


@pytest.mark.parametrize("first", [b"\0\1", b"\0\0"])
def test_a_cut_fix_is_dropped(first):
    navigator = Navigator(Settings())
    fix, _ = read_fix(first + serialize_message(fill_fix(NavSatFix(), FIX, "gps"))[2:100])
    navigator.feed(fix)
    assert sum(navigator.health().sensors["fix"].dropped.values()) == 1 and navigator.datum is None


def test_odometry_is_written_whatever_the_padding():
    navigator = Navigator(Settings())
    for event in city(duration=2.0).events():
        navigator.feed(event)
    estimate = navigator.estimate()
    for map_name in NAMES:
        for base_name in NAMES:
            frames = FrameSettings(map=map_name, base=base_name)
            data = OdometryWriter(map_name, base_name).write(odometry_of(estimate), Stamp(2.0, 2, 0))
            assert deserialize_message(data, Odometry) == fill_odometry(Odometry(), estimate, frames)


def test_transforms_are_written_whatever_the_padding():
    parent_T_child = compose((1.0, -2.0, 3.0), euler2mat(0.1, -0.2, 2.5), np.ones(3))
    links = [Link(parent, child, 7, 9, parent_T_child) for parent in NAMES for child in NAMES]
    for sent in (*([link] for link in links), links):
        heard = deserialize_message(write_transforms(*sent), TFMessage).transforms
        for link, item in zip(sent, heard, strict=True):
            assert item.header == Header(stamp=Time(sec=7, nanosec=9), frame_id=link.parent)
            assert item.child_frame_id == link.child
            motion = rigid_motion(item.transform.translation, item.transform.rotation)
            assert motion == pytest.approx(parent_T_child)
