"""The fixes and velocities in NMEA 0183 logs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from datetime import date
from itertools import islice, pairwise
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pymap3d

from ...arrays import Array
from ...messages.solutions import NO_FIX, OF_GGA
from ...nav.events import Event, Fix, Velocity
from ..errors import RecordingError, warn
from ..parts import Feed, Part
from .nmea_epochs import Epoch, epochs, number

_DAY, _KNOT = 86_400, 1852 / 3600
_METRES = {"": 1.0, "M": 1.0, "F": 0.3048, "FT": 0.3048}
_FIXES = {quality for quality, (status, _) in OF_GGA.items() if status >= 0}
_QUALITY = {"R": 4, "F": 5, "P": 3, "D": 2, "A": 1, "E": 6}
"""GGA's quality by the mode in GNS, RMC and VTG, best first."""
_UNSPECIFIED = 3
"""The quality of a fix that may be of any solution."""
_SIGMAS_LAST = 2.0
"""Seconds. A receiver may send GST less often than its fixes."""
_SIGMAS_IN_ELLIPSE = 2.45
"""At most. NMEA's ellipse is of one sigma, but u-blox's holds 95%."""
_SURVEYED = 600
"""Epochs that show which sentences a log has."""
_LEAST_STEPS, _SIGNIFICANT = 5, 3.0
"""Steps between fixes, and standard errors, by which the motion must favour one order of VTG."""

_Side = Callable[[Epoch], Any]
_BEFORE, _AFTER = attrgetter("vtg_before"), attrgetter("vtg_after")


class _Survey(NamedTuple):
    first: float
    """The stamp of the first fix."""
    dated: bool
    separation: float
    """The first that is neither empty nor 0, or else NaN."""
    has_velocity: bool
    vtg_side: _Side | None
    """Gives an epoch its VTG, if they stand between the epochs."""


def nmea_part(path: Path, warnings: list[str]) -> Part:
    """Stamps are Unix times, or seconds since the first midnight if no sentence has a date."""
    head = list(islice(filter(_has_fix, epochs(path, warnings)), _SURVEYED))
    if not head:
        raise RecordingError(f"{path} has no GGA, GNS or RMC sentence with a fix and a right checksum")
    survey = _survey(path, head, warnings)
    sensors = ("fix", "velocity") if survey.has_velocity else ("fix",)
    count = len(head) if len(head) < _SURVEYED else path.stat().st_size // 500  # Bytes of an epoch.

    def read() -> Iterator[Event]:
        return _events(path, survey, warnings)

    def to_utc(near: float) -> float:
        return _DAY * round((near - survey.first) / _DAY)

    feed = Feed(path.name, dict.fromkeys(sensors, count), read)
    return Part(path, [feed], to_utc=None if survey.dated else to_utc)


def _survey(path: Path, head: list[Epoch], warnings: list[str]) -> _Survey:
    kinds = {kind for epoch in head for kind in epoch.sentences}
    if "GST" not in kinds:
        warn(warnings, f"{path.name} has no GST sentences, so gnss.default_sigma is used")
    dated = [epoch.clock + day for epoch in head if (day := _midnight(epoch)) is not None]
    separations = (_metres(epoch.position, "sep") for epoch in head)
    lacking = (epoch for epoch in head if epoch.sentences.keys().isdisjoint(("RMC", "VTG")))
    between = any(epoch.vtg_before or epoch.vtg_after for epoch in lacking)
    side = _vtg_side(path, head, warnings) if between else None
    return _Survey(
        first=_nearest(head[0].clock, dated[0]) if dated else head[0].clock,
        dated=bool(dated),
        separation=next((value for value in separations if abs(value) > 0), math.nan),
        has_velocity=side is not None or not kinds.isdisjoint(("RMC", "VTG")),
        vtg_side=side,
    )


