"""Late messages, wrong clocks, and time that jumps."""

from itertools import chain

import numpy as np
import pytest
from drives import ALL_AIDS, edited, simulated
from faults import brisk
from replays import results

from qcbound_ros.cli import main
from qcbound_ros.nav.events import Fix, Heading, Imu, Velocity, WheelOdometry
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.recordings.csv_writer import write_csv_folder

FIFTY_YEARS = 50 * 365.25 * 86400


def delayed(run, delay):
    """The events in order of arrival, when each aid takes delay() seconds."""
    return sorted(run.events(), key=lambda event: event.t + (0 if isinstance(event, Imu) else delay() - 1e-7))


def assert_same(bound, other):
    assert (bound.t, bound.reasons, bound.epoch) == (other.t, other.reasons, other.epoch)
    for field, expected in zip(bound.estimate, other.estimate, strict=True):
        np.testing.assert_array_equal(field, expected)
    np.testing.assert_array_equal(bound.upper, other.upper)
    np.testing.assert_array_equal(bound.dominating, other.dominating)


@pytest.mark.parametrize("delay", [0.05, 0.3, 0.5])
def test_late_fixes_give_the_same_estimates_and_bounds_once_they_have_arrived(delay):
    punctual, late = (
        brisk(
            simulated(gnss_rate=1.0, duration=26.0, imu_rate=25.0, gnss_delay=lateness),
            {"bounds.rate": 5.0},
            False,
        ).finish()
        for lateness in (0.0, delay)
    )
    pairs = [pair for pair in zip(late.bounds, punctual.bounds, strict=True) if pair[0].t > 1002]
    for bound, other in pairs:
        if bound.t % 1 > delay:
            assert_same(bound, other)
    assert late.last.status is Status.CERTIFIED
    assert late.last.sigma[0] > punctual.last.sigma[0]
    assert not late.health.sensors["fix"].dropped
    assert late.health.sensors["fix"].latency == pytest.approx(delay, rel=0.2, abs=0.02)


def test_every_aid_out_of_order_gives_the_same_result():
    run, rng = (
        simulated(aids=ALL_AIDS, gnss_rate=5.0, odometry_rate=5.0, duration=12.0),
        np.random.default_rng(0),
    )
    punctual, late = (
        [event for event in events if isinstance(event, Imu) or event.t < 1011]
        for events in (run.events(), delayed(run, lambda: rng.uniform(0.0, 0.5)))
    )
    assert (np.diff([event.t for event in late if isinstance(event, Fix)]) < 0).any()
    first, second = (brisk(run, aligned=False).finish(events) for events in (punctual, late))
    assert first.last.status is Status.CERTIFIED
    assert_same(first.last, second.last)
    assert [(i.t, i.aid, i.nis) for i in first.innovations] == [
        (i.t, i.aid, i.nis) for i in second.innovations
    ]


def test_the_estimate_stays_current_while_fixes_are_late():
    drive = brisk(simulated(gnss_delay=0.3, duration=3.0))
    for event in drive.run.events():
        drive.navigator.feed(event)
        if isinstance(event, Imu):
            estimate = drive.navigator.estimate()
            assert estimate.t == event.t
            assert estimate.position == pytest.approx(drive.run.truth_at(event.t).position, abs=0.2)


def test_fixes_later_than_the_limit_are_dropped_and_named():
    run = simulated(gnss_delay=0.8, duration=6.0)
    drive = brisk(run).advance(0, 6)
    assert drive.health.sensors["fix"].dropped == {"late": 10}
    assert "filter.max_delay" in drive.problems["late"].cure
    assert brisk(run, {"filter.max_delay": 1.0}).finish().health.sensors["fix"].fused == 12


@pytest.mark.parametrize("offset", [3.0, -3.0, FIFTY_YEARS, -FIFTY_YEARS])
def test_fixes_on_another_clock_are_named_with_the_offset_and_the_offset_cures_it(offset):
    run = simulated(start=1.7e9, gnss_time_offset=offset, duration=6.0)
    drive = brisk(run, {"gnss.time_offset": 0.0}).finish()
    problem = drive.problems["clock_offset"]
    assert (problem.level, problem.sensor) == (2, "fix") and "gnss.time_offset" in problem.cure
    assert f"{abs(offset):.1f} s {'behind' if offset > 0 else 'ahead'}" in problem.cause
    assert drive.last.reasons & Reason.CLOCK and not drive.health.sensors["fix"].fused
    cured = brisk(run).finish()
    assert cured.statuses() == {Status.CERTIFIED} and cured.health.sensors["fix"].fused == 12


