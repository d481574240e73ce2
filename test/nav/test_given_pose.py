"""A given pose helps, and a wrong one is noticed."""

import math
from functools import cache

import numpy as np
import pytest
from drives import Drive, simulated
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.outputs import Reason, Status

RVIZ, TIGHT = 0.0685, 1e-3


def from_rest(**changes):
    return simulated(**{"initial_rest": 3.0, "duration": 12.0, "imu_rate": 20.0, "gnss_rate": 4.0} | changes)


def posed(run, yaw_variance, turn=0.0, east=0.0, at=2.0, aligned=False):
    drive, truth = Drive(run, aligned=aligned).advance(0, at), run.truth_at(run.scenario.start + at)
    attitude = Rotation.from_euler("z", turn) * Rotation.from_quat(truth.quaternion)
    covariance = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, yaw_variance])
    drive.navigator.set_pose(truth.position + np.array([east, 0.0, 0.0]), attitude.as_quat(), covariance)
    return drive


@cache
def unposed(run):
    return Drive(run, aligned=False).finish()


def certified(drive):
    return {bound.t for bound in drive.bounds if bound.status is Status.CERTIFIED}


def heading_error(drive):
    estimate = drive.navigator.estimate()
    truth = drive.run.truth_at(estimate.t)
    return Rotation.from_matrix(truth.map_R_base @ estimate.map_R_base.T).magnitude()


def position_error(drive):
    estimate = drive.navigator.estimate()
    return np.linalg.norm((drive.run.truth_at(estimate.t).position - estimate.position)[:2])


def worst_shares(drive, begin):
    """Of the horizontal error over the level of PositionIntegrity, and of BoundedCovariance."""
    bounds = drive.between(begin)
    levels = [
        (b.position_integrity.horizontal_protection_level, b.horizontal_protection_level) for b in bounds
    ]
    return (np.linalg.norm(drive.errors(bounds)[:, :2], axis=1)[:, None] / levels).max(axis=0)


@pytest.mark.parametrize("yaw_variance", [TIGHT, RVIZ, 0.5, 1e9])
def test_a_true_pose_never_delays_certified_even_with_fixes_on_their_way(yaw_variance):
    run = from_rest(gnss_delay=0.3)
    drive = posed(run, yaw_variance)
    assert drive.navigator.estimate().aligned == (yaw_variance <= RVIZ)
    assert yaw_variance > 1 or heading_error(drive) < 0.05
    drive.advance(2, 12).assert_contained()
    assert certified(drive) >= certified(unposed(run)) != set()
    assert (drive.statuses(2.1, 4) == {Status.CONDITIONAL}) == (yaw_variance <= RVIZ)
    assert "wrong_pose" not in drive.problems and "before_start" not in drive.health.sensors["fix"].dropped


@pytest.mark.parametrize(
    ("yaw_variance", "turn"), [(RVIZ, math.pi / 2), (TIGHT, -math.pi / 2), (RVIZ, math.pi)]
)
def test_a_wrong_heading_is_replaced_before_a_position_error_passes_a_level(yaw_variance, turn):
    run = from_rest(gnss_delay=0.3)
    drive = posed(run, yaw_variance, turn).advance(2, 12)
    assert worst_shares(drive, 2.1).max() < 1 and "wrong_pose" in drive.problems
    assert drive.last.status is Status.CERTIFIED and drive.last.epoch > drive.between(2.5)[0].epoch
    np.testing.assert_array_equal(drive.last.estimate.covariance, unposed(run).last.estimate.covariance)


def test_the_positions_own_level_does_not_rest_on_the_pose():
    drive = posed(from_rest(outages=((3.0, 12.0),), duration=9.0), TIGHT, math.pi / 2).advance(2, 9)
    own, ledger = worst_shares(drive, 2.1)
    assert 0 < own < 1 < ledger


def test_a_position_that_the_fixes_contradict_is_left_out_and_the_heading_taken():
    drive = posed(from_rest(), TIGHT, east=5.0)
    assert position_error(drive) < 0.2 and heading_error(drive) < 0.05
    assert "given position" in drive.advance(2, 3).problems["wrong_pose"].cause
    assert {bound.reasons for bound in drive.between(2.1)} == {Reason.UNPROVEN}


def test_the_first_fix_ends_a_wrong_position():
    drive = posed(from_rest(outages=((0.0, 2.6),)), TIGHT, east=200.0)
    assert position_error(drive) == pytest.approx(200.0)
    assert position_error(drive.advance(2, 2.8)) < 0.5 and drive.health.problems[0].code == "wrong_pose"


@pytest.mark.parametrize("turn", [0.1, math.pi / 2])
def test_an_aligned_filter_keeps_its_better_heading(turn):
    drive = posed(from_rest(), RVIZ, turn, aligned=True)
    assert heading_error(drive) < 0.02 and drive.advance(2, 4).statuses(2.1) == {Status.CERTIFIED}
    assert ("wrong_pose" in drive.problems) == (turn > 1)


def test_with_no_fixes_the_user_overrules_the_filter():
    drive = posed(from_rest(outages=((0.0, 12.0),)), RVIZ, math.pi / 2, 5.0, aligned=True).advance(2, 3)
    assert heading_error(drive) == pytest.approx(math.pi / 2, abs=0.05) and position_error(drive) > 4.5


def test_in_an_outage_the_positions_level_is_the_earlier_ledgers_and_the_way_to_the_pose():
    run = from_rest(outages=((0.0, 12.0),))
    last = posed(run, RVIZ, east=0.5, aligned=True).advance(2, 3).last
    without = Drive(run).advance(0, 3).last
    moved = np.linalg.norm((last.estimate.position - without.estimate.position)[:2])
    assert last.position_integrity.status is Status.CERTIFIED and moved > 0.4
    assert last.position_integrity[2] == pytest.approx(without.position_integrity[2] + moved, abs=1e-3)


def test_a_position_with_no_heading_stays_where_it_was_given_although_the_antenna_is_far_off():
    run = from_rest(initial_rest=9.0, gnss_lever_arm=(1.0, 0.5, 0.0))
    drive, truth = Drive(run, aligned=False).advance(0, 4), run.truth_at(run.scenario.start + 4)
    drive.navigator.set_pose(truth.position, (0.0, 0.0, 0.0, 1.0), np.diag([0.01, 0.01, 0, 0, 0, 1e6]))
    assert position_error(drive.advance(4, 8)) < 0.2
