"""The output predictor, against a whole step of the filter through the same samples."""

import numpy as np
import pytest
from drives import Drive, simulated
from transforms3d.euler import euler2mat

from qcbound_ros.nav.inertial.estimates import estimate
from qcbound_ros.nav.inertial.model import ACCEL, DT, GYRO
from qcbound_ros.nav.inertial.odometry import odometry_of
from qcbound_ros.nav.inertial.output_predictor import OutputPredictor
from qcbound_ros.nav.inertial.state import span
from qcbound_ros.sim.scenarios import REAL_ERRORS

PERIOD = 0.01
BASE_R_IMU = euler2mat(3.0, 0.2, -1.2)
CASES = {
    "free": ({}, True),
    "wheels": ({"aids": ("odometry",)}, True),
    "far from the base": ({"imu_lever_arm": (1.0, -0.5, 0.8)}, True),
    "aligning": ({"duration": 1.0}, False),
}


def whitened(covariance, exact):
    """The ratios of the variances along the directions in which they differ most and least."""
    root = np.linalg.cholesky(exact)
    return np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, covariance).T))


@pytest.mark.parametrize("count", [1, 9])
@pytest.mark.parametrize("case", CASES)
def test_it_agrees_with_a_whole_step(case, count):
    changes, aligned = CASES[case]
    run = simulated(**{"duration": 8.0, "gnss_rate": 5.0, **REAL_ERRORS, **changes})
    drive = Drive(run, aligned=aligned)
    state = [*filter(None, map(drive.navigator.feed, run.events()))][-1].track.belief()
    samples, gyro = np.zeros((count, 9)), np.array([0.05, -0.1, 0.4])
    state.x[span(state.layout, "reading")] = 0.98 * gyro  # The turn began a while ago.
    samples[:, DT], samples[:, GYRO : GYRO + 3], samples[:, ACCEL : ACCEL + 3] = PERIOD, gyro, (1.0, 2.0, 9.9)

    predictor = OutputPredictor(state, aligned, BASE_R_IMU, drive.parameters)
    quick = predictor.estimate(0.0, samples, gyro @ BASE_R_IMU, PERIOD)
    whole = estimate(0.0, state.coasted(samples), gyro, PERIOD, aligned, drive.parameters)
    before = estimate(0.0, state, gyro, PERIOD, aligned, drive.parameters)
    for name, tolerance in (("position", 1e-6), ("velocity", 1e-5), ("body_velocity", 1e-5)):
        np.testing.assert_allclose(getattr(quick, name), getattr(whole, name), 0, tolerance)
    for name in ("quaternion", "rate", "accel_bias", "gyro_bias", "time_offset", "time_offset_sigma"):
        np.testing.assert_allclose(getattr(quick, name), getattr(whole, name), 0, 1e-9)
    missed = np.abs(whitened(quick.pose_covariance, whole.pose_covariance) - 1).max()
    assert missed < 0.03
    assert missed < np.abs(whitened(before.pose_covariance, whole.pose_covariance) - 1).max() / 2
    ratios = quick.twist_covariance.diagonal() / whole.twist_covariance.diagonal()
    assert ratios.min() > 0.9 and ratios.max() < (2.0 if "imu_lever_arm" in changes else 1.1)


@pytest.mark.parametrize("aligned", [False, True])
def test_the_odometry_is_that_of_the_estimate_at_every_sample(aligned):
    run = simulated(duration=3.0, gnss_rate=5.0, imu_mounting_rpy=(3.0, 0.2, -1.2), imu_lever_arm=(1, 0, 0.5))
    navigator, compared = Drive(run, aligned=aligned).navigator, 0
    for event in run.events():
        navigator.feed(event)
        if (whole := navigator.estimate()) is None:
            assert navigator.odometry() is None
        else:
            np.testing.assert_array_equal(navigator.odometry(), odometry_of(whole))
            compared += 1
    assert compared > 50
