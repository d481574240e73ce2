"""The installed nav_node as a robot's only filter: its odom frame, poses, and a map with no datum."""

import math
import time
from pathlib import Path

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from dock import LEAVES, PARKED, RETURNS, SITE, round_trip, step_errors, true_poses
from geometry_msgs.msg import PoseStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from pymap3d import geodetic2enu
from ros_harness import NavNode, stamp_of, xyz
from tf2_msgs.msg import TFMessage
from transforms3d.affines import compose
from transforms3d.euler import mat2euler
from visualization_msgs.msg import Marker, MarkerArray

from qcbound_ros.config import load_settings
from qcbound_ros.messages.frames import rigid_motion
from qcbound_ros.msg import BoundedCovariance, SafetyStatus
from qcbound_ros.nav import events
from qcbound_ros.nav.parameters import ZERO
from qcbound_ros.nav.schema import updated, values
from qcbound_ros.ros.endpoints import latched
from qcbound_ros.ros.navigation import Navigation
from qcbound_ros.ros.tf_message import transform_message
from qcbound_ros.settings import Settings
from qcbound_ros.sim import Localiser
from qcbound_ros.srv import FromLatLon, SetDatum, ToLatLon

PRESET = load_settings(Path(__file__).parents[2] / "config/only_filter.yaml")
NO_FIXES = ((-1.0, 99.0),)
CERTIFIED, UNAVAILABLE = BoundedCovariance.CERTIFIED, BoundedCovariance.UNAVAILABLE


class Robot(NavNode):
    """With no datum. Its sensors are found before the first sample, so that the node misses none."""

    def __init__(self, graph, run, changes=None, *ros_arguments, types=None):
        self.local = graph.listen(Odometry, "odometry/local")
        self._tf = graph.listen(TFMessage, "tf")
        own = {"datum.fixed": False, "output.tf": "both", "bounds.rate": 5.0}
        super().__init__(graph, {**run.parameters, **own, **(changes or {})}, *ros_arguments)
        for event_type, kind in (dict.fromkeys(map(type, run.events())) | (types or {})).items():
            self.connect(event_type, kind)

    def links(self, parent, child):
        """By stamp."""
        items = [item for message in self._tf for item in message.transforms]
        return {
            stamp_of(item): rigid_motion(item.transform.translation, item.transform.rotation)
            for item in items
            if (item.header.frame_id, item.child_frame_id) == (parent, child)
        }


def pose_of(message):
    pose = getattr(message.pose, "pose", message.pose)
    return rigid_motion(pose.position, pose.orientation)


def assert_contained(run, bounds, frame):
    bounded = [bound for bound in bounds if bound.status != UNAVAILABLE]
    assert bounded
    for bound, truth in zip(bounded, true_poses(run, list(map(stamp_of, bounded)), frame), strict=True):
        assert math.dist(xyz(bound.pose.position)[:2], truth[:2, 3]) < bound.horizontal_protection_level
        assert abs(mat2euler(truth @ np.linalg.inv(pose_of(bound)))[2]) < bound.heading_protection_level


