"""Certificates as a table in local east-north-up axes: the rows of estimates.csv, and their statistics."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, TextIO

import numpy as np

from ...arrays import Array
from ...nav.inertial.geometry import quaternion
from ...nav.outputs import Certificate, FixTrust, Reason, Status
from ...safety.decision import Decision
from ...safety.parameters import AXES, AlertLimits
from .tables import Median, Table, layout, share

BOUND = layout(
    t=1,
    status=1,
    reasons=1,
    epoch=1,
    protection=3,  # Horizontal, vertical, heading.
    position_status=1,
    position_reasons=1,
    position_protection=2,
    time_offset=2,  # Of the fixes, and its sigma; NaN until there is an estimate.
    geodetic=3,
    sigma=4,  # East, north, up, heading; so are the next two.
    lower=4,
    upper=4,
    local_R_map=9,
    position=3,  # In map. This and the rest are NaN until there is an estimate.
    velocity=3,
    quaternion=4,
    rate=3,  # In base axes, as are the biases.
    bias=6,  # Accelerometer, gyro.
    bias_variance=6,
    safety_state=1,  # This and the next are NaN where no monitor judged the bound.
    safety_margins=len(AXES),
    fix_trust=1,  # NaN for a bag that does not tell.
)
CLOCK_JUMP = 1000.0
"""Seconds between two bounds that are no part of the run's duration."""
_OF_CERTIFICATE = {
    "t": attrgetter("t"),
    "status": attrgetter("status"),
    "reasons": attrgetter("reasons"),
    "epoch": attrgetter("epoch"),
    "protection": attrgetter(
        "horizontal_protection_level", "vertical_protection_level", "heading_protection_level"
    ),
    "position_status": attrgetter("position_integrity.status"),
    "position_reasons": attrgetter("position_integrity.reasons"),
    "position_protection": attrgetter(
        "position_integrity.horizontal_protection_level", "position_integrity.vertical_protection_level"
    ),
    "fix_trust": attrgetter("fix_trust"),
    "sigma": attrgetter("sigma"),
    "lower": attrgetter("lower_sigma"),
    "upper": attrgetter("upper_sigma"),
}
_OF_ESTIMATE = {
    "time_offset": attrgetter("time_offset", "time_offset_sigma"),
    "position": attrgetter("position"),
    "rate": attrgetter("rate"),
    "bias": attrgetter("accel_bias", "gyro_bias"),
}

_CSV = (
    ("t", "t", "%.6f"),
    ("status", "status", "%d"),
    ("geodetic", "lat,lon,alt", "%.10f,%.10f,%.5f"),
    ("velocity", "ve,vn,vu", "%.5f,%.5f,%.5f"),
    ("quaternion", "qx,qy,qz,qw", "%.9f,%.9f,%.9f,%.9f"),
    ("sigma", "sigma_e,sigma_n,sigma_u,sigma_heading", "%.9g,%.9g,%.9g,%.9g"),
    ("lower", "lower_e,lower_n,lower_u,lower_heading", "%.9g,%.9g,%.9g,%.9g"),
    ("upper", "upper_e,upper_n,upper_u,upper_heading", "%.9g,%.9g,%.9g,%.9g"),
    ("protection", "hpl,vpl,heading_pl", "%.9g,%.9g,%.9g"),
    ("reasons", "reasons", "%d"),
    ("epoch", "epoch", "%d"),
    ("position", "x,y,z", "%.5f,%.5f,%.5f"),
    ("bias", "bias_ax,bias_ay,bias_az,bias_gx,bias_gy,bias_gz", ",".join(["%.6g"] * 6)),
    ("position_status", "position_status", "%d"),
    ("position_protection", "position_hpl,position_vpl", "%.9g,%.9g"),
    ("safety_state", "safety_state", "%.0f"),
    ("fix_trust", "fix_trust", "%.0f"),
)
CSV_HEADER = ",".join(names for _, names, _ in _CSV) + "\n"
_CSV_ROW = ",".join(formats for _, _, formats in _CSV) + "\n"


