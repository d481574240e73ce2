"""Which of a recording's fixes may stand for the truth, judged with no filter."""

from __future__ import annotations

import math
from typing import NamedTuple

from ...nav.aids.position import PositionReading, position_reading, screen_fix
from ...nav.aids.reading import Unusable
from ...nav.datum import Datum
from ...nav.events import Event, Fix
from ...nav.outputs import FixTrust
from ...nav.parameters import Parameters
from ...nav.tracking.innovations import LONGEST_CREDIT, OUTAGE
from ...nav.tracking.receiver import Receiver

_ANY_DATUM = Datum(0.0, 0.0, 0.0)
"""A grade does not depend on the place."""
_MISSED = 3.0
"""An outage is this many times as long as the wait before it. A slow receiver has none between its fixes."""


class Grade(NamedTuple):
    """Of the latest usable fix. What is degraded, the navigator's own `Receiver` says.

    Only a filter knows whether a step could hide in an outage. Here each one begins a probation.
    """

    standing: FixTrust = FixTrust.TRUSTED
    fix: PositionReading | None = None
    receiver: Receiver = Receiver()
    silence: float = math.inf
    """Seconds before that fix."""
    probation_left: float = 0.0

    def after(self, event: Event, parameters: Parameters) -> Grade:
        """Itself, unless the event is a usable fix with a new stamp."""
        if not isinstance(event, Fix) or not math.isfinite(event.t) or (self.fix and event.t == self.fix.t):
            return self
        try:
            fix = position_reading(event.t, event, *screen_fix(event, parameters), 0.0, _ANY_DATUM)
        except Unusable:
            return self
        silence = abs(fix.t - self.fix.t) if self.fix else math.inf
        seconds = min(silence, LONGEST_CREDIT) if self.fix else 0.0
        left = self.probation_left - seconds
        if self.standing is FixTrust.DEGRADED or silence > max(OUTAGE, _MISSED * self.silence):
            left = parameters.gnss.probation
        standing = FixTrust.PROBATION if left > 0 else FixTrust.TRUSTED
        if self.receiver.is_degraded(fix, parameters.gnss):
            standing = FixTrust.DEGRADED
        return Grade(standing, fix, self.receiver.after(fix, seconds), silence, left)
