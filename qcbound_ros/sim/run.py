"""One seeded run of a scenario: its sensor events and its truth."""

from __future__ import annotations

import dataclasses
import heapq
import math
from collections.abc import Iterator
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..nav.events import Event, Fix, Heading, Solution, Velocity, WheelOdometry, imu_samples
from ..nav.parameters import ZERO, Parameters
from .calibration import draw_calibration
from .downtown import downtown_stretches
from .errors import ErrorProcess
from .path import CHUNK, Poses, cached_path, ecef_R_enu, ticks
from .pose_sensors import Normal, Place, Spans
from .receiver import Modes, Stretch, modes_at
from .scenarios import POSE_AIDS, Scenario

# Each source of error has its own random stream, so that adding an aid changes no other sensor's noise.
_CONSTANTS, _PROCESS, _FIX, _VELOCITY, _HEADING, _ODOMETRY, _CALIBRATION, _WANDER, _POSES = range(9)
_OPEN_SKY = 30.0
"""Seconds of driving before a drawn stretch may begin."""
_Arrivals = list[tuple[float, Event]]


class Truth(NamedTuple):
    """The base frame and the sensors' errors at k stamps. At a single stamp there is no axis k."""

    t: Array
    position: Array
    velocity: Array
    """(k, 3), in the map frame."""
    map_R_base: Array
    quaternion: Array
    rate: Array
    """Turn rate against the Earth, in base axes."""
    geodetic: Array
    """(k, 3) latitude, longitude and height."""
    local_R_map: Array
    """Turns map axes into east, north and up at the vehicle."""
    accel_bias: Array
    gyro_bias: Array
    """Both are in base axes."""
    gnss_error: Array
    """The correlated error of the fixes, east-north-up, over its sigma."""


