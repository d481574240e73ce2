"""The exact remainders of the navigation filter's steps, beside the bounds that it claims for them.

One error e is checked with the path-by-path form of the bounds: e lies at SIGMAS sigmas, and its remainder
must lie within SIGMAS sizes.
"""

import math
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from qcbound_ros.analysis.validate.exact import (
    Actual,
    actual_after,
    actual_with,
    own_error,
    rotation,
    sensor_matrix,
)
from qcbound_ros.bounds.ledger import BUCKETS, Ledger
from qcbound_ros.nav.aids.compass import CompassReading
from qcbound_ros.nav.aids.heading import HeadingReading
from qcbound_ros.nav.aids.map_pose import MapPoseReading, MapYawReading, Placement
from qcbound_ros.nav.aids.pose_odometry import PoseStep, SummedYaw
from qcbound_ros.nav.aids.position import PositionReading
from qcbound_ros.nav.aids.standstill import ZeroRate, ZeroVelocity
from qcbound_ros.nav.aids.velocity import VelocityReading
from qcbound_ros.nav.aids.wheels import NonHolonomicConstraint, OdometryReading
from qcbound_ros.nav.certifier.account import Account, upper_remainder
from qcbound_ros.nav.certifier.deferred import Deferred
from qcbound_ros.nav.certifier.history import History
from qcbound_ros.nav.datum import Datum
from qcbound_ros.nav.inertial.earth import EARTH_RATE, enu_axes, level_axes
from qcbound_ros.nav.inertial.filter import NO_COVARIANCE, Filter
from qcbound_ros.nav.inertial.geometry import UP, as_matrix, as_vector, cross
from qcbound_ros.nav.inertial.kalman import Covariances
from qcbound_ros.nav.inertial.model import ACCEL, BODY, DT, GYRO, TURNED, model_for
from qcbound_ros.nav.inertial.preintegration import STANDSTILL_FORCE
from qcbound_ros.nav.inertial.state import INERTIAL_STATES, PARTS, laid_out, span
from qcbound_ros.nav.inertial.view import body_R_base, scale_matrix
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated

SIGMAS = 3.0
"""Every factor of a product then has the same gain, so that no term has slack from that."""
COORDINATES = {"turned": TURNED, "body": BODY}
EVERY_PART = tuple(part.name for part in PARTS)
TYPICAL = {
    "position": 10,
    "velocity": 1,
    "accel_bias": 0.2,
    "gyro_bias": 0.01,
    "gnss_error": 1,
    "travel_slope": 0.05,
    "wheel_scale": 0.05,
    "time_offset": 0.1,
    "velocity_latency": 0.1,
    "heading_latency": 0.1,
    "wheel_latency": 0.1,
    "baseline_yaw": 0.2,
    "gnss_bias": 1,
    "velocity_bias": 1,
    "heading_bias": 1,
    "wheel_bias": 1,
    "creep": 0.5,
    "sideslip": 0.15,
    "lever_arm": 0.05,
    "accel_scale": 0.01,
    "accel_cross": 0.01,
    "gyro_scale": 0.01,
    "gyro_cross": 0.01,
    "reading": 0.01,
    "pose_latency": 0.1,
    "pose_odometry_latency": 0.1,
    "compass_latency": 0.1,
    "pose_origin": 1,
    "pose_origin_yaw": 1,
    "pose_error": 1,
    "pose_bias": 1,
    "pose_odometry_scale": 0.03,
    "pose_odometry_mounting": 0.02,
    "pose_odometry_drift": 0.1,
    "compass_error": 0.1,
    "compass_bias": 0.1,
}
_GYRO, _ACCEL = slice(GYRO, GYRO + 3), slice(ACCEL, ACCEL + 3)
_TEXTBOOK = {"filter.caution": 0.0}


