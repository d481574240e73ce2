"""Our odom frame, behind a real navigator."""

import math

import numpy as np
import pytest
from dock import round_trip, step_errors, true_poses
from drives import edited, shifted, simulated

from qcbound_ros.nav.events import Fix, Imu
from qcbound_ros.nav.inertial.odometry import BODY_VELOCITY, RATE, TWIST_COVARIANCE
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.own_odom import OwnOdom
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated

UNKNOWN = 1e12
NO_FIXES = ((-1.0, 99.0),)


class Trace:
    """What the frame gives at each IMU sample. `actions` are done to the navigator at their times."""

    def __init__(self, run, events=None, actions=None):
        changes = {**run.parameters, "datum.fixed": False, "bounds.samples": 1, "bounds.rate": 1.0}
        self.run, self.navigator, odom = run, Navigator(updated(Parameters(), changes)), OwnOdom()
        navigator, rows = self.navigator, []
        for event in events or run.events():
            navigator.feed(event)
            if not isinstance(event, Imu):
                continue
            if action := (actions or {}).get(round(event.t - run.scenario.start, 3)):
                action(navigator)
            if odom.advance(navigator.t, navigator.own_motion(), navigator.parameters.imu.max_gap):
                place = estimate.position if (estimate := navigator.estimate()) else np.full(3, math.nan)
                rows.append(
                    (navigator.t, odom.odom_T_base(), odom.odometry(UNKNOWN), odom.is_coasting, place)
                )
        self.stamps, self.poses, self.odometry, self.coasting, self.on_map = map(
            np.array, zip(*rows, strict=True)
        )
        self.t = self.stamps - run.scenario.start

    @property
    def drift(self):
        truth = true_poses(self.run, self.stamps)
        travel = (np.linalg.inv(truth[0]) @ truth)[:, :3, 3]
        return np.linalg.norm(self.poses[:, :3, 3] - travel, axis=1)


def test_it_follows_the_wheels_from_the_first_samples_with_no_fix_and_no_pose():
    trace = Trace(round_trip(aids=("odometry", "no_slip"), outages=NO_FIXES, duration=20.0))
    assert np.isnan(trace.on_map).all() and trace.navigator.datum is None
    assert trace.t[0] < 0.2 and np.diff(trace.t) == pytest.approx(0.02)
    assert trace.poses[0, :3, 3].tolist() == [0, 0, 0] and trace.poses[0, 1, 0] == 0
    assert np.linalg.norm(trace.poses[-1, :3, 3]) > 12 and trace.drift.max() < 0.5
    assert not trace.coasting[trace.t > 1].any()
    assert trace.odometry[-1, BODY_VELOCITY:TWIST_COVARIANCE] == pytest.approx(
        [1.5, 0, 0, 0, 0, 0.21], abs=0.1
    )


def test_no_tie_step_pose_reset_or_datum_steps_it():
    run, wrong_way = (
        round_trip(),
        ([3.0, 4.0, 0.0], [0.0, 0.0, 1.0, 0.0], np.diag([0.25] * 2 + [0] * 3 + [0.07])),
    )
    actions = {
        31.0: lambda navigator: navigator.set_pose(*wrong_way),
        33.0: Navigator.reset,
        35.0: lambda navigator: navigator.set_datum(45.001, 7.0, 250.0, 1.0),
    }
    trace = Trace(run, edited(run, Fix, lambda fix: shifted(fix, 8.0), 21.0), actions)
    resets = trace.navigator.health().resets
    assert resets["datum"] == 2 and {"gnss", "pose", "request"} <= set(resets)
    on_map = trace.on_map[~np.isnan(trace.on_map[:, 0])]
    assert (np.linalg.norm(np.diff(on_map, axis=0), axis=1) > 5).sum() >= 2
    speeds, rates = step_errors(run, trace.stamps, trace.poses)
    assert np.diff(trace.t) == pytest.approx(0.02)
    assert speeds.max() < 0.5 and rates.max() < 0.06  # The robot's own are 1.5 m/s and 0.21 rad/s.
    assert trace.drift.max() < 1.0


def test_with_an_imu_alone_it_turns_but_does_not_run_away():
    trace = Trace(round_trip(aids=(), outages=NO_FIXES, duration=25.0, accel_bias=(0.2, -0.2, 0.1)))
    assert trace.coasting[-1] and np.linalg.norm(trace.odometry[-1, BODY_VELOCITY:RATE][:2]) < 0.01
    variances = trace.odometry[-1, TWIST_COVARIANCE::7]
    assert variances[:2].min() >= UNKNOWN and variances[3:].max() < 0.01
    assert step_errors(trace.run, trace.stamps, trace.poses)[1].max() < 0.05


def test_a_velocity_whose_direction_is_a_guess_is_not_passed_off_as_known():
    run = simulated("city", duration=8.0, gnss_rate=5.0)
    trace = Trace(run)
    truth = run.truth_at(trace.stamps)
    errors = trace.odometry[:, BODY_VELOCITY:RATE] - np.einsum("ki,kij->kj", truth.velocity, truth.map_R_base)
    assert (errors**2 < 25 * trace.odometry[:, TWIST_COVARIANCE::7][:, :3]).all()
    assert trace.coasting[0] and not trace.coasting[-1]


def test_it_stays_level_on_hills_and_through_a_reset_in_a_bend():
    run = simulated("hills", aids=("odometry",), gnss_rate=5.0)
    trace = Trace(run, actions={14.0: Navigator.reset})
    errors = np.linalg.norm(trace.poses[:, 2, :3] - true_poses(run, trace.stamps)[:, 2, :3], axis=1)
    assert errors[0] > 0.05 and errors[trace.t > 10].max() < 0.03


@pytest.mark.parametrize("jump", [3.0, -5.0])
def test_it_stays_where_it_is_across_a_jump_of_the_clock(jump):
    run = round_trip(aids=("odometry", "no_slip"), outages=NO_FIXES, duration=14.0)
    trace = Trace(run, (event._replace(t=event.t + jump * (event.t > 1010.001)) for event in run.events()))
    assert abs(np.diff(trace.t)).max() > 2.5 and not trace.coasting[-1]
    assert np.linalg.norm(np.diff(trace.poses[:, :3, 3], axis=0), axis=1).max() < 1.7 * 0.02
