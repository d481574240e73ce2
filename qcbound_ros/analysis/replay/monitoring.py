"""The safety monitor's decision on each bound: made again by its own code, or read from a bag."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from ...nav.outputs import Certificate
from ...safety import Bound, PositionBound
from ...safety.causes import Symptoms
from ...safety.decision import Alert, Decision
from ...safety.monitor import Monitor
from ...safety.parameters import MonitorParameters
from ...safety.retreat import RetreatRefused
from .withholding import Window

if TYPE_CHECKING:
    from ...recordings.bags.live import LiveBag

Listener = Callable[[float, Decision, Certificate | None], None]
"""Takes every decision, also those between two bounds, with its stamp and the latest bound."""

_ANSWER = 0.2
"""Seconds in which a recorded decision follows its bound. A later one may be about the silence since."""
_SILENCE = 1.0
"""A bound with no decision in this many seconds before it, and none after, had no monitor."""


class Judged(NamedTuple):
    bound: Certificate
    decision: Decision


def monitored(
    items: Iterable[Certificate | Symptoms],
    parameters: MonitorParameters,
    listener: Listener,
    retreats: Iterable[Window] = (),
) -> Iterator[Judged]:
    """Run the monitor as if each bound came at its stamp. A retreat is asked for throughout `retreats`."""
    monitor, asked = Monitor(parameters), deque(retreats)
    last: Certificate | None = None
    symptoms: Symptoms | None = None
    steady = 0.0
    for item in items:
        if isinstance(item, Symptoms):
            symptoms = item
            continue
        t = item.t
        if last is not None:
            _wait(monitor, steady, last, t, listener)
            steady += max(t - last.t, 0.0)
        if symptoms is not None:
            monitor.hear(symptoms, t)
        last, symptoms = item, None
        if parameters.monitor.position_only != "stop":
            monitor.receive_position(PositionBound.from_certificate(item), steady, t)
        monitor.receive(Bound.from_certificate(item), steady, t)
        while asked and asked[0][1] < t:
            asked.popleft()
        if asked and asked[0][0] < t:
            with suppress(RetreatRefused):
                monitor.request_retreat(steady, t)
        listener(t, monitor.decision, item)
        yield Judged(item, monitor.decision)


def _wait(monitor: Monitor, steady: float, last: Certificate, until: float, listener: Listener) -> None:
    """The node's timer, from the last bound until the next comes or the monitor has given up on it."""
    t = last.t
    while t < until and Alert.STALE not in monitor.decision.reasons:
        t = min(t + monitor.period, until)
        before, decision = monitor.decision, monitor.check(steady + (t - last.t), t)
        if decision.reasons != before.reasons:
            listener(t, decision, last)


def as_recorded(bag: LiveBag, listener: Listener) -> Iterator[Judged]:
    """A decision names no bound, so each bound gets the one that held just after it was recorded."""
    bound: Certificate | None = None
    answer = latest = unheard = Decision.stop(Alert.NO_MESSAGE, "no decision was recorded")
    arrival = heard = -math.inf

    def judged(bound: Certificate) -> Judged:
        if heard < arrival - _SILENCE:
            listener(bound.t, unheard, bound)
            return Judged(bound, unheard)
        return Judged(bound, answer)

    for time, item in bag.with_decisions():
        if isinstance(item, Certificate):
            if bound is not None:
                yield judged(bound)
            bound, arrival, answer = item, time, latest
        else:
            stamp, latest = item
            heard, answer = time, latest if time <= arrival + _ANSWER else answer
            listener(stamp, latest, bound)
    if bound is not None:
        yield judged(bound)
