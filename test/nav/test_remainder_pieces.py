"""Terms that the slack of others hides, each against the exact piece of the remainder that it stands for.

A term's share is what a size loses without it. That must cover the piece's RMS, for a Gaussian error and
Gaussian noise. The pieces come from rotations and cross products, and from none of the filter's sizes.
"""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from linearisation import imu_samples, scene
from omission import last_call, without
from rotations import X, Y, Z, exp, joined, past_second_order, tilt_plus_heading

from qcbound_ros.nav.inertial import correction, motion, preintegration, step, view
from qcbound_ros.nav.inertial.earth import EARTH_RATE
from qcbound_ros.nav.inertial.model import BODY, TURNED

G = 9.80665 * Z
SPIN = EARTH_RATE * (Y + Z) / math.sqrt(2)
"""At the scene's latitude."""
COUNT, DT = 4, 0.025
SPAN = COUNT * DT
SCALES, WEIGHTS = np.polynomial.hermite_e.hermegauss(6)
"""The error is one vector times a Gaussian number. These give its moments exactly, up to the eleventh."""
PAIRS = 32
LEAST_REACH = 0.002
"""Of the share. A smaller piece would show only rounding."""
cross = np.cross


def rms(draws):
    return np.sqrt((WEIGHTS[:, None] * np.square(draws).mean(axis=1)).sum(axis=0) / WEIGHTS.sum())


def mean(draws):
    """Given the error."""
    return draws.mean(axis=1, keepdims=True)


def white(draws):
    return draws - mean(draws)


def rowwise(function, *draws):
    """For a function of (n, 3) arrays."""
    draws = np.broadcast_arrays(*draws)
    return function(*(each.reshape(-1, 3).copy() for each in draws)).reshape(draws[0].shape)


def turned(angle, vector):
    return rowwise(lambda angle, vector: exp(angle).apply(vector), angle, vector)


class Draws:
    """A belief. Each part of its error is an attribute, with the shape (scales, noises, 3)."""

    def __init__(self, error, at, parts=(), R=None, estimate=None):
        self.here = scene(at, [*error, *parts], {"bounds.kurtosis": 3.0}, R=R, **(estimate or {}))
        self.e = self.here.vector(**error)
        for name in (
            "velocity",
            "attitude",
            "accel_bias",
            "gyro_bias",
            "lever_arm",
            "accel_scale",
            "gyro_scale",
        ):
            setattr(self, name, SCALES[:, None, None] * error.get(name, np.zeros(3)))
        numbers = *error.get("travel_slope", (0.0, 0.0)), error.get("time_offset", 0.0)
        self.yaw, self.slope, self.time_offset = (SCALES[:, None, None] * number for number in numbers)


class StepDraws(Draws):
    """And the paths of the twist in one step, with the shape (samples, scales, noises, 3)."""

    def __init__(self, error=None, force=0 * Z, rate=0 * Z, gyro=0.0, accel=0.0, at=TURNED, **where):
        super().__init__(error or {}, at, **where)
        state = self.here.with_noise(accel, gyro).believing(self.e)
        self.run = lambda: step.step(state.belief(), imu_samples(force, rate, COUNT, DT))

        # Opposite pairs, with exactly the noise's covariance.
        units = np.linalg.qr(np.random.default_rng(0).normal(size=(PAIRS, 6 * COUNT)))[0] * math.sqrt(PAIRS)
        units = np.vstack([units, -units]).T.reshape(2, COUNT, 1, 3, -1).swapaxes(-1, -2) * math.sqrt(DT)

        def attitudes(shares):
            return state.map_R_body @ exp(np.outer(shares, rate) * DT).as_matrix()

        def levelled(R, vectors):
            return vectors @ R.swapaxes(-1, -2)[:, None]

        means = np.mean(
            [attitudes(np.arange(COUNT) + share) for share in np.linspace(0.05, 0.95, 10)], axis=0
        )
        middles = attitudes(np.arange(COUNT) + 0.5)
        self.gyro_noise, self.means, self.forces = gyro * units[0], means, (middles @ force)[:, None, None]
        noises = levelled(means, self.gyro_noise)
        turns = noises - levelled(means, self.gyro_bias * DT)
        self.noise, self.linear = noises.cumsum(axis=0), turns.cumsum(axis=0)
        self.coning = cross(self.linear, turns).cumsum(axis=0) / 2
        whole = [turns[0]]
        for turn in turns[1:]:
            whole.append(rowwise(lambda a, b: (exp(a) * exp(b)).as_rotvec(), whole[-1], turn))
        self.delta_theta = np.array(whole)
        self.remainder = self.delta_theta - self.linear
        self.higher = self.remainder - self.coning

        pushes, errors = levelled(middles, accel * units[1]), -levelled(middles, self.accel_bias * DT)
        levers = DT * np.arange(COUNT - 0.5, 0, -1)[:, None, None, None]
        white_pushes = cross(self.noise - noises / 2, errors)
        self.delta_v_noise, self.delta_v_error, self.white_delta_v = (
            x.sum(axis=0) for x in (pushes, errors, white_pushes)
        )
        self.delta_p_noise, self.delta_p_error, self.white_delta_p = (
            (levers * x).sum(axis=0) for x in (pushes, errors, white_pushes)
        )

    def on_force(self, path):
        """What a path of the twist adds to the kick. It acts in the middle of each sample."""
        return cross(path - np.diff(path, axis=0, prepend=0.0) / 2, self.forces).sum(axis=0) * DT


