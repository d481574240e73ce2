"""OK, WARN or STOP from a stream of bounds. The caller supplies the clocks."""

from __future__ import annotations

import math
from typing import Any

from ..nav.outputs import Reason, Status
from .causes import RootCause, Symptoms, with_cause
from .decision import Alert, Decision, State
from .message import Bound, MalformedBound
from .parameters import AXES, MonitorParameters
from .position import PositionBound
from .retreat import Retreat

_CHECKS_PER_TIMEOUT = 5


class Monitor:
    """Call `receive` with each message, and `check` every `period` seconds of wall time.

    Both take two times: `steady` never stops or jumps, and `now` is on the clock of the stamps.
    Simulated time stops when its source dies, so silence is timed by the first and age by the second.
    """

    def __init__(self, parameters: MonitorParameters) -> None:
        self._whole = _Stream(parameters, Bound, State.OK)
        self._position = _Stream(parameters, PositionBound, State[parameters.monitor.position_only.upper()])
        self._retreat, self._root_cause = Retreat(parameters.monitor), RootCause()
        self.period = self._whole.period
        self.decision = self._whole.decision

    def receive(self, message: Any, steady: float, now: float) -> Decision:
        """Decide on a BoundedCovariance, or on the `Bound` of one."""
        return self._receive(self._whole, message, steady, now)

    def receive_position(self, message: Any, steady: float, now: float) -> Decision:
        """The same of a PositionIntegrity, which counts only as far as `monitor.position_only` allows."""
        return self._receive(self._position, message, steady, now)

    def hear(self, symptoms: Symptoms, now: float) -> None:
        """Take the navigator's problems, for the root cause in the description."""
        self._root_cause.hear(symptoms, now)

    def request_retreat(self, steady: float, now: float) -> Decision:
        """Raises RetreatRefused."""
        self.check(steady, now)
        self._retreat.request()
        return self._decide(now)

    def check(self, steady: float, now: float) -> Decision:
        """The decision that holds now."""
        self._whole.check(steady, now)
        self._position.check(steady, now)
        return self._decide(now)

    def stop(self, reason: Alert, description: str) -> Decision:
        """Go to STOP for want of a usable bound."""
        self._position.stop(reason, description)
        self.decision = self._whole.stop(reason, description)
        return self.decision

    def _receive(self, stream: _Stream, message: Any, steady: float, now: float) -> Decision:
        self.check(steady, now)  # A gap that no check saw still interrupts a recovery, and ends a retreat.
        stream.receive(message, steady)
        return self.check(steady, now)

    def _decide(self, now: float) -> Decision:
        decision = self._better_decision()
        self._retreat.follow(decision, now)
        if cause := self._root_cause.of(decision, now):
            decision = decision._replace(description=with_cause(decision.description, cause, now))
        self.decision = self._retreat.applied_to(decision)
        return self.decision

    def _better_decision(self) -> Decision:
        """The better of what the two kinds of message allow. A malformed one of either kind is STOP."""
        whole, position = self._whole.decision, self._position.decision
        if self._position.ceiling == State.STOP or Alert.MALFORMED in whole.reasons:
            return whole
        if Alert.MALFORMED in position.reasons or position.state > whole.state:
            return position
        # Of two STOPs, the one with a level says what is missing.
        return position if position.basis and not whole.basis else whole


