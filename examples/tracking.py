"""A target seen by range and bearing: the bounds widen as it passes close to the sensor.

python examples/tracking.py [tracking.png]
"""

from __future__ import annotations

import sys

import numpy as np
from matplotlib.figure import Figure

from qcbound_ros.bounds import BoundedEKF, Constraint, Model, curvature_bound, find_violations

DT = 1.0
REGION = 8.0  # The constraints hold while the position error is below this, in metres.
START, P0 = np.array([-200.0, 80.0, 10.0, 0.0]), np.diag([1.0, 1.0, 0.2, 0.2]) ** 2  # Position, velocity.
A = np.eye(4) + DT * np.eye(4, k=2)
Q, R = np.diag([0.0, 0.0, 0.05, 0.05]) ** 2, np.diag([1.0, 0.01]) ** 2
POSITION = np.eye(2, 4)


def observe(x: np.ndarray) -> np.ndarray:
    return np.array([np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])])


def observe_jacobian(x: np.ndarray) -> np.ndarray:
    distance = np.hypot(x[0], x[1])
    return np.array([x[:2] / distance, np.array([-x[1], x[0]]) / distance**2]) @ POSITION


def curvatures(x: np.ndarray) -> list[Constraint]:
    """At distance r the Hessians of range and bearing have norms 1 / r and 1 / r^2."""
    nearest = np.hypot(x[0], x[1]) - REGION
    return [
        curvature_bound(POSITION, 1.0 / nearest, REGION, outputs=0),
        curvature_bound(POSITION, 1.0 / nearest**2, REGION, outputs=1),
    ]


def difference(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[0] - b[0], (a[1] - b[1] + np.pi) % (2.0 * np.pi) - np.pi])


MOTION = Model(lambda x: A @ x, A, Q)
RADAR = Model(observe, observe_jacobian, R, constraints=curvatures, difference=difference)


def run(rng: np.random.Generator, steps: int) -> tuple[np.ndarray, float]:
    """(steps, 4, 4, 4): e e' and the lower, nominal and upper matrices; and the region margin."""
    truth, ekf, rows = rng.multivariate_normal(START, P0), BoundedEKF(START, P0), []
    for _ in range(steps):
        truth = rng.multivariate_normal(A @ truth, Q)
        ekf.predict(MOTION)
        b = ekf.update(RADAR, rng.multivariate_normal(observe(truth), R))
        rows.append([np.outer(truth - ekf.x, truth - ekf.x), b.lower, b.nominal, b.upper])
    return np.array(rows), ekf.region_margin


def main(path: str = "tracking.png", runs: int = 200, steps: int = 40) -> np.ndarray:
    for violation in find_violations(RADAR, START, P0):
        print(violation)
    rng = np.random.default_rng(0)
    results, margins = zip(*(run(rng, steps) for _ in range(runs)), strict=True)
    means, doubt = np.mean(results, axis=0), 2.0 * np.std(results, axis=0)[:, 0] / np.sqrt(runs)
    print(f"The region is at least {min(margins):.1f} upper sigmas wide.")

    figure = Figure(figsize=(8, 6), layout="constrained")
    panels, t = figure.subplots(3, sharex=True), DT * np.arange(1, steps + 1)
    for panel, (i, j) in zip(panels, [(0, 0), (1, 1), (0, 1)], strict=True):
        panel.fill_between(t, means[:, 1, i, j], means[:, 3, i, j], alpha=0.25, label="bounds")
        panel.plot(t, means[:, 2, i, j], label="nominal")
        panel.errorbar(t, means[:, 0, i, j], doubt[:, i, j], fmt="k.", lw=0.5, label=f"{runs} runs, ±2 s.e.")
        panel.set_ylabel(f"E[e_{'xy'[i]} e_{'xy'[j]}], m²")
    panels[0].legend()
    panels[-1].set_xlabel("time, s")
    figure.savefig(path)
    print(f"Wrote {path}")
    return means


if __name__ == "__main__":
    main(*sys.argv[1:2])
