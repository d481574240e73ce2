"""Fits the sensors' errors to the segments of a recording: biases, lever arm, time offset and noise."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...nav.diagnosis.evidence import MOVING, Evidence
from ...nav.parameters import ImuParameters, Parameters
from .likelihood import FittedVector, Gaussians, fit_effects, fit_unknowns, walk_limit
from .logs import FixLog, ImuLog
from .reckoning import FixSegment, Reckoning, fix_segments
from .segments import (
    ACCEL_BIAS,
    ACCEL_MATRIX,
    ARM,
    EFFECTS,
    GYRO_BIAS,
    GYRO_MATRIX,
    OFFSET,
    Noise,
    SegmentModel,
    SmoothedMotion,
)

MOTION_PERIOD = 0.05
FINE_SIGMA = 0.2
"""Metres: about what a consumer IMU drifts within a segment. Coarser fixes cannot show its noise."""
SEEN_HEADING = 0.05
"""Radians. A segment with a smaller sigma shows which way the vehicle points."""
_SEGMENT, _SHORTEST_SEGMENT = 20.0, 10.0
_MARGIN = 0.8
"""Seconds of samples that must lie around the fixes, since the offset has yet to be fitted."""
_MOST_SEGMENTS, _MOST_FIXES = 40, 40
_LEAST_SEGMENTS = 2
_SHORTEST_STEP = 0.01
_OUTLIER_SIGMAS, _OUTLIER_SEGMENT = 6.0, 12.0
"""A fix is left out if the others miss it by this much, and a segment at so many times the usual variance."""
_OFFSET_REACH = 1.0
_CLEAR_SCALE = 1.15
CLEAR_ARM = 4.0
"""Standard errors."""
_DEFAULTS = ImuParameters()


class Study(NamedTuple):
    effects: FittedVector
    arm: FittedVector
    """As the data alone show it. In `effects` a given arm stands, on the axes where they do not refute it."""
    noise: Gaussians
    """By `Noise`."""
    sample_densities: tuple[float, float]
    """Of the accelerometer and the gyro."""
    fine: bool
    """Whether the fixes could show the IMU's noise."""
    motions: list[SmoothedMotion]
    duration: float
    """From the first segment to the last."""
    walk_limits: tuple[float, float]
    """The 95% upper limits of the accelerometer's bias walk and of the gyro's."""


def study(imu: ImuLog, fixes: FixLog, evidence: Evidence, arm: Array, parameters: Parameters) -> Study | None:
    """`imu` is as `evidence` scales it, and `arm` is as given.

    None if there is too little motion, or the fixes are not all trusted. However wide a sigma those are
    given, their wander can pass for a time offset or a mounting.
    """
    if not fixes.is_trusted:
        return None
    offset = evidence.fix_offset.seconds
    fixes = fixes.between(imu.t[0] - offset + _MARGIN, imu.t[-1] - offset - _MARGIN)
    moving = [
        part
        for part in _moving_segments(fixes)
        if imu.unbroken(part.t[:1] + offset - 0.5, part.t[-1:] + offset + 0.5)[0]
    ]
    if len(moving) < _LEAST_SEGMENTS:
        return None
    moving = [moving[round(k)] for k in np.linspace(0, len(moving) - 1, min(len(moving), _MOST_SEGMENTS))]
    return _Fit(imu, moving, evidence, arm, parameters, fixes.typical_sigma <= FINE_SIGMA).run()


def shows_motion(fixes: FixLog) -> bool:
    """Enough for a study."""
    return len(_moving_segments(fixes)) >= _LEAST_SEGMENTS


def _moving_segments(fixes: FixLog) -> list[FixSegment]:
    if len(fixes.t) < 2:
        return []
    length = max(min(_SEGMENT, (fixes.t[-1] - fixes.t[0]) / 4), _SHORTEST_SEGMENT, 10 * fixes.period)
    least_speed = max(MOVING, 2 * fixes.typical_sigma / length)
    return [part for part in fix_segments(fixes, length, _MOST_FIXES) if part.speed > least_speed]


