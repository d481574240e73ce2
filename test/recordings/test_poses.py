"""Poses on a map, pose odometry and a compass: as their programs publish them, in bags and in tables."""

import math

import numpy as np
import pytest
from event_samples import assert_alike
from scipy.spatial.transform import Rotation

from qcbound_ros.messages.poses import fill_place
from qcbound_ros.messages.sensor import FIX, IMU, ODOMETRY, POSES
from qcbound_ros.messages.sensors import SENSORS
from qcbound_ros.messages.stamps import fill_header
from qcbound_ros.nav.events import Imu, MagneticHeading, MapPose, OdometryPose
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.schema import updated, values
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.bag_writer import STORAGES, BagWriter, write_sensor_bag
from qcbound_ros.recordings.bags.typestore import TRANSFORMS, blank, typestore
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.settings import Settings

LEVEL, TILTED = (0.0, 0.0, 0.6, 0.8), (0.1, 0.1, 0.7, 0.7)
EVENTS = [
    MapPose(10.0, (1.0, 2.0, 3.0), TILTED, np.diag([0.25, 1.0, 4.0]), 0.0625),
    OdometryPose(10.0, (4.0, 5.0, 6.0), TILTED),
    MagneticHeading(10.0, TILTED, 0.25),
    Imu(10.0, (0.0, 0.0, 0.1), (0.0, 0.0, 9.8)),
    MapPose(10.5, (1.5, 2.0, math.nan), LEVEL, np.diag([0.25, 1.0, math.nan])),
    OdometryPose(10.5, (4.5, 5.0, 6.0), LEVEL),
    MagneticHeading(10.5, LEVEL),
    Imu(10.5, (0.0, 0.0, 0.2), (0.0, 0.0, 9.8)),
]
IMU_CSV = "t,gx,gy,gz,ax,ay,az\n10,0,0,0,0,0,9.8\n10.5,0,0,0,0,0,9.8\n"


def message(kind, t=1.0, position=(0, 0, 0), quaternion=LEVEL, variances=(), frame=""):
    """`frame` is the one on the vehicle."""
    made = blank(typestore("cdr"), kind)
    fill_header(made.header, t, frame if kind in (IMU, FIX) else "map")
    if kind == ODOMETRY:
        made.child_frame_id = frame
    if kind in (ODOMETRY, *POSES):
        fill_place(getattr(made.pose, "pose", made.pose), position, quaternion)
    if variances:
        made.pose.covariance[::7] = variances
    return made


def heard(sensor, *messages):
    """The navigator's health of a sensor, after these messages."""
    navigator = Navigator(Settings())
    for each in messages:
        event = SENSORS[sensor].reader(each.__msgtype__)(each)
        navigator.feed(Imu(event.t, (0.0, 0.0, event.t / 1e3), (0.0, 0.0, 9.8)))
        navigator.feed(event)
    return navigator.health().sensors[sensor]


@pytest.fixture
def recorded(tmp_path):
    def opened(topics, changes=None, mountings=None):
        """A topic has a type, or a type and a frame. A mounting is an arm and angles in the base frame."""
        path = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        with BagWriter(path) as bag:
            for name, kind in ({"/imu": IMU} | topics).items():
                kind, frame = (kind, "base_link") if isinstance(kind, str) else kind
                bag.write(name, message(kind, frame=frame))
            for frame, (arm, rpy) in (mountings or {}).items():
                static, link = bag.blank(TRANSFORMS), bag.blank("geometry_msgs/msg/TransformStamped")
                link.header.frame_id, link.child_frame_id, static.transforms = "base_link", frame, [link]
                p, q = link.transform.translation, link.transform.rotation
                p.x, p.y, p.z, q.x, q.y, q.z, q.w = *arm, *Rotation.from_euler("xyz", rpy).as_quat()
                bag.write("/tf_static", static, 0)
        return open_recording(path, updated(Settings(), changes or {}))

    return opened


@pytest.mark.parametrize("storage", [*STORAGES, "csv"])
def test_a_recording_with_no_fixes_reads_back_as_it_was_written(tmp_path, storage):
    path = tmp_path / "recording"
    if storage == "csv":
        path.mkdir()
        write_csv_folder(path, EVENTS)
        assert (path / "pose.csv").read_text().startswith("t,x,y,z,qx,qy,qz,qw,std_x,std_y,std_z,std_yaw\n")
        assert (path / "pose_odometry.csv").read_text().startswith("t,x,y,z,qx,qy,qz,qw\n")
    else:
        write_sensor_bag(path, EVENTS, storage)
    recording = open_recording(path, Settings())
    assert_alike(recording.events(), EVENTS)
    assert (recording.settings, recording.unmounted) == (Settings(), ())


