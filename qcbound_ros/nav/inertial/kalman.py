"""The filter's two updates, as pure functions of a belief and its covariances."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..events import Vector
from .algebra import applied, identity, inverted, less, moved_by, sandwich, times, transposed_array
from .blocks import Sizes, add_squares
from .correction import corrected
from .geometry import NOTHING, absolute, as_array, exp, log, matrix, product, transposed, turn, vector
from .model import BODY, EXTRA_ACCEL_NOISE, EXTRA_GYRO_NOISE, FilterBelief
from .preintegration import DELTA_THETA, INCREMENTS, MEAN_READING
from .state import ACCEL_BIAS, GYRO_BIAS, INERTIAL_STATES, VELOCITY
from .step import StepResult, step

_CLEAR_BEND = 3.0
"""In sigmas of the gyro's error."""
_BEND_TIME = 1.0
"""Time constant, in seconds, of the mean yaw rate in which a gentle bend shows."""


class Covariances(NamedTuple):
    """One that is not needed has no rows."""

    nominal: Array
    """Of the error's linear part, under the gains that were used."""
    cautious: Array
    """Sets the gain. It counts the remainders as noise."""
    textbook: Array
    """The plain filter's. It sizes those remainders, so caution cannot feed on the doubt that it leaves."""
    least: Array
    """The nominal one, without all that is only a limit. The lower bounds can count on this much."""


class Propagation(NamedTuple):
    x: Array
    map_R_body: Array
    P: Covariances
    transition: Array
    acceleration: Vector
    bend: float
    """The recent mean of the yaw rate."""


class MeasurementNoise(NamedTuple):
    """Of a measurement: the covariances to go with those of `Covariances`."""

    nominal: Array
    cautious: Array
    least: Array


class Update(NamedTuple):
    x: Array
    map_R_body: Array
    P: Covariances
    transition: Array
    gain: Array
    """The linear part of the new error is transition @ error - gain @ noise."""
    K: Array
    """The gain before the correction has moved the origin of the coordinates."""
    suspect: Array
    """What the textbook gain has corrected along `unseen`."""


@inner
def _transition(belief: FilterBelief, moved: StepResult) -> Array:
    layout, n = belief.layout, belief.layout.size
    F = identity(n)
    for i in range(INCREMENTS):
        for j in range(n):
            F[i, j] = moved.rows[i, j]
    for i in range(3):
        F[layout.reading + i, layout.reading + i] = 0.0
        if layout.gnss_error >= 0:
            F[layout.gnss_error + i, layout.gnss_error + i] = math.exp(-moved.span / belief.model.gnss_time)
    return F


@inner
def _step_noise(moved: StepResult, n: int) -> Array:
    """(12, 12) covariance of what the step's noise adds to position, velocity, attitude and the reading."""
    G = identity(len(moved.effects.noise))
    for i in range(INCREMENTS):
        for j in range(INCREMENTS):
            G[i, j] = moved.rows[i, n + j]
    return sandwich(G, moved.effects.noise)


@inner
def _steadied(
    F: Array, P: Array, belief: FilterBelief, moved: StepResult, turned_by: Vector, bend: float
) -> Array:
    """The transition for the gain, in which only a clear bend turns forward speed into sideslip.

    Gyro noise and the sway of the suspension turn the body too, yet not its direction of travel. A gain that
    believed them would find that only a slower vehicle could have so little sideslip, and would brake it.
    """
    if belief.coordinates != BODY:
        return F
    roll, pitch, yaw = turned_by
    noise, bias = (
        moved.effects.noise[DELTA_THETA + 2, DELTA_THETA + 2],
        P[GYRO_BIAS + 2, GYRO_BIAS + 2],
    )
    doubt_of_step = noise / (yaw * yaw + 1e-300)
    doubt_of_mean = (noise / moved.span / (2 * _BEND_TIME + moved.span) + bias) / (bend * bend + 1e-300)
    doubt = min(_CLEAR_BEND**2 * min(doubt_of_step, doubt_of_mean), 1.0)
    along, out = exp(turn(matrix(moved.map_R_body), (roll, pitch, yaw * doubt))), F.copy()
    for j in range(len(F)):
        column = F[VELOCITY, j], F[VELOCITY + 1, j], F[VELOCITY + 2, j]
        out[VELOCITY, j], out[VELOCITY + 1, j], out[VELOCITY + 2, j] = turn(along, column)
    return out


