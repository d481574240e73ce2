"""The installed `play`, over DDS."""

from pathlib import Path

import numpy as np
import pytest
from log_writers import START, short_drive, ulog
from nav_msgs.msg import Odometry
from ros_harness import stamp_of
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix

from qcbound_ros.messages.sensors.imu import imu_event
from qcbound_ros.messages.stamps import seconds
from qcbound_ros.nav import events
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.settings import Settings
from qcbound_ros.sim import scenario, simulate


def test_a_part_of_a_simulation_with_an_outage(graph):
    imu, fixes = graph.listen(Imu, "imu/data", 5000), graph.listen(NavSatFix, "gnss/fix", 100)
    truth, clock = graph.listen(NavSatFix, "truth", 100), graph.listen(Clock, "clock", 5000)
    times = {"play.start": 10, "play.end": 20, "play.outage_start": 12, "play.outage_end": 15}
    play = graph.start("play", {"play.source": "rover", "play.rate": 10, "play.seed": 3, **times})
    graph.wait_until(lambda: play.popen.poll() == 0 and len(imu) == 1001, "the end")
    graph.wait_until(lambda: len(fixes) >= 7 and seconds(clock[-1].clock) > 19.9, "the other topics' ends")

    run = simulate(scenario("rover", duration=20.0), seed=3)
    expected = [event for event in run.events() if isinstance(event, events.Imu) and event.t >= 10]
    assert np.array([[t, *w, *a] for t, w, a in map(imu_event, imu)]) == pytest.approx(
        np.array([[t, *w, *a] for t, w, a in expected]), abs=1e-9
    )
    assert [stamp_of(fix) for fix in fixes] == [11, 12, 16, 17, 18, 19, 20]
    assert 19.9 < seconds(clock[-1].clock) <= 20
    assert truth[-1].latitude == pytest.approx(run.truth_at(stamp_of(truth[-1])).geodetic[0], abs=1e-9)


def test_a_recording_reaches_a_reliable_subscriber_whole(graph):
    folder = Path(__file__).parents[1] / "released/b1c839f/recording"
    imu, fixes = graph.listen(Imu, "imu/data", 5000), graph.listen(NavSatFix, "gnss/fix", 100)
    play = graph.start("play", {"play.source": str(folder), "play.rate": 50})
    stream = list(open_recording(folder, Settings()).events())
    graph.wait_until(lambda: play.popen.poll() == 0 and len(imu) + len(fixes) == len(stream), "the end")
    assert [stamp_of(sample) for sample in imu] == pytest.approx(
        [e.t for e in stream if isinstance(e, events.Imu)]
    )
    assert [fix.latitude for fix in fixes] == [e.lat for e in stream if isinstance(e, events.Fix)]


@pytest.mark.parametrize(("reference", "altitude"), [("auto", np.nan), ("sea_level", 1601.75)])
def test_heights_above_sea_level_are_played_only_if_the_settings_say_so(graph, tmp_path, reference, altitude):
    (tmp_path / "flight.ulg").write_bytes(ulog(list(short_drive()), above_ellipsoid=lambda *_: 0.0))
    _imu, fixes = graph.listen(Imu, "imu/data", 5000), graph.listen(NavSatFix, "gnss/fix", 100)
    source = {"play.source": str(tmp_path / "flight.ulg"), "play.rate": 50}
    graph.start("play", source | {"gnss.height_reference": reference})
    graph.wait_until(lambda: len(fixes) == 8, "the fixes")
    np.testing.assert_equal([fix.altitude for fix in fixes], [altitude] * 8)


@pytest.mark.parametrize(("given", "count"), [({}, 0), ({"pose_odometry.lever_arm": [1.0, 0.0, 0.0]}, 2)])
def test_a_lidars_poses_are_not_played_as_those_of_the_base_frame(graph, tmp_path, given, count):
    poses = [events.OdometryPose(START + t, (t, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)) for t in (0.1, 0.2)]
    write_sensor_bag(tmp_path / "bag", [*poses, *short_drive()])
    _imu, fixes = graph.listen(Imu, "imu/data", 5000), graph.listen(NavSatFix, "gnss/fix", 100)
    heard = graph.listen(Odometry, "pose/odometry", 100)
    source = {"play.source": str(tmp_path / "bag"), "play.rate": 50, "frames.pose_odometry": "lidar"}
    play = graph.start("play", source | given)
    graph.wait_until(lambda: play.popen.poll() == 0 and len(fixes) == 8 and len(heard) == count, "the end")
    assert ("pose odometry is of another frame" in play.output) == (not count)


@pytest.mark.parametrize(
    ("parameters", "named"),
    [
        ({"play.source": "/no/such/bag"}, "no recording at /no/such/bag"),
        ({"play.source": __file__}, __file__),
        ({"play.start": 5, "play.end": 2}, "play.end must be after play.start"),
    ],
)
def test_what_cannot_be_played_is_named(graph, parameters, named):
    play = graph.start("play", parameters)
    assert play.wait() == 2
    assert named in play.output and "Traceback" not in play.output
