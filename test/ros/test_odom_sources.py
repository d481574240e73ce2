"""Which poses `map` -> `odom` follows, when their sources stop or are badly dated."""

import numpy as np
import pytest

from qcbound_ros.ros.odom_sources import TF, WHEELS, OdomSources


def offer(sources, start, end, leads, period=0.1):
    """Each source sends poses, dated its lead ahead. Returns the source and carry of those in use."""
    offers = [
        (name, sources.offer(name, now + lead, now))
        for now in np.arange(start, end, period)
        for name, lead in leads.items()
    ]
    return [(name, round(carry, 6)) for name, carry in offers if carry is not None]


def problem(sources, now):
    (found,) = sources.problems(now, "map", "odom")
    return found


def test_the_wheels_take_over_while_tf_is_silent():
    sources = OdomSources()
    assert set(offer(sources, 0, 2, {TF: -0.06, WHEELS: 0})) == {(TF, -0.06)}
    assert not sources.problems(2.0, "map", "odom")
    assert offer(sources, 2, 4, {WHEELS: 0})[:15] == [(WHEELS, 0)] * 15
    assert "/tf has stopped, so map -> odom follows the wheel odometry" in problem(sources, 4.0).cause
    assert set(offer(sources, 4, 5, {TF: -0.06, WHEELS: 0})) == {(TF, -0.06)}
    assert not sources.problems(5.0, "map", "odom")
    assert problem(sources, 6.0).level == 2 and "is not published" in problem(sources, 6.0).cause


def test_a_slow_source_on_tf_does_not_take_turns_with_the_wheels():
    sources = OdomSources()
    for second in range(5):
        assert sources.offer(TF, second, second) == 0
        assert not offer(sources, second, second + 1, {WHEELS: 0})


@pytest.mark.parametrize("lead", [0.6, 3600.0])
def test_a_pose_that_is_dated_ahead_yields_to_the_wheels_and_else_is_of_its_arrival(lead):
    sources = OdomSources()
    assert set(offer(sources, 0, 2, {TF: lead, WHEELS: 0})) == {(WHEELS, 0)}
    assert f"is dated {lead} s ahead of the IMU" in problem(sources, 2.0).cause
    assert offer(sources, 2, 4, {TF: lead})[:15] == [(TF, 0)] * 15
    assert problem(sources, 4.0).level == 1 and "as of its arrival" in problem(sources, 4.0).cause


def test_a_pose_that_is_too_old_is_not_used():
    sources = OdomSources()
    assert not offer(sources, 0, 2, {TF: -2.0})
    assert problem(sources, 2.0).level == 2 and "2.0 s behind" in problem(sources, 2.0).cause


@pytest.mark.parametrize("pace", [0.0, 0.3], ids=["stops", "falls behind"])
def test_an_estimate_that_lags_is_not_taken_for_odometry_that_is_dated_ahead(pace):
    sources = OdomSources()
    offer(sources, 0, 2, {TF: 0})
    carries = {later: sources.offer(TF, 2 + later, 2 + pace * later) for later in np.arange(0, 10, 0.1)}
    assert {carry for later, carry in carries.items() if later > 0.8} == {None}
    assert pace or not sources.problems(2.0, "map", "odom")


def test_time_that_jumps_back_loses_no_source():
    sources = OdomSources()
    offer(sources, 100, 102, {TF: 0.6})
    assert len(offer(sources, 0, 2, {TF: 0.6})) >= 14
