"""The installed nav_node, over DDS: its outputs, parameters, lifecycle and services."""

import itertools
import signal
import time

import numpy as np
import pytest
from geometry_msgs.msg import QuaternionStamped, TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import DescribeParameters, GetParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import ReliabilityPolicy
from ros_harness import NavNode, city, stamp_of, xyz
from std_srvs.srv import Trigger

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.nav import events
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.schema import updated
from qcbound_ros.recordings import open_recording
from qcbound_ros.ros.outputs import NO_INFORMATION
from qcbound_ros.settings import Settings
from qcbound_ros.sim.motions import MOTIONS
from qcbound_ros.srv import FromLatLon, SetDatum, SetPose, ToLatLon

POSE = np.ix_([0, 1, 2, 6, 7, 8], [0, 1, 2, 6, 7, 8])


def matrix(bound, name):
    return np.reshape(getattr(bound, name), (len(bound.state_names),) * 2)


def exact(message):
    return message.header.stamp.sec, message.header.stamp.nanosec


def test_the_real_drive_gives_the_bounds_and_estimates_of_replay(graph, data):
    parameters = {"gnss.lever_arm": [0.0, 0.05, 0.0], "bounds.rate": 5.0}
    settings, nav = updated(Settings(), parameters), NavNode(graph, parameters)
    navigator, waiting, compared, renewals = Navigator(settings), [], 0, set()
    for event in itertools.takewhile(lambda e: e.t < 56, open_recording(data / "drive", settings).events()):
        if event.t < 34 or not isinstance(event, events.Imu | events.Fix):
            continue
        waiting.append(event)
        if not (snapshot := navigator.feed(event)):
            continue
        nav.send(waiting)
        graph.wait_until(lambda s=snapshot: stamp_of(nav.bounds[-1]) > s.t - 1e-6, "the bound")
        bound, expected, waiting = nav.bounds[-1], certify(snapshot, None), []
        assert (bound.status, bound.reasons) == (expected.status, expected.reasons)
        if bound.status != BoundedCovariance.UNAVAILABLE:
            lower, nominal, upper = (matrix(bound, name) for name in ("lower", "nominal", "upper"))
            assert np.isfinite([lower, upper]).all() and (lower <= nominal).all() and (nominal <= upper).all()
            assert xyz(bound.pose.position) == pytest.approx(expected.estimate.position, abs=1e-6)
            for level in (f"{axis}_protection_level" for axis in ("horizontal", "vertical", "heading")):
                assert getattr(bound, level) == pytest.approx(getattr(expected, level), abs=1e-6)
            assert upper.diagonal() == pytest.approx(expected.upper.diagonal(), rel=1e-5)
            sigmas = np.sqrt(upper.diagonal())
            difference = (matrix(bound, "dominating") - expected.dominating) / np.outer(sigmas, sigmas)
            assert abs(difference).max() < 1e-5 and bound.epoch == expected.epoch
            renewals.add(snapshot.track.aligned.history.last_look)
            compared += 1
    assert compared > 25 and len(renewals) > 5


