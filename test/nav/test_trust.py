"""Receivers as they are: float, wrong fixes, and fixes that part from the IMU. No case needs an operator."""

import math

import numpy as np
import pytest
from drives import edited, shifted, simulated
from faults import DEFAULT_SENSORS, by_stamp, faults, quick, values, with_values, worst
from receivers import drawn_receiver

from qcbound_ros.nav.aids.position import PositionReading
from qcbound_ros.nav.events import Fix, Imu, Solution
from qcbound_ros.nav.outputs import FixTrust, Reason, Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.tracking.receiver import Receiver
from qcbound_ros.sim import Stretch

SOON = {"integrity.restore_after": 3.0}
"""The fixes and the IMU then need agree for only 9 s."""


def city(**changes):
    return simulated(**{"imu_rate": 25.0, "gnss_rate": 5.0, "duration": 40.0} | changes)


def reading(sigma, status=0, solution=Solution.UNKNOWN):
    is_rtk = solution is Solution.FIXED or status == 2
    return PositionReading(0.0, np.zeros(3), np.eye(3), sigma * np.eye(3), solution=solution, is_rtk=is_rtk)


@pytest.mark.parametrize(
    ("sustained", "now", "is_degraded"),
    [
        (reading(0.3), reading(0.3), False),
        (reading(2.0), reading(6.0), False),
        (reading(0.02), reading(0.25), True),
        (None, reading(0.3, status=2), True),
        (None, reading(0.3, solution=Solution.FIXED), False),
        (None, reading(0.02, solution=Solution.FLOAT), True),
        (reading(0.02, status=2), reading(0.02, status=0), True),
    ],
)
def test_a_receiver_is_degraded_by_its_own_word_or_its_own_past(sustained, now, is_degraded):
    receiver = Receiver()
    for _ in range(12 if sustained else 0):
        receiver = receiver.after(sustained, 1.0)
    assert receiver.is_degraded(now, Parameters().gnss) == is_degraded


def test_a_brief_run_of_small_sigmas_is_nothing_that_the_receiver_has_sustained():
    receiver = Receiver()
    for sigma in [1.0] * 12 + [0.02] * 5 + [1.0]:
        receiver = receiver.after(reading(sigma), 1.0)
    assert not receiver.is_degraded(reading(1.0), Parameters().gnss)


FLOAT = Stretch(12.0, 24.0, "float", sigma=0.25, drift=(0.7, 0.0, 0.2))


def test_float_that_drifts_is_covered_and_the_level_returns_after_the_probation():
    drive = quick(city(stretches=(FLOAT,)), DEFAULT_SENSORS).finish()
    undisturbed = quick(city(), DEFAULT_SENSORS).finish()
    assert worst(drive) < 1 and drive.statuses() == {Status.CERTIFIED} and not faults(drive)
    spans = ((0, 12), (13, 24), (25, 34), (35, 40))
    assert [{bound.fix_trust for bound in drive.between(*span)} for span in spans] == [
        {FixTrust.TRUSTED},
        {FixTrust.DEGRADED},
        {FixTrust.PROBATION},
        {FixTrust.TRUSTED},
    ]
    [after], [usual] = drive.between(39, 39), undisturbed.between(39, 39)
    assert after.horizontal_protection_level < 1.5 * usual.horizontal_protection_level


def test_without_its_slow_error_that_float_passes_the_level():
    run = city(stretches=(FLOAT,), duration=24.0)
    assert worst(quick(run, DEFAULT_SENSORS | {"gnss.degraded_sigma": 0.0}).feed(run.events())) > 1


@pytest.mark.parametrize("probation", [10.0, 0.0])
def test_only_the_probation_covers_a_wrong_fix_after_a_tunnel(probation):
    run = city(outages=((8.0, 23.0),), stretches=(Stretch(23.0, 28.0, "wrong_fix", error=(8.0, 0.0, 0.0)),))
    drive = quick(run, DEFAULT_SENSORS | {"gnss.probation": probation}).feed(run.events())
    assert (worst(drive) < 1) == bool(probation)
    assert not probation or (
        drive.last.status is Status.CERTIFIED and drive.last.horizontal_protection_level < 1
    )


def test_short_runs_of_wrong_fixes_that_share_floats_error_add_up_to_nothing():
    error = {"error": (12.0, 0.0, 12.0)}
    runs = [Stretch(t, t + 1.0, "float", sigma=0.25) for t in np.arange(12.0, 40.0, 2.0).tolist()]
    run = city(stretches=(Stretch(12.0, 40.0, "wrong_fix", **error), *runs))
    drive = quick(run, DEFAULT_SENSORS).feed(run.events())
    assert worst(drive) < 1 and not faults(drive)


