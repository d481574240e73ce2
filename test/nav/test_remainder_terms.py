"""The terms of the remainder bounds are needed: for some error the whole holds, but not without the term.

A witness names a function, a term as that function's source has it, and the error that shows it. Where the
slack of other terms hides one, test_remainder_pieces.py has it.
"""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from linearisation import (
    SIGMAS,
    imu_samples,
    in_travel_frame,
    measured,
    noisy_step_remainders,
    published_error,
    scene,
    step_error,
)
from omission import plain, without

from qcbound_ros.analysis.validate.exact import actual_with, own_error, rotation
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
    step,
    strapdown,
    view,
)
from qcbound_ros.nav.inertial.filter import NO_COVARIANCE, Filter
from qcbound_ros.nav.inertial.model import BODY, PLAIN, TURNED
from qcbound_ros.nav.inertial.state import INERTIAL_STATES
from qcbound_ros.nav.parameters import ZERO
from qcbound_ros.nav.tracking import beliefs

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
    instead: float
    """What stands for the term meanwhile: 0, or 1 for a factor."""


def witness(function, term, case, instead=0.0, **arguments):
    return Witness(function, term, case, arguments, instead)


def situation(error, at=TURNED, parts=(), changes=None, R=None, latitude=45.0, estimate=None, share=0.0):
    """A scene, the error, and the filter for which that lies at SIGMAS sigmas, with a share in its ledger."""
    here = scene(at, [*parts, *error], changes, latitude, R, **(estimate or {}))
    e = here.vector(**error)
    return here, e, here.reaching(e, share)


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


def a_turn(error, known=ZERO, rough=False, **where):
    """Exp(attitude) (known + velocity)."""
    _, e, state = situation(error, at=PLAIN, **where)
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


def a_correction(error, by, share=0.0, misread=0.0, **where):
    """The error is what the correction `by` leaves. A reading of the height brings that about.

    It is off by this share of its residual, which its own remainder covers.
    """
    here, left, _ = situation(error, parts=by, **where)
    x = here.vector(**by) + 1e-3 * np.eye(len(left))[2]
    e, H, no_noise = left + x, np.eye(1, len(x), 2), kalman.Noise(*np.zeros((3, 1, 1)))
    state, residual = here.reaching(e, share), H @ x
    rest = misread * residual
    P = kalman.Covariances(state.P, np.outer(x, x), NO_COVARIANCE, NO_COVARIANCE)
    arguments = state.belief(), P, residual, H, no_noise, rest / SIGMAS, np.zeros((0, len(x)))
    update, rows = kalman.measurement_update(*arguments), here.directions()
    after = state._replace(x=update.x, map_R_body=update.map_R_body)
    exact = own_error(after, actual_with(state, e)) - update.transition @ e + update.gain @ rest

    def bound():
        fresh = plain(kalman.measurement_update)(*arguments).fresh[: kalman.FIRST_ROW]
        return SIGMAS * np.sqrt(abs(np.einsum("ki,bij,kj->bk", rows, fresh, rows))).sum(axis=0)

    return Case(abs(rows @ exact[: here.estimated]), bound)


def a_backward_heading():
    """The filter is right, and the reading 2.5 rad off. The row's own noise is only the sine of that."""
    here, _, state = situation({})
    reading = HeadingReading(0.0, 2.5, 1.0, True)
    exact = reading.measure(state, here.parameters).residual - math.sin(2.5)
    return Case(abs(exact), lambda: reading.measure(state, here.parameters).prediction.upper_rest)


def gaussian_points(count):
    """Points and weights that give the moments of this many standard Gaussians."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    points, weights = (np.array(list(itertools.product(each, repeat=count))) for each in (nodes, weights))
    return points, weights.prod(axis=1) / weights.prod(axis=1).sum()


def a_headings_least_noise(sigma, R=None):
    """The roles are swapped: the row's true noise must cover what the lower bounds count on."""
    here, _, state = situation({}, R=R)
    angles, weights = gaussian_points(1)

    def measurement(yaw):
        return HeadingReading(0.0, yaw, sigma**2, True).measure(state, here.parameters)

    true = weights @ [measurement(sigma * angle).prediction.value[0] ** 2 for [angle] in angles]
    return Case(np.array([1 / true]), lambda: 1 / measurement(0.0).least_noise[0])


