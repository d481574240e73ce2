"""What is kept of one run as its bounds stream past: statistics, scores and the data of the plots."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any, TextIO

import numpy as np

from ...arrays import Array
from ...nav.aids.table import AIDS
from ...nav.faults import is_overturned, rank
from ...nav.outputs import Certificate, Innovation, Problem
from ...safety.decision import Decision
from ...safety.parameters import AlertLimits
from .bound_table import (
    BOUND,
    BoundStatistics,
    TrustStatistics,
    bound_table,
    by_axis,
    position_only,
    write_csv_rows,
)
from .pairing import ERROR, Pairing
from .scores import Scores
from .tables import BATCH_ROWS, Table, Thinned, layout, table
from .withholding import Outages

INNOVATION = layout(t=1, size=1, gated=1)
"""`size` is sqrt(NIS / dimension): its mean square is 1 when the noise model is right."""

_TABULATED_TOGETHER = BATCH_ROWS // 16
"""A certificate is far larger than its row, so it does not wait for a whole batch."""
_PLOTTED_BOUNDS = 7000
_PLOTTED_INNOVATIONS = 2500
_START_UP = 5.0
"""Seconds in which it is no fault to wait for a sensor's first message."""
_COLD_START = 900.0
"""The same for the first fix: a receiver with no almanac can need 12.5 minutes to get one."""


def _worst_bounds(rows: Table) -> list[Array]:
    levels = np.column_stack((rows["protection"], rows["position_protection"][:, 0]))
    states = -rows["status"], -rows["safety_state"], rows["fix_trust"]
    return [*states, *np.where(np.isfinite(levels), levels, math.nan).T]


def _worst_errors(rows: Table) -> list[Array]:
    sizes = by_axis(rows["error"])
    return [
        *sizes.T,
        *(sizes / rows["protection"]).T,
        (sizes[:, :2] / rows["position_protection"]).max(axis=1),
    ]


class BoundDigest:
    """The bounds of a run, and their errors if there is a `pairing`. Call `finish` after the last."""

    def __init__(
        self,
        outages: Outages,
        pairing: Pairing | None,
        limits: AlertLimits,
        csv: TextIO | None = None,
        has_fix_trust: bool = True,
    ) -> None:
        self.outages = outages
        self.statistics = BoundStatistics(limits)
        self.position_statistics = BoundStatistics(limits)
        self.trust_statistics = TrustStatistics()
        self.scores = Scores(outages, limits)
        self.bounds = Thinned(BOUND, _worst_bounds, _PLOTTED_BOUNDS)
        self.errors = Thinned(ERROR, _worst_errors, _PLOTTED_BOUNDS)
        self.scored_until: float | None = None
        """Where scoring stopped because time jumped back: a stamp then no longer names one pose."""
        self._pairing, self._csv, self._has_fix_trust = pairing, csv, has_fix_trust
        self._waiting: list[Certificate] = []
        self._decisions: list[Decision] = []
        self._batch: list[Table] = []
        self._last_stamp = -math.inf

    def add(self, bound: Certificate, decision: Decision | None = None) -> None:
        """Give a `decision` with every bound, or with none."""
        if self._pairing is not None and bound.estimate is not None:
            if bound.t < self._last_stamp:
                self.finish()
                self._pairing, self.scored_until = None, self._last_stamp
            self._last_stamp = bound.t
        self._waiting.append(bound)
        if decision:
            self._decisions.append(decision)
        if len(self._waiting) == _TABULATED_TOGETHER:
            self._tabulate()
            if len(self._batch) * _TABULATED_TOGETHER == BATCH_ROWS:
                self._take_batch(last=False)

    def finish(self) -> None:
        self._tabulate()
        self._take_batch(last=True)

    def _tabulate(self) -> None:
        self._batch.append(bound_table(self._waiting, self._decisions))
        self._decisions.clear()
        self._waiting.clear()

    def _take_batch(self, last: bool) -> None:
        rows, self._batch = np.concatenate(self._batch), []
        if not self._has_fix_trust:
            rows["fix_trust"] = math.nan
        if len(rows):
            self.statistics.add(rows)
            self.trust_statistics.add(rows)
            self.position_statistics.add(position_only(rows))
            self.bounds.add(rows)
            if self._csv is not None:
                write_csv_rows(self._csv, rows)
        if self._pairing is None:
            self.outages.fixes.clear()
        else:
            errors = self._pairing.errors(rows, last)
            self.scores.add(errors)
            self.errors.add(errors)


