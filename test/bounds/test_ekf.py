"""The bounded EKF, the remainder sampler and the examples."""

import re
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qcbound_ros.bounds import (
    BoundedEKF,
    BoundsError,
    Model,
    find_violations,
    norm_bound,
    polynomial_bound,
    sector,
    time_update,
)
from qcbound_ros.bounds.pool import SOLVERS

ROOT = Path(__file__).parents[2]
A, H, Q = np.array([[0.9, 0.2], [-0.2, 0.9]]), np.array([[1.0, 0.0]]), 0.01 * np.eye(2)
B, C = np.array([[0.0], [1.0]]), np.array([[1.0, 0.5]])


def linear(matrix, noise, **rest):
    return Model(lambda x: matrix @ x, matrix, noise, **rest)


def test_a_linear_model_gives_the_kalman_filter():
    ekf, x, P = BoundedEKF([1, 2], np.eye(2)), np.array([1.0, 2.0]), np.eye(2)
    for y in (0.5, -1.0, 2.0):
        ekf.predict(Model(lambda x, u: A @ x + u, A, Q), 0.1)
        b = ekf.update(linear(H, 0.3), y)
        x, P = A @ x + 0.1, A @ P @ A.T + Q
        K = P @ H.T / (P[0, 0] + 0.3)
        x, P = x + K @ (y - H @ x), P - K @ H @ P
        assert ekf.x == pytest.approx(x) and b.nominal == pytest.approx(P)
        assert (b.lower == b.nominal).all() and (b.upper == b.nominal).all()


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_first_step_without_noise_equals_the_one_step_theorem(solver):
    constraints = [sector(C, -0.1, 0.4, 0), norm_bound(H, 0.2, 1)]
    b = BoundedEKF([0, 0], np.eye(2), solver).predict(linear(A, 0 * Q, constraints=constraints))
    expected = time_update(np.eye(2), A, np.eye(2), constraints=constraints)
    assert b.upper == pytest.approx(expected.upper, abs=1e-5) and b.lower == pytest.approx(
        expected.lower, abs=1e-5
    )


@pytest.mark.parametrize("extra", [[], [norm_bound(C, 0.15)]])
@pytest.mark.parametrize("slopes", [(-0.05, -0.05), (0.15, 0.15), (-0.05, 0.15)])
def test_bounds_hold_for_every_step_of_an_admissible_system(slopes, extra):
    """A remainder that is linear in the error has a covariance that can be propagated exactly."""
    process = linear(A, Q, B=B, constraints=[sector(C, -0.05, 0.15), *extra])
    sensor = linear(H, 0.1, constraints=[norm_bound(C, 0.1)])
    ekf, true, rng = BoundedEKF([0, 0], np.eye(2)), np.eye(2), np.random.default_rng(0)
    traces = []
    for _ in range(120):
        F = A + rng.choice(slopes) * B @ C
        ekf.predict(process)
        K = ekf.P @ H.T / (ekf.P[0, 0] + 0.1)
        G = np.eye(2) - K @ (H + 0.1 * np.sign(rng.choice(slopes)) * C)
        true = G @ (F @ true @ F.T + Q) @ G.T + 0.1 * K @ K.T
        b = ekf.update(sensor, 0.0)
        assert (b.lower <= true).all() and (true <= b.upper).all()
        assert np.linalg.eigvalsh(ekf.dominating() - true)[0] > 0
        traces.append(np.trace(b.upper))
    assert np.abs(true - b.nominal).max() > 1e-3 * true.max()
    assert max(traces[80:]) < 1.01 * max(traces[40:80])  # The bound settles.


def test_of_two_constraints_on_one_output_the_tighter_is_used():
    tight, loose = norm_bound(C, 0.1), norm_bound(H, 5.0)
    alone, both = (
        BoundedEKF([0, 0], np.eye(2)).predict(linear(A, Q, B=B, constraints=constraints))
        for constraints in ([tight], [loose, tight])
    )
    assert both.upper == pytest.approx(alone.upper)


def test_the_region_margin_is_the_smallest_so_far():
    ekf = BoundedEKF(0.0, 0.25)
    for _ in range(2):
        ekf.predict(linear(np.array([[0.1]]), 0.0, constraints=[polynomial_bound(1, [0, 0, 0.1], 1.5)]))
        assert ekf.region_margin == pytest.approx(3.0)


@pytest.mark.parametrize(
    ("model", "y", "message"),
    [
        (linear(H, 1.0), np.nan, "y holds NaN"),
        (linear(H, 1.0), [1, 2], "y must have shape"),
        (linear(H, -1.0), 1, "noise is not positive"),
        (replace(linear(H, 1.0), jacobian=np.eye(2)), 1, "jacobian must have shape"),
        (linear(H, 1.0, B=1.0), 1, "constraints leave p unbounded"),
        (linear(H, 1.0, constraints=[np.eye(3)]), 1, "constraints leave p unbounded"),
        (linear(H, 1.0, constraints=norm_bound(H, 1)), 1, "constraints must be a list"),
    ],
)
def test_a_bad_update_is_named_and_changes_nothing(model, y, message):
    ekf = BoundedEKF([1, 2], np.eye(2))
    with pytest.raises(BoundsError, match=message):
        ekf.update(model, y)
    assert ekf.x.tolist() == [1, 2] and (ekf.bounds().upper == np.eye(2)).all()


def test_sampling_finds_what_is_wrong_with_a_model():
    good = Model(
        lambda x: [x[0] + x[1] ** 2, x[1]],
        lambda x: [[1, 2 * x[1]], [0, 1]],
        Q,
        B=[1, 0],
        constraints=[polynomial_bound([0, 1], [0, 0, 1], 0.5)],
    )
    x, P = [1e4, 3.0], np.eye(2)
    assert find_violations(good, x, P) == []
    (found,) = find_violations(replace(good, constraints=[*good.constraints, norm_bound([0, 1], 2.0)]), x, P)
    assert found.constraint == 1 and 0 < found.share < 0.5 and "constraints[1] fails" in str(found)
    assert abs(found.error[1]) > 2 and found.remainder == pytest.approx([found.error[1] ** 2])
    assert [v.constraint for v in find_violations(replace(good, jacobian=np.eye(2)), x, P)] == [0]
    assert [v.constraint for v in find_violations(replace(good, B=[0, 1]), x, P)] == [None]
    assert [v.constraint for v in find_violations(replace(good, B=None, constraints=()), x, P)] == [None]
    assert find_violations(linear(A, Q), x, P) == []


@pytest.mark.parametrize("name", ["pendulum", "tracking"])
def test_examples(name, tmp_path, capsys):
    rows = runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["main"](str(tmp_path / "plot.png"), 40, 30)
    variances = rows**2 if name == "pendulum" else np.einsum("tkii->tki", rows)
    true, lower, nominal, upper = variances.transpose(1, 0, 2)
    assert (lower <= nominal).all() and (nominal < upper).all() and (upper < 3 * nominal).all()
    assert (np.mean(true / upper, axis=0) < 1.2).all() and (np.mean(true / lower, axis=0) > 0.8).all()
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert capsys.readouterr().out.startswith("The region is")  # No violation comes before it.


def test_the_manuals_code_runs():
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "library.md").read_text(), re.DOTALL)
    assert len(blocks) >= 3
    exec("\n".join(blocks), {})
