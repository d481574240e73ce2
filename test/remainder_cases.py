"""For one error, the exact remainder of each operation of the filter, beside the bound claimed for it."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from linearisation import (
    AIDS,
    SIGMAS,
    Vehicle,
    bound_of,
    imu_samples,
    in_travel_frame,
    measured,
    noisy_step_remainders,
    published_error,
    row_sizes,
    scene,
    step_error,
)
from omission import plain

from qcbound_ros.analysis.validate.exact import actual_with, own_error, rotation
from qcbound_ros.nav.aids.heading import HeadingReading
from qcbound_ros.nav.inertial import (
    coordinates,
    estimates,
    expansion,
    fresh_blocks,
    kalman,
    points,
    step,
    view,
)
from qcbound_ros.nav.inertial.filter import NO_COVARIANCE
from qcbound_ros.nav.inertial.model import PLAIN, TURNED
from qcbound_ros.nav.inertial.preintegration import STANDSTILL_FORCE
from qcbound_ros.nav.inertial.state import INERTIAL_STATES
from qcbound_ros.nav.parameters import ZERO

X, Y, Z = np.eye(3)
ANTENNA = {"gnss.lever_arm": (1.0, 0.0, 1.5)}


class Case(NamedTuple):
    needed: np.ndarray
    """The exact remainder's lengths along some directions."""
    bound: Callable[[], np.ndarray]
    """Computes what is claimed for them, in plain Python."""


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
    return sized(here, exact, lambda: step.step(bound_of(state), samples).remainder)


def a_noisy_step(error, force=ZERO, rate=ZERO, noise=None, **where):
    """The error is e or -e, and the noise Gaussian. What the white size does not cover, the others must."""
    here, e, _ = situation(error, changes={"bounds.kurtosis": 3.0}, **where)
    state, samples = here.with_noise(**noise).believing(e), imu_samples(force, rate, count=2, dt=0.05)
    remainders = noisy_step_remainders(np.random.default_rng(0), state, samples, e, pairs=16)
    along = remainders @ here.directions(INERTIAL_STATES).T

    def bound():
        moved = step.step(bound_of(state), samples)
        remainder, mean = np.ravel(moved.remainder[:5]) + 1e-11, along.mean(axis=0)
        spare = np.sqrt(np.maximum(remainder**2 - mean**2, 0.0))
        return np.concatenate([remainder, np.ravel(moved.white[:5]) + spare])

    return Case(np.concatenate([abs(along.mean(axis=0)), along.std(axis=0)]), bound)


def an_aid(error, aid="fix", further=ZERO, acceleration=ZERO, noise_turn=0.0, **where):
    """`further` is what the antenna moves besides keeping the filter's acceleration."""
    here, e, state = situation(error, **where)
    here = here.changed(acceleration=tuple(map(float, acceleration)))
    state = state._replace(acceleration=here.state.acceleration)
    m = measured(aid, here, state, e)
    exact = m.residual - m.prediction.H @ e + further[: len(m.residual)]
    if noise_turn:
        exact += (rotation(-noise_turn * Z) - np.eye(3)) @ e[here.part("reading")]

    def bound():
        model = m.prediction.model._replace(expansion=plain(m.prediction.model.expansion))
        in_python = m._replace(prediction=m.prediction._replace(model=model))
        return SIGMAS * row_sizes(in_python, bound_of(state)._replace(noise_turn=noise_turn)) + 1e-9

    return Case(abs(exact), bound)


def publishing(error, **where):
    here, e, state = situation(error, **where)
    arm = points.arm_to(ZERO, here.parameters)
    base = estimates.published(bound_of(state), arm)
    exact = published_error(here, base, e) - base.jacobian @ e
    inertial = sized(here, exact, lambda: plain(estimates.published)(bound_of(state), arm).remainder)
    slopes = abs(exact[here.part("travel_slope")]).max(initial=0.0)

    def bound():
        return np.append(
            inertial.bound(), SIGMAS * plain(estimates.published)(bound_of(state), arm).slope_remainder
        )

    return Case(np.append(inertial.needed, slopes), bound)


def a_change(error, to=PLAIN, **where):
    here, e, state = situation(error, **where)
    change = coordinates.change_coordinates(bound_of(state), to)
    exact = own_error(state._replace(coordinates=to), actual_with(state, e)) - change.transition @ e
    return sized(here, exact, lambda: plain(coordinates.change_coordinates)(bound_of(state), to).remainder)


def entering_travel(error):
    here, e, state = situation(error, at=PLAIN)
    change = coordinates.enter_travel_frame(bound_of(state))
    exact = own_error(state, in_travel_frame(state, actual_with(state, e))) - change.transition @ e
    return sized(here, exact, lambda: plain(coordinates.enter_travel_frame)(bound_of(state)).remainder)


