"""The three messages of a bound, as CDR bytes.

CDR aligns numbers as C does, so `struct` in its native mode puts in the padding. `0d` only aligns.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any, NamedTuple

from sensor_msgs.msg import NavSatFix

from ..arrays import Array
from ..messages.outgoing import LEVELS, MATRICES, filtered_fix
from ..nav.outputs import Certificate
from ..settings import FrameSettings
from .wire import NATIVE, Stamp

_ORIGIN, _NO_TURN = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)


class _Fields(NamedTuple):
    layout: str
    """In the notation of `struct`."""
    values: tuple[Any, ...]


def _message(stamp: Stamp, *parts: _Fields) -> bytes:
    layout, values = "@iI", [stamp.sec, stamp.nanosec]
    for part in parts:
        layout += part.layout
        values += part.values
    return NATIVE + struct.pack(layout, *values)


@lru_cache(16)
def _strings(*names: str) -> _Fields:
    texts = [name.encode() + b"\0" for name in names]
    values = (value for text in texts for value in (len(text), text))
    return _Fields("".join(f"I{len(text)}s" for text in texts), tuple(values))


def _sequence(numbers: Array) -> _Fields:
    """A float64[]. An empty one is not aligned."""
    data = numbers.tobytes()
    return _Fields(f"I0d{len(data)}s", (numbers.size, data)) if data else _Fields("I", (0,))


def write_bounded_covariance(certificate: Certificate, stamp: Stamp, frames: FrameSettings) -> bytes:
    """What `fill_bounded_covariance` would give."""
    if (estimate := certificate.estimate) is None:
        pose, n = (*_ORIGIN, *_NO_TURN), 0
    else:
        pose, n = (*estimate.position.tolist(), *estimate.quaternion.tolist()), len(certificate.state_names)
    return _message(
        stamp,
        _strings(frames.map, frames.base),
        _Fields("BII7dI", (certificate.status, certificate.reasons, certificate.epoch, *pose, n)),
        _strings(*certificate.state_names[:n]),
        *(_sequence(getattr(certificate, name)[:n, :n]) for name in MATRICES),
        _Fields("4d", tuple(getattr(certificate, name) for name in LEVELS)),
    )


def write_position_integrity(certificate: Certificate, stamp: Stamp, frames: FrameSettings) -> bytes:
    """What `fill_position_integrity` would give."""
    own, estimate = certificate.position_integrity, certificate.estimate
    position = _ORIGIN if estimate is None else estimate.position.tolist()
    levels = (certificate.integrity_risk, own.horizontal_protection_level, own.vertical_protection_level)
    body = _Fields("BI6d", (own.status, own.reasons, *position, *levels))
    return _message(stamp, _strings(frames.map, frames.base), body)


def write_filtered_fix(certificate: Certificate, stamp: Stamp, frames: FrameSettings) -> bytes:
    """What `fill_filtered_fix` would give."""
    fix, no_service = filtered_fix(certificate), 0
    assert fix.covariance is not None
    status = _Fields("bH", (fix.status, no_service))
    place = _Fields("3d", (fix.lat, fix.lon, fix.alt))
    covariance = _Fields("9dB", (*fix.covariance.ravel().tolist(), NavSatFix.COVARIANCE_TYPE_KNOWN))
    return _message(stamp, _strings(frames.base), status, place, covariance)
