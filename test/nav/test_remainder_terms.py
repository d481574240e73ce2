"""The terms of the remainder bounds are needed: for some error the whole holds, but not without the term.

A witness names a function, a term as that function's source has it, and the error that shows it.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from linearisation import (
    imu_samples,
    in_travel_frame,
    measured,
    noisy_step_remainders,
    plain,
    published_error,
    rms,
    scene,
    step_error,
    without,
)

from qcbound_ros.analysis.validate.exact import actual_with, own_error, rotation
from qcbound_ros.nav.aids import position
from qcbound_ros.nav.inertial import (
    coordinates,
    correction,
    estimates,
    expansion,
    kalman,
    motion,
    points,
    step,
    strapdown,
    view,
)
from qcbound_ros.nav.inertial.filter import NO_COVARIANCE, Filter
from qcbound_ros.nav.inertial.model import BODY, PLAIN, TURNED
from qcbound_ros.nav.inertial.state import INERTIAL_STATES
from qcbound_ros.nav.parameters import ZERO

SIGMAS = 3.0
"""Every factor of a product then has the same gain, so that no term has slack from that."""
X, Y, Z = np.eye(3)
G = 9.80665 * Z
ROUNDING = 1e-13
MAST = {"gnss.lever_arm": (1.0, 0.0, 1.5)}
NO_JERK = {"imu.gap_accel_sigma": 0.0}


class Case(NamedTuple):
    needed: np.ndarray
    """The exact remainder's lengths along some directions."""
    bound: Callable[[], np.ndarray]
    """Computes what is claimed for them, in plain Python."""


class Witness(NamedTuple):
    function: Callable
    term: str
    case: Callable[..., Case]
    arguments: dict


def witness(function, term, case, **arguments):
    return Witness(function, term, case, arguments)


def situation(error, at=TURNED, parts=(), changes=None, R=None, latitude=45.0, estimate=None):
    """A scene, the error, and the filter for which that lies at SIGMAS sigmas."""
    changes, estimate = {"bounds.kurtosis": SIGMAS**2, **(changes or {})}, estimate or {}
    here = scene(at, [*parts, *error], changes, latitude, R, **estimate)
    e = here.vector(**error)
    return here, e, here.believing(e / SIGMAS)


def sized(here, exact, sizes):
    """For a remainder of the inertial states, and a function that gives its `Sizes`."""
    along = here.directions(INERTIAL_STATES) @ exact[:INERTIAL_STATES]
    return Case(abs(along), lambda: SIGMAS * np.ravel(sizes()[:5]))


def a_step(error, force=ZERO, rate=ZERO, **where):
    """Of 0.1 s, and in free fall unless there is a force."""
    (here, e, state), samples = situation(error, **where), imu_samples(force, rate)
    exact = step_error(state, samples, e) - state.propagated(samples)[1] @ e
    return sized(here, exact, lambda: step.step(state.belief(), samples).rest)


def a_noisy_step(error, force=ZERO, rate=ZERO, noise=None, **where):
    """The error is e or -e, and the noise Gaussian. What the white size does not cover, the others must."""
    here, e, _ = situation(error, changes={"bounds.kurtosis": 3.0}, **where)
    state, samples = here.with_noise(**noise).believing(e), imu_samples(force, rate, count=2, dt=0.05)
    remainders = noisy_step_remainders(np.random.default_rng(0), state, samples, e, pairs=16)
    along = remainders @ here.directions(INERTIAL_STATES).T

    def bound():
        moved = step.step(state.belief(), samples)
        rest, mean = np.ravel(moved.rest[:5]) + 1e-11, along.mean(axis=0)
        spare = np.sqrt(np.maximum(rest**2 - mean**2, 0.0))
        return np.concatenate([rest, np.ravel(moved.white[:5]) + spare])

    return Case(np.concatenate([abs(along.mean(axis=0)), along.std(axis=0)]), bound)


