"""Each term of the position's own levels: against one error of five sigmas, and without the term.

The Earth is flat here, and there is no filter. The levels must hold about any estimate, so they are tried
about places far off in every direction, which leaves no slack in the triangle inequality.
"""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qcbound_ros.nav.aids.position import PositionReading
from qcbound_ros.nav.outputs import Reason
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.position.extrapolation import fix_variance, lagrange
from qcbound_ros.nav.position.levels import own_levels
from qcbound_ros.nav.position.witness import Witness
from qcbound_ros.nav.schema import updated

G, STEP, UP = 9.80665, 0.02, np.array([0.0, 0.0, 1.0])
PERFECT = {
    **{
        f"imu.{sensor}_{error}": 0.0 for sensor in ("accel", "gyro") for error in ("bias_walk", "scale_sigma")
    },
    **{
        f"imu.{sensor}_{error}": 1e-7
        for sensor in ("accel", "gyro")
        for error in ("bias_sigma", "noise_density")
    },
    **dict.fromkeys(["imu.cross_axis_sigma", "gnss.time_offset_sigma", "gnss.lever_arm_sigma"], 0.0),
    "gnss.constant_fraction": 0.0,
    "vehicle.max_acceleration": 0.01,
    "integrity.false_alarm_probability": 0.0,
}
FAR = [
    100 * np.array([math.cos(a), math.sin(a), (-1) ** k]) for k, a in enumerate(np.arange(8) * math.pi / 4)
]


def still(t):
    return np.zeros(3), Rotation.identity()


def cruising(t):
    return np.array([28.0 * t, 0.0, 0.0]), Rotation.identity()


def jerking(t):
    return np.array([0.45 * (t - 5) ** 3 / 6, 0.0, 0.0]), Rotation.identity()


def circling(t):
    """With 1 m/s^2 to its left."""
    return np.array([math.sin(t), -math.cos(t), 0.0]), Rotation.from_rotvec(t * UP)


def flying(t):
    """A multirotor: its specific force never leaves its own z axis."""
    return np.array([3 * math.sin(t), 0.0, 0.0]), Rotation.from_rotvec(
        [0, math.atan(-3 * math.sin(t) / G), 0]
    )


def parked_on_a_slope(t):
    return np.zeros(3), Rotation.from_euler("xyz", [0.3, 0.4, 2.0])


def launched(t):
    return np.array([15 * t * t / 2, 0.0, 0.0]), Rotation.identity()


def worst_shortfall(
    path, changes, gyro=None, accel=None, error=None, offset=0, arm=(0, 0, 0), sigma=1e-3, trusted=True
):
    """The most by which an error passes its level, in the last two of eight seconds of fixes at 1 Hz."""
    witness, shortfalls = Witness(updated(Parameters(), PERFECT | changes)), []
    witness.restart(0.0)

    def samples(start, end):
        rows = np.zeros((round((end - start) / STEP), 9))
        for k, row in enumerate(rows):
            (before, first), (middle, attitude), (after, last) = (
                path(start + (k + n / 2) * STEP) for n in range(3)
            )
            force = attitude.inv().apply((before - 2 * middle + after) / (STEP / 2) ** 2 + G * UP)
            rate = (first.inv() * last).as_rotvec() / STEP
            row[:7] = STEP, *(gyro(rate) if gyro else rate), *(accel(force) if accel else force)
        return rows

    for second in range(1, 8):
        place, attitude = path(second + offset)
        measured = place + attitude.apply(arm) + (error(second) if error else 0.0)
        witness.add(PositionReading(float(second), measured, np.eye(3), sigma * np.eye(3)))
    for t in (np.arange(1, 40) / 5).tolist():
        witness.advance(t, samples, trusted, lambda: None)
        for far in FAR if t > 6 else ():
            estimate = SimpleNamespace(position=path(t)[0] + far)
            certificate = SimpleNamespace(t=t, reasons=Reason(0), estimate=estimate, local_R_map=np.eye(3))
            *_, horizontal, vertical = own_levels(certificate, witness.evidence())
            assert horizontal + vertical < 400
            shortfalls += [100 - horizontal, 100 - vertical]
    return max(shortfalls)


