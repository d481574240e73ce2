"""The ledger's promise, checked at every step of one run with no sampling error. See docs/validation.md.

The true noises, driven through the filter's own transitions and gains, give the linear part l of the error
e. With `bounds.kurtosis` = m^2, |z'(e - l)| <= m spread(z) for as long as l stays within m sigma. That is
the promise of the ledger alone, so there is no ensemble here.
"""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...bounds.ledger import Ledger
from ...nav.datum import Datum
from ...nav.events import Fix, Heading, Velocity, WheelOdometry
from ...nav.inertial.earth import level_axes
from ...nav.inertial.filter import Filter
from ...nav.inertial.geometry import UP, as_matrix, as_vector
from ...nav.inertial.measurement import Measurement
from ...nav.inertial.model import ACCEL, GYRO, TURNED
from ...nav.inertial.preintegration import STANDSTILL_FORCE
from ...nav.inertial.state import ACCEL_BIAS, CROSS_AXES, VELOCITY, parts_of, span
from ...nav.inertial.view import body_R_base
from ...sim import Run, simulate
from .exact import Actual, actual_after, own_error, rotation
from .runs import Experiment, NoisyConstraints, started

_ROUNDING = 1e-8
"""Of a nominal sigma: the floating-point error that e and l gather over a run."""
_OVERFLOW = 1e12
"""A spread of this many nominal sigmas says nothing."""
_SMALL = 1e-3
"""The noise, times this, has an effect that is linear."""
_VECTORS = ("position", "velocity", "attitude")
_LEVEL_NAMES = tuple(f"{name}_{axis}" for name in _VECTORS for axis in ("ahead", "left", "up"))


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


def check_path(experiment: Experiment, seed: int, m: float = 4.0) -> PathResult:
    """Check one run along every state, the level axes, and directions that whiten the nominal covariance.

    Nothing else is assumed, but at so large a kurtosis the ledger may overflow.
    """
    s = experiment.scenario
    rates = s.imu_rate / s.gnss_rate, s.imu_rate / s.odometry_rate
    offsets = s.gnss_time_offset, s.velocity_time_offset, s.heading_time_offset, s.odometry_time_offset
    drifting = experiment.parameters().gnss.time_offset_sigma or experiment.cold_start
    if s.gnss_delay or any(offsets) or any(rate % 1 for rate in rates) or drifting:
        raise ValueError(
            "the path-by-path check needs punctual aids, stamped on IMU samples, and a known start"
        )
    run = simulate(s, seed)
    if s.imu_lag or s.growing_lag[1] or s.crab[1] or s.pose_sensors or run.calibration.has_aid_errors:
        raise ValueError("the path-by-path check knows only the constant errors of the IMU and of the fixes")
    ledger_alone = {"bounds.samples": 0, "bounds.restart_after": 0.0}
    no_new_errors = {"gnss.probation": 0.0}  # The truth has no slow error that begins with a probation.
    changes = {**experiment.changes, **ledger_alone, **no_new_errors, "bounds.kurtosis": m * m}
    probe = _LinearPart(run, m)
    navigator = started(dataclasses.replace(experiment, changes=changes), run, probe)
    for event in run.events():
        probe.latest[type(event)] = event
        navigator.feed(event)
        if probe.result.ended:
            break
    return probe.result


def _as_the_linear_part_has_it(noise: Array, state: Filter, actual: Actual) -> Array:
    """White noise is the same noise once turned. The gyro's turns with its bias, and in TURNED coordinates
    the accelerometer's turns with the whole attitude error."""
    true_to_body = np.array(body_R_base(state._replace(x=actual.x).bare_belief()))
    to_base, turns = np.transpose(body_R_base(state.bare_belief())), {GYRO: np.eye(3), ACCEL: np.eye(3)}
    if state.coordinates == TURNED:
        heading = own_error(state, actual)[span(state.layout, "attitude")] @ state.up
        turns = {GYRO: rotation(heading * np.array(UP)), ACCEL: state.map_R_body.T @ actual.map_R_body}
    out = noise.copy()
    for first, turn in turns.items():
        out[:, first : first + 3] = noise[:, first : first + 3] @ (to_base @ turn @ true_to_body).T
    return out


def _ledger_of(state: Filter) -> Ledger:
    bound = state.history and state.history.bound(state.belief())
    assert bound
    return Ledger.of_blocks(bound.blocks, np.zeros(bound.blocks.shape[2], np.int64))


