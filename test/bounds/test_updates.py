"""The two one-step theorems, against the paper's LMI and against cases that can be solved by hand."""

import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from bounds_problems import random_step, worst_differences

from qcbound_ros.bounds import (
    BoundsError,
    SolverPool,
    measurement_update,
    norm_bound,
    sector,
    time_update,
    verify,
)
from qcbound_ros.bounds.pool import SOLVERS

I2 = np.eye(2)
GOOD = {"P": I2, "A": I2, "Bp": [[0.0], [1.0]], "Bw": I2, "Q": I2, "constraints": [norm_bound([1, 0], 0.2)]}


def assert_close(result, expected, tolerance=1e-5):
    sigma = np.sqrt(np.diag(expected.nominal))
    assert np.all(np.abs(result.upper - expected.upper) <= tolerance * np.outer(sigma, sigma))
    assert np.all(np.abs(result.lower - expected.lower) <= tolerance * np.outer(sigma, sigma))


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_200_random_problems_match_the_papers_lmi(first):
    """One entry of each; `python -m benchmarks.solvers --accuracy` compares them all."""
    for seed in range(first, first + 50):
        step = random_step(seed)
        n = len(step.P)
        solvers = ["osqp"] + ["native"] * (step.kind != "mixed") + ["clarabel"] * (n <= 4)
        entry = np.random.default_rng(seed).integers(n, size=2)
        for solver, (loosest, tightest) in worst_differences(step, [entry], solvers).items():
            assert tightest > -1e-6 and loosest < 1e-5, (seed, solver)


