"""The ledger is renewed from the ensemble, so one certificate lasts; or the status says why not."""

import numpy as np
import pytest
from drives import Drive, simulated

from qcbound_ros.nav.certifier import history
from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.protection import SAMPLING_SHARE
from qcbound_ros.sim.scenarios import REAL_ERRORS, ImuGrade

CHEAP = {"filter.rate": 2.0, "bounds.rate": 1.0}
SPARSE = {"imu_rate": 10.0, "gnss_rate": 1.0, **REAL_ERRORS}
DEFAULT_IMU = ImuGrade(0.03, 0.002, 0.2, 0.01, 0.001, 2e-4)


def test_one_certificate_lasts_where_the_ledger_alone_is_lost_and_the_estimate_is_the_same():
    run = simulated("city", duration=40.0, imu=DEFAULT_IMU, **SPARSE)
    renewed, alone = (
        Drive(run, CHEAP | {"bounds.restart_after": 0.0, "bounds.samples": samples}).finish()
        for samples in (4096, 0)
    )
    assert {(bound.status, bound.epoch) for bound in renewed.bounds} == {(Status.CERTIFIED, 1)}
    assert alone.last.status is Status.UNAVAILABLE and alone.last.reasons & Reason.LOOSE
    for ours, theirs in zip(renewed.bounds, alone.bounds, strict=True):
        assert ours.estimate.position.tolist() == theirs.estimate.position.tolist()
        np.testing.assert_allclose(ours.nominal, theirs.nominal, rtol=1e-9, atol=1e-20)


def test_the_samples_and_the_levels_share_the_integrity_risk(monkeypatch):
    """`safety/test_message.py` has the levels that a subscriber works out."""
    risks, sampled_ledger = set(), history.sampled_ledger
    monkeypatch.setattr(
        history,
        "sampled_ledger",
        lambda d, P, risk, tails: risks.add(risk) or sampled_ledger(d, P, risk, tails),
    )
    run = simulated("city-industrial", duration=8.0, outages=((2.0, 8.0),))
    last, risk = Drive(run, {"bounds.integrity_risk": 1e-5}).finish().last, 1e-5
    [of_samples] = risks
    assert of_samples == SAMPLING_SHARE * risk > 0
    levels = last.horizontal_protection_level, last.vertical_protection_level, last.heading_protection_level
    assert levels == pytest.approx(last.budget.levels(risk - of_samples), rel=1e-9)
    assert last.position_integrity[2:] == pytest.approx(
        last.budget.levels(risk / 4 - of_samples)[:2], rel=1e-9
    )


def test_a_motorway_tunnel_of_two_minutes_gives_heavy_tails_and_the_bound_returns_with_the_fixes():
    tunnel = {"duration": 200.0, "outages": ((40.0, 160.0),), "aids": ("no_slip",), "imu": DEFAULT_IMU}
    drive = Drive(simulated("highway", seed=2, **tunnel, **SPARSE), CHEAP).finish()
    heavy = [bound for bound in drive.bounds if bound.reasons & Reason.HEAVY_TAILS]
    assert len(heavy) > 5 and {bound.status for bound in heavy} == {Status.UNAVAILABLE}
    assert drive.statuses(0, 100) == drive.statuses(195) == {Status.CERTIFIED}
    assert drive.last.epoch == heavy[0].epoch + 1