def a_turn(error, known=ZERO, rough=False, **where):
    """Exp(attitude) (known + velocity)."""
    _, e, state = situation(error, at=PLAIN, **where)
    angle, y, seen = e[6:9], e[3:6], view.view_of(bound_of(state), len(e))
    a, attitude = expansion.with_states(tuple(known), len(e), 3), seen.attitude
    a = expansion.mapped(seen.level_R_map, a)
    exact = rotation(angle) @ (known + y) - known - y - np.cross(angle, known)
    if rough:
        size = np.linalg.norm(y) / SIGMAS
        return Case(
            abs(exact), lambda: SIGMAS * np.array(expansion.turned_roughly(a, size, attitude, 1.0).remainder)
        )
    return Case(
        abs(exact), lambda: SIGMAS * np.array(expansion.turned(seen.sizer, a, attitude, 1.0).remainder)
    )


def a_correction(error, by, share=0.0, misread=0.0, **where):
    """The error is what the correction `by` leaves. A reading of the height brings that about.

    It is off by this share of its residual, which its own remainder covers.
    """
    here, left, _ = situation(error, parts=by, **where)
    x = here.vector(**by) + 1e-3 * np.eye(len(left))[2]
    e, H, no_noise = left + x, np.eye(1, len(x), 2), kalman.MeasurementNoise(*np.zeros((3, 1, 1)))
    state, residual = here.reaching(e, share), H @ x
    remainder = misread * residual
    P = kalman.Covariances(state.P, np.outer(x, x), NO_COVARIANCE, NO_COVARIANCE)
    corrects = 1.0 * (np.arange(len(x)) < here.estimated)
    update = kalman.measurement_update(
        state.belief(), P, residual, H, no_noise, corrects, np.zeros((0, len(x)))
    )
    arguments = bound_of(state), residual, H, no_noise.nominal, remainder / SIGMAS, update.K, update.suspect
    rows = here.directions()
    after = state._replace(x=update.x, map_R_body=update.map_R_body)
    exact = own_error(after, actual_with(state, e)) - update.transition @ e + update.gain @ remainder

    def bound():
        fresh = plain(fresh_blocks.measurement_update_blocks)(*arguments)[: fresh_blocks.FIRST_ROW]
        return SIGMAS * np.sqrt(abs(np.einsum("ki,bij,kj->bk", rows, fresh, rows))).sum(axis=0)

    return Case(abs(rows @ exact[: here.estimated]), bound)


def a_backward_heading():
    """The filter is right, and the reading 2.5 rad off. The row's own noise is only the sine of that."""
    here, _, state = situation({})
    reading = HeadingReading(0.0, 2.5, 1.0, True)
    exact = reading.measure(state, here.parameters).residual - math.sin(2.5)
    return Case(abs(exact), lambda: row_sizes(reading.measure(state, here.parameters), bound_of(state)))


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


def a_latency(aid, accel=0.0, gyro=0.0, jerk=ZERO, yaw_acceleration=0.0, changes=None):
    """The RMS of what the recent rate of change misses, for a reading that holds 0.1 s after its stamp.

    From rest, the force and the yaw rate grow steadily. `accel` and `gyro` are the IMU's noise densities.
    """
    part, latency, dt, count = f"{aid}_latency", 0.1, 0.02, 25
    here = scene(parts=[part], changes=changes).with_noise(accel, gyro)
    known = here.believing(here.vector(**{part: latency})).covariances
    reading, _ = AIDS[aid](Vehicle(here, actual_with(here.state, here.vector())))

    def after(white):
        state = here.state
        for t, noise in zip(dt * (np.arange(count) + 0.5), white / math.sqrt(dt), strict=True):
            force = STANDSTILL_FORCE + t * np.asarray(jerk) + accel * noise
            state = state.propagated(imu_samples(force, (t * yaw_acceleration + gyro * noise) * Z, 1, dt))[0]
        return state._replace(covariances=known)

    def believed(state):
        return reading.measure(state, here.parameters).prediction.H[:, here.part(part)].ravel()

    state, own_noise = after(np.zeros(count)), reading.measure(here.state, here.parameters).noise
    true = (count * dt + latency / 2) * np.asarray(jerk if aid == "velocity" else [yaw_acceleration])
    by_noise = [believed(after(impulse)) - believed(state) for impulse in np.eye(count)]
    missed = latency * np.linalg.norm([true - believed(state), *by_noise], axis=0)
    return Case(missed, lambda: np.sqrt(np.diag(reading.measure(state, here.parameters).noise - own_noise)))


def a_late_position(speed_error=0.0, acceleration=0.0):
    """What the estimated velocity misses of the travel, for a pose that holds 0.1 s after its stamp."""
    here, latency = scene(parts=["pose_latency"], changes={"imu.gap_accel_sigma": 0.0}), 0.1
    state = here.believing(np.c_[here.vector(pose_latency=latency), here.vector(velocity=speed_error * X)])
    state = state._replace(recent_acceleration=(acceleration, 0.0, 0.0))
    reading, _ = AIDS["pose"](Vehicle(here, actual_with(here.state, here.vector())))
    missed, own = (
        latency * speed_error + acceleration * latency**2 / 2,
        reading.measure(here.state, here.parameters).noise,
    )
    return Case(
        np.array([0.999 * missed]),
        lambda: np.sqrt((reading.measure(state, here.parameters).noise - own)[0, :1]),
    )


def on_circle(rate, seconds):
    """How far the antenna of MAST leaves its tangent."""
    return rotation(rate * seconds * Z) @ X - X - rate * seconds * Y