def a_start(errors, along):
    """The PLAIN error has an independent Gaussian part for each of `errors`. Compares mean squares."""
    here = scene(PLAIN, [name for error in errors for name in error], {"bounds.kurtosis": 3.0})
    factor, z = np.transpose([here.vector(**error) for error in errors]), here.vector(**along)
    state, (points, weights) = here.believing(factor), gaussian_points(len(errors))
    state = state._replace(covariances=state.covariances._replace(least=0 * state.P))
    exact = [
        z @ own_error(state._replace(coordinates=TURNED), actual_with(state, factor @ w)) for w in points
    ]

    def bound():
        start = beliefs._turned_start(state)
        return (np.sqrt(abs(z @ start.P @ z)) + start.ledger.spread(z[None, : here.estimated])) ** 2

    return Case(np.array([weights @ np.square(exact)]), bound)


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
    witness(
        step._hidden_change,
        "rest in plus(rest, factor_size(sizer, motion.gain), sizer.first * offset)",
        a_step,
        error=LATE | ARM | HEADING,
        rate=Z,
    ),
]
CALIBRATION = [
    witness(
        strapdown.slack_of,
        "mounting in slow_kick",
        a_noisy_step,
        error=YAW,
        force=20 * Y,
        noise={"gyro": 0.001},
    ),
    witness(
        strapdown.slack_of,
        "mounting in slow_twist",
        a_step,
        error={"travel_slope": (0.001, 0.0), "attitude": -0.01 * X, "accel_bias": 0.2 * Y},
        estimate=FAST,
        rate=20 * X,
        force=G,
        at=BODY,
    ),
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
        "linear.rest",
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
        motion._leaning, "0.5 * lean", a_step, error={"attitude": 0.01 * Z, "accel_bias": 0.2 * X}, R=LEANING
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
        correction.correction_rest,
        "shift * left.further[2]",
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
        "rest[k]",
        a_correction,
        error={"position": -1e-3 * Z, "attitude": -0.1 * Z},
        by=HEADING | {"accel_bias": 0.1 * X},
        misread=1.0,
    ),
    witness(correction.correction_rest, "tilt in tilt_size + tilt", a_correction, error=HEADING, by=TILT),
    *(
        witness(
            correction.correction_rest,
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
        correction.correction_rest,
        "tilt * left.size[2]",
        a_correction,
        error={"attitude": 0.5 * Z},
        by={"attitude": 0.01 * X},
    ),
    witness(
        correction.correction_rest,
        "2 * tilt in extra",
        a_correction,
        error=HEADING | {"gyro_bias": 0.01 * Y},
        by={"attitude": 0.01 * X},
    ),
    *(
        witness(
            correction.correction_rest,
            term,
            a_correction,
            error={"attitude": 0.7 * Y + 1e-4 * Z},
            by={"position": 1e4 * Y, bias: 0.01 * Y},
        )
        for term, bias in (
            ("2 * shift", "gyro_bias"),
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
START = [
    witness(
        beliefs._turned_start,
        "tilt * level",
        a_start,
        errors=[TILT, {"attitude": 0.5 * Z}],
        along={"attitude": Y},
    ),
    witness(
        beliefs._turned_start,
        "correlation",
        a_start,
        errors=[{"attitude": 0.1 * (X + Z)}],
        along={"attitude": X + Z},
    ),
    witness(
        beliefs._turned_start,
        "SPLIT_VERTICAL",
        a_start,
        errors=[{"attitude": 0.45 * X}, {"attitude": 0.45 * Y}, HEADING],
        along={"attitude": Z},
    ),
    witness(
        beliefs._turned_start,
        "tied",
        a_start,
        errors=[HEADING, {"accel_bias": -0.1 * X, "accel_cross": (0, 0.01, 0, 0, 0, 0)}],
        along={"accel_bias": Y},
    ),
    witness(
        beliefs._turned_start, "rest.position", a_start, errors=[LATE, {"velocity": X}], along={"position": X}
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