@inner
def _stepped(
    F: Array, P: Array, noise: Array, belief: FilterBelief, span: float, gnss_variance: float
) -> Array:
    """P after a step, with the `_step_noise` and the walks; or no rows, if P has none."""
    if not len(P):
        return P
    model, layout, out = belief.model, belief.layout, sandwich(F, P)
    for i in range(len(noise)):
        row = i if i < MEAN_READING else layout.reading + i - MEAN_READING
        for j in range(len(noise)):
            out[row, j if j < MEAN_READING else layout.reading + j - MEAN_READING] += noise[i, j]
    for i in range(3):
        out[ACCEL_BIAS + i, ACCEL_BIAS + i] += model.accel_walk * span
        out[GYRO_BIAS + i, GYRO_BIAS + i] += model.gyro_walk * span
        if layout.gnss_error >= 0:
            slow = layout.gnss_error + i
            out[slow, slow] -= gnss_variance * math.expm1(-2 * span / model.gnss_time)
    return out


@kernel
def time_update(
    belief: FilterBelief, P: Covariances, samples: Array, lasting: float, bend: float
) -> Propagation:
    """Integrate the samples. The belief sizes the remainders that the gain takes for noise.

    Args:
        lasting: seconds for which the gain takes a remainder to stay the same.
        bend: that of the last step.
    """
    moved, model = step(belief, samples), belief.model
    turned_by = log(as_array(product(transposed(matrix(belief.map_R_body)), matrix(moved.map_R_body))))
    bend += (turned_by[2] - bend * moved.span) / (_BEND_TIME + moved.span)
    F = _transition(belief, moved)
    noise = least_noise = _step_noise(moved, belief.layout.size)
    for sample in samples:
        if sample[EXTRA_GYRO_NOISE] > 0.0 or sample[EXTRA_ACCEL_NOISE] > 0.0:  # These are only limits.
            least_noise = np.zeros(noise.shape)
    for_gain = _steadied(F, P.nominal, belief, moved, turned_by, bend) if len(P.cautious) else F
    after = Covariances(
        _stepped(F, P.nominal, noise, belief, moved.span, model.gnss_variance),
        _stepped(for_gain, P.cautious, noise, belief, moved.span, model.gnss_variance),
        _stepped(F, P.textbook, noise, belief, moved.span, model.gnss_variance),
        _stepped(F, P.least, least_noise, belief, moved.span, 1.0 / model.gnss_variance),
    )
    if lasting > 0.0 and len(P.cautious):
        add_squares(after.cautious, moved.remainder, lasting / moved.span)
    elif lasting > 0.0:
        # A hypothesis sizes its own remainders. That of a bias only turns it, and must not feed on itself.
        position, velocity, attitude, _, _, axes = moved.remainder
        add_squares(
            after.nominal, Sizes(position, velocity, attitude, NOTHING, NOTHING, axes), lasting / moved.span
        )
    return Propagation(moved.x, moved.map_R_body, after, F, moved.acceleration, bend)


@kernel
def noise_with_remainder(noise: Array, remainder: Array, weight: float) -> Array:
    """Each row's remainder counts as further noise, with `weight` times its mean square."""
    out = noise.copy()
    for i in range(len(out)):
        out[i, i] += weight * remainder[i] ** 2
    return out


@kernel
def innovation(
    P: Array, residual: Array, H: Array, noise: Array, remainder: Array
) -> tuple[Array, float, float]:
    """The residual's covariance S, the normalised innovation squared, and log det S."""
    S = moved_by(H, P, noise_with_remainder(noise, remainder, 1.0))
    inverse, log_det = inverted(S)
    nis = 0.0
    for i in range(len(S)):
        for j in range(len(S)):
            nis += residual[i] * inverse[i, j] * residual[j]
    return S, nis, log_det


