"""A PositionIntegrity message, checked."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..nav.outputs import Certificate, Reason, Status
from .message import MalformedBound, checked_levels, checked_status, stamp_of

_LEVELS = ("horizontal_protection_level", "vertical_protection_level")


@dataclass(frozen=True)
class PositionBound:
    """The fields of a PositionIntegrity. When UNAVAILABLE, the levels are infinite and the position NaN."""

    t: float
    status: Status
    reasons: Reason
    position: Array
    integrity_risk: float
    horizontal_protection_level: float
    vertical_protection_level: float

    @classmethod
    def from_message(cls, message: Any) -> PositionBound:
        """From an rclpy or a rosbags message. Raises MalformedBound."""
        t, status, reasons = stamp_of(message), checked_status(message), Reason(message.reasons)
        if status == Status.UNAVAILABLE:
            return cls(t, status, reasons, np.full(3, math.nan), 1e-7, math.inf, math.inf)
        position = np.array([message.position.x, message.position.y, message.position.z], float)
        if not np.isfinite(position).all():
            raise MalformedBound("position is not finite")
        return cls(t, status, reasons, position, **checked_levels(message, _LEVELS))

    @classmethod
    def from_certificate(cls, certificate: Certificate) -> PositionBound:
        """What `from_message` makes of that certificate's message."""
        own, estimate = certificate.position_integrity, certificate.estimate
        position = estimate.position if estimate and own.status else np.full(3, math.nan)
        levels = own.horizontal_protection_level, own.vertical_protection_level
        return cls(certificate.t, own.status, own.reasons, position, certificate.integrity_risk, *levels)

    @property
    def longitudinal_protection_level(self) -> float:
        """With no heading, any horizontal direction may be this one."""
        return self.horizontal_protection_level

    @property
    def lateral_protection_level(self) -> float:
        return self.horizontal_protection_level

    @property
    def heading_protection_level(self) -> float:
        """It says nothing of the heading, and so meets no limit on it."""
        return math.inf