@pytest.mark.parametrize("offset", [1000.0, -1000.0, -FIFTY_YEARS])
def test_a_csv_folder_on_two_clocks_is_an_error_that_names_the_offset(tmp_path, capsys, offset):
    run = simulated(start=5000.0, gnss_time_offset=offset, gnss_rate=25.0, imu_rate=25.0, duration=6.0)
    write_csv_folder(tmp_path, run.events())
    assert main(["replay", tmp_path, "--out", tmp_path / "out", "--no-report"]) == 2
    error = capsys.readouterr().err
    assert f"{abs(offset):.1f} s {'behind' if offset > 0 else 'ahead'}" in error
    assert "gnss.csv" in error and "gnss.time_offset" in error
    assert results(tmp_path / "out").summary["verdict"]["grade"] == "none"


def test_files_whose_clocks_overlap_hide_the_offset_from_the_stamps_but_not_from_the_innovations():
    run = simulated(gnss_time_offset=3.0, duration=30.0, imu_rate=25.0)
    by_stamp = sorted(run.events(), key=lambda event: event.t)
    drive = brisk(run, {"gnss.time_offset": 0.0}, aligned=False).feed(by_stamp)
    assert drive.last.status is Status.UNAVAILABLE
    assert "gnss.time_offset" in drive.problems["innovations"].cure


def test_fixes_that_wait_in_vain_for_the_imu_are_counted():
    run = simulated(duration=8.0)
    fixes = (
        brisk(run, aligned=False).finish(edited(run, Imu, lambda sample: [], 0, 5.2)).health.sensors["fix"]
    )
    assert (fixes.dropped, fixes.fused) == ({"no_imu": 10}, 6)


@pytest.mark.parametrize(
    ("kind", "sensor"),
    [(Imu, "imu"), (Fix, "fix"), (Velocity, "velocity"), (Heading, "heading"), (WheelOdometry, "odometry")],
)
def test_zero_stamps_are_named_with_their_sensor(kind, sensor):
    run = simulated(aids=ALL_AIDS, duration=4.0)
    drive = brisk(run, aligned=False).finish(edited(run, kind, lambda event: event._replace(t=0.0)))
    errors = [(problem.code, problem.sensor) for problem in drive.health.problems if problem.level == 2]
    assert errors == [("zero_stamp", sensor)]
    assert drive.health.sensors[sensor].dropped["zero_stamp"] == drive.health.sensors[sensor].received - 1


def test_time_that_jumps_back_starts_a_new_epoch():
    run = simulated(duration=30.0)
    drive = brisk(run, aligned=False).finish(chain(run.events(), run.events()))
    first, second = drive.bounds[:61], drive.bounds[61:]
    assert first[-1].status is second[-1].status is Status.CERTIFIED
    assert second[0].status is Status.UNAVAILABLE and second[0].t < 1001
    assert first[-1].epoch < second[0].epoch < second[-1].epoch
    assert drive.health.resets == {"time_jump": 1} and not drive.health.problems


@pytest.mark.parametrize("error", [-5.0, -1000.0, 5.0, FIFTY_YEARS])
def test_one_message_with_a_wild_stamp_causes_no_reset(error):
    run = simulated(duration=6.0)
    events = edited(run, Imu | Fix, lambda event: [event._replace(t=event.t + error), event], 2.99, 3)
    drive = brisk(run).finish(events)
    assert_same(drive.last, brisk(run).finish().last)
    assert not drive.health.resets and not drive.problems
    assert drive.health.sensors["imu"].dropped == {"time_jump": 1}


def test_a_wild_first_stamp_is_left_behind():
    run = simulated(duration=30.0)
    drive = brisk(run, aligned=False)
    drive.navigator.feed(Imu(2e9, (0.0, 0.0, 0.0), (0.0, 0.0, 9.8)))
    assert drive.finish().last.status is Status.CERTIFIED
