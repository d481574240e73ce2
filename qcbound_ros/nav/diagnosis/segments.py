"""How well two sensors agree: a score for each short segment of time, and the one test between scores.

A score is the logarithm of the factor by which one sensor shrinks the variance of the other. So it is 0
where the vehicle did nothing, where noise drowns the motion, and where a fix jumped; and NaN with no data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .window import Integral

_STEP = 1.0
"""Seconds between the stamps at which the sensors are read."""
_SIZES = (1, 2, 4, 6)
"""Stamps to a point. Few suit fine fixes and quick manoeuvres, and more a slow vehicle with coarse fixes."""
_POINTS, _STRIDE = 9, 3
"""A segment has the first many points, and the next begins the second many later."""
OVERLAP = _POINTS / _STRIDE
"""So many segments of one size hold each point."""
SHORTEST_SEGMENT = _STEP * (_POINTS - 1)
FLOOR = 0.04
"""A difference in m/s or m/s^2 that means nothing."""
_UNRELATED = 0.6
"""A fit that leaves this share of the variance may be chance."""
_OVERFIT = 0.035
"""The share of a good score that a wrong hypothesis can add, by turning a bias to its advantage."""
CLEAR = 3.0
"""A `lead` that decides between two hypotheses."""


class Segments:
    """Overlapping runs of points. A point is the mean over some of the given stamps.

    Every sensor is read at the same stamps, so all are smoothed alike. The last axes of a result are
    (segment, place in it), and the first segment is the latest of the shortest.
    """

    def __init__(self, t: Array) -> None:
        nearest = np.interp(np.arange(t[-1], t[0] - _STEP / 2, -_STEP), t, np.arange(len(t))).round()
        self._t = t = t[np.unique(nearest).astype(np.intp)]
        edges: list[int] = []
        firsts: list[int] = []
        for size in _SIZES:
            if (spare := len(t) // size - _POINTS) >= 0:
                firsts += range(len(edges) + spare, len(edges) - 1, -_STRIDE)
                edges += range(len(t) % size, len(t) + 1, size)
        self._edges = np.array(edges, np.intp)
        points = np.array(firsts, np.intp)[:, None] + np.arange(_POINTS)
        self._steps = points[:, :-1]
        self._starts, self._ends = t[self._edges[points[:, 0]]], t[self._edges[points[:, -1] + 1] - 1]
        times = self._point_means(t - t[0])
        self._durations = np.diff(times)
        self.seconds = (times[points[:, 2:]] - times[points[:, :-2]]) / 2
        """From the middle of each step between two points to the middle of the next."""

    def __len__(self) -> int:
        return len(self._steps)

    def rates(self, integral: Integral, offsets: Array | float = 0.0) -> Array:
        """The signals' means over each step, with each offset added to the stamps. NaN with no data."""
        offsets = np.asarray(offsets)[..., None]
        rates = np.diff(self._point_means(integral.at(self._t + offsets))) / self._durations
        rates = rates.take(self._steps, axis=-1)
        outside = (self._starts + offsets < integral.t[0]) | (self._ends + offsets > integral.t[-1])
        rates[..., outside, :] = np.nan
        return rates

    def changes(self, integral: Integral, offsets: Array | float = 0.0) -> Array:
        """How fast those means change: from a position, the acceleration."""
        return np.diff(self.rates(integral, offsets)) / self.seconds

    def _point_means(self, values: Array) -> Array:
        sums = np.concatenate((0 * values[..., :1], values.cumsum(axis=-1)), axis=-1)
        return np.diff(sums.take(self._edges, axis=-1)) / np.diff(self._edges)


def centred(values: Array, shape: Array | None = None) -> Array:
    """Each segment less its mean, or less the best multiple of a shape. That removes a bias or a slope."""
    shape = np.ones(values.shape[-1]) if shape is None else shape
    return values - shape * (_mean_product(values, shape) / (_mean_product(shape, shape) + 1e-300))[..., None]


def levelled(force: Array) -> Array:
    """(3, ...) vectors as complex numbers, in the plane across each segment's mean. No mounting is needed.

    Negated vectors give the conjugates.
    """
    up = direction(_mean_product(force, np.ones(force.shape[-1])))
    first = direction(np.cross(up, (0.36, 0.8, 0.48), axis=0))  # No usual mounting points that way up.
    return np.einsum("i...k,i...->...k", force, first + 1j * np.cross(up, first, axis=0))


def direction(vectors: Array) -> Array:
    """(3, ...) unit vectors. Zero stays zero."""
    return vectors / (np.linalg.norm(vectors, axis=0) + 1e-300)


class Match(NamedTuple):
    """The moments of one centred quantity from two sensors, in each segment."""

    reference_power: Array
    reading_power: Array
    shared: Array
    floor: Array | float

    @classmethod
    def of(cls, reference: Array, reading: Array, floor: Array | float = FLOOR) -> Match:
        """Complex quantities are level vectors, and each segment turns them to fit."""
        shared = _mean_product(reading, reference)
        shared = np.abs(shared) if np.iscomplexobj(shared) else shared
        return cls(
            _mean_product(reference, reference).real, _mean_product(reading, reading).real, shared, floor
        )

    @property
    def gain(self) -> Array:
        """The factor on the reading that fits best."""
        return self.shared / (self.reading_power + 1e-300)

    def score(self, gain: Array | float = 1.0) -> Array:
        left = np.abs(self.reference_power - gain * (2 * self.shared - gain * self.reading_power))
        share = (left + self.floor**2) / (self.reference_power + self.floor**2)
        return -np.log(np.minimum(share / _UNRELATED, 1.0))


def total(scores: Array) -> Array:
    return np.nansum(scores, axis=-1)


def lead(scores: Array, others: Array | float = 0.0) -> Array:
    """Roughly by how many standard errors the first are the better, on the segments that both have.

    Only manoeuvres tell, so the scatter is taken from the segments that lose. It is never under 1.
    """
    gains = np.nan_to_num(scores - others)
    scatter = 2 * OVERLAP * np.sum(np.minimum(gains, 0.0) ** 2, axis=-1)
    overfit = _OVERFIT * total(np.maximum(scores, others))
    return gains.sum(axis=-1) / np.sqrt(1.0 + scatter + overfit**2)


def _mean_product(one: Array, other: Array) -> Array:
    return np.einsum("...k,...k->...", one, other.conj()) / one.shape[-1]
