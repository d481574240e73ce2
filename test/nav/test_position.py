"""The position's levels through the real navigator, from a cold start."""

import math

import numpy as np
import pytest
from drives import Drive, edited, shifted, simulated

from qcbound_ros.nav.certificate import unavailable
from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.protection import tail_risk
from qcbound_ros.sim.motions import Motion
from qcbound_ros.sim.scenarios import REAL_ERRORS

CERTIFIED, RESET = {(Status.CERTIFIED, 0)}, {(Status.CONDITIONAL, Reason.RESET)}


def parked(**changes):
    return simulated(motion=Motion(), **{"imu_rate": 20.0, "gnss_rate": 4.0, "duration": 14.0} | changes)


def driven(run, events=None, changes=None):
    return checked(Drive(run, changes, aligned=False).feed(run.events() if events is None else events))


def checked(drive):
    bounds = [bound for bound in drive.bounds if bound.position_integrity.status != Status.UNAVAILABLE]
    for bound, (east, north, up, _) in zip(bounds, bounds and drive.errors(bounds), strict=True):
        assert math.hypot(east, north) <= bound.position_integrity.horizontal_protection_level, bound.t
        assert abs(up) <= bound.position_integrity.vertical_protection_level, bound.t
    return drive


def states(drive, begin, end=math.inf):
    return {bound.position_integrity[:2] for bound in drive.between(begin, end)}


def levels(drive, begin, end=math.inf):
    return np.array(
        [bound.position_integrity.horizontal_protection_level for bound in drive.between(begin, end)]
    )


def test_a_parked_robot_has_a_level_within_seconds_and_no_heading():
    drive = driven(parked())
    assert states(drive, 0, 0.5) == {(Status.UNAVAILABLE, Reason.ALIGNING)}
    assert states(drive, 2) == CERTIFIED and drive.statuses() == {Status.UNAVAILABLE}
    assert np.median(levels(drive, 2)) < 0.4


@pytest.mark.parametrize("name", ["highway-consumer-rtk", "city-shaky-standard", "multirotor-consumer-rtk"])
def test_a_moving_start_with_every_error_of_real_sensors(name):
    run = simulated(name, duration=12.0, gnss_rate=1.0, gnss_lever_arm=(0.4, 0.2, 1.0), **REAL_ERRORS)
    assert states(driven(run), 6) == CERTIFIED


def test_neither_a_high_rate_nor_a_long_stop_buys_accuracy():
    run = parked(gnss_sigma=1.0, gnss_rate=20.0, correlated_fraction=0.2, gnss_constant_fraction=1.0)
    assert levels(driven(run), 2).min() > math.sqrt(-2 * math.log(1e-7) * 2)


def test_an_antenna_on_a_mast_costs_less_than_its_height():
    plain, tall = (np.median(levels(driven(parked(gnss_lever_arm=(0.0, 0.0, z))), 5)) for z in (0.0, 2.0))
    assert tall - plain < 0.5


def test_fixes_that_come_late_and_out_of_order():
    run = simulated("highway", duration=10.0, gnss_rate=5.0, gnss_delay=0.15)
    held, events = None, []
    for event in run.events():
        if isinstance(event, Fix) and held is None:
            held = event
        elif isinstance(event, Fix):
            events, held = [*events, event, held], None
        else:
            events.append(event)
    assert states(driven(run, events), 4) == CERTIFIED


def test_the_ledgers_level_is_taken_where_it_is_smaller_at_a_quarter_of_the_risk():
    run = simulated("city-industrial-rtk", duration=12.0, outages=((6.0, 12.0),))
    last = checked(Drive(run).feed(run.events())).last
    assert last.status == last.position_integrity.status == Status.CERTIFIED
    assert last.position_integrity[2:] == last.budget.levels(tail_risk(1e-7, 0.25))[:2]
    assert 1.01 < last.position_integrity.horizontal_protection_level / last.horizontal_protection_level < 1.1


def test_an_outlier_leaves_no_trace_and_two_in_a_row_are_covered():
    run = parked()
    one, two = (driven(run, edited(run, Fix, lambda fix: shifted(fix, 30.0), t, 6.0)) for t in (5.9, 5.7))
    assert states(one, 2) == states(two, 2) == CERTIFIED and levels(one, 2).max() < 1
    assert levels(two, 6, 6.1) > 30 and levels(two, 6.4).max() < 0.6


@pytest.mark.parametrize("step", [0.6, 50.0])
def test_after_a_jump_the_levels_cover_both_places_until_it_is_acknowledged(step):
    run = parked(duration=16.0)
    events = list(edited(run, Fix, lambda fix: shifted(fix, step), 5.0))
    drive = checked(Drive(run, aligned=False).advance(0, 14, events))
    assert states(drive, 6) == RESET and "reset" in drive.problems
    drive.navigator.acknowledge()
    assert states(drive.advance(14, 16, events), 14.1) == CERTIFIED


