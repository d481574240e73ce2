"""A simulated robot that leaves its covered dock, drives a circle under the sky, and comes back."""

import math
from functools import cache

import numpy as np
from transforms3d.affines import compose
from transforms3d.euler import euler2mat

from qcbound_ros.sim import Localiser, Solution, scenario, simulate
from qcbound_ros.sim.motions import PULL_AWAY, Motion

REST, LAP = 3.0, 30.0
PARKED = REST + LAP + PULL_AWAY
LEAVES, RETURNS = 11.0, 36.0
"""The localiser is heard before and after these, and the receiver between them."""
SITE = (5.0, -3.0, 0.0, 0.8)
"""Where the localiser's map lies in the simulator's: x, y, z and yaw."""


class Circle(Motion):
    def speed(self, t):
        return 1.5 + 0.0 * t

    def yaw_rate(self, t):
        return 2 * math.pi / LAP + 0.0 * t


@cache
def round_trip(seed=0, **changes):
    spans = ((0.0, LEAVES), (RETURNS, math.inf))
    localiser = Localiser(sigma=0.03, yaw_sigma=0.01, planar=True, spans=spans, origin_error=SITE)
    fields = {"motion": Circle(), "initial_rest": REST, "stops": ((PARKED, 99.0),), "duration": PARKED + 2}
    fields |= {"start": 1000.0, "imu_rate": 50.0, "aids": ("odometry", "no_slip", "pose"), "pose": localiser}
    fields |= {"odometry_sigma": 0.03, "dead_band": 0.01, "wheel_yaw_rate": "true"}
    fields |= {"gnss_rate": 5.0, "gnss_sigma": 0.02, "solution": Solution.FIXED}
    fields |= {"gnss_lever_arm": (0.1, 0.0, 0.4), "outages": ((-1.0, LEAVES), (RETURNS, 99.0))}
    return simulate(scenario("rover", **fields | changes), seed)


def true_poses(run, stamps, frame=(0.0, 0.0, 0.0, 0.0)):
    """(k, 4, 4) of the base, in a frame with this x, y, z and yaw."""
    truth, poses = run.truth_at(stamps), np.tile(np.eye(4), (len(stamps), 1, 1))
    poses[:, :3, :3], poses[:, :3, 3] = truth.map_R_base, truth.position
    return np.linalg.inv(compose(frame[:3], euler2mat(0.0, 0.0, frame[3]), np.ones(3))) @ poses


def step_errors(run, stamps, poses):
    """The speed and the turn rate by which each step from one pose to the next differs from the true one."""
    steps, true_steps = (np.linalg.inv(T[:-1]) @ T[1:] for T in (np.array(poses), true_poses(run, stamps)))
    errors, periods = steps - true_steps, np.diff(stamps)
    turns = np.linalg.norm(errors[:, :3, :3], axis=(1, 2)) / math.sqrt(2)
    return np.linalg.norm(errors[:, :3, 3], axis=1) / periods, turns / periods
