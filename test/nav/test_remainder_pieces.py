"""Terms that the slack of others hides, each against the exact piece of the remainder that it stands for.

A term's share is what a size loses without it. That must cover the piece's RMS, for a Gaussian error and
Gaussian noise. The pieces come from rotations and cross products, and from none of the filter's sizes.
"""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np
import pytest
from linearisation import bound_of, imu_samples, scene
from omission import Term
from rotations import X, Y, Z, exp, joined, past_second_order, tilt_plus_heading

from qcbound_ros.nav.inertial import (
    attitude,
    body_motion,
    correction,
    hidden,
    preintegration,
    slack,
    step,
    turned_motion,
    view,
)
from qcbound_ros.nav.inertial.earth import EARTH_RATE, vertical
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
    """And the paths of delta-theta in one step, with the shape (samples, scales, noises, 3)."""

    def __init__(self, error=None, force=0 * Z, rate=0 * Z, gyro=0.0, accel=0.0, at=TURNED, **where):
        super().__init__(error or {}, at, **where)
        state = self.here.with_noise(accel, gyro).believing(self.e)
        self.run = lambda: step.step(bound_of(state), imu_samples(force, rate, COUNT, DT))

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

    @property
    def vertical_shift(self):
        """How far the vertical moves among the stars: the Earth turns, and the vehicle travels over it."""
        moved = exp(SPIN * SPAN).apply(vertical(tuple(self.run().x[:3]), self.here.state.model.earth))
        return np.linalg.norm(moved - self.here.axes[2])

    def on_force(self, path):
        """What a path of delta-theta adds to delta-v. It acts in the middle of each sample."""
        return cross(path - np.diff(path, axis=0, prepend=0.0) / 2, self.forces).sum(axis=0) * DT


class CorrectionDraws(Draws):
    """The error is what the correction `by` leaves."""

    def __init__(self, error, by, at, **where):
        super().__init__(error, at, parts=by, **where)
        belief, x = bound_of(self.here.believing(self.e)), self.here.vector(**by)
        seen, after = view.view_of(belief, len(x)), correction.corrected(belief, x)
        self.vertical_shift = np.linalg.norm(
            vertical(tuple(after.x[:3]), belief.model.earth) - self.here.axes[2]
        )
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
    """What Coriolis and the Earth's turn make of a delta-v."""
    return -1.5 * SPAN * cross(SPIN, delta_v)


def by_itself(delta_theta):
    return delta_theta[..., 2:] * cross(Z, delta_theta) / 2


def third_order(tilt, delta_theta):
    """Of the nudge: the part that is linear in delta-theta, and the others."""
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


class Size(NamedTuple):
    """Where a term's share shows."""

    term: Term
    read: Callable
    """From that term's value: the size of a length, or one for each axis."""

    def value_in(self, action):
        return self.read(self.term.value_in(action))


def size(module, name, read=lambda value: value):
    return Size(Term(module, name), read)


def on_each_axis(value):
    return (value,) * 3


class Piece(NamedTuple):
    term: Term
    size: Size
    exact: Callable
    """From the draws."""
    draws: Callable[[], Draws]


def pieces(module, draws, *rows):
    return [Piece(Term(module, name), *row, draws) for name, *row in rows]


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
CALIBRATION = YAW | {"accel_scale": 0.01 * X, "gyro_scale": 0.01 * X}