class Run:
    """The first IMU sample and the first fix come one period after `scenario.start`.

    `gyro_matrix`, `accel_matrix`, `time_offset_error`, `lever_arm_error`, `gnss_bias`, `wheel_scale`,
    `travel_slopes` and `stretches` are this run's values of the scenario's fields, whether given or drawn.
    `calibration` has the first five again, and those of the other aids and of the clock.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        if seed < 0:
            raise ValueError(f"the seed must not be negative, not {seed}")
        self.scenario, self.seed = scenario, seed
        self.parameters = scenario.parameters
        self._path = cached_path(
            scenario.whole_motion, scenario.origin or scenario.datum, scenario.initial_yaw
        )
        self._map_origin = np.array(pymap3d.geodetic2ecef(*scenario.datum))
        self._ecef_R_map = ecef_R_enu(*scenario.datum[:2]).as_matrix()
        self.errors = ErrorProcess(scenario, partial(self._normal, _PROCESS))

        self.calibration = calibration = draw_calibration(scenario, partial(self._normal, _CALIBRATION))
        self.gyro_matrix = calibration.gyro_matrix
        self.accel_matrix = calibration.accel_matrix
        self.time_offset_error = calibration.time_offset_error
        self.lever_arm_error = calibration.lever_arm_error
        self.gnss_bias = calibration.gnss_bias

        defaults, draws = Parameters(), self._normal(_CONSTANTS, 0, (3,))
        wheels = "odometry" in scenario.aids or "no_slip" in scenario.aids
        drawn_slopes = draws[:2] * defaults.vehicle.mounting_sigma * wheels
        self.travel_slopes = np.array(scenario.travel_slopes or drawn_slopes, float)
        drawn_scale = float(draws[2]) * defaults.odometry.scale_sigma
        self.wheel_scale = drawn_scale if scenario.wheel_scale is None else scenario.wheel_scale
        left, up = self.travel_slopes
        angles = [math.atan(left), -math.atan2(up, math.hypot(1, left))]
        self._base_R_travel = Rotation.from_euler("ZY", angles).as_matrix()

    @cached_property
    def stretches(self) -> tuple[Stretch, ...]:
        s = self.scenario
        if s.stretches is None and s.noisy:
            return downtown_stretches(self.seed, s.initial_rest + _OPEN_SKY, s.duration, s.outages)
        return s.stretches or ()

    def modes_at(self, t: ArrayLike) -> Modes:
        """What the receiver says, and its stretches' error, at these seconds from the start."""
        s, times = self.scenario, np.atleast_1d(np.asarray(t, float))
        return modes_at(times, self.stretches, s.solution, s.gnss_sigma, partial(self._normal, _WANDER))

    def events(self) -> Iterator[Event]:
        """Every event in order of arrival; at equal times an aid comes before the IMU sample."""
        waiting: _Arrivals = []
        poses = self._pose_arrivals()
        for chunk in range(math.ceil(self.scenario.duration / CHUNK)):
            times, samples = self._imu(chunk)
            for entry in poses:
                waiting.append(entry)
                if entry[0] > (chunk + 1) * CHUNK + self.scenario.imu_lag + 1e-6:
                    break
            waiting = sorted(waiting + self._gnss(chunk) + self._odometry(chunk), key=itemgetter(0))
            places = np.searchsorted(times, [arrival - 1e-9 for arrival, _ in waiting]).tolist()
            sent = 0
            for place, (_, event) in zip(places, waiting, strict=True):
                if place < len(times):
                    yield from imu_samples(samples[sent:place])
                    yield event
                    sent = place
            yield from imu_samples(samples[sent:])
            waiting = [entry for place, entry in zip(places, waiting, strict=True) if place == len(times)]
        yield from (event for _, event in heapq.merge(waiting, poses, key=itemgetter(0)))

    def stamps(self) -> Array:
        """The start, and the true time of every IMU sample."""
        count = math.floor(self.scenario.duration * self.scenario.imu_rate + 1e-6)
        return self.scenario.start + np.arange(count + 1) / self.scenario.imu_rate

    @cached_property
    def truth(self) -> Truth:
        """At `stamps()`. For a run of hours, use `truth_at` instead."""
        return self.truth_at(self.stamps())

    def truth_at(self, stamps: ArrayLike) -> Truth:
        """At one stamp or several, on the true clock. That is the IMU's, but for `imu_lag`."""
        t = np.atleast_1d(np.asarray(stamps, float)) - self.scenario.start
        if not (len(t) and t.min() >= -1e-6 and t.max() <= self.scenario.duration + CHUNK):
            raise ValueError("the truth is known only at stamps within the run")
        poses = self._path.poses(np.maximum(t, 0.0))
        position, velocity = self._point(poses, ZERO)
        geodetic, ecef_R_local = _locate(position)
        map_R_base = self._ecef_R_map.T @ poses.ecef_R_travel @ self._base_R_travel.T
        truth = Truth(
            np.atleast_1d(np.asarray(stamps, float)),
            (position - self._map_origin) @ self._ecef_R_map,
            velocity @ self._ecef_R_map,
            map_R_base,
            Rotation.from_matrix(map_R_base).as_quat(),
            poses.rate @ self._base_R_travel.T,
            geodetic,
            ecef_R_local.transpose(0, 2, 1) @ self._ecef_R_map,
            *np.split(self.errors.states_at(poses.t), 3, axis=1),
        )
        return truth if np.ndim(stamps) else Truth(*(field[0] for field in truth))

    def _normal(self, stream: int, chunk: int, shape: tuple[int, ...]) -> Array:
        if not self.scenario.noisy:
            return np.zeros(shape)
        return np.random.default_rng([self.seed, stream, chunk]).standard_normal(shape)

    def _point(self, poses: Poses, lever_arm: ArrayLike) -> tuple[Array, Array]:
        """Earth-fixed position and velocity of a point of the vehicle."""
        arm = np.asarray(lever_arm) @ self._base_R_travel
        velocity = np.cross(poses.rate, arm) + poses.velocity
        return poses.position + poses.ecef_R_travel @ arm, np.einsum(
            "kij,kj->ki", poses.ecef_R_travel, velocity
        )

    def _imu(self, chunk: int) -> tuple[Array, Array]:
        """When each sample arrives, in seconds from the start, and the table for `imu_samples`."""
        s = self.scenario
        ideal, errors = self._path.inertial(chunk, s.imu_rate), self.errors.chunk(chunk)
        arm = np.asarray(s.imu_lever_arm) @ self._base_R_travel
        force = ideal.force + (ideal.force_gradient.reshape(-1, 3) @ arm).reshape(-1, 3)
        base_R_imu = Rotation.from_euler("xyz", s.imu_mounting_rpy).as_matrix()
        wrong = errors.states[:-1, :6] + errors.white
        accel = (force @ self._base_R_travel.T + wrong[:, :3]) @ base_R_imu
        gyro = (ideal.rate @ self._base_R_travel.T + wrong[:, 3:]) @ base_R_imu
        accel = accel @ np.linalg.inv(np.eye(3) + self.accel_matrix).T
        gyro = gyro @ np.linalg.inv(np.eye(3) + self.gyro_matrix).T
        t = ideal.t[ideal.t <= s.duration + 1e-9] + s.imu_lag
        return t, np.column_stack((s.start + t, gyro[: len(t)], accel[: len(t)]))

    def _gnss(self, chunk: int) -> _Arrivals:
        s, calibration = self.scenario, self.calibration
        poses = self._path.sampled(chunk, s.gnss_rate)
        grid = poses.t
        if not len(grid):
            return []
        if calibration.clock_drift:
            poses = self._path.poses((1 + calibration.clock_drift) * grid)
        t, heard = poses.t, self._heard(grid, s.outages)
        lag_start, lag_rate = s.growing_lag
        lagging = grid + lag_rate * np.maximum(grid - lag_start, 0.0)
        position, velocity = self._point(poses, self.lever_arm_error + s.gnss_lever_arm)
        _, ecef_R_local = _locate(position)
        arrivals: _Arrivals = []

        def emit(make: Any, offset: float, values: Array, clock_error: float) -> None:
            # What is stamped late does not arrive before its stamp.
            arrives = np.maximum(t + s.gnss_delay, lagging - clock_error)
            stamps = s.start + lagging - offset - clock_error
            events = map(make, stamps[heard].tolist(), values[heard].tolist())
            arrivals.extend(zip(arrives[heard].tolist(), events, strict=True))

        error = math.sqrt(1 - s.correlated_fraction) * self._normal(_FIX, chunk, (len(t), 3))
        error += math.sqrt(s.correlated_fraction) * self.errors.states_at(t)[:, 6:]
        modes = self.modes_at(t)
        sigma = modes.sigma[:, None]
        error += (self.gnss_bias + modes.error) / sigma
        places, _ = _locate(position + sigma * np.einsum("kij,kj->ki", ecef_R_local, error))
        emit(
            _fix, s.gnss_time_offset, np.column_stack([places, sigma, modes.solution]), self.time_offset_error
        )
        if "velocity" in s.aids:
            enu = np.einsum("kji,kj->ki", ecef_R_local, velocity) + calibration.velocity_bias
            enu += s.velocity_sigma * self._normal(_VELOCITY, chunk, (len(t), 3))
            covariance = s.velocity_sigma**2 * np.eye(3)
            emit(
                lambda stamp, v: Velocity(stamp, tuple(v), covariance.copy()),
                s.velocity_time_offset,
                enu,
                calibration.velocity_time_offset_error,
            )
        if "heading" in s.aids:
            yaw = s.baseline_yaw + calibration.baseline_yaw_error
            baseline = np.array([math.cos(yaw), math.sin(yaw), 0]) @ self._base_R_travel
            east, north, _ = np.einsum("kji,kj->ik", ecef_R_local, poses.ecef_R_travel @ baseline)
            angles = np.arctan2(north, east) + s.heading_sigma * self._normal(_HEADING, chunk, (len(t),))
            emit(
                lambda stamp, v: Heading(stamp, v, s.heading_sigma**2),
                s.heading_time_offset,
                angles + calibration.heading_bias,
                calibration.heading_time_offset_error,
            )
        return arrivals

    def _odometry(self, chunk: int) -> _Arrivals:
        s, calibration = self.scenario, self.calibration
        if "odometry" not in s.aids:
            return []
        poses = self._path.sampled(chunk, s.odometry_rate)
        speeds = (1 + self.wheel_scale) * self._base_R_travel[0, 0] * poses.velocity[:, 0]
        speeds += s.odometry_sigma * self._normal(_ODOMETRY, chunk, speeds.shape) + calibration.wheel_bias
        speeds[np.abs(poses.velocity[:, 0]) < calibration.dead_band] = 0.0
        heard, clock_error = self._heard(poses.t, s.odometry_outages), calibration.odometry_time_offset_error
        arrivals: _Arrivals = []
        for t, speed, turn in np.column_stack([poses.t, speeds, poses.rate[:, 2]])[heard].tolist():
            stamp = s.start + t - s.odometry_time_offset - clock_error
            yaw_rate = {"none": None, "true": turn, "zero": 0.0}[s.wheel_yaw_rate]
            event = WheelOdometry(stamp, speed, 0.0, s.odometry_sigma**2, yaw_rate=yaw_rate)
            arrivals.append((t + max(-clock_error, 0.0), event))
        return arrivals

    def _pose_arrivals(self) -> Iterator[tuple[float, Event]]:
        s = self.scenario
        streams = [
            sensor.arrivals(self._places(sensor.rate), s.start, self._pose_noise(aid))
            for aid, sensor in s.pose_sensors.items()
        ]
        return heapq.merge(*streams, key=itemgetter(0))

    def _pose_noise(self, aid: str) -> Normal:
        random = np.random.default_rng([self.seed, _POSES, POSE_AIDS.index(aid)])
        return random.standard_normal if self.scenario.noisy else np.zeros

    def _places(self, rate: float) -> Iterator[Place]:
        s = self.scenario
        base_R_imu = Rotation.from_euler("xyz", s.imu_mounting_rpy)
        for chunk in range(math.ceil(s.duration / CHUNK)):
            times = ticks(chunk, rate)[1:]
            if len(times := times[self._heard(times, ())]):
                truth = self.truth_at(s.start + times)
                map_R_base, local_R_map = map(Rotation.from_matrix, (truth.map_R_base, truth.local_R_map))
                for k, t in enumerate(times.tolist()):
                    yield Place(t, truth.position[k], map_R_base[k], local_R_map[k], base_R_imu)

    def _heard(self, t: Array, outages: Spans) -> NDArray[np.bool_]:
        """Which of these times lie within the run and in no outage."""
        heard = t <= self.scenario.duration + 1e-9
        for begin, end in outages:
            heard &= (t <= begin) | (t > end)
        return heard


def simulate(scenario: Scenario, seed: int = 0, **changes: Any) -> Run:
    """A run of `scenario`, with any of its fields changed. The same seed gives the same run."""
    return Run(dataclasses.replace(scenario, **changes) if changes else scenario, seed)


def _fix(stamp: float, values: list[float]) -> Fix:
    lat, lon, alt, sigma, code = values
    solution = Solution(round(code))
    status = 2 if solution is Solution.FIXED else 0
    return Fix(stamp, lat, lon, alt, sigma**2 * np.eye(3), status, solution=solution)


def _locate(position: Array) -> tuple[Array, Array]:
    """(k, 3) geodetic coordinates of Earth-fixed positions, and (k, 3, 3) ecef_R_local there."""
    geodetic = np.column_stack(pymap3d.ecef2geodetic(*position.T))
    return geodetic, ecef_R_enu(geodetic[:, 0], geodetic[:, 1]).as_matrix()
