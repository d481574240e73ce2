"""A way out of STOP: on request, WARN for a limited time and under a second limit."""

from __future__ import annotations

import math

from ..nav.outputs import Status
from .decision import ON_THE_GROUND, Alert, Decision, State
from .parameters import DecisionParameters


class RetreatRefused(ValueError):
    """The message says why."""


class Retreat:
    """Each STOP has one `retreat_time`. It runs from the first request that is granted, come what may."""

    def __init__(self, rules: DecisionParameters) -> None:
        self._rules = rules
        self._is_stopped, self._is_active = True, False
        self._spent: float | None = None
        """Seconds since this STOP's first retreat began."""
        self._now = math.inf
        self._obstacle = ""
        self._room_for = -math.inf
        """For how long the bounds have left room for a retreat, by their stamps."""
        self._room_since: float | None = None

    def follow(self, decision: Decision, now: float) -> None:
        """Take each decision of the ordinary rules."""
        self._is_stopped, bound = decision.state == State.STOP, decision.bound
        if not self._is_stopped:
            self._spent = None
        elif self._spent is not None:
            self._spent += abs(now - self._now)  # A clock that jumps back wins no time.
        self._now = now
        self._obstacle = self._obstacle_in(decision)
        roomy = self._rules.recovery_fraction * self._rules.retreat_limit
        if self._obstacle or not bound or bound.horizontal_protection_level > roomy:
            self._room_since, self._room_for = None, -math.inf
        else:
            self._room_since = bound.t if self._room_since is None else self._room_since
            self._room_for = bound.t - self._room_since
        if self._obstacle or not self._is_stopped or not self._time_left:
            self._is_active = False

    def request(self) -> None:
        """Raises RetreatRefused. During a retreat it changes nothing."""
        if not self._is_active and (refusal := self._refusal()):
            raise RetreatRefused(refusal)
        self._is_active, self._spent = True, self._spent or 0.0

    def applied_to(self, decision: Decision) -> Decision:
        """The margins stay those to the alert limits."""
        if not self._is_active:
            return decision
        terms = f"retreat for {self._time_left:.1f} s more, up to a level of {self._rules.retreat_limit:g} m"
        return decision._replace(
            state=State.WARN,
            reasons=decision.reasons | Alert.RETREAT,
            description=f"{terms}; {decision.description}",
        )

    @property
    def _time_left(self) -> float:
        return max(self._rules.retreat_time - (self._spent or 0.0), 0.0)

    def _obstacle_in(self, decision: Decision) -> str:
        """What forbids a retreat on this bound, if anything."""
        bound, limit = decision.bound, self._rules.retreat_limit
        if not limit:
            return "retreats are off: set monitor.retreat_limit"
        if bound is None:
            return f"a retreat needs a bound on the whole pose: {decision.description}"
        if bound.status != Status.CERTIFIED and self._rules.conditional == "stop":
            return "the bound is CONDITIONAL, and monitor.conditional is stop"
        for axis, margin in decision.margins.items():
            if not (margin >= 0 or Alert[axis.upper()] in ON_THE_GROUND):
                return f"the {axis} protection level is past its limit, which a retreat does not lift"
        if not (level := bound.horizontal_protection_level) <= limit:
            return f"the horizontal level of {level:.3g} m is past the retreat's limit of {limit:g} m"
        return ""

    def _refusal(self) -> str:
        rules = self._rules
        if self._obstacle:
            return self._obstacle
        if not self._is_stopped:
            return "the state is not STOP"
        if not self._time_left:
            return f"this STOP has had its {rules.retreat_time:g} s of retreat"
        if not rules.is_recovery(self._room_for):
            return (
                f"the level has not yet stayed under {rules.recovery_fraction * rules.retreat_limit:.3g} m "
                f"for {rules.recovery_time:g} s"
            )
        return ""
