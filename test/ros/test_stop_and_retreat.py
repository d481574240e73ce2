"""Over DDS, a mower that obeys `safety/stop` stops under a tree, retreats, and is OK again."""

import itertools
from pathlib import Path

import yaml
from browsers import chromium, opened
from mower import ARM, Mower
from rclpy.time import Time
from replays import replayed
from ros_harness import NavNode, stamp_of, write_bag
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from qcbound_ros.messages.sensors import SENSOR_OF_EVENT
from qcbound_ros.msg import PositionIntegrity, SafetyStatus
from qcbound_ros.recordings.bags.typestore import BOUNDS, SAFETY

PRESET = Path(__file__).parents[2] / "config" / "rtk_rover.yaml"
OWN = {
    "gnss.lever_arm": list(ARM),
    "monitor.retreat_limit": 15.0,
    "bounds.rate": 2.0,
    "monitor.timeout": 600.0,  # The computer's speed cannot matter.
    "monitor.max_age": 600.0,
}
TICK, TREE, LONGEST = 0.5, 7.0, 60.0
FLOAT = "the fixes have fallen to float"
STOP, WARN, OK = SafetyStatus.STOP, SafetyStatus.WARN, SafetyStatus.OK


class Nodes:
    """Both nodes, in step with the test; and `records` of what a bag of them would hold."""

    def __init__(self, graph):
        groups = yaml.safe_load(PRESET.read_text())["/**"]["ros__parameters"]
        preset = {f"{group}.{name}": value for group in groups for name, value in groups[group].items()}
        settings = preset | OWN | {"use_sim_time": True}
        self._graph, self.records, self._granted = graph, [], 0
        self._statuses = graph.listen(SafetyStatus, "safety/status", 100)
        self._stops = graph.listen(Bool, "safety/stop", 100)
        self._positions = graph.listen(PositionIntegrity, "position_integrity")
        self._timer_ticks = graph.listen(MarkerArray, "safety/markers")
        graph.start("safety_monitor", settings)
        self._nav, self._clock = NavNode(graph, settings), graph.publisher(Clock, "clock")
        self._nav.wait_to_be_found()
        graph.wait_to_be_found("safety_monitor")

    @property
    def status(self):
        return self._statuses[-1]

    @property
    def says_stop(self):
        return not self._stops or self._stops[-1].data

    def send(self, events, t):
        bounds, heard = self._nav.bounds, len(self._statuses)
        bounded = len(bounds)
        self._clock.publish(Clock(clock=Time(seconds=t).to_msg()))
        self._nav.send(events)
        for messages in (bounds, self._positions):
            self._graph.wait_until(lambda own=messages: own and stamp_of(own[-1]) > t - 1e-3, "the levels")
        for event in events:
            sensor = SENSOR_OF_EVENT[type(event)]
            self.records.append((f"/{sensor.topic}", sensor.type, self._nav.message(event)))
        self.records.extend(("/bounded_covariance", BOUNDS, bound) for bound in bounds[bounded:])
        self._await_decisions(heard)

    def await_diagnosis(self, code):
        """It comes by the wall clock, so the simulation waits for it."""
        self._nav.diagnostic("filter", lambda status: f"problem.{code}" in status.values)
        self._graph.wait_to_be_found("safety_monitor")

    def retreat(self):
        heard, answer = len(self._statuses), self._graph.call(Trigger, "safety_monitor/retreat")
        self._granted += answer.success
        self._await_decisions(heard)
        return answer

    def _await_decisions(self, heard):
        def are_all_here():
            due = sum(map(len, (self._nav.bounds, self._positions, self._timer_ticks))) + self._granted
            return min(len(self._statuses), len(self._stops)) >= due

        self._graph.wait_until(are_all_here, "the decisions")
        self.records.extend(("/safety/status", SAFETY, status) for status in self._statuses[heard:])


def mow(nodes, mower):
    """The state at each tick, until the mower is OK again after a retreat; and the stamp of that retreat."""
    states, stopped, retreated = {}, None, None
    while not (retreated and states[mower.t] == OK):
        assert mower.t < LONGEST, states
        if retreated:
            speed = -1.0 if mower.distance > TREE - 1.0 else 0.0
        else:  # It backs out of its dock, and those changes of speed show the fixes' clock.
            driven = TICK * sum(state != STOP for state in states.values())
            speed = -0.7 if driven <= 2.0 else 0.0 if driven <= 3.5 else 1.0
        nodes.send(mower.drive(0.0 if nodes.says_stop else speed, TICK), mower.t)
        states[mower.t] = nodes.status.state
        if not stopped and nodes.says_stop and OK in states.values():
            stopped = mower.t
            assert mower.has_float
            nodes.await_diagnosis("fixes_degraded")
        elif stopped and mower.t == stopped + 2.0:
            assert f"cause: {FLOAT}" in nodes.status.description
            assert nodes.retreat().success and not nodes.says_stop
            retreated = mower.t
    return states, retreated


def test_a_mower_stops_under_a_tree_retreats_and_is_ok_again_and_its_bag_says_why(graph, tmp_path):
    nodes, mower = Nodes(graph), Mower(TREE, LONGEST)
    refusal = nodes.retreat()
    assert not refusal.success and "no bound has arrived" in refusal.message
    live, retreated = mow(nodes, mower)
    phases = [state for state, _ in itertools.groupby(live.values())]
    assert phases[0] == STOP and OK in phases[:-3] and phases[-3:] == [STOP, WARN, OK]
    assert mower.distance < TREE and not mower.has_float

    bag = write_bag(tmp_path / "bag", nodes.records)
    given = ["--config", PRESET, *(f"--set={name}={value}" for name, value in OWN.items())]
    del live[retreated]  # It had two states.
    for name, options in {"replayed": given, "recorded": ["--as-recorded", "--no-report"]}.items():
        summary, rows = replayed(tmp_path / name, bag, *options)
        states = dict(zip(rows["t"].round(3).tolist(), rows["safety_state"].tolist(), strict=True))
        assert {t: states[t] for t in live} == live, name
        safety = summary["safety"]
        assert (safety["source"], safety["limits"]) == (name, {"horizontal": 2.0})
        assert safety["stops"][-1]["cause"].startswith(FLOAT) and safety["stops"][-1]["retreat"]

    with chromium() as browser, opened(browser, tmp_path / "replayed") as page:
        assert f"Its cause: {FLOAT}" in page.inner_text("#safety")
        last_stop = page.locator("#stop-list tr").last.inner_text()
        assert FLOAT in last_stop and "then a retreat" in last_stop
        assert "In the worst degraded spell" in page.inner_text("#budget-list")
