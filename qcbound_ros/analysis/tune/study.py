"""Fits the sensors' errors to the legs of a recording: biases, lever arm, time offset and noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...nav.parameters import ImuParameters, Parameters
from .legs import ACCEL_BIAS, ACCEL_MATRIX, ARM, EFFECTS, GYRO_BIAS, GYRO_MATRIX, OFFSET, Leg, Motion, Noise
from .likelihood import Belief, fit_effects, fit_unknowns
from .logs import FixLog, ImuLog, Mask
from .overlays import Reading
from .reckoning import Piece, Reckoning, pieces
from .samples import sample_density

MOTION_PERIOD = 0.05
FINE_SIGMA = 0.2
"""Metres: about what a consumer IMU drifts within a leg. Coarser fixes cannot show its noise."""
MOVING = 0.3
"""m/s. Vibration comes with motion, so the noise at rest would flatter the IMU."""
_LEG, _SHORTEST_LEG = 20.0, 10.0
_MARGIN = 0.8
"""Seconds of samples that must lie around the fixes, since the offset has yet to be fitted."""
_MOST_LEGS, _MOST_FIXES = 40, 40
_LEAST_LEGS = 2
_SHORTEST_STEP = 0.01
_OUTLIER_SIGMAS, _OUTLIER_LEG = 6.0, 12.0
"""A fix is left out if the others miss it by this much, and a leg if its variance is so many usual ones."""
_OFFSET_REACH = 1.0
_CLEAR_SCALE = 1.15
_CLEAR_ARM = 4.0
"""Standard errors."""
_DEFAULTS = ImuParameters()


class Study(NamedTuple):
    effects: Belief
    arm_moved: Mask
    """The axes on which the data refute the given arm."""
    noise: Belief
    """By `Noise`."""
    sample_densities: tuple[float, float]
    """Of the accelerometer and the gyro."""
    fine: bool
    """Whether the fixes could show the IMU's noise."""
    motions: list[Motion]
    duration: float
    """From the first leg to the last."""


def study(imu: ImuLog, fixes: FixLog, reading: Reading, arm: Array, parameters: Parameters) -> Study | None:
    """None if there is too little motion. `imu` is as `reading` scales it, and `arm` is as given."""
    fixes = fixes.between(imu.t[0] - reading.offset + _MARGIN, imu.t[-1] - reading.offset - _MARGIN)
    if len(fixes.t) < 2:
        return None
    length = max(min(_LEG, (fixes.t[-1] - fixes.t[0]) / 4), _SHORTEST_LEG, 10 * fixes.period)
    moving = [
        piece
        for piece in pieces(fixes, length, length, _MOST_FIXES)
        if piece.speed > max(MOVING, 2 * fixes.typical_sigma / length)
        and imu.unbroken(piece.t[:1] + reading.offset - 0.5, piece.t[-1:] + reading.offset + 0.5)[0]
    ]
    if len(moving) < _LEAST_LEGS:
        return None
    moving = [moving[round(k)] for k in np.linspace(0, len(moving) - 1, min(len(moving), _MOST_LEGS))]
    return _Fit(imu, moving, reading, arm, parameters, fixes.typical_sigma <= FINE_SIGMA).run()