class Scene(NamedTuple):
    """An estimate with no covariance yet. The truth is that plus an error."""

    state: Filter
    parameters: Parameters

    def vector(self, **parts):
        out = np.zeros(self.state.layout.size)
        for name, value in parts.items():
            if (indices := self.part(name)).stop:
                out[indices] = value
        return out

    def part(self, name):
        return span(self.state.layout, name)

    @property
    def estimated(self):
        return self.state.layout.estimated

    @property
    def axes(self):
        state = self.state
        return np.array(level_axes(as_vector(state.x[:3]), as_matrix(state.map_R_body), state.model.earth))

    def directions(self, n=None):
        """Each estimated state, but position, velocity and attitude along the level axes."""
        rows = np.eye(n or self.estimated)
        rows[:3, :3] = rows[3:6, 3:6] = rows[6:9, 6:9] = self.axes
        return rows

    def changed(self, **fields):
        return self._replace(state=self.state._replace(**fields))

    def with_kurtosis(self, kurtosis):
        return self.changed(model=self.state.model._replace(kurtosis=kurtosis))

    def with_noise(self, accel=0.0, gyro=0.0, accel_walk=0.0, gyro_walk=0.0):
        densities = {
            "accel_noise": accel,
            "gyro_noise": gyro,
            "accel_walk": accel_walk,
            "gyro_walk": gyro_walk,
        }
        return self.changed(model=self.state.model._replace(**{name: q * q for name, q in densities.items()}))

    def believing(self, linear, *blocks):
        """The filter whose error is `linear` times white noise, plus one block for each further factor."""
        size, n = self.state.layout.size, self.estimated
        linear, D = linear.reshape(size, -1), np.zeros((n, n, len(blocks)))
        for b, factor in enumerate(blocks):
            G = factor.reshape(size, -1)[:n]
            D[:, :, b] = G @ G.T
        account = Account(Ledger.of_blocks(D, 100 + np.arange(len(blocks))), BUCKETS)
        P = linear @ linear.T
        covariances = Covariances(P, NO_COVARIANCE, NO_COVARIANCE, P)
        return self.state._replace(covariances=covariances, history=History(0.0, Deferred(account)))

    def reaching(self, e, share=0.0):
        """The filter for which e lies at SIGMAS sigmas, with this share of it in the ledger."""
        d = share * e * (np.arange(len(e)) < self.estimated)
        return self.with_kurtosis(SIGMAS**2).believing((e - d) / SIGMAS, d / SIGMAS)


def scene(coordinates=TURNED, parts=(), changes=None, latitude=45.0, R=None, **values):
    """A scene with a noiseless IMU."""
    parameters, layout = updated(Parameters(), _TEXTBOOK | (changes or {})), laid_out(parts)
    state = Filter(
        x=np.zeros(layout.size),
        map_R_body=np.eye(3) if R is None else R,
        coordinates=coordinates,
        covariances=Covariances(np.zeros((layout.size,) * 2), *[NO_COVARIANCE] * 3),
        layout=layout,
        model=model_for(parameters, Datum(latitude, 11.0, 0.0)),
    )
    at = Scene(state, parameters).with_noise()
    return at.changed(x=at.vector(**values))


def random_scene(rng, coordinates, parts=EVERY_PART):
    """At any latitude, up to 300 km from the datum, at up to highway speed, and half of the time tilted."""
    changes = {
        "imu.lever_arm": tuple(rng.normal(size=3)),
        "imu.mounting_rpy": tuple(rng.normal(size=3)),
        "gnss.lever_arm": tuple(rng.normal(size=3)),
        "heading.baseline_yaw": rng.uniform(-3, 3),
    }
    R = rotation([0, 0, rng.uniform(-3, 3)]) @ rotation(rng.normal(size=3) * rng.choice([0.0, 0.4]))
    at = scene(coordinates, parts, changes, rng.uniform(-85, 85), R)
    x = at.vector(**TYPICAL) * rng.normal(size=len(at.state.x))
    x[at.estimated :] = 0.0
    x[:2] = rng.uniform(-1, 1, 2) * rng.choice([1e2, 2e5])
    x[2] -= x[:2] @ x[:2] / 1.28e7
    x[at.part("velocity")] = R @ (rng.normal(size=3) * [15, 1, 1]) * rng.choice([0.0, 0.1, 1.0])
    x[at.part("reading")] = rng.normal(size=3) * rng.choice([0.0, 0.1, 2.0])
    return at.changed(x=x, acceleration=as_vector(rng.normal(size=3) * rng.choice([0.0, 2.0])))


