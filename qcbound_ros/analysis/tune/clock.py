"""Offsets between a sensor's clock and the IMU's: where to look for them, and what to write."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d, minimum_filter1d
from scipy.signal import find_peaks

from ...arrays import Array
from ...nav.aids.table import OFFSET_PARAMETERS, SENSOR_OF
from ...nav.events import Event, Imu
from ...nav.parameters import Parameters
from ...nav.schema import values
from .findings import SPECS, Finding, Findings, Given, rounded_up
from .logs import FixLog, ImuLog, interpolated
from .reckoning import GRAVITY, UP

REACH = 32.0
"""Seconds either way that the correlation searches."""
_STEP = 0.2
_PEAKS = 3
_CLEAR_PEAK = 2.0
_ACCELERATION_NOISE = 0.15
"""m/s^2. The track is smoothed until its white noise gives about this much."""
_STEADY_LEAD = 0.5
_LEAST_OVERLAP = 15.0
_KNOWN_OFFSET = 0.01
"""Seconds. With a larger standard error, an offset near the given one is not determined."""
_HARMLESS_OFFSET = 0.03


def leads(events: Sequence[Event]) -> dict[str, Array]:
    """For each sensor present, how far each of its stamps was ahead of the IMU's on arrival."""
    found, now = defaultdict(list), math.nan
    for event in events:
        if isinstance(event, Imu):
            now = event.t
        elif math.isfinite(event.t - now):
            found[SENSOR_OF[type(event)]].append(event.t - now)
    return {sensor: np.array(lead) for sensor, lead in found.items()}


def offset_by_arrival(lead: Array | None, given: float, max_clock_offset: float) -> float:
    """The given offset, unless the order of arrival shows a steady lead that only another clock explains."""
    if lead is None:
        return given
    first, median, third = np.quantile(lead, [0.25, 0.5, 0.75]).tolist()
    return -median if third - first < _STEADY_LEAD and abs(median + given) > max_clock_offset else given


def offsets_by_correlation(imu: ImuLog, fixes: FixLog, around: float) -> list[float]:
    """The offsets at which the samples best explain the track's accelerations and turns.

    The first is the one to keep if in doubt: a peak that stands clear of all others, or else `around`.

    The measure is the share of their variance that a linear function of the six channels explains, so
    units, signs, biases and the mounting do not matter.
    """
    even = imu.resampled(_STEP)
    width = _smoothing_width(fixes)
    channels = gaussian_filter1d(np.hstack((even.gyro, even.accel)), width / _STEP, axis=0)
    channels = (channels - channels.mean(axis=0)) / (channels.std(axis=0) + 1e-30)
    channels = np.column_stack((channels, np.ones(len(channels))))
    reach = round(REACH / _STEP)
    t = even.t[0] - _STEP / 2 + _STEP * np.arange(-reach, len(even.t) + reach) - around
    motion, known = _motion(fixes, t, width)
    scores = np.zeros(2 * reach + 1)
    for shift in range(len(scores)):
        rows = np.flatnonzero(known[shift : shift + len(channels)])
        if len(rows) * _STEP >= _LEAST_OVERLAP:
            scores[shift] = len(rows) * _explained(channels[rows], motion[rows + shift])
    peaks = find_peaks(scores, distance=2.0 / _STEP)[0]
    peaks = peaks[np.argsort(-scores[peaks])][:_PEAKS]
    offsets = [around + _STEP * (reach - int(peak)) for peak in peaks]
    if len(peaks) > 1 and scores[peaks[0]] > _CLEAR_PEAK * scores[peaks[1]]:
        return offsets[:1]
    return [around, *offsets]


def _smoothing_width(fixes: FixLog) -> float:
    """A Gaussian of w seconds leaves 0.46 sqrt(period) / w^2.5 of white noise in a second derivative."""
    fourth = np.diff(fixes.track[:, :2], 4, axis=0)
    noise = 1.48 * float(np.median(np.abs(fourth))) / math.sqrt(70)
    needed = (0.46 * noise * math.sqrt(fixes.period) / _ACCELERATION_NOISE) ** 0.4
    return max(needed, 0.7 * fixes.period, 0.5)


def _motion(fixes: FixLog, t: Array, width: float) -> tuple[Array, Array]:
    """At even stamps: what of the track an IMU would feel, and where the fixes are dense enough to tell."""
    track = interpolated(t, fixes.t, fixes.track)
    velocity = np.gradient(gaussian_filter1d(track, width / _STEP, axis=0), _STEP, axis=0)
    acceleration = np.gradient(velocity, _STEP, axis=0)
    (east, north, _), (to_east, to_north, _) = velocity.T, acceleration.T
    speed = np.hypot(np.hypot(east, north), 0.3)  # The course of a standing vehicle is noise.
    along = (east * to_east + north * to_north) / speed
    across = (east * to_north - north * to_east) / speed
    load = np.linalg.norm(acceleration + GRAVITY * UP, axis=1)
    motion = np.column_stack((along, across, across / speed, load, to_east, to_north))
    spacing = np.diff(np.r_[-math.inf, fixes.t, math.inf])[np.searchsorted(fixes.t, t)]
    dense = spacing < max(3 * fixes.period, 1.0)
    known = minimum_filter1d(dense, 2 * math.ceil(3 * width / _STEP) + 1)
    if known.any():  # A jump of the fixes must not outweigh the manoeuvres.
        motion = np.clip(motion, *np.quantile(motion[known], [0.01, 0.99], axis=0))
    return motion, known


def _explained(channels: Array, motion: Array) -> float:
    """The information that the channels hold on each column of the motion, summed."""
    motion = motion - motion.mean(axis=0)
    moments = channels.T @ motion
    weights = np.linalg.solve(channels.T @ channels + 1e-6 * np.eye(channels.shape[1]), moments)
    shares = np.sum(weights * moments, axis=0) / (np.sum(motion**2, axis=0) + 1e-12)
    return float(-np.log1p(-np.minimum(shares, 0.999)).sum())


def offset_finding(name: str, best: float, error: float, fallback: float, given: Given) -> Findings:
    """`fallback` is the given offset, or a rough one where the sensor is plainly on another clock."""
    if abs(best - fallback) > 3 * error or (error <= _KNOWN_OFFSET and fallback != given[name]):
        contradicts = abs(best - given[name]) > max(3 * error, _HARMLESS_OFFSET)
        return given.unless_given(name, round(best, 4), f"standard error {1e3 * error:.1f} ms", contradicts)
    remark = f"best fit {best:.3f} +/- {error:.3f} s" if error < 0.5 else "the motion does not show it"
    if fallback == given[name]:
        return {name: Finding(fallback, error <= _KNOWN_OFFSET, f"as given; {remark}")}
    found = given.unless_given(name, round(fallback, 4), f"roughly, for a sensor on another clock; {remark}")
    return {name: finding._replace(determined=False) for name, finding in found.items()}


def delay_finding(all_leads: dict[str, Array], parameters: Parameters) -> Findings:
    """A longer filter.max_delay, if measurements come too late for it under these offsets."""
    name, known = "filter.max_delay", values(parameters)
    late = max(
        (
            -float(np.quantile(lead, 0.05)) - known[OFFSET_PARAMETERS[sensor]]
            for sensor, lead in all_leads.items()
        ),
        default=0.0,
    )
    if not 0.8 * known[name] < late < SPECS[name].high:
        return {}
    return {name: Finding(rounded_up(name, late / 0.8), True, f"measurements come {late:.2f} s late")}
