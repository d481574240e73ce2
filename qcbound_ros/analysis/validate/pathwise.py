"""The ledger's promise, checked at every step of one run with no sampling error. See docs/validation.md.

The true noises, driven through the filter's own transitions and gains, give the linear part l of the error
e. With `bounds.kurtosis` = m^2, |z'(e - l)| <= m spread(z) for as long as l stays within m sigma and the
attitude error within its envelope.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...bounds.compiled import Array
from ...nav.datum import Datum
from ...nav.events import Fix, Heading, Velocity, WheelOdometry
from ...nav.inertial import strapdown
from ...nav.inertial.earth import level_axes
from ...nav.inertial.filter import Filter, Measurement
from ...nav.inertial.geometry import vector
from ...nav.inertial.model import (
    ACCEL,
    ACCEL_BIAS,
    ATTITUDE,
    GNSS_ERROR,
    GYRO,
    HEADING_ENVELOPE,
    POSITION,
    READING,
    SLOPES,
    STATES,
    TILT_ENVELOPE,
)
from ...nav.inertial.remainders import LEAST_ENVELOPE
from ...nav.outputs import state_names
from ...sim import Run, simulate
from .runs import NoisyConstraints, Trial, error_of, started, true_states

_ROUNDING = 1e-8
"""Of a nominal sigma: the floating-point error that e and l gather over a run."""
_OVERFLOW = 1e12
"""A spread of this many nominal sigmas says nothing."""
_VECTORS = ("position", "velocity", "attitude", "accel_bias", "gyro_bias")
_LEVEL_NAMES = tuple(f"{name}_{axis}" for name in _VECTORS for axis in ("level_x", "level_y", "up"))


class PathResult(NamedTuple):
    steps: int
    """Propagations and updates that were checked."""
    until: float
    """The last of them, in seconds from the start."""
    ended: str
    """Why that is before the end of the run; else empty."""
    worst: float
    """The largest |z'd| / (m spread(z)). Above 1 the ledger is wrong, unless `reach` is above m."""
    where: str
    reach: float
    """The largest |z'l| in nominal sigmas. Beyond m nothing is promised, but the check goes on."""
    discretisation: float
    """The largest error, in nominal sigmas, that the strapdown step makes from true states and samples."""


def check_path(trial: Trial, seed: int, m: float = 4.0, envelope: bool = False) -> PathResult:
    """Check one run along every state, the level axes, and directions that whiten the nominal covariance.

    With no envelope nothing else is assumed, but at so large a kurtosis the ledger may overflow.
    """
    s = trial.scenario
    rates = s.imu_rate / s.gnss_rate, s.imu_rate / s.odometry_rate
    offsets = s.gnss_time_offset, s.velocity_time_offset, s.heading_time_offset, s.odometry_time_offset
    if s.gnss_delay or any(offsets) or any(rate % 1 for rate in rates):
        raise ValueError("the path-by-path check needs punctual aids, stamped on IMU samples")
    opened = {} if envelope else {"bounds.tilt_envelope": math.pi, "bounds.heading_envelope": math.pi}
    changes = {**trial.changes, **opened, "bounds.kurtosis": m * m, "bounds.restart_after": 0.0}
    run = simulate(s, seed)
    probe = _LinearPart(run, m)
    navigator = started(dataclasses.replace(trial, changes=changes), run, probe)
    for event in run.events():
        probe.latest[type(event)] = event
        navigator.feed(event)
        if probe.result.ended:
            break
    return probe.result