def random_error(rng, at, heading=None):
    """With this heading, or one up to 90 degrees off. Many entries are 0, so few terms can cover for one."""
    size = len(at.state.x)
    e = at.vector(**TYPICAL) * rng.normal(size=size) * 10 ** rng.uniform(-2, 0.5, size)
    e *= rng.random(size) < rng.choice([0.05, 0.15, 0.5, 1.0])
    e[at.part("travel_slope")] = e[at.part("travel_slope")].clip(-0.5, 0.5)
    angles = np.array([1.0, 1.0, math.pi / 2]) * np.minimum(10 ** rng.uniform(-3.5, 0.3, 3), 1.0)
    *tilt, drawn = angles * rng.integers(-1, 2, 3) * [0.8, 0.8, 1.0]
    e[at.part("attitude")] = at.axes.T @ [*tilt, drawn if heading is None else heading]
    return e


def imu_samples(force=(0, 0, 0), rate=(0, 0, 0), count=10, dt=0.01):
    samples = np.zeros((count, 9))
    samples[:, DT], samples[:, GYRO : GYRO + 3], samples[:, ACCEL : ACCEL + 3] = dt, rate, force
    return samples


def random_samples(rng, at):
    """At uneven intervals, with or without a fast turn and vibration of 2 g."""
    count, shake = rng.integers(1, 21), rng.choice([0.0, 1.0])
    force = at.state.map_R_body.T @ STANDSTILL_FORCE + rng.normal(size=3) * rng.choice([0.0, 3.0])
    rate = rng.normal(size=3) * rng.choice([0.0, 0.2, 3.0])
    noise = shake * rng.normal(size=(2, count, 3))
    return imu_samples(force + 20 * noise[0], rate + noise[1], count, rng.uniform(0.002, 0.02, count))


def step_error(state, samples, e):
    """The exact error after a noiseless step."""
    return own_error(state.coasted(samples), actual_after(state, actual_with(state, e), samples))


def _body_R_base(state):
    return np.array(body_R_base(state.bare_belief()))


def _gyro_to_body(state):
    return _body_R_base(state) @ scale_matrix(state.bare_belief(), state.layout.gyro_scale)


def _attitudes(state, rates, intervals):
    """The body's in the middle of each sample, and at the end, before the Earth turns it back."""
    R, middles = state.map_R_body, []
    for rate, dt in zip(rates - state.x[span(state.layout, "gyro_bias")], intervals, strict=True):
        half = rotation(rate * dt / 2)
        middles.append(R @ half)
        R = R @ half @ half
    return np.array(middles), R


def _truly_noisy(state, actual, heading, samples, noise):
    """The samples that move the true state, if the linear part has this noise, in the body's axes.

    White noise is the same noise once turned. In TURNED coordinates the gyro's turns with its bias, and the
    accelerometer's is that along the map's axes. In BODY ones the latter turns with the last attitude error.
    """
    truth, dt = state._replace(x=actual.x, map_R_body=actual.map_R_body), samples[:, DT]
    gyro_to_body, accel_to_body = (
        _body_R_base(truth) @ (np.eye(3) + sensor_matrix(state, actual.x, name)) for name in ("gyro", "accel")
    )
    gyro, accel, out = noise[:, :3], noise[:, 3:], samples.copy()
    if state.coordinates == TURNED:
        gyro = gyro @ rotation(heading * np.array(UP))
    out[:, _GYRO] += gyro @ np.linalg.inv(gyro_to_body).T
    middles, end = _attitudes(state, samples[:, _GYRO] @ _gyro_to_body(state).T, dt)
    true_middles, true_end = _attitudes(truth, out[:, _GYRO] @ gyro_to_body.T, dt)
    turn = true_end @ end.T if state.coordinates == BODY else np.eye(3)
    accel = np.einsum("kji,kjl,kl->ki", true_middles, turn @ middles, accel)
    out[:, _ACCEL] += accel @ np.linalg.inv(accel_to_body).T
    return out