SLACK = {name: size(slack, f"Slack.{name}") for name in slack.Slack._fields}
CONING_TERM, HIGHER = size(slack, "WhiteConingTerms.coning"), size(slack, "WhiteConingTerms.higher")
GYRO_MOUNTING = size(slack, "MountingTerms", sum)  # The gyro is sized last.
INCREMENTS = [
    *pieces(
        slack,
        in_a_step(error=CALIBRATION, force=G + 20 * X, rate=X),
        (
            "MountingTerms.by_calibration",
            size(slack, "DeltaPTerms.mounting"),
            lambda p: cross(p.yaw * Z, p.accel_scale * 20 * SPAN),
        ),
        ("MountingTerms.by_calibration", GYRO_MOUNTING, lambda p: cross(p.yaw * Z, p.gyro_scale * SPAN)),
    ),
    *pieces(
        slack,
        in_a_step(error=GYRO_BIAS, gyro=0.01),
        ("SensorTerms.bias", CONING_TERM, lambda p: (p.coning[-1] - p.coning[-1, ::-1]) / 2),
    ),
    *pieces(
        slack,
        CONING,
        ("SensorTerms.bias", HIGHER, lambda p: p.higher[-1]),
        ("MeanConingTerms.higher", size(slack, "Slack.delta_theta", min), lambda p: mean(p.higher[-1])),
        ("MeanConingTerms", SLACK["drift"], lambda p: mean(p.remainder[-1])),
    ),
    *pieces(
        slack,
        in_a_step(error={"gyro_bias": 0.1 * X}, rate=25 * Y, force=5 * X),
        ("ForceTerms.by_coning", size(slack, "Slack.delta_v", min), lambda p: p.on_force(p.remainder)),
    ),
    *pieces(
        preintegration,
        NOISY,
        ("Effects.turn_variance", CONING_TERM, lambda p: p.coning[-1]),
        ("Effects.noise_path", HIGHER, lambda p: p.higher[-1]),
    ),
    *pieces(
        slack,
        NOISY,
        ("WhiteConingTerms.coning", SLACK["jitter"], lambda p: white(p.coning[-1])),
        ("WhiteConingTerms.higher", SLACK["jitter"], lambda p: white(p.higher[-1])),
        ("WhiteConingTerms.coning", SLACK["white_delta_theta"], lambda p: white(p.coning[-1])),
        ("WhiteConingTerms.higher", SLACK["white_delta_theta"], lambda p: white(p.higher[-1])),
        ("WhiteConingTerms.coning", SLACK["white_delta_v"], lambda p: p.on_force(p.coning)),
        ("WhiteForceTerms.by_coning", SLACK["white_delta_v"], lambda p: p.on_force(p.coning + p.higher)),
        ("WhiteConingTerms.higher", SLACK["white_delta_v"], lambda p: p.on_force(p.higher)),
        (
            "Slack.white_delta_theta",
            size(hidden, "white_per_axis", on_each_axis),
            lambda p: white(p.remainder[-1]),
        ),
    ),
]

CUBIC, NEW_VERTICAL = (
    size(attitude, "AttitudeTerms.cubic", min),
    size(attitude, "AttitudeTerms.new_vertical", min),
)
NUDGED = size(step, "nudged", lambda result: result[0].remainder)
WHITE_NUDGE = size(step, "nudged", lambda result: result[1])
ATTITUDE = [
    *pieces(
        attitude,
        in_a_step(gyro=0.01, rate=25 * (X + Z)),
        ("SelfTurnTerms.uneven_noise", NUDGED, lambda p: mean(by_itself(p.noise[-1]))),
    ),
    *pieces(
        attitude,
        in_a_step(gyro=0.01),
        (
            "SelfTurnTerms.white",
            size(attitude, "AttitudeTerms.self_turn"),
            lambda p: by_itself(p.linear[-1] + white(p.remainder[-1])) - by_itself(p.linear[-1]),
        ),
    ),
    *pieces(
        attitude,
        in_a_step(error=GYRO_BIAS, estimate=FAST),
        ("CubicTerms.delta_theta_cubed", CUBIC, lambda p: third_order(0 * X, p.delta_theta[-1])[1]),
        *(
            (name, NEW_VERTICAL, lambda p: about_new_vertical(p.delta_theta[-1], p.vertical_shift))
            for name in ("Growth.gain", "Growth.size")
        ),
    ),
    *pieces(
        attitude,
        in_a_step(error=TILT, gyro=0.01),
        (
            "CubicTerms.delta_theta_squared",
            CUBIC,
            lambda p: (
                third_order(p.attitude, p.delta_theta[-1])[1] - third_order(0 * X, p.delta_theta[-1])[1]
            ),
        ),
        ("WhiteAttitudeTerms.delta_theta", WHITE_NUDGE, lambda p: white(p.remainder[-1])),
        ("WhiteAttitudeTerms.self_turn", WHITE_NUDGE, lambda p: white(by_itself(p.noise[-1]))),
        ("WhiteAttitudeTerms.tilt_squared", WHITE_NUDGE, lambda p: third_order(p.attitude, p.noise[-1])[0]),
    ),
    *pieces(
        turned_motion,
        in_a_step(error=TILT, gyro=0.01),
        (
            "TrueMotion.white_attitude",
            size(step, "heading_change"),
            lambda p: Z * cross(p.attitude, p.noise[-1]) / 2,
        ),
    ),
]

