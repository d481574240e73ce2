import math

import numpy as np
import pymap3d
import pytest
from linearisation import central_differences, imu_samples, scene
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial import earth
from qcbound_ros.nav.inertial.geometry import IDENTITY
from qcbound_ros.nav.inertial.model import model_for
from qcbound_ros.nav.parameters import Parameters

DATUM = Datum(48.1, 11.6, 520.0)
EARTH = model_for(Parameters(), DATUM).earth
P, V = slice(3), slice(3, 6)
PLACES = [(48.1, 11.6), (50.0, 14.0), (0.0, -70.0), (-33.9, 151.2), (-89.0, 0.0), (78.2, 180.0)]
A, FLATTENING, SPIN = 6378137.0, 1 / 298.257223563, 7.292115e-5


def somigliana(lat, height):
    """WGS84 normal gravity, to second order in the height (NIMA TR8350.2, chapter 4)."""
    square = math.sin(math.radians(lat)) ** 2
    surface = 9.7803253359 * (1 + 0.00193185265241 * square) / math.sqrt(1 - 0.00669437999013 * square)
    fall = 2 / A * (1 + FLATTENING + 0.00344978650684 - 2 * FLATTENING * square)
    return surface * (1 - fall * height + 3 * (height / A) ** 2)


def local_axes(lat, lon):
    """East, north and up at a place, in map axes."""
    ecef = np.array(pymap3d.enu2uvw(*np.eye(3), lat, lon))
    return np.array(pymap3d.uvw2enu(*ecef, DATUM.lat, DATUM.lon)).T


def log(R):
    return Rotation.from_matrix(R).as_rotvec()


def integrate(x, R, samples):
    """In steps of ten samples."""
    state = scene(R=R, position=x[P], velocity=x[V]).state._replace(model=model_for(Parameters(), DATUM))
    for step in samples.reshape(-1, 10, samples.shape[1]):
        state = state.coasted(step)
    return state.x, state.map_R_body


def meridian(heights):
    return [DATUM.to_map(lat, 40.0, height) for lat in np.linspace(-90, 90, 37) for height in heights]


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("height", [-400.0, 0.0, 9000.0])
def test_datum_matches_pymap3d(place, height):
    position = DATUM.to_map(*place, height)
    assert_allclose(position, pymap3d.geodetic2enu(*place, height, 48.1, 11.6, 520.0), rtol=0, atol=1e-7)
    assert_allclose(DATUM.to_map(*DATUM.to_geodetic(position)), position, rtol=0, atol=1e-7)
    assert_allclose(DATUM.local_R_map(*place), local_axes(*place), atol=1e-15)


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("height", [0.0, 3000.0])
def test_gravity_matches_somigliana(place, height):
    g = earth.gravity(tuple(DATUM.to_map(*place, height)), EARTH)
    assert np.linalg.norm(g) == pytest.approx(somigliana(place[0], height), abs=1e-6)


@pytest.mark.parametrize("place", PLACES[:-2])
def test_local_axes_follow_the_ellipsoid(place):
    x = DATUM.to_map(*place, 0.0)
    assert_allclose(earth.enu_axes(tuple(x), EARTH), local_axes(*place), atol=5e-8)


@pytest.mark.parametrize("place", PLACES)
def test_earth_rate_points_to_the_pole(place):
    lat = math.radians(place[0])
    expected = SPIN * np.array([0.0, math.cos(lat), math.sin(lat)])
    assert_allclose(local_axes(*place) @ earth.earth_rate(EARTH), expected, atol=1e-18)


def test_level_axes_are_a_right_handed_frame_everywhere():
    for position in [*meridian([0.0]), DATUM.to_map(0.0, DATUM.lon + 90, 0.0)]:
        axes = np.array(earth.level_axes(tuple(position), IDENTITY, EARTH))
        assert_allclose(axes @ axes.T, np.eye(3), atol=1e-14)
        assert np.linalg.det(axes) > 0
        assert_allclose(axes[2], local_axes(*DATUM.to_geodetic(position)[:2])[2], atol=5e-8)


def test_local_axes_exist_at_the_pole():
    axes = earth.enu_axes((0.0, 0.0, 0.0), model_for(Parameters(), Datum(90.0, 0.0, 0.0)).earth)
    axes = np.array(axes)
    assert_allclose(axes @ axes.T, np.eye(3), atol=1e-12)


def gradient(position):
    return np.array(earth.gravity_gradient(tuple(position), EARTH))


def test_gradient_limits_hold_and_are_nearly_reached():
    norms, mismatches, curvatures = [], [], []
    directions = np.random.default_rng(0).normal(size=(10, 3))
    for position in meridian([-11e3, 0.0, 1e5]):

        def pulls(step, position=position):
            return np.array(earth.gravity(tuple(position + step), EARTH))

        norms.append(np.linalg.norm(gradient(position), 2))
        exact = central_differences(pulls, np.full(3, 100.0))
        mismatches.append(np.linalg.norm(exact - gradient(position), 2))
        for step in [*directions, (position - EARTH.centre) / A]:
            change = gradient(position + step) - gradient(position)
            curvatures.append(np.linalg.norm(change, 2) / np.linalg.norm(step))
    assert 0.95 < max(norms) / earth.GRADIENT_LIMIT <= 1
    assert 0.95 < max(curvatures) / earth.CURVATURE_LIMIT <= 1
    assert 0.65 < max(mismatches) / earth.GRADIENT_MISMATCH <= 1


@pytest.mark.parametrize("place", PLACES)
def test_turn_per_metre_holds_and_is_not_needlessly_large(place):
    position, axes, turns = DATUM.to_map(*place, 0.0), local_axes(*place), []
    for step in [*axes, (axes[0] + axes[1]) / math.sqrt(2)]:
        turns.append(np.linalg.norm(log(local_axes(*DATUM.to_geodetic(position + step)[:2]) @ axes.T)))
    assert 0.69 < max(turns) / earth.turn_per_metre(tuple(position), EARTH) <= 1


@pytest.mark.parametrize("place", PLACES)
def test_an_imu_at_rest_stays_at_rest(place):
    R, x = local_axes(*place).T.copy(), np.r_[DATUM.to_map(*place, 0.0), 0, 0, 0]
    rate = SPIN * R.T @ EARTH.pole
    samples = imu_samples((0, 0, somigliana(place[0], 0.0)), rate, count=6000)
    after, R_after = integrate(x, R, samples)
    assert np.linalg.norm(after[P] - x[P]) < 2e-3
    assert np.linalg.norm(log(R_after @ R.T)) < 1e-9


def test_driving_east_along_the_equator_feels_the_eotvos_effect():
    speed, seconds = 100.0, 60
    R = local_axes(0.0, 0.0).T.copy()
    x = np.r_[DATUM.to_map(0.0, 0.0, 0.0), speed * R[:, 0]]
    force = somigliana(0.0, 0.0) - 2 * SPIN * speed - speed**2 / A
    samples = imu_samples((0, 0, force), (0, SPIN + speed / A, 0), count=100 * seconds)
    after, R_after = integrate(x, R, samples)
    lon = math.degrees(speed * seconds / A)
    assert np.linalg.norm(after[P] - DATUM.to_map(0.0, lon, 0.0)) < 3e-3
    assert_allclose(local_axes(0.0, lon) @ after[V], [speed, 0, 0], atol=1e-4)
    assert_allclose(R_after, local_axes(0.0, lon).T, atol=1e-9)