class _LinearPart(NoisyConstraints):
    """The noises drive column 0 of `_parts`, and the strapdown step's own error drives column 1."""

    def __init__(self, run: Run, m: float) -> None:
        super().__init__(run.seed)
        s = run.scenario
        self._run, self._m, self._truth, self._datum = run, m, run.truth, Datum(*s.datum)
        self._white = run.errors.white(len(run.truth.t) - 1)
        self._parts = np.zeros((0, 2))
        self._spare = Ledger.empty(0)
        """What the ledger held when the whole error last counted as linear. It must not hide a lack."""
        self._last: Filter | None = None
        self.latest: dict[type, Any] = {}
        """The newest event of each kind."""
        self.result = PathResult(0, 0.0, "", 0.0, "", 0.0, 0.0)

    def propagated(self, t: float, before: Filter, after: Filter, samples: Array, transition: Array) -> None:
        end = self._index(t)
        begin = end - len(samples)
        self._resume(begin, before)
        start, noise = self._actual(begin, before), np.zeros_like(samples)
        noise[:, ACCEL : ACCEL + 3], noise[:, GYRO : GYRO + 3] = np.hsplit(self._white[begin:end], 2)
        shaken = before.coasted(samples - _SMALL * _as_the_linear_part_has_it(noise, before, start))
        self._move(transition, after)
        self._parts[:, 0] += own_error(after, Actual(shaken.x, shaken.map_R_body)) / _SMALL

        # The rule's own error, and then what the biases and the fixes' error have wandered by.
        by_rule = actual_after(before, start, samples - noise)
        missed = own_error(after, self._actual(end, after)) - own_error(after, by_rule)
        wandering = slice(ACCEL_BIAS, after.layout.published)
        self._parts[:ACCEL_BIAS, 1] += missed[:ACCEL_BIAS]
        self._parts[wandering, 0] += missed[wandering]
        self._check(t, after, "propagation")

    def updated(
        self,
        t: float,
        before: Filter,
        after: Filter,
        measurement: Measurement,
        transition: Array,
        gain: Array,
    ) -> None:
        self._resume(self._index(t), before)
        self._move(transition, after)
        noise = self._noise(measurement, self._index(t))
        self._parts[:, 0] -= gain @ (noise + self.added)
        self._check(t, after, measurement.aid)

    def _move(self, transition: Array, after: Filter) -> None:
        n = after.layout.estimated
        self._parts, self._spare = transition @ self._parts, self._spare.mapped(transition[:n, :n])

    def _index(self, t: float) -> int:
        return round((t - self._run.scenario.start) * self._run.scenario.imu_rate)

    def _point(self, k: int, arm: Any) -> tuple[Array, Array]:
        """The true position and velocity of a point of the vehicle."""
        truth = self._truth
        swing = truth.map_R_base[k] @ np.cross(truth.rate[k], arm)[..., None]
        return truth.position[k] + truth.map_R_base[k] @ arm, truth.velocity[k] + swing[..., 0]

    def _resume(self, k: int, state: Filter) -> None:
        """At the start, and after a change of coordinates, the whole error counts as linear."""
        last = self._last
        if last is None or (last.layout, last.coordinates) != (state.layout, state.coordinates):
            self._parts = np.zeros((state.layout.size, 2))
            self._parts[:, 0] = own_error(state, self._actual(k, state))
            self._parts[span(state.layout, "reading")] = 0.0
            self._spare = _ledger_of(state)
        elif state is not last:
            self.result = self.result._replace(ended=self.result.ended or "the filter was reset")

    def _actual(self, k: int, state: Filter) -> Actual:
        run, truth, layout, x = self._run, self._truth, state.layout, state.x.copy()
        left, up = run.travel_slopes
        x[span(layout, "travel_slope")] = (math.atan(left), up / math.hypot(1, left))[
            : 2 * (layout.travel_slope >= 0)
        ]
        to_body, base_R_imu = (
            np.array(body_R_base(state._replace(x=x).bare_belief())),
            np.array(state.model.base_R_imu),
        )
        position, velocity = self._point(k, run.scenario.imu_lever_arm)
        standstill_error = base_R_imu @ run.accel_matrix @ base_R_imu.T @ STANDSTILL_FORCE
        values = {
            "position": position,
            "velocity": velocity,
            "accel_bias": to_body @ (truth.accel_bias[k] - standstill_error),
            "gyro_bias": to_body @ truth.gyro_bias[k],
            "gnss_error": truth.gnss_error[k],
            "wheel_scale": run.wheel_scale,
            "gnss_bias": run.gnss_bias / run.scenario.gnss_sigma,
            "lever_arm": to_body @ run.lever_arm_error,
            "accel_scale": run.accel_matrix.diagonal(),
            "accel_cross": [run.accel_matrix[entry] for entry in CROSS_AXES],
            "gyro_scale": run.gyro_matrix.diagonal(),
            "gyro_cross": [run.gyro_matrix[entry] for entry in CROSS_AXES],
        }
        for part in parts_of(layout):
            if part.name in values:
                x[span(layout, part.name)] = values[part.name]
        return Actual(x, truth.map_R_base[k] @ to_body.T)

    def _noise(self, measurement: Measurement, k: int) -> Array:
        """What a sensor read, less the truth."""
        aid, s, truth = measurement.aid, self._run.scenario, self._truth
        antenna = self._point(k, s.gnss_lever_arm + self._run.lever_arm_error)
        if aid == "fix":
            fix = self.latest[Fix]
            miss = self._datum.to_map(fix.lat, fix.lon, fix.alt) - antenna[0]
            slow = math.sqrt(s.correlated_fraction) * s.gnss_sigma * truth.gnss_error[k] + self._run.gnss_bias
            return self._datum.local_R_map(fix.lat, fix.lon) @ miss - slow
        if aid == "velocity":
            return self.latest[Velocity].enu - truth.local_R_map[k] @ antenna[1]
        if aid == "heading":
            baseline = truth.map_R_base[k] @ [math.cos(s.baseline_yaw), math.sin(s.baseline_yaw), 0.0]
            (east, north, _), angle = truth.local_R_map[k] @ baseline, self.latest[Heading].angle
            return np.array([east * math.sin(angle) - north * math.cos(angle)])
        if aid == "odometry":
            forward = (1 + self._run.wheel_scale) * truth.velocity[k] @ truth.map_R_base[k, :, 0]
            return np.array([self.latest[WheelOdometry].forward - forward, 0.0][: len(self.added)])
        velocity = measurement.prediction.H[:, VELOCITY : VELOCITY + 3] @ truth.velocity[k]
        missed = {"no_slip": np.zeros(2), "zero_velocity": velocity, "zero_rate": truth.rate[k]}
        return -missed[aid][-len(measurement.residual) :]

    def _check(self, t: float, after: Filter, step: str) -> None:
        result, n, model = self.result, after.layout.estimated, after.model
        self._last = after
        if result.ended:
            return
        P = after.P[:n, :n]
        axes = level_axes(as_vector(after.x[:3]), as_matrix(after.map_R_body), model.earth)
        level = np.eye(ACCEL_BIAS, n)
        level[:, :ACCEL_BIAS] = np.kron(np.eye(len(_VECTORS)), axes)
        directions = np.vstack([np.eye(n), level, np.linalg.inv(np.linalg.cholesky(P))])
        sigmas = np.sqrt(((directions @ P) * directions).sum(axis=1))
        parts = directions @ self._parts[:n]
        linear = parts.sum(axis=1)
        error = directions @ own_error(after, self._actual(self._index(t), after))[:n]
        spread = (_ledger_of(after).spread(directions) - self._spare.spread(directions)).clip(0.0)
        if not (spread <= _OVERFLOW * sigmas).all():
            self.result = result._replace(ended="the ledger overflowed")
            return
        ratios = np.abs(error - linear) / (self._m * spread + _ROUNDING * sigmas)
        until, k = t - self._run.scenario.start, int(ratios.argmax())
        if ratios[k] > result.worst:
            own = [f"{part.name} {label}" for part in parts_of(after.layout) for label in part.labels][:n]
            names = (*own, *_LEVEL_NAMES, *(f"whitened {name}" for name in own))
            result = result._replace(worst=float(ratios[k]), where=f"{names[k]}, {step} at {until:.2f} s")
        self.result = result._replace(
            steps=result.steps + 1,
            until=until,
            reach=max(result.reach, float(np.abs(linear / sigmas).max())),
            discretisation=max(result.discretisation, float(np.abs(parts[:, 1] / sigmas).max())),
        )