class InnovationDigest:
    """The innovations of each aid, once the filter is aligned. Call `finish` after the last."""

    def __init__(self) -> None:
        self.aids = {aid: Thinned(INNOVATION, _worst_innovations, _PLOTTED_INNOVATIONS) for aid in AIDS}
        self._batches: dict[str, list[tuple[float, float, bool]]] = {aid: [] for aid in AIDS}
        self._squares = dict.fromkeys(AIDS, 0.0)
        self._passed = dict.fromkeys(AIDS, 0)

    def add(self, innovation: Innovation) -> None:
        if innovation.aligned:
            batch = self._batches[innovation.aid]
            batch.append((innovation.t, innovation.nis / len(innovation.residual), innovation.test_ratio > 1))
            if len(batch) == BATCH_ROWS:
                self._take_batch(innovation.aid)

    def finish(self) -> None:
        for aid in AIDS:
            self._take_batch(aid)

    def rms(self, aid: str) -> float | None:
        """Of the sizes of the innovations that passed the gate."""
        return math.sqrt(self._squares[aid] / self._passed[aid]) if self._passed.get(aid) else None

    def _take_batch(self, aid: str) -> None:
        rows, self._batches[aid] = table(self._batches[aid], INNOVATION), []
        passed = rows["size"][(rows["gated"] == 0) & np.isfinite(rows["size"])]
        self._squares[aid] += float(passed.sum())
        self._passed[aid] += len(passed)
        rows["size"] = np.sqrt(rows["size"].clip(0))
        self.aids[aid].add(rows)


def _worst_innovations(rows: Table) -> list[Array]:
    return [rows["size"]]


class ProblemLog:
    """Every problem that held at any time, with its wording from when it was last at its gravest."""

    def __init__(self) -> None:
        self._seen: dict[tuple[str, str], dict[str, Any]] = {}
        self._start: float | None = None

    def add(self, t: float | None, problems: Iterable[Problem]) -> None:
        if self._start is None:
            self._start = t
        for entry in self._seen.values():
            entry["at_end"] = False
        for problem in problems:
            entry = self._seen.setdefault((problem.code, problem.sensor), {**problem._asdict(), "first": t})
            if problem.level >= entry["level"]:
                entry.update(problem._asdict())
            entry.update(last=t, at_end=True)

    def summary(self) -> list[dict[str, Any]]:
        """Causes first, then their symptoms."""
        lasting = [entry for entry in self._seen.values() if not self._is_start_up(entry)]
        # A weak heading is a problem by its share of the whole run, which only the end shows.
        lasting = [entry for entry in lasting if entry["code"] != "weak_heading" or entry["at_end"]]
        lasting = [entry for entry in lasting if not is_overturned(entry["code"], self._outlasting(entry))]
        return sorted(lasting, key=lambda entry: rank(entry["code"], entry["level"]))

    def _outlasting(self, entry: dict[str, Any]) -> Iterator[str]:
        return (other["code"] for other in self._seen.values() if other["last"] > entry["last"])

    def _is_start_up(self, entry: dict[str, Any]) -> bool:
        """Whether it is a warning that held from the very start, and soon passed."""
        passed = entry["level"] < 2 and not entry["at_end"]
        patience = _COLD_START if entry["code"] == "waiting_for_fix" else _START_UP
        return passed and entry["first"] == self._start and entry["last"] - entry["first"] < patience