class CorrectionDraws(Draws):
    """The error is what the correction `by` leaves."""

    def __init__(self, error, by, at, **where):
        super().__init__(error, at, parts=by, **where)
        belief, x = self.here.believing(self.e).belief(), self.here.vector(**by)
        seen, after = view.view_of(belief, len(x)), correction.corrected(belief, x)
        left = correction.ErrorsLeft(np.linalg.norm(error.get("velocity", 0.0)), 0.0, 0.0, 0.0)
        self.run = lambda: correction.correction_remainder(
            belief, after, x, seen.level_R_map, seen.attitude, left
        )
        self.tilt_first, self.by = at == TURNED, by.get("attitude", np.zeros(3))

    def new_attitude(self, left):
        def exact(angle):
            whole = joined(angle * (X + Y), angle * Z, self.tilt_first)
            return tilt_plus_heading(whole * exp(-self.by), self.tilt_first)

        return rowwise(exact, left + self.by)

    def body_remainder(self, left):
        return self.new_attitude(left) - left + Z * cross(left, self.by) / 2


def earth_share(delta_v):
    """What Coriolis and the Earth's turn make of a kick."""
    return -1.5 * SPAN * cross(SPIN, delta_v)


def by_itself(delta_theta):
    return delta_theta[..., 2:] * cross(Z, delta_theta) / 2


def third_order(tilt, delta_theta):
    """Of the nudge: the part that is linear in the twist, and the others."""
    whole, ahead, behind = (
        rowwise(lambda t, z: past_second_order(t, z, True), tilt, share * delta_theta)
        for share in (1, 1e-4, -1e-4)
    )
    linear = (ahead - behind) / 2e-4
    return linear, whole - linear


def about_new_vertical(angles, delta_p):
    """What tilt plus heading moves by, if the vertical does."""

    def exact(angle):
        return (
            tilt_plus_heading(joined(angle * (X + Y), angle * Z, True), True, exp(delta_p * Y).apply(Z))
            - angle
        )

    return rowwise(exact, angles)


def tilted_noise(p):
    """The gyro's noise is turned about the body's z axis, but the heading error about the vertical."""
    turned_back = turned(-p.attitude, p.gyro_noise)
    to_level = p.means.swapaxes(-1, -2)[:, None]
    return (turned(p.attitude, turned_back @ to_level) - p.gyro_noise @ to_level).cumsum(axis=0)


def bent(angle, vector):
    """What a turn does to a vector beyond its linear part."""
    return turned(angle, vector) - vector - cross(angle, vector)


def hidden_climb(p):
    """What BODY coordinates take from the velocity's error."""
    return p.slope * p.velocity[..., :1] * Z


class Piece(NamedTuple):
    function: Callable
    term: str
    size: str
    """An expression of the function's locals and its `result`: the size of a length, or one for each axis."""
    exact: Callable
    """From the draws. Their `known` has those locals, for what is no error."""
    draws: Callable[[], Draws]


def pieces(function, draws, *rows):
    return [Piece(function, *row, draws) for row in rows]


def in_a_step(**arguments):
    return lambda: StepDraws(**arguments)


def in_a_correction(**arguments):
    return lambda: CorrectionDraws(**arguments)


