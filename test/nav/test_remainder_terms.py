"""The terms of the remainder bounds are needed: for some error the whole holds, but not without the term.

A witness names a function, a term as that function's source has it, and the error that shows it. Where the
slack of other terms hides one, test_remainder_pieces.py has it.
"""

from collections.abc import Callable
from typing import NamedTuple

import pytest
from omission import without
from remainder_cases import (
    ANTENNA,
    Case,
    X,
    Y,
    Z,
    a_backward_heading,
    a_change,
    a_correction,
    a_headings_least_noise,
    a_noisy_step,
    a_start,
    a_step,
    a_turn,
    an_aid,
    entering_travel,
    on_circle,
    publishing,
)

from qcbound_ros.analysis.validate.exact import rotation
from qcbound_ros.nav.aids import position
from qcbound_ros.nav.aids.heading import HeadingReading
from qcbound_ros.nav.inertial import (
    coordinates,
    correction,
    estimates,
    expansion,
    kalman,
    motion,
    points,
    preintegration,
    start,
    step,
    view,
)
from qcbound_ros.nav.inertial.model import BODY, PLAIN, TURNED

G = 9.80665 * Z
ROUNDING = 1e-13
NO_JERK = {"imu.gap_accel_sigma": 0.0}


class Witness(NamedTuple):
    function: Callable
    term: str
    case: Callable[..., Case]
    arguments: dict
    instead: float
    """What stands for the term meanwhile: 0, or 1 for a factor."""


def witness(function, term, case, instead=0.0, **arguments):
    return Witness(function, term, case, arguments, instead)


LATE, ARM = {"time_offset": 0.1}, {"lever_arm": 0.05 * X}
HEADING, TILT = {"attitude": 0.1 * Z}, {"attitude": 0.1 * X}
YAW, SLOPE = {"travel_slope": (0.05, 0.0)}, {"travel_slope": (0.0, 0.05)}
FAST = {"velocity": 20 * X}
TILTED = rotation(0.3 * X)
GYRO_NOISE, ACCEL_NOISE = {"gyro": 0.01}, {"accel": 0.1}
CROSS = (0.01, 0, 0, 0, 0, 0)
"""The x axis reads some of y."""