class _Fit:
    def __init__(
        self,
        imu: ImuLog,
        moving: list[FixSegment],
        evidence: Evidence,
        arm: Array,
        parameters: Parameters,
        fine: bool,
    ) -> None:
        self._arm_sigma = parameters.gnss.arm_sigma
        self._imu, self._moving, self._fine = imu.resampled(max(imu.period, _SHORTEST_STEP)), moving, fine
        self._duration = float(moving[-1].t[-1] - moving[0].t[0])
        gyro, accel = evidence.noise_densities.tolist()
        self._densities = accel, gyro

        mean, sigma = np.zeros(EFFECTS), np.zeros(EFFECTS)
        mean[GYRO_BIAS] = evidence.scales.gyro * evidence.scales.gyro_bias
        mean[ARM], mean[OFFSET] = arm, evidence.fix_offset.seconds
        sigma[ACCEL_BIAS], sigma[GYRO_BIAS], sigma[OFFSET] = 0.3, 0.03, _OFFSET_REACH
        sigma[ARM] = max(self._arm_sigma, 1.0)
        stated, is_scale = parameters.imu, np.eye(3, dtype=bool).ravel()
        sigma[ACCEL_MATRIX] = np.where(is_scale, stated.accel_scale_sigma, stated.cross_axis_sigma)
        sigma[GYRO_MATRIX] = np.where(is_scale, stated.gyro_scale_sigma, stated.cross_axis_sigma)
        self._effects_prior = Gaussians(mean, sigma)
        self._effects = FittedVector(mean, np.array([np.diag(sigma**2)] * 2))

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
        self._noise_prior = self._noise = Gaussians(np.log(value), spread)
        self._limits = np.log(low), np.log(high)

    def run(self) -> Study:
        cautious = self._noise.mean + np.log([2, 2, 3, 3, 1, 1, 1])
        for _ in range(3):
            segments = self._segments(cautious)
            self._effects = fit_effects(self._usual(segments, cautious), cautious, self._effects_prior)
        for _ in range(2):
            segments = self._usual(self._segments(self._noise.mean), self._noise.mean)
            self._fit_noise(segments)
            self._effects = fit_effects(segments, self._noise.mean, self._effects_prior)
        segments = self._usual(self._segments(self._noise.mean), self._noise.mean)
        scale, error = self._noise.mean[Noise.FIX_SCALE], self._noise.sigma[Noise.FIX_SCALE]
        if scale < max(math.log(_CLEAR_SCALE), 2 * error):  # The stated sigma stands unless it is refuted.
            self._noise_prior.sigma[Noise.FIX_SCALE] = 0.0
            self._fit_noise(segments)
        prior = self._effects_prior
        arm = fit_effects(segments, self._noise.mean, prior).part(ARM)
        moved = np.abs(arm.mean - prior.mean[ARM]) > CLEAR_ARM * arm.sigma
        prior.sigma[ARM][~moved] = self._arm_sigma  # So does the given arm, which sharpens the offset.
        self._effects = fit_effects(segments, self._noise.mean, prior)
        segments = self._usual(self._segments(self._noise.mean), self._noise.mean)
        motions = [segment.motion(self._noise.mean, MOTION_PERIOD) for segment in segments]
        walks = (
            self._walk_limit(segments, ACCEL_BIAS, Noise.ACCEL_WANDER),
            self._walk_limit(segments, GYRO_BIAS, Noise.GYRO_WANDER),
        )
        return Study(
            self._effects, arm, self._noise, self._densities, self._fine, motions, self._duration, walks
        )

    def _walk_limit(self, segments: list[SegmentModel], bias: slice, wander: Noise) -> float:
        """The walk must then explain all that bias's wander."""
        noise = self._noise.mean.copy()
        noise[wander] = -math.inf
        t = np.array([segment.fixes.apex for segment in segments])
        return walk_limit(segments, t, noise, self._effects_prior, bias)

    def _segments(self, noise: Array) -> list[SegmentModel]:
        effects = self._effects.mean
        reckoning = Reckoning(self._imu, effects[GYRO_BIAS], effects[ACCEL_BIAS])
        segments = [SegmentModel(part, reckoning, effects, noise) for part in self._moving]
        misses = [segment.surprise(noise, effects)[1] for segment in segments]
        # The largest of three Gaussian errors has a median of 1.26 sigmas.
        limit = _OUTLIER_SIGMAS * max(float(np.median(np.concatenate(misses))) / 1.26, 1.0)
        for row, miss in enumerate(misses):
            for _ in range(len(miss) // 8):
                if miss.max() <= limit:
                    break
                fewer = segments[row].fixes.take(np.delete(np.arange(len(miss)), miss.argmax()))
                segments[row] = SegmentModel(fewer, reckoning, effects, noise)
                miss = segments[row].surprise(noise, effects)[1]
        return segments

    def _usual(self, segments: list[SegmentModel], noise: Array) -> list[SegmentModel]:
        """Less those that hold a jump of the fixes or a fault of the IMU."""
        variances = np.array([segment.surprise(noise, self._effects.mean)[0] for segment in segments])
        limit = _OUTLIER_SEGMENT * np.median(variances)
        return [segment for segment, variance in zip(segments, variances, strict=True) if variance <= limit]

    def _fit_noise(self, segments: list[SegmentModel]) -> None:
        self._noise = fit_unknowns(
            segments, self._noise.mean, self._noise_prior, self._limits, self._effects_prior
        )