@pytest.mark.parametrize("seed", range(6))
def test_every_result_verifies_and_a_tightened_one_does_not(seed):
    step = random_step(seed, n=4)
    for solver in SOLVERS[step.kind == "mixed" :]:
        b = step.solve(solver)
        assert b.solver == solver and b.reason == "" and verify(b)
        width = b.upper - b.lower
        assert not verify(replace(b, upper=b.upper - 1e-3 * width))
        assert not verify(replace(b, lower=b.lower + 1e-3 * width))
        assert not verify(replace(b, upper_multipliers=0.0 * b.upper_multipliers))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_trace_and_any_weight(seed, solver):
    step = random_step(seed, n=4)
    b = step.solve(solver)
    Z = np.random.default_rng(seed).normal(size=(4, 4)) / np.outer(step.units, step.units)
    sigma = np.sqrt(np.diag(b.nominal))
    for found, weight in ((b.trace(), np.eye(4)), (b.weighted(Z), (Z + Z.T) / 2)):
        size = sigma @ np.abs(weight) @ sigma
        assert (found.lower, found.upper) == pytest.approx(step.reference(weight), abs=1e-5 * size)
        assert found.nominal == pytest.approx(np.sum(weight * b.nominal))
        assert verify(found) and not verify(replace(found, upper=found.upper - 1e-3 * size))


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_a_nonlinearity_the_bounds_are_the_kalman_filter(solver):
    P, A, H = np.array([[2.0, 0.5], [0.5, 1.0]]), np.array([[1.0, 0.1], [0.0, 1.2]]), np.array([[1.0, 0.0]])
    predicted = A @ P @ A.T + 0.1 * I2
    K = predicted @ H.T / (predicted[0, 0] + 0.5)
    for B, Brho, constraints, tolerance in ((None, None, [], 1e-14), ([0, 1], 1, [norm_bound(H, 0)], 1e-6)):
        first = time_update(P, A, B, Q=0.1 * I2, constraints=constraints, solver=solver)
        second = measurement_update(predicted, K, H, Brho, R=0.5, constraints=constraints, solver=solver)
        for b, expected in ((first, predicted), (second, (I2 - K @ H) @ predicted)):
            assert b.lower == pytest.approx(expected, abs=tolerance)
            assert b.upper == pytest.approx(expected, abs=tolerance)
            assert b.trace().upper == pytest.approx(np.trace(expected), abs=10 * tolerance)
            assert verify(b)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_worst_case_nonlinearity_attains_the_diagonal_bound(solver):
    """The error lies on a few points where |C e| is proportional to |(A e)_0|, and p pushes that entry."""
    rng = np.random.default_rng(0)
    A, C, Bp, gamma = rng.normal(size=(3, 3)), rng.normal(size=(1, 3)), rng.normal(size=(3, 2)), 0.3
    e = np.linalg.solve(np.vstack([A[0], C[0], rng.normal(size=3)]), [[1, 1, 2], [1, -1, 2], [0, 1, -1.0]])
    b = time_update(e @ e.T / 3, A, Bp, constraints=[norm_bound(C, gamma)], solver=solver)
    push = gamma * np.outer(Bp[0] / np.linalg.norm(Bp[0]), np.abs(C @ e) * np.sign(A[0] @ e))
    assert np.mean((A @ e + Bp @ push)[0] ** 2) == pytest.approx(b.upper[0, 0], rel=1e-6)
    assert np.mean((A @ e - Bp @ push)[0] ** 2) == pytest.approx(b.lower[0, 0], rel=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_rounding_is_outward(solver):
    """Each bound is at least what its multiplier gives in exact arithmetic."""
    rng, exact = np.random.default_rng(1), np.vectorize(Fraction)
    for _ in range(5):
        L, A, Bp = rng.normal(size=(3, 3)), rng.normal(size=(3, 3)), rng.normal(size=(3, 1))
        b = time_update(L @ L.T, A, Bp, constraints=[sector(rng.normal(size=3), -0.1, 0.3)], solver=solver)
        G, P, M = exact(np.hstack([A, Bp])), exact(b.problem.P), exact(b.problem.M[0])
        for i, j in np.ndindex(3, 3):
            N = (np.outer(G[i], G[j]) + np.outer(G[j], G[i])) / 2 + Fraction(b.upper_multipliers[i, j, 0]) * M
            assert N[3, 3] < 0
            assert np.sum(P * N[:3, :3]) - N[3, :3] @ P @ N[3, :3] / N[3, 3] <= Fraction(b.upper[i, j])


@pytest.mark.parametrize("solver", SOLVERS)
def test_singular_a_and_singular_p(solver):
    constraints = [norm_bound([0, 1], 0.5)]
    b = time_update(I2, np.diag([1.0, 0.0]), [1, 1], constraints=constraints, solver=solver)
    assert b.upper == pytest.approx(np.array([[2.25, 0.75], [0.75, 0.25]]), abs=1e-5)
    assert b.lower == pytest.approx(np.array([[0.25, -0.25], [-0.25, 0.0]]), abs=1e-5)
    b = time_update(np.ones((2, 2)), 3 * I2, [1, 0], constraints=constraints, solver=solver)
    assert b.upper == pytest.approx(np.array([[12.25, 10.5], [10.5, 9.0]]), abs=1e-4)
    b = time_update(np.zeros((2, 2)), I2, [1, 0], Q=I2, constraints=constraints, solver=solver)
    assert b.upper == pytest.approx(I2, abs=1e-5) and b.lower == pytest.approx(I2, abs=1e-5)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_sector_of_no_width_is_a_linear_term(solver):
    b = time_update(1.0, 1.0, 1.0, constraints=[sector(1, 0.5, 0.5)], solver=solver)
    assert b.lower[0, 0] <= 2.25 <= b.upper[0, 0] and b.upper[0, 0] - b.lower[0, 0] < 1e-4


def test_constraints_that_bound_p_only_in_one_mix():
    M = [np.diag([1.0, -1.0, 0.9]), np.diag([0.001, 0.5, -1.0])]
    b = time_update(1.0, 0.0, [[1.0, 0.0]], constraints=M)
    assert b.solver == "osqp" and b.upper[0, 0] == pytest.approx(1.0009 / 0.55, rel=1e-5) and verify(b)
    with pytest.raises(BoundsError, match="constraints leave p unbounded"):
        time_update(1.0, 0.0, [[1.0, 0.0]], constraints=[M[0], np.diag([1.0, 2.0, -1.0])])


@pytest.mark.parametrize(("solver", "kind"), [("native", "norm"), ("osqp", "mixed")])
def test_a_pool_starts_warm_and_any_worker_count_agrees(solver, kind):
    step = random_step(4, n=6, kind=kind, parts=3)
    with SolverPool(solver, 3) as pool:
        first = step.solve(pool)
        cold = pool.iterations
        step.arguments["P"] *= 1.01
        assert_close(step.solve(pool), step.solve(solver))
        assert pool.iterations - cold < 0.7 * cold
        other = random_step(6, n=6, kind=kind, parts=3)
        assert_close(other.solve(pool), other.solve(solver))
    assert first.reason == ""


def test_a_failed_solver_gives_looser_bounds_and_the_reason(monkeypatch):
    step = random_step(2, n=3)
    best = step.solve("osqp")
    monkeypatch.setattr("qcbound_ros.bounds.osqp_step.propose", lambda *_: 1 // 0)
    b = step.solve("osqp")
    assert "osqp failed (ZeroDivisionError" in b.reason and verify(b)
    assert np.isfinite(b.upper).all() and (b.upper >= best.upper).all() and (b.lower <= best.lower).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"P": [[1, 2], [2, 1]]}, "P is not positive semidefinite"),
        ({"P": [[1e6, 0], [0, -1e-9]]}, "P is not positive semidefinite"),
        ({"P": [[1, 0.5], [0, 1]]}, "P is not symmetric"),
        ({"P": np.ones((2, 3))}, "P must be square"),
        ({"P": [[1, np.nan], [np.nan, 1]]}, "P holds NaN"),
        ({"A": np.eye(3)}, r"A must have shape \(2, 2\)"),
        ({"A": "eye"}, "A must be an array of real numbers"),
        ({"A": I2 * 1j}, "A must be an array of real numbers"),
        ({"Bp": np.ones((3, 1))}, "Bp must have shape"),
        ({"Bw": np.full((2, 2), np.inf)}, "Bw holds NaN or infinity"),
        ({"Q": -I2}, "Q is not positive semidefinite"),
        ({"Q": None}, "Q is missing"),
        ({"constraints": []}, "constraints leave p unbounded"),
        ({"constraints": [np.eye(3)]}, "constraints leave p unbounded"),
        ({"Bp": I2, "constraints": [norm_bound([1, 0], 1, 0)]}, r"none of them limits p\[1\]"),
        ({"constraints": [-np.eye(3)]}, "constraints cannot hold"),
        ({"constraints": [sector([1, 0], 0, 1), sector([1, 0], 2, 3)]}, "constraints cannot hold"),
        ({"constraints": [I2]}, r"constraints\[0\] must have shape \(3, 3\)"),
        ({"constraints": [norm_bound([1, 0, 0], 1)]}, r"constraints\[0\]: C has 3 columns"),
        ({"constraints": [norm_bound([1, 0], 1, 4)]}, r"constraints\[0\]: outputs"),
        ({"constraints": np.eye(3)}, "constraints must be a list"),
        ({"constraints": norm_bound([1, 0], 1)}, "constraints must be a list"),
        ({"solver": "scs"}, "solver must be"),
        ({"solver": "native", "constraints": GOOD["constraints"] * 2}, "solver native needs"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(BoundsError, match=message):
        time_update(**GOOD | change)


@pytest.mark.parametrize("name", ["K", "H", "Brho", "Bv", "R"])
def test_bad_measurement_shapes_are_named(name):
    good = {"K": [0.5, 0], "H": [1, 0], "Brho": 1, "Bv": 1, "R": 1, "constraints": GOOD["constraints"]}
    with pytest.raises(BoundsError, match=f"^{name} must have shape"):
        measurement_update(I2, **good | {name: np.eye(3)})


def test_slow_solvers_are_imported_only_when_used():
    script = (
        "import sys; from qcbound_ros.bounds import *; time_update(1, 1, 1, constraints=[norm_bound(1, 1)]);"
        "sys.exit(bool({'cvxpy', 'osqp', 'clarabel', 'rclpy', 'qcbound_ros.nav'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
