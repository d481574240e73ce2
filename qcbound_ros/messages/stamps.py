"""Stamps and headers."""

from __future__ import annotations

import math
from typing import Any


def nanoseconds(stamp: Any) -> int:
    return stamp.sec * 1_000_000_000 + stamp.nanosec


def seconds(stamp: Any) -> float:
    """The float nearest to a builtin_interfaces/Time."""
    return nanoseconds(stamp) / 1_000_000_000


def fill_header(header: Any, t: float, frame: str) -> None:
    """A stamp that is not finite becomes zero, which ROS reads as "no stamp"."""
    t = t if math.isfinite(t) else 0.0
    whole = math.floor(t)
    carry, nanosec = divmod(round((t - whole) * 1e9), 1_000_000_000)
    header.stamp.sec, header.stamp.nanosec, header.frame_id = whole + carry, nanosec, frame
