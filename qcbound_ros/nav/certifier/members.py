"""The ensemble of a navigation filter: states that may be true, each with the linear part of its error.

Both are driven through the filter's own operations by the same noise. What then lies between the exact
error and the linear one is a draw of all the remainders so far. See docs/mathematics/method.md.
"""

from __future__ import annotations

import copy
import math
from functools import cache

import numpy as np

from ...arrays import Array
from ...bounds.ensemble import square_root
from ..inertial.model import DT, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, FilterBelief
from ..inertial.operations import LinearMap, MeasurementUpdate, Operation, TimeUpdate, TravelFrame
from ..inertial.state import (
    ABSENT,
    ACCEL_BIAS,
    FULL,
    GYRO_BIAS,
    INERTIAL_STATES,
    SENSOR_ERRORS,
    Layout,
    full_rows,
    span,
)
from ..inertial.truth import BATCH, MATRIX, ROWS, inertial_errors, put_inertial_errors
from . import strapdown
from .batches import add_products, normal_draws
from .own_time import ImuAround, departures

_SEED = 0
_INERTIAL, _OTHERS = slice(INERTIAL_STATES), slice(INERTIAL_STATES, FULL.size)
_ESTIMATED = slice(INERTIAL_STATES, FULL.estimated)
_MOTION, _BIASES = slice(ACCEL_BIAS), slice(ACCEL_BIAS, INERTIAL_STATES)
_POSITION, _VELOCITY = span(FULL, "position"), span(FULL, "velocity")
_READING = span(FULL, "reading")
_IDENTITY = np.eye(FULL.size)
_IS_SENSOR_ERROR = np.vstack([_IDENTITY[span(FULL, name)] for name in SENSOR_ERRORS]).sum(axis=0)


def _by_full_rows(array: Array, layout: Layout) -> Array:
    """With its rows spread over the FULL layout."""
    out = np.zeros((FULL.size, *array.shape[1:]))
    out[full_rows(layout)] = array
    return out


def _by_full_columns(array: Array, layout: Layout) -> Array:
    return _by_full_rows(array.T, layout).T.copy()


@cache
def _held(layout: Layout) -> Array:
    """The transition that changes nothing."""
    return np.diag(_by_full_rows(np.ones(layout.size), layout))


def _estimate(belief: FilterBelief) -> Array:
    return _by_full_rows(belief.x, belief.layout)[:, None]


def hidden_change(offset_errors: Array, velocity_corrections: Array) -> Array:
    """Without this, the hidden product would gather all the IMU's noise that a standstill takes out."""
    return offset_errors * velocity_corrections


