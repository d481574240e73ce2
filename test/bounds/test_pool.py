"""Entry bounds of a ledger on the pool, and the background worker."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from bounds_problems import ledger_of, ledger_optimum, random_ledger

from qcbound_ros.bounds import BoundsError, corners, native
from qcbound_ros.bounds.ledger import Ledger
from qcbound_ros.bounds.pool import SOLVERS, SolverPool
from qcbound_ros.bounds.worker import LatestWorker


def solve(P, ledger, solver="native", workers=1):
    with SolverPool(solver, workers) as pool:
        return pool.solve_ledger(P, ledger)


@pytest.mark.parametrize("size", [0.02, 0.7, 4.0])
@pytest.mark.parametrize(("rank", "correlation"), [(1, 0.0), (2, 0.0), (1, 0.9999), (1, 1.0), (2, 1.0)])
def test_entries_equal_the_unreduced_lmi(size, rank, correlation):
    rng = np.random.default_rng(int(100 * size) + rank)
    L, factors = random_ledger(rng, 3, 5, size, rank, correlation)
    units = np.array([1e4, 1.0, 1e-3])
    P, ledger = L @ L.T * np.outer(units, units), ledger_of(factors * units[:, None])
    results = [solve(P, ledger, solver) for solver in SOLVERS]
    for i, j in zip(*np.triu_indices(3), strict=True):
        low, high = ledger_optimum(L, factors, i, j)
        for b in results:
            assert b.reason == "" and b.upper[i, j] == b.upper[j, i] and b.lower[i, j] == b.lower[j, i]
            for gap in (
                b.upper[i, j] / units[i] / units[j] - high,
                low - b.lower[i, j] / units[i] / units[j],
            ):
                assert -1e-7 * (1 + size) ** 2 < gap < 1e-5  # The reference is itself good to 1e-7.


@pytest.mark.parametrize("solver", SOLVERS)
def test_never_tighter_than_an_error_that_attains_the_bound(solver):
    """With everything along one line the optimum is known exactly; eighths keep the inputs exact too."""
    rng = np.random.default_rng(0)
    for _ in range(30):
        line, sizes = rng.integers(1, 999, 2) / 8, rng.integers(1, 999, 6) / 8
        b = solve(
            np.outer(line, line) * sizes[0] ** 2, ledger_of(np.outer(sizes[1:], line)[:, :, None]), solver
        )
        for i, j in np.ndindex(2, 2):
            exact = Fraction(line[i] * line[j]) * Fraction(sizes.sum()) ** 2
            assert exact <= Fraction(b.upper[i, j]) <= exact * (1 + 1e-12)


def test_the_evaluator_rounds_outward_and_refuses_infeasible_multipliers():
    rng = np.random.default_rng(0)
    exact = np.vectorize(Fraction)
    for _ in range(200):
        L, factors = random_ledger(rng, 2, 9, 1.0)
        P, D, _ = corners.cut(L @ L.T, ledger_of(factors).blocks)
        xi = rng.uniform(0.1, 1, (1, 9))
        a, b, c = (D[0] / xi).sum(axis=1)
        xi *= (c + np.sqrt(a * b)) * (1 + 10 ** rng.uniform(-12, 0))
        (a, b, c), (p, q, r) = (exact(D[0]) / exact(xi)).sum(axis=1), exact(P[0])
        value = (exact(xi).sum() + (p * b + q * a + 2 * r * (1 - c)) / ((1 - c) ** 2 - a * b)) / 2
        assert value <= Fraction(corners.value(P, D, 0, xi)) <= value + abs(value) * 0.02
        for bad in (xi / 2.001, -xi, xi * 0, xi * np.nan):
            assert corners.value(P, D, 0, bad) == np.inf


@pytest.mark.parametrize("blocks", [1, 16, 37])
@pytest.mark.parametrize(("size", "correlation"), [(0.02, 0.0), (0.7, 0.5), (4.0, 0.999)])
def test_the_gap_of_any_warm_start_covers_its_distance_from_the_optimum(blocks, size, correlation):
    rng = np.random.default_rng(blocks)
    L, factors = random_ledger(rng, 2, blocks, size, 2, correlation)
    P, D, _ = corners.cut(L @ L.T, ledger_of(factors).blocks)
    memory, xi = np.zeros((2, 3)), np.empty((2, blocks))
    native.propose(P, D, memory, xi)
    for problem, best in enumerate([2 * corners.value(P, D, problem, xi) for problem in range(2)]):
        for error in 10 ** rng.uniform(-4, 0, 50):
            point, gap = native.start(P, D, problem, memory + error * rng.normal(size=(2, 3)), xi)
            assert point[0] - gap <= best + 1e-9
        assert native.start(P, D, problem, memory, xi)[1] < 1e-3


def test_a_block_with_no_positive_multiplier_is_refused_wherever_it_lies():
    L, factors = random_ledger(np.random.default_rng(0), 2, 37, 0.1)
    P, D, _ = corners.cut(L @ L.T, ledger_of(factors).blocks)
    assert corners.value(P, D, 0, np.ones((1, 37))) < np.inf
    for block in range(37):
        for bad in (0.0, -1.0, np.nan):
            assert corners.value(P, D, 0, np.where(np.arange(37) == block, bad, 1.0)[None]) == np.inf


@pytest.mark.parametrize(("size", "correlation"), [(0.1, 0.0), (3.0, 0.999)])
def test_solvers_agree_on_many_blocks(size, correlation):
    L, factors = random_ledger(np.random.default_rng(1), 4, 72, size, 2, correlation)
    first, *others = (solve(L @ L.T, ledger_of(factors), solver, 2) for solver in SOLVERS)
    for b in others:
        assert b.upper == pytest.approx(first.upper, abs=1e-5) and b.lower == pytest.approx(
            first.lower, abs=1e-5
        )


@pytest.mark.parametrize("solver", SOLVERS)
def test_degenerate_ledgers(solver):
    P = np.array([[4.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 0.0]])
    for ledger in (Ledger.empty(3), ledger_of(np.zeros((2, 3, 1)))):
        b = solve(P, ledger, solver)
        assert (b.lower == P).all() and (b.upper == P).all() and b.reason == ""
    b = solve(P, ledger_of(np.array([[[0.5], [0], [0]], [[0], [0], [3]], [[0], [0], [0]]])), solver)
    assert b.upper == pytest.approx(np.array([[6.25, 1.5, 7.5], [1.5, 1, 3], [7.5, 3, 9]]), abs=1e-5)
    assert b.lower == pytest.approx(np.array([[2.25, 0.5, -7.5], [0.5, 1, -3], [-7.5, -3, 0]]), abs=1e-5)
    assert b.reason == ""
    assert solve(np.eye(1), ledger_of(np.ones((1, 1, 1))), solver).upper == pytest.approx(4.0)


@pytest.mark.parametrize("size", [1e-140, 1e-9, 1e3, 1e9, 1e100])
def test_remainders_far_from_the_size_of_the_linear_error(size):
    L, factors = random_ledger(np.random.default_rng(0), 5, 30, size)
    b, e = solve(L @ L.T, ledger_of(factors)), L + np.pad(factors.sum(axis=0), ((0, 0), (0, 4))) / np.sqrt(2)
    assert b.reason == "" and (b.lower <= e @ e.T).all() and (e @ e.T <= b.upper).all()
    assert np.isfinite(b.upper).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("where", [(0, 0), ((0, 1), (1, 0))])
def test_input_that_is_not_finite_gives_infinite_bounds_and_leaves_no_trace(bad, where):
    L, factors = random_ledger(np.random.default_rng(0), 3, 4, 0.5)
    with SolverPool() as pool:
        good = pool.solve_ledger(L @ L.T, ledger_of(factors))
        for spoil in range(2):
            P, ledger = L @ L.T, ledger_of(factors)
            (P, ledger.blocks)[spoil][where] = bad
            b = pool.solve_ledger(P, ledger)
            assert (b.upper == np.inf).all() and (b.lower == -np.inf).all() and "not finite" in b.reason
        assert pool.solve_ledger(L @ L.T, ledger_of(factors)).upper == pytest.approx(good.upper, abs=1e-5)


@pytest.mark.parametrize("solver", ["native", "osqp"])
def test_the_warm_start_survives_new_blocks_and_states(solver):
    L, factors = random_ledger(np.random.default_rng(0), 6, 40, 1.0)
    with SolverPool(solver) as pool:
        pool.solve_ledger(L @ L.T, ledger_of(factors[:-1]))
        cold = pool.iterations
        for n in (6, 4):
            P, ledger = (L @ L.T)[:n, :n], ledger_of(factors[:, :n])
            assert pool.solve_ledger(P, ledger).upper == pytest.approx(solve(P, ledger).upper, abs=1e-5)
            assert n == 4 or pool.iterations - cold < 0.5 * cold


def test_workers_are_real_threads_and_a_failed_one_only_loosens_its_share(monkeypatch):
    L, factors = random_ledger(np.random.default_rng(0), 6, 10, 0.5)
    best = solve(L @ L.T, ledger_of(factors))
    assert (solve(L @ L.T, ledger_of(factors), workers=40).upper == best.upper).all()
    together, real = threading.Barrier(3, timeout=20), native.propose

    def propose(*args):
        if together.wait() == 0:
            raise MemoryError("no room")
        return real(*args)

    monkeypatch.setattr(native, "propose", propose)
    b = solve(L @ L.T, ledger_of(factors), workers=3)
    assert b.reason == "native failed (MemoryError: no room): 10 bounds are looser"
    assert np.isfinite(b.upper).all() and (b.upper >= best.upper).all() and (b.upper > best.upper).sum() == 10


def test_an_interrupted_solve_returns_looser_bounds():
    L, factors = random_ledger(np.random.default_rng(0), 18, 72, 0.5)
    P, ledger = L @ L.T, ledger_of(factors)
    with SolverPool("clarabel", 2) as pool, ThreadPoolExecutor(1) as thread:
        running = thread.submit(pool.solve_ledger, P, ledger)
        while not running.done():
            pool.interrupt()
            time.sleep(0.01)
        b = running.result()
        assert b.reason.startswith("interrupted") and (b.upper >= solve(P, ledger).upper - 1e-5).all()
        assert pool.solve_ledger(P[:2, :2], ledger_of(factors[:, :2])).reason == ""


def test_bad_arguments_are_named():
    with pytest.raises(BoundsError, match="solver must be one of"):
        SolverPool("scs")
    with pytest.raises(BoundsError, match="workers"):
        SolverPool(workers=-1)
    with pytest.raises(BoundsError, match="P has shape"):
        solve(np.eye(2), Ledger.empty(3))


def test_the_newest_item_wins():
    started, release, done, results = threading.Event(), threading.Event(), threading.Event(), []

    def job(item):
        started.set()
        release.wait(20)
        return 10 * item

    def on_result(item, result):
        results.append((item, result))
        if item == 4:
            done.set()

    worker = LatestWorker(job, on_result, None)
    worker.submit(1)
    assert started.wait(20)
    for item in (2, 3, 4):
        worker.submit(item)
    time.sleep(0.01)
    assert 0.0 < worker.load < 1.0
    release.set()
    assert done.wait(20)
    worker.close()
    worker.submit(5)
    assert results == [(1, 10), (4, 40)] and (worker.skipped, worker.failed) == (2, 0)


def test_the_worker_outlives_a_failed_job_and_a_failed_handler():
    seen, arrived = [], threading.Semaphore(0)

    def record(item, outcome):
        seen.append((item, type(outcome)))
        arrived.release()
        if isinstance(outcome, Exception):
            raise outcome

    worker = LatestWorker(lambda item: 1 / item, record, record)
    for item in (0, 2):
        worker.submit(item)
        assert arrived.acquire(timeout=20)
    worker.close()
    assert seen == [(0, ZeroDivisionError), (2, float)] and worker.failed == 1
