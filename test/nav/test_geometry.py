import math

import numpy as np
import pytest
from linearisation import central_differences
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.inertial import geometry

# Both sides of the switch from the series to the closed form at 0.01, and up to half a turn.
ANGLES = (0.0, 1e-12, 1e-5, 0.00999, 0.01001, 0.3, 1.5, 2.5, math.pi - 1e-7)


def rotation_vectors(angle):
    axes = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(20, 3))])
    return angle * axes / np.linalg.norm(axes, axis=1, keepdims=True)


def test_products_match_numpy():
    rng = np.random.default_rng(1)
    (A, B), (a, b) = rng.normal(size=(2, 3, 3)), rng.normal(size=(2, 3))
    rows, u, v = geometry.matrix(A), tuple(a), tuple(b)
    assert_allclose(geometry.cross(u, v), np.cross(a, b))
    assert_allclose(geometry.plus(u, v, -2.5), a - 2.5 * b)
    assert_allclose(geometry.norm(u), np.linalg.norm(a))
    assert_allclose(geometry.turn(rows, u), A @ a)
    assert_allclose(geometry.turn_back(rows, u), A.T @ a)
    assert_allclose(geometry.as_array(geometry.product(rows, geometry.matrix(B))), A @ B)


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_log_and_quaternion_match_scipy(angle):
    for phi in rotation_vectors(angle):
        rotation = Rotation.from_rotvec(phi)
        R = np.ascontiguousarray(rotation.as_matrix())
        assert_allclose(geometry.exp(tuple(phi)), R, rtol=0, atol=2e-15)
        assert_allclose(geometry.log(R), phi, rtol=0, atol=1e-14 * angle)
        assert_allclose(geometry.quaternion(R), rotation.as_quat(), rtol=0, atol=2e-15)


def test_log_takes_the_short_way_round():
    for phi in rotation_vectors(4.0):
        R = np.array(geometry.exp(tuple(phi)))
        assert_allclose(geometry.log(R), phi * (1 - math.tau / 4.0), atol=1e-14)


def test_half_a_turn_survives_log_and_exp():
    for phi in rotation_vectors(math.pi):
        R = np.array(geometry.exp(tuple(phi)))
        assert_allclose(geometry.exp(geometry.log(R)), R, atol=1e-14)


@pytest.mark.parametrize("angle", ANGLES)
def test_left_jacobian_matches_finite_differences(angle):
    for phi in rotation_vectors(angle):

        def moved(steps, phi=phi):
            return (Rotation.from_rotvec(phi + steps) * Rotation.from_rotvec(-phi)).as_rotvec()

        assert_allclose(
            geometry.left_jacobian(tuple(phi)), central_differences(moved, np.full(3, 1e-5)), atol=1e-9
        )


def test_orthonormal_repairs_a_rotation_without_moving_it():
    rng = np.random.default_rng(2)
    for R in Rotation.from_rotvec(rotation_vectors(2.0)).as_matrix():
        repaired = np.array(geometry.orthonormal(geometry.matrix(R + 1e-7 * rng.normal(size=(3, 3)))))
        assert_allclose(repaired @ repaired.T, np.eye(3), atol=2e-15)
        assert_allclose(repaired, R, atol=1e-6)


@pytest.mark.parametrize(("angle", "expected"), [(0.5, 0.5), (4.0, 4 - math.tau), (-13.0, 2 * math.tau - 13)])
def test_wrapped(angle, expected):
    assert geometry.wrapped(angle) == pytest.approx(expected)
