"""One run of the real navigator against simulated truth."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...bounds.pool import SolverPool
from ...nav.certificate import Snapshot, certify, unavailable
from ...nav.inertial.estimates import published
from ...nav.inertial.filter import Probe
from ...nav.inertial.geometry import NOTHING
from ...nav.inertial.measurement import Measurement
from ...nav.inertial.state import ATTITUDE, FULL, layout_for, span
from ...nav.navigator import Navigator
from ...nav.outputs import Status
from ...nav.parameters import Parameters
from ...nav.schema import updated
from ...settings import Settings
from ...sim import Run, Scenario, Truth, simulate

POSITION_SIGMA, VELOCITY_SIGMA, TILT_SIGMA = 1.0, 0.1, math.radians(0.5)
QUANTITIES = ("horizontal", "vertical", "heading")
ERROR, NOMINAL, LOWER, UPPER, PROTECTION = range(5)
"""The rows of `Samples.sizes`."""
_START_STREAM, _CONSTRAINT_STREAM = 100, 101
_ROUNDING = 1e-12
_FIRST_CONSTRAINT_ROW = {"odometry": 1, "no_slip": 0, "zero_velocity": 0, "zero_rate": 0}


@dataclass(frozen=True)
class Experiment:
    """A scenario, and the filter that is tried on it."""

    scenario: Scenario
    changes: Mapping[str, Any] = field(default_factory=dict)
    """Parameters that differ from the scenario's own."""
    heading_sigma: float = math.radians(3)
    """Of the initial error."""
    every: float = 9.9
    """Seconds between epochs. The default visits every phase of a 1 Hz fix."""
    cold_start: bool = False
    """The filter is told nothing, and aligns itself."""

    def __post_init__(self) -> None:
        if not 0 < self.heading_sigma <= math.pi / 2:
            raise ValueError("the initial heading sigma must be above 0 and at most 90 deg")
        if not self.scenario.duration / 1000 <= self.every <= self.scenario.duration:
            raise ValueError(f"an epoch every {self.every:g} s must give between 1 and 1000 epochs")
        if not self.parameters().bounds.enabled:
            raise ValueError("there is nothing to check with bounds.enabled false")
        if any(name.startswith("datum.") for name in self.changes):
            raise ValueError("the datum parameters cannot be set: the truth is in the scenario's own map")

    def parameters(self) -> Parameters:
        return updated(Settings(), {**self.scenario.parameters, "rest.enabled": False, **self.changes})

    def states(self) -> int:
        """How many the filter estimates once every aid has been heard."""
        parameters = self.parameters()
        wheels = "odometry" in self.scenario.aids and parameters.odometry.enabled
        parts = ["travel_slope"] * (wheels or parameters.vehicle.model != "free") + ["wheel_scale"] * wheels
        return layout_for(parameters, parts).published

    def epochs(self) -> Array:
        """Seconds from the start: evenly spaced, and the end of each outage."""
        duration = self.scenario.duration
        even = self.every * np.arange(1, math.floor(duration / self.every + 1e-9) + 1)
        ends = [end for _, end in self.scenario.outages if 0 < end <= duration]
        return np.unique(np.round([*even, *ends], 6))


class Samples(NamedTuple):
    """One run at k epochs. Where it had no bound, everything but the status is NaN."""

    status: Array
    errors: Array
    """(k, n) true minus estimated."""
    nominal: Array
    lower: Array
    upper: Array
    """(k, n, n)."""
    sizes: Array
    """(k, 5, 3): error, nominal, lower and upper sigma, and protection level, of each of `QUANTITIES`."""
    whitened: Array
    """(k, n) errors, along axes on which the dominating matrix is the identity."""


class NoisyConstraints(Probe):
    """The simulated vehicle never slips or creeps. This adds the noise that the filter's model states."""

    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, _CONSTRAINT_STREAM])
        self.added = np.zeros(0)
        """To the latest measurement."""

    def disturb(self, t: float, measurement: Measurement) -> Measurement:
        self.added = np.zeros(len(measurement.residual))
        if measurement.aid not in _FIRST_CONSTRAINT_ROW:
            return measurement
        first = _FIRST_CONSTRAINT_ROW[measurement.aid]
        sigmas = np.sqrt(measurement.noise.diagonal()[first:])
        self.added[first:] = sigmas * self._random.standard_normal(len(sigmas))
        return measurement._replace(residual=measurement.residual + self.added)