def _vtg_side(path: Path, head: list[Epoch], warnings: list[str]) -> _Side | None:
    """Whether VTG begins an epoch, as u-blox has it, or ends it.

    An epoch that has it in its midst tells. So do the steps between the fixes, if the velocity changes.
    Otherwise the log's two ends must agree.
    """
    if telling := next((epoch for epoch in head if "VTG" in epoch.sentences), None):
        return _BEFORE if telling.vtg_leads else _AFTER
    first = last = next(epochs(path, warnings))
    gains = []
    for previous, last in pairwise(epochs(path, warnings)):
        gains.append(_misfit(previous, last, _AFTER) - _misfit(previous, last, _BEFORE))
    known = np.array(gains)[np.isfinite(gains)]
    if len(known) >= _LEAST_STEPS and abs(known.mean()) > _SIGNIFICANT * known.std() / math.sqrt(len(known)):
        return _BEFORE if known.mean() > 0 else _AFTER
    if bool(first.vtg_before) != bool(last.vtg_after):
        return _BEFORE if first.vtg_before else _AFTER
    warn(warnings, f"{path.name}: VTG is left out, as nothing shows which fix it goes with. Log RMC too")
    return None


def _misfit(first: Epoch, second: Epoch, side: _Side) -> float:
    """Between the step from one fix to the next and the mean of their velocities, in m/s; or NaN."""
    dt = second.clock - first.clock
    if not (0 < dt <= 2.0 and _has_fix(first) and _has_fix(second)):
        return math.nan
    start, end = ([number(epoch.position, name) for name in ("lat", "lon")] for epoch in (first, second))
    east, north, _ = pymap3d.geodetic2enu(*end, 0.0, *start, 0.0)
    velocities = [_vtg_velocity(side(epoch)) for epoch in (first, second)]
    return math.dist((east / dt, north / dt), np.mean(velocities, axis=0))


def _midnight(epoch: Epoch) -> float | None:
    """The Unix time at which the epoch's day began, if it says so."""
    day = getattr(epoch.sentences.get("RMC"), "date", "")
    if not isinstance(day, date) and (zda := epoch.sentences.get("ZDA")):
        try:
            day = date(zda.year, zda.month, zda.day)
        except (AttributeError, OverflowError, TypeError, ValueError):
            return None
    return (day - date(1970, 1, 1)).days * _DAY if isinstance(day, date) else None


def _nearest(clock: float, t: float) -> float:
    """The moment nearest to `t` at which the time of day is `clock`."""
    return clock + _DAY * round((t - clock) / _DAY)


def _events(path: Path, survey: _Survey, warnings: list[str]) -> Iterator[Event]:
    latest, last_separation = survey.first, survey.separation
    covariance, stated_t, stated_quality = None, -math.inf, 0
    for epoch in epochs(path, warnings):
        t, quality, position = _nearest(epoch.clock, latest), _quality(epoch), epoch.position
        if quality in _FIXES:  # Until its first fix a receiver may count from any date.
            midnight = _midnight(epoch) if survey.dated else None
            latest = t = t if midnight is None else midnight + epoch.clock
        if "GST" in epoch.sentences:
            covariance, stated_t, stated_quality = _covariance(epoch.sentences["GST"]), t, quality
        holds = 0 <= t - stated_t <= _SIGMAS_LAST and quality == stated_quality

        alt, separation = _metres(position, "alt"), _metres(position, "sep")
        if abs(separation) > 0:
            last_separation = separation
        elif not abs(last_separation) < 1.0:  # A receiver with no geoid model may print 0.
            separation = math.nan
        ellipsoidal = math.isfinite(separation) or math.isnan(alt)
        if quality in _FIXES and not ellipsoidal:
            warn(warnings, f"{path.name} has fixes with no geoid separation: heights may be above sea level")
        if quality in _FIXES and math.isnan(alt) and math.isfinite(number(position, "alt")):
            warn(warnings, f"{path.name}: heights in the unit {position.altUnit!r} are left out")

        lat, lon = number(position, "lat"), number(position, "lon")
        alt += separation if ellipsoidal else 0.0
        status, solution = OF_GGA.get(quality, NO_FIX)
        yield Fix(t, lat, lon, alt, covariance if holds else None, status, ellipsoidal, solution)
        if survey.has_velocity and quality in _FIXES:
            east, north = _velocity(epoch, survey.vtg_side)
            if math.isfinite(east + north):
                yield Velocity(t, (east, north, math.nan))


