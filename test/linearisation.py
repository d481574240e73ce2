"""The exact remainders of the navigation filter's steps, beside the bounds that it claims for them.

One error e is checked with the path-by-path form of the bounds: e lies at SIGMAS sigmas, and its remainder
must lie within SIGMAS sizes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.nav.aids.heading import HeadingReading
from qcbound_ros.nav.aids.position import PositionReading
from qcbound_ros.nav.aids.rest import ZeroRate, ZeroVelocity
from qcbound_ros.nav.aids.velocity import VelocityReading
from qcbound_ros.nav.aids.wheels import NoSlip, OdometryReading
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial import model as m
from qcbound_ros.nav.inertial.earth import enu_axes, level_axes
from qcbound_ros.nav.inertial.estimates import estimate
from qcbound_ros.nav.inertial.filter import Filter
from qcbound_ros.nav.inertial.remainders import UPPER
from qcbound_ros.nav.inertial.step_remainder import step_terms
from qcbound_ros.nav.inertial.strapdown import MIDDLE, integrate, linearise
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated

SIGMAS = 2.0
EARTH_RATE = 7.292115e-5
P, V, THETA, ACCEL_BIAS, GYRO_BIAS, GNSS_ERROR, READING = (
    slice(first, first + 3)
    for first in (m.POSITION, m.VELOCITY, m.ATTITUDE, m.ACCEL_BIAS, m.GYRO_BIAS, m.GNSS_ERROR, m.READING)
)
_PARTS = {
    "p": P,
    "v": V,
    "theta": THETA,
    "accel_bias": ACCEL_BIAS,
    "gyro_bias": GYRO_BIAS,
    "gnss_error": GNSS_ERROR,
    "slopes": slice(m.SLOPES, m.SLOPES + 2),
    "scale": m.WHEEL_SCALE,
    "reading": READING,
}
_NO_ASSUMPTIONS = {
    "bounds.kurtosis": SIGMAS**2,
    "bounds.tilt_envelope": math.pi,
    "bounds.heading_envelope": math.pi,
}


def state_vector(**parts):
    out = np.zeros(m.STATES)
    for name, value in parts.items():
        out[_PARTS[name]] = value
    return out


TYPICAL = state_vector(
    p=10, v=1, accel_bias=0.2, gyro_bias=0.01, gnss_error=1, slopes=0.05, scale=0.05, reading=0.01
)


def exp(theta):
    return Rotation.from_rotvec(theta).as_matrix()


def log(R):
    return Rotation.from_matrix(R).as_rotvec()


class Scene(NamedTuple):
    """An estimate. The truth is that plus an error."""

    x: np.ndarray
    R: np.ndarray
    model: np.ndarray
    parameters: Parameters

    @property
    def axes(self):
        return np.array(level_axes(tuple(self.x[P]), self.model))

    def with_noise(self, accel=0.0, gyro=0.0, accel_walk=0.0, gyro_walk=0.0):
        model = self.model.copy()
        model[[m.ACCEL_NOISE, m.GYRO_NOISE, m.ACCEL_WALK, m.GYRO_WALK]] = (accel, gyro, accel_walk, gyro_walk)
        model[:4] **= 2
        return self._replace(model=model)

    def truths(self, errors):
        """The true states and attitudes for (k, STATES) errors."""
        x = self.x + errors
        x[:, THETA] = 0.0
        return x, exp(errors[:, THETA]) @ self.R

    def believing(self, linear, *blocks):
        """The filter whose error is `linear` times white noise, plus one block for each further factor."""
        linear, n = linear.reshape(m.STATES, -1), m.READING
        D = np.zeros((n, n, len(blocks)))
        for b, factor in enumerate(blocks):
            G = factor.reshape(m.STATES, -1)[:n]
            D[:, :, b] = G @ G.T
        book = np.array([(100 + b, 0, 0, 0) for b in range(len(blocks))], np.int64).reshape(-1, 4)
        return Filter(self.x, self.R, (linear @ linear.T)[None], Ledger(D, book), self.model, True)

    def reaching(self, e, share=0.0):
        """The filter for which e lies at SIGMAS sigmas, with this share of it in the ledger."""
        d = share * e
        d[READING] = 0.0
        return self.believing((e - d) / SIGMAS, d / SIGMAS)


def scene(changes=None, latitude=45.0, R=None, **parts):
    """A scene with a noiseless IMU and no envelope."""
    parameters = updated(Parameters(), _NO_ASSUMPTIONS | (changes or {}))
    model = m.model_array(parameters, Datum(latitude, 11.0, 0.0), 0.0)
    return Scene(state_vector(**parts), np.eye(3) if R is None else R, model, parameters).with_noise()


def random_scene(rng):
    """At any latitude, up to 300 km from the datum, at up to highway speed, and half of the time tilted."""
    changes = {
        "imu.lever_arm": tuple(rng.normal(size=3)),
        "gnss.lever_arm": tuple(rng.normal(size=3)),
        "heading.baseline_yaw": rng.uniform(-3, 3),
    }
    R = exp([0, 0, rng.uniform(-3, 3)]) @ exp(rng.normal(size=3) * rng.choice([0.0, 0.4]))
    base = scene(changes, rng.uniform(-85, 85), R)
    x = TYPICAL * rng.normal(size=m.STATES)
    x[:2] = rng.uniform(-1, 1, 2) * rng.choice([1e2, 2e5])
    x[2] -= x[:2] @ x[:2] / 1.28e7
    x[V] = R @ (rng.normal(size=3) * [15, 1, 1]) * rng.choice([0.0, 0.1, 1.0])
    x[READING] = rng.normal(size=3) * rng.choice([0.0, 0.1, 2.0])
    return base._replace(x=x)


def random_error(rng):
    """With an attitude error of up to 90 degrees. Many entries are 0, so that few terms can cover for one."""
    e = TYPICAL * rng.normal(size=m.STATES) * 10 ** rng.uniform(-2, 0.5, m.STATES)
    e *= rng.random(m.STATES) < rng.choice([0.15, 0.5, 1.0])
    direction = rng.normal(size=3) * 10 ** rng.uniform(-3, 0, 3)
    e[THETA] = direction / np.linalg.norm(direction) * math.pi / 2 * min(10 ** rng.uniform(-3, 0.3), 1.0)
    return e


def imu_samples(force=(0, 0, 0), rate=(0, 0, 0), count=10, dt=0.01):
    samples = np.zeros((count, 9))
    samples[:, m.DT], samples[:, m.GYRO : m.GYRO + 3], samples[:, m.ACCEL : m.ACCEL + 3] = dt, rate, force
    return samples


def random_samples(rng, at):
    """At uneven intervals, with or without a fast turn and vibration of 2 g."""
    count, shake = rng.integers(1, 21), rng.choice([0.0, 1.0])
    force = at.R.T @ [0, 0, 9.8] + rng.normal(size=3) * rng.choice([0.0, 3.0])
    rate = rng.normal(size=3) * rng.choice([0.0, 0.2, 3.0])
    noise = shake * rng.normal(size=(2, count, 3))
    return imu_samples(force + 20 * noise[0], rate + noise[1], count, rng.uniform(0.002, 0.02, count))


def errors_after(x, R, true_x, true_R):
    errors = true_x - x
    errors[..., THETA] = log(true_R @ R.T)
    return errors


def step_errors(at, samples, errors):
    """The exact errors after a noiseless step."""
    x, R, _ = integrate(at.x, at.R, samples, at.model)
    ends = [integrate(*truth, samples, at.model)[:2] for truth in zip(*at.truths(errors), strict=True)]
    return errors_after(x, R, *map(np.array, zip(*ends, strict=True)))


def step_jacobians(at, samples):
    return linearise(at.x, samples, integrate(at.x, at.R, samples, at.model)[2], at.model)


def step_remainders(at, samples, errors):
    return step_errors(at, samples, errors) - errors @ step_jacobians(at, samples)[0].T


def step_sizes(at, state, samples):
    """The (terms, 3) sizes of the step's change in velocity, and of that in attitude, along `at.axes`."""
    path, axes = integrate(at.x, at.R, samples, at.model)[2], level_axes(tuple(at.x[P]), at.model)
    accelerations, rates, *_ = step_terms(at.x, state.P, state.ledger.blocks, samples, path, axes, at.model)
    return accelerations[UPPER] * samples[:, m.DT].sum(), rates[UPPER] * samples[:, m.DT].sum()


