"""The worker pool: spreads the entry problems over threads, and keeps each one's warm start."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from ..arrays import Array
from . import corners, native_step
from .dominating import dominating
from .ledger import Ledger
from .results import Bounds, BoundsError
from .step import Step, Tasks

SOLVERS = ("native", "osqp", "clarabel")
_LEDGER_MODULES = {"native": "native", "osqp": "osqp_ledger", "clarabel": "clarabel_ledger"}


def _best_workers(solver: str) -> int:
    """Waking a thread costs much of a native solve. `osqp` holds the GIL too long for more than two."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return {"native": 1, "osqp": min(cores, 2), "clarabel": cores}[solver]


def _module(name: str) -> ModuleType:
    """Solvers are imported when first used: CVXPY alone takes longer than the rest of the node."""
    return import_module(f"{__package__}.{name}")


class SolverPool:
    """Solves every entry bound of a step, each warm-started from the last call.

    Args:
        solver: `native`, `osqp` or `clarabel`.
        workers: threads to spread the entries over, the caller's included; 0 picks the fastest count.

    Attributes:
        iterations: Newton or interior-point steps taken so far, over all entries and calls.
    """

    def __init__(self, solver: str = "native", workers: int = 0) -> None:
        if solver not in SOLVERS:
            raise BoundsError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}")
        if not isinstance(workers, int | np.integer) or workers < 0:
            raise BoundsError(f"workers must be a whole number, 0 or more, not {workers!r}")
        self.solver = solver
        self.workers = int(workers) or _best_workers(solver)
        self.iterations = 0
        self._propose = _module(_LEDGER_MODULES[solver]).propose
        self._threads = ThreadPoolExecutor(max(self.workers - 1, 1), "qcbound-solver")
        self._lock = threading.Lock()
        self._interrupted = False
        self._memory = np.zeros((0, 3))
        self._last_step = np.zeros((0, 0))

    def __enter__(self) -> SolverPool:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def interrupt(self) -> None:
        """From another thread: make a slow `solve_ledger` return soon, with looser bounds that still hold."""
        self._interrupted = True

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        """Other work for the pool's threads, of which there is always one besides the caller's."""
        return self._threads.submit(function, *arguments)

    def forget(self) -> None:
        """Drop the warm starts, so that the next call starts cold."""
        with self._lock:
            self._memory, self._last_step = np.zeros((0, 3)), np.zeros((0, 0))

    def warm_up(self) -> None:
        """Compile or load everything that `solve_ledger` and `dominating` need."""
        P, iterations = np.eye(3), self.iterations
        ledger = Ledger.of_blocks(np.dstack([np.eye(3), np.ones((3, 3))]), np.zeros(2, np.int64))
        self.solve_ledger(P, ledger)
        dominating(P, ledger)
        self.forget()
        self.iterations = iterations

    def solve_ledger(self, P: Array, ledger: Ledger) -> Bounds:
        """Bounds on every entry of E[e e'], for the (n, n) nominal covariance and its ledger.

        A solve that fails gives a looser bound, and input that is not finite infinite ones, with the reason.
        """
        corners.check_sizes(P, ledger)
        P = np.array(P, float, order="C")
        nominal, D, sigmas = corners.cut(P, np.ascontiguousarray(ledger.blocks, float))
        if not corners.usable(P, sigmas):
            return Bounds.infinite(P, "P or the ledger is not finite, or P has a negative variance")
        xi, failure = self._propose_corners(nominal, D)
        lower, upper, refused = corners.evaluate(P, sigmas, nominal, D, xi)
        reason = f"{failure or 'infeasible multipliers'}: {refused} bounds are looser" if refused else ""
        return Bounds(P, lower, upper, reason)

    def propose_blocks(self, P: Array, blocks: Array, radii: Array) -> tuple[Array, str]:
        """Multipliers for every entry of a step, from the results of `native_step.as_ledger`."""
        nominal, D, sigmas = corners.cut(P, blocks)
        xi, failure = self._propose_corners(nominal, D)
        return native_step.multipliers(blocks, radii, sigmas, xi), failure

    def propose_tasks(self, step: Step, tasks: Tasks) -> tuple[Array, str]:
        """(tasks, constraints) multipliers for any step. `native` leaves these to `osqp`."""
        propose = _module("clarabel_step" if self.solver == "clarabel" else "osqp_step").propose
        with self._lock:
            xi = np.zeros((len(tasks.base), len(step.cost)))
            if self._last_step.shape == xi.shape:
                xi[:] = self._last_step
            self._last_step = xi
            return xi, self._spread(lambda a, b: propose(step, tasks.part(slice(a, b)), xi[a:b]), len(xi))

    def _propose_corners(self, P: Array, D: Array) -> tuple[Array, str]:
        """(2 pairs, blocks) multipliers for the corners that `corners.cut` gives, and any failure."""
        xi = np.zeros((2 * len(P), D.shape[2]))

        def share(first: int, last: int) -> int:
            problems = slice(2 * first, 2 * last)
            return self._propose(P[first:last], D[first:last], self._memory[problems], xi[problems])

        with self._lock:
            if len(self._memory) != len(xi):
                self._memory = np.zeros((len(xi), 3))
            parts = len(P) if self.solver == "clarabel" else 0  # Slow, and gains nothing from a batch.
            return xi, self._spread(share, len(P), parts) if xi.size else ""

    def _spread(self, share: Callable[[int, int], int], count: int, parts: int = 0) -> str:
        """Deal out range(count) in even parts, by default one a thread, to `share(first, last)`.

        Returns why any part was left unsolved. The evaluator refuses the multipliers of such a part.
        """
        parts = min(parts or self.workers, count)
        self._interrupted = False

        def attempt(worker: int) -> tuple[int, str]:
            steps, failure = 0, ""
            for part in range(worker, parts, self.workers):
                if self._interrupted:
                    return steps, "interrupted"
                try:
                    steps += share(count * part // parts, count * (part + 1) // parts)
                except Exception as error:
                    failure = f"{self.solver} failed ({type(error).__name__}: {error})"
            return steps, failure

        others = [self._threads.submit(attempt, worker) for worker in range(1, min(self.workers, parts))]
        outcomes = [attempt(0), *(other.result() for other in others)]
        self.iterations += sum(steps for steps, _ in outcomes)
        return max(failure for _, failure in outcomes)
