"""Each constant of the remainders covers its ratio over the assumed range, and is nearly reached."""

import math

import numpy as np
import pytest
from rotations import X, Z, exp, joined, length, past_second_order, tilt_plus_heading
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.inertial.attitude import AXIS_CURVATURE, DELTA_THETA_CURVATURE, NUDGE_CURVATURE
from qcbound_ros.nav.inertial.coordinates import SPLIT_LEVEL, SPLIT_STRETCH, SPLIT_VERTICAL
from qcbound_ros.nav.inertial.estimates import SLOPE_CURVATURE
from qcbound_ros.nav.inertial.expansion import COMPOSITION_CURVATURE, FURTHER_GAIN
from qcbound_ros.nav.inertial.slack import MAGNUS_TAIL

DRAWS = 20_000
MOST_TILT, MOST_HEADING = math.pi / 2, math.pi - 1e-4
in_each_order = pytest.mark.parametrize("tilt_first", [True, False], ids=["turned", "body"])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def assert_sharp(ratios, constant, reached=0.9):
    assert reached * constant < ratios.max() <= constant * (1 + 1e-9)


def up_to(rng, limit):
    """A column of lengths, many of them at the limit and many small."""
    shares = rng.uniform(0.0, 1.15, (DRAWS, 1)).clip(max=1.0) ** rng.choice([1, 3], (DRAWS, 1))
    return limit * shares.clip(min=0.002)


def directions(rng, axes=(1, 1, 1)):
    vectors = rng.normal(size=(DRAWS, 3)) * axes
    return vectors / length(vectors)[:, None]


def test_rodrigues_factors():
    angle = np.linspace(0.02, 2 * math.pi, 1000)
    A, B = np.sin(angle) / angle, (1 - np.cos(angle)) / angle**2
    assert_sharp(abs(A), 1.0, 0.999)
    assert_sharp(abs(B), 1 / 2, 0.999)
    assert_sharp(abs(A - 1 + B * angle**2 / 2) / angle**2, 1 / 12, 0.999)
    assert_sharp(abs(2 * B - A) / 2 / angle**2, 1 / 24, 0.999)


def test_further_gain_serves_a_gaussian_for_seven_factors_and_no_more():
    def ratio(factors):
        power_rms = math.sqrt(math.prod(range(1, 2 * factors, 2)))
        return power_rms / (math.sqrt(3) * FURTHER_GAIN ** (factors - 2))

    assert max(map(ratio, range(2, 8))) <= 1 < ratio(8)


def test_composition_curvature(rng):
    """For an attitude error and a yaw of the direction of travel that together stay under 180 degrees."""
    b = directions(rng) * up_to(rng, math.pi / 2)
    a = directions(rng) * up_to(rng, MOST_HEADING)
    whole = exp(a) * exp(b)
    remainder = whole.as_rotvec() - a - b - np.cross(a, b) / 2
    unwrapped = whole.as_quat()[:, 3] > 0
    ratios = length(remainder) / (length(a) * length(b) * (length(a) + length(b)))
    assert_sharp(ratios[unwrapped], COMPOSITION_CURVATURE)


@in_each_order
def test_split_constants_whichever_of_the_two_is_measured(rng, tilt_first):
    tilt, heading = X * up_to(rng, MOST_TILT), Z * up_to(rng, MOST_HEADING)
    vector = joined(tilt, heading, tilt_first).as_rotvec()
    difference, level, vertical = vector - tilt - heading, [], []
    for measured in (vector, tilt + heading):
        product = abs(measured[:, 2]) * length(measured[:, :2])
        level.append(length(difference[:, :2]) / product)
        vertical.append(abs(difference[:, 2]) / (product * length(measured[:, :2])))
    assert_sharp(np.array(level), SPLIT_LEVEL)
    assert_sharp(np.array(vertical), SPLIT_VERTICAL)
    stretch = np.maximum(heading[:, 2] / vector[:, 2], vector[:, 2] / heading[:, 2])
    assert_sharp(stretch, SPLIT_STRETCH)


def test_nudge_and_delta_theta_curvatures(rng):
    """For a tilt within 90 degrees before and after delta-theta."""
    tilt, delta_theta = X * up_to(rng, MOST_TILT), directions(rng) * up_to(rng, 1.0)
    upright = (exp(tilt) * exp(delta_theta)).apply(Z)[:, 2] > 0
    t, z, step = length(tilt), length(delta_theta), 1e-4
    whole, linear_part, others = [], [], []
    for tilt_first in (True, False):
        remainder, ahead, behind = (
            past_second_order(tilt, s * delta_theta, tilt_first) for s in (1.0, step, -step)
        )
        linear = (ahead - behind) / (2 * step)
        whole.append(length(remainder) / (z * (t + z) ** 2))
        linear_part.append(length(linear) / (z * t**2))
        others.append(length(remainder - linear) / (z**2 * (t + z)))
    assert_sharp(np.array(whole)[:, upright], NUDGE_CURVATURE)
    assert_sharp(np.array(linear_part), NUDGE_CURVATURE)
    assert_sharp(np.array(others)[:, upright], DELTA_THETA_CURVATURE)


@in_each_order
def test_axis_curvature(rng, tilt_first):
    tilt, heading, angle = X * up_to(rng, MOST_TILT), Z * up_to(rng, MOST_HEADING), 1e-6
    new_up = exp(angle * directions(rng, (1, 1, 0))).apply(Z)
    moved = tilt_plus_heading(joined(tilt, heading, tilt_first), tilt_first, new_up) - tilt - heading
    assert_sharp(length(moved) / (angle * length(tilt + heading) ** 2), AXIS_CURVATURE)


@pytest.mark.parametrize("pieces", [2, 3, 8])
def test_magnus_tail(rng, pieces):
    """For paths of up to 180 degrees. This one is not sharp: it bounds the series term by term."""
    shares, path = rng.dirichlet(np.ones(pieces), DRAWS), up_to(rng, MOST_HEADING)
    whole, first, second = Rotation.identity(DRAWS), np.zeros((DRAWS, 3)), np.zeros((DRAWS, 3))
    for share in shares.T:
        piece = directions(rng) * share[:, None] * path
        whole, first, second = whole * exp(piece), first + piece, second + np.cross(first, piece) / 2
    assert_sharp(length(whole.as_rotvec() - first - second) / path[:, 0] ** 3, MAGNUS_TAIL, 0.1)


def test_slope_curvature(rng):
    """For an estimate and a truth whose yaw and whose slope in the body are each within 45 degrees."""
    limits = np.array([[math.pi / 4], [1.0]])
    estimate = limits * rng.uniform(-1.2, 1.2, (2, DRAWS)).clip(-1, 1)
    truth = (estimate + rng.normal(size=(2, DRAWS)) * up_to(rng, 2.0).T).clip(-limits, limits)
    (yaw, slope), (yaw_error, slope_error) = estimate, truth - estimate
    side, secant = np.tan(yaw), 1 / np.cos(yaw)
    remainders = [
        np.tan(truth[0]) - side - secant**2 * yaw_error,
        truth[1] / np.cos(truth[0]) - secant * (slope + slope * side * yaw_error + slope_error),
    ]
    assert_sharp(np.abs(remainders) / (yaw_error**2 + slope_error**2 + 1e-12), SLOPE_CURVATURE)
