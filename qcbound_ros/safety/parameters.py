"""The safety monitor's parameters."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

from ..nav.schema import parameter


def _limit(default: float, what: str, unit: str = "m", high: float = 1e6) -> float:
    return parameter(default, f"Alert limit on the {what}; 0 is not watched.", unit, 0.0, high)


@dataclass(frozen=True)
class AlertLimits:
    horizontal: float = _limit(10.0, "horizontal error")
    lateral: float = _limit(0.0, "horizontal error across the vehicle")
    longitudinal: float = _limit(0.0, "horizontal error along the vehicle")
    vertical: float = _limit(0.0, "vertical error")
    heading: float = _limit(0.0, "heading error", "rad", math.pi)


AXES = tuple(field.name for field in fields(AlertLimits))


@dataclass(frozen=True)
class DecisionParameters:
    timeout: float = parameter(
        0.5, "STOP comes within this much wall time of the last bound's arrival.", "s", 0.05, 600.0
    )
    max_age: float = parameter(
        0.5, "A bound stamped further than this from the node's clock is STOP.", "s", 0.01, 600.0
    )
    conditional: str = parameter(
        "warn", "The best state that a CONDITIONAL bound can give.", choices=("stop", "warn", "ok")
    )
    warn_fraction: float = parameter(
        0.8, "A protection level above this share of its alert limit is WARN.", "", 0.01, 1.0
    )
    recovery_fraction: float = parameter(
        0.9,
        "To leave a state, every level must be under this share of that state's threshold.",
        "",
        0.01,
        1.0,
    )
    recovery_time: float = parameter(
        2.0, "How long the levels must stay there, by the bounds' stamps.", "s", 0.0, 3600.0
    )
    position_only: str = parameter(
        "stop", "The best state while only the position is bounded.", choices=("stop", "warn", "ok")
    )
    retreat_limit: float = parameter(
        0.0, "Alert limit on the horizontal error during a retreat; 0 allows no retreat.", "m", 0.0, 1e6
    )
    retreat_time: float = parameter(30.0, "How long the retreat from one STOP may last.", "s", 0.1, 3600.0)

    def is_recovery(self, seconds: float) -> bool:
        """Whether this is long enough. How the stamps were rounded must not decide that."""
        return seconds >= self.recovery_time - 1e-6


@dataclass(frozen=True)
class MonitorParameters:
    """Change values with `schema.updated`, which checks them."""

    limits: AlertLimits = AlertLimits()
    monitor: DecisionParameters = DecisionParameters()
