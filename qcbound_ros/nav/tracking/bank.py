"""Finding the heading with no initial pose: a bank of filters, one for each sector of the compass.

Each hypothesis is the full filter, so every aid helps. None keeps a ledger; instead each counts its
remainder as noise, so that the mixture's covariance is honest while the heading is unknown.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.compiled import Array, kernel
from ...bounds.ledger import Ledger
from ..aids.reading import Reading, arm_to
from ..inertial.earth import STANDARD_GRAVITY, enu_axes
from ..inertial.filter import Filter, Measurement
from ..inertial.geometry import as_array, exp, log, matrix, product, put, vector
from ..inertial.model import (
    ACCEL_BIAS,
    ATTITUDE,
    CAUTION,
    GNSS_ERROR,
    GNSS_VARIANCE,
    POSITION,
    SLOPES,
    STATES,
    VELOCITY,
)
from ..parameters import Parameters

HYPOTHESES = 12
_SECTOR = math.tau / HYPOTHESES
_CAUTION = 3.0
"""Seconds for which a remainder stays the same while the hypotheses converge."""
_TEMPER = 0.5
"""Real errors are not white, so each measurement counts for only this share of its likelihood."""
_HOPELESS = -15.0
"""A hypothesis with this log weight is dropped."""
_UNKNOWN_ACCELERATION = 2.0
"""Sigma, in m/s^2, of the acceleration that is mistaken for gravity when the filter first levels itself."""
HANDOVER_MARGIN = 2.0
"""The certificate starts from the mixture's covariance times this."""


def initial_filter(
    position: Array,
    velocity: Array,
    map_R_base: Array,
    covariance: Array,
    model: Array,
    parameters: Parameters,
) -> Filter:
    """A filter with no ledger, from the IMU's state with its (9, 9) covariance, and the configured priors."""
    imu, x, variances = parameters.imu, np.zeros(STATES), np.zeros(STATES)
    x[POSITION : POSITION + 3], x[VELOCITY : VELOCITY + 3] = position, velocity
    variances[ACCEL_BIAS:GNSS_ERROR] = np.repeat([imu.accel_bias_sigma**2, imu.gyro_bias_sigma**2], 3)
    variances[GNSS_ERROR:SLOPES] = model[GNSS_VARIANCE]
    variances[SLOPES : SLOPES + 3] = [parameters.vehicle.mounting_sigma**2] * 2 + [
        parameters.odometry.scale_sigma**2
    ]
    P = np.diag(variances)
    P[:ACCEL_BIAS, :ACCEL_BIAS] = covariance
    states = SLOPES if parameters.gnss.correlated_fraction else GNSS_ERROR
    return Filter(x, np.array(map_R_base, float, order="C"), P[None], Ledger.empty(states), model, False)


def levelled(position: Array, sigma: float, force: Array, model: Array, parameters: Parameters) -> Filter:
    """A filter at about this position that takes `force` for gravity's. Its heading is arbitrary."""
    up = force / np.linalg.norm(force) if force.any() else np.array([0.0, 0.0, 1.0])
    north = np.cross(up, np.eye(3)[0 if abs(up[0]) < 0.9 else 1])
    north /= np.linalg.norm(north)
    map_R_base = enu_axes(position, model).T @ np.array([np.cross(north, up), north, up])
    tilt = math.hypot(_UNKNOWN_ACCELERATION, parameters.imu.accel_bias_sigma) / STANDARD_GRAVITY
    variances = np.repeat([sigma, parameters.alignment.max_speed / 2, tilt], 3) ** 2
    return initial_filter(position, np.zeros(3), map_R_base, np.diag(variances), model, parameters)


def with_caution(state: Filter, caution: float, covariances: int, certifies: bool) -> Filter:
    """The same belief with an empty ledger, as a stack of that many covariances."""
    model = state.model.copy()
    model[CAUTION] = caution
    P = np.array([state.P[0]] * covariances)
    return Filter(state.x, state.map_R_base, P, Ledger.empty(state.states), model, certifies)


def certifying(state: Filter, parameters: Parameters) -> Filter:
    """The aligned filter that starts from this belief."""
    caution = parameters.filter.caution
    return with_caution(state, caution, 3 if caution else 1, parameters.bounds.enabled)


