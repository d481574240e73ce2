"""Files, folders and bags as one recording, in the order of their stamps."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain, islice
from statistics import median_low
from typing import NamedTuple

from ..messages.sensors import REQUIRED, SENSORS, required
from ..nav.events import Event
from ..settings import Settings
from .arrival import Stream, clock_offset, merged
from .errors import RecordingError, warn
from .mounting import mounted, with_lever_arms
from .parts import Feed, Part
from .precision import UNIX_TIMES, position_fault
from .reference import Reference

_SAMPLE = 5
"""Stamps whose median stands for the start or the end of a feed, so that one wild stamp does not."""


class _Span(NamedTuple):
    first: float
    last: float


class _Taken(NamedTuple):
    span: _Span
    part: Part
    feed: Feed


class MergedRecording:
    """See `Recording`. Of two parts with one sensor, both are played if one ends before the other begins.

    Otherwise the part that is given last wins.
    """

    def __init__(self, parts: Sequence[Part], settings: Settings, warnings: list[str]) -> None:
        self.path, self.warnings = parts[0].path, warnings
        self._parts = parts = _on_one_clock(parts, warnings) if len(parts) > 1 else parts
        self._feeds = {name: feeds for name in SENSORS if (feeds := _chosen(name, parts, warnings))}
        _check_required(self._feeds, parts)
        self.sources = {
            name: ", ".join(dict.fromkeys(feed.name for feed in feeds)) for name, feeds in self._feeds.items()
        }
        self.count = sum(feed.counts[name] for name, feeds in self._feeds.items() for feed in feeds)
        first = {name: feeds[0] for name, feeds in self._feeds.items()}
        imu, fix = first["imu"], first.get("fix")
        of_imu = next(part for part in parts if imu in part.feeds)
        self.start = of_imu.start and of_imu.start + settings.imu.time_offset
        transforms = [transform for part in parts for transform in part.transforms]
        frames = {name: feed.frame for name, feed in first.items() if feed.frame is not None}
        self.settings, self.unmounted = mounted(settings, transforms, frames)
        self.settings = with_lever_arms(self.settings, of_imu, fix in of_imu.feeds, warnings)
        if fix and (fault := position_fault(fix.read(), settings)):
            warn(warnings, f"{fix.name}: {fault}")

    def events(self) -> Iterator[Event]:
        """Each feed keeps its own order. At equal stamps the IMU comes last."""
        groups: list[list[str]] = []  # Sensors that have the same feeds share a stream, and so their order.
        for name in sorted(self._feeds, key=lambda name: name == "imu"):
            if groups and self._feeds[groups[-1][0]] == self._feeds[name]:
                groups[-1].append(name)
            else:
                groups.append([name])
        streams = [
            Stream(
                partial(_read, self._feeds[names[0]], names),
                clock_offset(SENSORS[names[0]], self.settings),
                required=names[0] in REQUIRED,
            )
            for names in groups
        ]
        return merged(streams)

    def reference(self) -> Reference | None:
        return next((part.reference() for part in reversed(self._parts) if part.reference), None)


def _read(feeds: Sequence[Feed], sensors: Sequence[str]) -> Iterator[Event]:
    kinds = {SENSORS[name].event for name in sensors}
    return (event for feed in feeds for event in feed.read() if type(event) in kinds)


def _chosen(sensor: str, parts: Sequence[Part], warnings: list[str]) -> list[Feed]:
    """The feeds to play for a sensor, one after the other."""
    offers = [(part, feed) for part in parts for feed in part.feeds if sensor in feed.counts]
    if len(offers) < 2:
        return [feed for _, feed in offers]
    taken: list[_Taken] = []
    for part, feed in reversed(offers):
        span = _span(feed)
        rivals = [winner for other, winner, _ in taken if span.first < other.last and other.first < span.last]
        if rivals:
            label = SENSORS[sensor].label
            warn(
                warnings, f"the {label} of {part.path} is left out for that of {rivals[0].path}, given later"
            )
        else:
            taken.append(_Taken(span, part, feed))
    return [item.feed for item in sorted(taken, key=lambda item: item.span)]


def _stamps(feed: Feed) -> Iterator[float]:
    return (event.t for event in feed.read() if math.isfinite(event.t) and event.t)


def _span(feed: Feed) -> _Span:
    stamps = _stamps(feed)
    first = list(islice(stamps, _SAMPLE)) or [0.0]
    last = deque(chain(first, stamps), maxlen=_SAMPLE)
    return _Span(median_low(first), median_low(last))


def _on_one_clock(parts: Sequence[Part], warnings: list[str]) -> Sequence[Part]:
    """If some part is stamped in Unix time, move there those that know how."""
    if not any(part.to_utc for part in parts):
        return parts
    feeds = (feed for part in parts if not part.to_utc for feed in part.feeds)
    starts = (median_low(list(islice(_stamps(feed), _SAMPLE)) or [0.0]) for feed in feeds)
    near = next((t for t in starts if UNIX_TIMES.first <= t <= UNIX_TIMES.last), None)
    if near is None:
        return parts
    return [_moved(part, part.to_utc(near), warnings) if part.to_utc else part for part in parts]


def _moved(part: Part, shift: float, warnings: list[str]) -> Part:
    def read(feed: Feed) -> Iterator[Event]:
        return (event._replace(t=event.t + shift) for event in feed.read())

    warn(warnings, f"{shift:.3f} s were added to the stamps of {part.path}, to make them Unix times")
    feeds = [feed._replace(read=partial(read, feed)) for feed in part.feeds]
    return part._replace(feeds=feeds, start=part.start + shift)


def _check_required(feeds: dict[str, list[Feed]], parts: Sequence[Part]) -> None:
    if missing := [SENSORS[name].label for name in required(feeds) if name not in feeds]:
        paths = " and ".join(str(part.path) for part in parts)
        held = ", ".join(f"{SENSORS[name].label} ({found[0].name})" for name, found in feeds.items())
        raise RecordingError(
            f"{paths}: there is no {' and no '.join(missing)}{held and ', only ' + held}. Give the folder "
            "that holds imu.csv and gnss.csv or pose.csv, or the files of both sensors with --merge"
        )