POSITION_AXES = ("horizontal", "vertical")
_YARDSTICK = 10.0
"""Metres. A Stanford diagram needs a limit, even on an axis that the monitor does not watch."""


def limit_or_yardstick(limits: AlertLimits, axis: str) -> float:
    return getattr(limits, axis) or _YARDSTICK


def bound_table(bounds: Sequence[Certificate], decisions: Sequence[Decision] = ()) -> Table:
    """A table of `BOUND`, with velocity and attitude turned to east, north and up at each estimate."""
    rows = np.full(len(bounds), math.nan, BOUND)
    if not bounds:
        return rows
    if decisions:
        rows["safety_state"] = [decision.state for decision in decisions]
        rows["safety_margins"] = [[decision.margins[axis] for axis in AXES] for decision in decisions]
    for field, attributes in _OF_CERTIFICATE.items():
        rows[field] = list(map(attributes, bounds))
    rows["local_R_map"] = np.reshape([bound.local_R_map for bound in bounds], (-1, 9))
    known = np.array([bound.estimate is not None for bound in bounds])
    if estimates := [bound.estimate for bound in bounds if bound.estimate is not None]:
        for field, attributes in _OF_ESTIMATE.items():
            rows[field][known] = np.reshape(list(map(attributes, estimates)), (len(estimates), -1))
        rows["bias_variance"][known] = [estimate.covariance.diagonal()[9:15] for estimate in estimates]
        local_R_map = rows["local_R_map"][known].reshape(-1, 3, 3)
        velocities = np.array([estimate.velocity for estimate in estimates])
        local_R_base = local_R_map @ np.array([estimate.map_R_base for estimate in estimates])
        rows["velocity"][known] = np.einsum("nij,nj->ni", local_R_map, velocities)
        rows["quaternion"][known] = [quaternion(rotation) for rotation in local_R_base]
    for datum in {bound.datum for bound in bounds if bound.estimate and bound.datum}:
        own = known & [bound.datum is datum for bound in bounds]
        rows["geodetic"][own] = datum.to_geodetic_rows(rows["position"][own])
    return rows


def write_csv_rows(file: TextIO, rows: Table) -> None:
    columns = np.column_stack([rows[field] for field, _, _ in _CSV])
    file.writelines(_CSV_ROW % tuple(row) for row in columns.tolist())


def position_only(rows: Table) -> Table:
    """A table of bounds or of errors, with the position's status and levels in place of the whole bound's."""
    rows = rows.copy()
    rows["status"], rows["protection"][:, :2] = rows["position_status"], rows["position_protection"]
    if "reasons" in (rows.dtype.names or ()):
        rows["reasons"] = rows["position_reasons"]
    return rows


def by_axis(values: Array) -> Array:
    """(n, 4) east, north, up and heading -> (n, 3) horizontal, vertical and heading magnitudes."""
    return np.column_stack((np.hypot(values[:, 0], values[:, 1]), np.abs(values[:, 2:])))


def reason_names(reasons: int) -> list[str]:
    return [name.lower() for name, reason in Reason.__members__.items() if reasons & reason]


def _reason_counts(rows: Table) -> Counter[str]:
    counts: Counter[str] = Counter()
    for reasons, count in zip(*np.unique(rows["reasons"], return_counts=True), strict=True):
        counts.update(dict.fromkeys(reason_names(int(reasons)), int(count)))
    return counts


