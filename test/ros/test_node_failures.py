"""Failures that no message can cause, made to happen inside the node's own parts."""

import math

import pytest
from drives import simulated
from faults import jumped
from geometry_msgs.msg import TransformStamped
from ros_harness import city, stamp_of

from qcbound_ros.bounds.pool import SolverPool
from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav import events
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.ros.endpoints import Endpoints
from qcbound_ros.ros.navigation import Navigation
from qcbound_ros.ros.outputs import Outputs
from qcbound_ros.ros.publishing import Publishing
from qcbound_ros.ros.wire import Stamp
from qcbound_ros.settings import Settings


def test_a_failed_worker_publishes_unavailable_and_never_the_old_bound(graph):
    run = city()
    settings = updated(Settings(), run.parameters)
    navigation = Navigation(settings, print)
    *_, good, bad = filter(None, map(navigation.feed, run.events()))
    bounds = graph.listen(BoundedCovariance, "bounded_covariance", 10)
    pool = SolverPool(workers=2)
    outputs = Outputs(Endpoints(graph.node, Publishing(graph.node)), settings, pool)

    outputs.submit(good, Stamp(good.t, 24, 900_000_000), 0)
    graph.wait_until(lambda: bounds, "a bound", 300.0)
    pool.close()
    outputs.submit(bad, Stamp(bad.t, 25, 0), 0)
    graph.wait_until(lambda: len(bounds) == 2, "the failure")
    outputs.worker.close()

    assert [bound.status for bound in bounds] == [BoundedCovariance.CERTIFIED, BoundedCovariance.UNAVAILABLE]
    assert stamp_of(bounds[1]) == bad.t and bounds[1].reasons & BoundedCovariance.REASON_SOLVER
    assert set(bounds[1].upper) == {math.inf} and bounds[1].horizontal_protection_level == math.inf
    assert "RuntimeError" in outputs.failure and outputs.worker.failed == 1


@pytest.mark.parametrize("entry", [Navigation.feed, Navigation.take])
def test_a_navigator_that_raises_is_replaced_in_the_same_map(entry):
    run = city()
    stream, log = list(run.events()), []
    navigation = Navigation(updated(Settings(), {**run.parameters, "datum.fixed": False}), log.append)
    for event in stream[:200]:
        navigation.feed(event)
    epoch, datum = navigation.epoch, navigation.navigator.datum
    assert not entry(navigation, events.Imu(stream[200].t, None, None))
    assert navigation.failures == 1 and "Traceback" in log[0] and navigation.epoch > epoch
    *_, last = filter(None, map(navigation.feed, stream[201:]))
    assert certify(last, None).status != Status.UNAVAILABLE
    assert (navigation.navigator.datum.origin == datum.origin).all()


@pytest.mark.parametrize("replayed", [True, False], ids=["soon after the step", "long after"])
def test_a_new_mounting_on_tf_static_acknowledges_no_step_of_the_fixes(replayed):
    run = simulated(duration=40.0, imu_rate=25.0, gnss_rate=5.0, aids=("heading",))
    navigation = Navigation(updated(Settings(), {**run.parameters, "bounds.rate": 1.0}), print)
    navigation.note_frame("fix", "antenna")
    stream = list(jumped(run, 30.0, 10.0))
    for event in stream[: len(stream) // 2]:
        navigation.feed(event)
    if not replayed:
        navigation.forget_events()
    before, arm = navigation.navigator, TransformStamped(child_frame_id="antenna")
    arm.header.frame_id, arm.transform.translation.x = "base_link", 0.01
    navigation.add_static([arm])
    assert navigation.navigator is not before
    *_, last = filter(None, map(navigation.feed, stream[len(stream) // 2 :]))
    bound = certify(last, None)
    for levels in (bound, bound.position_integrity):
        assert levels.status == Status.CONDITIONAL and 30 < levels.horizontal_protection_level < 70
    assert bound.horizontal_protection_level < 40
