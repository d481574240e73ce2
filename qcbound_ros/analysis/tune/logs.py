"""A recording as arrays: all that is needed to study it before a filter can run on it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import accumulate
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pymap3d
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...arrays import Array
from ...nav.aids.position import SlowError
from ...nav.aids.reading import Unusable
from ...nav.aids.table import SENSOR_NAMED
from ...nav.diagnosis.window import Integral
from ...nav.events import Event, Fix, Heading, Imu, Velocity, WheelOdometry
from ...nav.intake.halves import Halves
from ...nav.outputs import FixTrust, SensorHealth
from ...nav.parameters import GnssParameters, Parameters
from ...nav.tracking.receiver import degraded_error
from ..replay.grading import Grade

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

YAW_AIDS = ("pose", "pose_odometry", "compass")
"""The log of each holds the yaw of the base frame."""
_WILD = 5.0
"""Seconds. A stamp this far from those around it is wild, and a step back of this size is a new log."""
_LONGEST_PAUSE = 600.0
_SPIKE = 10.0
"""A sample that leaps this many times as far as 99% of them do is left out."""
_GAP_PERIODS = 5.0
_LEAST_GAP = 0.15
_HUGE_VARIANCE = 1e8


class ImuLog(NamedTuple):
    """Raw samples in the IMU's own axes and units, with rising stamps."""

    t: Array
    gyro: Array
    accel: Array

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.t)))

    @property
    def integral(self) -> Integral:
        return Integral.of(self.t, np.hstack((self.gyro, self.accel)).T)

    def scaled(self, gyro_scale: Array, accel_scale: Array) -> ImuLog:
        return ImuLog(self.t, self.gyro * gyro_scale, self.accel * accel_scale)

    def resampled(self, step: float) -> ImuLog:
        """Means over equal steps. Like a sample, each is stamped with the end of its interval."""
        edges = np.arange(self.t[0], self.t[-1], step)
        means = self.integral.means(edges).T
        return ImuLog(edges[1:], means[:, :3], means[:, 3:])

    def unbroken(self, start: Array, end: Array) -> Mask:
        """Which of these intervals the samples cover with no gap."""
        gaps = self.t[1:][np.diff(self.t) > max(_GAP_PERIODS * self.period, _LEAST_GAP)]
        after = self.t[np.minimum(np.searchsorted(self.t, end), len(self.t) - 1)]
        no_gap = np.searchsorted(gaps, start, "right") == np.searchsorted(gaps, after, "right")
        return no_gap & (start >= self.t[0] + 0.2) & (end <= self.t[-1] - 0.2)


class FixLog(NamedTuple):
    """Usable fixes with rising stamps, on the receiver's clock."""

    t: Array
    track: Array
    """(n, 3) metres east, north and up, summed from fix to fix, so that up is vertical everywhere."""
    sigma: Array
    """(n, 3) as the navigator would take them. Infinite for a missing height."""
    stated_sigma: float
    """The median of the horizontal sigmas as the receiver stated them; NaN if most fixes state none."""
    latitude: float
    standing: Array
    """(n,) of `FixTrust`."""
    degraded_scale: Array
    """(n,) the slow error that each would get if it were degraded, over `gnss.degraded_sigma`."""
    geodetic: Array
    """(n, 3) latitude, longitude and height."""

    @property
    def is_trusted(self) -> bool:
        return bool(np.all(self.standing == FixTrust.TRUSTED))

    @property
    def period(self) -> float:
        return float(np.median(np.diff(self.t)))

    @property
    def typical_sigma(self) -> float:
        return float(np.median(self.sigma[:, :2]))

    def between(self, start: float, end: float) -> FixLog:
        return self.take((self.t >= start) & (self.t <= end))

    def take(self, rows: Mask) -> FixLog:
        columns = ("t", "track", "sigma", "standing", "degraded_scale", "geodetic")
        return self._replace(**{name: getattr(self, name)[rows] for name in columns})

    def as_coarse(self, gnss: GnssParameters) -> FixLog:
        """With the slow error of degraded fixes on all, and never less than that of the defaults."""
        slow = max(gnss.degraded_sigma, GnssParameters().degraded_sigma) * self.degraded_scale
        return self._replace(sigma=np.hypot(self.sigma, slow[:, None]))


class AidLog(NamedTuple):
    """The readings of an aid, on its own clock."""

    t: Array
    values: Array
    """(n, 2) east and north, or (n, 1): the forward speed, or an angle that counts anticlockwise."""
    sigma: float
    """The median, as the navigator would take it."""
    stated_sigma: float
    """The median as the sensor stated it; NaN if most readings state none."""


def interpolated(t: Array, known_t: Array, columns: Array) -> Array:
    return np.stack([np.interp(t, known_t, column) for column in columns.T], axis=-1)