@kernel
def unexplained(P: Array, first: int) -> Array:
    """What is left of P without all that the three states from `first` explain."""
    rows, own = P[first : first + 3].copy(), P[first : first + 3, first : first + 3].copy()
    for i in range(3):
        own[i, i] += 1e-12
    return less(P, times(transposed_array(rows), times(inverted(own)[0], rows)))


@inner
def _least_before(least: Array, H: Array, least_noise: Array, slow: int) -> Array:
    """The slow GNSS error is in units of a fix's sigma. If that sigma is only a limit, then so is it."""
    reads_slow = has_noise = False
    for i in range(len(H)):
        has_noise |= least_noise[i, i] != 0.0
        reads_slow |= slow >= 0 and max(absolute(vector(H[i], slow))) > 0.0
    return unexplained(least, slow) if len(least) and reads_slow and not has_noise else least


@inner
def _gain(P: Array, H: Array, noise: Array, corrects: Array) -> Array:
    inverse, _ = inverted(moved_by(H, P, noise))
    K = transposed_array(times(inverse, times(H, P)))
    for i in range(len(K)):
        for k in range(len(H)):
            K[i, k] *= corrects[i]
    return K


@inner
def _part_along(rows: Array, K: Array) -> Array:
    return times(transposed_array(rows), times(rows, K)) if len(rows) else np.zeros(K.shape)


@inner
def kept(K: Array, H: Array, estimated: int) -> Array:
    """I - K H."""
    out, heard = identity(len(K)), times(K[:estimated], H)
    for i in range(estimated):
        for j in range(len(K)):
            out[i, j] -= heard[i, j]
    return out


@inner
def _reset(jacobian: Array, A: Array) -> Array:
    """jacobian @ A. A reset changes only the inertial errors."""
    out, changed = A.copy(), times(jacobian[:INERTIAL_STATES], A)
    for i in range(INERTIAL_STATES):
        for j in range(A.shape[1]):
            out[i, j] = changed[i, j]
    return out


@inner
def _updated(transition: Array, P: Array, gain: Array, noise: Array, estimated: int) -> Array:
    """Joseph's form; or no rows, if P has none."""
    return moved_by(transition, P, sandwich(gain[:estimated], noise)) if len(P) else P


@inner
def _textbook_update(
    P: Array, H: Array, noise: Array, corrects: Array, unseen: Array, jacobian: Array, estimated: int
) -> Array:
    if not len(P):
        return P
    K = _gain(P, H, noise, corrects)
    K = less(K, _part_along(unseen, K))
    return _updated(_reset(jacobian, kept(K, H, estimated)), P, _reset(jacobian, K), noise, estimated)


@kernel
def measurement_update(
    belief: FilterBelief,
    P: Covariances,
    residual: Array,
    H: Array,
    noise: MeasurementNoise,
    corrects: Array,
    unseen: Array,
) -> Update:
    """Fuse residual = H error + remainder + noise, in Joseph form.

    Args:
        corrects: 1 for each state that may be corrected, and 0 for the rest.
        unseen: orthonormal rows, along which the Jacobians now hold nothing but noise. The gain is zero
            along them. The textbook gain is not, so all that it corrects there goes into the ledger.
    """
    estimated = belief.layout.estimated
    K = _gain(P.cautious if len(P.cautious) else P.nominal, H, noise.cautious, corrects)
    suspect = _part_along(unseen, K)
    if belief.model.caution > 0.0:
        K, suspect = less(K, suspect), np.zeros(K.shape)
    correction, A = applied(K, residual), kept(K, H, estimated)
    after = corrected(belief, correction)
    transition, gain = _reset(after.jacobian, A), _reset(after.jacobian, K)
    least = _least_before(P.least, H, noise.least, belief.layout.gnss_error)
    P_after = Covariances(
        _updated(transition, P.nominal, gain, noise.nominal, estimated),
        _updated(transition, P.cautious, gain, noise.cautious, estimated),
        _textbook_update(P.textbook, H, noise.nominal, corrects, unseen, after.jacobian, estimated),
        _updated(transition, least, gain, noise.least, estimated),
    )
    return Update(after.x, after.map_R_body, P_after, transition, gain, K, applied(suspect, residual))
