"""A robot stops, retreats and is OK again, over DDS; then its bag is replayed."""

import itertools
import math

from rclpy.time import Time
from replays import replayed
from ros_harness import NavNode, stamp_of, write_bag
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.msg import SafetyStatus
from qcbound_ros.recordings.bags.typestore import BOUNDS, SAFETY
from qcbound_ros.sim import scenario, simulate


def test_the_live_monitor_and_replay_agree_on_a_stop_its_cause_and_a_retreat(graph, tmp_path):
    run = simulate(scenario("city-consumer-rtk", duration=38.0, imu_rate=20.0, outages=((20.0, 32.0),)))
    settings = run.parameters | {
        "bounds.rate": 2.0,
        "gnss.probation": 0.0,  # It would only make the test longer.
        "limits.horizontal": 1.5,
        "monitor.conditional": "ok",  # The limits alone decide.
        "monitor.retreat_limit": 100.0,
        "monitor.timeout": 600.0,  # The computer's speed cannot matter, and each decision answers a bound.
        "monitor.max_age": 600.0,
    }
    statuses, stops = graph.listen(SafetyStatus, "safety/status", 100), graph.listen(Bool, "safety/stop", 100)
    graph.start("safety_monitor", settings | {"use_sim_time": True})
    nav, clock = NavNode(graph, settings | {"use_sim_time": True}), graph.publisher(Clock, "clock")
    graph.wait_to_be_found("safety_monitor")
    refusal = graph.call(Trigger, "safety_monitor/retreat")
    assert not refusal.success and "no bound has arrived" in refusal.message

    records, live, stopped = [], {}, math.inf

    def drive(t, events):
        heard, bounded = len(statuses), len(nav.bounds)
        clock.publish(Clock(clock=Time(seconds=t).to_msg()))
        nav.send(events)
        graph.wait_until(lambda: stamp_of(nav.bounds[-1]) > t - 1e-3, "the bound")
        graph.wait_until(lambda: len(statuses) - heard >= len(nav.bounds) - bounded, "the decision")
        for event in events:
            sensor = SENSOR_OF_EVENT[type(event)]
            records.append((f"/{sensor.topic}", sensor.type, nav.message(event)))
        records.extend(("/bounded_covariance", BOUNDS, bound) for bound in nav.bounds[bounded:])
        records.extend(("/safety/status", SAFETY, status) for status in statuses[heard:])
        live[t] = statuses[-1].state

    for tick, events in itertools.groupby(run.events(), lambda event: math.ceil(2 * event.t - 1e-6)):
        drive(t := tick / 2, list(events))
        if 23 <= t < stopped and live[t] == SafetyStatus.STOP:
            stopped = t
            nav.diagnostic("filter", lambda status: float(status.values["fix_age"]) > 2.5)
            graph.wait_to_be_found("safety_monitor")
        elif t == stopped + 1:
            assert "cause: no usable fix has come" in statuses[-1].description
            assert graph.call(Trigger, "safety_monitor/retreat").success
            graph.wait_until(lambda: statuses[-1].reasons & SafetyStatus.REASON_RETREAT, "the retreat")
            graph.wait_until(lambda: not stops[-1].data, "safety/stop to let go")
            records.append(("/safety/status", SAFETY, statuses[-1]))
            del live[t]  # It had two states.
    phases = [state for state, _ in itertools.groupby(live[t] for t in live if t >= 20)]
    assert phases[-3:] == [SafetyStatus.STOP, SafetyStatus.WARN, SafetyStatus.OK]

    bag = write_bag(tmp_path / "bag", records)
    given = [f"--set={name}={value}" for name, value in settings.items()]
    for name, options in {"replayed": given, "recorded": ["--as-recorded"]}.items():
        summary, rows = replayed(tmp_path / name, bag, *options, "--no-report")
        states = dict(zip(rows["t"].round(3).tolist(), rows["safety_state"].tolist(), strict=True))
        assert {t: states[t] for t in live} == live, name
        safety = summary["safety"]
        assert (safety["source"], safety["limits"]) == (name, {"horizontal": 1.5})
        assert (safety["stops"][-1]["cause"], safety["stops"][-1]["retreat"]) == (
            "no usable fix has come",
            True,
        )
