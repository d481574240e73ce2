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

    An error of the attitude moves that end. Both figures are widened, so that as independent errors they
    cover the correlated ones. docs/mathematics/remainders.md derives this, under "Measurements".
    """
    if not (swing := math.sqrt(2) * yaw_sigma * math.hypot(*arm)):
        return root, yaw_sigma
    share = min(swing / math.sqrt(np.square(root[:2]).sum() / 2), 1.0)
    variances, axes = np.linalg.eigh(root @ root.T)
    sigmas = np.sqrt(variances + (1 + 1 / share) * swing**2)
    return axes * sigmas @ axes.T, yaw_sigma * math.sqrt(1 + share)
