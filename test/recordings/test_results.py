"""Certificates written to TUM files and bags, and read back."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from event_samples import sample_events, spelt
from replays import replayed
from rosbags import rosbag2
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.definitions import message_definitions
from qcbound_ros.messages import outgoing
from qcbound_ros.messages.sensors import SENSORS
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial.state import state_names
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Certificate, Estimate, Problem, Reason, Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import RecordingError
from qcbound_ros.recordings.bag_writer import BagWriter, write_sensor_bag
from qcbound_ros.recordings.bags.live import open_live_bag
from qcbound_ros.recordings.bags.typestore import BOUNDS, typestore
from qcbound_ros.recordings.opening import open_reference
from qcbound_ros.recordings.results import ResultBagWriter, TumWriter
from qcbound_ros.safety import Bound
from qcbound_ros.safety.parameters import AXES
from qcbound_ros.settings import Settings
from qcbound_ros.sim import scenario, simulate

DATUM = Datum(70.0, 179.9, 30.0)
FRAMES = Settings().frames


def certificate(t, datum=DATUM):
    """100 km from the datum, so that the local axes are not the map's. The bounds are 1/4 and 4 times P."""
    rng = np.random.default_rng(round(t))
    root = rng.normal(size=(15, 15))
    P, rotation = root @ root.T, Rotation.from_rotvec(rng.normal(size=3))
    position, velocity, pose = np.array([1e5, t, -700.0]), rng.normal(size=3), [0, 1, 2, 6, 7, 8]
    estimate = Estimate(
        *(t, position, velocity, rotation.as_matrix(), rotation.as_quat(), rng.normal(size=3)),
        *(
            np.zeros(3),
            np.zeros(3),
            P,
            P[np.ix_(pose, pose)],
            rotation.inv().apply(velocity),
            np.eye(6),
            True,
        ),
    )
    geodetic = datum.to_geodetic(position)
    local_R_map = datum.local_R_map(*geodetic[:2])
    up = local_R_map[2]
    sigma = np.sqrt([*np.diag(local_R_map @ P[:3, :3] @ local_R_map.T), up @ P[6:9, 6:9] @ up])
    lower, upper = np.minimum(P / 4, 4 * P), np.maximum(P / 4, 4 * P)
    return Certificate(
        *(t, Status.CONDITIONAL, Reason.ENVELOPE, 3, estimate, datum, local_R_map, state_names(15)),
        *(P, lower, upper, 4 * P, sigma, sigma / 2, 2 * sigma, 1e-7, 11.0, 12.0, 0.3),
    )


def no_position(t):
    return certificate(t)._replace(status=Status.UNAVAILABLE, estimate=None)


def written(writer, certificates):
    with writer:
        for item in certificates:
            writer.write(item)


def only_bounds(path, certificates, topics=("/bounded_covariance",), others=lambda bag: None):
    with BagWriter(path) as bag:
        for item in certificates:
            for topic in topics:
                bag.write(topic, outgoing.fill_bounded_covariance(bag.blank(BOUNDS), item, FRAMES))
        others(bag)
    return path


def test_a_tum_file_reads_back_as_the_same_track(tmp_path):
    written(TumWriter(tmp_path / "a.tum"), [no_position(1.0), certificate(2.0)])
    (point,) = open_reference(tmp_path / "a.tum").points(DATUM)
    expected = certificate(2.0)
    assert point[:4] == pytest.approx((2.0, *expected.geodetic), abs=1e-6)
    local_R_base = expected.local_R_map @ expected.estimate.map_R_base
    assert np.allclose(Rotation.from_quat(point.quaternion).as_matrix(), local_R_base)


def test_a_result_bag_reads_back_as_the_same_certificates(tmp_path):
    moved = Datum(-33.0, 151.0, 5.0)
    certificates = [no_position(1.0), certificate(2.0), certificate(2.1), certificate(9.0, moved)]
    written(ResultBagWriter(tmp_path / "bag", FRAMES), certificates)
    live = open_live_bag(tmp_path / "bag", Settings())
    first, *others = live.certificates()
    assert (live.count, live.start, live.warnings) == (4, pytest.approx(1.0), [])
    assert first.estimate is None
    assert np.isinf(first.upper_sigma).all()
    assert not first.lower_sigma.any()
    for found, expected in zip(others, certificates[1:], strict=True):
        assert found[:4] == expected[:4]
        for name in ("geodetic", "local_R_map", "sigma", "upper_sigma", *outgoing.MATRICES, *outgoing.LEVELS):
            assert np.allclose(getattr(found, name), getattr(expected, name), rtol=1e-9), name
        for name in ("position", "velocity", "quaternion", "rate", "pose_covariance", "twist_covariance"):
            assert np.allclose(getattr(found.estimate, name), getattr(expected.estimate, name)), name
        assert (found.lower_sigma <= expected.lower_sigma).all()
        assert (found.lower_sigma > 0.8 * expected.lower_sigma).all()
    assert (live.datum.lat, live.datum.lon) == pytest.approx((-33.0, 151.0), abs=1e-9)