def test_outputs_carry_the_exact_stamps_and_the_ros_conventions(graph):
    run = city(start=1.8e9)
    nav = NavNode(graph, {**run.parameters, "frames.map": "site", "frames.base": "body", "bounds.workers": 2})
    sent = set()

    def with_nanoseconds(event):
        message = nav.message(event)
        if isinstance(event, events.Imu):
            message.header.stamp.nanosec += 7
            sent.add(exact(message))
        return message

    def with_faults():
        for number, event in enumerate(run.events()):
            yield event
            if number == 1000:
                yield event
                yield event._replace(t=event.t + 0.001, gyro=(np.nan, 0.0, 0.0))
                yield events.Fix(event.t, 45.0, 7.0, 0.0, status=-1)

    nav.send(with_faults(), with_nanoseconds)
    assert {exact(message) for message in nav.bounds + nav.odometry + nav.fixes} <= sent
    assert (np.diff([stamp_of(message) for message in nav.odometry]) > 0.019).all()
    assert len(nav.odometry) > 0.95 * len(sent)
    poses = {exact(message): message.pose.pose for message in nav.odometry}
    matches = [poses[exact(bound)] == bound.pose for bound in nav.bounds if exact(bound) in poses]
    assert matches and all(matches)
    first, bound, odometry, fix = nav.bounds[0], nav.bounds[-1], nav.odometry[-1], nav.fixes[-1]
    assert first.status == BoundedCovariance.UNAVAILABLE and first.reasons & BoundedCovariance.REASON_ALIGNING
    assert first.horizontal_protection_level == np.inf
    assert bound.status == BoundedCovariance.CERTIFIED
    assert {(m.header.frame_id, m.child_frame_id) for m in (bound, odometry)} == {("site", "body")}

    truth = run.truth_at(stamp_of(odometry))
    assert xyz(odometry.pose.pose.position) == pytest.approx(truth.position, abs=0.15)
    assert xyz(odometry.twist.twist.linear) == pytest.approx(truth.velocity @ truth.map_R_base, abs=1.0)
    assert (fix.latitude, fix.longitude) == pytest.approx(run.truth_at(stamp_of(fix)).geodetic[:2], abs=2e-6)

    imu = nav.diagnostic("imu")
    assert float(imu.values["rate"]) == pytest.approx(50, rel=0.05)
    assert sorted(count for key, count in imu.values.items() if key.startswith("dropped.")) == ["1", "1"]
    assert {"latency", "test_ratio", "dropped.no_fix"} <= set(nav.diagnostic("fix").values)
    solver = nav.diagnostic("solver").values
    assert (solver["workers"], solver["failed"]) == ("2", "0") and 0 < float(solver["load"]) <= 1


def test_the_dominating_covariance_goes_out_with_its_own_estimate(graph):
    run = city()
    nav = NavNode(graph, {**run.parameters, "output.covariance": "dominating"})
    nav.send(run.events())
    bounds = {exact(bound): bound for bound in nav.bounds}
    assert np.diag(nav.odometry[0].pose.covariance.reshape(6, 6)).min() == NO_INFORMATION
    for odometry in nav.odometry[-20:-1]:
        bound = bounds[exact(odometry)]
        assert odometry.pose.pose == bound.pose
        assert (odometry.pose.covariance.reshape(6, 6) == matrix(bound, "dominating")[POSE]).all()
        vertical_speed = odometry.twist.covariance.reshape(6, 6)[2, 2]
        assert matrix(bound, "nominal")[5, 5] < vertical_speed < 1


def solved_with(graph, solver, rate):
    """A node that has sent the last bound of two seconds, and its count of skipped ones."""
    run = city(duration=2.0, gnss_rate=10.0, aids=("heading", "velocity"))
    nav = NavNode(graph, {**run.parameters, "bounds.solver": solver, "bounds.rate": rate})
    nav.send(run.events())
    graph.wait_until(lambda: stamp_of(nav.bounds[-1]) == 2.0, "the newest bound")
    counts = nav.diagnostic("solver").values
    assert len(nav.odometry) >= 95 and (counts["solver"], counts["failed"]) == (solver, "0")
    lower, nominal, upper = (matrix(nav.bounds[-1], name) for name in ("lower", "nominal", "upper"))
    assert np.isfinite([lower, upper]).all() and (lower <= nominal).all() and (nominal <= upper).all()
    return nav, int(counts["skipped"])


def test_a_slow_solver_skips_bounds_and_holds_up_no_odometry(graph):
    nav, skipped = solved_with(graph, "osqp", 50)
    assert 10 < skipped == 100 - len(nav.bounds)


def test_clarabel_gives_a_bound(graph):
    nav, _ = solved_with(graph, "clarabel", 0.5)  # Only one, for it takes seconds.
    assert nav.bounds[-1].status != BoundedCovariance.UNAVAILABLE


