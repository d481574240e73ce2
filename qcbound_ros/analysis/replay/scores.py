"""How the errors compare with the bounds."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

import numpy as np

from ...nav.outputs import Status
from ...safety.parameters import AlertLimits
from .bound_table import POSITION_AXES, by_axis, limit_or_yardstick, position_only
from .tables import Table, share
from .withholding import Outages

AXES = ("horizontal", "vertical", "heading")

STANFORD_EDGES = np.logspace(-4, 5, 9 * 20 + 1)
"""Metres: the cells of a Stanford diagram. Values beyond them count in the outermost."""
STANFORD_REGIONS = ("normal", "misleading", "hazardous", "unavailable", "unavailable_misleading")


class Containment:
    """Counts over a set of errors, for each of `AXES`. Errors that had no bound count in `samples` alone."""

    def __init__(self) -> None:
        self.samples = 0
        self._bounded = np.zeros(3, int)
        self._squares = np.zeros(3)
        self._greatest = np.zeros(3)
        self._greatest_ratio = np.zeros(3)
        self._outside_nominal = np.zeros(3, int)
        self._outside_upper = np.zeros(3, int)
        self._outside_level = np.zeros(3, int)

    def add(self, errors: Table) -> None:
        self.samples += len(errors)
        errors = errors[errors["status"] != Status.UNAVAILABLE]
        signed = errors["error"]
        self._bounded += np.isfinite(by_axis(signed)).sum(axis=0)
        sizes = np.nan_to_num(by_axis(signed))
        self._squares += (sizes**2).sum(axis=0)
        self._greatest = np.maximum(self._greatest, sizes.max(axis=0, initial=0.0))
        ratios = sizes / errors["protection"]
        self._greatest_ratio = np.fmax(self._greatest_ratio, ratios.max(axis=0, initial=0.0))
        self._outside_level += (sizes > errors["protection"]).sum(axis=0)
        for counts, sigma in (self._outside_nominal, "sigma"), (self._outside_upper, "upper"):
            counts += (by_axis((np.abs(signed) > 3 * errors[sigma]).astype(float)) > 0).sum(axis=0)

    def summary(self) -> dict[str, Any]:
        return {"samples": self.samples, **{axis: self._axis(i) for i, axis in enumerate(AXES)}}

    def _axis(self, i: int) -> dict[str, Any] | None:
        bounded = int(self._bounded[i])
        if not bounded:
            return None
        return {
            "bounded": bounded,
            "rms_error": math.sqrt(self._squares[i] / bounded),
            "max_error": float(self._greatest[i]),
            "outside_3_nominal_sigma": share(int(self._outside_nominal[i]), bounded),
            "outside_3_upper_sigma": share(int(self._outside_upper[i]), bounded),
            "outside_protection_level": int(self._outside_level[i]),
            "max_error_over_protection_level": float(self._greatest_ratio[i]),
        }


class Stanford:
    """Errors against their protection levels and an alert limit, on one of the first two `AXES`."""

    def __init__(self, axis: int, limit: float) -> None:
        self.axis, self.limit = axis, limit
        self.cells = np.zeros((len(STANFORD_EDGES) - 1,) * 2)
        """Counts by error, then by protection level."""
        self.regions = Counter(dict.fromkeys((*STANFORD_REGIONS, "no_bound"), 0))

    def add(self, errors: Table) -> None:
        error = by_axis(errors["error"])[:, self.axis]
        known, bounded = np.isfinite(error), errors["status"] != Status.UNAVAILABLE
        error, level = error[known & bounded], errors["protection"][known & bounded, self.axis]
        usable, held = level <= self.limit, error <= level
        regions = (
            usable & held,
            usable & ~held & (error <= self.limit),
            usable & (error > self.limit),
            ~usable & held,
            ~usable & ~held,
        )
        self.regions.update(
            {name: int(rows.sum()) for name, rows in zip(STANFORD_REGIONS, regions, strict=True)}
        )
        self.regions["no_bound"] += int((known & ~bounded).sum())
        inside = np.clip((error, level), STANFORD_EDGES[0], STANFORD_EDGES[-1])
        self.cells += np.histogram2d(inside[0], inside[1], STANFORD_EDGES)[0]


class Scores:
    """All that is counted about the errors of one run."""

    def __init__(self, outages: Outages, limits: AlertLimits) -> None:
        self.stanford = [
            Stanford(i, limit_or_yardstick(limits, axis)) for i, axis in enumerate(POSITION_AXES)
        ]
        self._outages = outages
        self._everywhere = Containment()
        self._in_outages = Containment()
        self._position = Containment()
        self._ends: dict[int, np.void] = {}

    def add(self, errors: Table) -> None:
        self._everywhere.add(errors)
        self._position.add(position_only(errors))
        for diagram in self.stanford:
            diagram.add(errors)
        errors = errors[errors["outage"] >= 0]
        self._in_outages.add(errors)
        for index in np.unique(errors["outage"]).astype(int).tolist():
            rows = errors[errors["outage"] == index]
            last = rows[rows["t"].argmax()]
            if index not in self._ends or last["t"] > self._ends[index]["t"]:
                self._ends[index] = last.copy()

    def accuracy(self) -> dict[str, Any]:
        summary = self._everywhere.summary()
        summary["stanford"] = {AXES[diagram.axis]: dict(diagram.regions) for diagram in self.stanford}
        return summary

    def position_accuracy(self) -> dict[str, Any]:
        """The errors against the position's levels, which have no sigmas."""
        summary = self._position.summary()
        return {
            axis: summary[axis] and {key: value for key, value in summary[axis].items() if "sigma" not in key}
            for axis in POSITION_AXES
        }

    def outages(self) -> dict[str, Any]:
        """Drift is the root mean square of the last horizontal error of each outage."""
        windows = [self._window(index) for index in range(len(self._outages.windows))]
        squares = [window["final_error"] ** 2 for window in windows if window["final_error"] is not None]
        drift = math.sqrt(sum(squares) / len(squares)) if squares else None
        return {"drift": drift, **self._in_outages.summary(), "windows": windows}

    def _window(self, index: int) -> dict[str, Any]:
        start, end = self._outages.windows[index]
        last = self._ends.get(index)
        return {
            "start": start,
            "end": end,
            "withheld_fixes": self._outages.withheld[index],
            "final_error": None if last is None else math.hypot(*last["error"][:2]),
            "final_upper_sigma": None if last is None else math.hypot(*last["upper"][:2]),
            "final_protection_level": None if last is None else float(last["protection"][0]),
        }
