"""Whether the vehicle slips sideways, by the rival that does without the non-holonomic constraint."""

from __future__ import annotations

import math
from collections import deque

from ...arrays import Array
from .. import faults
from ..aids.wheels import NonHolonomicConstraint
from ..faults import Finding
from ..inertial.filter import Filter
from ..inertial.measurement import chi_square_limit
from ..latch import Latch
from ..outputs import Innovation
from ..parameters import Parameters
from ..tracking.fusion import FUSED
from ..tracking.innovations import Window
from ..tracking.track import Assumption, Track
from ..tracking.unconstrained import PERIOD

_LOOKS, _BREACHES = 40, 8
"""A sideslip shows in the second many of the first many fixes. A briefer skid is left to the gate."""
_CHANCE = 1e-4
_LASTING = 8.0
"""Seconds. A sideslip that keeps its sign for about this long weighs as white noise that much stronger."""
_SIDESLIP = Latch(time_to_clear=120.0)
"""Its clock runs only while the vehicle drives."""
_LARGEST_DENSITY = 10.0


class SideslipCheck:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._breaches: deque[bool] = deque(maxlen=_LOOKS)
        self._latch, self._driving_time, self._fastest = _SIDESLIP, 0.0, 0.0
        self._last_fix = math.nan

    @property
    def fault(self) -> Finding | None:
        if not self._latch.is_set(self._driving_time):
            return None
        return faults.SIDESLIP.found(speed=self._fastest, density=self.density)

    @property
    def suspected(self) -> bool:
        return any(self._breaches) and not self.fault

    @property
    def density(self) -> float:
        """The `vehicle.slip_density` that would allow for the sideslip seen so far."""
        least = 10 * self._parameters.vehicle.slip_density
        return min(max(self._fastest * math.sqrt(_LASTING), least), _LARGEST_DENSITY)

    def add(self, settled: Track) -> None:
        for event in settled.events:
            if isinstance(event, Innovation) and event.aid == "no_slip" and event.outcome != FUSED:
                self._note(event.residual)
        rival = settled.rivals.get(Assumption.VEHICLE_MODEL)
        if rival is None:
            self._breaches.clear()
        elif rival.fix and rival.fix.t != self._last_fix:
            self._last_fix = rival.fix.t
            if rival.aligned and rival.aligned.is_moving and self._fits(rival):
                self._look(rival.t, rival.aligned, self._fits_far_better(rival, settled))

    def decide(self) -> bool:
        """Weigh what has been seen. Returns whether a sideslip is newly found."""
        before = self.fault
        if sum(self._breaches) >= _BREACHES:
            self._latch = self._latch.after(self._driving_time)
        return bool(self.fault and not before)

    def _note(self, sideslip: Array) -> None:
        """A sideways and vertical velocity that the constraint cannot explain, as either filter saw it."""
        self._fastest = max(self._fastest, math.hypot(*sideslip))

    def _fits(self, rival: Track) -> bool:
        """Whether the fixes and the IMU agree, so that the constraint alone can be at fault."""
        doubted = (
            rival.trust.standing
            or rival.trust.refusals
            or rival.unproven
            or rival.innovations.strained("fix")
        )
        return not (
            doubted or rival.is_troubled(self._parameters) or rival.oversized_offset(self._parameters)
        )

    def _fits_far_better(self, rival: Track, track: Track) -> bool:
        """Whether the same fixes strain the track and leave its rival at ease, with no other aid to blame.

        That shows a sideslip which is too small for the rival's heading.
        """
        if not track.innovations.strained("fix") or track.innovations.windows.keys() - {"fix", "no_slip"}:
            return False
        window = rival.innovations.windows.get("fix", Window())
        at_ease = sum(window.values) < sum(window.dofs) and max(window.values) < chi_square_limit(3, 1e-3)
        return at_ease and len(window.values) >= self._parameters.integrity.window // 2

    def _look(self, t: float, state: Filter, suspect: bool) -> None:
        state = state.with_parts(("travel_slope",), self._parameters)
        m = NonHolonomicConstraint(t).measure(state, self._parameters)
        # The vertical row is left to the gate: an unstated pitch of the mounting is common, and is learnt.
        breach = suspect or bool(m.residual[0] ** 2 > chi_square_limit(1, _CHANCE) * state.test(m).S[0, 0])
        self._breaches.append(breach)
        if breach:
            self._note(m.residual)
        self._driving_time += PERIOD
