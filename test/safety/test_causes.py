import math

import pytest
from monitor_stream import Stream

from qcbound_ros.nav import faults
from qcbound_ros.nav.outputs import Problem, Reason, Status
from qcbound_ros.safety.causes import Symptoms, split_cause
from qcbound_ros.safety.decision import State

FLOAT = Problem("a_code_of_tomorrow", faults.NOTE, "fix", "the fixes are float; they were fixed", "")
HARMLESS = faults.HEIGHTS_IN_DOUBT.problem()


def hear(stream, *problems, fix_age=0.1):
    """By way of the diagnostic's values, as in the node."""
    symptoms = Symptoms.of(problems, None)._replace(fix_age=fix_age)
    stream.monitor.hear(Symptoms.from_values(symptoms.as_values()), stream.t)


def cause(decision):
    """Its words, and its age."""
    _, found = split_cause(decision.description, 0.0)
    return found and (found.words, -found.since)


@pytest.fixture
def stream():
    """OK, in spite of a problem of high rank."""
    stream = Stream()
    hear(stream, HARMLESS)
    assert stream.send(seconds=3).state == State.OK
    return stream


def test_a_problem_that_nobody_has_heard_of_is_named_with_its_age(stream):
    for _ in range(6):
        hear(stream, HARMLESS, FLOAT)
        assert stream.send(seconds=1).description == "within every alert limit"
    assert stream.send(12.0).description.endswith(f"limit of 10 m; cause: {FLOAT.cause} (for 6 s)")


def test_of_new_problems_the_first_in_rank_is_the_cause(stream):
    hear(stream, FLOAT, faults.WHEELS_STUCK.problem(), HARMLESS, fix_age=3.0)
    assert cause(stream.send(9.0)) == (faults.WHEELS_STUCK.cause, 0)


def test_an_outage_is_named_from_its_last_fix_and_not_by_what_follows_from_it(stream):
    hear(stream, HARMLESS, fix_age=3.0)
    assert cause(stream.send(12.0, seconds=10)) == ("no usable fix has come", 13)
    hear(stream, HARMLESS, faults.WEAK_HEADING.problem(), faults.GNSS_OUTAGE.problem(), fix_age=13.0)
    assert cause(stream.send(12.0)) == ("no usable fix has come", 13)


def test_a_problem_that_the_robot_has_driven_with_is_not_called_new(stream):
    hear(stream, HARMLESS, FLOAT)
    stream.send(12.0)
    assert stream.send(seconds=3).state == State.OK
    assert cause(stream.send(12.0)) == (f"nothing new, but {FLOAT.cause}", 3)
    hear(stream, fix_age=math.nan)
    assert cause(stream.send(12.0)) is None


def test_a_status_has_only_causes_that_can_give_it():
    stream = Stream()
    hear(stream, HARMLESS, faults.ALIGNING.problem())
    assert cause(stream.send(status=Status.UNAVAILABLE, reasons=Reason.ALIGNING))[0] == faults.ALIGNING.cause
    hear(stream, HARMLESS)
    assert cause(stream.send(seconds=3, status=Status.CONDITIONAL, reasons=Reason.UNPROVEN)) is None
    parted = faults.PARTED.problem()
    hear(stream, HARMLESS, faults.INNOVATIONS.problem(), parted)
    assert cause(stream.send(status=Status.UNAVAILABLE, reasons=Reason.INNOVATIONS))[0] == parted.cause


NO_ARM = faults.ARM_NOT_GIVEN.problem(metres=5.7)


def test_an_arm_that_is_not_given_is_the_cause_of_a_wide_position_alone():
    stream = Stream({"limits.heading": 0.1})
    hear(stream, NO_ARM)
    assert cause(stream.send(12.0))[0] == NO_ARM.cause
    stream.send(heading_protection_level=0.01, seconds=3)
    hear(stream, NO_ARM, faults.VELOCITY_UNUSED.problem())
    assert stream.send(heading_protection_level=0.01, seconds=3).state == State.OK
    assert cause(stream.send(heading_protection_level=0.2))[0] == faults.VELOCITY_UNUSED.cause
    assert stream.send(heading_protection_level=0.01, seconds=3).state == State.OK
    assert cause(stream.send(12.0))[0] == f"nothing new, but {NO_ARM.cause}"
    hear(stream, NO_ARM, fix_age=3.0)
    assert cause(stream.send(12.0))[0] == "no usable fix has come"
    stream = Stream({"limits.heading": 0.1})
    hear(stream, NO_ARM)
    assert cause(stream.send(heading_protection_level=0.2)) is None


def test_an_unconfirmed_baseline_is_the_cause_of_a_long_alignment_however_old_it_is():
    stream, unconfirmed = Stream(), faults.BASELINE_UNCONFIRMED.problem()
    hear(stream, NO_ARM, unconfirmed, faults.ALIGNING.problem())
    assert stream.send(seconds=3).state == State.OK
    assert cause(stream.send(status=Status.UNAVAILABLE, reasons=Reason.ALIGNING))[0] == unconfirmed.cause


def test_silence_is_not_blamed_on_the_last_problem(stream):
    hear(stream, FLOAT)
    assert stream.monitor.check(stream.t + 1, stream.t).description == "the bounds have stopped arriving"


DEGRADED, PROBATION = faults.FIXES_DEGRADED.problem(sigma=5.0), faults.FIXES_ON_PROBATION.problem()
WEAK = faults.WEAK_HEADING.problem()


@pytest.mark.parametrize("weak_from", [0, 3], ids=["before", "meanwhile"])
def test_a_stop_under_a_tree_is_blamed_on_the_float_through_its_probation(stream, weak_from):
    for second in range(6):
        hear(stream, HARMLESS, *[WEAK] * (second >= weak_from), *[DEGRADED] * (second >= 2))
        stream.send(seconds=1)
    assert cause(stream.send(12.0, seconds=10)) == (DEGRADED.cause, 14)
    for age, state in enumerate((PROBATION, DEGRADED, PROBATION, PROBATION), 15):
        hear(stream, HARMLESS, WEAK, state)
        words, since = cause(stream.send(12.0, seconds=1))
        assert "fallen to float" in words and ("probation" in words) == (state is PROBATION) and since == age


def test_float_hides_neither_a_later_fault_nor_an_outage_nor_what_stopped_the_robot_before_it(stream):
    hear(stream, DEGRADED)
    stream.send(seconds=1)
    hear(stream, DEGRADED, faults.WHEELS_STUCK.problem())
    assert cause(stream.send(12.0))[0] == faults.WHEELS_STUCK.cause
    hear(stream, faults.GNSS_OUTAGE.problem(), DEGRADED, fix_age=6.0)
    assert cause(stream.send(12.0))[0] == "no usable fix has come"
    hear(stream, WEAK)
    stream.send(12.0, seconds=10)
    hear(stream, WEAK, DEGRADED)
    assert cause(stream.send(12.0))[0] == WEAK.cause


def test_a_heading_that_weakens_under_float_is_blamed_on_it(stream):
    hear(stream, HARMLESS, DEGRADED)
    assert cause(stream.send(status=Status.CONDITIONAL, reasons=Reason.WEAK_HEADING))[0] == DEGRADED.cause


def test_the_probation_after_a_tunnel_is_blamed_on_the_outage(stream):
    hear(stream, faults.GNSS_OUTAGE.problem(), fix_age=6.0)
    stream.send(12.0, seconds=4)
    for age in 11, 12:
        hear(stream, WEAK, PROBATION)
        words, since = cause(stream.send(12.0, seconds=1))
        assert "outage" in words and "probation" in words and since == age
