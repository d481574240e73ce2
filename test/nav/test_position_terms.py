"""Each term of the position's own levels: against one error of five sigmas, and without the term.

The Earth is flat here, and there is no filter. The levels must hold about any estimate, so they are tried
about places far off in every direction, which leaves no slack in the triangle inequality.

A case gives what a bound must cover, and that bound. A witness is a case that needs one named term.
"""

import math
from functools import cache, partial
from types import SimpleNamespace

import numpy as np
import pytest
from omission import Term, terms_in, unnamed_in
from scipy.spatial.transform import Rotation

from qcbound_ros.nav import position
from qcbound_ros.nav.aids.position import PositionReading
from qcbound_ros.nav.inertial.earth import EARTH_RATE
from qcbound_ros.nav.outputs import Reason
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.position import extrapolation, lever_arm
from qcbound_ros.nav.position import motion as slices
from qcbound_ros.nav.position.extrapolation import (
    _greatest,
    antenna_levels,
    fix_variances,
    lagrange,
    reach,
)
from qcbound_ros.nav.position.levels import own_levels
from qcbound_ros.nav.position.lever_arm import force_tilt
from qcbound_ros.nav.position.model import position_model, with_biases
from qcbound_ros.nav.position.monitor import PositionMonitor, fix_row
from qcbound_ros.nav.position.motion import BODY_FORCE, NO_MOTION, attitude, extended, sweep
from qcbound_ros.nav.schema import updated
from qcbound_ros.nav.tracking.trust import Trust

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


def imu_table(path, gyro, accel, start, end):
    """`gyro` and `accel` turn true values into measured ones."""
    rows = true_table(path, start, end).copy()
    for row in rows:
        row[1:7] = *(gyro(row[1:4]) if gyro else row[1:4]), *(accel(row[4:7]) if accel else row[4:7])
    return rows


@cache
def true_table(path, start, end):
    rows = np.zeros((round((end - start) / STEP), 9))
    poses = [path(start + n * STEP / 2) for n in range(2 * len(rows) + 1)]
    for k, row in enumerate(rows):
        (before, first), (middle, map_R_base), (after, last) = poses[2 * k : 2 * k + 3]
        force = map_R_base.inv().apply((before - 2 * middle + after) / (STEP / 2) ** 2 + G * UP)
        row[:7] = STEP, *(first.inv() * last).as_rotvec() / STEP, *force
    return rows


def worst_shortfall(
    path, changes, gyro=None, accel=None, error=None, offset=0, arm=(0, 0, 0), sigma=1e-3, trusted=True
):
    """The most by which an error passes its level, in the last two of eight seconds of fixes at 1 Hz."""
    witness, shortfalls = PositionMonitor(updated(Parameters(), PERFECT | changes)), []
    witness.restart(0.0)

    samples = partial(imu_table, path, gyro, accel)
    fixes = ()
    for second in range(1, 8):
        place, map_R_base = path(second + offset)
        measured = place + map_R_base.apply(arm) + (error(second) if error else 0.0)
        fixes += (PositionReading(float(second), measured, np.eye(3), sigma * np.eye(3)),)
    for t in (np.arange(1, 40) / 5).tolist():
        witness.advance(t, samples, trusted, 1.0, lambda: (0.0, 0.0))
        for far in FAR if t > 6 else ():
            estimate = SimpleNamespace(position=path(t)[0] + far)
            certificate = SimpleNamespace(t=t, reasons=Reason(0), estimate=estimate, local_R_map=np.eye(3))
            *_, horizontal, vertical = own_levels(certificate, witness.evidence(Trust(checked=fixes), 0))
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


def variances_of(roots, weights, constant_fraction):
    fixes = np.array([fix_row(PositionReading(0.0, np.zeros(3), np.eye(3), root)) for root in roots])
    return np.array(fix_variances(fixes, (0, 1, 2), weights, constant_fraction))


def test_the_variance_of_three_fixes_holds_at_every_time_constant():
    rng = np.random.default_rng(0)
    for _ in range(300):
        times, sigmas = -np.cumsum(rng.uniform(0.1, 3, 3)), np.exp(rng.normal(0, 0.5, 3))
        weights = lagrange(tuple(times), times[0] + rng.uniform(-1, 2))[0]
        scaled, roots = weights * sigmas, [sigma * np.eye(3) for sigma in sigmas]
        varying = scaled @ np.exp(-np.abs(times - times[:, None]) / 10 ** rng.uniform(-2, 3)) @ scaled
        for constant_fraction in (0.0, 1.0):
            variance = varying + constant_fraction * scaled.sum() ** 2
            assert variance <= variances_of(roots, weights, constant_fraction).min() * (1 + 1e-12)