def started(experiment: Experiment, run: Run, probe: Probe | None) -> Navigator:
    """A navigator at the start of the run, wrong by a draw from its initial sigmas."""
    if experiment.cold_start:
        return Navigator(experiment.parameters(), probe=probe)
    sigmas = np.array(
        [*[POSITION_SIGMA] * 3, *[VELOCITY_SIGMA] * 3, *[TILT_SIGMA] * 2, experiment.heading_sigma]
    )
    error = sigmas * np.random.default_rng([run.seed, _START_STREAM]).standard_normal(9)
    truth = run.truth_at(run.scenario.start)
    map_R_base = Rotation.from_rotvec(-error[6:]).as_matrix() @ truth.map_R_base
    position = truth.position - error[:3] + (truth.map_R_base - map_R_base) @ run.scenario.imu_lever_arm
    navigator = Navigator(experiment.parameters(), probe=probe)
    stamp = float(truth.t) + run.scenario.imu_lag
    navigator.start(stamp, position, truth.velocity - error[3:6], map_R_base, sigmas)
    return navigator


def true_states(run: Run, truth: Truth) -> Array:
    """(k, 21) in the order of the published states, where the attitude's place holds zeros."""
    constants = np.tile([*run.travel_slopes, run.wheel_scale], (len(truth.t), 1))
    moving = truth.position, truth.velocity, np.zeros_like(truth.position)
    return np.hstack([*moving, truth.accel_bias, truth.gyro_bias, truth.gnss_error, constants])


def error_of(true_state: Array, true_attitude: Array, state: Array, attitude: Array) -> Array:
    """True minus estimated, with theta from R = Exp(theta) R_estimated."""
    error = np.zeros_like(true_state)
    error[: len(state)] = true_state[: len(state)] - state
    error[ATTITUDE : ATTITUDE + 3] = Rotation.from_matrix(true_attitude @ attitude.T).as_rotvec()
    return error


def _whitened(error: Array, covariance: Array) -> Array:
    """Each entry is what the earlier ones do not explain. A remainder shows there long before elsewhere."""
    raised = covariance + _ROUNDING * np.diag(covariance.diagonal())
    return np.linalg.solve(np.linalg.cholesky(raised), error)


def _snapshots(experiment: Experiment, run: Run) -> list[Snapshot]:
    """The first at or after each epoch."""
    navigator = started(experiment, run, NoisyConstraints(run.seed))
    due = [*(experiment.scenario.start + experiment.epochs() - 1e-6).tolist(), math.inf]
    snapshots: list[Snapshot] = []
    for snapshot in navigator.feed_all(run.events()):
        while snapshot.t >= due[len(snapshots)]:
            snapshots.append(snapshot)
    return snapshots


def textbook_sigmas(experiment: Experiment, seed: int) -> Array:
    """The plain EKF's horizontal sigma at each epoch, whatever becomes of its bounds."""
    plain = replace(
        experiment, changes={**experiment.changes, "filter.caution": 0.0, "bounds.restart_after": 0.0}
    )
    sigmas = np.full(len(experiment.epochs()), np.nan)
    for k, snapshot in enumerate(_snapshots(plain, simulate(experiment.scenario, seed))):
        sigmas[k] = math.hypot(*unavailable(snapshot).sigma[:2])
    return sigmas


def sample(experiment: Experiment, seed: int) -> Samples:
    """Drive the navigator through one run, and certify it at the epochs alone."""
    run, epochs, n = simulate(experiment.scenario, seed), experiment.epochs(), experiment.states()
    snapshots = _snapshots(experiment, run)
    shapes = (n,), (n, n), (n, n), (n, n), (5, 3), (n,)
    out = Samples(np.zeros(len(epochs)), *(np.full((len(epochs), *shape), np.nan) for shape in shapes))
    if not snapshots:
        return out
    truth = run.truth_at([snapshot.t for snapshot in snapshots])
    states = true_states(run, truth)
    with SolverPool(experiment.parameters().bounds.solver, workers=1) as pool:
        for k, snapshot in enumerate(snapshots):
            c = certify(snapshot, pool)
            if c.status is Status.UNAVAILABLE:
                continue
            assert c.estimate and snapshot.track.aligned
            state = np.r_[
                c.estimate.position,
                c.estimate.velocity,
                published(snapshot.track.aligned.bare_belief(), NOTHING).x[ATTITUDE:],
            ]
            if c.fix_trust:  # These states then stand for a slow error that the simulated fixes lack.
                states[k, span(FULL, "gnss_error")] = 0.0
            error = error_of(states[k], truth.map_R_base[k], state, c.estimate.map_R_base)
            used = slice(len(c.nominal))
            out.status[k], out.errors[k] = c.status, error[:n]
            for table, matrix in ((out.nominal, c.nominal), (out.lower, c.lower), (out.upper, c.upper)):
                table[k, used, used] = matrix
            out.whitened[k, used] = _whitened(error[used], c.dominating)
            local = np.r_[c.local_R_map @ error[:3], c.local_R_map[2] @ error[ATTITUDE : ATTITUDE + 3]]
            for row, (east, north, up, heading) in enumerate((local, c.sigma, c.lower_sigma, c.upper_sigma)):
                out.sizes[k, row] = math.hypot(east, north), abs(up), abs(heading)
            out.sizes[k, PROTECTION] = (
                c.horizontal_protection_level,
                c.vertical_protection_level,
                c.heading_protection_level,
            )
    return out