class TrustStatistics:
    """For how long the fixes were trusted, on probation and degraded, and the horizontal level meanwhile."""

    def __init__(self) -> None:
        self._counts = dict.fromkeys(FixTrust, 0)
        self._levels = {standing: Median() for standing in FixTrust}
        self._trusted_reasons: Counter[str] = Counter()

    def add(self, rows: Table) -> None:
        for standing in FixTrust:
            own = rows["fix_trust"] == standing
            self._counts[standing] += int(own.sum())
            self._levels[standing].add(rows["protection"][own, 0])
        self._trusted_reasons += _reason_counts(rows[rows["fix_trust"] == FixTrust.TRUSTED])

    def summary(self) -> dict[str, Any] | None:
        if not (total := sum(self._counts.values())):
            return None
        return {
            "shares": {standing.name.lower(): count / total for standing, count in self._counts.items()},
            "reason_shares_while_trusted": {
                name: count / self._counts[FixTrust.TRUSTED]
                for name, count in self._trusted_reasons.most_common()
            },
            "median_horizontal_level": {
                each.name.lower(): level.value for each, level in self._levels.items()
            },
        }


class BoundStatistics:
    """What the bounds of one run say by themselves, with nothing to compare them with."""

    def __init__(self, limits: AlertLimits) -> None:
        self._limits = [limit_or_yardstick(limits, axis) for axis in POSITION_AXES]
        self._watched = [bool(getattr(limits, axis)) for axis in POSITION_AXES]
        self._statuses = np.zeros(len(Status), int)
        self._reasons: Counter[str] = Counter()
        self._within_limits = np.zeros(2, int)
        self._ratio = Median()
        self._levels = Median(), Median()
        self._greatest_levels = np.zeros(2)
        self._first: float | None = None
        self._last: float | None = None
        self._duration = 0.0
        self._first_available: float | None = None
        self._before_first_available = 0
        self.time_offset: dict[str, float] | None = None
        """As the latest available bound knew it."""

    def add(self, rows: Table) -> None:
        t = rows["t"]
        if self._last is None:
            self._first = float(t[0])
        steps = np.diff(t, prepend=t[0] if self._last is None else self._last)
        self._duration += steps[(steps > 0) & (steps < CLOCK_JUMP)].sum()
        self._last = float(t[-1])
        self._reasons += _reason_counts(rows)

        available = rows["status"] != Status.UNAVAILABLE
        if self._first_available is None and available.any():
            self._first_available = float(t[available.argmax()])
            self._before_first_available = int(self._statuses.sum() + available.argmax())
        self._statuses += np.bincount(rows["status"].astype(int), minlength=len(Status))

        rows = rows[available]
        if len(rows) and np.isfinite(rows["time_offset"][-1]).all():
            estimate, sigma = rows["time_offset"][-1].tolist()
            self.time_offset = {"estimate": estimate, "sigma": sigma}
        levels = rows["protection"][:, :2]
        self._within_limits += (levels <= self._limits).sum(axis=0)
        self._greatest_levels = np.fmax(
            self._greatest_levels, levels.max(axis=0, initial=0.0, where=np.isfinite(levels))
        )
        for median, values in zip(self._levels, levels.T, strict=True):
            median.add(values)
        self._ratio.add(by_axis(rows["upper"])[:, 0] / by_axis(rows["sigma"])[:, 0])

    def summary(self) -> dict[str, Any]:
        count = int(self._statuses.sum())
        available = count - int(self._statuses[Status.UNAVAILABLE])
        return {
            "count": count,
            "first": self._first,
            "last": self._last,
            "duration": float(self._duration),
            "status_shares": {s.name.lower(): share(int(self._statuses[s]), count) for s in Status},
            "reason_shares": {name: share(n, count) for name, n in self._reasons.most_common()},
            "availability": share(available, count),
            "first_available": self._first_available,
            "availability_since_first": share(available, available and count - self._before_first_available),
            "median_upper_over_nominal": self._ratio.value,
            **{
                axis: {
                    "median_protection_level": self._levels[i].value,
                    "max_protection_level": float(self._greatest_levels[i]) or None,
                    "alert_limit": self._limits[i],
                    "within_alert_limit": share(int(self._within_limits[i]), count),
                    "watched": self._watched[i],
                }
                for i, axis in enumerate(POSITION_AXES)
            },
        }
