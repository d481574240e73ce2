"""The classifier of the vehicle's motion. It answers three questions.

`is_standstill`: may zero velocity be fused? An IMU cannot tell standstill from smooth cruising, and the
filter's own velocity would confirm itself. So it takes a steady IMU, and proof from the raw fixes or the
wheels that the vehicle goes nowhere.

`is_quiet`: has nothing shown the heading lately? Then an alignment would take noise for evidence.

`unobservable`: which errors can an aid not show now? The heading shows through the level force, the mounting
through force and turn, and the time offset through a change of velocity. Without those, some Jacobians hold
nothing but noise. The gains would then depend on the error, and the covariance and bounds be too small.
A vehicle can bump along a road with no such manoeuvre, so this goes by the filter's acceleration.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..aids.position import PositionReading
from ..aids.reading import Aid
from ..aids.wheels import OdometryReading
from ..events import Vector
from ..inertial.earth import STANDARD_GRAVITY, Earth, vertical
from ..inertial.expansion import nominal_sigma
from ..inertial.filter import Filter
from ..inertial.geometry import NOTHING, plus, put, scaled, skew, turn_back, vector
from ..inertial.measurement import chi_square_limit
from ..inertial.model import BODY
from ..inertial.state import ABSENT, ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION
from ..parameters import Parameters
from ..steadiness import Steadiness, Tolerance

QUIET_TIME = 10.0
"""Seconds for which a manoeuvre, or an aid, goes on showing the heading. Noise gathers far slower."""
_IMU_SMOOTHING, _ACCELERATION_SMOOTHING = 0.5, 2.0
"""Time constants, in seconds, of the recent means."""
_MANOEUVRE_SIGMAS = 4.0
_LONGEST_CREDIT = 2.0
"""So an outage counts for nothing: the first fixes after it tell of all the manoeuvres in it."""
_FIX_PROOF, _WHEEL_PROOF = 1.5, 0.5
"""For how many seconds a fix, or a wheel speed, speaks for the present."""
_ANCHOR_SIGMAS = 4.0
_SLOWEST_DRIVE = 0.03
"""m/s."""
_NO_TURN = 1e-4
"""rad/s."""


@cache
def _tolerance(gyro_density: float, accel_density: float) -> Tolerance:
    return Tolerance.of_noise(_IMU_SMOOTHING, np.repeat([gyro_density, accel_density], 3))


@kernel
def _acceleration_sigma(x: Array, map_R_body: Array, P: Array, earth: Earth) -> float:
    """What the errors of tilt and bias make of a vehicle at rest, on the worst axis of the map."""
    leak, largest = skew(scaled(vertical(vector(x, POSITION), earth), STANDARD_GRAVITY)), 0.0
    for i in range(3):
        row = np.zeros(len(P))
        put(row, ATTITUDE, leak[i])
        put(row, ACCEL_BIAS, vector(map_R_body[i], 0))
        largest = max(largest, nominal_sigma(P, row))
    return largest


def _moves(anchor: PositionReading, fix: PositionReading, may_climb: bool) -> list[tuple[float, float]]:
    """The level distance between them with its sigma; and the vertical one, where that can be and matters."""
    level = fix.distance(anchor), math.hypot(fix.sigma, anchor.sigma)
    if not (may_climb and len(fix.root) == len(anchor.root) == 3):
        return [level]
    climb = abs(float(fix.local_R_map[2] @ (fix.position - anchor.position)))
    return [level, (climb, math.hypot(fix.root[2, 2], anchor.root[2, 2]))]


class UnseenStart(NamedTuple):
    """Limits on a start that was too gentle for the IMU, and had not yet left the anchor at t."""

    t: float
    speed: float
    acceleration: float


class MotionClassifier(NamedTuple):
    # From the raw sensors.
    imu: Steadiness = Steadiness()
    anchor: PositionReading | None = None
    """The first fix at the present place."""
    proven_until: float = -math.inf
    """That the vehicle goes nowhere."""
    creep: float = 0.0
    """The speed that the wheels leave open, if the proof is theirs."""
    wheels_until: float = -math.inf
    unturned_until: float = -math.inf
    """The wheels have shown that it does not turn."""
    has_moved: bool = False
    """Ever, by the IMU or the fixes."""
    # From the filter.
    steered: float = -math.inf
    """When an aid last showed the heading."""
    acceleration: Vector = NOTHING
    """The recent mean, in map axes."""
    acceleration_limit: float = 0.0
    """What its noise and the filter's error can make of that."""
    since_manoeuvre: float = 0.0
    """Seconds of fixes since it last passed the limit."""
    swept: Vector = NOTHING
    """The angle that the body has turned through in about the last QUIET_TIME, in its own axes."""

    def without_filter(self) -> MotionClassifier:
        return MotionClassifier(
            self.imu,
            self.anchor,
            self.proven_until,
            self.creep,
            self.wheels_until,
            self.unturned_until,
            self.has_moved,
        )

    def after_samples(self, samples: Array, parameters: Parameters) -> MotionClassifier:
        tolerance = _tolerance(parameters.imu.gyro_noise_density, parameters.imu.accel_noise_density)
        imu = self.imu.after(samples, tolerance)
        if imu.unbroken:
            return self._replace(imu=imu)
        return self._replace(imu=imu, anchor=None, proven_until=-math.inf, has_moved=self.knows_gravity)

    def after_fix(self, fix: PositionReading, parameters: Parameters) -> MotionClassifier:
        if self.anchor is not None:
            moves = _moves(self.anchor, fix, may_climb=parameters.vehicle.model == "free")
            if all(distance < _ANCHOR_SIGMAS * sigma for distance, sigma in moves):
                reach = max(distance + 2 * sigma for distance, sigma in moves)
                slow = reach < parameters.rest.max_speed * (fix.t - self.anchor.t)
                return self._replace(proven_until=fix.t + _FIX_PROOF) if slow else self
        return self._replace(
            anchor=fix, proven_until=-math.inf, has_moved=self.has_moved or self.anchor is not None
        )

    def qualified(self, odometry: OdometryReading, parameters: Parameters) -> OdometryReading:
        """Wheels that have not rolled yet have shown nothing of their dead band. But a differential drive
        steers by its wheels' speeds. So it is believed that it stands, until anything else says otherwise."""
        if odometry.has_rolled or self.has_moved or parameters.vehicle.model != "differential":
            return odometry
        return odometry._replace(least_speed=min(odometry.least_speed, _SLOWEST_DRIVE))

    def after_wheels(self, odometry: OdometryReading, parameters: Parameters) -> MotionClassifier:
        if not odometry.stands:
            return self._replace(anchor=None, proven_until=-math.inf, unturned_until=-math.inf)
        until = odometry.t + _WHEEL_PROOF
        is_unturned = odometry.yaw_rate is not None and abs(odometry.yaw_rate) <= _NO_TURN
        motion = self._replace(unturned_until=until if is_unturned else -math.inf)
        if odometry.least_speed > parameters.rest.max_speed:
            return motion
        return motion.proven(until)._replace(creep=odometry.least_speed, wheels_until=until)

    def proven(self, until: float) -> MotionClassifier:
        return self._replace(proven_until=max(self.proven_until, until))

    def after_time_update(self, state: Filter, dt: float) -> MotionClassifier:
        share = dt / (_ACCELERATION_SMOOTHING + dt)
        mean = plus(self.acceleration, plus(state.acceleration, self.acceleration, -1.0), share)
        manoeuvres = math.hypot(*mean) > self.acceleration_limit
        rate = turn_back(state.map_R_body.tolist(), state.recent_rate)
        return self._replace(
            acceleration=mean,
            since_manoeuvre=0.0 if manoeuvres else self.since_manoeuvre,
            swept=plus(scaled(self.swept, math.exp(-dt / QUIET_TIME)), rate, dt),
        )

    def before_fix_update(self, state: Filter, silence: float) -> MotionClassifier:
        """`silence` is the time since the fix before."""
        error = _acceleration_sigma(state.x, state.map_R_body, state.P, state.model.earth)
        noise = math.sqrt(state.model.accel_noise / (2 * _ACCELERATION_SMOOTHING))
        return self._replace(
            acceleration_limit=_MANOEUVRE_SIGMAS * math.hypot(error, noise),
            since_manoeuvre=self.since_manoeuvre + min(silence, _LONGEST_CREDIT),
        )

    @property
    def knows_gravity(self) -> bool:
        return not math.isnan(self.imu.seconds)

    def is_standstill(self, t: float, parameters: Parameters) -> bool:
        rest = parameters.rest
        return t <= self.proven_until and self.imu.seconds >= rest.window and rest.enabled

    def unseen_start(self, t: float, parameters: Parameters) -> UnseenStart | None:
        """At a standstill that only the fixes prove. They go by the mean speed since the anchor."""
        if t <= self.wheels_until or self.anchor is None:
            return None
        imu = parameters.imu
        acceleration = float(_tolerance(imu.gyro_noise_density, imu.accel_noise_density).limits[-1])
        distance = _ANCHOR_SIGMAS * math.sqrt(2) * float(self.anchor.root.max())
        return UnseenStart(t, math.sqrt(2 * acceleration * distance), acceleration)

    def rules_out_turning(self, t: float, parameters: Parameters) -> bool:
        """At a standstill. A boat or a drone can keep its place and yaw as slowly as a gyro drifts."""
        return parameters.vehicle.model == "car" or t <= self.unturned_until

    def is_parked(self, t: float, parameters: Parameters) -> bool:
        """Whether the wheels prove the standstill. It may then sway, but it does not wander."""
        return (
            t <= self.wheels_until
            and self.is_standstill(t, parameters)
            and self.rules_out_turning(t, parameters)
        )

    def is_steered(self, t: float) -> bool:
        return t - self.steered <= QUIET_TIME

    def is_quiet(self, t: float) -> bool:
        return self.imu.seconds > QUIET_TIME and not self.is_steered(t)

    def fits_bias(self, state: Filter, parameters: Parameters) -> bool:
        """Whether the steady rate can be the gyro's bias, and so need not be a turn on the spot."""
        imu, seconds, bias = parameters.imu, self.imu.seconds, slice(GYRO_BIAS, GYRO_BIAS + 3)
        noise = imu.gyro_noise_density**2 / seconds + imu.gyro_bias_walk**2 * seconds
        variances = state.P.diagonal()[bias] + noise + parameters.rest.rate_sigma**2
        return bool(
            ((self.imu.steady_rate - state.x[bias]) ** 2 / variances).sum() < chi_square_limit(3, 1e-4)
        )

    def unobservable(self, state: Filter, aid: Aid, at_standstill: bool, with_heading: bool) -> Array | None:
        """Orthonormal rows of the error that this aid cannot show now; None if there are none."""
        no_manoeuvre, layout = self.since_manoeuvre > QUIET_TIME, state.layout
        if not (no_manoeuvre or at_standstill):
            return None
        steered = state.coordinates == BODY and state.is_moving
        whole = [layout.time_offset] if layout.time_offset != ABSENT else []
        # A heading that is measured does show the mounting, as soon as the course is known.
        if layout.travel_slope != ABSENT and not steered and (at_standstill or not aid.sees_turns):
            whole += [layout.travel_slope, layout.travel_slope + 1]
        holds_heading = no_manoeuvre and with_heading and not aid.sees_turns and not steered
        rows = np.zeros((len(whole) + 2 * holds_heading, layout.size))
        for row, index in enumerate(whole):
            rows[row, index] = 1.0
        if holds_heading:
            up = state.up
            rows[-2, ATTITUDE : ATTITUDE + 3] = up
            rows[-1, GYRO_BIAS : GYRO_BIAS + 3] = up @ state.map_R_body
        return rows