def test_a_fix_that_is_better_than_it_states_cancels_less_of_its_neighbours_errors():
    weights = lagrange((0.0, -1.0, -2.0), 0.2)[0]
    assert variances_of([np.eye(3)] * 3, weights, 0.0) == pytest.approx([(weights[0] + weights[2]) ** 2] * 2)


def test_the_constant_error_changes_as_the_stated_ellipse_turns():
    weights = lagrange((0.0, -1.0, -2.0), 1.0)[0]
    roots = [np.diag([1.0, 0.6, 2.0]), np.diag([0.6, 1.0, 2.0]), np.diag([1.0, 0.6, 2.0])]
    true = np.tensordot(weights, roots, 1).diagonal() ** 2
    said = variances_of(roots, weights, 1.0) - variances_of(roots, weights, 0.0)
    assert true[0] > 4 and said == pytest.approx(true[[0, 2]])


def model_of(changes, accel_bias=0.0, gyro_bias=0.0):
    parameters = updated(Parameters(), PERFECT | changes)
    return with_biases(position_model(parameters), parameters, 0.0, accel_bias, gyro_bias)


def motion_of(path, end=8.0, gyro=None, accel=None):
    return extended(NO_MOTION, imu_table(path, gyro, accel, 0.0, end), end, 0.0)


def fixes_of(path, stamps, offset=0.0, sigma=1e-6):
    readings = (PositionReading(t, path(t + offset)[0], np.eye(3), sigma * np.eye(3)) for t in stamps)
    return np.array([fix_row(reading) for reading in readings])


TIMES = 8.0, 7.0, 4.0, 0.5
WEIGHTS = 1.0, *(-weight for weight in lagrange(TIMES[1:], TIMES[0])[0])


def spinning(t):
    return np.zeros(3), Rotation.from_rotvec(math.pi * t * UP)


def a_turning_arm():
    """An error of the arm is amplified as the vehicle turns."""
    fixes, weights = fixes_of(spinning, (5.0, 6.0, 7.0)), lagrange((7.0, 6.0, 5.0), 8.0)[0]
    model = model_of({"gnss.lever_arm_sigma": 0.1})
    found = reach(fixes, (2, 1, 0), motion_of(spinning), 8.0, 0.0, model)
    assert found.horizontal_sigma < 2.0
    return 0.1 * np.abs(weights).sum(), found.horizontal_sigma


def a_fix_after_the_newest_sample():
    def swerving(t):
        return np.array([10 * (t - 8) * abs(t - 8) / 2, 0.0, 0.0]), Rotation.identity()

    fixes, model = fixes_of(swerving, (4.0, 6.0, 8.0), 0.5), model_of({"vehicle.max_acceleration": 10.0})
    found = reach(fixes, (2, 1, 0), motion_of(swerving), 8.0, 0.5, model)
    error = np.linalg.norm(found.point)
    assert error > max(1.0, 0.999 * found.miss)
    return error, found.miss


def a_miss(path, changes, **errors):
    """Of the parabola through three exact fixes."""
    fixes, model = fixes_of(path, (5.0, 6.0, 7.0)), model_of(changes)
    found = reach(fixes, (2, 1, 0), motion_of(path, **errors), 8.0, 0.0, model)
    return np.linalg.norm(path(8.0)[0] - found.point), found.miss + model.radius * found.horizontal_sigma


def rocking(t):
    return np.zeros(3), Rotation.from_rotvec([0.03 * math.sin(2 * math.pi * 4.5 * t), 0.0, 0.0])


def shaking(t):
    return np.array([0.0, 0.002 * math.sin(2 * math.pi * 10.5 * t), 0.0]), Rotation.identity()


def flicked(t):
    """It begins to turn in the last slice."""
    return np.zeros(3), Rotation.from_rotvec([max(t - 7.96, 0.0), 0.0, 0.0])