def noisy_step(at, samples, errors, w):
    """The exact errors after a step with the (k, samples, 4, 3) unit noise w, and that noise as the linear
    part has it: turned by the attitude error, which leaves it white."""
    x, R, (true_x, true_R), turned = at.x, at.R, at.truths(errors), w.copy()
    rate = np.zeros((len(errors), 3))
    for k, sample in enumerate(samples):
        dt, start = sample[m.DT], log(true_R @ R.T)
        accel, gyro, accel_walk, gyro_walk = np.sqrt(at.model[:4])
        true_samples = np.tile(sample, (len(errors), 1, 1))
        true_samples[:, 0, m.ACCEL : m.ACCEL + 3] -= w[:, k, 0] * accel / math.sqrt(dt)
        true_samples[:, 0, m.GYRO : m.GYRO + 3] -= w[:, k, 1] * gyro / math.sqrt(dt)
        rate += (true_samples[:, 0, m.GYRO : m.GYRO + 3] - true_x[:, GYRO_BIAS]) * dt
        x, R, path = integrate(x, R, sample[None], at.model)
        ends = [integrate(*truth, at.model) for truth in zip(true_x, true_R, true_samples, strict=True)]
        true_x, true_R, true_path = map(np.array, zip(*ends, strict=True))
        middle = path[0, MIDDLE]
        turned[:, k, 0] = np.einsum("kij,kj->ki", middle.T @ true_path[:, 0, MIDDLE], w[:, k, 0])
        turned[:, k, 1] = np.einsum("kij,kj->ki", middle.T @ exp(start / 2) @ middle, w[:, k, 1])
        true_x[:, ACCEL_BIAS] += w[:, k, 2] * accel_walk * math.sqrt(dt)
        true_x[:, GYRO_BIAS] += w[:, k, 3] * gyro_walk * math.sqrt(dt)
    # The reading is whatever leaves the mean turn rate once the bias is taken away.
    true_x[:, READING] = rate / samples[:, m.DT].sum() + true_x[:, GYRO_BIAS]
    x[READING] = integrate(at.x, at.R, samples, at.model)[0][READING]
    return errors_after(x, R, true_x, true_R), turned.reshape(len(errors), -1)


