"""A failing sensor, a driver's habit and a wrong setting, through the installed nav_node."""

import math
from itertools import cycle

import numpy as np
from faults import in_bursts, rescaled
from ros_harness import NavNode, city, stamp_of, xyz

from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav.events import Imu


def test_one_late_message_causes_no_reset_and_a_gyro_that_is_flagged_absent_withdraws_the_bound(graph):
    run = city(duration=27.0)
    nav = NavNode(graph, run.parameters)

    def flagged(event):
        message = nav.message(event)
        if isinstance(event, Imu) and event.t > 25.0:
            message.angular_velocity_covariance[0] = -1.0
        return message

    stream = [event for event in run.events() if event.t <= 25.0]
    stream.insert(-200, next(event for event in stream if isinstance(event, Imu) and event.t > 5))
    nav.send(stream[:-210])
    before = nav.bounds[-1]
    nav.send(stream[-210:])
    assert (nav.bounds[-1].epoch, nav.bounds[-1].status) == (before.epoch, BoundedCovariance.CERTIFIED)

    nav.send((event for event in run.events() if event.t > 25.0), flagged)
    assert nav.bounds[-1].status == BoundedCovariance.UNAVAILABLE
    assert nav.bounds[-1].reasons & BoundedCovariance.REASON_IMU_FAULT
    nav.diagnostic("filter", lambda status: "no gyro" in status.values.get("first_problem", ""))


def test_bursts_are_certified_and_each_bound_has_the_stamp_of_its_estimate(graph):
    run = city()
    nav = NavNode(graph, run.parameters)
    nav.send(in_bursts(run, cycle([3, 4, 2]), 1e-5))
    certified = [bound for bound in nav.bounds if bound.status == BoundedCovariance.CERTIFIED]
    assert nav.bounds[-1] in certified
    for bound in certified:  # One burst's travel is over half a metre.
        assert np.linalg.norm(xyz(bound.pose.position) - run.truth_at(stamp_of(bound)).position) < 0.2


def test_a_yaw_rate_with_the_wrong_sign_is_named_first_with_its_cure(graph):
    run = city(duration=14.0)
    nav = NavNode(graph, run.parameters)
    nav.send(rescaled(run, gyro=(1, 1, -1)))
    status = nav.diagnostic("imu", lambda status: "against the course" in status.message)
    assert "imu.gyro_scale to [1, 1, -1]" in status.message and status.level == 2
    assert "against the course" in nav.diagnostic("filter").values["first_problem"]
    assert "against the course" in nav.process.output and math.isinf(
        nav.bounds[-1].horizontal_protection_level
    )