@pytest.mark.parametrize("plain", [False, True], ids=["with covariance", "without"])
def test_every_aid_is_fused_in_each_of_its_message_types(graph, plain):
    run = city(aids=("velocity", "heading", "odometry"), duration=10.0, motion=MOTIONS["rover"])
    nav = NavNode(graph, {**run.parameters, "output.rate": 10})
    if plain:
        kinds = {
            events.Velocity: TwistStamped,
            events.Heading: QuaternionStamped,
            events.WheelOdometry: TwistStamped,
        }
        for event, kind in kinds.items():  # The node then changes all three types in one wait.
            graph.node.create_publisher(kind, SENSOR_OF_EVENT[event].topic, 1)
        for event, kind in kinds.items():
            nav.connect(event, kind)

    def message(event):
        full = nav.message(event)
        if plain and isinstance(event, events.Heading):
            return QuaternionStamped(header=full.header, quaternion=full.orientation)
        if plain and isinstance(event, events.Velocity | events.WheelOdometry):
            return TwistStamped(header=full.header, twist=full.twist.twist)
        return full

    nav.send(run.events(), message)
    for aid in ("velocity", "heading", "odometry"):
        counts = nav.diagnostic(aid).values
        assert int(counts["fused"]) > 10 and "dropped.gated" not in counts
    assert np.diff([stamp_of(message) for message in nav.odometry[1:]]) == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("parameters", "arguments", "named"),
    [
        ({"imu.gyro_noise_densty": 0.1}, [], "imu.gyro_noise_densty; did you mean imu.gyro_noise_density"),
        ({}, ["-p", "bounds.rate:=-1"], "bounds.rate must be between"),
        ({}, ["--params-file", "/no/such.yaml"], "/no/such.yaml"),
        ({"frames.map": "odom"}, [], "frames.map, frames.odom and frames.base"),
        ({"qos_overrides./imu.subscription.depth": 5}, [], "qos_overrides./imu.subscription.depth"),
        ({"qos_overrides.{}/imu/data.subscription.reliability": "sure"}, [], "imu/data"),
    ],
)
def test_a_bad_parameter_stops_the_node_and_is_named(graph, parameters, arguments, named):
    parameters = {name.format(graph.namespace): value for name, value in parameters.items()}
    node = graph.start("nav_node", parameters, *arguments)
    assert node.wait(300) == 2
    assert named in node.output and "Traceback" not in node.output


def test_a_lifecycle_manager_can_drive_it_and_change_its_parameters(graph):
    run = city(duration=3.0)
    reliable = {f"qos_overrides.{graph.namespace}/imu/data.subscription.reliability": "reliable"}
    nav = NavNode(graph, {"node.autostart": False, "bounds.rate": 10, "limits.horizontal": 1.0, **reliable})

    def change(*names):
        for name in names:
            request = ChangeState.Request(transition=Transition(label=name))
            assert graph.call(ChangeState, "nav_node/change_state", request).success

    def set_parameter(name, value):
        request = SetParameters.Request(parameters=[Parameter(name, value=value).to_parameter_msg()])
        return graph.call(SetParameters, "nav_node/set_parameters", request).results[0]

    def imu_subscribers():
        return graph.node.get_subscriptions_info_by_topic(f"{graph.namespace}/imu/data")

    assert "not active" in nav.diagnostic("filter").message and not imu_subscribers()
    request = DescribeParameters.Request(names=["bounds.rate", "vehicle.model"])
    rate, model = graph.call(DescribeParameters, "nav_node/describe_parameters", request).descriptors
    assert "[Hz]" in rate.description and rate.floating_point_range[0].to_value == 100
    assert "differential" in model.additional_constraints

    change("configure", "activate")
    nav.send(run.events())
    assert imu_subscribers()[0].qos_profile.reliability == ReliabilityPolicy.RELIABLE
    assert "clean up" in set_parameter("frames.map", "site").reason
    before = nav.bounds[-1]

    change("deactivate", "cleanup")
    graph.wait_until(lambda: not imu_subscribers(), "the subscription to go")
    assert "vehicle.model must be one of" in set_parameter("vehicle.model", "boat").reason
    assert set_parameter("frames.map", "site").successful
    assert "must be between" in set_parameter("bounds.rate", 1000).reason
    assert (
        set_parameter("bounds.rate", 20).successful and set_parameter("imu.lever_arm", [0, 0, 1]).successful
    )
    request = GetParameters.Request(names=["bounds.rate", "imu.lever_arm"])
    rate, arm = graph.call(GetParameters, "nav_node/get_parameters", request).values
    assert (rate.double_value, list(arm.double_array_value)) == (20.0, [0.0, 0.0, 1.0])
    change("configure", "activate")
    graph.wait_until(imu_subscribers, "a new subscription")
    nav.wait_to_be_found()
    nav.send(run.events())
    assert nav.bounds[-1].header.frame_id == "site" and nav.bounds[-1].epoch > before.epoch
    change("shutdown")


