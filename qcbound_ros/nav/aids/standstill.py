"""Standstill: how it is known, and its updates of zero velocity (ZUPT) and zero rate.

An IMU cannot tell standstill from smooth cruising, and the filter's own velocity would confirm itself. So it
takes a steady IMU, and proof from the raw fixes or the wheels that the vehicle goes nowhere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..inertial.expansion import Expansion
from ..inertial.filter import Filter, Measurement, chi_square_limit
from ..inertial.model import DT, GYRO, TURNED, FilterBelief
from ..inertial.state import GYRO_BIAS
from ..inertial.view import own_velocity, turn_rate, view_of
from ..parameters import Parameters
from .position import PositionReading
from .reading import Aid
from .wheels import OdometryReading

_SMOOTHING = 0.5
"""Time constant, in seconds, of the recent mean that is compared with the mean since the last motion."""
_MOTION_SIGMAS = 5.0
_FIX_PROOF, _WHEEL_PROOF = 1.5, 0.5
"""For how many seconds a fix, or a wheel speed, speaks for the present."""
_STANDING_WHEELS = 0.005
_EYE = np.eye(3)


@kernel
def _follow(
    means: Array, steady: float, samples: Array, gyro_noise: float, accel_noise: float
) -> tuple[Array, float, bool]:
    """Advance the recent mean and the mean since the last motion. A NaN `steady` starts both afresh.

    Also returns whether the IMU was steady throughout.
    """
    out, stayed = means.copy(), not math.isnan(steady)
    for sample in samples:
        dt, fresh = sample[DT], math.isnan(steady)
        steady = 0.0 if fresh else steady + dt
        moved = False
        for i in range(6):
            value = sample[GYRO + i]
            out[0, i] += (value - out[0, i]) * (1.0 if fresh else dt / (_SMOOTHING + dt))
            out[1, i] += (value - out[1, i]) * (1.0 if fresh else dt / (_SMOOTHING + steady))
            variance = (gyro_noise if i < 3 else accel_noise) / (2 * _SMOOTHING)
            moved |= (out[0, i] - out[1, i]) ** 2 > _MOTION_SIGMAS**2 * variance
        if moved:
            steady, stayed = 0.0, False
            for i in range(6):
                out[1, i] = out[0, i]
    return out, steady, stayed


class Standstill(NamedTuple):
    means: Array = np.zeros((2, 6))
    """Rate and specific force: the recent mean, and the mean while steady."""
    steady: float = math.nan
    """For how many seconds the IMU has read the same, to within its noise."""
    anchor: PositionReading | None = None
    """The first fix at the present place."""
    proven_until: float = -math.inf

    def after_samples(self, samples: Array, parameters: Parameters) -> Standstill:
        imu = parameters.imu
        means, steady, stayed = _follow(
            self.means, self.steady, samples, imu.gyro_noise_density**2, imu.accel_noise_density**2
        )
        if stayed:
            return Standstill(means, steady, self.anchor, self.proven_until)
        return Standstill(means, steady)

    def after_fix(self, fix: PositionReading, parameters: Parameters) -> Standstill:
        if self.anchor is not None:
            distance, sigma = fix.distance(self.anchor), math.hypot(fix.sigma, self.anchor.sigma)
            if distance < 4 * sigma:
                slow = distance + 2 * sigma < parameters.rest.max_speed * (fix.t - self.anchor.t)
                return self._replace(proven_until=fix.t + _FIX_PROOF) if slow else self
        return Standstill(self.means, self.steady, fix)

    def after_wheels(self, odometry: OdometryReading) -> Standstill:
        if math.hypot(*odometry.velocity) > _STANDING_WHEELS:
            return Standstill(self.means, self.steady)
        return self._replace(proven_until=max(self.proven_until, odometry.t + _WHEEL_PROOF))

    def at_standstill(self, t: float, parameters: Parameters) -> bool:
        return t <= self.proven_until and self.steady >= parameters.rest.window and parameters.rest.enabled

    def fits_bias(self, state: Filter, parameters: Parameters) -> bool:
        """Whether the steady rate can be the gyro's bias, and so need not be a turn on the spot."""
        imu, chi_square = parameters.imu, 0.0
        noise = imu.gyro_noise_density**2 / self.steady + imu.gyro_bias_walk**2 * self.steady
        for axis, bias in enumerate(range(GYRO_BIAS, GYRO_BIAS + 3)):
            variance = state.P[bias, bias] + noise + parameters.rest.rate_sigma**2
            chi_square += (self.means[1, axis] - state.x[bias]) ** 2 / variance
        return bool(chi_square < chi_square_limit(3, 1e-4))


@kernel
def _velocity(belief: FilterBelief) -> Expansion:
    return own_velocity(view_of(belief, belief.layout.size))


class ZeroVelocity(NamedTuple):
    """The ZUPT. No velocity is none in any axes, so the attitude error does not enter."""

    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        rest, predicted = parameters.rest, state.predicted(_velocity)
        noise = rest.velocity_sigma**2 * _EYE
        return Measurement(
            "zero_velocity", -predicted.value, predicted, noise, 0 * noise, rest.gate_probability
        )


@kernel
def _rate(belief: FilterBelief) -> Expansion:
    return turn_rate(view_of(belief, belief.layout.size))


class ZeroRate(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        # A heading error turns the other two rows in TURNED coordinates. Zero velocity tells as much of them.
        only_yaw = state.coordinates == TURNED and len(state.covariances.least) > 0
        predicted, rest = state.predicted(_rate).rows(slice(2 if only_yaw else 0, 3)), parameters.rest
        noise = rest.rate_sigma**2 * np.eye(len(predicted.value))
        return Measurement("zero_rate", -predicted.value, predicted, noise, 0 * noise, rest.gate_probability)


AIDS = (
    Aid("zero_velocity", order=60, reading=ZeroVelocity, tests_model=False),
    Aid("zero_rate", order=70, reading=ZeroRate, sees_turns=True, tests_model=False),
)
