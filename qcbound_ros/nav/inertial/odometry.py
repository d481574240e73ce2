"""An estimate's pose and twist with their covariances, as one array in the order of nav_msgs/Odometry."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ..outputs import Estimate

# Where each part begins.
PLACE, QUATERNION, POSE_COVARIANCE, BODY_VELOCITY, RATE, TWIST_COVARIANCE = 0, 3, 7, 43, 46, 49
ODOMETRY_SIZE = 85


def odometry_of(estimate: Estimate) -> Array:
    pose = (estimate.position, estimate.quaternion, estimate.pose_covariance.ravel())
    twist = (estimate.body_velocity, estimate.rate, estimate.twist_covariance.ravel())
    return np.concatenate(pose + twist)