def an_aid(error, aid="fix", further=ZERO, acceleration=ZERO, noise_turn=0.0, **where):
    """`further` is what the antenna moves besides keeping the filter's acceleration."""
    here, e, state = situation(error, **where)
    here = here.changed(acceleration=tuple(map(float, acceleration)))
    state = state._replace(acceleration=here.state.acceleration, noise_turn=noise_turn)
    m = measured(aid, here, state, e)
    exact = m.residual - m.prediction.H @ e + further[: len(m.residual)]
    if noise_turn:
        exact += (rotation(-noise_turn * Z) - np.eye(3)) @ e[here.part("reading")]

    def bound():
        with pytest.MonkeyPatch.context() as patch:
            predicted = Filter.predicted
            patch.setattr(
                Filter, "predicted", lambda self, model, *rest: predicted(self, plain(model), *rest)
            )
            return SIGMAS * measured(aid, here, state, e).prediction.upper_rest + 1e-9

    return Case(abs(exact), bound)


def publishing(error, **where):
    here, e, state = situation(error, **where)
    arm = points.arm_to(ZERO, here.parameters)
    base = estimates.published(state.belief(), arm)
    exact = published_error(here, base, e) - base.jacobian @ e
    inertial = sized(here, exact, lambda: plain(estimates.published)(state.belief(), arm).rest)
    slopes = abs(exact[here.part("travel_slope")]).max(initial=0.0)

    def bound():
        return np.append(
            inertial.bound(), SIGMAS * plain(estimates.published)(state.belief(), arm).slope_rest
        )

    return Case(np.append(inertial.needed, slopes), bound)


def a_change(error, to=PLAIN, **where):
    here, e, state = situation(error, **where)
    change = coordinates.change_coordinates(state.belief(), to)
    exact = own_error(state._replace(coordinates=to), actual_with(state, e)) - change.transition @ e
    return sized(here, exact, lambda: plain(coordinates.change_coordinates)(state.belief(), to).rest)


def entering_travel(error):
    here, e, state = situation(error, at=PLAIN)
    change = coordinates.enter_travel_frame(state.belief())
    exact = own_error(state, in_travel_frame(state, actual_with(state, e))) - change.transition @ e
    return sized(here, exact, lambda: plain(coordinates.enter_travel_frame)(state.belief()).rest)


def a_turn(error, known=ZERO, rough=False):
    """Exp(attitude) (known + velocity)."""
    _, e, state = situation(error, at=PLAIN)
    angle, y, seen = e[6:9], e[3:6], view.view_of(state.belief(), len(e))
    a, attitude = expansion.with_states(tuple(known), len(e), 3), seen.attitude
    a = expansion.mapped(seen.level_R_map, a)
    exact = rotation(angle) @ (known + y) - known - y - np.cross(angle, known)
    if rough:
        size = np.linalg.norm(y) / SIGMAS
        return Case(
            abs(exact), lambda: SIGMAS * np.array(expansion.turned_roughly(a, size, attitude, 1.0).rest)
        )
    return Case(abs(exact), lambda: SIGMAS * np.array(expansion.turned(seen.sizer, a, attitude, 1.0).rest))


def a_correction(error, by, **where):
    """The error is what the correction `by` leaves. A perfect reading of the height brings that about."""
    here, left, _ = situation(error, parts=by, **where)
    x = here.vector(**by) + 1e-3 * np.eye(len(left))[2]
    e, H, no_noise = left + x, np.eye(1, len(x), 2), kalman.Noise(*np.zeros((3, 1, 1)))
    state = here.believing(e / SIGMAS)
    P = kalman.Covariances(state.P, np.outer(x, x), NO_COVARIANCE, NO_COVARIANCE)
    arguments = state.belief(), P, H @ e, H, no_noise, np.zeros(1), np.zeros((0, len(x)))
    update, rows = kalman.measurement_update(*arguments), here.directions()
    after = state._replace(x=update.x, map_R_body=update.map_R_body)
    exact = own_error(after, actual_with(state, e)) - update.transition @ e

    def bound():
        fresh = plain(kalman.measurement_update)(*arguments).fresh
        return SIGMAS * np.sqrt(abs(np.einsum("ki,bij,kj->bk", rows, fresh, rows))).sum(axis=0)

    return Case(abs(rows @ exact[: here.estimated]), bound)


