"""A localiser's poses, pose odometry and a magnetic heading, made from a run's truth by their definitions."""

import math

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.events import MagneticHeading, MapPose, OdometryPose

POSE_SIGMAS = np.array([0.03, 0.03, 0.03, 0.017])


def yawed(angles):
    return Rotation.from_rotvec(np.outer(angles, [0, 0, 1]))


def _truth(run, rate, begin=0.0, end=math.inf):
    stamps = np.arange(max(begin, 1 / rate), min(end, run.scenario.duration), 1 / rate)
    return run.truth_at(run.scenario.start + stamps)


def map_poses(run, begin=0.0, end=math.inf, origin=(0.0, 0.0, 0.0, 0.0), planar=True, bias=0.0, rate=2.0):
    """Most of their error is correlated over 30 s. `origin` is that of their map in the run's."""
    truth, rng = _truth(run, rate, begin, end), np.random.default_rng(0)
    decay, (drive, white) = math.exp(-1 / rate / 30), rng.standard_normal((2, len(truth.t), 4))
    drive[1:] *= math.sqrt(1 - decay**2)
    errors = (0.95 * lfilter([1], [1, -decay], drive, axis=0) + 0.3 * white) * POSE_SIGMAS + bias
    positions = yawed([-origin[3]]).apply(truth.position - origin[:3]) + errors[:, :3]
    positions[:, 2] += math.nan if planar else 0.0
    turns = (yawed(errors[:, 3] - origin[3]) * Rotation.from_matrix(truth.map_R_base)).as_quat()
    covariance, variance = np.diag(POSE_SIGMAS[:3] ** 2), POSE_SIGMAS[3] ** 2
    return [
        MapPose(t, tuple(position), tuple(turn), covariance, variance)
        for t, position, turn in zip(truth.t, positions, turns, strict=True)
    ]


def odometry_poses(run, scale=0.01, mounting=0.0, yaw_drift=0.0, reset_at=math.inf, rate=5.0):
    """In a tilted frame of their own, which begins again at `reset_at`. `yaw_drift` is in rad/s."""
    truth, rng = _truth(run, rate), np.random.default_rng(1)
    R, position, turn, poses = (
        Rotation.from_matrix(truth.map_R_base),
        np.zeros(3),
        Rotation.from_rotvec([0.3, 0, 2]),
        [],
    )
    for k in range(1, len(truth.t)):
        step = R[k - 1].inv().apply(truth.position[k] - truth.position[k - 1])
        position = position + turn.apply(yawed([mounting])[0].apply((1 + scale) * step))
        turn = turn * R[k - 1].inv() * R[k] * yawed([yaw_drift / rate])[0]
        if truth.t[k - 1] < run.scenario.start + reset_at <= truth.t[k]:
            position, turn = np.zeros(3), Rotation.identity()
        poses.append(
            OdometryPose(truth.t[k], tuple(position + rng.normal(0, 1e-3, 3)), tuple(turn.as_quat()))
        )
    return poses


def magnetic_headings(run, declination, deviation=lambda t, yaw: 0.0 * t, sigma=0.005):
    """Of the base frame. They state `sigma`, whatever the deviation."""
    truth = _truth(run, 2.0)
    R = Rotation.from_matrix(truth.local_R_map @ truth.map_R_base)
    error = deviation(truth.t - run.scenario.start, R.as_euler("zyx")[:, 0])
    turns = (yawed(declination + error) * R).as_quat()
    return [MagneticHeading(t, tuple(turn), sigma**2) for t, turn in zip(truth.t, turns, strict=True)]


def merged(events, *others):
    """Each of the others arrives just after the IMU sample of its stamp."""
    return sorted(
        [*events, *(event for each in others for event in each)], key=lambda event: round(event.t, 6)
    )
