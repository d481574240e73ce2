"""What real drivers do to QoS, clocks and TF, against the installed nav_node over DDS."""

import itertools
import math
import os

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from ros_harness import NavNode, city, stamp_of, xyz
from std_msgs.msg import String
from tf2_msgs.msg import TFMessage
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from qcbound_ros.messages.frames import rigid_motion
from qcbound_ros.messages.stamps import seconds
from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav import events
from qcbound_ros.recordings.bag_writer import write_sensor_bag
from qcbound_ros.ros.endpoints import best_effort, latched
from qcbound_ros.ros.tf_message import transform_message

MOUNTING = {
    "imu_mounting_rpy": (math.pi, 0.0, -1.2),
    "imu_lever_arm": (0.5, -0.3, 0.2),
    "gnss_lever_arm": (-1.0, 0.4, 1.5),
}


def pose(position, rpy=(0, 0, 0)):
    return compose(position, euler2mat(*rpy), np.ones(3))


def unmounted(run):
    return {name: value for name, value in run.parameters.items() if not name.endswith(("_rpy", "_arm"))}


def error(run, bound):
    return np.linalg.norm(xyz(bound.pose.position) - run.truth_at(stamp_of(bound)).position)


def test_best_effort_sensors_work_and_the_diagnostics_say_what_is_awaited(graph):
    run = city()
    graph.node.create_publisher(String, "gnss/heading", 1)
    nav = NavNode(graph, {**run.parameters, "use_sim_time": True}, qos=best_effort(5))
    imu = nav.diagnostic("imu")
    assert imu.level == 2 and f"waiting for {graph.namespace}/imu/data, which has no publisher" in imu.message
    nav.diagnostic("heading", lambda status: "carries std_msgs/msg/String" in status.message)

    stream = run.events()
    nav.send(event for event in itertools.islice(stream, 50) if isinstance(event, events.Imu))
    assert nav.bounds[-1].status == BoundedCovariance.UNAVAILABLE and not nav.odometry
    assert f"waiting for {graph.namespace}/gnss/fix" in nav.diagnostic("fix").message

    nav.send(stream)
    assert nav.bounds[-1].status == BoundedCovariance.CERTIFIED and error(run, nav.bounds[-1]) < 0.2
    assert nav.diagnostic("imu", lambda status: "stopped" in status.message).level == 2
    assert nav.diagnostic("filter").message.startswith("UNAVAILABLE")
    assert "nothing comes on /clock" in nav.diagnostic("clock").message


def test_fixes_on_another_clock_are_named_with_their_topic_and_offset(graph):
    run = city(start=1.7e9, duration=12.0)
    nav = NavNode(graph, run.parameters)
    clocks = {"zero": lambda t: 0.0, "3.0 s ahead": lambda t: t + 3, "1577800000": lambda t: t - 1.5778e9}
    for turn, (offset, restamp) in enumerate(clocks.items()):
        part = (event for event in run.events() if 0.01 < event.t - 1.7e9 - 4 * turn < 4.01)
        nav.send(e._replace(t=restamp(e.t)) if isinstance(e, events.Fix) else e for e in part)
        status = nav.diagnostic("fix", lambda status, offset=offset: offset in status.message)
        assert status.level == 2 and f"{graph.namespace}/gnss/fix" in status.message
        assert nav.bounds[-1].status == BoundedCovariance.UNAVAILABLE
        assert nav.bounds[-1].reasons & BoundedCovariance.REASON_CLOCK
    assert "from the ROS clock" in nav.process.output


def test_a_looping_bag_starts_a_new_epoch_and_certifies_again(graph, tmp_path):
    run = city(start=1.7e9)
    write_sensor_bag(tmp_path / "bag", run.events())
    bounds = graph.listen(BoundedCovariance, "bounded_covariance")
    looping = {"play.source": str(tmp_path / "bag"), "play.rate": 10, "play.loop": True}
    graph.start("nav_node", {**run.parameters, **graph.lossless, "use_sim_time": True})
    graph.start("play", looping | graph.lossless)

    def certified_epochs():
        return {bound.epoch for bound in bounds if bound.status == BoundedCovariance.CERTIFIED}

    graph.wait_until(lambda: len(certified_epochs()) >= 2, "two certified laps", 300.0)
    for before, after in itertools.pairwise(bounds):
        assert after.epoch > before.epoch or stamp_of(after) > stamp_of(before)
    assert all(error(run, bound) < 0.3 for bound in bounds if bound.status == BoundedCovariance.CERTIFIED)


