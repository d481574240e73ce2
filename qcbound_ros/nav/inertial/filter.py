"""An immutable error-state EKF with its ledger, and the measurements that it takes."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ...arrays import Array
from ...bounds.ledger import WHITE, Integers, Ledger
from ..events import Vector
from ..parameters import Parameters
from . import kalman
from .algebra import sandwich
from .blocks import BODY_BUCKETS, CHANNEL_BUCKETS, SIZED_CHANNELS, Sizes, add_squares, sized_blocks
from .coordinates import Change, change_coordinates, enter_travel_frame
from .earth import vertical
from .expansion import Expansion
from .geometry import NOTHING, as_vector
from .kalman import Covariances, MeasurementNoise
from .model import BODY, PLAIN, FilterBelief, FilterModel
from .preintegration import duration
from .sigmas import Quality, Sigmas, quality
from .state import ABSENT, POSITION, VELOCITY, Layout, layout_for, parts_of, span

NO_COVARIANCE = np.zeros((0, 0))
_NO_BLOCKS = np.zeros((0, 0, 0))
_AID_BUCKETS = 6
_CAUTION_GROWTH = 10.0
"""The large remainders of a start soon die away. So the caution is at most this times the filter's age."""
_MEASUREMENT_RATE = 0.1
"""A measurement's remainder counts as noise this many times for each second of caution."""


class Channels(NamedTuple):
    """The ledger's channel for each fresh block of an update, and how many blocks that channel keeps."""

    numbers: Integers
    buckets: Integers


def _channels(first_own: int, own_buckets: list[int], shared: dict[str, int] = CHANNEL_BUCKETS) -> Channels:
    """Those of `sized_blocks`, which all updates share, and then some of one update's own."""
    numbers = [*range(SIZED_CHANNELS), *range(first_own, first_own + len(own_buckets))]
    return Channels(np.array(numbers), np.array([*shared.values(), *own_buckets]))


_CHANGE_CHANNELS = _channels(SIZED_CHANNELS, [])
_STEP_CHANNELS = _channels(SIZED_CHANNELS, [WHITE])
_BODY_STEP_CHANNELS = _channels(SIZED_CHANNELS, [WHITE], BODY_BUCKETS)
_ARM_CHANNEL = Channels(numbers=np.array([-1]), buckets=np.array([_AID_BUCKETS]))


@cache
def _aid_channels(aid: str, rows: int) -> Channels:
    """The corrections share their channels. Each row of each aid has its own."""
    shared = kalman.FIRST_ROW - SIZED_CHANNELS
    numbers, buckets = _channels(SIZED_CHANNELS + 1, [_AID_BUCKETS] * (shared + rows))
    numbers[kalman.FIRST_ROW :] += 4 * zlib.crc32(aid.encode())
    return Channels(numbers, buckets)


@cache
def chi_square_limit(dof: int, probability: float) -> float:
    """What a chi-square variable exceeds with this probability."""
    return float(chdtri(dof, probability))


class Prediction(NamedTuple):
    """Three rows of what a sensor should read: value + H error + a remainder."""

    value: Array
    H: Array
    remainder: Array
    upper_remainder: Array
    """The remainder's size from nominal sigmas, and its bound."""

    def rows(self, rows: slice) -> Prediction:
        return Prediction(self.value[rows], self.H[rows], self.remainder[rows], self.upper_remainder[rows])


class Measurement(NamedTuple):
    """residual = H error + remainder + noise, with at most three rows."""

    aid: str
    residual: Array
    prediction: Prediction
    noise: Array
    """Covariance."""
    least_noise: Array
    """The part of it that is surely there. The rest is only a limit."""
    gate_probability: float

    @property
    def gate(self) -> float:
        return chi_square_limit(len(self.residual), self.gate_probability)


class Test(NamedTuple):
    """Of a residual against its covariance S, remainder included."""

    S: Array
    nis: float
    log_det: float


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