def test_the_yaw_of_a_map_that_was_tied_on_the_way_is_found_from_the_estimates(tmp_path):
    tied = Datum(70.0, 179.9, 30.0, -2.5)
    made = [certificate(1.9)._replace(datum=None), certificate(2.0, tied), certificate(2.1, tied)]
    made += [certificate(2.2), certificate(2.3)]  # Then it is given another datum.
    written(ResultBagWriter(tmp_path / "bag", FRAMES), made)
    untied, *others = open_live_bag(tmp_path / "bag", Settings()).certificates()
    assert untied.datum is None and others[-1].datum.yaw == 0.0
    for found, expected in zip(others, made[1:], strict=True):
        assert found.geodetic == pytest.approx(expected.geodetic, abs=1e-6)
        assert found.local_R_map == pytest.approx(expected.local_R_map, abs=1e-6)


def test_the_navigators_own_certificates_survive_a_result_bag(tmp_path):
    run = simulate(scenario("city-consumer-rtk", duration=40.0), seed=0)
    navigator = Navigator(updated(Settings(), run.parameters))
    with SolverPool() as pool:
        made = [certify(snapshot, pool) for snapshot in filter(None, map(navigator.feed, run.events()))]
    written(ResultBagWriter(tmp_path / "bag", FRAMES), made)
    live = open_live_bag(tmp_path / "bag", Settings())
    for found, expected in zip(live.certificates(), made, strict=True):
        assert (found.status, found.reasons) == (expected.status, expected.reasons)
        assert (found.geodetic or ()) == pytest.approx(expected.geodetic or (), abs=1e-6)
        assert found.sigma == pytest.approx(expected.sigma)
        assert found.upper_sigma == pytest.approx(expected.upper_sigma, rel=1e-2)
    assert made[-1].status != Status.UNAVAILABLE
    assert not live.warnings


def test_a_result_bag_explains_itself_to_a_reader_that_lacks_our_messages(tmp_path):
    written(ResultBagWriter(tmp_path / "bag", FRAMES), [certificate(2.0)])
    with AnyReader([tmp_path / "bag"]) as reader:
        found = {link.topic: reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()}
        assert reader.topics["/bounded_covariance"].msgdef.data.startswith(message_definitions()[BOUNDS])
    assert found["/bounded_covariance"].horizontal_protection_level == 11.0
    assert found["/odometry/filtered"].pose.pose.position.x == 1e5
    assert np.sqrt(found["/gnss/filtered"].position_covariance[::4]) == pytest.approx(
        certificate(2.0).sigma[:3]
    )


def test_the_small_message_has_the_levels_that_the_monitor_takes_from_the_large_one(tmp_path):
    tight = {name: 1e-6 * getattr(certificate(2.0), name) for name in outgoing.MATRICES}
    written(ResultBagWriter(tmp_path / "bag", FRAMES), [certificate(2.0)._replace(**tight)])
    with AnyReader([tmp_path / "bag"]) as reader:
        found = {link.topic: reader.deserialize(data, link.msgtype) for link, _, data in reader.messages()}
    small, bound = found["/protection_levels"], Bound.from_message(found["/bounded_covariance"])
    levels = [getattr(small, axis) for axis in AXES]
    assert levels == pytest.approx([getattr(bound, f"{axis}_protection_level") for axis in AXES])
    assert len(set(levels)) == 5


def test_bounds_alone_need_a_datum_for_latitudes(tmp_path):
    path = only_bounds(tmp_path / "bag", [certificate(2.0)])
    live = open_live_bag(path, Settings())
    assert next(live.certificates()).geodetic is None
    assert "set the datum" in live.warnings[0]
    datum = {"datum.fixed": True, "datum.latitude": 70, "datum.longitude": 179.9, "datum.altitude": 30}
    (found,) = open_live_bag(path, updated(Settings(), datum | {"datum.yaw": 0.5})).certificates()
    assert found.geodetic == certificate(2.0, Datum(70.0, 179.9, 30.0, 0.5)).geodetic
    assert np.isnan(found.estimate.velocity).all()