@pytest.mark.parametrize(
    ("z", "quaternion", "variances", "has_height"),
    [
        pytest.param(0.0, LEVEL, (0.1, 0.2, 0, 0, 0, 0.01), False, id="AMCL and slam_toolbox"),
        pytest.param(0.0, LEVEL, (), False, id="AMCL, from a pose with no covariance"),
        pytest.param(0.4, LEVEL, (0.1, 0.2, 0, 0, 0, 0.01), False, id="planar, at a fixed height"),
        pytest.param(0.4, LEVEL, (0.1, 0.2, 9999, 9999, 9999, 0.01), False, id="RTAB-Map in the plane"),
        pytest.param(0.4, TILTED, (0.0225,) * 3 + (0.000625,) * 3, True, id="NDT"),
        pytest.param(0.4, TILTED, (), True, id="in space, with no covariance"),
    ],
)
@pytest.mark.parametrize("kind", SENSORS["pose"].types)
def test_only_a_measured_height_is_taken_from_a_localiser(kind, z, quaternion, variances, has_height):
    event = SENSORS["pose"].reader(kind)(message(kind, 1.0, (1.0, 2.0, z), quaternion, variances))
    assert event.position[:2] == (1.0, 2.0) and event.yaw_variance == (variances[5] if variances else None)
    assert math.isfinite(event.position[2] + event.covariance[2, 2]) == has_height


def test_a_localiser_that_says_it_is_lost_gives_no_pose():
    assert heard("pose", message(POSES[0], variances=(9999,) * 6)).dropped == {"not_finite": 1}


def test_no_step_is_taken_across_rtabmaps_loss_or_reset():
    """Lost, it sends a null pose and 9999. The first pose after a reset has twice that."""

    def odometry(step, variance=0.1, quaternion=LEVEL):
        return message(ODOMETRY, 1 + step / 10, (step / 100, 0, 0), quaternion, (variance,) * 6)

    marked = odometry(2, 9999, (0, 0, 0, 0)), odometry(3, 2 * 9999)
    health = heard("pose_odometry", odometry(0), odometry(1), *marked, odometry(4), odometry(5))
    assert health.dropped == {"no_pose_before": 2, "not_finite": 2}


@pytest.mark.parametrize(
    ("sensor", "name", "kind"),
    [
        ("pose", "/robot/pose/map", ODOMETRY),
        ("pose_odometry", "/pose/odometry", POSES[1]),
        ("pose_odometry", "/kiss/odometry", ODOMETRY),
        ("pose_odometry", "/rtabmap/odom", ODOMETRY),
        ("compass", "/imu/compass", IMU),
    ],
)
def test_an_aid_is_found_by_its_name(recorded, sensor, name, kind):
    recording = recorded({"/fix": FIX, name: kind, "/odometry/local": ODOMETRY, "/initialpose": POSES[0]})
    assert (recording.sources, recording.warnings) == ({"imu": "/imu", "fix": "/fix", sensor: name}, [])


@pytest.mark.parametrize(
    ("sensor", "name", "kind"),
    [
        ("pose", "/amcl_pose", POSES[0]),
        ("pose_odometry", "/Odometry", ODOMETRY),
        ("pose_odometry", "/lio_sam/mapping/odometry", ODOMETRY),
        ("pose_odometry", "/zed/pose", POSES[1]),
    ],
)
def test_a_doubtful_one_has_to_be_asked_for(recorded, sensor, name, kind):
    unasked = recorded({"/fix": FIX, name: kind})
    assert sensor not in unasked.sources and any(f"bag.{sensor}_topic" in text for text in unasked.warnings)
    asked = recorded({"/fix": FIX, name: kind}, {f"bag.{sensor}_topic": name})
    assert asked.sources == {"imu": "/imu", "fix": "/fix", sensor: name}


@pytest.mark.parametrize("name", ["/amcl_pose", "/pose", "/ndt_pose_with_covariance"])
def test_a_localiser_stands_in_for_the_fixes(recorded, name):
    assert recorded({name: POSES[0]}).sources == {"imu": "/imu", "pose": name}


def test_odometry_does_not(recorded):
    with pytest.raises(RecordingError, match="no GNSS fix messages"):
        recorded({"/kiss/odometry": ODOMETRY})


