"""What a track shows by itself against its own certificate."""

from __future__ import annotations

from ..outputs import Reason
from ..parameters import Parameters
from .renewal import ledger_reasons
from .track import Track


def track_reasons(track: Track, parameters: Parameters) -> int:
    """The reasons that lie in the filter itself."""
    reasons = Reason.BIAS.value if track.oversized_bias(parameters) else 0
    if track.innovations.withdrawn:
        reasons |= Reason.INNOVATIONS.value
    if track.height_assumed:
        reasons |= Reason.NO_HEIGHT.value
    state = track.aligned
    if state is None:
        return reasons | Reason.ALIGNING.value
    if track.oversized_offset(parameters):
        reasons |= Reason.CLOCK.value
    if track.unproven:
        reasons |= Reason.UNPROVEN.value
    return reasons | ledger_reasons(state, parameters)
