"""What the monitor says."""

from __future__ import annotations

import math
from enum import IntEnum, IntFlag
from typing import Any, NamedTuple

from ..nav.outputs import Reason
from .message import Bound
from .parameters import AXES
from .position import PositionBound


class State(IntEnum):
    STOP = 0
    WARN = 1
    OK = 2


class Alert(IntFlag):
    """Why the state is not OK. The values are the REASON_ bits of SafetyStatus.msg."""

    NO_MESSAGE = 1
    STALE = 2
    MALFORMED = 4
    UNAVAILABLE = 8
    CONDITIONAL = 16
    HORIZONTAL = 32
    LATERAL = 64
    LONGITUDINAL = 128
    VERTICAL = 256
    HEADING = 512
    RECOVERING = 1024
    POSITION_ONLY = 2048
    RETREAT = 4096


ON_THE_GROUND = Alert.HORIZONTAL | Alert.LATERAL | Alert.LONGITUDINAL
OF_A_LEVEL = ON_THE_GROUND | Alert.VERTICAL | Alert.HEADING


class Decision(NamedTuple):
    state: State
    reasons: Alert
    description: str
    margin: float
    """The least of 1 - level / limit."""
    margins: dict[str, float]
    """Limit minus level, for each of `AXES`."""
    bound: Bound | None
    """None if there is no usable bound, or if the decision rests on `position`."""
    position: PositionBound | None = None
    bound_reasons: Reason = Reason(0)
    """Why the bound that was judged is not CERTIFIED."""

    @classmethod
    def stop(cls, reason: Alert, description: str) -> Decision:
        """For want of a usable bound."""
        return cls(State.STOP, reason, description, -math.inf, dict.fromkeys(AXES, -math.inf), None)

    @classmethod
    def from_message(cls, status: Any) -> Decision:
        """From a SafetyStatus, which holds no bound. An unknown state is STOP."""
        state = State(status.state) if status.state in tuple(State) else State.STOP
        margins = {axis: getattr(status, f"{axis}_margin") for axis in AXES}
        return cls(state, Alert(status.reasons), status.description, status.margin, margins, None)

    def fill(self, status: Any) -> Any:
        """Fill a SafetyStatus, but for its stamp, and return it."""
        status.state, status.reasons = int(self.state), int(self.reasons)
        status.description, status.margin = self.description, float(self.margin)
        for axis, margin in self.margins.items():
            setattr(status, f"{axis}_margin", float(margin))
        return status

    @property
    def basis(self) -> Bound | PositionBound | None:
        return self.bound or self.position