TURNED_WHITE = size(turned_motion, "TrueMotion.white_velocity")
TURNED_MOTION = [
    *pieces(
        turned_motion,
        in_a_step(error=HEADING, gyro=0.01, R=exp(0.3 * X).as_matrix(), force=exp(-0.3 * X).apply(G)),
        ("TurnedNoiseTerms.by_body_tilt", TURNED_WHITE, lambda p: p.on_force(tilted_noise(p))),
    ),
    *pieces(
        turned_motion,
        in_a_step(error=ACCEL_BIAS, gyro=0.01),
        ("earth_share", TURNED_WHITE, lambda p: earth_share(p.white_delta_v)),
    ),
]

TRUE_DELTA_V = size(body_motion, "TrueIncrements.delta_v", attrgetter("remainder"))
TRUE_DELTA_P = size(body_motion, "TrueIncrements.delta_p", attrgetter("remainder"))
BODY_VELOCITY = size(body_motion, "TrueMotion.velocity", attrgetter("remainder"))
BY_NOISE, BODY_WHITE = (
    size(body_motion, "gyro_noise_remainder"),
    size(body_motion, "TrueMotion.white_velocity"),
)
BODY_MOTION = [
    *pieces(
        body_motion,
        in_a_step(error=HEADING | ACCEL_BIAS, gyro=0.01, accel=0.1, at=BODY),
        ("IncrementErrorTerms.slow", TRUE_DELTA_V, lambda p: cross(p.attitude, p.delta_v_error)),
        ("IncrementErrorTerms.noise", TRUE_DELTA_V, lambda p: cross(p.attitude, p.delta_v_noise)),
        ("IncrementErrorTerms.white", TRUE_DELTA_V, lambda p: cross(p.attitude, p.white_delta_v)),
        ("IncrementErrorTerms.slow", TRUE_DELTA_P, lambda p: cross(p.attitude, p.delta_p_error)),
        ("IncrementErrorTerms.noise", TRUE_DELTA_P, lambda p: cross(p.attitude, p.delta_p_noise)),
        ("TurnedNoise.earth", BODY_VELOCITY, lambda p: cross(p.attitude, earth_share(p.delta_v_noise))),
        ("GyroNoiseTerms.white_delta_v", BY_NOISE, lambda p: cross(p.noise[-1], p.white_delta_v)),
        ("GyroNoiseTerms.earth", BY_NOISE, lambda p: earth_share(p.white_delta_v)),
        ("WhiteVelocityTerms.delta_v", BODY_WHITE, lambda p: p.white_delta_v),
        (
            "earth_share",
            size(body_motion, "TrueMotion.white_position"),
            lambda p: SPAN * cross(SPIN, SPAN * p.white_delta_v / 2 + p.white_delta_p / 3),
        ),
    ),
    *pieces(
        body_motion,
        in_a_step(error=TILT | {"velocity": X}, gyro=0.01, force=G, estimate=FAST, at=BODY),
        ("GyroNoiseTerms.velocity_error", BY_NOISE, lambda p: bent(-p.noise[-1], p.velocity)),
        ("GyroNoiseTerms.impulse", BY_NOISE, lambda p: cross(p.noise[-1], p.on_force(p.noise))),
        ("GyroNoiseTerms.remainder", BY_NOISE, lambda p: cross(p.noise[-1], bent(-p.attitude, -G * SPAN))),
        ("WhiteVelocityTerms.speed", BODY_WHITE, lambda p: cross(white(p.remainder[-1]), 20 * X)),
    ),
]

