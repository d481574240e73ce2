"""A segment: some 20 s of dead reckoning laid over the fixes, with a linear model of what is left.

The IMU's errors enter as a small delta-theta and delta-v, at nodes a fraction of a second apart.
A turn d at time s moves the position at t by d x L, where L is the second integral of the force from s to t.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from ...arrays import Array
from ...nav.inertial.earth import STANDARD_GRAVITY
from .likelihood import solved
from .logs import interpolated
from .reckoning import UP, FixSegment, Reckoning, best_rotation, detrended, turned

_NODES = 80
_NO_HEIGHT_SIGMA = 30.0
_OWN_SIGMAS = np.repeat([1e3, 1e3, 1.0], 3)
"""Of a segment's own position, velocity and attitude."""


class Noise(IntEnum):
    """The unknowns of the noise. Each is a logarithm, but that the share is in log odds."""

    ACCEL_DENSITY = 0
    GYRO_DENSITY = 1
    ACCEL_WANDER = 2
    GYRO_WANDER = 3
    """The sigma of a segment's bias about the recording's."""
    FIX_SCALE = 4
    CORRELATED_SHARE = 5
    CORRELATION_TIME = 6


ACCEL_BIAS, GYRO_BIAS, ARM, OFFSET = slice(0, 3), slice(3, 6), slice(6, 9), 9
"""The effects that all segments share. Vectors are in the IMU's axes. The arm leads to the antenna."""
ACCEL_MATRIX, GYRO_MATRIX = slice(10, 19), slice(19, 28)
"""Scale and cross-axis errors. They are small, so the reckoning is never corrected for them."""
EFFECTS = 28


class SmoothedMotion(NamedTuple):
    """The IMU's, smoothed, at stamps on its own clock."""

    t: Array
    enu_R_imu: Array
    velocity: Array
    rate: Array
    heading_sigma: float

    def point_velocity(self, arm: Array) -> Array:
        """East, north and up, of the end of an arm in the IMU's axes."""
        return self.velocity + turned(self.enu_R_imu, np.cross(self.rate, arm))

    def body_velocity(self, arm: Array) -> Array:
        return turned(self.enu_R_imu.swapaxes(1, 2), self.point_velocity(arm))


