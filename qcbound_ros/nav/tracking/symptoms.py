"""What a track shows by itself against its own certificate."""

from __future__ import annotations

from collections.abc import Iterator

from .. import faults
from ..faults import Fault, Finding, reasons_of
from ..outputs import Reason
from ..parameters import Parameters
from .track import Mode, Track

_LEAP_SECONDS = 18.0


def symptoms(track: Track, parameters: Parameters) -> Iterator[Finding]:
    if track.mode is Mode.WAITING and track.fix is None:
        yield faults.WAITING_FOR_FIX.found()
    elif track.mode is not Mode.NAVIGATING:
        yield faults.ALIGNING.found()
    if oversized := track.oversized_bias(parameters):
        sensor, bias = oversized
        yield (faults.GYRO_BIAS if sensor == "gyro" else faults.ACCEL_BIAS).found(bias=bias)
    if seconds := track.oversized_offset(parameters):
        yield time_offset_found(faults.TIME_OFFSET_LEARNT, seconds, parameters)
    if track.innovations.withdrawn:
        yield faults.INNOVATIONS.found()
    if track.height_assumed:
        yield faults.NO_HEIGHT.found()


def time_offset_found(fault: Fault, seconds: float, parameters: Parameters) -> Finding:
    """`seconds` must be added to the fixes' stamps."""
    is_leap = abs(abs(seconds) - _LEAP_SECONDS) < 0.5
    return fault.found(
        seconds=abs(seconds),
        side="early" if seconds > 0 else "late",
        remark=", like the leap seconds between GPS time and UTC" if is_leap else "",
        offset=parameters.gnss.time_offset + seconds,
    )


def track_reasons(track: Track, parameters: Parameters) -> int:
    """Those of its symptoms, and that of a young filter. `certify` adds those of the bound itself."""
    unproven = Reason.UNPROVEN.value if track.aligned and track.unproven else 0
    return reasons_of(symptoms(track, parameters)) | unproven