WHITE_POSITION = size(step, "position_change.white", on_each_axis)
MEAN_VELOCITY, WHITE_VELOCITY = (
    size(body_motion, "velocity_change.mean"),
    size(body_motion, "velocity_change.white"),
)
HIDDEN = [
    *pieces(
        hidden,
        in_a_step(error={"lever_arm": 0.05 * X, "gyro_bias": 0.01 * Z}),
        (
            "ArmChangeTerms.earth_on_delta_theta",
            size(step, "position_change.mean"),
            lambda p: cross(SPIN * SPAN, cross(p.delta_theta[-1], p.lever_arm)),
        ),
    ),
    *pieces(
        hidden,
        in_a_step(error=LATE | ACCEL_BIAS, gyro=0.01, accel=0.1),
        ("WhiteHiddenPositionTerms.delta_v", WHITE_POSITION, lambda p: p.time_offset * p.white_delta_v),
        ("earth_share", WHITE_POSITION, lambda p: p.time_offset * earth_share(p.delta_v_noise)),
    ),
    *pieces(
        hidden,
        in_a_step(error=SLOPE | {"velocity": X}, rate=Y, at=BODY),
        ("SwingTerms.earth", MEAN_VELOCITY, lambda p: cross(SPIN * SPAN, hidden_climb(p))),
        (
            "SwingTerms",
            size(hidden, "HiddenVelocityTerms.climb", np.linalg.norm),
            lambda p: p.slope**2 * p.velocity * math.sin(SPAN),
        ),
    ),
    *pieces(
        hidden,
        in_a_step(error=SLOPE | {"velocity": Y}, gyro=0.01, accel=0.1, at=BODY),
        ("earth_share", WHITE_VELOCITY, lambda p: p.slope * X * earth_share(p.delta_v_noise)),
        (
            "WhiteHiddenVelocityTerms.velocity",
            WHITE_VELOCITY,
            lambda p: p.slope * X * cross(p.noise[-1], p.velocity),
        ),
    ),
    *pieces(
        hidden,
        in_a_step(error=SLOPE | {"velocity": X}, gyro=0.01, at=BODY),
        ("SwingTerms.reach_squared", MEAN_VELOCITY, lambda p: bent(p.noise[-1], hidden_climb(p))),
        (
            "WhiteHiddenVelocityTerms.left_over",
            WHITE_VELOCITY._replace(read=on_each_axis),
            lambda p: cross(p.noise[-1], hidden_climb(p)),
        ),
        (
            "WhiteHiddenVelocityTerms.left_over_ahead",
            WHITE_VELOCITY,
            lambda p: p.slope * X * cross(p.noise[-1], hidden_climb(p)),
        ),
    ),
]

POSITION = size(correction, "correction_remainder.position")
CORRECTION = [
    *pieces(
        correction,
        in_a_correction(error={"attitude": 0.01 * Y}, by=TILT | {"lever_arm": X}, at=BODY),
        ("ArmCorrectionTerms.attitude", POSITION, lambda p: cross(p.body_remainder(p.attitude), X)),
    ),
    *pieces(
        correction,
        in_a_correction(error={"attitude": 0.01 * Y}, by=TILT | LATE, estimate=FAST, at=BODY),
        (
            "CorrectionCubicTerms.correction_squared",
            size(correction, "correction_remainder.attitude", min),
            lambda p: (p.body_remainder(p.attitude) - p.body_remainder(-p.attitude)) / 2,
        ),
        (
            "OffsetCorrectionTerms.attitude",
            POSITION,
            lambda p: 0.1 * cross(p.body_remainder(p.attitude), 20 * X),
        ),
    ),
    *pieces(
        correction,
        in_a_correction(
            error={"attitude": 0.3 * X}, by=LATE | {"attitude": 0.05 * Y}, estimate=FAST, at=BODY
        ),
        *(
            (
                name,
                POSITION,
                lambda p: 0.1 * (bent(p.new_attitude(p.attitude), 20 * X) - bent(p.attitude, 20 * X)),
            )
            for name in ("Growth.gain", "Growth.size")
        ),
    ),
    *pieces(
        correction,
        in_a_correction(
            error={"attitude": 0.1 * Y, "velocity": X}, by=LATE | {"travel_slope": (0.0, 0.3)}, at=BODY
        ),
        (
            "OffsetCorrectionTerms.turned_slope",
            POSITION,
            lambda p: 0.1 * cross(p.attitude, 0.3 * p.velocity[..., :1] * Z),
        ),
    ),
    *pieces(
        correction,
        in_a_correction(error={"attitude": 0.5 * Z}, by=TILT | {"position": 100 * X}, at=TURNED),
        *(
            (
                name,
                size(correction, "new_vertical"),
                lambda p: (
                    about_new_vertical(p.new_attitude(p.attitude), p.vertical_shift)
                    - about_new_vertical(p.attitude, p.vertical_shift)
                ),
            )
            for name in ("Growth.gain", "Growth.size")
        ),
    ),
]
PIECES = [*INCREMENTS, *ATTITUDE, *TURNED_MOTION, *BODY_MOTION, *HIDDEN, *CORRECTION]


@pytest.mark.parametrize("piece", PIECES, ids=[f"{p.term} in {p.size.term.name}" for p in PIECES])
def test_a_terms_share_covers_its_exact_piece(piece):
    draws = piece.draws()
    whole = piece.size.value_in(draws.run)
    with piece.term.left_out():
        share = np.subtract(whole, piece.size.value_in(draws.run))
    needed = rms(piece.exact(draws))
    needed = needed if share.shape else np.linalg.norm(needed)
    assert np.all(needed <= share * (1 + 1e-6) + 1e-16)
    assert np.max(needed) > LEAST_REACH * np.max(share) > 0