def test_the_services(graph):
    run = city(duration=30.0)
    nav = NavNode(graph, {**run.parameters, "datum.fixed": False})
    stream = run.events()

    def advance(count):
        nav.send(itertools.islice(stream, count))
        return nav.bounds[-1]

    for transition in (Transition(id=Transition.TRANSITION_CONFIGURE), Transition(label="activate")):
        request = ChangeState.Request(
            transition=transition
        )  # As from a manager, to a node that started itself.
        assert not graph.call(ChangeState, "nav_node/change_state", request).success
    assert nav.process.output.count("while the node is active; under a lifecycle manager") == 2

    assert "no datum yet" in graph.call(ToLatLon, "nav_node/to_lat_lon").message
    assert not graph.call(SetDatum, "nav_node/set_datum", SetDatum.Request(latitude=91.0)).success
    names = ("latitude", "longitude", "altitude")
    datum = SetDatum.Request(**dict(zip(names, run.scenario.datum, strict=True)))
    assert graph.call(SetDatum, "nav_node/set_datum", datum).success

    place = FromLatLon.Request(latitude=45.01, longitude=7.0, altitude=300.0)
    point = graph.call(FromLatLon, "nav_node/from_lat_lon", place).point
    assert xyz(point) == pytest.approx([0, 1111.4, 49.9], abs=0.1)
    assert xyz(point) == pytest.approx(Datum(*run.scenario.datum).to_map(45.01, 7.0, 300.0))
    back = graph.call(ToLatLon, "nav_node/to_lat_lon", ToLatLon.Request(point=point))
    assert [getattr(back, name) for name in names] == pytest.approx([45.01, 7.0, 300.0], abs=1e-5)
    assert not graph.call(FromLatLon, "nav_node/from_lat_lon", FromLatLon.Request(latitude=np.nan)).success

    certified = advance(1200)
    assert certified.status == BoundedCovariance.CERTIFIED
    assert xyz(certified.pose.position) == pytest.approx(run.truth_at(stamp_of(certified)).position, abs=0.2)
    assert graph.call(Trigger, "nav_node/acknowledge").success
    assert graph.call(Trigger, "nav_node/reset").success
    fresh = advance(100)
    assert fresh.epoch > certified.epoch and fresh.reasons & BoundedCovariance.REASON_ALIGNING

    truth = run.truth_at(stamp_of(nav.odometry[-1]))
    request = SetPose.Request()
    p, q = request.pose.pose.pose.position, request.pose.pose.pose.orientation
    p.x, p.y, p.z = truth.position.tolist()
    q.x, q.y, q.z, q.w = truth.quaternion.tolist()
    request.pose.pose.covariance = np.diag([1.0, 1.0, 1.0, 1e-3, 1e-3, 1e-3]).ravel()
    request.pose.header.frame_id = "odom"
    assert "must be in map" in graph.call(SetPose, "nav_node/set_pose", request).message
    request.pose.header.frame_id = "map"
    assert graph.call(SetPose, "nav_node/set_pose", request).success
    placed = advance(100)
    assert placed.epoch > fresh.epoch and not placed.reasons & BoundedCovariance.REASON_ALIGNING


@pytest.mark.parametrize("ready", [False, True], ids=["while compiling", "while running"])
def test_ctrl_c_ends_it_cleanly_however_often_it_comes(graph, tmp_path, ready):
    cold = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    node = graph.start("nav_node", environment=None if ready else cold)
    graph.wait_until(lambda: ("Ready" if ready else "Compiling") in node.output, "the node", 300.0)
    deadline = time.monotonic() + 20
    while node.popen.poll() is None and time.monotonic() < deadline:
        node.popen.send_signal(signal.SIGINT)
        time.sleep(0.01)
    assert node.popen.returncode == 0 and "Traceback" not in node.output
