"""What GNSS drivers really send."""

import math

import numpy as np
import pytest
from drives import edited, shifted, simulated
from faults import brisk, faults, floating, worst
from scipy.stats import binom

from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.outputs import Reason, Status

NAN = math.nan
NO_HEIGHT = {
    "NaN altitude": {"alt": NAN},
    "NaN up variance": {"covariance": np.diag([9e-4, 9e-4, NAN])},
    "huge up variance": {"covariance": np.diag([9e-4, 9e-4, 1e308]), "alt": 0.0},
    "negative up variance": {"covariance": np.diag([9e-4, 9e-4, -1.0]), "alt": 0.0},
}
UNUSABLE = [
    ("not_finite", {"lat": NAN}),
    ("not_finite", {"lon": math.inf}),
    ("not_finite", {"t": NAN}),
    ("no_fix", {"status": -1, "lat": 10.0}),
    ("all_zero", {"lat": 0.0, "lon": 0.0, "alt": 0.0, "covariance": np.zeros((3, 3))}),
    ("out_of_range", {"lat": 450000000.0}),
    ("bad_covariance", {"covariance": 1e308 * np.eye(3)}),
    ("bad_covariance", {"covariance": np.full((3, 3), math.inf)}),
    ("bad_covariance", {"covariance": -np.eye(3)}),
    ("bad_covariance", {"covariance": np.array([[1.0, 2, 0], [2, 1, 0], [0, 0, 1]])}),
    ("bad_covariance", {"covariance": np.array([[1.0, 1e308, 0], [1e308, 1, 0], [0, 0, 1]])}),
]


def fix_innovations(drive):
    return [innovation for innovation in drive.innovations if innovation.aid == "fix"]


@pytest.mark.parametrize("fields", NO_HEIGHT.values(), ids=NO_HEIGHT)
def test_a_fix_with_no_height_is_fused_horizontally(fields):
    run = simulated(imu_rate=25.0)
    drive = brisk(run).finish(edited(run, Fix, lambda fix: fix._replace(**fields), 5))
    assert [len(innovation.residual) for innovation in fix_innovations(drive)] == [3] * 10 + [2] * 30
    assert drive.health.sensors["fix"].fused == 40
    assert drive.statuses() == {Status.CERTIFIED}
    assert drive.last.horizontal_protection_level < 0.3 < drive.last.vertical_protection_level


def test_with_no_height_from_the_start_there_is_no_vertical_bound_until_one_comes():
    run = simulated(duration=40.0, imu_rate=25.0, datum=(45.0, 7.0, 2500.0))
    events = edited(run, Fix, lambda fix: fix._replace(alt=NAN), 0, 30)
    drive = brisk(run, {"datum.fixed": False, "datum.altitude": 0.0}, aligned=False).finish(events)
    [before] = drive.between(30, 30)
    assert (before.status, before.reasons) == (Status.CONDITIONAL, Reason.NO_HEIGHT)
    assert before.horizontal_protection_level < 0.5 and before.vertical_protection_level == math.inf
    assert "no_height" in drive.problems
    assert drive.last.status is Status.CERTIFIED and drive.last.vertical_protection_level < 0.5
    assert not drive.health.resets


@pytest.mark.parametrize(("reason", "fields"), UNUSABLE)
def test_an_unusable_fix_is_dropped_and_is_never_the_datum(reason, fields):
    run = simulated(duration=3.0)
    drive = brisk(run, {"datum.fixed": False}, aligned=False)
    events = list(edited(run, Fix, lambda fix: fix._replace(**fields), 0, 2))
    drive.advance(0, 2, events)
    assert drive.navigator.datum is None and drive.navigator.estimate() is None
    assert "waiting_for_fix" in drive.problems
    drive.advance(2, 3, events)
    assert drive.health.sensors["fix"].dropped == {reason: 4}
    assert drive.navigator.datum.lat == pytest.approx(run.truth_at(1002.5).geodetic[0], abs=1e-5)


def test_unusable_and_repeated_fixes_among_good_ones_change_nothing():
    run = simulated()

    def among_others(fix):
        return [*(fix._replace(**fields) for _, fields in UNUSABLE), fix, fix, shifted(fix, 0.05)]

    drive, clean = brisk(run).finish(edited(run, Fix, among_others)), brisk(run).finish()
    np.testing.assert_array_equal(drive.last.estimate.position, clean.last.estimate.position)
    np.testing.assert_array_equal(drive.last.upper, clean.last.upper)
    fixes = drive.health.sensors["fix"]
    assert fixes.dropped["repeated"] == 80
    assert fixes.received == fixes.fused + sum(fixes.dropped.values()) == 40 * (len(UNUSABLE) + 3)


@pytest.mark.parametrize("covariance", [None, np.zeros((3, 3))], ids=["unknown", "zero"])
def test_a_fix_with_no_covariance_gets_the_configured_sigma(covariance):
    run = simulated("city-consumer-standard")
    events = edited(run, Fix, lambda fix: fix._replace(covariance=covariance))
    drive = brisk(run, {"gnss.default_sigma": 2.0}).finish(events)
    assert np.sqrt(drive.innovations[0].covariance.diagonal()) == pytest.approx([2, 2, 4], rel=0.01)
    assert drive.problems["no_covariance"].level == 1
    assert "gnss.default_sigma" in drive.problems["no_covariance"].cure


