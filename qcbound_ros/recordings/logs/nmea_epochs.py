"""Finds NMEA sentences among other text or binary messages, and groups them by their time of day."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import time
from pathlib import Path
from typing import Any

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from ..errors import RecordingError, warn
from ..text import CHUNK
from .formats import SENTENCE, ascii_in

_LONGEST = 256
_POSITIONS = ("GGA", "GNS", "RMC")
"""Best first."""


@dataclass
class Epoch:
    """A run of sentences with one time of day."""

    clock: float
    """Seconds since midnight, UTC."""
    sentences: dict[str, Any] = field(default_factory=dict)
    """The first of each kind."""
    vtg_before: Any = None
    vtg_after: Any = None
    """VTG has no time, so one between two runs may belong to either."""
    vtg_leads: bool | None = None
    """If one stands inside the run: whether that is ahead of GGA and GNS."""
    repeats: int = 0
    """Further fixes under the same time of day."""

    @property
    def position(self) -> Any:
        return next((self.sentences[kind] for kind in _POSITIONS if kind in self.sentences), None)


def epochs(path: Path, warnings: list[str]) -> Iterator[Epoch]:
    """Those that hold a position, each with the first fix of its time of day."""
    held, repeats = None, 0
    for index, epoch in enumerate(_placed_runs(path, warnings)):
        if held and index == 1 and held.repeats < epoch.repeats and held.clock.is_integer():
            repeats += 1  # The log began within a second, so its first fix is later than its stamp.
        elif held:
            yield held
        held, repeats = epoch, repeats + epoch.repeats
    if held:
        yield held
    if repeats:
        warn(
            warnings,
            f"{path.name}: left out {repeats} fixes that share their time of day with another. If the "
            "receiver gives several a second, make it print fractions of a second",
        )


def _placed_runs(path: Path, warnings: list[str]) -> Iterator[Epoch]:
    return (run for run in _runs(path, warnings) if math.isfinite(run.clock) and run.position)


def _runs(path: Path, warnings: list[str]) -> Iterator[Epoch]:
    run, vtg = Epoch(math.nan), None
    for sentence in _sentences(path, warnings):
        if sentence.msgID == "VTG":
            run.vtg_after, vtg = run.vtg_after or sentence, sentence
            continue
        if (clock := _clock(sentence)) != run.clock:
            yield run
            run = Epoch(clock, vtg_before=vtg)
        elif (first := run.position) and (first.talker, first.msgID) == (sentence.talker, sentence.msgID):
            run.repeats += 1
        elif vtg and not run.repeats and sentence.msgID not in run.sentences:
            run.sentences["VTG"], run.vtg_leads = vtg, run.sentences.keys().isdisjoint(("GGA", "GNS"))
        run.sentences.setdefault(sentence.msgID, sentence)
        vtg = None
    yield run


def _sentences(path: Path, warnings: list[str]) -> Iterator[Any]:
    damaged = 0
    for match in _matches(path):
        try:
            sentence = NMEAReader.parse(match[0].encode()) if match["sum"] else None
        except (NMEAMessageError, NMEAParseError, NMEATypeError):
            sentence = None
        if sentence is None or sentence.msgID != match[1]:
            damaged += 1
        else:
            yield sentence
    if damaged:
        warn(warnings, f"{path.name}: left out {damaged} sentences that are cut short or fail their checksum")


def _matches(path: Path) -> Iterator[re.Match[str]]:
    try:
        with path.open("rb") as file:
            pending = ""
            while chunk := file.read(CHUNK):
                text = pending + ascii_in(chunk)
                last = text.rfind("$", max(0, len(text) - _LONGEST))  # It may go on in the next chunk.
                text, pending = (text, "") if last < 0 else (text[:last], text[last:])
                yield from SENTENCE.finditer(text)
            yield from SENTENCE.finditer(pending)
    except OSError as error:
        raise RecordingError(f"cannot read {path}: {error.strerror}") from None


def _clock(sentence: Any) -> float:
    clock = getattr(sentence, "time", "")
    if not isinstance(clock, time):
        return math.nan
    return clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6


def number(sentence: Any, name: str) -> float:
    """NaN for an empty field."""
    value = getattr(sentence, name, "")
    return float(value) if isinstance(value, int | float) else math.nan