@pytest.mark.parametrize("path", [still, cruising, jerking, circling, flying, parked_on_a_slope])
def test_with_perfect_sensors_any_motion_is_covered_with_little_to_spare(path):
    assert -0.1 < worst_shortfall(path, {}) < 0


def level_part_shrunk(force):
    return force / [1.5, 1.5, 1.0]


def level_part_lost(force):
    return force * UP


@pytest.mark.parametrize(
    ("path", "term", "errors"),
    [
        (still, {"gnss.constant_fraction": 100.0}, {"error": lambda _: np.array([0.05, 0, 0])}),
        (cruising, {"gnss.time_offset_sigma": 0.1}, {"offset": 0.5}),
        (cruising, {"gnss.time_offset_sigma": 0.1}, {"offset": -0.5}),
        (flying, {"gnss.time_offset_sigma": 0.1}, {"offset": 0.5}),
        (still, {"gnss.lever_arm_sigma": 0.1}, {"arm": (0.3, 0.4, 0.0)}),
        (parked_on_a_slope, {"gnss.lever_arm": (0.5, 0.2, 1.5)}, {"arm": (0.5, 0.2, 1.5)}),
        (circling, {"gnss.lever_arm": (0.0, 2.0, 0.5)}, {"arm": (0.0, 2.0, 0.5)}),
        (flying, {"gnss.lever_arm": (0.0, 0.0, 2.0)}, {"arm": (0.0, 0.0, 2.0)}),
        (jerking, {"imu.gyro_bias_sigma": 0.01}, {"gyro": lambda rate: rate - [0, 0.45 / G, 0]}),
        (jerking, {"imu.gyro_bias_walk": 0.004}, {"gyro": lambda rate: rate - [0, 0.45 / G, 0]}),
        (jerking, {"imu.gyro_noise_density": 0.015}, {"gyro": lambda rate: rate - [0, 0.45 / G, 0]}),
        (flying, {"imu.gyro_scale_sigma": 0.1}, {"gyro": lambda rate: rate / 1.5}),
        (circling, {"imu.accel_bias_sigma": 0.2}, {"accel": level_part_lost}),
        (circling, {"imu.accel_bias_walk": 0.08}, {"accel": level_part_lost}),
        (jerking, {"imu.accel_scale_sigma": 0.1}, {"accel": level_part_shrunk}),
        (circling, {"imu.cross_axis_sigma": 0.02}, {"accel": level_part_lost}),
        (jerking, {"imu.accel_noise_density": 0.15}, {"accel": level_part_lost}),
        (launched, {"vehicle.max_acceleration": 15.1}, {"trusted": False}),
    ],
    ids=lambda value: getattr(value, "__name__", None) or next(iter(value)),
)
def test_a_term_covers_its_error_and_nothing_else_does(path, term, errors):
    assert worst_shortfall(path, term, **errors) < 0 < worst_shortfall(path, {}, **errors)


def test_the_noise_of_the_fixes_counts_as_the_parabola_amplifies_it():
    def zigzag(second):
        return np.array([3.0 * (-1) ** second, 0.0, 0.0])

    assert (
        worst_shortfall(still, {}, error=zigzag, sigma=1.0)
        < 0
        < worst_shortfall(still, {}, error=zigzag, sigma=0.3)
    )


def test_the_variance_of_three_fixes_holds_at_every_time_constant():
    rng = np.random.default_rng(0)
    for _ in range(300):
        times, sigmas = -np.cumsum(rng.uniform(0.1, 3, 3)), np.exp(rng.normal(0, 0.5, 3))
        weights = lagrange(tuple(times), times[0] + rng.uniform(-1, 2))[0]
        scaled = weights * sigmas
        varying = scaled @ np.exp(-np.abs(times - times[:, None]) / 10 ** rng.uniform(-2, 3)) @ scaled
        for constant_fraction in (0.0, 1.0):
            variance = varying + constant_fraction * scaled.sum() ** 2
            assert variance <= fix_variance(weights, tuple(sigmas), constant_fraction, 0.0) * (1 + 1e-12)