def motion_within_a_slice(path, newest):
    arm, times = (0.0, 0.0, 1.5), (8.0, newest, newest - 1, newest - 2)
    weights = 1.0, *(-weight for weight in lagrange(times[1:], 8.0)[0])
    found = sweep(motion_of(path), times, weights, True, model_of({"gnss.lever_arm": arm}))
    true = np.array(weights) @ [path(t)[0] + path(t)[1].apply(arm) for t in times]
    error = np.linalg.norm(true - found.sum)
    assert found.limit - found.jitter < error / 2 and found.limit / 5 < error
    return error, found.limit


def a_rising_force():
    found = sweep(motion_of(jerking), (8.0, 7.99, 7.95, 7.91), (0.0,) * 4, True, model_of({}))
    rise = 0.45 * 0.05
    assert found.spread < 1.05 * rise
    return 0.95 * rise, found.spread


def a_bend(path, stamps, t, size, sigma=1e-6):
    """The second derivative, by the time offset, of one size of a `Reach`."""
    fixes, motion, model = fixes_of(path, stamps, sigma=sigma), motion_of(path), model_of({})
    before, at, after = (reach(fixes, (2, 1, 0), motion, t, d, model) for d in (-0.1, 0.0, 0.1))
    bend = np.linalg.norm(size(before, model) - 2 * size(at, model) + size(after, model)) / 0.1**2
    assert bend > 1.0
    return bend, at.bend


def test_a_level_bulges_between_two_time_offsets():
    """The vehicle turns back at t, where it is furthest from the estimate."""
    model = model_of({"gnss.time_offset_sigma": 0.1})
    offset = -0.1 * model.radius * 7 / 16

    def turning_back(t):
        return np.array([15 * (t - 8) ** 2 / 2, 0.0, 0.0]), Rotation.identity()

    fixes, motion = fixes_of(turning_back, (5.0, 6.0, 7.0), offset), motion_of(turning_back)
    level, _ = antenna_levels(fixes, motion, 8.0, (100.0, 0.0, 0.0), tuple(UP), (math.inf,) * 2, model)
    assert 100 <= level < 100.01


def test_the_greatest_level_between_two_time_offsets():
    rng = np.random.default_rng(0)
    for _ in range(200):
        us, known, sigmas = np.sort(rng.uniform(-6, 6, 2)), rng.uniform(0, 3, 2), rng.uniform(0.1, 2, 2)
        share = np.linspace(0, 1, 200)[:, None] * [-1, 1] + [1, 0]
        levels = share @ known + np.sqrt(36 - (share @ us) ** 2) * (share @ sigmas)
        assert levels.max() <= _greatest(us, known, sigmas, 6.0) + 1e-12
        assert _greatest(us, known, sigmas[[0, 0]], 6.0) == pytest.approx(
            (share @ known + np.sqrt(36 - (share @ us) ** 2) * sigmas[0]).max(), abs=1e-2
        )


@pytest.mark.parametrize("path", [still, flying])
def test_the_gyros_bias_acts_linearly_but_for_a_limited_remainder(path):
    model = model_of({"imu.gyro_bias_sigma": 0.02})

    def sum_with(bias):
        """In the base frame's axes at the centre of the four times, where the held ones count as true."""
        motion = motion_of(path, gyro=lambda rate: rate + bias)
        found = sweep(motion, TIMES, WEIGHTS, True, model)
        return found.sum @ np.array(attitude(motion[int(10 * np.mean(TIMES))])), found

    true = sum_with(np.zeros(3))[0]
    jacobian = np.transpose([(sum_with(1e-6 * axis)[0] - true) / 1e-6 for axis in np.eye(3)])
    for direction in ([0.0, 1.0, 0.0], [0.6, 0.0, -0.8]):
        bias = 0.02 * model.limit_sigmas * np.array(direction)
        measured, found = sum_with(bias)
        assert 0.05 < np.linalg.norm(measured - true - jacobian @ bias) < found.limit
        assert 0.7 < 0.02 * np.linalg.norm(jacobian, 2) / math.sqrt(found.variance) < 1


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(
    ("rate", "estimated"), [(2.9 * EARTH_RATE, 0.0), (0.05, 0.05)], ids=["Earth", "bias"]
)
def test_the_earths_turn_and_a_bias_that_the_filter_has_found(rate, estimated, linear):
    motion = motion_of(still, gyro=lambda true: true + np.array([rate, 0.0, 0.0]))
    found = sweep(motion, TIMES, WEIGHTS, linear, model_of({}, gyro_bias=estimated))
    assert 0.5 < np.linalg.norm(found.sum) / (found.limit + math.sqrt(found.variance)) < 1


