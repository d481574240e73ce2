"""Finding the heading with no initial pose."""

import math

import numpy as np
import pytest
from drives import Drive, simulated
from faults import DEFAULT_SENSORS
from scipy.stats import chi2

from qcbound_ros.nav.outputs import Reason, Status
from qcbound_ros.nav.tracking.gaussian_sum import HYPOTHESES
from qcbound_ros.sim.motions import Motion
from qcbound_ros.sim.scenarios import IMUS


class Crawl(Motion):
    def speed(self, t):
        return 0.3 + 0.0 * t


@pytest.mark.parametrize("rest", [0.0, 8.0], ids=["moving", "from rest"])
@pytest.mark.parametrize(("seed", "yaw"), [(0, 0.3), (1, 2.0), (2, math.pi), (3, -1.3)])
def test_it_aligns_at_any_heading_and_its_position_covariance_is_honest_meanwhile(rest, seed, yaw):
    run = simulated(
        seed=seed, duration=rest + 30, initial_rest=rest, initial_yaw=yaw, gnss_rate=1.0, imu_rate=25.0
    )
    drive = Drive(run, aligned=False).finish()
    assert drive.last.status is Status.CERTIFIED and drive.last.epoch == 1
    assert drive.statuses(0, rest + 1) == {Status.UNAVAILABLE}
    assert "aligning" in drive.problems and not drive.health.problems

    estimates = [bound.estimate for bound in drive.between(1) if bound.reasons & Reason.ALIGNING]
    assert len(estimates) > 4 and not any(estimate.aligned for estimate in estimates)
    errors = run.truth_at([estimate.t for estimate in estimates]).position - [e.position for e in estimates]
    squares = [e @ np.linalg.solve(x.covariance[:3, :3], e) for e, x in zip(errors, estimates, strict=True)]
    assert max(squares) < chi2.isf(1e-4, 3) and 0.3 < np.mean(squares) < 5


@pytest.mark.parametrize("yaw", [0.3, 3.0])
def test_one_hypothesis_serves_at_rest_and_still_admits_every_heading(yaw):
    arm = (1.0, 0.5, 0.0)
    run = simulated(duration=30.0, initial_rest=8.0, initial_yaw=yaw, gnss_lever_arm=arm)
    drive = Drive(run, aligned=False)
    snapshots = {s.t - run.scenario.start: s for s in filter(None, map(drive.navigator.feed, run.events()))}
    resting = [snapshot for t, snapshot in snapshots.items() if 4 < t < 8]
    assert {len(snapshot.track.gaussian_sum.hypotheses) for snapshot in resting} == {1}
    assert max(len(s.track.gaussian_sum.hypotheses) for t, s in snapshots.items() if 8 < t < 11) == HYPOTHESES
    assert snapshots[max(snapshots)].track.aligned

    # The base frame may lie anywhere on a circle about the antenna.
    estimate, truth = resting[-1].estimate(), run.truth_at(resting[-1].t)
    assert math.dist(estimate.position, truth.position + truth.map_R_base @ arm) < 0.15
    over_circle = estimate.covariance.diagonal()[:2] / (math.hypot(*arm) ** 2 / 2)
    assert (over_circle > 1.0).all() and (over_circle < 1.1).all()
    assert math.sqrt(estimate.covariance[8, 8]) == pytest.approx(math.pi / math.sqrt(3), rel=0.05)


@pytest.mark.parametrize(("bias_sigma", "hypotheses"), [(1e-4, HYPOTHESES), (1e-3, 1)])
@pytest.mark.parametrize("yaw", [1.5, 3.0, -1.5])
def test_a_long_rest_does_not_leave_the_earths_turn_in_a_good_gyros_bias(bias_sigma, hypotheses, yaw):
    imu = IMUS["industrial"]._replace(gyro_bias_sigma=bias_sigma)
    run = simulated(imu=imu, duration=56.0, initial_rest=50.0, initial_yaw=yaw, imu_rate=20.0)
    snapshots = list(filter(None, map(Drive(run, aligned=False).navigator.feed, run.events())))
    assert len(snapshots[90].track.gaussian_sum.hypotheses) == hypotheses
    first = next(snapshot.estimate() for snapshot in snapshots if snapshot.track.aligned)
    error = run.truth_at(first.t).gyro_bias - first.gyro_bias
    assert (abs(error) < 2.5 * np.sqrt(first.covariance.diagonal()[12:15])).all()


def test_a_dual_antenna_heading_aligns_at_rest():
    drive = Drive(simulated(initial_rest=30.0, duration=25.0, aids=("heading",)), aligned=False).finish()
    assert drive.statuses(22) == {Status.CERTIFIED}


def test_a_robot_that_only_crawls_is_told_what_alignment_waits_for():
    drive = Drive(simulated(motion=Crawl(), duration=30.0, imu_rate=25.0), aligned=False).finish()
    assert {bound.reasons for bound in drive.bounds} == {Reason.ALIGNING}
    [problem] = drive.health.problems
    assert problem.code == "aligning" and "0.5 m/s" in problem.cure and "wheel odometry" in problem.cure
    assert np.abs(drive.errors(drive.between(2))[:, :3]).max() < 0.2


def test_wheels_align_that_robot():
    run = simulated(motion=Crawl(), duration=45.0, imu_rate=25.0, aids=("odometry", "no_slip"))
    assert Drive(run, aligned=False).finish().last.status is not Status.UNAVAILABLE


LONG_ARM = {"gnss_lever_arm": (-1.6, -2.9, 0.0), "gnss_rate": 5.0}


def sums_of(run, changes):
    navigator = Drive(run, changes, aligned=False).navigator
    tracks = [snapshot.track for snapshot in navigator.feed_all(run.events())]
    return [(track.t, track.gaussian_sum) for track in tracks if track.gaussian_sum]


def test_a_long_arm_favours_no_heading_at_rest():
    *_, (_, last) = sums_of(simulated(initial_rest=6.0, duration=6.0, **LONG_ARM), {"rest.enabled": False})
    assert len(last.hypotheses) == 12 and min(last.log_weights) > -1


def test_a_correction_that_swings_a_long_arm_does_not_seem_to_show_the_heading():
    run = simulated("boat", initial_rest=3.0, duration=11.0, **LONG_ARM)
    for t, gaussian_sum in sums_of(run, DEFAULT_SENSORS | {"gnss.lever_arm": LONG_ARM["gnss_lever_arm"]}):
        true = run.truth_at(t).map_R_base
        turns = [(true @ each.map_R_body.T, each.heading_sigma()) for each in gaussian_sum.hypotheses]
        assert min(abs(math.atan2(turn[1, 0], turn[0, 0])) / sigma for turn, sigma in turns) < 2.5
    assert min(sigma for _, sigma in turns) > 0.1
