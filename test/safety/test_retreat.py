import pytest
from bound_messages import bound_message
from monitor_stream import Stream, verdict

from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.safety.decision import Alert, State
from qcbound_ros.safety.retreat import RetreatRefused

RULES = {"monitor.retreat_limit": 20.0, "monitor.retreat_time": 5.0}
RETREATING = State.WARN, Alert.HORIZONTAL | Alert.RETREAT


def stopped(changes=None):
    """It was OK, and has just passed its limit of 10 m."""
    stream = Stream(RULES | (changes or {}))
    assert stream.send(seconds=3).state == State.OK
    assert stream.send(12.0).state == State.STOP
    return stream


def request(stream):
    return stream.monitor.request_retreat(stream.t, stream.t)


def assert_refused(stream, words):
    before = stream.monitor.decision.state
    with pytest.raises(RetreatRefused, match=words):
        request(stream)
    assert stream.monitor.decision.state == before


def test_it_is_off_by_default():
    stream = Stream()
    stream.send(12.0, seconds=3)
    assert_refused(stream, "set monitor.retreat_limit")


def test_it_is_warn_on_request_and_for_its_time_alone():
    stream = stopped()
    assert stream.send(12.0, seconds=10).state == State.STOP
    granted = request(stream)
    assert verdict(granted) == RETREATING and granted.margins["horizontal"] == -2.0
    assert granted.description.startswith("retreat for 5.0 s more, up to a level of 20 m")
    assert verdict(stream.send(19.9, seconds=4.875)) == RETREATING
    assert verdict(stream.send(12.0)) == (State.STOP, Alert.HORIZONTAL)
    stream.send(12.0, seconds=20)
    assert_refused(stream, "has had its 5 s")


def test_asking_again_wins_no_time():
    stream = stopped()
    for _ in range(5):
        assert verdict(request(stream)) == RETREATING
        stream.send(12.0, seconds=1)
    assert_refused(stream, "has had its 5 s")


def test_only_leaving_stop_by_the_ordinary_rules_gives_another():
    stream = stopped()
    request(stream)
    assert verdict(stream.send(1.0, seconds=2)) == (State.WARN, Alert.RECOVERING | Alert.RETREAT)
    assert verdict(stream.send(1.0)) == (State.OK, 0)
    assert_refused(stream, "not STOP")
    assert stream.send(12.0).state == State.STOP
    request(stream)
    assert verdict(stream.send(12.0, seconds=4.875)) == RETREATING
    stream.send(1.0, seconds=1)
    stream.send(12.0)
    assert_refused(stream, "has had its")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"level": 20.1}, "past the retreat's limit of 20 m"),
        ({"status": Status.UNAVAILABLE, "reasons": Reason.INNOVATIONS}, "UNAVAILABLE"),
        ({"lower": []}, "malformed"),
        ({"status": Status.CONDITIONAL}, "monitor.conditional is stop"),
        ({"vertical_protection_level": 6.0}, "vertical protection level is past"),
        ({"heading_protection_level": 0.6}, "heading protection level is past"),
    ],
)
def test_one_bad_bound_ends_it_and_the_time_runs_on(changes, words):
    stream = stopped({"monitor.conditional": "stop", "limits.vertical": 5.0, "limits.heading": 0.5})
    request(stream)
    assert stream.send(**{"level": 12.0} | changes).state == State.STOP
    assert_refused(stream, words)
    assert stream.send(12.0, seconds=2).state == State.STOP
    assert_refused(stream, "not yet stayed under 18 m for 2 s")
    assert stream.send(12.0).state == State.STOP
    assert "for 2.8 s more" in request(stream).description


def test_it_needs_room_under_its_limit():
    stream = stopped()
    stream.send(19.0, seconds=3)
    assert_refused(stream, "not yet stayed under 18 m")


def test_it_lifts_the_limits_in_the_vehicles_axes():
    stream = Stream(RULES | {"limits.lateral": 0.1, "limits.longitudinal": 0.1})
    assert stream.send(seconds=3).state == State.STOP
    assert verdict(request(stream)) == (State.WARN, Alert.LATERAL | Alert.LONGITUDINAL | Alert.RETREAT)


def test_silence_ends_it_even_if_no_check_saw_that():
    stream = stopped({"monitor.recovery_time": 0.0})
    request(stream)
    stream.t += 1
    assert stream.send(12.0).state == State.STOP
    stream.t += 1
    with pytest.raises(RetreatRefused, match="stopped arriving"):
        request(stream)


def test_a_lost_decision_ends_it():
    stream = stopped({"monitor.recovery_time": 0.0})
    request(stream)
    assert stream.monitor.stop(Alert.NO_MESSAGE, "decisions were lost").state == State.STOP
    assert stream.send(12.0).state == State.STOP


def test_a_clock_that_jumps_back_wins_no_time():
    stream = stopped()
    request(stream)
    for k in range(1, 25):
        t = 5 + k / 8
        stream.monitor.receive(bound_message(t, horizontal_protection_level=12.0), stream.t + k / 8, t)
    with pytest.raises(RetreatRefused, match="has had its"):
        stream.monitor.request_retreat(stream.t + 3, t)
