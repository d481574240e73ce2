"""A ledger that has grown loose is emptied, and the estimate does not notice."""

import numpy as np
import pytest
from drives import Drive, simulated
from linearisation import scene

from qcbound_ros.analysis.validate import campaign
from qcbound_ros.analysis.validate.runs import Experiment
from qcbound_ros.nav.inertial.kalman import Covariances
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.tracking.renewal import ledger_reasons, renewal
from qcbound_ros.nav.tracking.track import Track
from qcbound_ros.sim import scenario, simulate


def drive(restart_after):
    run = simulated("city-shaky-standard", duration=100.0, imu_rate=20.0, gnss_rate=1.0)
    changes = {"filter.rate": 2.0, "imu.gyro_scale_sigma": 0.01, "bounds.restart_after": restart_after}
    return Drive(run, changes).finish()


def test_a_renewal_begins_an_epoch_and_leaves_the_estimate_alone():
    renewed, never = drive(10.0), drive(0.0)
    assert renewed.last.epoch > never.last.epoch
    assert renewed.statuses() == {Status.CERTIFIED} != never.statuses()
    np.testing.assert_allclose(renewed.last.estimate.position, never.last.estimate.position, atol=1e-3)


def test_the_bounds_hold_through_the_renewals_that_an_unknown_time_offset_causes(monkeypatch):
    case = scenario("city", duration=24.0, outages=(), imu_rate=20.0, gnss_time_offset_sigma=0.1)
    trial = Experiment(case, {"filter.rate": 4.0, "bounds.rate": 4.0}, every=2.9)
    assert Drive(simulate(case), trial.changes).finish().last.epoch > 2
    monkeypatch.setattr(campaign, "TEXTBOOK_RUNS", 1)
    result = campaign.validate(trial, 20, jobs=1)
    assert result["available"] == 1
    assert result["bounds"]["breaches"] == result["beyond_protection_level"] == 0


def with_heading_spread(share, cautious_factor=1.0):
    """A filter whose heading has this share of `bounds.weak_heading` in its ledger."""
    at = scene(changes={"filter.caution": 100.0})
    spread = at.vector(attitude=(0.0, 0.0, share * at.parameters.bounds.weak_heading))
    state = at.believing(1e-3 * np.eye(len(at.state.x)), spread)
    covariances = Covariances(state.P, cautious_factor * state.P, state.P, state.P)
    return state._replace(covariances=covariances), at.parameters


@pytest.mark.parametrize(("share", "is_renewed"), [(0.7, False), (0.95, True)])
def test_it_comes_shortly_before_the_status_would_lapse(share, is_renewed):
    state, parameters = with_heading_spread(share)
    assert not ledger_reasons(state, parameters)
    assert (renewal(Track(0.0), state, parameters) is not None) == is_renewed


def test_it_never_starts_from_a_covariance_that_has_overflowed():
    assert renewal(Track(0.0), *with_heading_spread(2.0, cautious_factor=np.nan)) is None
