"""The sensors' other forms: an IMU on two topics, and gps_msgs/GPSFix."""

import math
from importlib.util import find_spec

import pytest
from geometry_msgs.msg import Vector3Stamped
from ros_harness import NavNode, city, stamp_of
from sensor_msgs.msg import Imu

from qcbound_ros.messages.sensor import GPS_FIXES
from qcbound_ros.messages.sensors.fix import fill_fix
from qcbound_ros.nav import events
from qcbound_ros.ros.inputs import message_type


def test_a_gyro_and_an_accelerometer_on_two_topics(graph):
    run = city(duration=3.0)
    nav = NavNode(graph, run.parameters)
    gyro, accel = graph.publisher(Imu, "imu/gyro"), graph.publisher(Vector3Stamped, "imu/accel")
    nav.connect(events.Fix)
    samples = [event for event in run.events() if isinstance(event, events.Imu)]
    for event in run.events():
        if isinstance(event, events.Imu):
            message = nav.message(event)
            accel.publish(Vector3Stamped(header=message.header, vector=message.linear_acceleration))
            gyro.publish(message)
            graph.spin(0.005)
        else:
            nav.send([event])
    graph.wait_until(lambda: nav.odometry and stamp_of(nav.odometry[-1]) > samples[-1].t - 1e-3)
    status = nav.diagnostic("imu")
    assert f"{graph.namespace}/imu/gyro and {graph.namespace}/imu/accel" in status.values.values()
    assert not [key for key in status.values if key.startswith("dropped")]


@pytest.mark.skipif(not find_spec("gps_msgs"), reason="gps_msgs is not installed")
def test_gps_fix_gives_positions_and_velocities(graph):
    run = city(aids=("velocity",), duration=10.0)
    nav = NavNode(graph, run.parameters)
    kind = message_type(GPS_FIXES[0])
    nav.connect(events.Fix, kind)
    velocities = {event.t: event.enu for event in run.events() if isinstance(event, events.Velocity)}

    def message(event):
        if not isinstance(event, events.Fix):
            return nav.message(event)
        east, north, _ = velocities[event.t]
        motion = {"speed": math.hypot(east, north), "track": math.degrees(math.atan2(east, north))}
        return fill_fix(kind(**motion), event, "gnss_link")

    nav.send((event for event in run.events() if not isinstance(event, events.Velocity)), message)
    for aid in ("fix", "velocity"):
        counts = nav.diagnostic(aid).values
        assert int(counts["fused"]) > 10 and "dropped.gated" not in counts
