"""An immutable error-state EKF with its ledger, and the measurements that it takes."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...bounds.compiled import Array
from ...bounds.ledger import BUCKETS, Ledger
from ..outputs import AIDS
from . import kalman
from .model import ATTITUDE, GNSS_ERROR, STATES, WHEEL_SCALE
from .points import heading_row
from .remainders import NOMINAL, UPPER, sizes

# Ledger channels: three accelerations, three turns (the step's and the reset's), then three for each aid.
_STEP_CHANNELS = np.arange(6)
_FEW_BUCKETS = 8
"""Enough for the aids whose remainders are slight: all but the wheels."""
_AID_CHANNELS = {aid: np.r_[3:6, 6 + 3 * k : 9 + 3 * k] for k, aid in enumerate(AIDS)}


@cache
def chi_square_limit(dof: int, probability: float) -> float:
    """What a chi-square variable exceeds with this probability."""
    return float(chdtri(dof, probability)) if probability > 0 else math.inf


class Measurement(NamedTuple):
    """residual = H e + remainder + noise, with at most three rows."""

    aid: str
    residual: Array
    H: Array
    noise: Array
    """Covariance."""
    remainder: Array
    """(3, rows): its size from textbook, upper and nominal sigmas."""
    enveloped: bool
    gate_probability: float
    states: int = GNSS_ERROR
    """How many leading states the filter needs to estimate for it."""
    stands_down: bool = False
    """It would loosen the bounds more than it could help."""
    persistence: float = 100.0
    """A remainder does not average out. For the gain, its square counts as noise this many times."""

    @property
    def gate(self) -> float:
        return chi_square_limit(len(self.residual), self.gate_probability)


class Probe:
    """Watches the aligned filter, for checks against simulated truth. Events must come in stamp order."""

    def propagated(self, t: float, before: Filter, after: Filter, samples: Array, transition: Array) -> None:
        """The step that ends at t. `strapdown.linearise` gives its noise matrix."""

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
    """See model.py for the layout of `x`, and kalman.py for the stack `P`."""

    x: Array
    map_R_base: Array
    P: Array
    ledger: Ledger
    """Its size is the number of states in use."""
    model: Array
    certifies: bool
    """If not, the ledger stays empty."""
    margin: Array | None = None
    """The part of P[0] that stems from a covariance that was only a limit, such as the alignment's. Any
    share of it may be missing from the true error, so the lower bounds cannot count on it."""

    @property
    def states(self) -> int:
        return len(self.ledger.blocks)

    @property
    def belief(self) -> tuple[Array, Array, Array, Array, Array]:
        """The leading arguments of the kernels in points.py."""
        return self.x, self.map_R_base, self.P, self.ledger.blocks, self.model

    @property
    def up(self) -> Array:
        return heading_row(self.x, self.model)[0, ATTITUDE : ATTITUDE + 3]

    def heading_sigmas(self) -> tuple[float, float]:
        """Nominal and upper."""
        size = sizes(self.P, self.ledger.blocks, heading_row(self.x, self.model))
        return size[NOMINAL, 0], size[UPPER, 0]

    def propagated(self, samples: Array) -> tuple[Filter, Array]:
        """The filter after these IMU samples, and the transition."""
        x, R, P, F, fresh, enveloped = kalman.time_update(
            self.x, self.map_R_base, self.P, self.ledger.blocks, samples, self.model
        )
        return self._next(x, R, P, F, fresh, _STEP_CHANNELS, enveloped, BUCKETS), F

    def innovation(self, m: Measurement) -> tuple[Array, float, float]:
        """S, the normalised innovation squared, and log det S."""
        return kalman.innovation(self.P, m.residual, m.H, m.noise, m.remainder)

    def cautious_nis(self, m: Measurement) -> float:
        """The NIS against the noise that the gain assumes. The residuals of an aid that is hardly listened
        to are all the same state error; against their own noise, a window would count it many times."""
        return kalman.innovation(self.P, m.residual, m.H, self._cautious(m), m.remainder)[1]

    def updated(self, m: Measurement) -> tuple[Filter, Array, Array]:
        """The filter after this measurement, the transition and the gain."""
        states, blocks = max(self.states, m.states), self.ledger.blocks
        x, R, P, A, fresh, enveloped, K = kalman.measurement_update(
            self.x,
            self.map_R_base,
            self.P,
            blocks,
            m.residual,
            m.H,
            m.noise,
            self._cautious(m),
            m.remainder,
            states,
            self.model,
        )
        buckets = BUCKETS if m.states >= WHEEL_SCALE else _FEW_BUCKETS
        channels = _AID_CHANNELS[m.aid][: len(fresh)]
        return self._next(x, R, P, A, fresh, channels, enveloped or m.enveloped, buckets), A, K

    def widened(self, first: int, covariance: Array, keep: float = 1.0) -> Filter:
        """Scale the three states from `first` by `keep`, then add fresh noise to them."""
        part = slice(first, first + 3)
        scale = np.ones(STATES)
        scale[part] = keep
        P = self.P * np.outer(scale, scale)
        P[:, part, part] += covariance
        ledger = self.ledger.mapped(np.diag(scale[: self.states]))
        margin = np.zeros((STATES, STATES)) if self.margin is None else self.margin * np.outer(scale, scale)
        margin[part, part] += covariance
        return self._replace(x=self.x * scale, P=P, ledger=ledger, margin=margin if self.certifies else None)

    def _cautious(self, m: Measurement) -> Array:
        return kalman.cautious_noise(self.P, m.noise, m.remainder, m.persistence, self.model)

    def _next(
        self,
        x: Array,
        R: Array,
        P: Array,
        F: Array,
        fresh: Array,
        channels: np.ndarray,
        enveloped: bool,
        buckets: int,
    ) -> Filter:
        ledger, before, after = self.ledger, self.states, fresh.shape[1]
        if self.certifies:
            ledger = ledger.advanced(F[:after, :before].copy(), fresh, channels, P[0], enveloped, buckets)
        elif after > before:
            ledger = Ledger.empty(after)
        margin = None if self.margin is None else F @ self.margin @ F.T
        return Filter(x, R, P, ledger, self.model, self.certifies, margin)
