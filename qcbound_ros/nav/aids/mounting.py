"""From the pose of a lidar or a camera to that of the base frame."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.euler import euler2mat

from ...arrays import Array
from ..parameters import PoseOdometryParameters, PoseParameters


def on_base(R_sensor: Array, mounting: PoseParameters | PoseOdometryParameters) -> tuple[Array, Array]:
    """The base frame's attitude, and the vector to it from the sensor, in the frame that the pose is in."""
    R_base = R_sensor @ euler2mat(*mounting.mounting_rpy).T
    return R_base, -R_base @ mounting.lever_arm


def swung(root: Array, yaw_sigma: float, arm: Array) -> tuple[Array, float]:
    """The root of a position's covariance and the sigma of the yaw, at the end of an arm.

    An error of the attitude moves that end; the tilt is taken to be as good as the yaw. Both figures are
    widened, so that as independent errors they cover the correlated ones.
    """
    if not (swing := yaw_sigma * math.hypot(*arm)):
        return root, yaw_sigma
    share = min(swing / math.sqrt(np.square(root[:2]).sum() / 2), 1.0)
    across = yaw_sigma**2 * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    variances, axes = np.linalg.eigh(root @ root.T + (1 + 1 / share) * across)
    return axes * np.sqrt(variances) @ axes.T, yaw_sigma * math.sqrt(1 + share)