TIME_OFFSET = [
    witness(position._travel, "curved", an_aid, error=LATE, acceleration=2 * X),
    witness(
        position._travel,
        "abs(timing.lead)",
        an_aid,
        error={"time_offset": 0.01},
        estimate=LATE,
        acceleration=2 * X,
        changes=NO_JERK,
    ),
    witness(position._travel, "offset_size(view)", an_aid, error=LATE, acceleration=2 * X, changes=NO_JERK),
    witness(
        position._travel,
        "centripetal",
        an_aid,
        error=LATE,
        estimate={"reading": 2 * Z},
        changes=ANTENNA | NO_JERK,
        further=on_circle(2.0, 0.1),
    ),
    witness(
        position._travel, "timing.age", an_aid, error={"time_offset": 0.01}, further=3 * 0.1 * 0.01**2 / 2 * X
    ),
    witness(
        position._travel,
        "sizer.further * reach / 3",
        an_aid,
        error=LATE,
        further=3 * (0.1 * 0.1**2 / 2 + 0.1**3 / 6) * X,
    ),
    witness(
        expansion.stretched,
        "sigma(sizer, row)",
        an_aid,
        error=LATE | {"gyro_bias": 0.01 * Z},
        changes=ANTENNA | NO_JERK,
    ),
    *(
        witness(
            step._hidden_change, "sizer.first * offset", a_step, error=LATE | {"accel_bias": 0.2 * X}, at=at
        )
        for at in (TURNED, BODY)
    ),
    witness(
        step._hidden_change,
        "math.sqrt(effects.delta_v_variance)",
        a_noisy_step,
        error=LATE,
        noise=ACCEL_NOISE,
    ),
    witness(
        step._hidden_change,
        "2 * slack.jitter * increments.impulse",
        a_noisy_step,
        error=LATE,
        force=G,
        noise=GYRO_NOISE,
    ),
    witness(view.hidden_in_position, "view.sizer.first * offset", publishing, error=LATE | {"velocity": X}),
    witness(
        correction.correction_remainder,
        "gain * (size * speed / 2 + velocity)",
        a_correction,
        error=HEADING,
        by=LATE,
        estimate=FAST,
        at=BODY,
    ),
    witness(
        correction.correction_remainder,
        "velocity",
        a_correction,
        error=HEADING | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
    witness(
        correction.correction_remainder,
        "errors.climb",
        a_correction,
        error=SLOPE | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
]
LEVER_ARM = [
    witness(
        view.hidden_in_position,
        "attitude_turned(view, arm_error, 1.0).remainder",
        publishing,
        error=ARM | HEADING,
    ),
    witness(
        step._hidden_change,
        "attitude_turned(view, moved, 1.0).remainder",
        a_step,
        error=ARM | HEADING,
        rate=Z,
    ),
    witness(step._hidden_change, "twisted", a_step, error=ARM | {"gyro_bias": 0.01 * Z}),
    witness(
        step._hidden_change, "sizer.further * slack.reach / 2", a_step, error=ARM | {"gyro_bias": 0.1 * Z}
    ),
    witness(step._hidden_change, "whole_gain(view.attitude)", a_step, error=ARM | HEADING),
    witness(step._hidden_change, "white_per_axis(inputs) * arm", a_noisy_step, error=ARM, noise=GYRO_NOISE),
    witness(expansion.cross_product, "both", an_aid, error=ARM | {"gyro_bias": 0.01 * Z}, aid="velocity"),
    witness(
        step._hidden_change,
        "remainder in plus(remainder, factor_size(sizer, motion.gain), sizer.first * offset)",
        a_step,
        error=LATE | ARM | HEADING,
        rate=Z,
    ),
]
CALIBRATION = [
    witness(
        preintegration.slack_of,
        "mounting in slow_delta_v",
        a_noisy_step,
        error=YAW,
        force=20 * Y,
        noise={"gyro": 0.001},
    ),
    witness(
        preintegration.slack_of,
        "mounting in slow_delta_theta",
        a_step,
        error={"travel_slope": (0.001, 0.0), "attitude": -0.01 * X, "accel_bias": 0.2 * Y},
        estimate=FAST,
        rate=20 * X,
        force=G,
        at=BODY,
    ),
    witness(
        preintegration.slack_of,
        "accel_matrix",
        a_step,
        error={"accel_scale": 0.01 * X, "gyro_bias": 1e-4 * Z},
        force=20 * X,
    ),
    witness(
        preintegration.slack_of,
        "accel_matrix",
        a_step,
        error={"accel_cross": CROSS, "gyro_bias": 1e-4 * Z},
        force=20 * Y,
    ),
    witness(preintegration.slack_of, "gyro_matrix", a_step, error={"gyro_scale": 0.01 * X}, rate=X, force=G),
    witness(
        preintegration.slack_of,
        "accel_net",
        a_step,
        error=YAW | {"accel_scale": 0.01 * X},
        force=G + 2 * X,
        at=BODY,
    ),
    witness(
        preintegration.slack_of,
        "gyro_net",
        a_step,
        error=YAW | {"gyro_scale": 0.01 * X},
        rate=0.1 * X,
        at=BODY,
    ),
    witness(preintegration.slack_of, "accel_gross", a_step, error=YAW, force=G + 2 * X, at=BODY),
    witness(
        preintegration.slack_of,
        "increments.sweep * accel_gross",
        a_step,
        error=YAW,
        force=G + 2 * X,
        estimate={"gyro_bias": Z},
        at=BODY,
    ),
    witness(
        preintegration.slack_of,
        "increments.sweep * gyro_gross",
        a_step,
        error=YAW,
        rate=0.01 * X,
        estimate={"gyro_bias": 3 * Z},
        at=BODY,
    ),
    witness(
        preintegration.slack_of, "mean_coning + gyro_gross", a_step, error=YAW, rate=0.1 * X, force=G, at=BODY
    ),
]
HIDDEN = [
    witness(
        motion._hidden_change,
        "sizer.further * slack.drift",
        a_step,
        error=SLOPE | {"velocity": X, "gyro_bias": 0.001 * X},
        at=BODY,
    ),
    witness(estimates.published, "hidden_in_position(view)", publishing, error=LATE | {"velocity": X}),
    witness(
        coordinates.change_coordinates, "hidden_in_position(view)", a_change, error=LATE | {"velocity": X}
    ),
    witness(
        coordinates.change_coordinates,
        "hidden_in_velocity(view, velocity)",
        a_change,
        error=SLOPE | {"velocity": X},
        at=PLAIN,
        to=BODY,
    ),
    witness(
        view.own_velocity, "hidden_in_velocity(view, own)", publishing, error=SLOPE | {"velocity": X}, at=BODY
    ),
    witness(motion._earth_pushes, "hidden_in_position(view)", a_step, error=LATE | {"velocity": Z}),
    witness(
        motion.body_motion, "hidden_in_velocity(view, own)", a_step, error=SLOPE | {"velocity": X}, at=BODY
    ),
    witness(motion._hidden_change, "climb", a_step, error=SLOPE | {"accel_bias": 0.2 * X}, at=BODY),
    witness(
        motion._hidden_change,
        "absolute(plus(end[2], start[2], -1.0))",
        a_step,
        error=SLOPE | {"velocity": X},
        rate=X,
        at=BODY,
    ),
    witness(motion.body_motion, "white_climb", a_noisy_step, error=SLOPE, noise=ACCEL_NOISE, at=BODY),
]
EXPANSIONS = [
    witness(expansion.turned, "second_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion.turned, "third_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion.turned, "shortening", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion.turned, "fourth_order", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion.turned_roughly, "size * norm(a.value) / 2", a_turn, error=HEADING, known=X, rough=True),
    witness(expansion.turned_roughly, "error_size", a_turn, error=HEADING | {"velocity": X}, rough=True),
    witness(
        expansion.turned_roughly,
        "math.hypot(angle.gain[0], angle.gain[1])",
        a_turn,
        error=TILT,
        known=Y,
        rough=True,
    ),
    witness(
        expansion.turned_roughly,
        "math.hypot(angle.size[0], angle.size[1])",
        a_turn,
        error=TILT,
        known=Y,
        rough=True,
    ),
    witness(
        expansion.sigma, "spread_along(sizer.blocks, row)", a_turn, error=HEADING | {"velocity": X}, share=0.5
    ),
    witness(
        expansion.cross_product,
        "linear.remainder",
        an_aid,
        error=HEADING | {"gyro_bias": 0.01 * X},
        aid="velocity",
        changes={"gnss.lever_arm": (1.0, 0.0, 0.0)},
    ),
    witness(
        expansion.composed,
        "norm(b.further)",
        entering_travel,
        error={"attitude": 0.01 * X, "travel_slope": (0.5, 0.0)},
    ),
    witness(view.whole_gain, "norm(flat(attitude.gain))", a_step, error=ARM | {"attitude": 0.1 * Y}),
    witness(
        coordinates.change_coordinates,
        "SPLIT_STRETCH",
        a_change,
        instead=1.0,
        error={"attitude": 1.4 * X + 0.1 * Z, "accel_bias": 0.2 * X},
        at=PLAIN,
        to=TURNED,
    ),
    witness(
        estimates._put_slopes,
        "errors[1] ** 2",
        publishing,
        error={"travel_slope": (0.001, 0.3)},
        estimate={"travel_slope": 0.5},
    ),
    witness(
        points.along_local_axes,
        "norm(factor_size(sizer, a))",
        an_aid,
        error={"position": 100 * X, "velocity": X},
        aid="velocity",
    ),
    witness(expansion.composed, "second_order", entering_travel, error=TILT | YAW),
    witness(expansion.composed, "higher", entering_travel, error=TILT | YAW),
    witness(coordinates.split_error, "SPLIT_LEVEL", a_change, error={"attitude": 0.1 * X + 0.5 * Z}),
    witness(coordinates.split_error, "vertical", a_change, error={"attitude": 0.1 * X + 0.5 * Z}),
    witness(estimates._put_slopes, "SLOPE_CURVATURE", publishing, error=YAW, estimate={"travel_slope": 0.5}),
    witness(
        points.along_local_axes,
        "angle * length",
        an_aid,
        error={"position": 100 * X},
        estimate=FAST,
        aid="velocity",
    ),
    witness(
        view.turn_rate,
        "belief.noise_turn * level_noise",
        an_aid,
        error={"reading": 0.01 * X},
        noise_turn=0.1,
        aid="zero_rate",
        at=BODY,
    ),
]
STEP = [
    witness(
        motion.turned_motion,
        "everywhere(slack.delta_p)",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
    ),
    witness(
        motion.body_motion,
        "everywhere(slack.delta_p)",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
        at=BODY,
    ),
    witness(
        motion.turned_motion,
        "scaled(force_remainder, span)",
        a_step,
        error=HEADING | {"accel_bias": 0.2 * X},
        R=TILTED,
    ),
    witness(
        motion.turned_motion,
        "body_tilt * span * norm(slack.gyro_bias) * increments.impulse",
        a_step,
        error=HEADING | {"gyro_bias": 0.01 * Z},
        R=TILTED,
        force=G @ TILTED,
    ),
    witness(motion._tilted_bias, "bias[2]", a_step, error=HEADING | {"accel_bias": 0.2 * Z}, R=TILTED),
    witness(
        motion._tilted_bias,
        "0.5 * body_tilt",
        a_step,
        error={"attitude": 0.01 * Z, "accel_bias": 0.2 * X},
        R=TILTED,
    ),
    witness(
        preintegration.slack_of,
        "k * slow_delta_theta ** 2 / 4",
        a_step,
        error={"gyro_bias": 0.01 * X},
        rate=30 * Z,
    ),
    witness(preintegration.slack_of, "k * reach ** 2 / 2", a_noisy_step, error={}, force=G, noise=GYRO_NOISE),
    witness(
        preintegration.slack_of,
        "k * (drift + further * reach ** 2 / 2) * slow_delta_v",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
        at=TURNED,
    ),
    witness(motion._earth_pushes, "GRADIENT_MISMATCH", a_step, error={"position": 100 * Z}),
    witness(motion._earth_pushes, "CURVATURE_LIMIT", a_step, error={"position": 3e5 * Z}),
    witness(
        motion.turned_motion,
        "_tilted_bias(view, body_tilt, slack.accel_bias)",
        a_step,
        error=HEADING | {"accel_bias": 0.2 * X},
        R=TILTED,
    ),
    witness(
        motion.turned_motion, "tilted_gyro_bias", a_step, error=HEADING | {"gyro_bias": 0.01 * X}, R=TILTED
    ),
    witness(motion.turned_motion, "swerving", a_step, error=HEADING | {"gyro_bias": 0.01 * X}, force=5 * X),
    witness(
        step._bias_remainders,
        "sizer.first * slow",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
    ),
    witness(
        step._bias_remainders, "shortening", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}
    ),
    witness(step._nudged, "heading_by_tilt", a_step, error=TILT | {"gyro_bias": 0.01 * Y}),
    witness(step._nudged, "tilt_by_yaw", a_step, error=TILT | {"gyro_bias": 0.01 * Z}, at=BODY),
    witness(
        step._nudged,
        "delta_theta_by_itself",
        a_step,
        error={"gyro_bias": 0.01 * rotation(-Y) @ (X + Z)},
        rate=20 * Y,
    ),
    witness(step._nudged, "cubic", a_step, error={"attitude": 0.5 * X, "gyro_bias": 0.01 * Y}),
    witness(step._nudged, "new_vertical", a_step, error={"attitude": 0.5 * X + Z}, estimate=FAST),
]
NOISE = [
    witness(
        preintegration.slack_of,
        "noise ** 2 * increments.sweep / 4",
        a_noisy_step,
        error={},
        rate=10 * Z,
        noise={"gyro": 0.001},
    ),
    witness(
        motion.turned_motion,
        "with_earth * span * white_delta_v",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise={"gyro": 0.001},
    ),
    witness(
        motion.body_motion,
        "(1 + EARTH_SHARE * span) * span * slack.white_delta_v",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise={"gyro": 0.001},
        at=BODY,
    ),
    witness(
        motion._hidden_change,
        "slack.jitter * norm(after.value)",
        a_noisy_step,
        error=SLOPE,
        estimate={"velocity": 20 * Y},
        noise={"gyro": 0.001},
        at=BODY,
    ),
    witness(
        preintegration.slack_of,
        "k * jitter * slow_delta_v",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise=GYRO_NOISE,
    ),
    witness(
        motion.turned_motion,
        "heading_gain * (increments.level_impulse + body_tilt * increments.impulse)",
        a_noisy_step,
        error=HEADING,
        force=5 * X,
        noise=GYRO_NOISE,
    ),
    witness(
        motion.turned_motion,
        "norm(tilt.gain)",
        a_noisy_step,
        error=TILT,
        force=[G, -G],
        noise={"gyro": 0.001},
    ),
    witness(
        motion.turned_motion,
        "view.attitude.size[2] * body_tilt * slack.jitter",
        a_noisy_step,
        error=HEADING,
        R=TILTED,
        noise=GYRO_NOISE,
    ),
    witness(motion.turned_motion, "norm(tilt.size)", a_noisy_step, error=TILT, noise={"gyro": 0.001}),
    witness(
        step._bias_remainders,
        "white * norm(across)",
        a_noisy_step,
        error={"accel_bias": 0.2 * X},
        noise=GYRO_NOISE,
    ),
    witness(motion.body_motion, "by_noise", a_noisy_step, error={}, estimate=FAST, noise=GYRO_NOISE, at=BODY),
    witness(
        motion.body_motion,
        "inner_error * white_per_axis(inputs)",
        a_noisy_step,
        error={"velocity": X},
        noise=GYRO_NOISE,
        at=BODY,
    ),
    witness(
        motion.body_motion,
        "noise_gain * _noise_size(effects, DELTA_P)",
        a_noisy_step,
        error=HEADING,
        noise=ACCEL_NOISE,
        at=BODY,
    ),
    witness(
        motion.body_motion, "white_per_axis(inputs)", a_noisy_step, error=TILT, noise=GYRO_NOISE, at=BODY
    ),
    witness(
        motion.body_motion,
        "2 * k * slack.reach",
        a_noisy_step,
        error={"gyro_bias": 0.01 * X},
        noise=ACCEL_NOISE,
        at=BODY,
    ),
]
CORRECTION = [
    witness(
        correction.correction_remainder,
        "vertical_shift * left.further[2]",
        a_correction,
        error=HEADING | {"accel_bias": 0.2 * Y},
        by={"position": 1e4 * X},
    ),
    witness(
        kalman._sizes_left,
        "spread_along(belief.blocks, of_error[i])",
        a_correction,
        error=HEADING,
        by={"accel_bias": 0.1 * X},
        share=0.5,
    ),
    witness(
        kalman._sizes_left,
        "remainder[k]",
        a_correction,
        error={"position": -1e-3 * Z, "attitude": -0.1 * Z},
        by=HEADING | {"accel_bias": 0.1 * X},
        misread=1.0,
    ),
    witness(
        correction.correction_remainder, "tilt in tilt_size + tilt", a_correction, error=HEADING, by=TILT
    ),
    *(
        witness(
            correction.correction_remainder,
            term,
            a_correction,
            error={"attitude": 0.01 * Y},
            by=LATE,
            estimate=FAST,
            at=BODY,
        )
        for term in ("tilt_gain in gain", "tilt_size in size")
    ),
    witness(
        correction.correction_remainder,
        "tilt * left.size[2]",
        a_correction,
        error={"attitude": 0.5 * Z},
        by={"attitude": 0.01 * X},
    ),
    witness(
        correction.correction_remainder,
        "2 * tilt in extra",
        a_correction,
        error=HEADING | {"gyro_bias": 0.01 * Y},
        by={"attitude": 0.01 * X},
    ),
    *(
        witness(
            correction.correction_remainder,
            term,
            a_correction,
            error={"attitude": 0.7 * Y + 1e-4 * Z},
            by={"position": 1e4 * Y, bias: 0.01 * Y},
        )
        for term, bias in (
            ("2 * vertical_shift", "gyro_bias"),
            ("left.size[2] in gyro", "gyro_bias"),
            ("left.size[2] in accel", "accel_bias"),
        )
    ),
    witness(
        kalman.measurement_update,
        "heading_square / 2",
        a_correction,
        error=HEADING,
        by={"accel_bias": 0.1 * X},
    ),
    witness(
        kalman.measurement_update,
        "heading_square * left.further[2] / 6",
        a_correction,
        error=HEADING,
        by={"accel_bias": 0.1 * X},
    ),
    witness(
        correction.correction_remainder,
        "cubic",
        a_correction,
        error={"attitude": 0.5 * X},
        by={"attitude": 0.01 * Y},
        at=BODY,
    ),
    witness(
        correction.correction_remainder,
        "new_vertical",
        a_correction,
        error={"attitude": 0.5 * X + Z},
        by={"position": 100 * X},
        at=BODY,
    ),
    witness(
        correction.correction_remainder,
        "turned_tilt",
        a_correction,
        error={"attitude": 0.01 * X + 0.5 * Z},
        by={"attitude": 0.001 * X},
    ),
    witness(
        correction.correction_remainder,
        "extra * accel",
        a_correction,
        error=TILT | {"accel_bias": 0.2 * X},
        by={"attitude": 0.01 * Y},
    ),
    witness(
        correction.correction_remainder,
        "extra * gyro",
        a_correction,
        error=TILT | {"gyro_bias": 0.01 * X},
        by={"attitude": 0.01 * Y},
    ),
]
START = [
    witness(
        start.turned_start,
        "tilt * level",
        a_start,
        errors=[TILT, {"attitude": 0.5 * Z}],
        along={"attitude": Y},
    ),
    witness(
        start.turned_start,
        "correlation",
        a_start,
        errors=[{"attitude": 0.1 * (X + Z)}],
        along={"attitude": X + Z},
    ),
    witness(
        start.turned_start,
        "SPLIT_VERTICAL",
        a_start,
        errors=[{"attitude": 0.45 * X}, {"attitude": 0.45 * Y}, HEADING],
        along={"attitude": Z},
    ),
    witness(
        start.turned_start,
        "tied",
        a_start,
        errors=[HEADING, {"accel_bias": -0.1 * X, "accel_cross": (0, 0.01, 0, 0, 0, 0)}],
        along={"accel_bias": Y},
    ),
    witness(
        start.turned_start,
        "remainder.position",
        a_start,
        errors=[LATE, {"velocity": X}],
        along={"position": X},
    ),
]
HEADING_AID = [
    witness(HeadingReading.measure, "abs(angle - across)", a_backward_heading),
    witness(
        HeadingReading.measure, "math.exp(-2 * self.variance)", a_headings_least_noise, instead=1.0, sigma=0.4
    ),
    witness(
        HeadingReading.measure,
        "along ** 2 + across ** 2",
        a_headings_least_noise,
        instead=1.0,
        sigma=0.03,
        R=rotation(0.5 * Y),
    ),
]
WITNESSES = [
    *TIME_OFFSET,
    *LEVER_ARM,
    *CALIBRATION,
    *HIDDEN,
    *EXPANSIONS,
    *STEP,
    *NOISE,
    *CORRECTION,
    *START,
    *HEADING_AID,
]


@pytest.mark.parametrize("seen", WITNESSES, ids=[f"{w.function.__name__}: {w.term}" for w in WITNESSES])
def test_the_bound_holds_with_a_term_and_fails_without_it(seen):
    needed, bound = seen.case(**seen.arguments)
    assert (needed <= bound() * (1 + 1e-9) + ROUNDING).all()
    with without(seen.function, seen.term, seen.instead):
        assert (needed > 1.05 * bound() + ROUNDING).any()