def noisy_step_remainders(rng, state, samples, e, pairs=32):
    """The exact remainders of the inertial states, for draws of the IMU's noise.

    The draws come in opposite pairs and have exactly the noise's covariance. So the mean of a term of second
    order in the noise, and the scatter of one of first order, have no sampling error.
    """
    (after, F), actual, count = state.propagated(samples), actual_with(state, e), len(samples)
    densities = np.repeat([state.model.gyro_noise, state.model.accel_noise], 3)
    sigmas = np.sqrt(densities / samples[:, DT : DT + 1])
    draws = np.linalg.qr(rng.normal(size=(pairs, 6 * count)))[0] * math.sqrt(pairs)

    def shaken(draw):
        noise, noisy = draw.reshape(count, 6) * sigmas, samples.copy()
        noisy[:, _GYRO] += noise[:, :3] @ np.linalg.inv(_gyro_to_body(state)).T
        noisy[:, _ACCEL] += noise[:, 3:] @ _body_R_base(state)
        moved = state.coasted(noisy)
        return own_error(after, Actual(moved.x, moved.map_R_body))

    def remainder(draw):
        noisy = _truly_noisy(state, actual, e[6:9] @ state.up, samples, draw.reshape(count, 6) * sigmas)
        return own_error(after, actual_after(state, actual, noisy)) - F @ e - G @ draw

    G = central_differences(shaken, np.full(6 * count, 1e-3))
    return np.array([remainder(draw)[:INERTIAL_STATES] for draw in (*draws, *-draws)])


def beyond_white(remainders, white):
    """The least size that the other blocks must have, if the white one has this size."""
    return np.hypot(remainders.mean(axis=0), np.maximum(remainders.std(axis=0) - white, 0.0))


def every_state(state):
    """For a correction that holds none of the estimated ones."""
    return tuple(range(state.layout.estimated))


def ledger_of(state):
    return state.history.account.value().ledger


def bound_of(state):
    """The belief with upper sizes."""
    return state.history.bound(state.belief())


def new_blocks(state, ledger):
    """A ledger of the blocks that a later one has beyond this filter's."""
    old = len(ledger_of(state).book)
    return Ledger(np.ascontiguousarray(ledger.blocks[:, :, old:]), ledger.book[old:])


class Vehicle(NamedTuple):
    """What sensors see of a true state, from the definitions and none of the filter's models."""

    at: Scene
    actual: Actual

    def value(self, name, length=3):
        values = self.actual.x[self.at.part(name)]
        return values if len(values) else np.zeros(length)

    @property
    def body_R_base(self):
        yaw = self.value("travel_slope", 2)[0]
        return np.array([[math.cos(yaw), math.sin(yaw), 0], [-math.sin(yaw), math.cos(yaw), 0], [0, 0, 1]])

    @property
    def map_R_base(self):
        return self.actual.map_R_body @ self.body_R_base

    @property
    def local_R_map(self):
        return np.array(enu_axes(as_vector(self.value("position")), self.at.state.model.earth))

    @property
    def rate(self):
        """Against the ground, in the body's axes."""
        state = self.at.state
        reading = state.x[self.at.part("reading")]
        calibrated = self.body_R_base @ (reading + sensor_matrix(state, self.actual.x, "gyro") @ reading)
        spin = self.actual.map_R_body.T @ state.model.earth.pole * EARTH_RATE
        return calibrated + self.value("reading") - reading - self.value("gyro_bias") - spin

    def arm(self, point, antenna=False):
        arm = self.body_R_base @ np.subtract(point, self.at.parameters.imu.lever_arm)
        return arm + self.value("lever_arm") if antenna else arm

    def position(self, arm):
        return self.value("position") + self.actual.map_R_body @ arm

    def velocity(self, arm):
        return self.value("velocity") + self.actual.map_R_body @ cross(self.rate, arm)

    @property
    def travel_velocity(self):
        return self.actual.map_R_body.T @ self.velocity(self.arm((0, 0, 0)))

    @property
    def slip(self):
        forward, left, up = self.travel_velocity
        return np.array([left, up - self.value("travel_slope", 2)[1] * forward])

    @property
    def published(self):
        """The published states, with zeros for the attitude."""
        origin, to_base = self.arm((0, 0, 0)), self.body_R_base.T
        x = self.actual.x[: self.at.state.layout.published].copy()
        x[:3], x[3:6] = self.position(origin), self.velocity(origin)
        standstill_error = sensor_matrix(self.at.state, self.actual.x, "accel") @ STANDSTILL_FORCE
        x[9:12] = to_base @ self.value("accel_bias") + standstill_error
        x[12:15] = to_base @ self.value("gyro_bias")
        forward, left, up = to_base @ [1.0, 0.0, self.value("travel_slope", 2)[1]]
        slopes = self.at.part("travel_slope")
        x[slopes] = (left / forward, up / forward)[: len(x[slopes])]
        return x


