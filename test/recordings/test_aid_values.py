"""The wheels' yaw rate, and a receiver's word for no heading, in each kind of recording."""

import math

import pytest
from event_samples import sample_events

from qcbound_ros.messages.sensors import SENSORS
from qcbound_ros.nav.events import Fix, Heading, Imu, WheelOdometry
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.recordings.bags.typestore import blank, typestore
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.settings import Settings

BASIC = [event for event in sample_events(0.5) if isinstance(event, Imu | Fix)]
WHEELS = SENSORS["odometry"]


def read(path, kind):
    return [event for event in open_recording(path, Settings()).events() if type(event) is kind]


@pytest.mark.parametrize("kind", WHEELS.types)
def test_the_yaw_rate_is_read_from_each_type_unless_it_is_marked_as_absent(kind):
    message = blank(typestore("cdr"), kind)
    twist = getattr(message.twist, "twist", message.twist)
    twist.angular.z = -0.25
    assert WHEELS.reader(kind)(message).yaw_rate == -0.25
    if hasattr(message.twist, "covariance"):
        for variance, expected in ((1e3, None), (1e9, None), (-1.0, None), (0.03, -0.25)):
            message.twist.covariance[35] = variance
            assert WHEELS.reader(kind)(message).yaw_rate == expected
    twist.angular.z = math.nan
    assert WHEELS.reader(kind)(message).yaw_rate is None


def test_a_yaw_rate_of_zero_and_none_stay_apart_in_files_and_bags(tmp_path):
    wheels = [WheelOdometry(100.5 + k, 1.0, yaw_rate=rate) for k, rate in enumerate((0.5, None, 0.0))]
    write_csv_folder(tmp_path, BASIC + wheels)
    assert (
        (tmp_path / "odometry.csv").read_text().startswith("t,forward,left,std_forward,std_left,yaw_rate\n")
    )
    assert read(tmp_path, WheelOdometry) == wheels
    write_sensor_bag(tmp_path / "bag", BASIC + wheels)
    assert read(tmp_path / "bag", WheelOdometry) == wheels


@pytest.mark.parametrize(
    ("text", "expected"),
    [("t,forward\n100.1,2\n", None), ("t,yaw_rate [deg/s],forward\n100.1,90,2\n", math.pi / 2)],
)
def test_the_column_is_optional_and_may_state_its_unit(tmp_path, text, expected):
    write_csv_folder(tmp_path, BASIC)
    (tmp_path / "odometry.csv").write_text(text)
    assert read(tmp_path, WheelOdometry) == [WheelOdometry(100.1, 2.0, yaw_rate=expected)]


@pytest.mark.parametrize("as_bag", [False, True], ids=["csv", "bag"])
@pytest.mark.parametrize("unit", ["rad", "deg"])
def test_a_heading_of_minus_2e10_is_dropped_and_counted(tmp_path, unit, as_bag):
    write_csv_folder(tmp_path, BASIC)
    (tmp_path / "heading.csv").write_text(f"t,heading [{unit}]\n100.1,-2e10\n100.2,1\n100.3,-20000000000.0\n")
    recording = open_recording(tmp_path, Settings())
    if as_bag:  # As `play` does, this turns each angle into a quaternion.
        write_sensor_bag(tmp_path / "bag", recording.events())
        recording = open_recording(tmp_path / "bag", Settings())
    navigator = Navigator(Settings())
    list(navigator.feed_all(recording.events()))
    health = navigator.health().sensors["heading"]
    assert (health.received, health.dropped["not_finite"]) == (3, 2)


@pytest.mark.parametrize("parts", ["z", "xyzw"])
def test_a_quaternion_that_holds_minus_2e10_is_no_heading(parts):
    sensor = SENSORS["heading"]
    message = sensor.fill(blank(typestore("cdr"), sensor.type), Heading(1.0, 0.0), "")
    for part in parts:
        setattr(message.orientation, part, -2e10)
    assert math.isnan(sensor.reader(sensor.type)(message).angle)