def test_an_accelerometer_bias_that_the_filter_has_found():
    found = sweep(
        motion_of(circling, accel=level_part_lost), TIMES, WEIGHTS, True, model_of({}, accel_bias=1.0)
    )
    miss = np.linalg.norm(np.array(WEIGHTS) @ [circling(t)[0] for t in TIMES])
    assert found.limit < 0.1 * miss < miss < math.sqrt(found.variance)


def lurching(t):
    """It accelerates only after the fixes that show its acceleration."""
    return np.array([3 * max(t - 7.5, 0.0) ** 2 / 2, 0.0, 0.0]), Rotation.identity()


def tipping(t):
    return np.zeros(3), Rotation.from_rotvec([0.0, 0.5 * t, 0.0])


def steadily_faster(t):
    return np.array([3 * t * t / 2, 0.0, 0.0]), Rotation.identity()


def round_its_antenna(t):
    """Which lies 100 m to its left."""
    return 100 * circling(t / 10)[0], circling(t / 10)[1]


def a_tilt(path, antenna=None, changes=None, sigma=1e-6, gyro_bias=0.0):
    """Of the latest force from the vertical. `antenna` is the path that the fixes show."""
    motion = motion_of(path, gyro=lambda rate: rate + np.array([0.0, gyro_bias, 0.0]))
    fixes = fixes_of(antenna or path, (3.0, 5.0, 7.0), sigma=sigma)
    tilt = force_tilt(fixes, motion, 8.0, tuple(UP), model_of(changes or {}))
    force = path(8.0)[1].apply(motion[-1, BODY_FORCE : BODY_FORCE + 3])
    true = math.acos(force[2] / np.linalg.norm(force))
    assert true > 0.02 and tilt < 0.45
    return true, tilt


def a_hidden_acceleration():
    """Each slice holds one whole period of a shake, and the fixes catch it at opposite ends."""

    def shaken(t):
        return np.array([0.3 * (t * t / 2 - math.cos(20 * math.pi * t)), 0.0, 0.0]), Rotation.identity()

    motion = motion_of(shaken)
    tilt = force_tilt(fixes_of(shaken, (3.0, 5.05, 7.0), sigma=1e-6), motion, 8.0, tuple(UP), model_of({}))
    force = motion[-1, BODY_FORCE : BODY_FORCE + 3]
    true = math.acos(force[2] / np.linalg.norm(force))
    assert true > 0.02 and tilt < 0.1
    return true, tilt


def test_the_gyros_errors_weigh_as_they_do_on_the_true_path():
    """A large bias curls the measured sums up, and so shortens them."""

    def sweep_with(path, gyro, changes):
        return sweep(motion_of(path, gyro=gyro), TIMES, WEIGHTS, True, model_of(changes))

    slight, curled = (
        sweep_with(still, lambda rate, bias=bias: rate + np.array([bias, 0, 0]), {"imu.gyro_bias_sigma": 0.2})
        for bias in (1e-6, 1.0)
    )
    assert 0.2 * np.linalg.norm(slight.sum) / 1e-6 < math.sqrt(curled.variance)
    scaled = sweep_with(tipping, lambda rate: 1.001 * rate, {"imu.gyro_scale_sigma": 0.001})
    assert 0.7 < np.linalg.norm(scaled.sum) / math.sqrt(scaled.variance) < 1


def witness(module, name, case, *arguments, **keywords):
    return Term(module, name), partial(case, *arguments, **keywords)


def jerk_hidden(rate):
    """A gyro error that turns gravity into the opposite of the jerk."""
    return rate - [0, 0.45 / G, 0]