def _quality(epoch: Epoch) -> int:
    sentences = epoch.sentences
    if "GGA" in sentences:
        return getattr(sentences["GGA"], "quality", 0) or 0
    if "GNS" in sentences:
        modes = getattr(sentences["GNS"], "posMode", "")
    else:
        modes = getattr(sentences["RMC"], "posMode", "")
        if getattr(sentences["RMC"], "status", "") != "A" and modes != "E":
            return 0
        if not modes:  # Before version 2.3 RMC had none.
            return _UNSPECIFIED
    return next((quality for mode, quality in _QUALITY.items() if mode in modes), 0)


def _has_fix(epoch: Epoch) -> bool:
    return _quality(epoch) in _FIXES


def _metres(position: Any, name: str) -> float:
    """The altitude or the separation. NaN if it is empty, or in an unknown unit."""
    unit = getattr(position, f"{name}Unit", "") or getattr(position, "altUnit", "")
    return number(position, name) * _METRES.get(unit.upper(), math.nan)


def _covariance(gst: Any) -> Array | None:
    """The sigmas give its size, unless the ellipse contradicts them, and the ellipse gives its shape."""
    sigmas = [number(gst, name) for name in ("stdLong", "stdLat", "stdAlt")]
    correlation = 0.0
    if (ellipse := _ellipse(gst)) is not None:
        east, north = np.sqrt(ellipse.diagonal()).tolist()
        correlation = ellipse[0, 1] / east / north
        for axis, own in enumerate((east, north)):
            sigmas[axis] = max(sigmas[axis], own / _SIGMAS_IN_ELLIPSE) if sigmas[axis] > 0 else own
    if all(map(math.isnan, sigmas)):
        return None
    covariance = np.diag([sigma * abs(sigma) for sigma in sigmas])
    if correlation:
        covariance[0, 1] = covariance[1, 0] = correlation * sigmas[0] * sigmas[1]
    return covariance


def _ellipse(gst: Any) -> Array | None:
    """As an east-north covariance. With no bearing or no minor axis, it is the circle around it."""
    major, minor, bearing = (number(gst, name) for name in ("stdMajor", "stdMinor", "orient"))
    if not 1e-6 < major < 1e9:
        return None
    if not (1e-6 < minor < 1e9 and math.isfinite(bearing)):
        return major**2 * np.eye(2)
    sin, cos = math.sin(math.radians(bearing)), math.cos(math.radians(bearing))
    axes = np.array([[major * sin, minor * cos], [major * cos, -minor * sin]])
    return axes @ axes.T


def _velocity(epoch: Epoch, side: _Side | None) -> tuple[float, float]:
    if rmc := epoch.sentences.get("RMC"):
        return _east_north(number(rmc, "spd"), number(rmc, "cog"))
    return _vtg_velocity(epoch.sentences.get("VTG") or (side and side(epoch)))


def _vtg_velocity(vtg: Any) -> tuple[float, float]:
    measured = _QUALITY.get(getattr(vtg, "posMode", "") or "A") in _FIXES
    return _east_north(number(vtg, "sogn") if measured else math.nan, number(vtg, "cogt"))


def _east_north(knots: float, course: float) -> tuple[float, float]:
    """Near rest a receiver may give no course, and then these are NaN."""
    speed, angle = _KNOT * knots, math.radians(course) if knots else 0.0
    if not math.isfinite(speed + angle):
        return math.nan, math.nan
    return speed * math.sin(angle), speed * math.cos(angle)
