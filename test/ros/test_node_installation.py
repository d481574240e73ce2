"""Frames that TF lacks, and an IMU that is stamped late, through the installed nodes."""

import itertools

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from ros_harness import NavNode, city, stamp_of, xyz
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage
from transforms3d.affines import compose

from qcbound_ros.messages.stamps import nanoseconds
from qcbound_ros.msg import BoundedCovariance, PositionIntegrity
from qcbound_ros.nav import events
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.ros.endpoints import latched
from qcbound_ros.ros.navigation import Navigation
from qcbound_ros.ros.tf_message import transform_message
from qcbound_ros.settings import Settings

ARM = (1.2, -0.4, 0.8)


def link(frame, position=(0.0, 0.0, 0.0)):
    return transform_message("base_link", frame, Time(), compose(position, np.eye(3), np.ones(3)))


def test_no_bound_is_wrong_while_tf_lacks_the_imu_and_then_the_antenna(graph):
    run = city(gnss_lever_arm=ARM, aids=("heading",), imu_rate=25.0, duration=16.0)
    parameters = {name: value for name, value in run.parameters.items() if "_arm" not in name}
    nav = NavNode(graph, parameters | {"frames.use_tf": True, "output.tf": "none"})
    positions, stream = graph.listen(PositionIntegrity, "position_integrity"), run.events()
    static = graph.publisher(TFMessage, "tf_static", latched(10))

    def levels_until(end):
        """Each is held against the truth."""
        seen = len(nav.bounds)
        nav.send(itertools.takewhile(lambda event: event.t < end or type(event) is not events.Imu, stream))
        pairs = [(bound, bound.pose.position) for bound in nav.bounds[seen:]]
        pairs += [(each, each.position) for each in positions if stamp_of(each) >= stamp_of(pairs[0][0])]
        for message, position in pairs:
            error = xyz(position) - run.truth_at(stamp_of(message)).position
            assert np.hypot(*error[:2]) < message.horizontal_protection_level
            assert abs(error[2]) < message.vertical_protection_level
        return [message.horizontal_protection_level for message, _ in pairs]

    assert min(levels_until(4.0)) == np.inf and nav.odometry
    assert {message.status for message in nav.bounds + positions} == {BoundedCovariance.UNAVAILABLE}
    assert "base_link -> imu_link" in nav.diagnostic("tf", lambda status: status.level == 2).message

    static.publish(TFMessage(transforms=[link("imu_link")]))
    nav.diagnostic("tf", lambda status: status.message == "OK")
    assert min(levels_until(12.0)) > 5 and nav.bounds[-1].status == BoundedCovariance.CERTIFIED
    bound = nav.bounds[-1]
    assert np.linalg.norm(xyz(bound.pose.position) - run.truth_at(stamp_of(bound)).position) > 1
    message = nav.diagnostic("fix").message
    assert "base_link -> gnss_link" in message and message.count("gnss.lever_arm") == 1
    assert nav.process.output.count("gnss.lever_arm") == 1

    static.publish(TFMessage(transforms=[link("gnss_link", ARM)]))
    nav.diagnostic("fix", lambda status: "lever_arm" not in status.message)
    assert max(levels_until(16.0)[-5:]) < 1 and nav.bounds[-1].status == BoundedCovariance.CERTIFIED


@pytest.mark.parametrize(
    ("frame", "links", "code"),
    [
        ("base_link", [], None),
        ("", [], "tf_missing"),
        ("imu_link", [link("imu_link", (400.0, 0.0, 0.0))], "tf_refused"),
    ],
)
def test_a_mounting_that_cannot_be_looked_up_or_is_refused_gives_no_bound(frame, links, code):
    run = city(duration=2.0)
    navigation = Navigation(updated(Settings(), run.parameters), pytest.fail)
    navigation.note_frame("imu", frame)
    navigation.add_static(links)
    *_, last = filter(None, map(navigation.feed, run.events()))
    codes = [problem.code for problem in navigation.navigator.problems() if problem.sensor == "tf"]
    assert codes == ([code] if code else [])
    assert (certify(last, None).position_integrity.status == Status.UNAVAILABLE) == bool(code)


def test_every_output_carries_the_corrected_stamp_of_a_late_imu(graph):
    run = city(start=1.8e9, duration=2.0)
    nav = NavNode(graph, run.parameters | {"imu.time_offset": -0.25, "output.tf": "base"})
    tf, positions = graph.listen(TFMessage, "tf"), graph.listen(PositionIntegrity, "position_integrity")
    true_stamps = set()

    def late(event):
        message = nav.message(event._replace(t=event.t + 0.25) if type(event) is events.Imu else event)
        if type(event) is events.Imu:
            message.header.stamp.nanosec += 7
            true_stamps.add(nanoseconds(message.header.stamp) - 250_000_000)
        return message

    nav.send(run.events(), late)
    transforms = [transform for message in tf for transform in message.transforms]
    for messages in (nav.odometry, nav.bounds, nav.fixes, positions, transforms):
        assert messages and {nanoseconds(message.header.stamp) for message in messages} <= true_stamps


def test_play_publishes_no_frame_that_is_unknown_or_that_the_robot_has(graph, tmp_path):
    write_csv_folder(tmp_path, city(duration=1.0).events())
    own = TFMessage(transforms=[link("imu_link", ARM)])
    graph.node.create_publisher(TFMessage, "tf_static", latched(1)).publish(own)
    static = graph.listen(TFMessage, "tf_static", latched(10))
    graph.listen(Imu, "imu/data"), graph.listen(NavSatFix, "gnss/fix")
    graph.start("play", {"play.source": str(tmp_path)})
    (message,) = graph.wait_until(lambda: [message for message in static if message != own], "its frames")
    assert not message.transforms
