"""Several bags as one recording, GPSFix, and an IMU on two topics."""

import json
import math

import numpy as np
import pytest
from event_samples import assert_alike, sample_events, spelt
from log_writers import of_kind, pos, short_drive

from qcbound_ros.analysis.tune.logs import imu_log
from qcbound_ros.cli import main
from qcbound_ros.messages.halves import InStampOrder
from qcbound_ros.messages.sensor import FIX, GPS_FIXES, IMU
from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.messages.sensors.fix import fill_fix, gps_fix_event
from qcbound_ros.messages.sensors.velocity import gps_fix_velocity
from qcbound_ros.messages.stamps import fill_header
from qcbound_ros.nav.events import Fix, Imu, Velocity
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError, open_recording
from qcbound_ros.recordings.bag_writer import BagWriter, write_sensor_bag
from qcbound_ros.recordings.bags.typestore import TRANSFORMS, blank, typestore
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.settings import Settings
from qcbound_ros.sim import scenario, simulate

EVENTS = list(sample_events(1.0))
VECTOR = "geometry_msgs/msg/Vector3Stamped"


@pytest.fixture
def bags(tmp_path):
    def written(*streams):
        paths = [tmp_path / f"bag{index}" for index in range(len(streams))]
        for path, events, storage in zip(paths, streams, ("mcap", "ros1", "sqlite3"), strict=False):
            write_sensor_bag(path, events, storage)
        return paths

    return written


def without(kind, events):
    return [event for event in events if not isinstance(event, kind)]


def test_an_imu_bag_beside_a_gnss_bag(bags):
    gnss, imu = bags(without(Imu, EVENTS), of_kind(Imu, EVENTS))
    recording = open_recording(gnss, Settings(), [imu])
    assert spelt(recording.events()) == spelt(EVENTS)
    assert (recording.start, recording.count) == (100.0, len(EVENTS))
    assert open_reference("/gnss/fix", imu, gnss).name == "/gnss/fix"
    with pytest.raises(RecordingError, match=r"no GNSS fix messages .*--merge"):
        open_recording(imu, Settings())
    with pytest.raises(RecordingError, match=r"bag.fix_topic: no bag has GNSS fix messages on /fixx"):
        open_recording(imu, updated(Settings(), {"bag.fix_topic": "/fixx"}), [gnss])


def test_bags_that_follow_each_other_are_played_in_turn(bags):
    later = list(sample_events(1.0, start=101.0))
    second, first = bags(later, EVENTS)
    assert spelt(open_recording(second, Settings(), [first]).events()) == spelt(EVENTS + later)


def test_the_mounting_may_be_in_another_bag(bags, tmp_path):
    (sensors,) = bags(EVENTS)
    with BagWriter(tmp_path / "tf") as bag:
        message, link = bag.blank(TRANSFORMS), bag.blank("geometry_msgs/msg/TransformStamped")
        link.header.frame_id, link.child_frame_id = "base_link", "gnss_link"
        link.transform.translation.z, link.transform.rotation.w = 1.5, 1.0
        message.transforms = [link]
        bag.write("/tf_static", message, 0)
    assert open_recording(sensors, Settings(), [tmp_path / "tf"]).settings.gnss.lever_arm == (0, 0, 1.5)


def gps_fix(message, fix, velocity):
    fill_fix(message, fix, "gps")
    east, north, message.climb = velocity.enu
    message.speed, message.track = math.hypot(east, north), math.degrees(math.atan2(east, north))
    message.err_speed = message.err_climb = 1.96 * math.sqrt(velocity.covariance[0, 0])
    return message


@pytest.mark.parametrize(("storage", "kind"), [("sqlite3", GPS_FIXES[0]), ("ros1", GPS_FIXES[1])])
def test_gps_fix_gives_positions_and_velocities(tmp_path, storage, kind):
    events = list(short_drive())
    for name, with_plain in (("alone", False), ("both", True)):
        with BagWriter(tmp_path / name, storage) as bag:
            for previous, event in zip([None, *events], events, strict=False):
                if type(event) is Velocity:
                    bag.write("/gps/extended", gps_fix(bag.blank(kind), previous, event))
                elif type(event) is Imu or with_plain:
                    sensor = SENSOR_OF_EVENT[type(event)]
                    bag.write(f"/{sensor.topic}", sensor.fill(bag.blank(sensor.type), event, ""))
    doubtful = [event._replace(ellipsoidal=False) if type(event) is Fix else event for event in events]
    assert_alike(open_recording(tmp_path / "alone", Settings()).events(), doubtful)
    assert open_recording(tmp_path / "both", Settings()).sources == {"imu": "/imu/data", "fix": "/gnss/fix"}