def test_a_mounting_that_comes_late_on_tf_static_is_taken_up(graph):
    run = city(**MOUNTING)
    nav = NavNode(graph, {**unmounted(run), "frames.use_tf": True, "output.tf": "base"})
    tf, stream = graph.listen(TFMessage, "tf"), run.events()
    nav.send(itertools.islice(stream, 1100))
    before = nav.bounds[-1]
    assert before.status == BoundedCovariance.UNAVAILABLE

    base_T_roof = pose((0, 0, 1), (0, 0, 0.7))
    roof_T_antenna = np.linalg.inv(base_T_roof) @ pose(MOUNTING["gnss_lever_arm"])
    base_T_imu = pose(MOUNTING["imu_lever_arm"], MOUNTING["imu_mounting_rpy"])
    links = [("base_link", "imu_link", base_T_imu), ("base_link", "roof", base_T_roof)]
    links.append(("roof", "gnss_link", roof_T_antenna))
    transforms = [transform_message(parent, child, Time(), motion) for parent, child, motion in links]
    graph.publisher(TFMessage, "tf_static", latched(1)).publish(TFMessage(transforms=transforms))
    nav.diagnostic("tf", lambda status: status.level == 0)
    nav.send(stream)
    bound = nav.bounds[-1]
    assert bound.status == BoundedCovariance.CERTIFIED and bound.epoch > before.epoch
    assert error(run, bound) < 0.15

    (transform,) = tf[-2].transforms
    (odometry,) = (message for message in nav.odometry if message.header == transform.header)
    assert (transform.header.frame_id, transform.child_frame_id) == ("map", "base_link")
    published = rigid_motion(transform.transform.translation, transform.transform.rotation)
    assert published == pytest.approx(
        rigid_motion(odometry.pose.pose.position, odometry.pose.pose.orientation)
    )


@pytest.mark.parametrize("source", ["tf", "wheel odometry"])
def test_map_to_odom_closes_the_chain(graph, source):
    run = city(aids=("odometry", "no_slip"))
    map_T_odom, base_T_footprint = pose((30, -20, 1), (0, 0, 2.0)), pose((0, 0, -0.4))
    footprint = transform_message("base_link", "base_footprint", Time(), base_T_footprint)
    graph.node.create_publisher(TFMessage, "tf_static", latched(1)).publish(TFMessage(transforms=[footprint]))
    tf, tf_publisher = graph.listen(TFMessage, "tf"), graph.node.create_publisher(TFMessage, "tf", 100)
    nav = NavNode(graph, run.parameters)
    assert "waits for odometry" in nav.diagnostic("tf").message

    sent = {"imu": 0.0, "pose": 0.0}

    def all_answered():
        ours = (item for message in tf[-3:] for item in message.transforms if item.header.frame_id == "map")
        pose_answered = any(stamp_of(item) == sent["pose"] for item in ours)
        return pose_answered and stamp_of(nav.odometry[-1]) > sent["imu"] - 1e-3

    def with_pose(event):
        if event.t > 22.0:  # DDS keeps no order between topics, so what is checked must meet no backlog.
            graph.wait_until(all_answered, f"the answers to {sent}")
        message = nav.message(event)
        if isinstance(event, events.Imu):
            sent["imu"] = event.t
        if isinstance(event, events.WheelOdometry):
            late = nav.message(event._replace(t=max(event.t - 0.06, 0.0))).header.stamp
            stamp = late if source == "tf" else message.header.stamp
            sent["pose"] = seconds(stamp)
            truth = run.truth_at(seconds(stamp))
            odom_T_base = np.linalg.inv(map_T_odom) @ compose(truth.position, truth.map_R_base, np.ones(3))
            if source == "tf":  # The wheel odometry keeps a wrong pose, which must be ignored.
                link = transform_message("odom", "base_footprint", stamp, odom_T_base @ base_T_footprint)
                tf_publisher.publish(TFMessage(transforms=[link]))
            else:
                link = transform_message("odom", "base_link", stamp, odom_T_base).transform
                p = message.pose.pose.position
                p.x, p.y, p.z = xyz(link.translation).tolist()
                message.pose.pose.orientation = link.rotation
        return message

    nav.send(run.events(), with_pose)
    ours = [item for message in tf for item in message.transforms if item.header.frame_id == "map"]
    assert len(ours) > 200 and {item.child_frame_id for item in ours} == {"odom"}
    estimates = {round(stamp_of(message), 3): message.pose.pose for message in nav.odometry}
    gaps = []
    for item in ours[-21:-1]:
        estimate = estimates[round(stamp_of(item), 3)]
        truth = run.truth_at(stamp_of(item))
        odom_T_base = np.linalg.inv(map_T_odom) @ compose(truth.position, truth.map_R_base, np.ones(3))
        map_T_base = rigid_motion(item.transform.translation, item.transform.rotation) @ odom_T_base
        gaps.append(np.abs(map_T_base - rigid_motion(estimate.position, estimate.orientation)).max())
    # The other half meet a fix. Left at its own stamp, the estimate would be off by 0.2 m or more.
    assert np.percentile(gaps, 40) < 0.01 and max(gaps) < 0.15


def test_it_runs_without_tf2_msgs_and_says_so(graph, tmp_path):
    (tmp_path / "tf2_msgs.py").touch()  # Hides the package: this has no `msg`.
    run = city(**MOUNTING)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    nav = NavNode(graph, run.parameters | {"frames.use_tf": True}, environment={"PYTHONPATH": path})
    nav.send(run.events())
    assert nav.bounds[-1].status == BoundedCovariance.CERTIFIED and error(run, nav.bounds[-1]) < 0.15
    assert "tf2_msgs is not installed" in nav.diagnostic("tf").message
    assert "tf2_msgs is not installed" in nav.process.output
