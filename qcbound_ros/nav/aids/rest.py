"""A vehicle at rest: how that is known, and its zero velocity and zero rate.

An IMU cannot tell rest from smooth cruising, and the filter's own velocity would confirm itself. So rest
needs a steady IMU, and proof from the raw fixes or the wheels that the vehicle goes nowhere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ..inertial.filter import Filter, Measurement, chi_square_limit
from ..inertial.geometry import IDENTITY
from ..inertial.model import DT, GYRO, GYRO_BIAS, VELOCITY
from ..inertial.points import body_rate
from ..inertial.remainders import rows_at
from ..parameters import Parameters
from .position import PositionReading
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
) -> tuple[Array, float]:
    """Advance the recent mean and the mean since the last motion. A NaN `steady` starts both afresh."""
    out = means.copy()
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
            steady = 0.0
            for i in range(6):
                out[1, i] = out[0, i]
    return out, steady


class Stillness(NamedTuple):
    means: Array = np.zeros((2, 6))
    """Rate and specific force: the recent mean, and the mean while steady."""
    steady: float = math.nan
    """For how many seconds the IMU has read the same, to within its noise."""
    anchor: PositionReading | None = None
    """The first fix at the present place."""
    proven_until: float = -math.inf

    def after_samples(self, samples: Array, parameters: Parameters) -> Stillness:
        imu = parameters.imu
        means, steady = _follow(
            self.means, self.steady, samples, imu.gyro_noise_density**2, imu.accel_noise_density**2
        )
        if steady > self.steady + 0.999 * samples[:, DT].sum():
            return Stillness(means, steady, self.anchor, self.proven_until)
        return Stillness(means, steady)

    def after_fix(self, fix: PositionReading, parameters: Parameters) -> Stillness:
        if self.anchor is not None:
            distance, sigma = fix.distance(self.anchor), math.hypot(fix.sigma, self.anchor.sigma)
            if distance < 4 * sigma:
                slow = distance + 2 * sigma < parameters.rest.max_speed * (fix.t - self.anchor.t)
                return self._replace(proven_until=fix.t + _FIX_PROOF) if slow else self
        return Stillness(self.means, self.steady, fix)

    def after_wheels(self, odometry: OdometryReading) -> Stillness:
        if math.hypot(*odometry.velocity) > _STANDING_WHEELS:
            return Stillness(self.means, self.steady)
        return self._replace(proven_until=max(self.proven_until, odometry.t + _WHEEL_PROOF))

    def at_rest(self, t: float, parameters: Parameters) -> bool:
        return t <= self.proven_until and self.steady >= parameters.rest.window and parameters.rest.enabled

    def fits_bias(self, state: Filter, parameters: Parameters) -> bool:
        """Whether the steady rate can be the gyro's bias, and so need not be a turn on the spot."""
        imu, bias = parameters.imu, slice(GYRO_BIAS, GYRO_BIAS + 3)
        noise = imu.gyro_noise_density**2 / self.steady + imu.gyro_bias_walk**2 * self.steady
        variances = state.P[0].diagonal()[bias] + (noise + parameters.rest.rate_sigma**2)
        excess = self.means[1, :3] - state.x[bias]
        return bool(excess**2 @ (1 / variances) < chi_square_limit(3, 1e-4))


class ZeroVelocity(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        rest, residual = parameters.rest, -state.x[VELOCITY : VELOCITY + 3]
        H, noise = rows_at(VELOCITY, IDENTITY), rest.velocity_sigma**2 * _EYE
        return Measurement(
            "zero_velocity", residual, H, noise, np.zeros((3, 3)), False, rest.gate_probability
        )


class ZeroRate(NamedTuple):
    t: float

    def measure(self, state: Filter, parameters: Parameters) -> Measurement:
        value, H, remainder, enveloped = body_rate(*state.belief)
        noise, gate = parameters.rest.rate_sigma**2 * _EYE, parameters.rest.gate_probability
        return Measurement("zero_rate", -value, H, noise, remainder, enveloped, gate)