class Members:
    """They are never reset and never read a ledger, so no bound feeds on itself.

    The draws depend on nothing but the sequence of operations. So late data, another thread or another speed
    of playback give the same members.
    """

    def __init__(self, belief: FilterBelief, count: int) -> None:
        """Drawn from the belief's covariance. The count is rounded up to whole batches."""
        self._generator = np.random.Generator(np.random.SFC64(_SEED))
        self.truths = np.zeros((-(-count // BATCH), ROWS, BATCH))
        self.linear = self._drawn(belief.P, belief.layout)
        self._put_errors(belief, self.linear)

    def copy(self) -> Members:
        other, generator = copy.copy(self), np.random.Generator(np.random.SFC64(_SEED))
        generator.bit_generator.state = self._generator.bit_generator.state
        other._generator, other.truths, other.linear = generator, self.truths.copy(), self.linear.copy()
        return other

    def errors(self, belief: FilterBelief) -> Array:
        """(batches, FULL.size, BATCH), from this estimate and in its coordinates."""
        others = self.truths[:, _OTHERS] - _estimate(belief)[_OTHERS]
        return np.concatenate((inertial_errors(self.truths, belief), others), axis=1)

    def remainders(self, belief: FilterBelief) -> Array:
        """(members, estimated states)."""
        by_state = np.empty((FULL.estimated, len(self.truths), BATCH))
        remainders = by_state.transpose(1, 0, 2)
        remainders[:, _INERTIAL] = inertial_errors(self.truths, belief)
        remainders[:, _ESTIMATED] = self.truths[:, _ESTIMATED] - _estimate(belief)[_ESTIMATED]
        remainders -= self.linear[:, : FULL.estimated]
        return (
            by_state[full_rows(belief.layout)[: belief.layout.estimated]]
            .reshape(belief.layout.estimated, -1)
            .T
        )

    def follow(self, operation: Operation, imu: ImuAround | None = None) -> None:
        """A fix needs the IMU's samples within its `reach`. A change of coordinates moves no true state."""
        transition = _by_full_columns(
            _by_full_rows(operation.transition, operation.after.layout), operation.before.layout
        )
        if isinstance(operation, TimeUpdate):
            self._step(operation, transition)
        elif isinstance(operation, MeasurementUpdate):
            self._correct(operation, transition, imu)
        elif isinstance(operation, LinearMap):
            self._map(operation, transition)
        else:
            self.linear = transition @ self.linear
            if isinstance(operation, TravelFrame):
                self._enter_travel_frame(operation.after)

    def _drawn(self, covariance: Array, layout: Layout) -> Array:
        root = _by_full_rows(square_root(covariance), layout)
        return root @ self._generator.standard_normal((len(self.truths), root.shape[1], BATCH))

    def _put_errors(self, belief: FilterBelief, errors: Array) -> None:
        self.truths[:, _OTHERS] = _estimate(belief)[_OTHERS] + errors[:, _OTHERS]
        put_inertial_errors(self.truths, belief, errors)

    def _map(self, operation: LinearMap, T: Array) -> None:
        before, after = operation.before, operation.after
        root = _by_full_rows(square_root(operation.added), after.layout)
        root = root[:, root.any(axis=0)]
        draws = self._generator.standard_normal((len(self.truths), root.shape[1], BATCH))
        rows = np.flatnonzero((_held(before.layout) != T).any(axis=1) | root.any(axis=1))
        if not _IS_SENSOR_ERROR[rows].all():
            added = root @ draws
            self._put_errors(after, T @ self.errors(before) + added)
            self.linear = T @ self.linear + added
            return
        # No other error's coordinates depend on these, and each follows only from its own kind.
        own, added = T[np.ix_(rows, rows)], root[rows] @ draws
        errors = self.truths[:, rows] - _estimate(before)[rows]
        self.truths[:, rows] = _estimate(after)[rows] + own @ errors + added
        self.linear[:, rows] = own @ self.linear[:, rows] + added

    def _step(self, update: TimeUpdate, F: Array) -> None:
        """White noise enters by its mean over the step, and so acts as a bias does."""
        model, samples, T = update.before.model, update.samples, update.span
        extra_accel, extra_gyro = samples[:, DT] @ samples[:, [EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE]] / T
        decay, has_gnss_error = math.exp(-T / model.gnss_time), update.before.layout.gnss_error != ABSENT
        variances = (
            (model.accel_noise + extra_accel) / T,
            (model.gyro_noise + extra_gyro) / T,
            model.accel_walk * T,
            model.gyro_walk * T,
            model.gnss_variance * (1 - decay**2) * has_gnss_error,
        )
        draws = normal_draws(self._generator, len(self.truths), np.repeat(np.sqrt(variances), 3))
        strapdown.step_members(self.truths, update.before, samples, draws, decay)
        G = strapdown.NOISE_MAP.copy()
        G[_MOTION, : strapdown.ACCEL_WALK] = -F[_MOTION, _BIASES]
        self._move_linear(F, G, draws, update.before.layout)

    def _correct(self, update: MeasurementUpdate, transition: Array, imu: ImuAround | None) -> None:
        """The filter's correction is given. So each member moves by what its own would have differed."""
        m, belief, layout = update.measurement, update.before, update.before.layout
        prediction, estimate = m.prediction, _estimate(belief)
        reading = prediction.model.exact(self.truths, belief, prediction.arguments)
        if m.own_time and imu:
            reading += departures(update, imu, self.truths[:, FULL.time_offset] - estimate[FULL.time_offset])
        root, K = square_root(update.noise), _by_full_rows(update.K, layout)
        H = _by_full_columns(prediction.H, layout) * _IS_SENSOR_ERROR
        draws = normal_draws(self._generator, len(self.truths), np.ones(len(root)))
        known = prediction.value + H @ estimate[:, 0] + m.residual - m.known_remainder
        excess = reading[:, prediction.used] - known[:, None]  # The member's own residual, less the filter's.
        add_products(excess, H, self.truths, root, draws)
        errors = inertial_errors(self.truths, belief)
        errors -= K[_INERTIAL] @ excess
        of_others = -K[: FULL.estimated]
        of_others[_INERTIAL] = 0.0
        add_products(self.truths, of_others, excess, np.zeros((FULL.estimated, 0)), draws)
        if not m.own_time:
            offset_errors = self.truths[:, FULL.time_offset, None] - estimate[FULL.time_offset]
            errors[:, _POSITION] -= hidden_change(offset_errors, K[_VELOCITY] @ excess)
        put_inertial_errors(self.truths, belief, errors)
        self._move_linear(transition, -_by_full_rows(update.gain, layout) @ root, draws, layout)

    def _move_linear(self, transition: Array, G: Array, draws: Array, layout: Layout) -> None:
        change = transition - _held(layout)
        add_products(self.linear, change, self.linear, G, draws)

    def _enter_travel_frame(self, belief: FilterBelief) -> None:
        """All that is in the body's axes turns."""
        truths, estimate = self.truths, _estimate(belief)
        cosine, sine = np.cos(truths[:, FULL.travel_slope]), np.sin(truths[:, FULL.travel_slope])
        truths[:, _READING] -= estimate[_READING]
        for row in (ACCEL_BIAS, GYRO_BIAS, FULL.lever_arm, FULL.reading, MATRIX, MATRIX + 3, MATRIX + 6):
            x, y = truths[:, row], truths[:, row + 1]
            truths[:, row], truths[:, row + 1] = cosine * x + sine * y, cosine * y - sine * x
        truths[:, _READING] += estimate[_READING]