class _Stream:
    """The decision that one kind of message allows by itself, with its own timeout and recovery."""

    def __init__(
        self, parameters: MonitorParameters, kind: type[Bound | PositionBound], ceiling: State
    ) -> None:
        self._rules, self._kind, self.ceiling = parameters.monitor, kind, ceiling
        self._limits = {axis: limit for axis in AXES if (limit := getattr(parameters.limits, axis))}
        self.period = self._rules.timeout / _CHECKS_PER_TIMEOUT
        self._arrival = math.inf
        self._stamp = -math.inf
        self._earned_since: dict[State, float] = {}
        self.stop(Alert.NO_MESSAGE, "no bound has arrived")

    def receive(self, message: Any, steady: float) -> Decision:
        self._arrival = steady
        try:
            bound = message if isinstance(message, self._kind) else self._kind.from_message(message)
        except MalformedBound as error:
            return self.stop(Alert.MALFORMED, f"malformed bound: {error}")
        previous, self._stamp = self._stamp, bound.t
        if bound.status == Status.UNAVAILABLE:
            self.decision = self.stop(Alert.UNAVAILABLE, _status_text(bound))._replace(
                bound_reasons=bound.reasons
            )
            return self.decision
        if bound.t <= previous:
            return self.stop(Alert.STALE, "the bounds' stamps do not advance")
        self.decision = self._judge(bound)
        return self.decision

    def check(self, steady: float, now: float) -> Decision:
        # Leave half a period for a late timer and for delivery: the next check could not.
        if steady - self._arrival > self._rules.timeout - 1.5 * self.period:
            return self.stop(Alert.STALE, "the bounds have stopped arriving")
        bound = self.decision.basis
        if bound is not None and not abs(now - bound.t) <= self._rules.max_age:
            side = "behind" if now > bound.t else "ahead of"
            return self.stop(
                Alert.STALE,
                f"the bound is stamped {abs(now - bound.t):.3g} s {side} this node's clock; "
                "if that lasts, check use_sim_time and the IMU's clock",
            )
        return self.decision

    def stop(self, reason: Alert, description: str) -> Decision:
        self._earned_since.clear()
        self.decision = Decision.stop(reason, description)
        return self.decision

    def _judge(self, bound: Bound | PositionBound) -> Decision:
        levels = {axis: getattr(bound, f"{axis}_protection_level") for axis in self._limits}
        shares = {axis: level / self._limits[axis] for axis, level in levels.items()}
        worst = max(shares.values(), default=0.0)
        by_status = State.OK if bound.status == Status.CERTIFIED else State[self._rules.conditional.upper()]
        ceiling = min(by_status, self.ceiling)
        deserved = min(ceiling, self._state_at(worst))
        recovered = self._recovered(
            min(ceiling, self._state_at(worst / self._rules.recovery_fraction)), bound.t
        )
        state = min(deserved, max(self.decision.state, recovered))

        findings = {
            Alert[axis.upper()]: _level_text(axis, levels[axis], self._limits[axis])
            for axis in sorted(shares, key=shares.__getitem__, reverse=True)
            if self._state_at(shares[axis]) != State.OK
        }
        if by_status != State.OK:
            findings[Alert.CONDITIONAL] = _status_text(bound)
        if isinstance(bound, PositionBound):
            findings[Alert.POSITION_ONLY] = "only the position is bounded"
        if state < deserved:
            findings[Alert.RECOVERING] = "recovering"
        margins = {axis: self._limits.get(axis, math.inf) - levels.get(axis, 0.0) for axis in AXES}
        description = "; ".join(findings.values()) or "within every alert limit"
        whole, position = (None, bound) if isinstance(bound, PositionBound) else (bound, None)
        return Decision(
            state, Alert(sum(findings)), description, 1 - worst, margins, whole, position, bound.reasons
        )

    def _state_at(self, share: float) -> State:
        """The state for a level that is this share of its limit."""
        if share <= self._rules.warn_fraction:
            return State.OK
        return State.WARN if share <= 1 else State.STOP

    def _recovered(self, earned: State, t: float) -> State:
        """The best state that every bound of the last `recovery_time` has earned."""
        self._earned_since = {state: self._earned_since.get(state, t) for state in State if state <= earned}
        held = (state for state, since in self._earned_since.items() if self._rules.is_recovery(t - since))
        return max(held, default=State.STOP)


def _level_text(axis: str, level: float, limit: float) -> str:
    if axis == "heading" and math.isinf(level):
        return f"the heading has a limit of {limit:g} rad, but no level"
    unit = "rad" if axis == "heading" else "m"
    side = "past" if level > limit else "near"
    return f"{axis} protection level {level:.4g} {unit} is {side} its limit of {limit:g} {unit}"


def _status_text(bound: Bound | PositionBound) -> str:
    reasons = ", ".join(str(reason.name).lower() for reason in Reason if reason in bound.reasons)
    return f"the bound is {bound.status.name}" + (f" ({reasons})" if reasons else "")
