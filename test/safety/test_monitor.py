import math
import re
from pathlib import Path

import pytest
from bound_messages import bound_message
from monitor_stream import Stream, verdict

from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.safety.decision import Alert, State
from qcbound_ros.safety.parameters import AXES


@pytest.fixture
def stream():
    stream = Stream()
    assert verdict(stream.send(seconds=3)) == (State.OK, 0)
    return stream


def test_it_starts_in_stop():
    decision = Stream().monitor.check(0.0, 0.0)
    assert verdict(decision) == (State.STOP, Alert.NO_MESSAGE)
    assert decision.margin == -math.inf


def test_it_worsens_at_once_and_gives_the_margin(stream):
    near, past = stream.send(8.5), stream.send(12.0)
    assert verdict(near) == (State.WARN, Alert.HORIZONTAL)
    assert verdict(past) == (State.STOP, Alert.HORIZONTAL)
    assert (near.margin, past.margin) == pytest.approx((0.15, -0.2))
    assert (past.margins["horizontal"], past.margins["vertical"]) == (-2.0, math.inf)
    assert "12 m is past its limit of 10 m" in past.description


@pytest.mark.parametrize("axis", AXES)
def test_each_limit_is_watched(axis):
    decision = Stream({f"limits.{axis}": 0.01}).send(seconds=3)
    assert verdict(decision) == (State.STOP, Alert[axis.upper()])
    assert decision.margins[axis] == 0.01 - getattr(decision.bound, f"{axis}_protection_level")


def test_an_infinite_level_is_stop(stream):
    assert verdict(stream.send(math.inf)) == (State.STOP, Alert.HORIZONTAL)


def test_recovery_needs_room_and_time(stream):
    stream.send(10.1)
    assert verdict(stream.send(9.5, seconds=10)) == (State.STOP, Alert.HORIZONTAL | Alert.RECOVERING)
    assert stream.send(7.5, seconds=2).state == State.STOP
    assert verdict(stream.send(7.5, seconds=10)) == (State.WARN, Alert.RECOVERING)
    assert stream.send(7.0, seconds=2).state == State.WARN
    assert stream.send(7.0).state == State.OK
    assert stream.send(7.9, seconds=10).state == State.OK


def test_the_rounding_of_stamps_does_not_delay_a_recovery():
    monitor = Stream().monitor
    for t in (0.3 + k / 10 for k in range(21)):
        decision = monitor.receive(bound_message(t), t, t)
    assert decision.state == State.OK


def test_a_flickering_level_never_recovers(stream):
    for _ in range(5):
        stream.send(11.0)
        assert stream.send(1.0, seconds=1.5).state == State.STOP


def test_a_gap_between_checks_interrupts_recovery(stream):
    stream.send(11.0)
    stream.send()
    stream.t += 5
    assert verdict(stream.send()) == (State.STOP, Alert.RECOVERING)


@pytest.mark.parametrize("state", State)
def test_conditional_is_as_configured(state):
    stream = Stream({} if state == State.WARN else {"monitor.conditional": state.name})
    decision = stream.send(seconds=3, status=Status.CONDITIONAL, reasons=Reason.WEAK_HEADING)
    assert verdict(decision) == (state, 0 if state == State.OK else Alert.CONDITIONAL)
    assert ("weak_heading" in decision.description) == (state != State.OK)
    assert stream.send(11.0, status=Status.CONDITIONAL).state == State.STOP


@pytest.mark.parametrize(
    ("changes", "alert"),
    [({"status": 0, "reasons": 1 << 30}, Alert.UNAVAILABLE), ({"lower": []}, Alert.MALFORMED)],
)
def test_an_unusable_bound_is_stop_until_recovery(stream, changes, alert):
    assert verdict(stream.send(**changes)) == (State.STOP, alert)
    assert verdict(stream.send(seconds=2)) == (State.STOP, Alert.RECOVERING)
    assert stream.send().state == State.OK


@pytest.mark.parametrize("phase", [0.01, 0.5, 0.99])
def test_silence_is_stop_within_the_timeout_though_the_ros_clock_has_stopped(stream, phase):
    waits = [(phase + k) * stream.monitor.period for k in range(10)]
    first = next(w for w in waits if stream.monitor.check(stream.t + w, stream.t).state == State.STOP)
    assert 0.35 <= first <= 0.45
    assert stream.monitor.decision.reasons == Alert.STALE


@pytest.mark.parametrize(("age", "words"), [(0.6, "behind"), (-0.6, "ahead of")])
def test_a_stamp_far_from_the_clock_is_stop(stream, age, words):
    t = stream.t + 0.1
    decision = stream.monitor.receive(bound_message(t), t, t + age)
    assert verdict(decision) == (State.STOP, Alert.STALE)
    assert words in decision.description


def test_a_repeated_bound_is_stop(stream):
    decision = stream.monitor.receive(bound_message(stream.t), stream.t + 0.1, stream.t)
    assert verdict(decision) == (State.STOP, Alert.STALE)


def test_it_recovers_after_time_jumps_back(stream):
    for t in (5 + k / 8 for k in range(19)):
        decision = stream.monitor.receive(bound_message(t, epoch=2), stream.t + t - 5, t)
        assert (decision.state == State.OK) == (t > 7.1)


def test_the_message_has_the_same_constants():
    text = (Path(__file__).parents[2] / "msg" / "SafetyStatus.msg").read_text()
    constants = {name: int(value) for name, value in re.findall(r"^uint\d+ (\w+)=(\d+)", text, re.M)}
    assert constants == {s.name: s for s in State} | {f"REASON_{a.name}": a for a in Alert}