def test_what_a_driver_leaves_at_zero_in_a_gps_fix_is_unknown():
    message = blank(typestore("cdr"), GPS_FIXES[0])
    assert gps_fix_event(message).covariance is None
    assert np.isnan(gps_fix_velocity(message).enu).all()
    message.err_horz, message.err_vert, message.speed = 1.96, 3.92, 2.0
    assert gps_fix_event(message).covariance.diagonal() == pytest.approx([1, 1, 4])
    assert spelt([gps_fix_velocity(message)]) == spelt([Velocity(0.0, (0.0, 2.0, math.nan))])


def write_halves(path, events, kind, names=("/camera/accel/sample", "/camera/gyro/sample")):
    """The accelerometer's message is recorded first."""
    with BagWriter(path) as bag:
        for event in events:
            if type(event) is Fix:
                bag.write("/fix", fill_fix(bag.blank(FIX), event, "gps"))
            elif type(event) is Imu:
                fields = ("linear_acceleration", "angular_velocity") if kind == IMU else ("vector",) * 2
                for name, field, values in zip(names, fields, (event.accel, event.gyro), strict=True):
                    message = bag.blank(kind)
                    fill_header(message.header, event.t, "imu")
                    vector = getattr(message, field)
                    vector.x, vector.y, vector.z = values
                    bag.write(name, message)


@pytest.mark.parametrize(
    ("kind", "names", "changes"),
    [
        (IMU, ("/camera/accel/sample", "/camera/gyro/sample"), {}),
        (VECTOR, ("/imu/acceleration", "/imu/angular_velocity"), {}),
        (VECTOR, ("/a", "/b"), {"bag.accel_topic": "/a", "bag.gyro_topic": "/b"}),
    ],
)
def test_a_gyro_and_an_accelerometer_on_two_topics(tmp_path, kind, names, changes):
    write_halves(tmp_path / "bag", EVENTS, kind, names)
    recording = open_recording(tmp_path / "bag", updated(Settings(), changes))
    none = (math.nan,) * 3
    halves = [half for e in of_kind(Imu, EVENTS) for half in (e._replace(accel=none), e._replace(gyro=none))]
    assert spelt(of_kind(Imu, recording.events())) == spelt(halves)
    whole = imu_log(EVENTS)
    assert np.array_equal(imu_log(list(recording.events())).gyro, whole.gyro)  # What `tune` reads.
    assert recording.sources["imu"] == f"{names[1]} and {names[0]}"


def test_halves_come_in_stamp_order_and_one_does_not_wait_long_for_the_other():
    order = InStampOrder()
    arrivals = [("accel", 0.0), ("accel", 0.02), *(("gyro", step / 100) for step in range(31))]
    given = [item for half, t in arrivals for item in order.add(half, t, (t, half))]
    assert given[:5] == [(0.0, "gyro"), (0.0, "accel"), (0.01, "gyro"), (0.02, "gyro"), (0.02, "accel")]
    assert given[-1] == (0.04, "gyro")
    assert len([*given, *order.rest()]) == len(arrivals)


def test_replay_gives_the_estimates_of_the_csv_folder(tmp_path, capsys):
    run = simulate(scenario("city", duration=12.0, imu_rate=50.0, gnss_rate=4.0), start=1.7e9)
    events = list(run.events())
    (tmp_path / "folder").mkdir()
    write_csv_folder(tmp_path / "folder", events)
    write_sensor_bag(tmp_path / "imu", of_kind(Imu, events))
    write_halves(tmp_path / "halves", of_kind(Imu, events), IMU)
    still = [Velocity(fix.t, (0.0, 0.0, 0.0), np.zeros((3, 3))) for fix in of_kind(Fix, events)]
    (tmp_path / "rover.pos").write_text(pos([*events, *still]))

    def replayed(*names):
        out = tmp_path / "out" / names[0].replace("/", "_")
        assert (
            main(["replay", "--merge", *(str(tmp_path / n) for n in names), "--out", str(out), "--no-report"])
            == 0
        )
        assert len(json.loads((out / "summary.json").read_text()).get("merged_with", [])) == len(names) - 1
        return np.genfromtxt(out / "estimates.csv", delimiter=",", skip_header=1)

    expected = replayed("folder")
    assert np.isfinite(expected[-1]).sum() > 10
    for imu in ("folder/imu.csv", "imu", "halves"):
        np.testing.assert_allclose(replayed(imu, "rover.pos"), expected, rtol=1e-9, atol=1e-5, err_msg=imu)
    assert (
        main(["tune", str(tmp_path / "imu"), str(tmp_path / "rover.pos"), "--out", str(tmp_path / "a.yaml")])
        == 2
    )
    assert "--merge" in capsys.readouterr().err