class SegmentModel:
    """A `likelihood.Block`, linearised about `effects`, whose biases `reckoning` must have removed."""

    def __init__(self, fixes: FixSegment, reckoning: Reckoning, effects: Array, unknowns: Array) -> None:
        self.fixes, self._reckoning = fixes, reckoning
        self._t = t = fixes.t + effects[OFFSET]
        self._step = (t[-1] - t[0]) / _NODES
        self._nodes = t[0] + self._step * (np.arange(_NODES) + 0.5)
        at_fixes, at_nodes = reckoning.state(t), reckoning.state(self._nodes)

        path = at_fixes.position + at_fixes.frame_R_imu @ effects[ARM]
        elapsed = np.maximum(t[:, None] - self._nodes, 0.0)
        weight = self._level_precision(elapsed, unknowns)
        self._enu_R_frame = R = best_rotation(detrended(t, fixes.target).T @ weight @ detrended(t, path))
        shape, since = detrended(t, path) @ R.T, t - t.mean()
        misfit = detrended(t, fixes.target) - shape
        self._velocity = since @ (fixes.target - path @ R.T) / (since @ since)
        self._node_integrals = at_nodes.velocity @ R.T

        reach = path[:, None] - at_nodes.position - elapsed[:, :, None] * at_nodes.velocity
        self._by_delta_theta = _stacked(_minus_cross(reach @ R.T * (elapsed > 0)[:, :, None]))
        self._by_delta_v = np.kron(elapsed, np.eye(3))
        self._deltas_by_bias = -self._step * (R @ at_nodes.frame_R_imu).reshape(-1, 3)
        by_accel_bias, by_gyro_bias = (
            self._by_delta_v @ self._deltas_by_bias,
            self._by_delta_theta @ self._deltas_by_bias,
        )
        edges = reckoning.state(np.r_[self._nodes - self._step / 2, t[-1]])
        delta_theta = Rotation.from_matrix(
            edges.frame_R_imu[:-1].swapaxes(1, 2) @ edges.frame_R_imu[1:]
        ).as_rotvec()
        delta_v = turned(at_nodes.frame_R_imu.swapaxes(1, 2), np.diff(edges.velocity, axis=0))
        delta_v -= self._step * reckoning.usual_force  # The rest acts as a bias.
        self._delta_v_by_matrix, self._delta_theta_by_matrix = (
            np.einsum("nij,nk->nijk", R @ at_nodes.frame_R_imu, steps).reshape(-1, 9)
            for steps in (delta_v, delta_theta)
        )
        by_matrices = (
            self._by_delta_v @ self._delta_v_by_matrix,
            self._by_delta_theta @ self._delta_theta_by_matrix,
        )
        by_arm = (R @ at_fixes.frame_R_imu).reshape(-1, 3)
        # A later stamp moves the reckoning on, but not the fall that was added to the track.
        swing = turned(at_fixes.frame_R_imu, np.cross(reckoning.rate(t), effects[ARM]))
        by_offset = (at_fixes.velocity + swing) @ R.T - np.outer(since, STANDARD_GRAVITY * UP)
        self.shared = np.column_stack(
            (by_accel_bias, by_gyro_bias, by_arm, detrended(t, by_offset).ravel(), *by_matrices)
        )
        self.residual = misfit.ravel() + self.shared[:, : OFFSET + 1] @ effects[: OFFSET + 1]
        line = np.kron(np.column_stack((np.ones(len(t)), since)), np.eye(3))
        self.own = np.hstack((line, _minus_cross(shape).reshape(-1, 3))) * _OWN_SIGMAS
        self._path_velocity = since @ path @ R.T / (since @ since)
        self._effects = effects

        self._imu_covariances = [
            self._step * self._by_delta_v @ self._by_delta_v.T,
            self._step * self._by_delta_theta @ self._by_delta_theta.T,
            by_accel_bias @ by_accel_bias.T,
            by_gyro_bias @ by_gyro_bias.T,
        ]
        missing = np.isinf(fixes.sigma).ravel()
        sigma = np.where(missing, 0.0, fixes.sigma.ravel())
        self._fix_covariance = np.outer(sigma, sigma) * np.tile(np.eye(3), (len(t), len(t)))
        self._apart = np.abs(np.subtract.outer(t.repeat(3), t.repeat(3)))
        self._no_height = np.diag(missing * _NO_HEIGHT_SIGMA**2)

    def _level_precision(self, elapsed: Array, unknowns: Array) -> Array:
        """Of one level axis, roughly. Without these weights the slow drift would choose the heading."""
        t, variances = self._t, np.exp(2 * unknowns)
        by_delta_theta = STANDARD_GRAVITY * elapsed**2 / 2
        by_bias = self._step * by_delta_theta.sum(axis=1)
        share, time = expit(unknowns[Noise.CORRELATED_SHARE]), math.exp(unknowns[Noise.CORRELATION_TIME])
        sigma = self.fixes.sigma[:, :2].max(axis=1)
        correlation = share * np.exp(-np.abs(t[:, None] - t) / time) + (1 - share) * np.eye(len(t))
        covariance = variances[Noise.FIX_SCALE] * np.outer(sigma, sigma) * correlation
        covariance += variances[Noise.ACCEL_DENSITY] * self._step * elapsed @ elapsed.T
        covariance += variances[Noise.GYRO_DENSITY] * self._step * by_delta_theta @ by_delta_theta.T
        covariance += variances[Noise.GYRO_WANDER] * np.outer(by_bias, by_bias)
        return solved(covariance, _OWN_SIGMAS[0] * np.vander(t - t.mean(), 2)).precision

    def covariance(self, unknowns: Array) -> tuple[Array, list[Array]]:
        variances = np.exp(2 * unknowns)
        imu = [variance * unit for variance, unit in zip(variances, self._imu_covariances, strict=False)]
        share, decay = (
            expit(unknowns[Noise.CORRELATED_SHARE]),
            self._apart / math.exp(unknowns[Noise.CORRELATION_TIME]),
        )
        whole = variances[Noise.FIX_SCALE] * self._fix_covariance
        correlated, white = share * whole * np.exp(-decay), np.diag((1 - share) * whole.diagonal())
        derivatives = [2 * part for part in (*imu, correlated + white)]
        derivatives += [(1 - share) * correlated - share * white, decay * correlated]
        return self._no_height + correlated + white + sum(imu), derivatives

    def surprise(self, unknowns: Array, effects: Array) -> tuple[float, Array]:
        """The mean square of the whitened residual; and by how many sigmas the others miss each fix."""
        precision = solved(self.covariance(unknowns)[0], self.own).precision
        residual = self.residual - self.shared @ effects
        pull = precision @ residual
        misses = np.abs(pull) / np.sqrt(np.maximum(precision.diagonal(), 1e-12))
        return float(pull @ residual) / (len(pull) - self.own.shape[1]), misses.reshape(-1, 3).max(axis=1)

    def motion(self, unknowns: Array, period: float) -> SmoothedMotion:
        """The likeliest, given the fixes and the effects about which this segment was made."""
        block = solved(self.covariance(unknowns)[0], self.own)
        residual, variances = self.residual - self.shared @ self._effects, np.exp(2 * unknowns)
        pull = block.precision @ residual
        _, velocity_error, attitude_error = np.split(_OWN_SIGMAS * (block.own_gain @ residual), 3)
        delta_v = self._deltas(
            self._by_delta_v.T @ pull, variances[Noise.ACCEL_DENSITY], variances[Noise.ACCEL_WANDER]
        )
        delta_theta = self._deltas(
            self._by_delta_theta.T @ pull, variances[Noise.GYRO_DENSITY], variances[Noise.GYRO_WANDER]
        )

        delta_v += (self._delta_v_by_matrix @ self._effects[ACCEL_MATRIX]).reshape(-1, 3)
        delta_theta += (self._delta_theta_by_matrix @ self._effects[GYRO_MATRIX]).reshape(-1, 3)

        t = np.arange(self._t[0], self._t[-1], period)
        state, R = self._reckoning.state(t), self._enu_R_frame
        integral, edges = state.velocity @ R.T, self._nodes + self._step / 2
        summed_delta_theta = interpolated(t, edges, np.cumsum(delta_theta, axis=0))
        summed_delta_v = interpolated(
            t, edges, np.cumsum(delta_v - np.cross(delta_theta, self._node_integrals), axis=0)
        )
        velocity = (
            self._velocity
            + integral
            - np.outer(t - self._effects[OFFSET] - self.fixes.apex, STANDARD_GRAVITY * UP)
        )
        velocity += velocity_error + np.cross(attitude_error, integral - self._path_velocity)
        velocity += summed_delta_v + np.cross(summed_delta_theta, integral)
        velocity -= np.cross(self.fixes.earth_rate, interpolated(t, self._t, self.fixes.target))
        attitude = (
            Rotation.from_rotvec(attitude_error + summed_delta_theta).as_matrix() @ R @ state.frame_R_imu
        )
        rate = np.mean(
            [self._reckoning.rate(t + share * period) for share in np.linspace(-0.5, 0.5, 9)], axis=0
        )
        return SmoothedMotion(
            t, attitude, velocity, rate, _OWN_SIGMAS[-1] * math.sqrt(block.own_covariance[-1, -1])
        )

    def _deltas(self, pull: Array, squared_density: float, bias_variance: float) -> Array:
        from_bias = bias_variance * self._deltas_by_bias @ (self._deltas_by_bias.T @ pull)
        return (squared_density * self._step * pull + from_bias).reshape(-1, 3)


def _minus_cross(vectors: Array) -> Array:
    """The matrices that turn d into d x vector."""
    return np.cross(vectors[..., None, :], np.eye(3))


def _stacked(blocks: Array) -> Array:
    """(n, m, 3, 3) as (3 n, 3 m)."""
    return blocks.swapaxes(1, 2).reshape(3 * len(blocks), -1)