def test_a_robot_starts_in_its_dock_with_no_fix_drives_out_and_comes_back(graph):
    """The antenna's place is on TF, so the node learns it only with the first fix."""
    run = round_trip(gnss_lever_arm=(0.6, -0.3, 0.9))
    robot = Robot(graph, run, {"frames.use_tf": True, "gnss.lever_arm": ZERO, "gnss.unknown_arm_sigma": 1.0})
    places, start = {"imu_link": ZERO, "gnss_link": run.scenario.gnss_lever_arm}, run.scenario.start
    links = [
        transform_message("base_link", name, Time(), compose(place, np.eye(3), np.ones(3)))
        for name, place in places.items()
    ]
    graph.publisher(TFMessage, "tf_static", latched(1)).publish(TFMessage(transforms=links))
    robot.wait_to_be_found()
    second = []
    for event in run.events():
        second.append(event)
        if isinstance(event, events.Imu) and round(event.t, 6) % 1 == 0:
            robot.send(second)  # This waits for the bound, which a busy worker would skip.
            second = []
    graph.wait_until(
        lambda: stamp_of(robot.local[-1]) > start + run.scenario.duration - 1e-3, "the last pose"
    )
    robot.diagnostic("tf", lambda status: status.message == "OK")

    odom_T_base, map_T_odom = robot.links("odom", "base_link"), robot.links("map", "odom")
    stamps, poses = np.array(list(odom_T_base)), np.array(list(odom_T_base.values()))
    assert stamps[0] < start + 0.2 and len(stamps) > 0.95 * 50 * run.scenario.duration
    speeds, rates = step_errors(run, stamps, poses)
    assert speeds.max() < 0.5 and rates.max() < 0.06  # The robot's own are 1.5 m/s and 0.21 rad/s.
    assert np.linalg.norm(poses[:, :3, 3], axis=1).max() > 13 and np.linalg.norm(poses[-1, :3, 3]) < 1
    assert {(m.header.frame_id, m.child_frame_id) for m in robot.local} == {("odom", "base_link")}

    local = {stamp_of(message): pose_of(message) for message in robot.local}
    estimates = {stamp_of(message): pose_of(message) for message in robot.odometry}
    shared = estimates.keys() & map_T_odom.keys() & local.keys()
    assert len(shared) > 0.95 * len(stamps)
    assert max(abs(map_T_odom[t] @ odom_T_base[t] - estimates[t]).max() for t in shared) < 1e-9
    assert max(abs(odom_T_base[t] - local[t]).max() for t in shared) < 1e-9

    def between(messages, begin, end):
        return [message for message in messages if begin < stamp_of(message) - start <= end]

    # The tie aligns afresh, and the first poses after it can withdraw the bound for a second or two.
    for begin, end in ((LEAVES - 3, LEAVES), (RETURNS - 8, RETURNS - 1), (PARKED, math.inf)):
        assert {bound.status for bound in between(robot.bounds, begin, end)} == {CERTIFIED}
    assert_contained(run, between(robot.bounds, 0.0, LEAVES), SITE)
    assert not between(robot.fixes, 0.0, LEAVES) and between(robot.fixes, PARKED, math.inf)
    levels = {stamp_of(bound): bound.horizontal_protection_level for bound in robot.bounds}
    for fix in [fix for fix in robot.fixes if stamp_of(fix) in levels]:
        error = geodetic2enu(fix.latitude, fix.longitude, fix.altitude, *run.truth_at(stamp_of(fix)).geodetic)
        assert math.hypot(*error[:2]) < levels[stamp_of(fix)]
    assert float(robot.diagnostic("filter").values["datum_yaw"]) == pytest.approx(SITE[3], abs=0.05)


def test_an_antenna_that_speaks_long_after_the_last_pose_keeps_the_localisers_map():
    run = round_trip(gnss_lever_arm=(0.6, -0.3, 0.9), duration=25.0)
    changes = {
        "datum.fixed": False,
        "gnss.lever_arm": ZERO,
        "gnss.unknown_arm_sigma": 1.0,
        "bounds.samples": 1,
    }
    navigation = Navigation(updated(Settings(), run.parameters | changes), pytest.fail)
    antenna = compose(run.scenario.gnss_lever_arm, np.eye(3), np.ones(3))
    navigation.add_static([transform_message("base_link", "gnss_link", Time(), antenna)])
    for event in run.events():
        if isinstance(event, events.Fix):
            navigation.forget_events()  # As when the poses have left its short memory.
            navigation.note_frame("fix", "gnss_link")
        navigation.feed(event)
    navigator = navigation.navigator
    assert navigator.parameters.gnss.lever_arm == run.scenario.gnss_lever_arm
    assert navigator.estimate().position == pytest.approx(
        true_poses(run, [navigator.t], SITE)[0, :3, 3], abs=0.5
    )