def test_a_correlated_covariance_is_used_whole():
    run, stated = simulated(duration=3.0), np.array([[4.0, 3, 0], [3, 4, 1], [0, 1, 9]])
    drive = brisk(run).finish(edited(run, Fix, lambda fix: fix._replace(covariance=stated)))
    np.testing.assert_allclose(drive.innovations[0].covariance, stated, atol=0.02)


@pytest.mark.parametrize("cure", [{}, {"gnss.sigma_floor": 0.3}, {"gnss.sigma_scale": 30.0}], ids=str)
def test_a_float_solution_that_claims_a_centimetre_is_withdrawn_until_its_sigma_is_raised(cure):
    run = simulated(gnss_sigma=0.3, duration=12.0, imu_rate=25.0)
    events = edited(run, Fix, lambda fix: fix._replace(covariance=1e-4 * np.eye(3)))
    drive = brisk(run, cure).feed(events)
    assert drive.statuses(2) == {Status.CERTIFIED if cure else Status.UNAVAILABLE}
    drive.assert_contained(drive.between(2))
    if not cure:
        assert drive.last.reasons & Reason.INNOVATIONS
        assert "gnss.sigma_floor" in drive.problems["innovations"].cure


@pytest.mark.parametrize(("sigma", "seed"), [(0.5, 0), (0.5, 1), (2.0, 2)])
def test_rtk_that_falls_back_to_float_under_a_stale_sigma_is_announced_and_never_wrong(sigma, seed):
    run = simulated(duration=16.0, imu_rate=25.0, gnss_rate=5.0)
    drive = brisk(run).finish(floating(run, sigma, 6.0, seed=seed))
    assert Status.CERTIFIED not in drive.statuses(9) and faults(drive) & {"reset", "innovations"}
    assert worst(drive) < 1


@pytest.mark.parametrize("aligned", [True, False], ids=["aligned", "aligning"])
def test_one_fix_50_m_off_is_gated_and_leaves_no_trace(aligned):
    run = simulated(duration=8.0)
    drive = brisk(run, aligned=aligned).finish(edited(run, Fix, lambda fix: shifted(fix, 50.0), 4.9, 5))
    without = brisk(run, aligned=aligned).finish(edited(run, Fix, lambda fix: [], 4.9, 5))
    assert drive.health.sensors["fix"].dropped == {"gated": 1}
    assert [bound.reasons for bound in drive.bounds] == [bound.reasons for bound in without.bounds]
    np.testing.assert_allclose(drive.last.estimate.position, without.last.estimate.position, atol=1e-9)


def test_a_gate_probability_of_zero_refuses_nothing():
    run = simulated(duration=3.0)
    drive = brisk(run, {"gnss.gate_probability": 0.0}).feed(
        edited(run, Fix, lambda fix: shifted(fix, 50.0), 2.9)
    )
    drive.navigator.flush()
    assert drive.health.sensors["fix"].fused == 6


def test_the_gate_refuses_good_fixes_at_the_configured_rate():
    probability = 0.05
    run = simulated("city-industrial-standard", duration=40.0, gnss_rate=25.0, imu_rate=25.0)
    drive = brisk(run, {"gnss.gate_probability": probability, "bounds.rate": 0.2}).finish()
    low, high = binom.interval(0.999, 1000, probability)
    assert low <= drive.health.sensors["fix"].dropped.get("gated", 0) <= high
    assert drive.statuses() == {Status.CERTIFIED}


PLACES = {
    "equator": {"datum": (-0.0005, 30.0, 10.0), "initial_yaw": 1.2},
    "180 deg meridian": {"datum": (-17.0, 179.9995, 10.0), "initial_yaw": 0.0},
    "85 deg north": {"datum": (85.0, -120.0, 10.0)},
    "500 km from the datum": {"origin": (48.2, 11.6, 600.0)},
}


@pytest.fixture(scope="module")
def at_home():
    return brisk(simulated(duration=32.0, imu_rate=25.0), aligned=False).finish()


@pytest.mark.parametrize("place", PLACES.values(), ids=PLACES)
def test_every_place_on_earth_is_as_good_as_any_other(at_home, place):
    drive = brisk(simulated(duration=32.0, imu_rate=25.0, **place), aligned=False).finish()
    if "initial_yaw" in place:
        assert np.ptp(np.sign([bound.geodetic for bound in drive.between(0.5)]), axis=0).any()
    assert drive.statuses(30) == {Status.CERTIFIED}
    assert not drive.health.resets and not drive.health.sensors["fix"].dropped
    assert np.abs(drive.errors(drive.between(1))[:, :3]).max() < 0.15
    assert drive.last.upper_sigma == pytest.approx(at_home.last.upper_sigma, rel=0.2)
