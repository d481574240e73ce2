"""The filter's two steps, as pure functions.

`P` is a stack of three covariances. P[0] is the nominal one: that of the error's linear part under the
gains that were used. P[2] sets the gain, and has extra noise for the remainders. P[1] is the same with the
textbook time update. It sizes the time update's extra noise, so that caution cannot feed on the uncertainty
that it leaves. In a stack of one they are all the same.
"""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array, kernel
from .earth import level_axes
from .geometry import Matrix, as_array, exp, left_jacobian, matrix, product, put, turn, vector
from .model import ATTITUDE, CAUTION, GYRO_BIAS, GYRO_NOISE, POSITION, READING, STATES, VELOCITY
from .remainders import NOMINAL, TEXTBOOK, UPPER, angles, reset_terms, sizes, total
from .step_remainder import step_terms
from .strapdown import duration, integrate, linearise

_MEMORIES, _BIAS_TIME = 10.0, 1.0
_FULL_CAUTION = 1000.0
"""Below this caution, that of the measurements fades with it."""
_VERTICAL_CAUTION = 10.0
"""The height says little of tilt or heading, yet the textbook gain listens to it, and to its remainder."""


@kernel
def caution_time(P: Array, model: Array) -> float:
    """Seconds for which a remainder is taken to last: the configured caution, but no more than a few times
    the time in which the gyro's errors make the filter forget its heading anyway."""
    bias = P[0, GYRO_BIAS + 2, GYRO_BIAS + 2]
    memory = _MEMORIES * P[len(P) // 2, ATTITUDE + 2, ATTITUDE + 2] / (model[GYRO_NOISE] + bias * _BIAS_TIME)
    return model[CAUTION] * memory / (model[CAUTION] + memory) if memory > 0.0 else 0.0


@kernel
def sandwich(A: Array, P: Array, noise: Array) -> Array:
    """A P A' + noise, exactly symmetric."""
    out = A @ P @ A.T
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = (out[i, j] + out[j, i]) / 2 + noise[i, j]
    return out


@kernel
def _store(target: Array, source: Array) -> None:
    """target[:] = source, which Numba is slow to compile."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[i, j]


@kernel
def _add_outer(D: Array, row: int, column: int, axis: tuple[float, float, float], weight: float) -> None:
    for i in range(3):
        for j in range(3):
            D[row + i, column + j] += weight * axis[i] * axis[j]


@kernel
def coast(x: Array, R: Array, P: Array, samples: Array, model: Array) -> tuple[Array, Array, Array]:
    """The state, attitude and one covariance after the samples, with no thought for the remainder."""
    x_after, R_after, path = integrate(x, R, samples, model)
    F, G = linearise(x, samples, path, model)
    return x_after, R_after, sandwich(F, P, G @ G.T)


@kernel
def time_update(
    x: Array, R: Array, P: Array, blocks: Array, samples: Array, model: Array
) -> tuple[Array, Array, Array, Array, Array, bool]:
    """Integrate the samples.

    Returns:
        The new x, R and P; the transition; for a ledger of n states, (6, n, n) new blocks, of three
        accelerations and three turn rates; and whether the envelope was used.
    """
    x_after, R_after, path = integrate(x, R, samples, model)
    F, G = linearise(x, samples, path, model)
    axes = level_axes(vector(x, POSITION), model)
    accelerations, rates, enveloped = step_terms(x, P, blocks, samples, path, axes, model)
    span, n, noise = duration(samples), len(blocks), G @ G.T
    P_after, fresh = np.empty_like(P), np.zeros((6, n, n))
    for k in range(len(P)):
        _store(P_after[k], sandwich(F, P[k], noise))
    caution = caution_time(P, model)
    for i in range(3):
        acceleration, rate = total(accelerations[TEXTBOOK])[i], total(rates[TEXTBOOK])[i]
        weight = _VERTICAL_CAUTION if i == 2 else 1.0
        _add_outer(P_after[-1], VELOCITY, VELOCITY, axes[i], weight * caution * acceleration**2 * span)
        _add_outer(P_after[-1], ATTITUDE, ATTITUDE, axes[i], caution * rate**2 * span)
        # Any acceleration of this RMS moves position and velocity within span times the Gramian.
        square = (total(accelerations[UPPER])[i] * span) ** 2
        _add_outer(fresh[i], VELOCITY, VELOCITY, axes[i], square)
        _add_outer(fresh[i], POSITION, VELOCITY, axes[i], square * span / 2)
        _add_outer(fresh[i], VELOCITY, POSITION, axes[i], square * span / 2)
        _add_outer(fresh[i], POSITION, POSITION, axes[i], square * span * span / 3)
        _add_outer(fresh[3 + i], ATTITUDE, ATTITUDE, axes[i], (total(rates[UPPER])[i] * span) ** 2)
    return x_after, R_after, P_after, F, fresh, enveloped


@kernel
def _inverse(S: Array) -> tuple[Array, float]:
    """The inverse and the log-determinant of a small positive definite matrix."""
    out, log_det = S.copy(), 0.0
    for k in range(len(S)):
        pivot, out[k, k] = out[k, k], 1.0
        log_det += math.log(pivot) if pivot > 0.0 else math.nan
        for j in range(len(S)):
            out[k, j] /= pivot
        for i in range(len(S)):
            if i != k:
                factor, out[i, k] = out[i, k], 0.0
                for j in range(len(S)):
                    out[i, j] -= factor * out[k, j]
    return out, log_det


@kernel
def cautious_noise(P: Array, noise: Array, remainder: Array, persistence: float, model: Array) -> Array:
    """With no covariance of its own to be cautious in, a filter counts the remainder as noise just once."""
    out = noise.copy()
    weight = (
        persistence * min(model[CAUTION] / _FULL_CAUTION, 1.0) if len(P) > 1 else min(model[CAUTION], 1.0)
    )
    for i in range(len(out)):
        out[i, i] += weight * remainder[NOMINAL, i] ** 2
    return out


@kernel
def _gain(P: Array, H: Array, noise: Array) -> tuple[Array, Array]:
    """K and I - K H."""
    K, A = P @ H.T @ _inverse(sandwich(H, P, noise))[0], np.eye(STATES)
    for i in range(STATES):
        for k in range(len(H)):
            if i >= READING:
                K[i, k] = 0.0
            for j in range(STATES):
                A[i, j] -= K[i, k] * H[k, j]
    return K, A


@kernel
def _joseph(P: Array, A: Array, K: Array, noise: Array) -> Array:
    return sandwich(A, P, K @ noise @ K.T)


@kernel
def _reset(M: Array, jacobian: Matrix) -> None:
    for j in range(M.shape[1]):
        column = (M[ATTITUDE, j], M[ATTITUDE + 1, j], M[ATTITUDE + 2, j])
        M[ATTITUDE, j], M[ATTITUDE + 1, j], M[ATTITUDE + 2, j] = turn(jacobian, column)


@kernel
def innovation(
    P: Array, residual: Array, H: Array, noise: Array, remainder: Array
) -> tuple[Array, float, float]:
    """The residual's covariance S, remainder included; the normalised innovation squared; log det S."""
    S = sandwich(H, P[0], noise)
    for i in range(len(S)):
        S[i, i] += remainder[NOMINAL, i] ** 2
    inverse, log_det = _inverse(S)
    nis = 0.0
    for i in range(len(S)):
        for j in range(len(S)):
            nis += residual[i] * inverse[i, j] * residual[j]
    return S, nis, log_det


@kernel
def measurement_update(
    x: Array,
    R: Array,
    P: Array,
    blocks: Array,
    residual: Array,
    H: Array,
    noise: Array,
    cautious: Array,
    remainder: Array,
    states: int,
    model: Array,
) -> tuple[Array, Array, Array, Array, Array, bool, Array]:
    """Fuse residual = H e + remainder + noise, in Joseph form, and move the attitude error's origin.

    Returns:
        The new x, R and P; the transition A; for a ledger that grows to `states`, new blocks, three of the
        attitude reset and one for each row; whether the envelope was used; and the gain K. Both A and K
        include the reset: the linear part is e+ = A e - K noise.
    """
    m, x_after = len(residual), x.copy()
    K, A = _gain(P[-1], H, cautious)
    for i in range(STATES):
        for k in range(m):
            x_after[i] += K[i, k] * residual[k]
    correction = vector(x_after, ATTITUDE)
    put(x_after, ATTITUDE, (0.0, 0.0, 0.0))

    # The attitude error that is left, before the reset, is A e - K (remainder + noise).
    axes = level_axes(vector(x, POSITION), model)
    rows, gains = as_array(axes) @ A[ATTITUDE : ATTITUDE + 3], as_array(axes) @ K[ATTITUDE : ATTITUDE + 3]
    size, added = sizes(P, blocks, rows), sandwich(gains, noise, np.zeros((3, 3)))
    for i in range(3):
        size[UPPER, i] -= size[NOMINAL, i]
        size[NOMINAL, i] = math.sqrt(size[NOMINAL, i] ** 2 + added[i, i])
        size[UPPER, i] += size[NOMINAL, i]
        for k in range(m):
            size[UPPER, i] += abs(gains[i, k]) * remainder[UPPER, k]
    eta = angles(UPPER, vector(size[UPPER], 0), vector(size[NOMINAL], 0), model)
    reset = total(reset_terms(eta, turn(axes, correction)))

    jacobian = left_jacobian(correction)
    _reset(A, jacobian)
    _reset(K, jacobian)
    P_after = np.empty_like(P)
    _store(P_after[-1], _joseph(P[-1], A, K, cautious))
    if len(P) > 1:
        _store(P_after[0], _joseph(P[0], A, K, noise))
        textbook_K, textbook_A = _gain(P[1], H, cautious)
        _reset(textbook_A, jacobian)
        _reset(textbook_K, jacobian)
        _store(P_after[1], _joseph(P[1], textbook_A, textbook_K, cautious))
    fresh = np.zeros((3 + m, states, states))
    for i in range(3):
        _add_outer(fresh[i], ATTITUDE, ATTITUDE, axes[i], reset[i] ** 2)
    for k in range(m):
        for i in range(states):
            for j in range(states):
                fresh[3 + k, i, j] = K[i, k] * K[j, k] * remainder[UPPER, k] ** 2
    R_after = as_array(product(exp(correction), matrix(R)))
    return x_after, R_after, P_after, A, fresh, eta[4], K
