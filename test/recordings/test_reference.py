import math

import numpy as np
import pymap3d
import pytest

from qcbound_ros.messages.sensor import FIX, ODOMETRY
from qcbound_ros.messages.sensors.fix import fill_fix
from qcbound_ros.messages.stamps import fill_header
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.events import Fix
from qcbound_ros.recordings import RecordingError
from qcbound_ros.recordings.bag_writer import BagWriter
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.recordings.reference import ReferencePoint

DATUM = Datum(0.0, 0.0, 0.0)
NORTH = (0.0, 0.0, math.sqrt(0.5), math.sqrt(0.5))


def from_text(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    return open_reference(tmp_path / name)


def test_a_csv_reference_leaves_out_unusable_points(tmp_path):
    reference = from_text(tmp_path, "rtk.txt", "T;Lat;Lon;Alt\n1;40,5;10;\n2;;;\n0,5;40;10;0\n3;41;11;7\n")
    assert repr(list(reference.points())) == repr(
        [ReferencePoint(1.0, 40.5, 10.0, math.nan), ReferencePoint(3.0, 41.0, 11.0, 7.0)]
    )
    assert not reference.cartesian
    assert "left out 2 points" in reference.warnings[0]


def test_a_tum_reference_is_in_the_map_and_turned_into_local_axes(tmp_path):
    reference = from_text(tmp_path, "slam.tum", "# timestamp tx ty tz qx qy qz qw\n1.5 1e5 0 0 0 0 0 1\n")
    (point,) = reference.points(DATUM)
    angle = math.atan2(1e5, 6378137.0)
    assert point[:3] == pytest.approx((1.5, 0.0, math.degrees(angle)))
    assert point.quaternion == pytest.approx((0, -math.sin(angle / 2), 0, math.cos(angle / 2)))  # Nose up.
    with pytest.raises(RecordingError, match="no datum"):
        list(reference.points())


def test_earth_centred_coordinates_need_no_datum_and_utm_is_refused(tmp_path):
    x, y, z = pymap3d.geodetic2ecef(47.0, 8.0, 400.0)
    (point,) = from_text(tmp_path, "ecef.txt", f"1 {x} {y} {z} 0 0 0 1\n").points()
    assert point[1:4] == pytest.approx((47.0, 8.0, 400.0))
    with pytest.raises(RecordingError, match="UTM"):
        list(from_text(tmp_path, "utm.txt", "1 500000 6350000 400 0 0 0 1\n").points(DATUM))


def test_topics_as_references(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        for fix in (Fix(1.0, 0.0, 0.0, 0.0), Fix(2.0, 5.0, 6.0, 7.0, None, -1), Fix(3.0, 1.0, 2.0, 3.0)):
            bag.write("/rtk", fill_fix(bag.blank(FIX), fix, ""))
        odometry, stamped = bag.blank(ODOMETRY), bag.blank("geometry_msgs/msg/PoseStamped")
        odometry.twist.twist.linear.x = 2.0
        for name, message, pose in (
            ("/odom", odometry, odometry.pose.pose),
            ("/pose", stamped, stamped.pose),
        ):
            fill_header(message.header, 4.0, "map")
            pose.position.z, (pose.orientation.z, pose.orientation.w) = 9.0, NORTH[2:]
            bag.write(name, message)

    def points(topic):
        return list(open_reference(topic, tmp_path / "bag").points(DATUM))

    assert points("rtk") == [ReferencePoint(3.0, 1.0, 2.0, 3.0)]
    (moving,), (posed,) = points("/odom"), points("/pose")
    assert np.allclose([*moving[:4], *moving.velocity, *moving.quaternion], [4, 0, 0, 9, 0, 2, 0, *NORTH])
    assert posed == moving._replace(velocity=None)
    with pytest.raises(RecordingError, match=r"(?s)did you mean /odom.*/rtk  sensor_msgs/msg/NavSatFix  3"):
        points("/odon")
    with pytest.raises(RecordingError, match=r"absent\.csv is not a file"):
        points("absent.csv")
