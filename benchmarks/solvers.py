"""The solvers against the paper's SDPs, warm against cold, and on one thread against several.

With --accuracy it compares every entry of 200 random problems with the paper's LMI instead.
The drive is Tim Everett's, from rtklibexplorer/GNSS_IMU.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT), str(ROOT / "test")]
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# ruff: noqa: E402
import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from bounds_problems import entry_weight, random_step, worst_differences

from benchmarks.recorded import DATA
from benchmarks.table import report
from qcbound_ros.arrays import Array
from qcbound_ros.bounds import Bounds, SolverPool
from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.config import load_settings
from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.recordings import open_recording

DRIVE = DATA / "drive"
STATES = 15
Ledgers = list[tuple[np.ndarray, Ledger]]


def seconds(
    work: Callable[[], object], rounds: int = 1, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The median time of `work`."""
    times = []
    for _ in range(rounds):
        start = clock()
        work()
        times.append(clock() - start)
    return float(np.median(times))


def modelled_optimum(P: Array, F: Array, B: Array, M: list[Array], Z: Array) -> float:
    """Through CVXPY, the least tr(P W) for which [F B]' Z [F B] - diag(W, 0) + sum_i xi_i M_i <= 0."""
    import cvxpy as cp

    n, m = len(P), B.shape[1]
    G, pad = np.hstack([F, B]), np.eye(n, n + m)
    W, xi = cp.Variable((n, n), symmetric=True), cp.Variable(len(M), nonneg=True)
    N = G.T @ Z @ G - pad.T @ W @ pad + sum(xi[k] * M[k] for k in range(len(M)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        return cp.Problem(cp.Minimize(cp.trace(P @ W)), [N << 0]).solve(cp.CLARABEL)


def against_the_paper(solver: str, kind: str, target: float, rounds: int) -> None:
    """One thread a side, in CPU time. Ours is the whole of `time_update`, checks included, from cold."""
    step = random_step(0, STATES, kind, parts=3)
    step.reference(np.eye(STATES), modelled_optimum)
    lower, upper = np.zeros((2, STATES, STATES))

    def paper() -> None:
        for i, j in zip(*np.triu_indices(STATES), strict=True):
            lower[i, j], upper[i, j] = step.reference(entry_weight(STATES, i, j), modelled_optimum)

    theirs = seconds(paper, clock=time.process_time)
    with SolverPool(solver, 1) as pool:
        b = step.solve(pool)
        ours = seconds(lambda: (pool.forget(), step.solve(pool)), rounds, time.process_time)
    sigma = np.sqrt(np.diag(b.nominal))
    gap = np.triu(np.maximum(abs(b.upper - upper), abs(b.lower - lower)) / np.outer(sigma, sigma)).max()
    report(
        f"240 bounds of one 15-state step, {kind} constraints: `{solver}` against CVXPY + Clarabel",
        theirs / ours,
        f">= {target:,}x faster",
        theirs / ours >= target and gap < 1e-5,
        f"{ours * 1e3:.3g} ms against {theirs:.3g} s; they differ by {gap:.0e} of sqrt(P_ii P_jj)",
    )


class Recorder(SolverPool):
    """Keeps everything that it is asked to solve."""

    def __init__(self) -> None:
        super().__init__()
        self.seen: Ledgers = []

    def solve_ledger(self, P: np.ndarray, ledger: Ledger) -> Bounds:
        self.seen.append((P, ledger))
        return super().solve_ledger(P, ledger)


def drive_ledgers() -> Ledgers:
    recording = open_recording(DRIVE, load_settings(None, ["gnss.lever_arm=0,0.05,0"]))
    navigator = Navigator(recording.settings)
    with Recorder() as pool:
        for event in recording.events():
            if snapshot := navigator.feed(event):
                certify(snapshot, pool)
    return pool.seen


def solve_all(pool: SolverPool, ledgers: Ledgers, cold: bool = False) -> None:
    for P, ledger in ledgers:
        if cold:
            pool.forget()
        pool.solve_ledger(P, ledger)


def warm_against_cold(ledgers: Ledgers) -> None:
    steps, times, entries = [], [], sum(len(P) * (len(P) - 1) for P, _ in ledgers)
    for cold in (False, True):
        with SolverPool() as pool:
            times.append(
                seconds(partial(solve_all, pool, ledgers, cold), clock=time.process_time) / len(ledgers)
            )
            steps.append(pool.iterations / entries)
    report(
        "Solver iterations over the drive, warm against cold",
        steps[0] / steps[1],
        "<= 0.6x",
        steps[0] <= 0.6 * steps[1],
        f"{steps[0]:.2f} and {steps[1]:.2f} Newton steps an entry; "
        f"{times[0] * 1e6:.0f} and {times[1] * 1e6:.0f} us for all entries",
    )


def by_workers(
    solver: str, counts: set[int], work: Callable[[SolverPool], object], rounds: int
) -> dict[int, float]:
    """The best time at each worker count. The counts take turns, so that they share any disturbance."""
    best = dict.fromkeys(sorted(counts), np.inf)
    for _ in range(rounds):
        for count in best:
            with SolverPool(solver, count) as pool:
                pool.warm_up()
                best[count] = min(best[count], seconds(partial(work, pool)))
    return best


def workers(ledgers: Ledgers) -> None:
    middle = ledgers[len(ledgers) // 2 :]
    step = random_step(0, STATES, "mixed", parts=3)
    for name, work in (
        ("one step", step.solve),
        ("a ledger of the drive", partial(solve_all, ledgers=middle[:1])),
    ):
        times = by_workers("clarabel", {1, 2}, work, 2)
        gain, detail = times[1] / times[2], f"{times[2]:.3g} s against {times[1]:.3g} s"
        report(f"`clarabel` on 2 workers against 1, {name}", gain, ">= 1.5x faster", gain >= 1.5, detail)
    for solver, count in (("native", 1000), ("osqp", 10)):
        with SolverPool(solver) as pool:
            default = pool.workers
        times = by_workers(solver, {1, 2, 4, default}, partial(solve_all, ledgers=middle[:count]), 5)
        ratio = times[default] / min(times.values())
        detail = ", ".join(f"{workers}: {taken / count * 1e3:.3g} ms" for workers, taken in times.items())
        report(
            f"`{solver}` at its default worker count ({default}) against the best",
            ratio,
            "<= 1.1x",
            ratio <= 1.1,
            detail,
        )


def accuracy() -> None:
    gaps: dict[str, list[tuple[float, float]]] = {"native": [], "osqp": [], "clarabel": []}
    for seed in range(200):
        step = random_step(seed)
        solvers = [solver for solver in gaps if solver != "native" or step.kind != "mixed"]
        entries = zip(*np.triu_indices(len(step.P)), strict=True)
        for solver, gap in worst_differences(step, entries, solvers).items():
            gaps[solver].append(gap)
    for solver, found in gaps.items():
        worst = float(np.abs(found).max())
        detail = f"{len(found)} problems; from {np.min(found):.1e} to {np.max(found):.1e}, positive if looser"
        report(f"`{solver}` against the paper's LMI, every entry", worst, "<= 1e-5", worst <= 1e-5, detail)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true")
    if parser.parse_args().accuracy:
        accuracy()
        return
    against_the_paper("native", "norm", 10_000, 500)
    against_the_paper("osqp", "mixed", 20, 5)
    ledgers = drive_ledgers()
    warm_against_cold(ledgers)
    workers(ledgers)


if __name__ == "__main__":
    main()
