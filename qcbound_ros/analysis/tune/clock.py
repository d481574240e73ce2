"""Offsets between a sensor's clock and the IMU's: what the order of arrival shows, and what to write."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from ...nav.aids.table import OFFSET_PARAMETERS, SENSOR_OF
from ...nav.events import Event, Imu
from ...nav.parameters import Parameters
from ...nav.schema import values
from ...nav.tracking.symptoms import LONGEST_LATENCY
from .findings import MARGIN, SPECS, Findings, Given, TunedValue, rounded_up

_STEADY_LEAD = 0.5
_KNOWN_OFFSET = 0.01
"""Seconds. With a larger standard error, an offset near the given one is not determined."""
_HARMLESS_OFFSET = 0.03
IMU_OFFSET, FIX_OFFSET = "imu.time_offset", "gnss.time_offset"


def leads(events: Sequence[Event], imu_offset: float = 0.0) -> dict[str, Array]:
    """For each sensor present, how far each of its stamps was ahead of the IMU's on arrival."""
    found, now = defaultdict(list), math.nan
    for event in events:
        if isinstance(event, Imu):
            now = event.t + imu_offset
        elif math.isfinite(event.t - now):
            found[SENSOR_OF[type(event)]].append(event.t - now)
    return {sensor: np.array(lead) for sensor, lead in found.items()}


def offset_by_arrival(lead: Array | None, given: float, max_clock_offset: float) -> float:
    """The given offset, unless the order of arrival shows a steady lead that only another clock explains."""
    if lead is None:
        return given
    first, median, third = np.quantile(lead, [0.25, 0.5, 0.75]).tolist()
    return -median if third - first < _STEADY_LEAD and abs(median + given) > max_clock_offset else given


def offset_finding(name: str, best: float, error: float, fallback: float, given: Given) -> Findings:
    """`fallback` is the given offset, or a rough one where the sensor is plainly on another clock."""
    if abs(best - fallback) > 3 * error or (error <= _KNOWN_OFFSET and fallback != given[name]):
        contradicts = abs(best - given[name]) > max(3 * error, _HARMLESS_OFFSET)
        return given.unless_given(name, round(best, 4), f"standard error {1e3 * error:.1f} ms", contradicts)
    remark = f"best fit {best:.3f} +/- {error:.3f} s" if error < 0.5 else "the motion does not show it"
    if fallback == given[name]:
        return {name: TunedValue(fallback, error <= _KNOWN_OFFSET, f"as given; {remark}")}
    found = given.unless_given(name, round(fallback, 4), f"roughly, for a sensor on another clock; {remark}")
    return {name: finding._replace(determined=False) for name, finding in found.items()}


def offset_sigma_finding(name: str, best: float, error: float, written: Findings, given: Given) -> Findings:
    """A wider sigma, if the motion puts an aid's offset beyond it. `written` may hold the offset."""
    gap, sigma_name = abs(best - (written[name].value if name in written else given[name])), f"{name}_sigma"
    if gap <= MARGIN * error or MARGIN * error + gap <= given[sigma_name]:
        return {}
    note = f"the motion puts {name} this far from its value, with a margin"
    return given.unless_given(
        sigma_name, rounded_up(sigma_name, MARGIN * error + gap), note, contradicts=False
    )


def imu_lateness(fix_offset: float, error: float, given: Given) -> float:
    """Seconds by which the IMU's stamps are to be moved back.

    Stamps are late, never early. So if the fixes seem a little early, it is the IMU that is late. An offset
    of the fixes would align the two as well, but the poses would be stale by that much with no sign of it.
    """
    lead = round(fix_offset - given[FIX_OFFSET], 4)
    if not 3 * error < lead < LONGEST_LATENCY:
        return 0.0
    if IMU_OFFSET not in given:
        return lead
    if lead > _HARMLESS_OFFSET:
        given.contradict(IMU_OFFSET, round(given[IMU_OFFSET] - lead, 4), "unless the fixes are stamped early")
    return 0.0


def carried_offsets(lateness: float, given: Given) -> Findings:
    """The offsets that the user gave the other aids lead to the IMU's clock, so they move with it."""
    names = [name for name in OFFSET_PARAMETERS.values() if name in given and name != FIX_OFFSET]
    note = f"as given, and moved along with {IMU_OFFSET}"
    return {name: TunedValue(round(given[name] - lateness, 6), True, note) for name in names if lateness}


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
    return {name: TunedValue(rounded_up(name, late / 0.8), True, f"measurements come {late:.2f} s late")}
