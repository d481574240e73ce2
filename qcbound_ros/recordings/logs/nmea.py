"""NMEA 0183 logs, through `pynmeagps`. Other text or binary messages may lie between the sentences."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from datetime import date, time
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from ...arrays import Array
from ...nav.events import Event, Fix, Velocity
from ..errors import RecordingError, warn
from ..parts import Feed, Part
from ..text import CHUNK, open_text
from .formats import SENTENCE

_LONGEST = 256
_DAY, _KNOT = 86_400, 1852 / 3600
_STATUS = {1: 0, 2: 0, 3: 0, 4: 2, 5: 0, 9: 0}
"""NavSatStatus by GGA's quality. Dead reckoning, a manual position and a simulation are no fix."""
_QUALITY = {"R": 4, "F": 5, "P": 3, "D": 2, "A": 1}
"""GGA's quality by the mode in GNS and RMC, best first."""
_SIGMAS_LAST = 2.0
"""Seconds. A receiver may send GST less often than its fixes."""
_SURVEYED = 600
"""Epochs that show which sentences a log has."""


class _Epoch(NamedTuple):
    clock: float
    """Seconds since midnight, UTC."""
    sentences: dict[str, Any]


def nmea_part(path: Path, warnings: list[str]) -> Part:
    """Stamps are Unix times, or seconds since the first midnight if no sentence has a date."""
    survey = list(
        islice((epoch for epoch in _epochs(path, warnings) if _fix(0.0, epoch).status >= 0), _SURVEYED)
    )
    if not survey:
        raise RecordingError(f"{path} has no GGA, GNS or RMC sentence with a fix and a right checksum")
    kinds = {kind for epoch in survey for kind in epoch.sentences}
    if "GST" not in kinds:
        warn(warnings, f"{path.name} has no GST sentences, so gnss.default_sigma is used")
    dated = [epoch.clock + day for epoch in survey if (day := _midnight(epoch)) is not None]
    first = _nearest(survey[0].clock, dated[0]) if dated else survey[0].clock
    sensors = ("fix", "velocity") if kinds & {"RMC", "VTG"} else ("fix",)
    count = len(survey) if len(survey) < _SURVEYED else path.stat().st_size // 500  # Bytes of an epoch.

    def read() -> Iterator[Event]:
        return _events(_epochs(path, warnings), first, bool(dated), "velocity" in sensors)

    def to_utc(near: float) -> float:
        return _DAY * round((near - first) / _DAY)

    return Part(
        path, [Feed(path.name, dict.fromkeys(sensors, count), read)], to_utc=None if dated else to_utc
    )


def _sentences(path: Path, warnings: list[str]) -> Iterator[Any]:
    damaged = 0
    for match in _matches(path):
        try:
            sentence = NMEAReader.parse(match[0].encode()) if match["sum"] else None
        except (NMEAMessageError, NMEAParseError, NMEATypeError):
            sentence = None
        if sentence is None:
            damaged += 1
        else:
            yield sentence
    if damaged:
        warn(warnings, f"{path.name}: left out {damaged} sentences that are cut short or fail their checksum")


def _matches(path: Path) -> Iterator[re.Match[str]]:
    try:
        with open_text(path) as file:
            pending = ""
            while chunk := file.read(CHUNK):
                text = pending + chunk
                last = text.rfind("$", max(0, len(text) - _LONGEST))  # It may go on in the next chunk.
                text, pending = (text, "") if last < 0 else (text[:last], text[last:])
                yield from SENTENCE.finditer(text)
            yield from SENTENCE.finditer(pending)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None


def _epochs(path: Path, warnings: list[str]) -> Iterator[_Epoch]:
    """Runs of sentences with one time of day, that hold a position. VTG has no time, and joins the run."""
    epoch = _Epoch(math.nan, {})
    for sentence in _sentences(path, warnings):
        if sentence.msgID != "VTG":
            clock = _clock(sentence)
            if clock != epoch.clock:
                if _is_placed(epoch):
                    yield epoch
                epoch = _Epoch(clock, {})
        epoch.sentences.setdefault(sentence.msgID, sentence)
    if _is_placed(epoch):
        yield epoch


def _is_placed(epoch: _Epoch) -> bool:
    return math.isfinite(epoch.clock) and not epoch.sentences.keys().isdisjoint(("GGA", "GNS", "RMC"))


def _clock(sentence: Any) -> float:
    clock = getattr(sentence, "time", "")
    if not isinstance(clock, time):
        return math.nan
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6


def _number(sentence: Any, name: str) -> float:
    """NaN for an empty field."""
    value = getattr(sentence, name, "")
    return float(value) if isinstance(value, int | float) else math.nan


def _midnight(epoch: _Epoch) -> float | None:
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


def _events(epochs: Iterator[_Epoch], first: float, dated: bool, with_velocity: bool) -> Iterator[Event]:
    latest = first
    covariance, stated_t, stated_quality = None, -math.inf, 0
    for epoch in epochs:
        t, quality = _nearest(epoch.clock, latest), _quality(epoch)
        if quality in _STATUS:  # Until its first fix a receiver may count from any date.
            midnight = _midnight(epoch) if dated else None
            latest = t = t if midnight is None else midnight + epoch.clock
        if "GST" in epoch.sentences:
            covariance, stated_t, stated_quality = _covariance(epoch.sentences["GST"]), t, quality
        holds = 0 <= t - stated_t <= _SIGMAS_LAST and quality == stated_quality
        fix = _fix(t, epoch, covariance if holds else None)
        yield fix
        if with_velocity and fix.status >= 0 and (velocity := _velocity(t, epoch)):
            yield velocity


def _quality(epoch: _Epoch) -> int:
    sentences = epoch.sentences
    if "GGA" in sentences:
        return getattr(sentences["GGA"], "quality", 0) or 0
    if "GNS" in sentences:
        modes = getattr(sentences["GNS"], "posMode", "")
    else:  # Before version 2.3 RMC had no mode.
        valid = getattr(sentences["RMC"], "status", "") == "A"
        modes = (getattr(sentences["RMC"], "posMode", "") or "A") if valid else ""
    return next((quality for mode, quality in _QUALITY.items() if mode in modes), 0)


def _fix(t: float, epoch: _Epoch, covariance: Array | None = None) -> Fix:
    sentence = next(epoch.sentences[kind] for kind in ("GGA", "GNS", "RMC") if kind in epoch.sentences)
    lat, lon, geoid = (_number(sentence, name) for name in ("lat", "lon", "sep"))
    alt = _number(sentence, "alt") + (0.0 if math.isnan(geoid) else geoid)
    return Fix(t, lat, lon, alt, covariance, _STATUS.get(_quality(epoch), -1))


def _covariance(gst: Any) -> Array | None:
    sigmas = [_number(gst, name) for name in ("stdLong", "stdLat", "stdAlt")]
    return None if all(map(math.isnan, sigmas)) else np.diag([sigma * abs(sigma) for sigma in sigmas])


def _velocity(t: float, epoch: _Epoch) -> Velocity | None:
    """Horizontal only. Near rest a receiver may give no course, and then there is none."""
    if rmc := epoch.sentences.get("RMC"):
        speed, course = _KNOT * _number(rmc, "spd"), _number(rmc, "cog")
    else:
        vtg = epoch.sentences.get("VTG")
        speed, course = _KNOT * _number(vtg, "sogn"), _number(vtg, "cogt")
    angle = math.radians(course) if speed else 0.0
    if not math.isfinite(speed + angle):
        return None
    return Velocity(t, (speed * math.sin(angle), speed * math.cos(angle), math.nan))