def imu_log(events: Sequence[Event], time_offset: float = 0.0) -> ImuLog:
    halves = Halves(SensorHealth())
    samples = (halves.paired(event) for event in events if isinstance(event, Imu))
    rows = np.array([(whole.t, *whole.gyro, *whole.accel) for whole in samples if whole]).reshape(-1, 7)
    no_rate, no_force = np.isnan(rows[:, 1:4]).all(axis=1), np.isnan(rows[:, 4:]).all(axis=1)
    if (no_rate != no_force).sum() > len(rows) / 2:  # On two topics each message lacks one half.
        rows[no_rate & ~no_force, 1:4] = rows[no_force & ~no_rate, 4:] = 0.0
    rows = rows[np.all(np.abs(rows) < 1e11, axis=1)]
    rows = rows[_longest_run(rows[:, 0])]
    t = _spread(rows[:, 0])
    kept = _rising(t) & ~_spikes(rows[:, 1:4]) & ~_spikes(rows[:, 4:7])
    return ImuLog(t[kept] + time_offset, rows[kept, 1:4], rows[kept, 4:7])


def fix_log(events: Sequence[Event], gnss: GnssParameters, only_trusted: bool = True) -> FixLog:
    rows = np.array(list(_fix_rows(events, gnss))).reshape(-1, 9)
    rows = rows[_longest_run(rows[:, 0])]
    if only_trusted:
        rows = rows[rows[:, 7] == FixTrust.TRUSTED]
    rows = rows[np.lexsort((np.isnan(rows[:, 3]), rows[:, 0]))]  # Of two copies, that with a height first.
    rows = rows[_rising(rows[:, 0])]
    rows = rows[np.any(np.diff(rows[:, 1:3], axis=0, prepend=np.nan) != 0, axis=1)]  # A repeat is no news.
    (t, lat, lon, height), stated, (standing, scale) = rows[:, :4].T, rows[:, 4:7], rows[:, 7:].T
    if len(rows) < 2:
        return FixLog(t, np.zeros((len(rows), 3)), stated, math.nan, 0.0, standing, scale, rows[:, 1:4])
    sigma = used_sigmas(stated, gnss)
    has_height = (np.abs(height) < 1e5) & (height != 0) & np.isfinite(sigma[:, 2])
    sigma[~has_height, 2] = math.inf
    height = np.interp(t, t[has_height], height[has_height]) if has_height.any() else np.zeros(len(t))
    east, north, _ = pymap3d.geodetic2enu(lat[1:], lon[1:], height[1:], lat[:-1], lon[:-1], height[:-1])
    track = np.column_stack((np.cumsum(np.r_[0.0, east]), np.cumsum(np.r_[0.0, north]), height))
    mostly_stated = np.mean(np.isnan(stated[:, 0])) <= 0.5
    typical = float(np.nanmedian(stated[:, :2])) if mostly_stated else math.nan
    geodetic = np.column_stack((lat, lon, height))
    return FixLog(t, track, sigma, typical, float(np.median(lat)), standing, scale, geodetic)


def _fix_rows(events: Sequence[Event], gnss: GnssParameters) -> Iterator[tuple[float, ...]]:
    """However short the user's probation is, a fit rests on no fix that the default one would hold back."""
    probation = max(gnss.probation, GnssParameters().probation)
    parameters = Parameters(gnss=dataclasses.replace(gnss, degraded_sigma=1.0, probation=probation))
    grade = Grade()
    for event in events:
        grade = grade.after(event, parameters)
        if isinstance(event, Fix) and has_position(event) and grade.fix:
            scale = degraded_error(grade.fix, SlowError(), parameters.gnss).horizontal
            yield event.t, event.lat, event.lon, event.alt, *stated_sigmas(event), grade.standing, scale


def has_position(fix: Fix) -> bool:
    on_earth = abs(fix.lat) <= 90 and abs(fix.lon) <= 360 and (fix.lat, fix.lon) != (0, 0)
    return on_earth and fix.status >= 0 and abs(fix.t) < 1e11 and math.inf not in stated_sigmas(fix)[:2]


def stated_sigmas(event: Fix | Velocity) -> list[float]:
    """East, north and up: NaN where none is stated, and infinite for an axis that must not be used."""
    variances = [None] * 3 if event.covariance is None else np.ravel(event.covariance)[::4].tolist()
    return [_sigma(variance) for variance in variances]


def used_sigmas(stated: Array, gnss: GnssParameters) -> Array:
    default = gnss.default_sigma * np.array([1.0, 1.0, 2.0])
    return np.maximum(np.where(np.isnan(stated), default, gnss.sigma_scale * stated), gnss.sigma_floor)


