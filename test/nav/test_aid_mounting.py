"""Poses of a lidar or a camera, moved to the base frame."""

import numpy as np
import pytest
from scipy.linalg import block_diag, eigh
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.aids.map_pose import map_pose_reading
from qcbound_ros.nav.aids.reading import Unusable
from qcbound_ros.nav.aids.table import SENSOR_NAMED
from qcbound_ros.nav.events import MapPose, OdometryPose
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated

ARM, RPY = (1.2, -0.4, 0.3), (-np.pi / 2, 0.1, -np.pi / 2)
BASE_R_SENSOR = Rotation.from_euler("xyz", RPY)


def mounted(group):
    return updated(Parameters(), {f"{group}.lever_arm": ARM, f"{group}.mounting_rpy": RPY})


def sensor_pose(position, yaw):
    R = Rotation.from_euler("z", yaw)
    return position + R.apply(ARM), R * BASE_R_SENSOR


@pytest.mark.parametrize(("sigma", "yaw_sigma"), [(0.1, 0.02), (0.03, 0.05), (0.03, 0.3)])
def test_a_poses_sigmas_cover_the_swing_of_its_arm_in_every_direction(sigma, yaw_sigma):
    rng, parameters, base, count = np.random.default_rng(0), mounted("pose"), np.array([3.0, 4.0, 1.0]), 1500
    position, R = sensor_pose(base, 0.7)
    positions = position + rng.normal(0, sigma, (count, 3))
    quaternions = (Rotation.from_rotvec(rng.normal(0, yaw_sigma, (count, 3))) * R).as_quat()
    readings = [
        map_pose_reading(0.0, MapPose(0.0, p, q, sigma**2 * np.eye(3), yaw_sigma**2), parameters)
        for p, q in zip(positions, quaternions, strict=True)
    ]
    errors = np.array([[*(each.position - base), each.yaw - 0.7] for each in readings])
    claimed = block_diag(readings[0].root @ readings[0].root.T, readings[0].yaw_sigma ** 2)
    assert 0.5 < eigh(errors.T @ errors / count, claimed)[0].max() < 1.0


def test_a_turn_on_the_spot_moves_a_cameras_odometry_and_not_the_base_frame():
    source, parameters = SENSOR_NAMED["pose_odometry"], mounted("pose_odometry")
    steps = source.sequence()

    def step(t, yaw):
        position, R = sensor_pose(np.zeros(3), yaw)
        return steps.next(source.screen(t, OdometryPose(t, position, R.as_quat()), parameters))

    with pytest.raises(Unusable):
        step(0.0, 1.0)
    turned = step(0.1, 1.2)
    assert turned.velocity == pytest.approx(0.0, abs=1e-9) and turned.turn == pytest.approx((0, 0, 0.2))
