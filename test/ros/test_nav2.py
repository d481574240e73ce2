"""What Nav2 needs of the node: TF, a given pose and waypoints. Its parts run in this process, over DDS."""

import math
from pathlib import Path

import numpy as np
import pytest
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from ros_harness import city, stamp_of
from tf2_msgs.msg import TFMessage
from transforms3d.affines import compose
from transforms3d.euler import euler2mat, mat2euler

from qcbound_ros.config import load_settings
from qcbound_ros.messages.frames import rigid_motion
from qcbound_ros.nav import events
from qcbound_ros.nav.schema import updated
from qcbound_ros.ros.endpoints import Endpoints, latched
from qcbound_ros.ros.navigation import Navigation
from qcbound_ros.ros.navsat_services import NavsatServices
from qcbound_ros.ros.publishing import Publishing
from qcbound_ros.ros.services import Services
from qcbound_ros.ros.tf_message import transform_message
from qcbound_ros.ros.transforms import Transforms
from qcbound_ros.ros.wire import Stamp
from qcbound_ros.settings import Settings

NAV2 = load_settings(Path(__file__).parents[2] / "config/nav2.yaml")
RUN = city(duration=5.0)
STREAM = list(RUN.events())


def pose(position, rpy=(0, 0, 0)):
    return compose(position, euler2mat(*rpy), np.ones(3))


def motion(item):
    return rigid_motion(item.transform.translation, item.transform.rotation)


def ros_time(t):
    return Time(sec=int(t), nanosec=round(t % 1 * 1e9))


class Robot:
    """A navigator with the node's TF and services around it. The datum is 40 m below the road."""

    def __init__(self, graph, settings, changes=None):
        self.graph, self.endpoints = graph, Endpoints(graph.node, Publishing(graph.node))
        low_datum = {"datum.altitude": RUN.scenario.datum[2] - 40.0, "frames.use_tf": False}
        self.settings = updated(settings, {**RUN.parameters, **low_datum, **(changes or {})})
        self.navigation = Navigation(self.settings, pytest.fail)
        self.transforms = Transforms(self.endpoints, self.settings, self.navigation)
        Services(self.endpoints, self.navigation, self.settings)
        self._tf, self._tf_publisher = graph.listen(TFMessage, "tf", 100), graph.publisher(TFMessage, "tf")
        self._t = -math.inf

    @property
    def estimate(self):
        return self.navigation.navigator.estimate()

    @property
    def map_T_base(self):
        return compose(self.estimate.position, self.estimate.map_R_base, np.ones(3))

    @property
    def problems(self):
        return {problem.code: problem for problem in self.transforms.problems()}

    def drive(self, until):
        for event in STREAM:
            if self._t < event.t <= until:
                self.navigation.feed(event)
        self._t = until

    def fix_frames(self, parent, child, parent_T_child):
        link = transform_message(parent, child, Time(), parent_T_child)
        self.graph.publisher(TFMessage, "tf_static", latched(1)).publish(TFMessage(transforms=[link]))
        self.graph.wait_until(lambda: self.navigation.frames.lookup(parent, child) is not None, "tf_static")

    def published(self, *links):
        """Send these on /tf. Returns what has come from the map since the last call, with any answers."""
        self._tf_publisher.publish(TFMessage(transforms=links))
        for name in ("after the links", "after the answers"):
            marker = TFMessage(transforms=[transform_message("test", name, Time(), np.eye(4))])
            self._tf_publisher.publish(marker)
            self.graph.wait_until(lambda marker=marker: marker in self._tf, "a marker")
        items = [item for message in self._tf for item in message.transforms]
        self._tf.clear()
        return [item for item in items if item.header.frame_id == "map"]

    def give_pose(self, frame="map", height_variance=0.0):
        """The true heading, with the covariance that RViz sends."""
        message, truth = PoseWithCovarianceStamped(), RUN.truth_at(self._t)
        message.header.frame_id = frame
        p, q = message.pose.pose.position, message.pose.pose.orientation
        p.x, p.y, _ = truth.position.tolist()
        q.x, q.y, q.z, q.w = truth.quaternion.tolist()
        message.pose.covariance = np.diag([0.25, 0.25, height_variance, 0.0, 0.0, 0.0685]).ravel()
        self.graph.publisher(PoseWithCovarianceStamped, "initialpose").publish(message)
        self.published()


def test_the_preset_holds_tf_back_until_a_pose_is_given_and_then_dates_it_ahead_and_flat(graph, capfd):
    robot = Robot(graph, NAV2)
    odom_T_base = pose((3, -2, 0.2), (0.05, -0.1, 1.0))
    robot.drive(2.8)
    link = transform_message("odom", "base_link", ros_time(2.8), odom_T_base)
    assert not robot.published(link) and "tf_held" in robot.problems

    robot.give_pose("odom")
    assert "refused: the pose must be in map, not odom" in capfd.readouterr().err
    assert not robot.estimate.aligned
    robot.give_pose(height_variance=0.25)
    assert robot.estimate.aligned and robot.estimate.position[2] == pytest.approx(40, abs=1)

    (item,) = robot.published(link)
    assert not robot.problems and item.child_frame_id == "odom"
    assert NAV2.output.tf_ahead > 0.2 and stamp_of(item) == pytest.approx(2.8 + NAV2.output.tf_ahead)
    assert motion(item)[2] == pytest.approx([0, 0, 1, 0], abs=1e-12)
    chain = motion(item) @ odom_T_base
    assert chain[:3, 3] == pytest.approx([*robot.estimate.position[:2], 0.2], abs=1e-6)
    assert mat2euler(chain)[2] == pytest.approx(mat2euler(robot.map_T_base)[2], abs=1e-6)


