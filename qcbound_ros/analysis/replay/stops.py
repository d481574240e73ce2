"""What the safety monitor said over a run: the time in each state, and each STOP with its place and cause."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import asdict, dataclass, field
from operator import itemgetter
from typing import Any

from ...nav.outputs import Certificate
from ...safety.causes import LAG, Cause, split_cause
from ...safety.decision import OF_A_LEVEL, Alert, Decision, State
from ...safety.parameters import AlertLimits
from .bound_table import CLOCK_JUMP
from .tables import share
from .verdict import counted, figure, percent

_LISTED = 1000
_NUMBER = re.compile(r"\d[\d.e+-]*")


@dataclass
class _Phase:
    """A part of a STOP with one cause, or with none and one kind of reason."""

    start: float
    reasons: Alert
    description: str
    cause: Cause | None
    duration: float = 0.0

    def summary(self) -> dict[str, Any]:
        words, since = self.cause or (None, None)
        return {"start": self.start, "description": self.description, "cause": words, "cause_since": since}


@dataclass
class _Stop:
    onset: _Phase
    place: dict[str, float | None] | None
    end: float | None = None
    retreat: bool = False
    phases: dict[str, _Phase] = field(default_factory=dict)

    @property
    def duration(self) -> float:
        return sum(phase.duration for phase in self.phases.values())

    def summary(self) -> dict[str, Any]:
        longest = max(self.phases.values(), key=lambda phase: phase.duration)
        differs = _gist(longest) != _gist(self.onset) and longest.start > self.onset.start
        return {
            **self.onset.summary(),
            "end": self.end,
            "duration": self.duration,
            "reasons": [str(alert.name).lower() for alert in Alert if alert in self.onset.reasons],
            "place": self.place,
            "retreat": self.retreat,
            "mostly": longest.summary() if differs else None,
        }


class StopLog:
    """Call `add` with every decision. Each holds until the next."""

    def __init__(self) -> None:
        self._seconds: dict[State, float] = defaultdict(float)
        self._last: tuple[float, State] | None = None
        self._stops: list[_Stop] = []
        self._count = 0
        self._stop: _Stop | None = None
        self._phase: _Phase | None = None

    def add(self, t: float, decision: Decision, bound: Certificate | None) -> None:
        if self._last and 0 < (held := t - self._last[0]) < CLOCK_JUMP:
            self._seconds[self._last[1]] += held
            if self._phase:
                self._phase.duration += held
        self._last = t, decision.state
        if decision.state == State.STOP:
            self._add_stop(t, decision, bound)
        elif self._stop:
            self._stop.end, self._stop.retreat = t, Alert.RETREAT in decision.reasons
            self._stop = self._phase = None

    def _add_stop(self, t: float, decision: Decision, bound: Certificate | None) -> None:
        description, cause = split_cause(decision.description, t)
        if self._stop is None:
            self._stop = _Stop(_Phase(t, decision.reasons, description, cause), _place(bound))
            self._count += 1
            if self._count <= _LISTED:
                self._stops.append(self._stop)
        onset = self._stop.onset
        if cause and t <= onset.start + LAG and not (onset.cause and cause.is_aftermath):
            onset.cause = cause
        is_wait = Alert.RECOVERING in decision.reasons and not (cause or decision.reasons & OF_A_LEVEL)
        if not (is_wait and self._phase):  # The wait to recover counts for whatever made it needful.
            phase = _Phase(t, decision.reasons, description, cause)
            self._phase = self._stop.phases.setdefault(_gist(phase), phase)

    def summary(self, limits: AlertLimits, is_recorded: bool) -> dict[str, Any]:
        total = sum(self._seconds.values())
        shares = {state.name.lower(): share(self._seconds[state], total) for state in reversed(State)}
        stops = [stop.summary() for stop in self._stops]
        return {
            "source": "recorded" if is_recorded else "replayed",
            "headline": _headline(shares, stops, self._count, is_recorded),
            "limits": {axis: limit for axis, limit in asdict(limits).items() if limit},
            "state_shares": shares,
            "stop_count": self._count,
            "stops": stops,
        }


def cause_in_words(phase: dict[str, Any]) -> str:
    """Of a STOP in the summary, or of its `mostly`. Empty if no cause is known."""
    if phase["cause"] is None:
        return ""
    earlier = round(phase["start"] - phase["cause_since"])
    return f"{phase['cause']}, from {earlier:,} s before" if earlier > 0 else phase["cause"]


def _headline(shares: dict[str, Any], stops: list[dict[str, Any]], count: int, is_recorded: bool) -> str:
    if shares["ok"] is None:
        return "The run is too short for the safety monitor."
    ok, warn, stop = map(percent, shares.values())
    said = "said" if is_recorded else "would have said"
    sentence = f"The safety monitor {said} OK for {ok} of the run, WARN for {warn} and STOP for {stop}."
    if not stops:
        return sentence
    longest = max(stops, key=itemgetter("duration"))
    sentence += _about("The STOP" if count == 1 else f"The longest of {counted(count, 'STOP')}", longest)
    if count > 1 and longest is stops[0]:  # That is the wait at power-on, and a retreat keeps others short.
        later = max(stops[1:], key=itemgetter("duration"))
        sentence += _about("The other" if count == 2 else "The longest of the others", later)
    return sentence


def _about(which: str, stop: dict[str, Any]) -> str:
    why = stop["mostly"] or stop
    cause = f" Its cause: {why['cause']}." if why["cause"] else ""
    return f" {which} lasted {figure(stop['duration'], 's')}: {why['description']}.{cause}"


def _gist(phase: _Phase) -> str:
    if phase.cause:
        return _NUMBER.sub("", phase.cause.words)
    return "a level" if phase.reasons & OF_A_LEVEL else _NUMBER.sub("", phase.description)


def _place(bound: Certificate | None) -> dict[str, float | None] | None:
    if bound is None or bound.estimate is None:
        return None
    x, y, _ = bound.estimate.position.tolist()
    latitude, longitude, _ = bound.geodetic or (None, None, None)
    return {"x": x, "y": y, "latitude": latitude, "longitude": longitude}