def test_with_no_receiver_the_map_is_the_localisers_and_nothing_speaks_of_the_earth(graph):
    """The preset's outputs, and the other type of each pose."""
    run = round_trip(aids=("pose", "pose_odometry"), outages=NO_FIXES, duration=10.0, start=time.time() // 1)
    output = {name: value for name, value in values(PRESET).items() if name.startswith("output.")}
    decisions, markers = (
        graph.listen(SafetyStatus, "safety/status"),
        graph.listen(MarkerArray, "safety/markers"),
    )
    graph.start(
        "safety_monitor", {"monitor.max_age": 600.0, "monitor.timeout": 60.0, "monitor.recovery_time": 0.0}
    )
    robot = Robot(graph, run, output, types={events.MapPose: Odometry, events.OdometryPose: PoseStamped})
    graph.wait_to_be_found("safety_monitor")

    def in_other_types(event):
        message = robot.message(event)
        if isinstance(event, events.MapPose):
            return Odometry(header=message.header, child_frame_id="base_link", pose=message.pose)
        if isinstance(event, events.OdometryPose):
            return PoseStamped(header=message.header, pose=message.pose.pose)
        return message

    robot.send(run.events(), in_other_types)
    assert robot.bounds[-1].status == CERTIFIED and not robot.fixes
    assert_contained(run, robot.bounds, SITE)
    for aid in ("pose", "pose_odometry"):
        assert int(robot.diagnostic(aid).values["fused"]) > 30
    assert "datum" not in robot.diagnostic("filter").values and "map_untied" in str(
        robot.diagnostic("filter").values
    )
    assert not [status for status in robot.report if status.name.endswith(": fix")], "no fix is asked for"
    for kind, service in ((ToLatLon, "to_lat_lon"), (FromLatLon, "from_lat_lon")):
        answer = graph.call(kind, f"nav_node/{service}")
        assert not answer.success and "no datum yet" in answer.message

    odom_T_base, map_T_odom = robot.links("odom", "base_link"), robot.links("map", "odom")
    assert min(odom_T_base) + 1 < min(map_T_odom), "only the TF from the map waits for the heading"
    assert max(map_T_odom) - max(odom_T_base) == pytest.approx(PRESET.output.tf_ahead)
    chain, estimate = map_T_odom[max(map_T_odom)] @ odom_T_base[max(odom_T_base)], pose_of(robot.odometry[-1])
    assert chain[2] == pytest.approx([0, 0, 1, 0]) and chain[:2, 3] == pytest.approx(estimate[:2, 3])

    def drawn_at_the_robot():
        ellipse = markers and next(marker for marker in markers[-1].markers if marker.ns == "certified")
        return (
            ellipse
            and ellipse.action == Marker.ADD
            and ellipse.pose.position == robot.bounds[-1].pose.position
        )

    graph.wait_until(lambda: decisions and decisions[-1].state == SafetyStatus.OK, "OK")
    graph.wait_until(drawn_at_the_robot, "the markers")


def test_a_turned_datum_turns_the_map_and_leaves_the_latitudes(graph):
    frame = (0.0, 0.0, 0.0, 2.0)
    localiser = Localiser(origin_error=frame)
    run = round_trip(
        aids=("odometry", "no_slip", "pose", "pose_odometry", "compass"),
        pose=localiser,
        outages=(),
        duration=12.0,
    )
    robot = Robot(graph, run, {"datum.fixed": True, "datum.yaw": frame[3]})
    robot.send(run.events())
    assert robot.bounds[-1].status == CERTIFIED
    assert_contained(run, robot.bounds, frame)
    for aid in ("fix", "pose", "pose_odometry", "compass"):
        counts = robot.diagnostic(aid).values
        assert int(counts["fused"]) > 40 and "dropped.gated" not in counts
    fix, truth = robot.fixes[-1], run.truth_at(stamp_of(robot.fixes[-1]))
    assert (fix.latitude, fix.longitude) == pytest.approx(truth.geodetic[:2], abs=2e-6)
    assert float(robot.diagnostic("filter").values["datum_yaw"]) == frame[3]

    for _ in ("as the settings give it", "and as the service does"):
        north = FromLatLon.Request(latitude=45.001, longitude=7.0, altitude=250.0)
        point = graph.call(FromLatLon, "nav_node/from_lat_lon", north).point
        assert (point.x, point.y) == pytest.approx(111.14 * np.array([math.sin(2), math.cos(2)]), abs=0.02)
        datum = SetDatum.Request(latitude=45.0, longitude=7.0, altitude=250.0)
        assert graph.call(SetDatum, "nav_node/set_datum", datum).success


def test_the_odom_frame_needs_no_map_outlives_the_filter_and_names_its_troubles(graph):
    """The compass is read from the IMU's own messages, as with an AHRS."""
    run = round_trip(aids=("odometry", "no_slip"), outages=NO_FIXES, duration=12.0)
    robot, stream = Robot(graph, run, {}, "-r", "imu/compass:=imu/data"), list(run.events())
    robot.send(event for event in stream if event.t <= 1001.0 and isinstance(event, events.Imu))
    robot.diagnostic("compass", lambda status: int(status.values["received"]) > 40)
    robot.diagnostic("tf", lambda status: status.level == 1 and "does not travel" in status.message)
    robot.send(event for event in stream if 1001.0 < event.t <= 1010.0)
    robot.diagnostic("tf", lambda status: status.message == "OK")
    before = robot.local[-1]
    assert before.pose.pose.position.x > 2 and not robot.odometry and not robot.links("map", "odom")

    for step in ("DEACTIVATE", "CLEANUP", "CONFIGURE", "ACTIVATE"):
        request = ChangeState.Request(transition=Transition(id=getattr(Transition, f"TRANSITION_{step}")))
        assert graph.call(ChangeState, "nav_node/change_state", request).success
    robot.wait_to_be_found()
    robot.send(event for event in stream if event.t > 1010.0)
    after = next(message for message in robot.local if stamp_of(message) > stamp_of(before))
    assert abs(pose_of(after) - pose_of(before)).max() < 1.5 * (stamp_of(after) - stamp_of(before))

    wheels = graph.publisher(TFMessage, "tf")

    def is_named(status):
        wheels.publish(TFMessage(transforms=[transform_message("odom", "base_link", Time(), np.eye(4))]))
        return status.level == 2 and "another node publishes odom -> base_link" in status.message

    robot.diagnostic("tf", is_named)


def test_the_nodes_own_output_is_refused_as_an_input(graph):
    node = graph.start("nav_node", {"output.tf": "both"}, "-r", "pose/odometry:=odometry/local")
    assert node.wait(300.0) == 2 and "odometry/local: that is the node's own output" in node.output