YAW, SLOPE, LATE = {"travel_slope": (0.05, 0.0)}, {"travel_slope": (0.0, 0.05)}, {"time_offset": 0.1}
HEADING, TILT = {"attitude": 0.1 * Z}, {"attitude": 0.1 * X}
ACCEL_BIAS, GYRO_BIAS = {"accel_bias": 0.2 * X}, {"gyro_bias": 0.1 * (Y + Z)}
FAST = {"velocity": 20 * X}

NOISY = in_a_step(gyro=0.01, force=G)
CONING = in_a_step(error={"gyro_bias": 0.1 * X}, rate=25 * Z, force=G)
INCREMENTS = [
    *pieces(
        preintegration.slack_of,
        in_a_step(error=YAW | {"accel_scale": 0.01 * X, "gyro_scale": 0.01 * X}, force=G + 20 * X, rate=X),
        ("accel_matrix in accel_gross", "accel_gross", lambda p: cross(p.yaw * Z, p.accel_scale * 20 * SPAN)),
        ("gyro_matrix in gyro_gross", "gyro_gross", lambda p: cross(p.yaw * Z, p.gyro_scale * SPAN)),
    ),
    *pieces(
        preintegration.slack_of,
        in_a_step(error=GYRO_BIAS, gyro=0.01),
        ("slow_delta_theta in coning", "coning", lambda p: (p.coning[-1] - p.coning[-1, ::-1]) / 2),
    ),
    *pieces(
        preintegration.slack_of,
        CONING,
        ("slow_delta_theta in higher", "higher", lambda p: p.higher[-1]),
        ("higher in mean_coning", "mean_coning", lambda p: mean(p.higher[-1])),
        ("mean_coning in drift", "result.drift", lambda p: mean(p.remainder[-1])),
    ),
    *pieces(
        preintegration.slack_of,
        in_a_step(error={"gyro_bias": 0.1 * X}, rate=25 * Y, force=5 * X),
        ("mean_coning in turned_force", "turned_force", lambda p: p.on_force(p.remainder)),
    ),
    *pieces(
        preintegration.slack_of,
        NOISY,
        ("noise in coning", "coning", lambda p: p.coning[-1]),
        ("effects.noise_path", "higher", lambda p: p.higher[-1]),
        ("coning in jitter", "result.jitter", lambda p: white(p.coning[-1])),
        ("higher in jitter", "result.jitter", lambda p: white(p.higher[-1])),
        ("coning in white_delta_theta", "result.white_delta_theta", lambda p: white(p.coning[-1])),
        ("higher in white_delta_theta", "result.white_delta_theta", lambda p: white(p.higher[-1])),
        ("coning in white_delta_v", "result.white_delta_v", lambda p: p.on_force(p.coning)),
        ("higher in white_delta_v", "result.white_delta_v", lambda p: p.on_force(p.higher)),
    ),
    *pieces(
        motion.white_per_axis,
        NOISY,
        ("inputs.slack.white_delta_theta", "(result,) * 3", lambda p: white(p.remainder[-1])),
    ),
]
ATTITUDE = [
    *pieces(
        step._nudged,
        in_a_step(gyro=0.01, rate=25 * (X + Z)),
        ("inputs.increments.sweep", "result[0].remainder", lambda p: mean(by_itself(p.noise[-1]))),
    ),
    *pieces(
        step._nudged,
        in_a_step(gyro=0.01),
        (
            "slack.white_delta_theta in uneven_noise",
            "delta_theta_by_itself",
            lambda p: by_itself(p.linear[-1] + white(p.remainder[-1])) - by_itself(p.linear[-1]),
        ),
    ),
    *pieces(
        step._nudged,
        in_a_step(error=GYRO_BIAS, estimate=FAST),
        ("further * reach in cubic", "cubic", lambda p: third_order(0 * X, p.delta_theta[-1])[1]),
        *(
            (term, "new_vertical", lambda p: about_new_vertical(p.delta_theta[-1], p.known.vertical_shift))
            for term in ("reach in gain", "reach in size")
        ),
    ),
    *pieces(
        step._nudged,
        in_a_step(error=TILT, gyro=0.01),
        (
            "tilt_further in cubic",
            "cubic",
            lambda p: (
                third_order(p.attitude, p.delta_theta[-1])[1] - third_order(0 * X, p.delta_theta[-1])[1]
            ),
        ),
        ("slack.white_delta_theta in white", "result[1]", lambda p: white(p.remainder[-1])),
        ("k * reach ** 2 / 4", "result[1]", lambda p: white(by_itself(p.noise[-1]))),
        ("by_tilt * slack.jitter", "result[1]", lambda p: third_order(p.attitude, p.noise[-1])[0]),
    ),
    *pieces(
        step._heading_change,
        in_a_step(error=TILT, gyro=0.01),
        ("white_attitude", "result", lambda p: Z * cross(p.attitude, p.noise[-1]) / 2),
    ),
]
TURNED_MOTION = [
    *pieces(
        motion.turned_motion,
        in_a_step(error=HEADING, gyro=0.01, R=exp(0.3 * X).as_matrix(), force=exp(-0.3 * X).apply(G)),
        ("body_tilt * increments.impulse", "white_delta_v", lambda p: p.on_force(tilted_noise(p))),
    ),
    *pieces(
        motion.turned_motion,
        in_a_step(error=ACCEL_BIAS, gyro=0.01),
        ("EARTH_SHARE", "result.white_velocity", lambda p: earth_share(p.white_delta_v)),
    ),
]
BODY_MOTION = [
    *pieces(
        motion.body_motion,
        in_a_step(error=HEADING | ACCEL_BIAS, gyro=0.01, accel=0.1, at=BODY),
        (
            "factor_size(sizer, delta_v)",
            "true_delta_v.remainder",
            lambda p: cross(p.attitude, p.delta_v_error),
        ),
        (
            "_noise_size(effects, DELTA_V) in delta_v_error",
            "true_delta_v.remainder",
            lambda p: cross(p.attitude, p.delta_v_noise),
        ),
        (
            "slack.white_delta_v in delta_v_error",
            "true_delta_v.remainder",
            lambda p: cross(p.attitude, p.white_delta_v),
        ),
        (
            "factor_size(sizer, delta_p)",
            "true_delta_p.remainder",
            lambda p: cross(p.attitude, p.delta_p_error),
        ),
        (
            "_noise_size(effects, DELTA_P) in true_delta_p",
            "true_delta_p.remainder",
            lambda p: cross(p.attitude, p.delta_p_noise),
        ),
        (
            "noise_gain * earth_noise",
            "inner.remainder",
            lambda p: cross(p.attitude, earth_share(p.delta_v_noise)),
        ),
        ("sizer.further * slack.reach", "by_noise", lambda p: cross(p.noise[-1], p.white_delta_v)),
        (
            "EARTH_SHARE in sizer.further * slack.reach + EARTH_SHARE * span",
            "by_noise",
            lambda p: earth_share(p.white_delta_v),
        ),
        ("slack.white_delta_v in white", "result.white_velocity", lambda p: p.white_delta_v),
        (
            "EARTH_SHARE in white_position",
            "result.white_position",
            lambda p: SPAN * cross(SPIN, SPAN * p.white_delta_v / 2 + p.white_delta_p / 3),
        ),
    ),
    *pieces(
        motion.body_motion,
        in_a_step(error=TILT | {"velocity": X}, gyro=0.01, force=G, estimate=FAST, at=BODY),
        ("inner_error in length", "by_noise", lambda p: bent(-p.noise[-1], p.velocity)),
        ("increments.impulse", "by_noise", lambda p: cross(p.noise[-1], p.on_force(p.noise))),
        ("norm(inner.remainder)", "by_noise", lambda p: cross(p.noise[-1], bent(-p.attitude, -G * SPAN))),
        ("slack.white_delta_theta", "result.white_velocity", lambda p: cross(white(p.remainder[-1]), 20 * X)),
    ),
]
HIDDEN = [
    *pieces(
        step._hidden_change,
        in_a_step(error={"lever_arm": 0.05 * X, "gyro_bias": 0.01 * Z}),
        (
            "EARTH_RATE in sizer.further * slack.reach / 2 + EARTH_RATE * increments.span",
            "result[0]",
            lambda p: cross(SPIN * SPAN, cross(p.delta_theta[-1], p.lever_arm)),
        ),
    ),
    *pieces(
        step._hidden_change,
        in_a_step(error=LATE | ACCEL_BIAS, gyro=0.01, accel=0.1),
        ("slack.white_delta_v", "(result[1],) * 3", lambda p: p.time_offset * p.white_delta_v),
        ("EARTH_SHARE", "(result[1],) * 3", lambda p: p.time_offset * earth_share(p.delta_v_noise)),
    ),
    *pieces(
        motion._hidden_change,
        in_a_step(error=SLOPE | {"velocity": X}, rate=Y, at=BODY),
        ("EARTH_RATE", "result[0]", lambda p: cross(SPIN * SPAN, hidden_climb(p))),
        ("left_over in change", "norm(climb)", lambda p: p.slope**2 * p.velocity * math.sin(SPAN)),
    ),
    *pieces(
        motion._hidden_change,
        in_a_step(error=SLOPE | {"velocity": Y}, gyro=0.01, accel=0.1, at=BODY),
        ("EARTH_SHARE", "result[1]", lambda p: p.slope * X * earth_share(p.delta_v_noise)),
        ("white in white_climb", "result[1]", lambda p: p.slope * X * cross(p.noise[-1], p.velocity)),
    ),
    *pieces(
        motion._hidden_change,
        in_a_step(error=SLOPE | {"velocity": X}, gyro=0.01, at=BODY),
        ("slack.reach", "result[0]", lambda p: bent(p.noise[-1], hidden_climb(p))),
        ("white_left_over", "(result[1],) * 3", lambda p: cross(p.noise[-1], hidden_climb(p))),
        (
            "white_left_over in white_climb",
            "result[1]",
            lambda p: p.slope * X * cross(p.noise[-1], hidden_climb(p)),
        ),
    ),
]
CORRECTION = [
    *pieces(
        correction.correction_remainder,
        in_a_correction(error={"attitude": 0.01 * Y}, by=TILT | LATE, estimate=FAST, at=BODY),
        (
            "tilt_size in tilt_size + tilt",
            "cubic",
            lambda p: (p.body_remainder(p.attitude) - p.body_remainder(-p.attitude)) / 2,
        ),
        ("remainder * speed", "result.position", lambda p: 0.1 * cross(p.body_remainder(p.attitude), 20 * X)),
    ),
    *pieces(
        correction.correction_remainder,
        in_a_correction(
            error={"attitude": 0.3 * X}, by=LATE | {"attitude": 0.05 * Y}, estimate=FAST, at=BODY
        ),
        *(
            (
                term,
                "result.position",
                lambda p: 0.1 * (bent(p.new_attitude(p.attitude), 20 * X) - bent(p.attitude, 20 * X)),
            )
            for term in ("3 * tilt in gain", "3 * tilt in size")
        ),
    ),
    *pieces(
        correction.correction_remainder,
        in_a_correction(
            error={"attitude": 0.1 * Y, "velocity": X}, by=LATE | {"travel_slope": (0.0, 0.3)}, at=BODY
        ),
        (
            "abs(correction[slope + 1])",
            "result.position",
            lambda p: 0.1 * cross(p.attitude, 0.3 * p.velocity[..., :1] * Z),
        ),
    ),
    *pieces(
        correction.correction_remainder,
        in_a_correction(error={"attitude": 0.5 * Z}, by=TILT | {"position": 100 * X}, at=TURNED),
        *(
            (
                f"tilt in norm(left.{name}) + 3 * tilt",
                "new_vertical",
                lambda p: (
                    about_new_vertical(p.new_attitude(p.attitude), p.known.vertical_shift)
                    - about_new_vertical(p.attitude, p.known.vertical_shift)
                ),
            )
            for name in ("gain", "size")
        ),
    ),
]
PIECES = [*INCREMENTS, *ATTITUDE, *TURNED_MOTION, *BODY_MOTION, *HIDDEN, *CORRECTION]


@pytest.mark.parametrize("piece", PIECES, ids=[f"{p.function.__name__}: {p.term}" for p in PIECES])
def test_a_terms_share_covers_its_exact_piece(piece):
    draws, function = piece.draws(), piece.function
    names = last_call(function, draws.run)
    with without(function, piece.term):
        fewer = last_call(function, draws.run)
    share = np.subtract(*(eval(piece.size, function.__globals__, each) for each in (names, fewer)))
    draws.known = SimpleNamespace(**names)
    needed = rms(piece.exact(draws))
    needed = needed if share.shape else np.linalg.norm(needed)
    assert np.all(needed <= share * (1 + 1e-6) + 1e-16)
    assert np.max(needed) > LEAST_REACH * np.max(share) > 0
