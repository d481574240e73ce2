"""Choosing topics, the clock of a bag, tf_static, and the less usual message types."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.messages.frames import StaticFrames
from qcbound_ros.messages.sensor import FIX, IMU, ODOMETRY
from qcbound_ros.messages.sensors.fix import fix_event
from qcbound_ros.messages.sensors.heading import fill_heading, heading_event
from qcbound_ros.messages.sensors.velocity import velocity_event
from qcbound_ros.messages.stamps import fill_header
from qcbound_ros.nav.events import Heading, Velocity
from qcbound_ros.nav.faults import Finding, reasons_of
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.bag_writer import BagWriter
from qcbound_ros.recordings.bags.typestore import TRANSFORMS, blank, typestore
from qcbound_ros.settings import Settings

TWIST, QUATERNION = "geometry_msgs/msg/TwistStamped", "geometry_msgs/msg/QuaternionStamped"
BASIC = {"/imu": IMU, "/fix": FIX}


def transform(parent, child, xyz=(0, 0, 0), rpy=(0, 0, 0), encoding="cdr"):
    message = blank(typestore(encoding), "geometry_msgs/msg/TransformStamped")
    message.header.frame_id, message.child_frame_id = parent, child
    p, q = message.transform.translation, message.transform.rotation
    p.x, p.y, p.z = xyz
    q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", rpy).as_quat()
    return message


@pytest.fixture
def recorded(tmp_path):
    def opened(topics, changes=None, transforms=(), storage="mcap", stamps=(7.0, 8.0)):
        """Recorded from 999 s, with the sensors from 1000 s. A message's frame is named as its topic."""
        path = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        with BagWriter(path, storage) as bag:
            bag.write("/chatter", bag.blank("std_msgs/msg/String"), 999 * 10**9)
            for second, stamp in enumerate(stamps):
                for name, kind in topics.items():
                    message = bag.blank(kind)
                    fill_header(message.header, stamp, name)
                    bag.write(name, message, (1000 + second) * 10**9)
            for item in transforms:
                message = bag.blank(TRANSFORMS)
                message.transforms = [item]
                bag.write("/tf_static", message, 0)
        return open_recording(path, updated(Settings(), changes or {}))

    return opened


def test_commands_and_the_output_of_filters_are_not_taken_for_sensors(recorded):
    others = {
        "/gnss/filtered": FIX,
        "/odometry/filtered": ODOMETRY,
        "/odometry/gps": ODOMETRY,
        "/ekf/odom": ODOMETRY,
        "/ground_truth/odom": ODOMETRY,
        "/cmd_vel": TWIST,
        "/gps/vel_ned": TWIST,
    }
    recording = recorded(BASIC | others)
    assert (recording.sources, recording.warnings) == ({"imu": "/imu", "fix": "/fix"}, [])


@pytest.mark.parametrize(
    ("sensor", "name", "kind"),
    [
        ("velocity", "/vel", TWIST),
        ("velocity", "/ublox/fix_velocity", "geometry_msgs/msg/TwistWithCovarianceStamped"),
        ("heading", "/robot/gnss/heading", IMU),
        ("heading", "/gnss/heading", QUATERNION),
        ("odometry", "/odom", ODOMETRY),
        ("odometry", "/diff_drive_controller/odom", ODOMETRY),
    ],
)
def test_an_aid_is_found_by_its_type_and_name(recorded, sensor, name, kind):
    recording = recorded(BASIC | {name: kind})
    assert recording.sources == {"imu": "/imu", "fix": "/fix", sensor: name}
    assert len(list(recording.events())) == recording.count == 6


@pytest.mark.parametrize(
    ("sensor", "topics"),
    [
        ("velocity", {"/twist": TWIST}),
        ("heading", {"/navheading": IMU}),
        ("odometry", {"/front/wheel": ODOMETRY, "/rear/wheel": ODOMETRY}),
        ("odometry", {"/oem7/odom": ODOMETRY}),
    ],
)
def test_a_doubtful_aid_is_left_out_until_it_is_named(recorded, sensor, topics):
    name = next(iter(topics))
    topics = {"/imu": IMU, "/oem7/fix": FIX} | topics
    recording = recorded(topics)
    assert sensor not in recording.sources
    assert name in recording.warnings[0]
    assert f"--set bag.{sensor}_topic=" in recording.warnings[0]
    assert recorded(topics, {f"bag.{sensor}_topic": name.lstrip("/")}).sources[sensor] == name


def test_several_imus_need_a_choice(recorded):
    topics = BASIC | {"/imu2": IMU}
    with pytest.raises(RecordingError, match=r"several IMU topics \(/imu, /imu2\).*bag.imu_topic"):
        recorded(topics)
    with pytest.raises(RecordingError, match=r"bag\.imu_topic: /imu22 is no topic.*did you mean /imu2"):
        recorded(topics, {"bag.imu_topic": "/imu22"})
    assert recorded(topics, {"bag.imu_topic": "/imu2"}).sources["imu"] == "/imu2"


def test_a_filtered_fix_is_used_only_if_named(recorded):
    topics = {"/imu": IMU, "/gnss/filtered": FIX}
    with pytest.raises(RecordingError, match="no raw GNSS fix topic, only /gnss/filtered"):
        recorded(topics)
    assert recorded(topics, {"bag.fix_topic": "/gnss/filtered"}).sources["fix"] == "/gnss/filtered"


