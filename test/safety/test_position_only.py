"""PositionIntegrity messages, and the monitor that acts on them."""

import math

import numpy as np
import pytest
from bound_messages import bound_message, position_message

from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.schema import updated
from qcbound_ros.safety import MalformedBound, PositionBound
from qcbound_ros.safety.monitor import Alert, Monitor, State
from qcbound_ros.safety.parameters import MonitorParameters

ALIGNING = {"status": Status.UNAVAILABLE, "reasons": Reason.ALIGNING}


class Robot:
    """Both messages at 8 Hz into a monitor whose horizontal limit is 10 m. None is a silent topic."""

    def __init__(self, position_only="warn", changes=None):
        changes = {"monitor.position_only": position_only, **(changes or {})}
        self.monitor, self.t, self.states = Monitor(updated(MonitorParameters(), changes)), 100.0, []

    def send(self, seconds=3.0, whole=ALIGNING, position=()):
        for _ in range(round(seconds * 8)):
            self.t = t = self.t + 0.125
            if position is not None:
                self.states.append(
                    self.monitor.receive_position(position_message(t, **dict(position)), t, t).state
                )
            if whole is not None:
                self.states.append(self.monitor.receive(bound_message(t, **dict(whole)), t, t).state)
        decision = self.monitor.check(self.t, self.t)
        return decision.state, decision.reasons


def test_a_message_is_read_and_an_unavailable_one_bounds_nothing():
    bound = PositionBound.from_message(position_message(2.5, vertical_protection_level=math.inf))
    assert (bound.t, bound.status, bound.position.tolist()) == (2.5, Status.CERTIFIED, [1, 2, 3])
    assert (bound.horizontal_protection_level, bound.vertical_protection_level) == (1.0, math.inf)
    bound = PositionBound.from_message(position_message(**ALIGNING))
    assert bound.horizontal_protection_level == math.inf and np.isnan(bound.position).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"status": 3},
        {"horizontal_protection_level": math.nan},
        {"vertical_protection_level": 0.0},
        {"integrity_risk": 1.0},
        {"x": math.inf},
    ],
)
def test_a_malformed_message_is_refused_and_stops_even_an_aligned_robot(changes):
    with pytest.raises(MalformedBound):
        PositionBound.from_message(position_message(**changes))
    assert Robot().send(whole=(), position=changes) == (State.STOP, Alert.MALFORMED)
    assert Robot("stop").send(whole=(), position=changes) == (State.OK, 0)


def test_by_default_the_position_alone_moves_no_robot():
    assert Robot(MonitorParameters().monitor.position_only).send() == (State.STOP, Alert.UNAVAILABLE)


@pytest.mark.parametrize("setting", ["warn", "ok"])
def test_a_robot_may_set_off_and_is_not_stopped_when_it_aligns(setting):
    robot = Robot(setting)
    assert robot.send(1.0) == (State.STOP, Alert.POSITION_ONLY | Alert.RECOVERING)
    assert robot.send() == (State[setting.upper()], Alert.POSITION_ONLY)
    assert robot.monitor.decision.margins["horizontal"] == 9.0
    robot.states.clear()
    assert robot.send(whole=()) == (State.OK, 0)
    assert robot.send() == (State[setting.upper()], Alert.POSITION_ONLY)
    assert State.STOP not in robot.states


@pytest.mark.parametrize("axis", ["horizontal", "lateral", "longitudinal", "vertical"])
def test_the_limits_hold_for_the_position_alone(axis):
    assert Robot("ok", {f"limits.{axis}": 3.0}).send()[0] == State.OK
    expected = Alert[axis.upper()] | Alert.POSITION_ONLY
    assert Robot("ok", {f"limits.{axis}": 0.9}).send() == (State.STOP, expected)


def test_a_heading_limit_needs_a_heading():
    robot = Robot("ok", {"limits.heading": math.pi})
    assert robot.send() == (State.STOP, Alert.HEADING | Alert.POSITION_ONLY)
    assert robot.send(whole=()) == (State.OK, 0)


def test_a_conditional_position_gives_no_more_than_a_conditional_bound():
    conditional = {"status": Status.CONDITIONAL, "reasons": Reason.RESET}
    assert Robot("ok").send(position=conditional) == (State.WARN, Alert.CONDITIONAL | Alert.POSITION_ONLY)
    assert Robot("ok", {"monitor.conditional": "stop"}).send(position=conditional)[0] == State.STOP


def test_the_position_bridges_a_bound_that_has_grown_past_the_limit():
    loose = {"status": Status.CONDITIONAL, "horizontal_protection_level": 50.0}
    assert Robot().send(whole=loose) == (State.WARN, Alert.POSITION_ONLY)


def test_silence_and_a_malformed_bound_are_still_stop():
    robot = Robot()
    robot.send()
    assert robot.send(0.5, position=None) == (State.STOP, Alert.UNAVAILABLE)
    robot.send()
    assert robot.send(0.5, whole=None, position=None) == (State.STOP, Alert.STALE)
    assert robot.send(whole={"upper": []}) == (State.STOP, Alert.MALFORMED)
    assert robot.send()[0] == State.WARN
    robot.monitor.stop(Alert.NO_MESSAGE, "the end")
    assert robot.monitor.decision.state == State.STOP