def aid_logs(events: Sequence[Event], parameters: Parameters) -> dict[str, AidLog]:
    """By sensor, for those that sent something usable."""
    gnss, heading, odometry = parameters.gnss, parameters.heading, parameters.odometry
    sign, zero = (-1.0, math.pi / 2) if heading.convention == "compass" else (1.0, 0.0)
    tables = {
        "velocity": (
            [(e.t, stated_sigmas(e)[0], *e.enu[:2]) for e in events if isinstance(e, Velocity)],
            gnss.velocity_default_sigma,
            gnss.velocity_sigma_floor,
        ),
        "heading": (
            [(e.t, _sigma(e.variance), zero + sign * e.angle) for e in events if isinstance(e, Heading)],
            heading.default_sigma,
            heading.sigma_floor,
        ),
        "odometry": (
            [(e.t, _sigma(e.forward_variance), e.forward) for e in events if isinstance(e, WheelOdometry)],
            odometry.default_sigma,
            odometry.sigma_floor,
        ),
    }
    logs = {}
    for sensor, (table, default, floor) in tables.items():
        if not table:
            continue
        rows = np.array(table)
        is_stated = np.mean(np.isnan(rows[:, 1])) <= 0.5
        rows[np.isnan(rows[:, 1]), 1] = default
        rows = rows[np.all(np.abs(rows) < 1e11, axis=1)]
        rows = rows[_longest_run(rows[:, 0])]
        rows = rows[_rising(rows[:, 0])]
        if len(rows):
            sigma = float(np.median(rows[:, 1]))
            logs[sensor] = AidLog(
                rows[:, 0], rows[:, 2:], max(sigma, floor), sigma if is_stated else math.nan
            )
    return logs | _yaw_logs(events, parameters)


def readings_of(sensor: str, events: Sequence[Event], parameters: Parameters) -> list[Any]:
    """As the navigator screens them, with rising stamps on the sensor's clock. None if it is switched off."""
    source, readings = SENSOR_NAMED[sensor], []
    assert source.screen
    sequence = source.sequence() if source.sequence else None
    for event in events if attrgetter(source.switch)(parameters) else ():
        if type(event) is source.event and abs(event.t) < 1e11:
            with suppress(Unusable):
                reading = source.screen(event.t, event, parameters)
                readings.append(sequence.next(reading) if sequence else reading)
    t = np.array([reading.t for reading in readings])
    rows = _longest_run(t)
    return [readings[row] for row in rows[_rising(t[rows])]]


def _yaw_logs(events: Sequence[Event], parameters: Parameters) -> dict[str, AidLog]:
    poses, steps, headings = (readings_of(sensor, events, parameters) for sensor in YAW_AIDS)
    yaws = (
        [(pose.t, pose.yaw, pose.yaw_sigma) for pose in poses],
        [
            (step.t, yaw, parameters.pose_odometry.jitter)
            for step, yaw in zip(steps, accumulate(step.turn[2] for step in steps), strict=True)
        ],
        [(heading.t, heading.yaw, math.sqrt(heading.variance)) for heading in headings],
    )
    tables = {sensor: np.array(rows) for sensor, rows in zip(YAW_AIDS, yaws, strict=True) if rows}
    return {
        sensor: AidLog(rows[:, 0], rows[:, 1:2], float(np.median(rows[:, 2])), math.nan)
        for sensor, rows in tables.items()
    }


def _sigma(variance: float | None) -> float:
    if variance is None or variance == 0 or math.isnan(variance):
        return math.nan
    return math.sqrt(variance) if 0 < variance < _HUGE_VARIANCE else math.inf


def _longest_run(t: Array) -> Rows:
    """The rows of the longest stretch in which the clock does not start again, less any wild stamps."""
    if not len(t):
        return np.arange(0)
    usual = median_filter(t, 5, mode="nearest")
    rows = np.flatnonzero(np.abs(t - usual) <= _WILD)
    steps = np.diff(t[rows])
    return max(np.split(rows, 1 + np.flatnonzero((steps < -_WILD) | (steps > _LONGEST_PAUSE))), key=len)


def _rising(t: Array) -> Mask:
    return t > np.maximum.accumulate(np.r_[-math.inf, t])[:-1] + 1e-6


def _spikes(samples: Array) -> Mask:
    if not len(samples):
        return np.zeros(0, bool)
    jumps = np.abs(samples - median_filter(samples, (5, 1), mode="mirror")).max(axis=1)
    usual = np.quantile(jumps, 0.99) + 0.01 * np.quantile(np.abs(samples), 0.99)
    return jumps > _SPIKE * usual


def _spread(t: Array) -> Array:
    """Samples that were stamped in bursts, spread evenly up to the last stamp of each burst."""
    steps = np.diff(t)
    ordinary = steps[(steps >= 0) & (steps < 1.0)]
    if not len(ordinary) or np.mean(ordinary < ordinary.mean() / 4) < 0.4:
        return t
    ends = np.flatnonzero(np.r_[steps > ordinary.mean(), True])
    return np.interp(np.arange(len(t)), ends, t[ends])
