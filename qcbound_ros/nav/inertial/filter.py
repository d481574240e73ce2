"""An immutable error-state EKF."""

from __future__ import annotations

import math
from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ..events import Vector
from ..parameters import Parameters
from . import kalman
from .algebra import sandwich
from .blocks import add_squares
from .coordinates import Change, change_coordinates, enter_travel_frame
from .earth import vertical
from .geometry import NOTHING, as_vector, plus
from .kalman import Covariances, MeasurementNoise
from .measurement import Measurement, Prediction, SensorModel, Test
from .model import PLAIN, FilterBelief, FilterModel
from .operations import CoordinateChange, History, LinearMap, MeasurementUpdate, TimeUpdate, TravelFrame
from .preintegration import duration
from .sigmas import quality
from .state import (
    ABSENT,
    GYRO_BIAS,
    OF_THE_ANTENNA,
    POSITION,
    SHOWN_BY_TURNS,
    VELOCITY,
    Layout,
    layout_for,
    needed,
    parts_of,
    span,
)

NO_COVARIANCE = np.zeros((0, 0))
_NO_BLOCKS = np.zeros((0, 0, 0))
_CAUTION_GROWTH = 10.0
"""The large remainders of a start soon die away. So the caution is at most this times the filter's age."""
_MEASUREMENT_RATE = 0.1
"""A measurement's remainder counts as noise this many times for each second of caution."""
RECENT_TIME = 0.1
"""Seconds: about a sensor's latency. A step can be a single sample, and so far noisier."""


class Probe:
    """Watches the aligned filter, for checks against simulated truth. Events must come in stamp order."""

    def propagated(self, t: float, before: Filter, after: Filter, samples: Array, transition: Array) -> None:
        """The step that ends at t."""

    def disturb(self, t: float, measurement: Measurement) -> Measurement:
        """A chance to add the model's noise to a constraint that a simulation meets exactly."""
        return measurement

    def updated(
        self,
        t: float,
        before: Filter,
        after: Filter,
        measurement: Measurement,
        transition: Array,
        gain: Array,
    ) -> None:
        """The linear part was e+ = transition e - gain noise."""


def _towards(mean: Vector, new: Vector, share: float) -> Vector:
    return plus(mean, plus(new, mean, -1.0), share)


@cache
def _corrects(layout: Layout, shown: tuple[int, ...], held: tuple[int, ...]) -> Array:
    corrects = np.zeros(layout.size)
    corrects[: layout.estimated] = 1.0
    for name in SHOWN_BY_TURNS:
        corrects[span(layout, name)] = 0.0
    corrects[list(shown)], corrects[list(held)] = 1.0, 0.0
    return corrects


