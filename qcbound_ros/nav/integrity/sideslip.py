"""Whether the vehicle slips, by a second filter that knows nothing of `vehicle.model`.

The filter that fuses that constraint cannot tell. It turns its heading to follow the slip, and then finds
fault with the fixes, their clock or the gyro.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable

from ...arrays import Array
from .. import faults
from ..aids.position import PositionReading
from ..aids.wheels import NonHolonomicConstraint
from ..datum import Datum
from ..faults import Finding
from ..inertial.filter import Filter, chi_square_limit
from ..latch import Latch
from ..parameters import Parameters
from ..schema import updated
from ..tracking.alignment import WIDEST_HEADING, with_certificate
from ..tracking.beliefs import with_margin
from ..tracking.entries import FilterStep
from ..tracking.fix_control import read_fix
from ..tracking.fusion import Fusion
from ..tracking.innovations import Window
from ..tracking.step import filter_step
from ..tracking.track import Track

_STEP = 0.5
"""Seconds between two steps of the second filter, and between the fixes that it takes."""
_LOOKS, _BREACHES = 40, 8
"""A slip shows in the second many of the first many fixes. A briefer skid is left to the gate."""
_CHANCE = 1e-4
_LASTING = 8.0
"""Seconds. A slip that keeps its sign for about this long weighs as white noise that much stronger."""
_SIDESLIP = Latch(time_to_clear=120.0)
"""Its clock runs only while the vehicle drives."""
_LARGEST_DENSITY = 10.0

Samples = Callable[[float, float], Array]


class SideslipCheck:
    """The second filter has no ledger and takes few steps, so it costs a small part of the first."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._free = updated(parameters, {"vehicle.model": "free", "bounds.enabled": False})
        self._rules: Fusion | None = None
        self._breaches: deque[bool] = deque(maxlen=_LOOKS)
        self._latch, self._driving_time, self._fastest = _SIDESLIP, 0.0, 0.0
        self.restart()

    def restart(self) -> None:
        """The second filter has missed something. What it has found so far still stands."""
        self._track: Track | None = None
        self._fixes: deque[PositionReading] = deque()
        self._last_fix = -math.inf
        self._breaches.clear()

    @property
    def found(self) -> bool:
        """While it is, the constraint is left out."""
        return self._latch.is_set(self._driving_time)

    @property
    def suspected(self) -> bool:
        return any(self._breaches) and not self.found

    @property
    def fault(self) -> Finding | None:
        return faults.SIDESLIP.found(speed=self._fastest, density=self.density) if self.found else None

    @property
    def density(self) -> float:
        """The `vehicle.slip_density` that would allow for the sideslip seen so far."""
        least = 10 * self._parameters.vehicle.slip_density
        return min(max(self._fastest * math.sqrt(_LASTING), least), _LARGEST_DENSITY)

    def note(self, slip: Array) -> None:
        """A sideways and vertical velocity that the constraint cannot explain, as either filter saw it."""
        self._fastest = max(self._fastest, math.hypot(*slip))

    def add_fix(self, fix: PositionReading) -> None:
        if self._track and fix.t > max(self._last_fix + 0.9 * _STEP, self._track.t):
            self._last_fix = fix.t
            self._fixes.append(fix)

    def examine(self, t: float, first: Track, troubled: bool, datum: Datum, samples: Samples) -> None:
        """Move on towards t. `first` is the navigator's own track, and `samples` the IMU's table."""
        if self._rules is None or self._rules.datum is not datum:
            self._rules = Fusion(self._free, datum, None)
        rules, track = self._rules, self._track
        if first.aligned and not troubled and (track is None or _has_no_heading(track)):
            if not _has_no_heading(first):  # Which saves an alignment of its own.
                self.restart()
                self._track = with_certificate(
                    _blank(first), with_margin(first.aligned, self._free), self._free
                )
            return
        if track is None:
            self._track = _blank(first) if troubled else None
            return
        while self._fixes and self._fixes[0].t <= t:
            fix = self._fixes.popleft()
            track = filter_step(
                read_fix(_coasted(track, fix.t, rules, samples), fix, rules), FilterStep(), rules
            )
            if track.aligned and track.aligned.is_moving and self._fits(track):
                self._look(track.t, track.aligned, self._fits_far_better(track, first))
        settled = t - self._parameters.filter.max_delay
        self._track = _coasted(track, settled, rules, samples) if settled > track.t + _STEP else track

    def decide(self) -> bool:
        """Weigh what `examine` has seen. Returns whether a slip is newly found."""
        found = self.found
        if sum(self._breaches) >= _BREACHES:
            self._latch = self._latch.after(self._driving_time)
        return self.found and not found

    def _fits(self, track: Track) -> bool:
        """Whether the fixes and the IMU agree, so that the constraint alone can be at fault."""
        innovations = track.innovations
        doubted = (
            innovations.withdrawn or innovations.refusals or track.unproven or innovations.strained("fix")
        )
        return not (doubted or track.oversized_bias(self._free) or track.oversized_offset(self._free))

    def _fits_far_better(self, track: Track, first: Track) -> bool:
        """Whether the same fixes strain the first filter and leave this one at ease, with no other aid to
        blame. That shows a slip which is too small for this filter's heading."""
        if not first.innovations.strained("fix") or first.innovations.windows.keys() - {"fix", "no_slip"}:
            return False
        window = track.innovations.windows.get("fix", Window())
        at_ease = sum(window.values) < sum(window.dofs) and max(window.values) < chi_square_limit(3, 1e-3)
        return at_ease and len(window.values) >= self._parameters.integrity.window // 2

    def _look(self, t: float, state: Filter, suspect: bool) -> None:
        state = state.with_parts(("travel_slope",), self._parameters)
        m = NonHolonomicConstraint(t).measure(state, self._parameters)
        # The vertical row is left to the gate: an unstated pitch of the mounting is common, and is learnt.
        breach = suspect or bool(m.residual[0] ** 2 > chi_square_limit(1, _CHANCE) * state.test(m).S[0, 0])
        self._breaches.append(breach)
        if breach:
            self.note(m.residual)
        self._driving_time += _STEP


def _blank(track: Track) -> Track:
    """With all that it knows of the IMU alone."""
    return Track(track.t, motion=track.motion.without_filter(), bias_prior=track.bias_prior)


def _has_no_heading(track: Track) -> bool:
    return track.aligned is None or track.aligned.heading_sigmas().nominal > WIDEST_HEADING


def _coasted(track: Track, t: float, rules: Fusion, samples: Samples) -> Track:
    start, steps = track.t, math.ceil((t - track.t) / (1.1 * _STEP))
    for step in range(1, steps + 1):
        end = t if step == steps else start + (t - start) * step / steps
        track = rules.coast(track, end, samples(track.t, end))
    return track