def noisy_step_remainders(at, samples, errors, w):
    after, turned = noisy_step(at, samples, errors, w)
    F, G = step_jacobians(at, samples)
    return after - errors @ F.T - turned @ G[:, :-3].T


def ground_rate(at, x, R):
    return x[READING] - x[GYRO_BIAS] - R.T @ at.model[m.POLE : m.POLE + 3] * EARTH_RATE


def point(at, x, R, where):
    """The position and the velocity of a point of the base frame, in map axes."""
    arm = np.subtract(where, at.parameters.imu.lever_arm)
    return x[P] + R @ arm, x[V] + R @ np.cross(ground_rate(at, x, R), arm)


def _wheels(at, x, R):
    forward, left, up = R.T @ point(at, x, R, (0, 0, 0))[1]
    return np.array([forward, left, up]) + forward * np.array([x[m.WHEEL_SCALE], *-x[_PARTS["slopes"]]])


def _fix(at, x, R):
    gnss, axes, root = at.parameters.gnss, enu_axes(x, at.model), np.diag([1.0, 1.5, 2.0]) + 0.2
    error = math.sqrt(gnss.correlated_fraction) * root @ x[GNSS_ERROR]
    return PositionReading(0.0, point(at, x, R, gnss.lever_arm)[0] + error @ axes, axes, root), 0.0


def _velocity(at, x, R):
    enu = enu_axes(x, at.model) @ point(at, x, R, at.parameters.gnss.lever_arm)[1]
    return VelocityReading(0.0, enu, np.eye(3), True), 0.0


def _heading(at, x, R):
    yaw = at.parameters.heading.baseline_yaw
    east, north, _ = enu_axes(x, at.model) @ R @ [math.cos(yaw), math.sin(yaw), 0.0]
    return HeadingReading(0.0, math.atan2(north, east), 1.0, True), 0.0


AIDS = {
    "fix": _fix,
    "velocity": _velocity,
    "heading": _heading,
    "odometry": lambda at, x, R: (OdometryReading(0.0, _wheels(at, x, R)[:2], np.ones(2), True), 0.0),
    "no_slip": lambda at, x, R: (NoSlip(0.0), _wheels(at, x, R)[1:]),
    "zero_velocity": lambda at, x, R: (ZeroVelocity(0.0), x[V]),
    "zero_rate": lambda at, x, R: (ZeroRate(0.0), ground_rate(at, x, R)),
}
"""For a true state: its noiseless reading, and by how much it breaks a constraint that is read as zero."""


def truth_with_raw_noise(at, e):
    """The linear part of the reading's error is the gyro's noise turned by half of the attitude error."""
    x, R = at.truths(e[None])
    x[0, READING] = at.x[READING] + at.R.T @ exp(-e[THETA] / 2) @ at.R @ e[READING]
    return x[0], R[0]


def measured(aid, at, state, e):
    """The measurement that a true error e leads to."""
    reading, broken = AIDS[aid](at, *truth_with_raw_noise(at, e))
    measurement = reading.measure(state, at.parameters)
    return measurement._replace(residual=measurement.residual + broken)


def aid_remainder(aid, at, state, e):
    """The exact remainder of each row, and its size."""
    measurement = measured(aid, at, state, e)
    return measurement.residual - measurement.H @ e, measurement.remainder[UPPER, : len(measurement.H)]


def base_estimate(at, state):
    return estimate(0.0, state, at.x[READING], 0.01, True, at.parameters)


def base_errors(at, errors):
    """The exact errors of what is published: position and velocity are those of the base frame."""
    published, out = base_estimate(at, at.believing(np.zeros(m.STATES))), errors.copy()
    for e, row in zip(errors, out, strict=True):
        position, velocity = point(at, *truth_with_raw_noise(at, e), (0, 0, 0))
        row[P], row[V] = position - published.position, velocity - published.velocity
    return out


def reset_error(eta, correction):
    """The attitude error after the correction has been applied, if it left the error eta."""
    return log(exp(eta + correction) @ exp(-correction))


def central_differences(function, steps):
    """The Jacobian at 0 of a function of (k, n) inputs."""
    return (function(np.diag(steps)) - function(-np.diag(steps))).T / (2 * steps)


def rms(draws):
    return np.sqrt(np.mean(np.square(draws), axis=0))