class Filter(NamedTuple):
    """See state.py for the layout of `x`, and model.py for the body and the coordinates."""

    x: Array
    map_R_body: Array
    coordinates: int
    covariances: Covariances
    ledger: Ledger
    """Of the estimated states."""
    layout: Layout
    model: FilterModel
    certifies: bool
    """If not, the ledger stays empty."""
    acceleration: Vector = NOTHING
    """The mean of the last step, in map axes."""
    noise_turn: float = 0.0
    bend: float = 0.0
    """The recent mean of the yaw rate."""
    age: float = math.inf
    """Seconds since it was aligned."""

    @property
    def P(self) -> Array:
        """The nominal covariance."""
        return self.covariances.nominal

    def belief(self, upper: bool = True) -> FilterBelief:
        """For the kernels: with upper sizes if they are asked for and there is a ledger, or else nominal."""
        if upper and self.certifies:
            return self._belief(self.P, self.ledger.blocks, True)
        textbook = self.covariances.textbook
        return self._belief(textbook if len(textbook) and not upper else self.P, _NO_BLOCKS, False)

    def bare_belief(self) -> FilterBelief:
        """For kernels that need give no remainder."""
        return self._belief(NO_COVARIANCE, _NO_BLOCKS, False)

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

    def quality(self, headroom: float = 1.0) -> Quality:
        return quality(self.belief(), headroom)

    def position_sigmas(self) -> Sigmas:
        return self.quality().position

    def heading_sigmas(self) -> Sigmas:
        return self.quality().heading

    def predicted(self, model: Callable[..., Expansion], *arguments: Any) -> Prediction:
        """From a kernel that takes a belief, and then these arguments."""
        value, H, remainder = model(self.belief(upper=False), *arguments)
        upper_remainder = model(self.belief(), *arguments).remainder if self.certifies else remainder
        return Prediction(np.array(value), H, np.array(remainder), np.array(upper_remainder))

    def propagated(self, samples: Array) -> tuple[Filter, Array]:
        """The filter after these IMU samples, and the transition."""
        age = self.age + duration(samples)
        lasting = min(self.model.caution, _CAUTION_GROWTH * age)
        after = kalman.time_update(self.belief(), self.covariances, samples, lasting, self.bend)
        channels = _BODY_STEP_CHANNELS if self.coordinates == BODY else _STEP_CHANNELS
        ledger = self._advanced(after.transition, after.fresh, channels, after.P, after.enveloped)
        state = self._replace(
            x=after.x,
            map_R_body=after.map_R_body,
            covariances=after.P,
            ledger=ledger,
            acceleration=after.acceleration,
            noise_turn=after.noise_turn,
            bend=after.bend,
            age=age,
        )
        return state, after.transition

    def coasted(self, samples: Array) -> Filter:
        """The same with no thought for remainders, or for the gain."""
        after = kalman.time_update(
            self.bare_belief(), self.with_covariance(self.P).covariances, samples, 0.0, 0.0
        )
        return self._replace(x=after.x, map_R_body=after.map_R_body, covariances=after.P, certifies=False)

    def test(self, m: Measurement) -> Test:
        return Test(*kalman.innovation(self.P, m.residual, m.prediction.H, m.noise, m.prediction.remainder))

    def updated(self, m: Measurement, unseen: Array | None = None) -> tuple[Filter, Array, Array]:
        """The filter after this measurement, the transition and the gain. See `kalman.measurement_update`."""
        caution = self.model.caution
        weight = caution * _MEASUREMENT_RATE if len(self.covariances.cautious) else min(caution, 1.0)
        after = kalman.measurement_update(
            self.belief(),
            self.covariances,
            m.residual,
            m.prediction.H,
            MeasurementNoise(
                m.noise, kalman.noise_with_remainder(m.noise, m.prediction.remainder, weight), m.least_noise
            ),
            m.prediction.upper_remainder,
            np.zeros((0, len(self.x))) if unseen is None else unseen,
        )
        channels = _aid_channels(m.aid, len(m.residual))
        ledger = self._advanced(after.transition, after.fresh, channels, after.P, after.enveloped)
        state = self._replace(x=after.x, map_R_body=after.map_R_body, covariances=after.P, ledger=ledger)
        return state, after.transition, after.gain

    def in_coordinates(self, coordinates: int) -> Filter:
        """The same belief, and no less of a bound, in other coordinates."""
        state = self
        for target in (PLAIN, coordinates) if coordinates != self.coordinates else ():
            if target != state.coordinates:
                state = state._changed(change_coordinates(state.belief(), target))._replace(
                    coordinates=target
                )
        return state

    def with_parts(self, names: Collection[str], parameters: Parameters) -> Filter:
        """With these parts of the state too, which join at 0 with their configured sigmas.

        If the body becomes the frame of travel, the result is in PLAIN coordinates.
        """
        old = self.layout
        if all(getattr(old, name) != ABSENT for name in names):
            return self
        present = [part.name for part in parts_of(old)]
        layout = layout_for(parameters, [*present, *names])
        T, priors = np.zeros((layout.size, old.size)), np.zeros(layout.size)
        for part in parts_of(layout):
            if part.name in present:
                T[span(layout, part.name), span(old, part.name)] = np.eye(len(part.labels))
            else:
                priors[span(layout, part.name)] = part.sigma(parameters) ** 2
        state = self._mapped(T, np.diag(priors), layout)
        if layout.travel_slope == ABSENT or old.travel_slope != ABSENT:
            return state
        state = state.in_coordinates(PLAIN)
        return state._changed(enter_travel_frame(state.belief()))._with_turned_arm()

    def with_remainder(self, remainder: Sizes) -> Filter:
        """With a further remainder in the error."""
        return self._changed(Change(np.eye(len(self.x)), remainder, False))

    def widened(self, first: int, covariance: Array, keep: float = 1.0) -> Filter:
        """Scale the three states from `first` by `keep`, then add an error that is within this covariance."""
        part, scale, added = slice(first, first + 3), np.ones(len(self.x)), np.zeros_like(self.P)
        scale[part], added[part, part] = keep, covariance
        return self._mapped(np.diag(scale), added, self.layout)

    def with_covariance(self, P: Array) -> Filter:
        """This estimate with one covariance, and no ledger."""
        covariances, ledger = (
            Covariances(P, NO_COVARIANCE, NO_COVARIANCE, NO_COVARIANCE),
            Ledger.empty(self.layout.estimated),
        )
        return self._replace(covariances=covariances, ledger=ledger, certifies=False)

    def _with_turned_arm(self) -> Filter:
        """The arm's error is now in the body's axes, but the other errors hold it as it was in the base's."""
        arm, yaw, n = self.layout.lever_arm, self.layout.travel_slope, self.layout.estimated
        if arm == ABSENT or not self.P[arm, arm]:
            return self
        tied = self.P[:n, arm : arm + 2]
        block = 2 * self.P[yaw, yaw] / self.P[arm, arm] * tied @ tied.T
        return self._replace(
            ledger=self._advanced(np.eye(n), block[None], _ARM_CHANNEL, self.covariances, False)
        )

    def _belief(self, P: Array, blocks: Array, upper: bool) -> FilterBelief:
        noise_turn = self.noise_turn if upper else 0.0
        return FilterBelief(
            self.x, self.map_R_body, self.coordinates, P, blocks, upper, noise_turn, self.layout, self.model
        )

    def _advanced(self, F: Array, fresh: Array, channels: Channels, P: Covariances, marked: bool) -> Ledger:
        if not self.certifies:
            return self.ledger
        n = self.layout.estimated
        return self.ledger.advanced(
            F[:n, :n].copy(), fresh, channels.numbers, P.nominal, marked, channels.buckets
        )

    def _mapped(self, T: Array, limit: Array, layout: Layout) -> Filter:
        """The filter whose state is T times this one's, with a further error that is within a limit."""
        moved = Covariances(*(sandwich(T, P) if len(P) else P for P in self.covariances))
        covariances = Covariances(*(P + limit if len(P) else P for P in moved))._replace(least=moved.least)
        ledger = self.ledger.mapped(T[: layout.estimated, : self.layout.estimated])
        return self._replace(x=T @ self.x, covariances=covariances, ledger=ledger, layout=layout)

    def _changed(self, change: Change) -> Filter:
        T = change.transition
        after = Covariances(*(sandwich(T, P) if len(P) else P for P in self.covariances))
        if not self.certifies and self.model.caution and not len(after.cautious):
            add_squares(after.nominal, change.remainder, 1.0)
        fresh = sized_blocks(change.remainder, self.layout.estimated, 0)
        ledger = self._advanced(T, fresh, _CHANGE_CHANNELS, after, change.enveloped)
        return self._replace(covariances=after, ledger=ledger)