def _fix(vehicle):
    """The antenna keeps the acceleration that the filter last saw."""
    gnss, axes, root = vehicle.at.parameters.gnss, vehicle.local_R_map, np.diag([1.0, 1.5, 2.0]) + 0.2
    arm, [late] = vehicle.arm(gnss.lever_arm, antenna=True), vehicle.value("time_offset", 1)
    antenna = vehicle.position(arm) + late * vehicle.velocity(arm)
    antenna += late**2 / 2 * np.array(vehicle.at.state.acceleration)
    error = root @ (
        math.sqrt(gnss.correlated_fraction) * vehicle.value("gnss_error") + vehicle.value("gnss_bias")
    )
    return PositionReading(0.0, antenna + error @ axes, axes, root), 0.0


def _velocity(vehicle):
    arm = vehicle.arm(vehicle.at.parameters.gnss.lever_arm, antenna=True)
    enu = vehicle.local_R_map @ vehicle.velocity(arm) + vehicle.value("velocity_bias")
    return VelocityReading(0.0, enu, np.eye(3), True), 0.0


def _heading(vehicle):
    """Its lasting error adds to the row, as its noise does."""
    yaw = vehicle.at.parameters.heading.baseline_yaw + vehicle.value("baseline_yaw", 1)[0]
    east, north, _ = vehicle.local_R_map @ vehicle.map_R_base @ [math.cos(yaw), math.sin(yaw), 0.0]
    return HeadingReading(0.0, math.atan2(north, east), 0.25, True), 0.5 * vehicle.value("heading_bias", 1)


def _odometry(vehicle):
    velocity, [scale] = vehicle.travel_velocity, vehicle.value("wheel_scale", 1)
    forward = (1 + scale) * (vehicle.body_R_base.T @ velocity)[0]
    reading = OdometryReading(0.0, np.array([forward, velocity[1]]), np.ones(2), True, np.array([0.3, 0.2]))
    return reading, 0.0 if reading.stands else reading.lasting * vehicle.value("wheel_bias", 2)


def _zero_velocity(vehicle):
    """Only a true velocity of zero is read as one, and that is zero in any axes."""
    state, velocity = vehicle.at.state, vehicle.value("velocity")
    if state.coordinates == BODY:
        velocity = state.map_R_body @ vehicle.actual.map_R_body.T @ velocity
    return ZeroVelocity(0.0), vehicle.at.axes @ velocity


def _pose_of(vehicle):
    """With its position's errors, and apart those of its yaw. Over its latency it moves as estimated."""
    placement = Placement(
        pivot=vehicle.at.state.x[:3] + np.r_[30.0, -20.0, 1.0], sigmas=np.r_[0.1, 0.2, 0.3, 0.05]
    )
    own, root = vehicle.value("pose_error", 4) + vehicle.value("pose_bias", 4), np.diag([1.0, 1.5, 2.0]) + 0.2
    turn, learnt = (
        rotation(np.outer(yaw, [0, 0, placement.sigmas[3]]).sum(axis=0))
        for yaw in (
            vehicle.value("pose_origin_yaw", 1),
            vehicle.at.state.x[vehicle.at.part("pose_origin_yaw")],
        )
    )
    position = placement.pivot + turn @ (vehicle.position(vehicle.arm((0, 0, 0))) - placement.pivot)
    position += root @ own[:3] + placement.sigmas[:3] * vehicle.value("pose_origin")
    position += vehicle.value("pose_latency", 1) * (learnt @ vehicle.at.state.x[3:6])
    yaw = math.atan2(*(turn @ vehicle.map_R_base)[1::-1, 0])
    return MapPoseReading(0.0, position, yaw, root, 0.5, True, False, placement), 0.5 * own[3]


