"""A swinging pendulum with a poor angle sensor: the EKF's sigma, its bounds, and the true error.

python examples/pendulum.py [pendulum.png]
"""

from __future__ import annotations

import sys

import numpy as np
from matplotlib.figure import Figure

from qcbound_ros.bounds import BoundedEKF, Model, find_violations, sine_bound

DT, GRAVITY, DAMPING = 0.05, 9.81, 0.3  # The rod is 1 m long.
REGION = 0.35  # The constraint holds while the angle error is below this, in radians.
START, P0 = np.array([1.0, 0.0]), np.diag([0.06, 0.1]) ** 2
Q, R = np.diag([0.0, 0.02]) ** 2, 0.1**2


def swing(x: np.ndarray) -> np.ndarray:
    rate = x[1] - DT * (GRAVITY * np.sin(x[0]) + DAMPING * x[1])
    return np.array([x[0] + DT * rate, rate])


def swing_jacobian(x: np.ndarray) -> np.ndarray:
    rate = np.array([-DT * GRAVITY * np.cos(x[0]), 1.0 - DT * DAMPING])
    return np.array([[1.0, 0.0] + DT * rate, rate])


# The remainder p is that of sin(angle). It enters the rate, and through the rate the angle.
PROCESS = Model(
    swing,
    swing_jacobian,
    Q,
    B=[-DT * DT * GRAVITY, -DT * GRAVITY],
    constraints=lambda x: [sine_bound([1.0, 0.0], x[0], REGION)],
)
SENSOR = Model(lambda x: x[:1], [[1.0, 0.0]], R)


def run(rng: np.random.Generator, steps: int) -> tuple[np.ndarray, float]:
    """(steps, 4, 2): the squared error and the lower, nominal and upper variance; and the region margin."""
    truth, ekf, rows = rng.multivariate_normal(START, P0), BoundedEKF(START, P0), []
    for _ in range(steps):
        truth = swing(truth) + np.sqrt(np.diag(Q)) * rng.normal(size=2)
        ekf.predict(PROCESS)
        b = ekf.update(SENSOR, truth[0] + np.sqrt(R) * rng.normal())
        rows.append([(truth - ekf.x) ** 2, np.diag(b.lower), np.diag(b.nominal), np.diag(b.upper)])
    return np.array(rows), ekf.region_margin


def main(path: str = "pendulum.png", runs: int = 100, steps: int = 80) -> np.ndarray:
    for violation in find_violations(PROCESS, START, P0):
        print(violation)
    rng = np.random.default_rng(0)
    results, margins = zip(*(run(rng, steps) for _ in range(runs)), strict=True)
    sigmas = np.sqrt(np.mean(results, axis=0))
    print(f"The region is at least {min(margins):.1f} upper sigmas wide.")

    figure, t = Figure(figsize=(8, 5), layout="constrained"), DT * np.arange(1, steps + 1)
    for state, axes in enumerate(figure.subplots(2, sharex=True)):
        true, lower, nominal, upper = sigmas[:, :, state].T
        axes.fill_between(t, lower, upper, alpha=0.25, label="bounds")
        axes.plot(t, nominal, label="nominal")
        axes.errorbar(t, true, true * np.sqrt(2 / runs), fmt="k.", lw=0.5, label=f"{runs} runs, ±2 s.e.")
        axes.set(ylabel=("angle, rad", "rate, rad/s")[state], ylim=0)
    axes.set(xlabel="time, s")
    axes.legend()
    figure.savefig(path)
    print(f"Wrote {path}")
    return sigmas


if __name__ == "__main__":
    main(*sys.argv[1:2])