class _Fit:
    def __init__(
        self,
        imu: ImuLog,
        moving: list[Piece],
        reading: Reading,
        arm: Array,
        parameters: Parameters,
        fine: bool,
    ) -> None:
        self._arm_sigma = parameters.gnss.lever_arm_sigma
        self._imu, self._pieces, self._fine = imu.resampled(max(imu.period, _SHORTEST_STEP)), moving, fine
        spans = np.array([piece.t[[0, -1]] for piece in moving]) + reading.offset
        self._duration = float(spans[-1, 1] - spans[0, 0])
        self._densities = sample_density(imu.t, imu.accel, spans), sample_density(imu.t, imu.gyro, spans)

        mean, sigma = np.zeros(EFFECTS), np.zeros(EFFECTS)
        mean[GYRO_BIAS], mean[ARM], mean[OFFSET] = reading.gyro_bias, arm, reading.offset
        sigma[ACCEL_BIAS], sigma[GYRO_BIAS], sigma[ARM], sigma[OFFSET] = 0.3, 0.03, 1.0, _OFFSET_REACH
        stated, is_scale = parameters.imu, np.eye(3, dtype=bool).ravel()
        sigma[ACCEL_MATRIX] = np.where(is_scale, stated.accel_scale_sigma, stated.cross_axis_sigma)
        sigma[GYRO_MATRIX] = np.where(is_scale, stated.gyro_scale_sigma, stated.cross_axis_sigma)
        self._effects_prior = self._effects = Belief(mean, sigma)

        wander = math.sqrt(self._duration / 6)  # Of a unit random walk about its own mean.
        priors = {  # The value, the sigma of its logarithm, and the limits.
            Noise.ACCEL_DENSITY: (max(self._densities[0], 1e-4), 0.7 * fine, 1e-5, 5.0),
            Noise.GYRO_DENSITY: (max(self._densities[1], 1e-5), 0.7 * fine, 1e-6, 0.5),
            Noise.ACCEL_WANDER: (wander * _DEFAULTS.accel_bias_walk, 1.5, 1e-5, 2.0),
            Noise.GYRO_WANDER: (wander * _DEFAULTS.gyro_bias_walk, 1.5, 1e-7, 0.05),
            Noise.FIX_SCALE: (1.0, 0.5, 1.0, 500.0),
            Noise.CORRELATED_SHARE: (1.0, 3.0, 1e-2, 1e4),
            Noise.CORRELATION_TIME: (60.0, 1.5, 2.0, 1e4),
        }
        value, spread, low, high = np.array([priors[unknown] for unknown in Noise]).T
        self._noise_prior = self._noise = Belief(np.log(value), spread)
        self._limits = np.log(low), np.log(high)

    def run(self) -> Study:
        cautious = self._noise.mean + np.log([2, 2, 3, 3, 1, 1, 1])
        for _ in range(3):
            legs = self._legs(cautious)
            self._effects = fit_effects(self._usual(legs, cautious), cautious, self._effects_prior)
        for _ in range(2):
            legs = self._usual(self._legs(self._noise.mean), self._noise.mean)
            self._fit_noise(legs)
            self._effects = fit_effects(legs, self._noise.mean, self._effects_prior)
        legs = self._usual(self._legs(self._noise.mean), self._noise.mean)
        scale, error = self._noise.mean[Noise.FIX_SCALE], self._noise.sigma[Noise.FIX_SCALE]
        if scale < max(math.log(_CLEAR_SCALE), 2 * error):  # The stated sigma stands unless it is refuted.
            self._noise_prior.sigma[Noise.FIX_SCALE] = 0.0
            self._fit_noise(legs)
        effects, prior = self._effects, self._effects_prior
        moved = np.abs(effects.mean - prior.mean)[ARM] > _CLEAR_ARM * effects.sigma[ARM]
        prior.sigma[ARM][~moved] = self._arm_sigma  # So does the given arm, which sharpens the offset.
        self._effects = fit_effects(legs, self._noise.mean, prior)
        legs = self._usual(self._legs(self._noise.mean), self._noise.mean)
        motions = [leg.motion(self._noise.mean, MOTION_PERIOD) for leg in legs]
        return Study(self._effects, moved, self._noise, self._densities, self._fine, motions, self._duration)

    def _legs(self, noise: Array) -> list[Leg]:
        effects = self._effects.mean
        reckoning = Reckoning(self._imu, effects[GYRO_BIAS], effects[ACCEL_BIAS])
        legs = [Leg(piece, reckoning, effects, noise) for piece in self._pieces]
        misses = [leg.surprise(noise, effects)[1] for leg in legs]
        # The largest of three Gaussian errors has a median of 1.26 sigmas.
        limit = _OUTLIER_SIGMAS * max(float(np.median(np.concatenate(misses))) / 1.26, 1.0)
        for row, miss in enumerate(misses):
            for _ in range(len(miss) // 8):
                if miss.max() <= limit:
                    break
                piece = legs[row].piece.take(np.delete(np.arange(len(miss)), miss.argmax()))
                legs[row] = Leg(piece, reckoning, effects, noise)
                miss = legs[row].surprise(noise, effects)[1]
        return legs

    def _usual(self, legs: list[Leg], noise: Array) -> list[Leg]:
        """Less those that hold a jump of the fixes or a fault of the IMU."""
        variances = np.array([leg.surprise(noise, self._effects.mean)[0] for leg in legs])
        limit = _OUTLIER_LEG * np.median(variances)
        return [leg for leg, variance in zip(legs, variances, strict=True) if variance <= limit]

    def _fit_noise(self, legs: list[Leg]) -> None:
        self._noise = fit_unknowns(
            legs, self._noise.mean, self._noise_prior, self._limits, self._effects_prior
        )