def test_fixes_that_run_away_leave_no_bound_until_they_have_agreed_again():
    run = city(stretches=(Stretch(6.0, 18.0, "multipath", drift=(1.0, 0.0, 0.0)),))
    drive = quick(run, DEFAULT_SENSORS | SOON).feed(run.events())
    assert worst(drive) < 1 and drive.statuses(8, 28) == {Status.UNAVAILABLE}
    assert drive.last.status is Status.CERTIFIED and "reset" not in drive.problems


def test_imu_samples_that_were_filled_in_name_both_causes_and_need_no_operator():
    def pushed(sample):
        return with_values(sample, values(sample) + 1.5 * np.eye(6)[3])

    run = city(duration=32.0)
    drive = quick(run, DEFAULT_SENSORS | SOON).feed(edited(run, Imu, pushed, 6.0, 9.0))
    cause = drive.problems["parted"].cause
    assert "fixes drifted" in cause and "IMU's data" in cause
    assert drive.last.status is Status.CERTIFIED and drive.last.horizontal_protection_level < 1


def test_wild_fixes_after_a_gap_leave_no_mark_on_either_level():
    run = city(duration=30.0, outages=((6.0, 6.7),))
    wild = edited(run, Fix, lambda fix: shifted(fix, 2e4 * (fix.t - 1006.5)), 6.7, 8.0)
    drive = quick(run, DEFAULT_SENSORS | SOON).feed(wild)
    assert worst(drive) < 1 and drive.statuses(28) == {Status.CERTIFIED}
    assert drive.last.position_integrity.horizontal_protection_level < 1.5


@pytest.mark.parametrize("is_covered", [True, False])
def test_a_receiver_that_coasts_into_a_tunnel_is_covered_by_its_pull(is_covered, monkeypatch):
    run = simulated(
        "city-shaky-standard", imu_rate=25.0, gnss_rate=1.0, duration=45.0, outages=((36.0, 45.0),)
    )
    if not is_covered:
        monkeypatch.setattr("qcbound_ros.nav.tracking.fusion.may_coast", lambda fix: False)
    events = edited(run, Fix, lambda fix: shifted(fix, 0.8 * (fix.t - 1031.0) ** 2), 31.0)
    assert (worst(quick(run, DEFAULT_SENSORS).feed(events)) < 1) == is_covered


def test_the_position_has_no_level_once_the_imu_sets_off_and_the_fixes_do_not():
    run = city(duration=32.0, initial_rest=26.0)
    late = [event._replace(t=event.t + 18.0) if isinstance(event, Fix) else event for event in run.events()]
    drive = quick(run, DEFAULT_SENSORS, aligned=False).feed(e for e in by_stamp(late) if e.t <= 1032)
    assert worst(drive) < 1
    assert {bound.position_integrity.status for bound in drive.between(22, 26)} == {Status.CERTIFIED}
    assert drive.last.position_integrity[:2] == (Status.UNAVAILABLE, Reason.INNOVATIONS)


def mirrored(fix):
    return fix._replace(lon=14.0 - fix.lon)


def shrunk(fix):
    return fix._replace(lat=45.0 + 0.6 * (fix.lat - 45.0), lon=7.0 + 0.6 * (fix.lon - 7.0))


@pytest.mark.parametrize(("damage", "named"), [(mirrored, "lost its sign"), (shrunk, "written as decimals")])
def test_fixes_in_a_wrong_format_leave_no_level_once_the_motion_shows_it(damage, named):
    run = city(duration=50.0)
    drive = quick(run, aligned=False).feed(edited(run, Fix, damage))
    assert all(
        math.isinf(bound.position_integrity.horizontal_protection_level) for bound in drive.between(30)
    )
    assert any(named in problem.cause + problem.cure for problem in drive.problems.values())


@pytest.mark.parametrize("seed", range(6))
def test_no_sequence_of_trouble_within_the_claim_passes_a_level_or_needs_an_operator(seed):
    """benchmarks/fault_campaign.py draws many more."""
    drive, has_step = drawn_receiver(seed)
    assert worst(drive) <= 1
    assert drive.last.reasons & Reason.RESET if has_step else drive.last.status is Status.CERTIFIED