@pytest.mark.parametrize("more", [{}, {"datum_yaw": "0.5"}])
def test_the_nodes_diagnostics_give_its_problems_and_its_datum(tmp_path, more):
    said = {"datum": "70, 179.9, 30"} | more

    def diagnostics(bag):
        for node in ("a/nav_node", "b/nav_node"):
            message = bag.blank("diagnostic_msgs/msg/DiagnosticArray")
            for part, level, text in (("filter", 1, "CONDITIONAL"), ("imu", 2, node), ("solver", 0, "OK")):
                status = bag.blank("diagnostic_msgs/msg/DiagnosticStatus")
                status.name, status.hardware_id, status.level, status.message = (
                    f"{node}: {part}",
                    node,
                    level,
                    text,
                )
                message.status.append(status)
            message.status[0].values = [
                typestore("cdr").types["diagnostic_msgs/msg/KeyValue"](*pair) for pair in said.items()
            ]
            bag.write("/diagnostics", message)

    topics = ("/a/bounded_covariance", "/b/bounded_covariance")
    path = only_bounds(tmp_path / "bag", [certificate(2.0)], topics, diagnostics)
    with pytest.raises(RecordingError, match=r"several nodes.*bag\.imu_topic"):
        open_live_bag(path, Settings())
    live = open_live_bag(path, updated(Settings(), {"bag.imu_topic": "/b/imu/data"}))
    assert list(live.problems()) == [(0.0, [Problem("imu", 2, "imu", "b/nav_node", "")])]
    datum = Datum(70.0, 179.9, 30.0, 0.5 * len(more))
    assert next(live.certificates()).geodetic == certificate(2.0, datum).geodetic


@pytest.mark.parametrize("text", ["it slips at 0.5 m/s; set vehicle.model | 2. cause", "no point; a cure"])
def test_a_problem_of_the_filter_comes_whole_through_a_replay_as_recorded(tmp_path, text):
    def diagnostics(bag):
        message = bag.blank("diagnostic_msgs/msg/DiagnosticArray")
        for part, level, words in (("filter", 1, f"CONDITIONAL (RESET) | {text}"), ("solver", 0, "OK")):
            status = bag.blank("diagnostic_msgs/msg/DiagnosticStatus")
            status.name, status.hardware_id = f"nav_node: {part}", "nav_node"
            status.level, status.message = level, words
            message.status.append(status)
        bag.write("/diagnostics", message)

    path = only_bounds(tmp_path / "bag", [certificate(2.0), certificate(3.0)], others=diagnostics)
    summary = replayed(tmp_path / "out", path, "--as-recorded").summary
    assert [problem["cause"] for problem in summary["problems"]] == [text]
    assert text in (tmp_path / "out" / "report.html").read_text()


def test_a_malformed_bound_is_unavailable(tmp_path):
    good = certificate(2.0)
    live = open_live_bag(only_bounds(tmp_path / "bag", [good._replace(upper=good.lower)]), Settings())
    (found,) = live.certificates()
    assert (found.status, found.horizontal_protection_level) == (Status.UNAVAILABLE, math.inf)
    assert "malformed" in live.warnings[-1]


def test_a_sensor_bag_is_no_live_bag(tmp_path):
    write_sensor_bag(tmp_path / "bag", sample_events(0.1))
    assert open_live_bag(tmp_path / "bag", Settings()) is None


def test_our_type_hash_is_the_one_that_ros_generates():
    prefixes = [*filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)), sys.prefix]
    files = [file for p in prefixes for file in Path(p).glob("share/qcbound_ros/msg/BoundedCovariance.json")]
    if not files:
        pytest.skip("the messages are not built, or this ROS has no type hashes")
    hashes = json.loads(files[0].read_text())["type_hashes"]
    assert {"type_name": BOUNDS, "hash_string": typestore("cdr").hash_rihs01(BOUNDS)} in hashes


def test_rclpy_and_bags_fill_and_read_messages_alike():
    serialization = pytest.importorskip("rclpy.serialization")
    ours = pytest.importorskip("qcbound_ros.msg")
    message = outgoing.fill_bounded_covariance(ours.BoundedCovariance(), certificate(2.0), FRAMES)
    decoded = typestore("cdr").deserialize_cdr(serialization.serialize_message(message), BOUNDS)
    assert np.array_equal(decoded.upper, certificate(2.0).upper.ravel())
    for event, sensor in zip(
        sample_events(0.01), ("fix", "velocity", "heading", "odometry", "imu"), strict=True
    ):
        topic = SENSORS[sensor]
        package, _, name = topic.type.split("/")
        message = topic.fill(getattr(pytest.importorskip(f"{package}.msg"), name)(), event, topic.frame)
        decoded = typestore("cdr").deserialize_cdr(serialization.serialize_message(message), topic.type)
        assert spelt(map(topic.readers[topic.type], (message, decoded))) == spelt([event] * 2)


def test_a_bound_that_rclpy_sent_before_there_was_a_position_is_read(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    message = pytest.importorskip("qcbound_ros.msg").BoundedCovariance()
    data = serialization.serialize_message(
        outgoing.fill_bounded_covariance(message, no_position(2.0), FRAMES)
    )
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        writer.write(
            writer.add_connection("/bounded_covariance", BOUNDS, typestore=typestore("cdr")), 1, data
        )
    (found,) = open_live_bag(tmp_path / "bag", Settings()).certificates()
    assert (found.t, found.status, found.estimate) == (2.0, Status.UNAVAILABLE, None)


def test_what_the_node_shares_does_not_import_rosbags():
    code = "import sys, qcbound_ros.config; from qcbound_ros.messages import frames, outgoing"
    check = f"{code}; sys.exit('rosbags' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], cwd=Path(__file__).parents[2]).returncode == 0
