"""Errors of the estimates, against a reference trajectory or against withheld fixes.

Neither is interpolated. Each sample is paired with the bound nearest to it in time, and that bound's
estimate is carried to the sample's own stamp by its velocity and turn rate.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import pymap3d
from numpy.typing import NDArray

from ...nav.events import Vector
from ...recordings.reference import Pose, ReferencePoint
from .bound_table import BOUND
from .tables import Table, layout, table
from .withholding import Outages

MAX_GAP = 0.125
"""Seconds between a sample and its bound: a period at the default rate, and some jitter."""
_SAME_STAMP = 1e-4
"""The same, for a recorded bound whose velocity is not known."""

ERROR = layout(
    t=1, outage=1, status=1, error=4, sigma=4, upper=4, protection=3, position_status=1, position_protection=2
)
"""`error` is true minus estimated: east, north, up and heading, NaN where the sample does not say."""

_SAMPLE = layout(t=1, geodetic=3, position=3, quaternion=4, outage=1)
"""It has a `position` in the map, and then a `quaternion` in the map's axes; or else `geodetic`."""
_NOWHERE = (math.nan,) * 3
_NO_ATTITUDE = (math.nan,) * 4
_BOUNDS_KEPT = 1024
"""Bounds of earlier batches, for the fixes that arrive late."""


class Pairing(ABC):
    """Takes the bounds in batches, in order of time."""

    def __init__(self, outages: Outages, lever_arm: Vector) -> None:
        self._outages = outages
        self._lever_arm = np.array(lever_arm)
        self._bounds = np.empty(0, BOUND)

    def errors(self, bounds: Table, last: bool) -> Table:
        """The errors that these bounds settle. `last` says that no more will come."""
        known = np.isfinite(bounds["position"][:, 0])
        self._bounds = bounds = np.concatenate((self._bounds[-_BOUNDS_KEPT:], bounds[known]))
        if len(bounds) < (1 if last else 2):
            return np.empty(0, ERROR)
        t = bounds["t"]
        # A sample nearer to the last bound than to the one before may yet find a better partner.
        samples = self._samples(t[0] - MAX_GAP, t[-1] + MAX_GAP if last else (t[-2] + t[-1]) / 2)

        after = np.searchsorted(t, samples["t"]).clip(max=len(t) - 1)
        before = (after - 1).clip(0)
        ends = np.array([self._outages.end(int(index)) for index in samples["outage"]])
        # A bound from after the end of an outage may already have seen GNSS again.
        use_after = (t[after] - samples["t"] < samples["t"] - t[before]) & (t[after] <= ends)
        partner = np.where(use_after, after, before)
        gaps = np.abs(samples["t"] - t[partner])
        chosen = self._choose(partner, gaps)
        carried = np.isfinite(bounds["velocity"][partner[chosen], 0])
        chosen = chosen[gaps[chosen] <= np.where(carried, MAX_GAP, _SAME_STAMP)]
        return self._errors(samples[chosen], bounds[partner[chosen]])

    @abstractmethod
    def _samples(self, start: float, end: float) -> Table:
        """Take the samples up to `end` that were not taken before. Those before `start` may be left out."""

    def _choose(self, partner: NDArray[np.intp], gaps: NDArray[np.float64]) -> NDArray[np.intp]:
        """The indices of the samples to score."""
        return np.arange(len(partner))

    def _errors(self, samples: Table, bounds: Table) -> Table:
        from scipy.spatial.transform import Rotation  # Slow to import, and not every replay is scored.

        errors = np.empty(len(samples), ERROR)
        if not len(samples):
            return errors
        for field in ("status", "sigma", "upper", "protection", "position_status", "position_protection"):
            errors[field] = bounds[field]
        errors["t"], errors["outage"] = samples["t"], samples["outage"]

        dt = (samples["t"] - bounds["t"])[:, None]
        moved, turned = np.nan_to_num(bounds["velocity"] * dt), np.nan_to_num(bounds["rate"] * dt)
        local_R_base = Rotation.from_quat(bounds["quaternion"]) * Rotation.from_rotvec(turned)
        lat, lon, alt = samples["geodetic"].T
        alt_or_ours = np.where(np.isfinite(alt), alt, bounds["geodetic"][:, 2])
        offset = np.column_stack(pymap3d.geodetic2enu(lat, lon, alt_or_ours, *bounds["geodetic"].T))
        offset[~np.isfinite(alt), 2] = math.nan
        local_R_map, in_map = bounds["local_R_map"].reshape(-1, 3, 3), np.isfinite(samples["position"][:, 0])
        offset[in_map] = np.einsum("nij,nj->ni", local_R_map, samples["position"] - bounds["position"])[
            in_map
        ]
        errors["error"][:, :3] = offset - moved - local_R_base.apply(self._lever_arm)

        errors["error"][:, 3] = math.nan
        oriented = np.flatnonzero(np.isfinite(samples["quaternion"][:, 0]))
        if len(oriented):
            axes = np.where(in_map[:, None, None], local_R_map, np.eye(3))[oriented]
            true = Rotation.from_matrix(axes) * Rotation.from_quat(samples["quaternion"][oriented])
            errors["error"][oriented, 3] = (true * local_R_base[oriented].inv()).as_rotvec()[:, 2]
        return errors[np.isfinite(errors["error"][:, :2]).all(axis=1)]


class WithheldPairing(Pairing):
    """Scores every withheld fix. `lever_arm` is the antenna's."""

    def _samples(self, start: float, end: float) -> Table:
        fixes = self._outages.fixes
        due = [
            (fix.t, fix.lat, fix.lon, fix.alt, *_NOWHERE, *_NO_ATTITUDE, index)
            for index, fix in fixes
            if fix.t <= end
        ]
        fixes[:] = [(index, fix) for index, fix in fixes if fix.t > end]
        return table(sorted(due), _SAMPLE)


class ReferencePairing(Pairing):
    """Scores each bound against one point at most."""

    def __init__(self, points: Iterator[ReferencePoint | Pose], outages: Outages, lever_arm: Vector) -> None:
        super().__init__(outages, lever_arm)
        self._points = points
        self._ahead: ReferencePoint | Pose | None = None

    def _samples(self, start: float, end: float) -> Table:
        due = []
        point = self._ahead or next(self._points, None)
        while point is not None and point.t <= end:
            if point.t >= start:
                place = (*_NOWHERE, *point.position) if isinstance(point, Pose) else (*point[1:4], *_NOWHERE)
                due.append(
                    (point.t, *place, *(point.quaternion or _NO_ATTITUDE), self._outages.index(point.t))
                )
            point = next(self._points, None)
        self._ahead = point
        return table(due, _SAMPLE)

    def _choose(self, partner: NDArray[np.intp], gaps: NDArray[np.float64]) -> NDArray[np.intp]:
        nearest_first = np.lexsort((gaps, partner))
        return nearest_first[np.diff(partner[nearest_first], prepend=-1) > 0]