def on_circle(rate, seconds):
    """How far the antenna of MAST leaves its tangent."""
    return rotation(rate * seconds * Z) @ X - X - rate * seconds * Y


LATE, ARM = {"time_offset": 0.1}, {"lever_arm": 0.05 * X}
HEADING, TILT = {"attitude": 0.1 * Z}, {"attitude": 0.1 * X}
YAW, SLOPE = {"travel_slope": (0.05, 0.0)}, {"travel_slope": (0.0, 0.05)}
FAST = {"velocity": 20 * X}
LEANING = rotation(0.3 * X)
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
        changes=MAST | NO_JERK,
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
        changes=MAST | NO_JERK,
    ),
    *(
        witness(
            step._hidden_change, "sizer.first * offset", a_step, error=LATE | {"accel_bias": 0.2 * X}, at=at
        )
        for at in (TURNED, BODY)
    ),
    witness(
        step._hidden_change, "math.sqrt(effects.kick_variance)", a_noisy_step, error=LATE, noise=ACCEL_NOISE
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
        correction.correction_rest,
        "gain * (size * speed / 2 + velocity)",
        a_correction,
        error=HEADING,
        by=LATE,
        estimate=FAST,
        at=BODY,
    ),
    witness(
        correction.correction_rest,
        "velocity",
        a_correction,
        error=HEADING | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
    witness(
        correction.correction_rest,
        "errors.climb",
        a_correction,
        error=SLOPE | {"velocity": X},
        by=LATE,
        at=BODY,
    ),
]
LEVER_ARM = [
    witness(
        view.hidden_in_position, "attitude_turned(view, arm_error, 1.0).rest", publishing, error=ARM | HEADING
    ),
    witness(
        step._hidden_change, "attitude_turned(view, moved, 1.0).rest", a_step, error=ARM | HEADING, rate=Z
    ),
    witness(step._hidden_change, "twisted", a_step, error=ARM | {"gyro_bias": 0.01 * Z}),
    witness(
        step._hidden_change, "sizer.further * slack.reach / 2", a_step, error=ARM | {"gyro_bias": 0.1 * Z}
    ),
    witness(step._hidden_change, "whole_gain(view.attitude)", a_step, error=ARM | HEADING),
    witness(step._hidden_change, "white_per_axis(inputs) * arm", a_noisy_step, error=ARM, noise=GYRO_NOISE),
    witness(expansion.cross_product, "both", an_aid, error=ARM | {"gyro_bias": 0.01 * Z}, aid="velocity"),
]
CALIBRATION = [
    witness(
        strapdown.slack_of,
        "accel_matrix",
        a_step,
        error={"accel_scale": 0.01 * X, "gyro_bias": 1e-4 * Z},
        force=20 * X,
    ),
    witness(
        strapdown.slack_of,
        "accel_matrix",
        a_step,
        error={"accel_cross": CROSS, "gyro_bias": 1e-4 * Z},
        force=20 * Y,
    ),
    witness(strapdown.slack_of, "gyro_matrix", a_step, error={"gyro_scale": 0.01 * X}, rate=X, force=G),
    witness(
        strapdown.slack_of,
        "accel_net",
        a_step,
        error=YAW | {"accel_scale": 0.01 * X},
        force=G + 2 * X,
        at=BODY,
    ),
    witness(
        strapdown.slack_of, "gyro_net", a_step, error=YAW | {"gyro_scale": 0.01 * X}, rate=0.1 * X, at=BODY
    ),
    witness(strapdown.slack_of, "accel_gross", a_step, error=YAW, force=G + 2 * X, at=BODY),
    witness(
        strapdown.slack_of,
        "increments.sweep * accel_gross",
        a_step,
        error=YAW,
        force=G + 2 * X,
        estimate={"gyro_bias": Z},
        at=BODY,
    ),
    witness(
        strapdown.slack_of,
        "increments.sweep * gyro_gross",
        a_step,
        error=YAW,
        rate=0.01 * X,
        estimate={"gyro_bias": 3 * Z},
        at=BODY,
    ),
    witness(
        strapdown.slack_of, "mean_coning + gyro_gross", a_step, error=YAW, rate=0.1 * X, force=G, at=BODY
    ),
]
HIDDEN = [
    witness(
        motion._hidden_change,
        "sizer.further * slack.reach",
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
    witness(motion._hidden_change, "swung * hidden", a_step, error=SLOPE | {"velocity": X}, rate=X, at=BODY),
    witness(motion.body_motion, "white_climb", a_noisy_step, error=SLOPE, noise=ACCEL_NOISE, at=BODY),
]
EXPANSIONS = [
    witness(expansion.turned, "second_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion.turned, "third_order", a_turn, error=HEADING | {"velocity": X}),
    witness(expansion.turned, "shortening", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion.turned, "fourth_order", a_turn, error={"attitude": Z, "velocity": -Y / 2}, known=X),
    witness(expansion.turned_roughly, "size * norm(a.value) / 2", a_turn, error=HEADING, known=X, rough=True),
    witness(expansion.turned_roughly, "error_size", a_turn, error=HEADING | {"velocity": X}, rough=True),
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
        "everywhere(slack.shift)",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
    ),
    witness(
        motion.body_motion,
        "everywhere(slack.shift)",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
        at=BODY,
    ),
    witness(
        motion.turned_motion,
        "scaled(force_rest, span)",
        a_step,
        error=HEADING | {"accel_bias": 0.2 * X},
        R=LEANING,
    ),
    witness(
        motion.turned_motion,
        "lean * span * norm(slack.gyro_bias) * increments.impulse",
        a_step,
        error=HEADING | {"gyro_bias": 0.01 * Z},
        R=LEANING,
        force=G @ LEANING,
    ),
    witness(motion._leaning, "bias[2]", a_step, error=HEADING | {"accel_bias": 0.2 * Z}, R=LEANING),
    witness(
        motion._leaning, "1.5 * lean", a_step, error={"attitude": 0.01 * Z, "accel_bias": 0.2 * X}, R=LEANING
    ),
    witness(
        strapdown.slack_of, "k * slow_twist ** 2 / 4", a_step, error={"gyro_bias": 0.01 * X}, rate=30 * Z
    ),
    witness(strapdown.slack_of, "k * reach ** 2 / 2", a_noisy_step, error={}, force=G, noise=GYRO_NOISE),
    witness(
        strapdown.slack_of,
        "k * (drift + further * reach ** 2 / 2) * slow_kick",
        a_step,
        error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X},
        at=TURNED,
    ),
    witness(motion._earth_pushes, "GRADIENT_MISMATCH", a_step, error={"position": 100 * Z}),
    witness(motion._earth_pushes, "CURVATURE_LIMIT", a_step, error={"position": 3e5 * Z}),
    witness(
        motion.turned_motion,
        "_leaning(view, lean, slack.accel_bias)",
        a_step,
        error=HEADING | {"accel_bias": 0.2 * X},
        R=LEANING,
    ),
    witness(motion.turned_motion, "gyro_leaning", a_step, error=HEADING | {"gyro_bias": 0.01 * X}, R=LEANING),
    witness(motion.turned_motion, "swerving", a_step, error=HEADING | {"gyro_bias": 0.01 * X}, force=5 * X),
    witness(
        step._bias_rests, "sizer.first * slow", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}
    ),
    witness(step._bias_rests, "shortening", a_step, error={"gyro_bias": 0.01 * Z, "accel_bias": 0.2 * X}),
    witness(step._nudged, "heading_by_tilt", a_step, error=TILT | {"gyro_bias": 0.01 * Y}),
    witness(step._nudged, "tilt_by_yaw", a_step, error=TILT | {"gyro_bias": 0.01 * Z}, at=BODY),
    witness(
        step._nudged,
        "twist_by_itself",
        a_step,
        error={"gyro_bias": 0.01 * rotation(-Y) @ (X + Z)},
        rate=20 * Y,
    ),
    witness(step._nudged, "cubic", a_step, error={"attitude": 0.5 * X, "gyro_bias": 0.01 * Y}),
    witness(step._nudged, "new_vertical", a_step, error={"attitude": 0.5 * X + Z}, estimate=FAST),
]
NOISE = [
    witness(
        strapdown.slack_of,
        "noise ** 2 * increments.sweep / 4",
        a_noisy_step,
        error={},
        rate=10 * Z,
        noise={"gyro": 0.001},
    ),
    witness(
        motion.turned_motion,
        "with_earth * span * white_kick",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise={"gyro": 0.001},
    ),
    witness(
        motion.body_motion,
        "(1 + EARTH_SHARE * span) * span * slack.white_kick",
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
        strapdown.slack_of,
        "k * jitter * slow_kick",
        a_noisy_step,
        error={"accel_bias": 2 * X},
        noise=GYRO_NOISE,
    ),
    witness(
        motion.turned_motion,
        "heading_gain * (increments.level_impulse + lean * increments.impulse)",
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
        "view.attitude.size[2] * lean * slack.jitter",
        a_noisy_step,
        error=HEADING,
        R=LEANING,
        noise=GYRO_NOISE,
    ),
    witness(motion.turned_motion, "norm(tilt.size)", a_noisy_step, error=TILT, noise={"gyro": 0.001}),
    witness(
        step._bias_rests,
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
        "noise_gain * _noise_size(effects, SHIFT)",
        a_noisy_step,
        error=HEADING,
        noise=ACCEL_NOISE,
        at=BODY,
    ),
    witness(motion.body_motion, "math.sqrt(1 + 1 / 4)", a_noisy_step, error=TILT, noise=GYRO_NOISE, at=BODY),
]
CORRECTION = [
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
        correction.correction_rest,
        "cubic",
        a_correction,
        error={"attitude": 0.5 * X},
        by={"attitude": 0.01 * Y},
        at=BODY,
    ),
    witness(
        correction.correction_rest,
        "new_vertical",
        a_correction,
        error={"attitude": 0.5 * X + Z},
        by={"position": 100 * X},
        at=BODY,
    ),
    witness(
        correction.correction_rest,
        "turned_tilt",
        a_correction,
        error={"attitude": 0.01 * X + 0.5 * Z},
        by={"attitude": 0.001 * X},
    ),
    witness(
        correction.correction_rest,
        "extra * accel",
        a_correction,
        error=TILT | {"accel_bias": 0.2 * X},
        by={"attitude": 0.01 * Y},
    ),
    witness(
        correction.correction_rest,
        "extra * gyro",
        a_correction,
        error=TILT | {"gyro_bias": 0.01 * X},
        by={"attitude": 0.01 * Y},
    ),
]
WITNESSES = [*TIME_OFFSET, *LEVER_ARM, *CALIBRATION, *HIDDEN, *EXPANSIONS, *STEP, *NOISE, *CORRECTION]