class _LinearPart(NoisyConstraints):
    """The noises drive column 0 of `_parts`, and the strapdown step's own error drives column 1."""

    def __init__(self, run: Run, m: float) -> None:
        super().__init__(run.seed)
        s = run.scenario
        self._run, self._m, self._truth, self._datum = run, m, run.truth, Datum(*s.datum)
        self._middles = run.truth_at((run.truth.t[1:] + run.truth.t[:-1]) / 2).map_R_base
        self._white = run.errors.white(len(self._middles))
        self._states = true_states(run, run.truth)
        self._states[:, :ATTITUDE] = np.hstack(self._point(slice(None), s.imu_lever_arm))
        self._parts = np.zeros((STATES, 2))
        self._last: Filter | None = None
        self.latest: dict[type, Any] = {}
        """The newest event of each kind."""
        self.result = PathResult(0, 0.0, "", 0.0, "", 0.0, 0.0)

    def propagated(self, t: float, before: Filter, after: Filter, samples: Array, transition: Array) -> None:
        end = self._index(t)
        begin = end - len(samples)
        if self._last is None:
            self._parts[:READING, 0], self._last = self._error(begin, before), before
        _, _, path = strapdown.integrate(before.x, before.map_R_base, samples, before.model)
        _, G = strapdown.linearise(before.x, samples, path, before.model)

        # White noise is the same noise once turned: the accelerometer's by the attitude error, and the
        # gyro's by half of it.
        white, walks = (
            self._white[begin:end],
            np.diff(self._states[begin : end + 1, ACCEL_BIAS:GNSS_ERROR], axis=0),
        )
        turns = Rotation.from_matrix(path[:, strapdown.MIDDLE].transpose(0, 2, 1) @ self._middles[begin:end])
        halves = Rotation.from_rotvec(turns.as_rotvec() / 2)
        noises = np.hstack([turns.apply(white[:, :3]), halves.apply(white[:, 3:]), walks])
        imu, root_rate = self._run.scenario.imu, math.sqrt(self._run.scenario.imu_rate)
        sigmas = np.repeat([*np.multiply(imu[:2], root_rate), *np.divide(imu[4:], root_rate)], 3)
        self._parts = transition @ self._parts
        self._parts[:, 0] += G[:, :-3] @ (noises / np.maximum(sigmas, 1e-300)).ravel()
        gnss = slice(GNSS_ERROR, SLOPES)
        self._parts[gnss, 0] += self._states[end, gnss] - transition[gnss, gnss] @ self._states[begin, gnss]

        exact, x = samples.copy(), np.zeros(STATES)
        wrong = white + self._states[begin:end, ACCEL_BIAS:GNSS_ERROR]
        exact[:, ACCEL : ACCEL + 3] -= wrong[:, :3]
        exact[:, GYRO : GYRO + 3] -= wrong[:, 3:]
        x[:ATTITUDE] = self._states[begin, :ATTITUDE]
        x, R, _ = strapdown.integrate(x, self._truth.map_R_base[begin], exact, before.model)
        self._parts[:ACCEL_BIAS, 1] += error_of(
            self._states[end, :ACCEL_BIAS], self._truth.map_R_base[end], x, R
        )
        self._check(t, before, after, "propagation")

    def updated(
        self,
        t: float,
        before: Filter,
        after: Filter,
        measurement: Measurement,
        transition: Array,
        gain: Array,
    ) -> None:
        self._parts = transition @ self._parts
        self._parts[:, 0] -= gain @ (self._noise(measurement.aid, self._index(t)) + self.added)
        self._check(t, before, after, measurement.aid)

    def _index(self, t: float) -> int:
        return round((t - self._run.scenario.start) * self._run.scenario.imu_rate)

    def _point(self, k: int | slice, arm: tuple[float, float, float]) -> tuple[Array, Array]:
        """The true position and velocity of a point of the vehicle."""
        truth = self._truth
        swing = truth.map_R_base[k] @ np.cross(truth.rate[k], arm)[..., None]
        return truth.position[k] + truth.map_R_base[k] @ arm, truth.velocity[k] + swing[..., 0]

    def _error(self, k: int, state: Filter) -> Array:
        return error_of(self._states[k], self._truth.map_R_base[k], state.x, state.map_R_base)

    def _noise(self, aid: str, k: int) -> Array:
        """What a sensor read, less the truth."""
        s, truth = self._run.scenario, self._truth
        if aid == "fix":
            fix = self.latest[Fix]
            miss = self._datum.to_map(fix.lat, fix.lon, fix.alt) - self._point(k, s.gnss_lever_arm)[0]
            correlated = math.sqrt(s.correlated_fraction) * s.gnss_sigma * truth.gnss_error[k]
            return self._datum.local_R_map(fix.lat, fix.lon) @ miss - correlated
        if aid == "velocity":
            return self.latest[Velocity].enu - truth.local_R_map[k] @ self._point(k, s.gnss_lever_arm)[1]
        if aid == "heading":
            baseline = truth.map_R_base[k] @ [math.cos(s.baseline_yaw), math.sin(s.baseline_yaw), 0.0]
            (east, north, _), angle = truth.local_R_map[k] @ baseline, self.latest[Heading].angle
            return np.array([east * math.sin(angle) - north * math.cos(angle)])
        if aid == "odometry":
            forward = (1 + self._run.wheel_scale) * truth.velocity[k] @ truth.map_R_base[k, :, 0]
            return np.array([self.latest[WheelOdometry].forward - forward, 0.0][: len(self.added)])
        missed = {"no_slip": np.zeros(2), "zero_velocity": truth.velocity[k], "zero_rate": truth.rate[k]}
        return -missed[aid]

    def _check(self, t: float, before: Filter, after: Filter, step: str) -> None:
        result, n = self.result, after.states
        if result.ended:
            return
        if before is not self._last:
            self.result = result._replace(ended="the filter was reset")
            return
        self._last = after
        P = after.P[0, :n, :n]
        axes = level_axes(vector(after.x, POSITION), after.model)
        level = np.eye(GNSS_ERROR, n)
        level[:, :GNSS_ERROR] = np.kron(np.eye(len(_VECTORS)), axes)
        directions = np.vstack([np.eye(n), level, np.linalg.inv(np.linalg.cholesky(P))])
        sigmas = np.sqrt(((directions @ P) * directions).sum(axis=1))
        parts = directions @ self._parts[:n]
        linear = parts.sum(axis=1)
        error, spread = directions @ self._error(self._index(t), after)[:n], after.ledger.spread(directions)
        angles = slice(n + ATTITUDE, n + ACCEL_BIAS)
        envelope = after.model[[TILT_ENVELOPE, TILT_ENVELOPE, HEADING_ENVELOPE]]
        for ended, ratios in (
            (
                "the attitude left its envelope",
                error[angles] / np.maximum(envelope, LEAST_ENVELOPE * sigmas[angles]),
            ),
            ("the ledger overflowed", spread / (_OVERFLOW * sigmas)),
        ):
            if not (np.abs(ratios) <= 1).all():
                self.result = result._replace(ended=ended)
                return
        ratios = np.abs(error - linear) / (self._m * spread + _ROUNDING * sigmas)
        until, k = t - self._run.scenario.start, int(ratios.argmax())
        if ratios[k] > result.worst:
            names = (*state_names(n), *_LEVEL_NAMES, *(f"whitened {name}" for name in state_names(n)))
            result = result._replace(worst=float(ratios[k]), where=f"{names[k]}, {step} at {until:.2f} s")
        self.result = result._replace(
            steps=result.steps + 1,
            until=until,
            reach=max(result.reach, float(np.abs(linear / sigmas).max())),
            discretisation=max(result.discretisation, float(np.abs(parts[:, 1] / sigmas).max())),
        )