class Filter(NamedTuple):
    """See state.py for the layout of `x`, and model.py for the body and the coordinates."""

    x: Array
    map_R_body: Array
    coordinates: int
    covariances: Covariances
    layout: Layout
    model: FilterModel
    history: History | None = None
    """Since its certificate began; None if it has none."""
    acceleration: Vector = NOTHING
    """The mean of the last step, in map axes."""
    bend: float = 0.0
    """The recent mean of the yaw rate."""
    age: float = math.inf
    """Seconds since it was aligned."""
    recent_acceleration: Vector = NOTHING
    recent_rate: Vector = NOTHING
    """Means over about RECENT_TIME, in map axes."""

    @property
    def P(self) -> Array:
        """The nominal covariance."""
        return self.covariances.nominal

    def belief(self) -> FilterBelief:
        """For the kernels, with nominal sizes."""
        return self._belief(self.P)

    def bare_belief(self) -> FilterBelief:
        """For kernels that need give no remainder."""
        return self._belief(NO_COVARIANCE)

    @property
    def up(self) -> Array:
        return np.array(vertical(as_vector(self.x[POSITION : POSITION + 3].tolist()), self.model.earth))

    @property
    def time_offset(self) -> float:
        """What has been learnt of the fixes' clock, beyond `gnss.time_offset`."""
        return 0.0 if self.layout.time_offset == ABSENT else float(self.x[self.layout.time_offset])

    @property
    def is_moving(self) -> bool:
        """Whether the speed is well above its own uncertainty."""
        part = slice(VELOCITY, VELOCITY + 3)
        return math.hypot(*self.x[part].tolist()) ** 2 > 9.0 * sum(self.P.diagonal()[part].tolist())

    def position_sigma(self) -> float:
        """Nominal, of the length of the IMU's position error."""
        return quality(self.belief()).position.nominal

    def heading_sigma(self) -> float:
        """Nominal."""
        return quality(self.belief()).heading.nominal

    def predicted(self, model: SensorModel, *arguments: Any) -> Prediction:
        value, H, remainder = model.expansion(self._belief_for_gain(), *arguments)
        return Prediction(np.array(value), H, np.array(remainder), model, arguments)

    def propagated(self, samples: Array) -> tuple[Filter, Array]:
        """The filter after these IMU samples, and the transition."""
        seconds = duration(samples)
        lasting = min(self.model.caution, _CAUTION_GROWTH * (self.age + seconds))
        after = kalman.time_update(self._belief_for_gain(), self.covariances, samples, lasting, self.bend)
        share = seconds / (RECENT_TIME + seconds)
        rate = (
            after.map_R_body @ (after.x[self.layout.reading :] - after.x[GYRO_BIAS : GYRO_BIAS + 3])
        ).tolist()
        state = self._replace(
            x=after.x,
            map_R_body=after.map_R_body,
            covariances=after.P,
            acceleration=after.acceleration,
            bend=after.bend,
            age=self.age + seconds,
            recent_acceleration=_towards(self.recent_acceleration, after.acceleration, share),
            recent_rate=_towards(self.recent_rate, rate, share),
        )
        return self._followed_by(state, TimeUpdate, after.transition, samples, seconds), after.transition

    def coasted(self, samples: Array) -> Filter:
        """The same with no thought for remainders, or for the gain."""
        plain = self.with_covariance(self.P)
        after = kalman.time_update(self.bare_belief(), plain.covariances, samples, 0.0, 0.0)
        return plain._replace(x=after.x, map_R_body=after.map_R_body, covariances=after.P)

    def test(self, m: Measurement) -> Test:
        return Test(*kalman.innovation(self.P, m.residual, m.prediction.H, m.noise, m.prediction.remainder))

    def updated(
        self, m: Measurement, unseen: Array | None = None, shown: tuple[int, ...] = ()
    ) -> tuple[Filter, Array, Array]:
        """The filter after this measurement, the transition and the gain. See `kalman.measurement_update`.

        `shown` are the states of SHOWN_BY_TURNS that it may correct.
        """
        caution, is_cautious = self.model.caution, len(self.covariances.cautious) > 0
        weight = caution * _MEASUREMENT_RATE if is_cautious else min(caution, 1.0)
        for_gain = kalman.noise_with_remainder(m.noise, m.prediction.remainder, weight)
        noise = MeasurementNoise(m.noise if is_cautious else for_gain, for_gain, m.least_noise)
        unseen = np.zeros((0, len(self.x))) if unseen is None else unseen
        corrects = _corrects(self.layout, shown, m.held)
        x, map_R_body, P, transition, gain, K, suspect = kalman.measurement_update(
            self.bare_belief(), self.covariances, m.residual, m.prediction.H, noise, corrects, unseen
        )
        state = self._replace(x=x, map_R_body=map_R_body, covariances=P)
        state = self._followed_by(state, MeasurementUpdate, transition, m, noise.nominal, gain, K, suspect)
        return state, transition, gain

    def in_coordinates(self, coordinates: int) -> Filter:
        """The same belief, and no less of a bound, in other coordinates."""
        state = self
        for target in (PLAIN, coordinates) if coordinates != self.coordinates else ():
            if target != state.coordinates:
                change = change_coordinates(state.belief(), target)
                after = state._changed(change)._replace(coordinates=target)
                state = state._followed_by(after, CoordinateChange, change.transition)
        return state

    def with_parts(self, names: Collection[str], parameters: Parameters) -> Filter:
        """With these parts of the state too, which join at 0 with their configured sigmas.

        If the body becomes the frame of travel, the result is in PLAIN coordinates.
        """
        old = self.layout
        if not (names := needed(names, old, parameters)):
            return self
        if self.coordinates != PLAIN and set(names) & set(OF_THE_ANTENNA):
            return self.in_coordinates(PLAIN).with_parts(names, parameters).in_coordinates(self.coordinates)
        present = [part.name for part in parts_of(old)]
        layout = layout_for(parameters, [*present, *names])
        T, priors = np.zeros((layout.size, old.size)), np.zeros(layout.size)
        for part in parts_of(layout):
            if part.name in present:
                T[span(layout, part.name), span(old, part.name)] = np.eye(len(part.labels))
            else:
                priors[span(layout, part.name)] = part.sigmas(parameters) ** 2
        state = self._mapped(T @ self.x, T, np.diag(priors), layout)
        if layout.travel_slope == ABSENT or old.travel_slope != ABSENT:
            return state
        state = state.in_coordinates(PLAIN)
        change = enter_travel_frame(state.belief())
        return state._followed_by(state._changed(change), TravelFrame, change.transition)

    def widened(self, first: int, covariance: Array, keep: float = 1.0, shift: Array | float = 0.0) -> Filter:
        """Scale the states from `first` by `keep`, then add an error that is within this covariance.

        That error must cover any `shift` of their estimate.
        """
        part, scale, added = (
            slice(first, first + len(covariance)),
            np.ones(len(self.x)),
            np.zeros_like(self.P),
        )
        scale[part], added[part, part] = keep, covariance
        x = scale * self.x
        x[part] += shift
        return self._mapped(x, np.diag(scale), added, self.layout)

    def with_covariance(self, P: Array) -> Filter:
        """This estimate with one covariance, and no certificate."""
        return self._replace(covariances=Covariances(P, *[NO_COVARIANCE] * 3), history=None)

    def _belief(self, P: Array) -> FilterBelief:
        return FilterBelief(
            self.x, self.map_R_body, self.coordinates, P, _NO_BLOCKS, False, 0.0, self.layout, self.model
        )

    def _belief_for_gain(self) -> FilterBelief:
        textbook = self.covariances.textbook
        return self._belief(textbook if len(textbook) else self.P)

    def _followed_by(self, after: Filter, operation: type, *fields: Any) -> Filter:
        """`after`, with the operation that led there in its history."""
        if self.history is None:
            return after
        return after._replace(history=self.history.then(operation(self.belief(), after.belief(), *fields)))

    def _mapped(self, x: Array, T: Array, limit: Array, layout: Layout) -> Filter:
        """The filter whose error is T times this one's, with a further error that is within a limit."""
        moved = Covariances(*(sandwich(T, P) if len(P) else P for P in self.covariances))
        covariances = Covariances(*(P + limit if len(P) else P for P in moved))._replace(least=moved.least)
        after = self._replace(x=x, covariances=covariances, layout=layout)
        return self._followed_by(after, LinearMap, T, limit)

    def _changed(self, change: Change) -> Filter:
        after = Covariances(*(sandwich(change.transition, P) if len(P) else P for P in self.covariances))
        is_hypothesis = self.model.caution and not len(after.cautious)
        if is_hypothesis:
            add_squares(after.nominal, change.remainder, 1.0)
        return self._replace(covariances=after)