def turned(state: Filter, angle: float, sigma: float, arm: Array) -> Filter:
    """Turn the belief about the vertical through the end of `arm`, and give its heading this sigma afresh."""
    up, offset = state.up, state.map_R_base @ arm
    rotation = as_array(exp(tuple(angle * up)))
    T, x = np.eye(STATES), state.x.copy()
    for first in (POSITION, VELOCITY, ATTITUDE, GNSS_ERROR):
        T[first : first + 3, first : first + 3] = rotation
    x[POSITION : POSITION + 3] += offset - rotation @ offset
    heading, pivot = np.zeros(STATES), np.zeros(STATES)
    heading[ATTITUDE : ATTITUDE + 3] = pivot[ATTITUDE : ATTITUDE + 3] = up
    pivot[POSITION : POSITION + 3] = np.cross(rotation @ offset, up)
    T -= np.outer(pivot, heading)
    P = T @ state.P[0] @ T.T + sigma**2 * np.outer(pivot, pivot)
    return state._replace(x=x, map_R_base=rotation @ state.map_R_base, P=((P + P.T) / 2)[None])


@kernel
def _mix(xs: Array, Rs: Array, Ps: Array, weights: Array, best: int) -> tuple[Array, Array, Array]:
    """The mean of the mixture, and its mean square error about that."""
    count = len(weights)
    offsets, mean = xs.copy(), np.zeros(STATES)
    for k in range(count):
        put(offsets[k], ATTITUDE, log(Rs[k] @ Rs[best].T))
        for i in range(STATES):
            mean[i] += weights[k] * offsets[k, i]
    R = as_array(product(exp(vector(mean, ATTITUDE)), matrix(Rs[best])))
    put(mean, ATTITUDE, (0.0, 0.0, 0.0))
    P = np.zeros((STATES, STATES))
    for k in range(count):
        put(offsets[k], ATTITUDE, log(Rs[k] @ R.T))
        for i in range(STATES):
            for j in range(STATES):
                P[i, j] += weights[k] * (Ps[k, i, j] + (offsets[k, i] - mean[i]) * (offsets[k, j] - mean[j]))
    return mean, R, P


class Bank(NamedTuple):
    hypotheses: tuple[Filter, ...]
    log_weights: tuple[float, ...]
    """The largest is 0."""
    born: float
    usable: float = math.inf
    """Since when the heading has been good enough to start from, if it gets no better."""

    @classmethod
    def around(cls, state: Filter, t: float, parameters: Parameters) -> Bank:
        """Keep all that `state` knows but its heading."""
        state = with_caution(state, _CAUTION, 1, False)
        arm = arm_to(parameters.gnss.lever_arm, parameters)
        hypotheses = tuple(turned(state, k * _SECTOR, _SECTOR / 2, arm) for k in range(HYPOTHESES))
        return cls(hypotheses, (0.0,) * HYPOTHESES, t)

    @property
    def best(self) -> Filter:
        return self.hypotheses[self.log_weights.index(0.0)]

    def mixture(self) -> Filter:
        weights = np.exp(self.log_weights)
        x, R, P = _mix(
            np.array([h.x for h in self.hypotheses]),
            np.array([h.map_R_base for h in self.hypotheses]),
            np.array([h.P[0] for h in self.hypotheses]),
            weights / weights.sum(),
            self.log_weights.index(0.0),
        )
        return self.best._replace(x=x, map_R_base=R, P=P[None])

    def propagated(self, samples: Array) -> Bank:
        return self._replace(hypotheses=tuple(h.propagated(samples)[0] for h in self.hypotheses))

    def updated(self, reading: Reading, parameters: Parameters) -> tuple[Bank, Measurement, Array, float]:
        """The bank after a reading, with the measurement, S and NIS of the hypothesis that it fits best.

        The bank is unchanged if even that one's gate refuses it.
        """
        measurements = [reading.measure(h, parameters) for h in self.hypotheses]
        tests = [h.innovation(m) for h, m in zip(self.hypotheses, measurements, strict=True)]
        fittest = min(range(len(tests)), key=lambda k: tests[k][1])
        gate, (S, least, _) = measurements[fittest].gate, tests[fittest]
        if not least <= gate:
            return self, measurements[fittest], S, least
        scores = [
            weight - _TEMPER / 2 * (min(nis, gate) + log_det) if math.isfinite(nis + log_det) else -math.inf
            for weight, (_, nis, log_det) in zip(self.log_weights, tests, strict=True)
        ]
        top = max(scores)
        kept = [k for k, score in enumerate(scores) if score - top > _HOPELESS]
        hypotheses = tuple(
            self.hypotheses[k].updated(measurements[k])[0] if tests[k][1] <= gate else self.hypotheses[k]
            for k in kept
        )
        return (
            Bank(hypotheses, tuple(scores[k] - top for k in kept), self.born, self.usable),
            measurements[fittest],
            S,
            least,
        )

    def widened(self, first: int, covariance: Array) -> Bank:
        return self._replace(hypotheses=tuple(h.widened(first, covariance) for h in self.hypotheses))