def test_an_ahrs_is_both_imu_and_compass_but_no_odometry_counts_twice(recorded):
    topics = {"/fix": FIX, "/odom": ODOMETRY}
    both = recorded(topics, {"bag.compass_topic": "/imu", "bag.pose_odometry_topic": "/odom"})
    assert both.sources == {"imu": "/imu", "compass": "/imu", "fix": "/fix", "pose_odometry": "/odom"}
    with pytest.raises(RecordingError, match="are the same"):
        recorded(topics, {"bag.odometry_topic": "/odom", "bag.pose_odometry_topic": "/odom"})


ARM, RPY = (0.5, 0.1, 0.8), (0.0, 0.2, 1.0)


@pytest.mark.parametrize(
    ("sensor", "kind", "changes"),
    [
        ("pose_odometry", (ODOMETRY, "lidar"), {}),
        ("pose_odometry", POSES[1], {"frames.pose_odometry": "lidar"}),
        ("pose", (ODOMETRY, "/lidar"), {}),
        ("compass", (IMU, "lidar"), {}),
    ],
)
def test_tf_places_the_frame_whose_pose_it_is(recorded, sensor, kind, changes):
    recording = recorded({"/fix": FIX, f"/{SENSORS[sensor].topic}": kind}, changes, {"lidar": (ARM, RPY)})
    found = values(recording.settings)
    assert found[f"{sensor}.mounting_rpy"] == pytest.approx(RPY) and not recording.unmounted
    assert sensor == "compass" or found[f"{sensor}.lever_arm"] == pytest.approx(ARM)


def test_fast_lios_body_is_left_out_until_it_is_known_as_the_imu(recorded):
    topics = {"/imu": (IMU, "livox"), "/fix": FIX, "/pose/odometry": (ODOMETRY, "body")}
    unknown = recorded(topics, {}, {"livox": (ARM, RPY)})
    (finding,) = unknown.unmounted
    assert not unknown.settings.pose_odometry.enabled and "frames.pose_odometry" in finding.problem().cure
    known = recorded(topics, {"frames.pose_odometry": "livox"}, {"livox": (ARM, RPY)})
    assert known.settings.pose_odometry.lever_arm == pytest.approx(ARM) and not known.unmounted
    given = recorded(topics, {"pose_odometry.lever_arm": ARM}, {"livox": (ARM, RPY)})
    assert given.settings.pose_odometry.enabled and not given.unmounted


def table(tmp_path, name, text):
    (tmp_path / "imu.csv").write_text(IMU_CSV)
    (tmp_path / name).write_text(text)
    return open_recording(tmp_path / "imu.csv", Settings(), [tmp_path / name])


@pytest.mark.parametrize("z", ["", "0"])
def test_a_planar_table_with_units(tmp_path, z):
    text = f"t;x [cm];y;z;qw;qx;qy;qz;std_x;std_y;std_yaw [deg]\n10;150;2,5;{z};0,8;0;0;0,6;0,5;1;180\n"
    expected = MapPose(10.0, (1.5, 2.5, math.nan), LEVEL, np.diag([0.25, 1.0, math.nan]), math.pi**2)
    assert_alike([next(table(tmp_path, "pose.csv", text).events())], [expected])


def test_a_table_of_poses_under_another_name_is_refused(tmp_path):
    with pytest.raises(RecordingError, match=r"name it pose\.csv or pose_odometry\.csv"):
        table(tmp_path, "lidar.csv", "t,x,y,z,qx,qy,qz,qw\n10,1,2,3,0,0,0,1\n")


def test_a_table_of_no_poses_is_no_recording(tmp_path):
    with pytest.raises(RecordingError, match="no GNSS fix"):
        table(tmp_path, "pose.csv", "t,x,y,z,qx,qy,qz,qw\n")


def test_rostopics_table_of_a_localiser(tmp_path):
    fields = [f"position.{axis}" for axis in "xyz"] + [f"orientation.{axis}" for axis in "xyzw"]
    header = "%time,field.header.stamp," + "".join(f"field.pose.pose.{name}," for name in fields)
    text = f"{header}field.pose.covariance0,field.pose.covariance7\n"
    text += "1700000000500000000,1700000000000000000,1.5,2,0,0,0,0.6,0.8,0.25,1\n"
    *_, pose = table(tmp_path, "pose.csv", text).events()
    assert_alike([pose], [EVENTS[4]._replace(t=1.7e9)])