def test_a_step_widens_the_own_levels_too():
    run = simulated("city-industrial-rtk", duration=26.0, gnss_rate=4.0, outages=((6.0, 14.0),))
    drive = Drive(run, {"gnss.time_offset_sigma": 0.1})
    *_, snapshot = filter(
        None, map(drive.navigator.feed, edited(run, Fix, lambda fix: shifted(fix, 8.0), 14.0))
    )
    step = snapshot.track.trust.step
    bound = unavailable(snapshot)
    error = np.linalg.norm((run.truth_at(bound.t).position - bound.estimate.position)[:2])
    assert bound.position_integrity.status == Status.CONDITIONAL
    assert 7.5 < error < bound.position_integrity.horizontal_protection_level
    unaware = unavailable(snapshot._replace(evidence=snapshot.evidence._replace(other_place=None)))
    widening = np.subtract(bound.position_integrity[2:], unaware.position_integrity[2:])
    assert widening == pytest.approx([step.horizontal, step.vertical])


@pytest.mark.parametrize("step", [0.0, 3.0])
def test_a_spell_of_scatter_is_no_step_and_leaves_no_level(step):
    run, rng = simulated(duration=23.0, gnss_rate=5.0, imu_rate=25.0), np.random.default_rng(0)
    noisy = edited(run, Fix, lambda fix: shifted(fix, rng.normal(0.0, 0.15)), 10, 20)
    events = (shifted(e, step) if isinstance(e, Fix) and e.t > run.scenario.start + 20 else e for e in noisy)
    drive = Drive(run, {"bounds.rate": 2.0}).feed(events)
    assert "reset" not in drive.problems and states(drive, 15) == {(Status.UNAVAILABLE, Reason.INNOVATIONS)}


def test_a_step_of_the_clock_is_no_jump_of_the_fixes():
    run = simulated("city", duration=9.0, gnss_rate=4.0)
    events = edited(run, Fix | Imu, lambda event: event._replace(t=event.t + 0.7), 5.0)
    assert "reset" not in Drive(run, aligned=False).feed(events).problems


def test_fixes_that_come_back_need_no_acknowledgement():
    run = parked()
    drive = driven(run, edited(run, Fix, lambda fix: shifted(fix, 10.0), 4.0, 7.0))
    assert states(drive, 5, 7) == RESET and states(drive, 9) == CERTIFIED


def test_fixes_that_scatter_more_than_they_state_withdraw_the_level():
    run = parked(gnss_sigma=0.15)
    drive = Drive(run, {"gnss.sigma_scale": 0.2}, aligned=False).feed(run.events())
    assert {status for status, _ in states(drive, 5)} == {Status.UNAVAILABLE}
    assert Reason.INNOVATIONS in drive.last.position_integrity.reasons and "innovations" in drive.problems


def test_with_no_height_only_the_horizontal_level_stands():
    run = parked()
    drive = driven(run, edited(run, Fix, lambda fix: fix._replace(alt=math.nan)))
    assert states(drive, 2) == {(Status.CONDITIONAL, Reason.NO_HEIGHT)} and levels(drive, 2).max() < 1
    assert drive.last.position_integrity.vertical_protection_level == math.inf


def test_a_faulty_imu_leaves_a_level_that_rests_on_the_greatest_acceleration():
    run = simulated("city", duration=10.0, gnss_rate=5.0)
    drive = driven(run, edited(run, Imu, lambda imu: imu._replace(accel=tuple(np.divide(imu.accel, 9.8)))))
    assert states(drive, 3) == {(Status.CONDITIONAL, Reason.IMU_FAULT)}


def test_the_level_returns_after_a_silent_imu():
    run = simulated("city", duration=12.0, gnss_rate=5.0)
    assert states(driven(run, edited(run, Imu, lambda _: [], 4.0, 7.0)), 10) == CERTIFIED


def test_in_an_outage_the_level_grows_until_it_means_nothing_and_returns_with_the_fixes():
    run = parked(duration=80.0, outages=((4.0, 76.0),))
    drive = driven(run, changes={"imu.gyro_bias_sigma": 0.01, "bounds.rate": 0.5})
    assert (
        states(drive, 2, 20) == states(drive, 78) == CERTIFIED and (np.diff(levels(drive, 4, 20)) > 0).all()
    )
    assert {status for status, _ in states(drive, 60, 76)} == {Status.UNAVAILABLE}
    assert max(level for level in levels(drive, 2) if level < math.inf) <= 1e4