def _pose_yaw(vehicle):
    pose, error = _pose_of(vehicle)
    return MapYawReading(0.0, pose), error


def _pose_step(vehicle):
    """So short that it is of the present velocity."""
    velocity = vehicle.body_R_base.T @ vehicle.travel_velocity
    [scale], mounting = vehicle.value("pose_odometry_scale", 1), vehicle.value("pose_odometry_mounting")
    return PoseStep(0.0, 1e-12, (1 + scale) * velocity + np.cross(velocity, mounting), (0.0, 0.0, 0.0)), 0.0


def _summed_yaw(vehicle):
    learnt = vehicle.at.state.x[vehicle.at.part("pose_odometry_drift")].sum()
    yaw = math.atan2(*vehicle.map_R_base[1::-1, 0]) + learnt
    return SummedYaw(0.0, yaw), vehicle.value("pose_odometry_drift", 1) - learnt


def _compass(vehicle):
    east, north, _ = vehicle.local_R_map @ vehicle.map_R_base[:, 0]
    deviation = vehicle.value("compass_error", 1) + vehicle.value("compass_bias", 1)
    return CompassReading(0.0, math.atan2(north, east), 0.25, True), deviation


AIDS = {
    "compass": _compass,
    "pose_odometry_yaw": _summed_yaw,
    "pose": lambda vehicle: (_pose_of(vehicle)[0], 0.0),
    "pose_yaw": _pose_yaw,
    "pose_odometry": _pose_step,
    "fix": _fix,
    "velocity": _velocity,
    "heading": _heading,
    "odometry": _odometry,
    "no_slip": lambda vehicle: (NonHolonomicConstraint(0.0), vehicle.slip),
    "zero_velocity": _zero_velocity,
    "zero_rate": lambda vehicle: (ZeroRate(0.0), vehicle.rate),
}
"""For a true state: its noiseless reading, and what else its residual holds, such as a broken constraint."""


def measured(aid, at, state, e):
    """The measurement that a true error e leads to."""
    reading, broken = AIDS[aid](Vehicle(at, actual_with(state, e)))
    measurement = reading.measure(state, at.parameters)
    return measurement._replace(
        residual=measurement.residual + np.atleast_1d(broken)[-len(measurement.residual) :]
    )


def reads_position(aid):
    """If so, its rows are rounded as a position is."""
    at = scene(parts=EVERY_PART)
    return measured(aid, at, at.state, at.vector()).prediction.H[:, :3].any()


def row_sizes(measurement, bound):
    """The upper size of each row's remainder, as the ledger takes it."""
    return upper_remainder(SimpleNamespace(measurement=measurement), bound)


def aid_remainder(aid, at, state, e):
    """The exact remainder of each row, and its size."""
    measurement = measured(aid, at, state, e)
    return measurement.residual - measurement.prediction.H @ e, row_sizes(measurement, bound_of(state))


def published_error(at, base, e):
    """The exact error of the `Published` estimate."""
    vehicle = Vehicle(at, actual_with(at.state, e))
    error = vehicle.published - base.x
    error[6:9] = Rotation.from_matrix(vehicle.map_R_base @ base.map_R_base.T).as_rotvec()
    return error


def in_travel_frame(state, actual):
    """A true state of a filter about the base frame, for the same filter about the frame of travel."""
    x = actual.x.copy()
    to_body = np.array(body_R_base(state._replace(x=x).bare_belief()))
    for name in ("accel_bias", "gyro_bias", "lever_arm"):
        if (part := span(state.layout, name)).stop:
            x[part] = to_body @ x[part]
    return Actual(x, actual.map_R_body @ to_body.T)


def central_differences(function, steps):
    """The Jacobian at 0."""
    return np.transpose([(function(step) - function(-step)) / (2 * step.sum()) for step in np.diag(steps)])


def rms(draws):
    return np.sqrt(np.mean(np.square(draws), axis=0))