@pytest.mark.parametrize("seen", WITNESSES, ids=[f"{w.function.__name__}: {w.term}" for w in WITNESSES])
def test_the_bound_holds_with_a_term_and_fails_without_it(seen):
    needed, bound = seen.case(**seen.arguments)
    assert (needed <= bound() * (1 + 1e-9) + ROUNDING).all()
    with without(seen.function, seen.term):
        assert (needed > 1.05 * bound() + ROUNDING).any()


def test_the_coning_of_the_noise_is_within_the_white_twist():
    """The slack of `_nudged` would cover it, so it is held against the twist's own remainder."""
    here, e, _ = situation({}, changes={"bounds.kurtosis": 3.0})
    state, samples = here.with_noise(**GYRO_NOISE).believing(e), imu_samples()
    pieces = np.random.default_rng(0).normal(size=(200, len(samples), 3)) * 0.01 * math.sqrt(0.01)
    coning = np.cross(pieces.cumsum(axis=1), pieces).sum(axis=1) / 2
    needed = np.linalg.norm(rms(coning))

    def bound():
        seen = view.view_of(state.belief(), len(e) + strapdown.INCREMENTS)
        increments, path = strapdown.integrate(seen, samples)
        return strapdown.slack_of(seen, increments, strapdown.linearise(seen, samples, path)).white_twist

    assert needed <= bound()
    with without(strapdown.slack_of, "k * (slow_twist + noise) ** 2 / 2"):
        assert needed > bound()