@pytest.mark.parametrize(("stamps", "start"), [((7.0, 8.0), 6.0), ((0.0, 8.0), 6.0), ((0.0, 0.0), 999.0)])
def test_the_start_is_on_the_clock_of_the_stamps(recorded, stamps, start):
    recording = recorded(BASIC, stamps=stamps)
    assert recording.start == start
    assert [event.t for event in recording.events()] == [stamps[0]] * 2 + [stamps[1]] * 2


@pytest.mark.parametrize(("storage", "encoding"), [("mcap", "cdr"), ("ros1", "ros1")])
def test_mounting_and_lever_arms_come_from_tf_static(recorded, storage, encoding):
    tree = [
        transform("chassis", "base_link", (1, 0, 0), encoding=encoding),
        transform("chassis", "/mast", (0, 0, 1), (0, 0, math.pi / 2), encoding),
        transform("mast", "imu", (0.5, 0, 0), (math.pi / 2, 0, 0), encoding),
        transform("mast", "fix", (0, 0, 2), encoding=encoding),
    ]
    settings = recorded(BASIC, transforms=tree, storage=storage).settings
    assert settings.imu.mounting_rpy == pytest.approx((math.pi / 2, 0, math.pi / 2))
    assert settings.imu.lever_arm == pytest.approx((-1, 0.5, 1))
    assert settings.gnss.lever_arm == pytest.approx((-1, 0, 3))
    assert recorded(BASIC, {"gnss.lever_arm": (0, 0, 1)}, tree, storage).settings.gnss.lever_arm == (0, 0, 1)
    assert recorded(BASIC, {"frames.use_tf": False}, tree, storage).settings.imu == Settings().imu
    (missing,) = recorded(BASIC, None, tree[:3], storage).unmounted
    assert "base_link -> fix" in missing.problem().cause and "gnss.lever_arm" in missing.problem().cause


TURNED, PLACED = {"imu.mounting_rpy": (0, 0, 1)}, {"imu.lever_arm": (1, 0, 0)}


@pytest.mark.parametrize(
    ("changes", "named", "has_bound"),
    [
        ({}, "imu.lever_arm and imu.mounting_rpy", False),
        (TURNED, "set imu.lever_arm;", False),
        (PLACED, "imu.mounting_rpy is taken to be zero", True),
        (TURNED | PLACED, "", True),
        ({"frames.use_tf": False}, "", True),
        ({"frames.base": "imu", "gnss.lever_arm": (0, 0, 1)}, "", True),
    ],
)
def test_what_tf_static_and_the_settings_both_lack_of_the_imu_is_named(recorded, changes, named, has_bound):
    unmounted = recorded(BASIC, changes, [transform("base_link", "fix", (0, 0, 2))]).unmounted
    assert len(unmounted) == bool(named) and bool(reasons_of(unmounted)) != has_bound
    assert all(named in f"{problem.cause} {problem.cure}" for problem in map(Finding.problem, unmounted))


def test_a_zero_arm_counts_as_given_only_if_the_frames_say_so(recorded):
    imu = transform("base_link", "imu")
    assert recorded(BASIC, None, [imu, transform("imu", "fix")]).settings.gnss.is_arm_given
    assert recorded({"/imu": IMU, "/base_link": FIX}, None, [imu]).settings.gnss.is_arm_given
    assert not recorded(BASIC, None, [imu]).settings.gnss.is_arm_given
    without_tf = recorded({"/imu": IMU, "/base_link": FIX})
    assert not without_tf.settings.gnss.is_arm_given and not without_tf.unmounted


def test_the_start_follows_the_imus_time_offset(recorded):
    assert recorded(BASIC, {"imu.time_offset": -2.0}).start == 4.0


def test_a_loop_or_a_broken_transform_joins_nothing():
    frames, broken = StaticFrames(), transform("a", "c")
    broken.transform.rotation.w = 0.0
    for item in (transform("a", "b"), transform("b", "a"), broken, transform("a", "d", (math.nan, 0, 0))):
        frames.add(item)
    assert frames.lookup("a", "c") is frames.lookup("a", "d") is None
    assert np.array_equal(frames.lookup("a", "b"), np.eye(4))


def test_what_a_message_does_not_state_is_unknown():
    twist, fix, imu = (blank(typestore("cdr"), kind) for kind in (TWIST, FIX, IMU))
    twist.twist.linear.x = 3.0
    assert repr(velocity_event(twist)) == repr(Velocity(0.0, (3.0, 0, math.nan), None))
    fix.position_covariance[:] = 1.0
    assert fix_event(fix).covariance is None
    assert math.isnan(heading_event(imu).angle)
    imu.orientation.w, imu.orientation_covariance[0] = 1.0, -1.0
    assert math.isnan(heading_event(imu).angle)


def test_heading_is_the_yaw_whatever_the_tilt():
    message = blank(typestore("cdr"), QUATERNION)
    q = message.quaternion
    q.x, q.y, q.z, q.w = Rotation.from_euler("xyz", (0.3, -0.2, 2.5)).as_quat()
    assert heading_event(message) == pytest.approx(Heading(0.0, 2.5, None))
    event = Heading(1.5, -3.0, 1e-4)
    assert heading_event(fill_heading(blank(typestore("cdr"), IMU), event, "")) == pytest.approx(event)
