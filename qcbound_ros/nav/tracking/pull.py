"""How far the latest fixes have pulled the estimate from where it would be without them.

A receiver with no RTK coasts for some seconds when it loses the sky, and states the same sigma meanwhile. No
single fix is then beyond the gate, but they all pull one way. If they pull further than they mostly do, the
levels also cover the place that the filter would have had. The innovations are white, so under the model a
pull has the sum of the covariances of its corrections.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..inertial.filter import Filter
from ..inertial.measurement import chi_square_limit
from ..inertial.state import POSITION

_SPANS = 7
"""One begins each second of fixes. Receivers coast for up to about five."""
_SUSPECT = 0.05
"""A pull that is rarer than this is covered. That only widens the levels, so it need be no proof."""
_PLACE = slice(POSITION, POSITION + 3)


class Pulls(NamedTuple):
    """Of the estimated states, in the filter's coordinates. Each span of fixes has one."""

    values: Array
    covariances: Array
    coordinates: int
    newest_start: float

    @classmethod
    def none(cls, state: Filter) -> Pulls:
        n = state.layout.estimated
        return cls(np.zeros((0, n, 1)), np.zeros((0, n, n)), state.coordinates, -np.inf)

    def fit(self, state: Filter) -> bool:
        return (self.values.shape[1], self.coordinates) == (state.layout.estimated, state.coordinates)

    def moved(self, transition: Array) -> Pulls:
        n = self.values.shape[1]
        F = transition[:n, :n]
        return self._replace(values=F @ self.values, covariances=F @ self.covariances @ F.T)

    def after_fix(self, t: float, gain: Array, residual: Array, S: Array) -> Pulls:
        values, covariances, _, start = self
        if t >= start + 0.9:
            values, covariances = (
                np.concatenate((old[1 - _SPANS :], np.zeros((1, *old.shape[1:]))))
                for old in (values, covariances)
            )
            start = t
        K = gain[: values.shape[1]]
        return Pulls(values + K @ residual[:, None], covariances + K @ S @ K.T, self.coordinates, start)

    def suspect(self, local_R_map: Array) -> Array | None:
        """The longest of those that are, east, north and up."""
        level = local_R_map[:2]
        pulls = level @ self.values[:, _PLACE]
        covariances = level @ self.covariances[:, _PLACE, _PLACE] @ level.T + 1e-12 * np.eye(2)
        squares = np.sum(pulls * np.linalg.solve(covariances, pulls), axis=(1, 2))
        lengths = np.where(squares > chi_square_limit(2, _SUSPECT), np.sum(pulls**2, axis=(1, 2)), 0.0)
        return local_R_map @ self.values[lengths.argmax(), _PLACE, 0] if lengths.any() else None
