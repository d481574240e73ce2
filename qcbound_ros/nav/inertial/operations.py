"""All that can happen to an aligned filter, as it tells its certifier. Each has the beliefs around it."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from ...arrays import Array
from .measurement import Measurement
from .model import FilterBelief


class TimeUpdate(NamedTuple):
    before: FilterBelief
    after: FilterBelief
    transition: Array
    samples: Array
    span: float


class MeasurementUpdate(NamedTuple):
    """`kalman.Update` explains the fields."""

    before: FilterBelief
    after: FilterBelief
    transition: Array
    measurement: Measurement
    noise: Array
    gain: Array
    K: Array
    suspect: Array


class LinearMap(NamedTuple):
    """The new error is exactly the transition times the old, plus an independent one with this covariance."""

    before: FilterBelief
    after: FilterBelief
    transition: Array
    added: Array


class CoordinateChange(NamedTuple):
    before: FilterBelief
    after: FilterBelief
    transition: Array


class TravelFrame(NamedTuple):
    """The body was the base frame, and is now yawed to the direction of travel."""

    before: FilterBelief
    after: FilterBelief
    transition: Array


Operation = TimeUpdate | MeasurementUpdate | LinearMap | CoordinateChange | TravelFrame


class History(Protocol):
    """Immutable. `certifier/history.py` has the one that is used."""

    @property
    def born(self) -> float:
        """The stamp of its start, which tells a filter from its rivals."""

    def then(self, operation: Operation) -> History:
        """It only takes a note."""

    def bound(self, nominal: FilterBelief) -> FilterBelief | None:
        """The belief with upper sizes, if there are any. It does, or waits for, all the work so far."""
