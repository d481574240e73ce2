"""Regular outages on copies of the navigator, so that a run with no reference still tests its bounds."""

from __future__ import annotations

import copy
import gc
import math
from collections.abc import Iterator
from typing import NamedTuple

from ...nav.certificate import certify
from ...nav.events import Event
from ...nav.navigator import Navigator
from ...nav.outputs import Certificate
from ...safety.parameters import AlertLimits
from .digest import BoundDigest
from .grading import Grade
from .pairing import WithheldPairing
from .withholding import Outages

OUTAGE, PERIOD = 10.0, 40.0
"""Seconds. The first outage begins one outage's length after the first available bound."""


class _Pending(NamedTuple):
    """A copy of the navigator from just before an outage, and what the run has had and given since."""

    navigator: Navigator
    grade: Grade
    events: list[Event]
    bounds: list[Certificate]


class Trial:
    """Follows a run. Its digest has the bounds of a copy during each outage, and the run's own otherwise."""

    def __init__(self, navigator: Navigator, origin: float, limits: AlertLimits) -> None:
        self._navigator, parameters = navigator, navigator.parameters
        self._outages = Outages((), origin)
        self._digest = BoundDigest(
            self._outages, WithheldPairing(self._outages, parameters.gnss.lever_arm), limits
        )
        self._lead = parameters.filter.max_clock_offset + 1 / parameters.bounds.rate
        """Seconds before an outage by which none of its fixes can have been taken."""
        self._start: float | None = None
        """Of the next outage, after the origin."""
        self._pending: _Pending | None = None
        self._grade = Grade()

    def noted(self, events: Iterator[Event]) -> Iterator[Event]:
        """The events for the run. A copy may have to go on from any of them."""
        for event in events:
            self._grade = self._grade.after(event, self._navigator.parameters)
            if self._pending:
                self._pending.events.append(event)
            yield event

    def add_bound(self, bound: Certificate) -> None:
        t = bound.t - self._outages.origin
        if self._start is None and bound.status:
            self._start = math.ceil(t) + OUTAGE
        if self._pending and self._start is not None:
            self._pending.bounds.append(bound)
            last_fix_due = self._start + OUTAGE + self._navigator.parameters.filter.max_delay
            if not self._start - self._lead <= t <= last_fix_due:
                self._settle()
                # The spent copy is large and refers to itself, and `qcbound` seldom looks for garbage.
                gc.collect(1)
            return
        self._digest.add(bound)
        if self._start is not None and self._digest.scored_until is None:
            self._start += PERIOD * max(math.ceil((t - self._start) / PERIOD), 0)
            if t >= self._start - self._lead:
                self._pending = _Pending(copy.deepcopy(self._navigator), self._grade, [], [])

    def finish(self) -> BoundDigest | None:
        """None if the run had no room for an outage."""
        self._settle()
        self._digest.finish()
        return self._digest if self._outages.windows else None

    def _settle(self) -> None:
        """Run the copy, if the run has got past the end of its outage."""
        if self._pending is None or self._start is None:
            return
        (navigator, grade, events, bounds), self._pending = self._pending, None
        end = self._outages.origin + self._start + OUTAGE
        if bounds and bounds[-1].t > end:
            self._outages.append((self._start, self._start + OUTAGE))
            for event in list(self._outages.withhold(iter(events), navigator.parameters, grade)):
                if (snapshot := navigator.feed(event)) is not None:
                    if snapshot.t > end:
                        break
                    self._digest.add(certify(snapshot, None))
            bounds = [bound for bound in bounds if bound.t > end]
        for bound in bounds:
            self._digest.add(bound)
