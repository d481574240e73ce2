"""The innovation test, and the way out of a lock-out."""

import numpy as np
import pytest
from drives import edited, shifted, simulated
from faults import brisk, first_problem, quick, settings_in, worst

from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import values

DEFAULT_IMU = {name: value for name, value in values(Parameters()).items() if name.startswith("imu.")}


@pytest.mark.parametrize("restore_after", [10.0, 20.0])
def test_noisy_fixes_withdraw_the_certificate_and_good_ones_restore_it_in_a_new_epoch(restore_after):
    run, rng = simulated(duration=55.0, gnss_rate=5.0, imu_rate=25.0), np.random.default_rng(0)
    events = edited(run, Fix, lambda fix: shifted(fix, rng.normal(0.0, 0.15)), 10, 20)
    drive, failing = brisk(run, {"integrity.restore_after": restore_after}), []
    for event in events:
        drive.feed([event])
        if isinstance(event, Fix) and drive.health.sensors["fix"].window_ratio > 1:
            failing.append(event.t - 1000)
    drive.assert_contained(drive.between(20))
    withdrawn = [bound for bound in drive.bounds if bound.reasons & Reason.INNOVATIONS]
    begin, end = withdrawn[0].t - 1000, withdrawn[-1].t - 1000
    assert 10 < begin < 15 and 20 < failing[-1] < 30
    assert end - failing[-1] == pytest.approx(max(restore_after, failing[-1] - begin), abs=1)
    assert drive.statuses(begin, end) == {Status.UNAVAILABLE} and "innovations" in drive.problems
    assert drive.statuses(end + 0.1) == {Status.CERTIFIED}
    assert drive.last.epoch > withdrawn[-1].epoch and not drive.health.problems


def test_a_data_sheets_noise_figures_are_named_and_do_not_pass_between_two_failures_of_the_test():
    run = simulated("city-shaky", duration=45.0, imu_rate=50.0, gnss_rate=4.0)
    sheet = {"imu.accel_noise_density": 1e-3, "imu.gyro_noise_density": 6e-5, "integrity.restore_after": 5.0}
    drive = quick(run, sheet).feed(run.events())
    problem = first_problem(drive)
    assert problem.code == "imu_noise" and drive.statuses(15) == {Status.UNAVAILABLE}
    cure = settings_in(problem.cure)
    assert float(cure["imu.accel_noise_density"]) == pytest.approx(0.03, rel=0.4)
    assert float(cure["imu.gyro_noise_density"]) == pytest.approx(1.5e-3, rel=0.4)
    assert quick(run, sheet | cure).finish().statuses() == {Status.CERTIFIED}


def test_an_outage_earns_nothing_towards_restoring():
    run, rng = simulated(duration=45.0, gnss_rate=5.0, outages=((14.0, 40.0),)), np.random.default_rng(0)
    events = edited(run, Fix, lambda fix: shifted(fix, rng.normal(0.0, 10.0)), 5, 6)
    drive = brisk(run, {"integrity.window": 10}).finish(events)
    assert drive.statuses(7) == {Status.UNAVAILABLE} and "gnss_outage" in drive.problems


@pytest.mark.parametrize(
    ("aids", "rate", "changes"),
    [
        ((), 2.0, {}),
        ((), 2.0, DEFAULT_IMU),
        ((), 2.0, DEFAULT_IMU | {"imu.gyro_noise_density": 0.005}),
        (("heading", "velocity"), 5.0, {}),
    ],
    ids=["true noise", "default noise", "wide noise", "with heading"],
)
def test_fixes_800_m_off_after_an_outage_are_never_certified(aids, rate, changes):
    run = simulated(
        "city-industrial",
        duration=70.0,
        outages=((20.0, 50.0),),
        aids=aids,
        gnss_rate=rate,
        imu_rate=25.0,
    )
    drive = brisk(run, changes).feed(edited(run, Fix, lambda fix: shifted(fix, 800.0), 50))
    assert worst(drive) <= 1
    assert drive.errors([drive.last])[0, 0] == pytest.approx(-800, abs=0.5)
    assert drive.last.reasons & Reason.RESET and drive.last.status is not Status.CERTIFIED
    assert drive.last.epoch > drive.between(50, 50)[0].epoch


def lost(run, changes=None):
    """A filter that starts 100 m from the truth, and is sure of itself."""
    drive = brisk(run, changes, aligned=False)
    drive.navigator.acknowledge()
    return drive.start(offset=(100.0, 0.0, 0.0))


def test_a_lock_out_ends_in_a_reset_that_is_conditional_until_acknowledged():
    drive = lost(simulated(duration=30.0)).advance(0, 25)
    assert drive.statuses(2, 5) == {Status.CONDITIONAL}
    assert {bound.reasons for bound in drive.between(6)} == {Reason.RESET}
    assert drive.last.epoch == drive.bounds[0].epoch + 1
    assert drive.health.resets == {"gnss": 1} and "acknowledge" in drive.problems["reset"].cure
    drive.navigator.acknowledge()
    drive.advance(25, 30).assert_contained(drive.between(6))
    assert drive.statuses(25.1) == {Status.CERTIFIED} and not drive.health.problems


def test_an_acknowledgement_does_not_cover_a_reset_by_a_fix_that_is_still_on_its_way():
    drive = lost(simulated(gnss_delay=0.4)).advance(0, 5.7)
    assert "reset" not in drive.problems
    drive.navigator.acknowledge()
    assert drive.advance(5.7, 10).last.reasons == Reason.RESET


def test_a_reset_stays_unacknowledged_through_a_new_alignment():
    run = simulated(duration=50.0)
    drive = lost(run).feed(event for event in run.events() if not 1010 < event.t < 1013)
    assert "imu_gap" in drive.health.resets and drive.last.reasons == Reason.RESET


def test_a_wrong_first_fix_does_not_lock_the_alignment_out():
    run = simulated(duration=40.0)
    drive = brisk(run, aligned=False).finish(edited(run, Fix, lambda fix: shifted(fix, 5000.0), 0, 0.5))
    assert drive.last.status is Status.CERTIFIED


def test_a_filter_lost_in_a_very_long_outage_starts_again():
    run = simulated(duration=240.0, outages=((1.0, 210.0),), imu_rate=25.0)
    drive = brisk(run, {"imu.gyro_bias_sigma": 0.01, "filter.rate": 2.0, "bounds.rate": 0.2}).finish()
    assert drive.health.resets["lost"] == 1
    assert np.abs(drive.errors([drive.last])[0, :3]).max() < 0.15