WITNESSES = [
    witness(slices, "StrayTerms.shake", motion_within_a_slice, shaking, 7.06),
    witness(slices, "StrayTerms.wobble", motion_within_a_slice, rocking, 7.06),
    witness(slices, "JitterTerms.stray", motion_within_a_slice, rocking, 7.06),
    witness(slices, "JitterTerms.late_rate", motion_within_a_slice, flicked, 8.3),
    witness(slices, "LimitTerms.jitter", motion_within_a_slice, shaking, 7.06),
    witness(slices, "LimitTerms.gyro", a_miss, jerking, {"imu.gyro_bias_sigma": 0.1}, gyro=jerk_hidden),
    witness(slices, "SpreadTerms.change", a_tilt, lurching),
    witness(slices, "SpreadTerms.rise", a_rising_force),
    witness(
        slices, "SpreadTerms.sway", a_tilt, round_its_antenna, still, {"gnss.lever_arm": (0.0, 100.0, 0.0)}
    ),
    witness(
        slices,
        "VarianceTerms.gyro_noise",
        a_miss,
        jerking,
        {"imu.gyro_noise_density": 0.015},
        gyro=jerk_hidden,
    ),
    witness(
        slices, "VarianceTerms.gyro_bias", a_miss, jerking, {"imu.gyro_bias_sigma": 0.01}, gyro=jerk_hidden
    ),
    witness(
        slices,
        "VarianceTerms.gyro_scale",
        a_miss,
        flying,
        {"imu.gyro_scale_sigma": 0.02},
        gyro=lambda rate: rate / 1.1,
    ),
    witness(
        slices,
        "VarianceTerms.accel_noise",
        a_miss,
        jerking,
        {"imu.accel_noise_density": 0.15},
        accel=level_part_lost,
    ),
    witness(
        slices,
        "VarianceTerms.accel_walk",
        a_miss,
        jerking,
        {"imu.accel_bias_walk": 0.2},
        accel=level_part_lost,
    ),
    witness(
        slices,
        "VarianceTerms.accel_bias",
        a_miss,
        circling,
        {"imu.accel_bias_sigma": 0.2},
        accel=level_part_lost,
    ),
    witness(
        slices,
        "VarianceTerms.accel_scale",
        a_miss,
        jerking,
        {"imu.accel_scale_sigma": 0.1},
        accel=level_part_shrunk,
    ),
    witness(extrapolation, "MissTerms.measured", a_miss, jerking, {}),
    witness(extrapolation, "MissTerms.imu", a_miss, jerking, {"imu.gyro_bias_sigma": 0.1}, gyro=jerk_hidden),
    witness(extrapolation, "MissTerms.unseen", a_fix_after_the_newest_sample),
    witness(
        extrapolation,
        "GaussianTerms.imu",
        a_miss,
        circling,
        {"imu.accel_bias_sigma": 0.2},
        accel=level_part_lost,
    ),
    witness(extrapolation, "GaussianTerms.lever_arm", a_turning_arm),
    witness(
        extrapolation,
        "BendTerms.point",
        a_bend,
        launched,
        (5.0, 6.0, 7.0),
        8.0,
        lambda found, _: np.array(found.point),
    ),
    witness(
        extrapolation,
        "BendTerms.fixes",
        a_bend,
        still,
        (5.0, 6.0, 7.0),
        6.5,
        lambda found, model: model.radius * found.horizontal_sigma,
        sigma=1.0,
    ),
    witness(
        extrapolation, "BendTerms.miss", a_bend, jerking, (4.0, 5.0, 6.0), 8.0, lambda found, _: found.miss
    ),
    witness(lever_arm, "ForceSlackTerms.noise", a_tilt, steadily_faster, still, sigma=0.8),
    witness(lever_arm, "ForceSlackTerms.spread", a_tilt, lurching),
    witness(lever_arm, "ForceSlackTerms.jitter", a_hidden_acceleration),
    witness(
        lever_arm,
        "ForceSlackTerms.drift",
        a_tilt,
        jerking,
        changes={"imu.gyro_bias_sigma": 0.01},
        gyro_bias=-0.45 / G,
    ),
    witness(lever_arm, "ForceTiltTerms.acceleration", a_tilt, steadily_faster),
    witness(lever_arm, "ForceTiltTerms.turn", a_tilt, tipping),
]


@pytest.mark.parametrize(("term", "case"), WITNESSES, ids=[str(term) for term, _ in WITNESSES])
def test_a_bound_holds_with_a_term_and_fails_without_it(term, case):
    needed, bound = case()
    assert needed <= bound + 1e-9
    with term.left_out():
        needed, bound = case()
    assert needed > 1.02 * bound


def test_every_term_has_a_witness_and_is_in_the_manual():
    assert terms_in(position) == {term.name for term, _ in WITNESSES}
    assert unnamed_in("position.md", terms_in(position)) == set()