@pytest.mark.parametrize("fault", ["odom_stopped", "odom_stamps"])
def test_map_to_odom_falls_back_on_the_wheels_and_says_so(graph, fault):
    robot = Robot(graph, Settings())
    wheels = Odometry(child_frame_id="base_link")
    wheels.header.frame_id, wheels.pose.pose.position.x = "odom", 7.0
    for t in np.arange(2.0, 4.1, 0.2).round(1):
        robot.drive(t)
        lead = 0.0 if t < 2.5 else 0.6
        link = transform_message("odom", "base_link", ros_time(t + lead), pose((1, 0, 0)))
        from_tf = robot.published(*[link] * int(t < 2.5 or fault == "odom_stamps"))
        wheels.header.stamp = ros_time(t)
        robot.transforms.on_wheel_odometry(wheels)
        from_wheels = robot.published()
        if t < 2.5:
            assert len(from_tf) == 1 and not from_wheels and not robot.problems
    assert not from_tf and motion(from_wheels[0]) @ pose((7, 0, 0)) == pytest.approx(robot.map_T_base)
    assert robot.problems[fault].level == 1


@pytest.mark.parametrize("planar", [False, True])
def test_a_base_with_a_static_parent_gets_no_second_one(graph, planar):
    robot = Robot(graph, Settings(), {"output.tf": "base", "output.planar": planar})
    footprint_T_base = pose((0.1, 0, 0.4), (0, 0, 0.3))
    robot.fix_frames("base_footprint", "base_link", footprint_T_base)
    robot.drive(2.0)
    robot.transforms.on_estimate(robot.estimate, Stamp(2.0, 2, 0))
    (item,) = robot.published()
    assert (item.child_frame_id, stamp_of(item)) == ("base_footprint", 2.0)
    x, y, _ = robot.estimate.position
    flat = pose((x, y, 0.4), (0, 0, mat2euler(robot.map_T_base)[2]))
    assert motion(item) @ footprint_T_base == pytest.approx(flat if planar else robot.map_T_base)

    robot.fix_frames("map", "base_footprint", np.eye(4))
    robot.transforms.on_estimate(robot.estimate, Stamp(2.0, 2, 0))
    assert not robot.published() and robot.problems["base_fixed"].level == 2


def test_a_base_that_is_dated_ahead_is_where_it_will_be(graph):
    robot = Robot(graph, Settings(), {"output.tf": "base", "output.tf_ahead": 0.5})
    robot.drive(4.0)
    estimate = robot.estimate
    robot.transforms.on_estimate(estimate, Stamp(4.0, 4, 0))
    (item,) = robot.published()
    assert (item.child_frame_id, stamp_of(item)) == ("base_link", 4.5)
    assert np.linalg.norm(estimate.velocity) > 1
    assert motion(item)[:3, 3] == pytest.approx(estimate.position + 0.5 * estimate.velocity)


def test_a_waypoint_with_no_height_lands_where_the_robot_will_stand(graph):
    robot = Robot(graph, NAV2, {"datum.altitude": 0.0})
    robot.drive(2.0)
    flat, solid = (NavsatServices(robot.endpoints, robot.navigation, planar) for planar in (True, False))
    x, y, z = robot.navigation.datum.to_map(45.03, 7.02, 250.0)
    assert flat.to_map(45.03, 7.02, 0.0) == pytest.approx((x, y, 0.0), abs=1e-3)
    assert flat.to_geodetic(x, y, 0.0)[:2] == pytest.approx((45.03, 7.02), abs=2e-8)
    assert solid.to_map(45.03, 7.02, math.nan) == pytest.approx((x, y, z), abs=0.5)
    assert solid.to_geodetic(x, y, z) == pytest.approx((45.03, 7.02, 250.0))
    assert y - solid.to_map(45.03, 7.02, 0.0)[1] > 0.1


def test_from_ll_and_to_ll_open_with_the_datum(graph):
    srv = pytest.importorskip("robot_localization.srv")
    navigation = Navigation(Settings(), pytest.fail)
    services = NavsatServices(Endpoints(graph.node, Publishing(graph.node)), navigation, planar=False)
    assert not list(filter(lambda service: service.srv_type is srv.FromLL, graph.node.services))
    navigation.feed(STREAM[0])
    navigation.feed(events.Fix(STREAM[0].t, 45.0, 7.0, 250.0))
    services.open_when_ready()
    request = srv.FromLL.Request()
    request.ll_point.latitude, request.ll_point.longitude, request.ll_point.altitude = 45.01, 7.0, 300.0
    point = graph.call(srv.FromLL, "fromLL", request).map_point
    assert (point.x, point.y, point.z) == pytest.approx((0, 1111.4, 49.9), abs=0.1)
    place = graph.call(srv.ToLL, "toLL", srv.ToLL.Request(map_point=point)).ll_point
    assert (place.latitude, place.longitude, place.altitude) == pytest.approx((45.01, 7.0, 300.0))
    request.ll_point.latitude = -122.0
    assert graph.call(srv.FromLL, "fromLL", request).map_point.x == -math.inf
