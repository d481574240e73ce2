"""Turns the navigator's health into diagnostic statuses, and logs each problem when it appears."""

from __future__ import annotations

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from rclpy.node import Node

from ..nav import faults
from ..nav.faults import rank, ranked
from ..nav.outputs import Certificate, Health, Problem, Reason, SensorHealth, Status
from .navigation import Navigation
from .outputs import Outputs
from .publishing import Publishing
from .trust_log import CODES as TRUST_CODES

_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)
_STATUS_LEVELS = {Status.CERTIFIED: 0, Status.CONDITIONAL: 1, Status.UNAVAILABLE: 2}


class Diagnostics:
    """Collects one status for each part of the node, and publishes them together, causes first."""

    def __init__(self, node: Node, publishing: Publishing) -> None:
        self._node, self._publishing = node, publishing
        self._statuses: list[tuple[float, DiagnosticStatus]] = []
        self._new: list[tuple[Problem, str]] = []
        self._reported: set[tuple[str, str]] = set()
        self._reported_before: set[tuple[str, str]] = set()

    def add(
        self,
        part: str,
        problems: list[Problem],
        values: Mapping[str, Any] | None = None,
        summary: str = "",
        level: int = 0,
    ) -> None:
        """The worst problem sets the level. Causes lead the message, after any `summary`."""
        problems = ranked(problems)
        texts = [f"{problem.cause}; {problem.cure}" for problem in problems]
        for problem, text in zip(problems, texts, strict=True):
            self._reported.add((part, problem.code))
            if (part, problem.code) not in self._reported_before and problem.code not in TRUST_CODES:
                self._new.append((problem, f"{part}: {text}"))
        name = self._node.get_fully_qualified_name().lstrip("/")
        status = DiagnosticStatus(
            level=_LEVELS[max([level, *(problem.level for problem in problems)])],
            name=f"{name}: {part}",
            message=" | ".join(filter(None, [summary, *texts])) or "OK",
            hardware_id=name,
            values=[
                KeyValue(key=key, value=f"{value:.4g}" if isinstance(value, float) else str(value))
                for key, value in (values or {}).items()
            ],
        )
        self._statuses.append(
            (rank(problems[0].code, problems[0].level) if problems else rank("", 0), status)
        )

    def add_filter(
        self, navigation: Navigation, certificate: Certificate | None, health: Health, more: dict[str, str]
    ) -> None:
        """`more` are the values that the monitor and replay read."""
        problems = [problem for problem in health.problems if not problem.sensor]
        values: dict[str, Any] = {"epoch": navigation.epoch, "failures": navigation.failures}
        values |= {f"resets.{cause}": count for cause, count in health.resets.items()}
        if health.problems and health.problems[0].level:
            values["first_problem"] = health.problems[0].cause
        if datum := navigation.navigator.datum:
            values["datum"] = f"{datum.lat:.9f}, {datum.lon:.9f}, {datum.alt:.3f}"
            values["datum_yaw"] = f"{datum.yaw:.9f}"
        status, reasons = Status.UNAVAILABLE, ""
        if certificate is not None:
            status = certificate.status
            reasons = ", ".join(str(bit.name) for bit in Reason if bit & certificate.reasons)
            values["horizontal_protection_level"] = float(certificate.horizontal_protection_level)
            position = certificate.position_integrity
            values["position_status"] = position.status.name
            values["position_hpl"] = float(position.horizontal_protection_level)
            if certificate.estimate and status != Status.UNAVAILABLE:
                values["time_offset"] = f"{certificate.estimate.time_offset:.4f}"
                values["time_offset_sigma"] = float(certificate.estimate.time_offset_sigma)
        summary = f"{status.name} ({reasons})" if reasons else status.name
        self.add("filter", problems, values | more, summary, _STATUS_LEVELS[status])

    def add_sensor(self, name: str, health: SensorHealth, topic: str, problems: list[Problem]) -> None:
        """Only for a sensor or an aid that is in use, or in trouble."""
        if not (health.received or health.fused or health.dropped or problems):
            return
        values: dict[str, Any] = {"topic": topic} if topic else {}
        values |= {key: value for key, value in vars(health).items() if key != "dropped"}
        values |= {f"dropped.{reason}": count for reason, count in health.dropped.items()}
        # The navigator knows no topic names.
        named = [p if topic in p.cause else p._replace(cause=f"{topic}: {p.cause}") for p in problems]
        self.add(name, named, values)

    def add_solver(self, outputs: Outputs) -> None:
        worker, pool = outputs.worker, outputs.pool
        problems = []
        if outputs.failure:
            problems.append(faults.WORKER_FAILED.problem(error=outputs.failure))
        if worker.load > 0.9:
            problems.append(faults.SOLVER_BUSY.problem())
        counts = {"load": worker.load, "skipped": worker.skipped, "failed": worker.failed}
        self.add("solver", problems, {"solver": pool.solver, "workers": pool.workers, **counts})

    def publish(self) -> None:
        for problem, text in sorted(self._new, key=lambda new: rank(new[0].code, new[0].level)):
            self._log(problem.level, text)
        self._new = []
        self._publishing.report(status for _, status in sorted(self._statuses, key=itemgetter(0)))
        self._statuses, self._reported_before, self._reported = [], self._reported, set()

    def _log(self, level: int, text: str) -> None:
        logger = self._node.get_logger()
        if level == 2:  # rclpy ties a severity to each line that logs.
            logger.error(text)
        elif level == 1:
            logger.warning(text)
        else:
            logger.info(text)
