"""Finding the heading with no initial pose: a Gaussian sum of filters, one for each sector of the compass.

Each hypothesis is the full filter, so every aid helps. None keeps a ledger; instead each counts its
remainder as noise, so that the mixture's covariance is honest while the heading is unknown.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ...jit.inner import inner
from ..aids.reading import AidReading
from ..events import Vector
from ..inertial.algebra import sandwich
from ..inertial.earth import EARTH_RATE
from ..inertial.filter import Filter
from ..inertial.geometry import as_array, as_vector, exp, log, matrix, product, put, skew, transposed, vector
from ..inertial.measurement import Measurement, Test
from ..inertial.points import arm_to_antenna
from ..inertial.state import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from ..parameters import Parameters
from .beliefs import with_heading_turned, yawed_belief

HYPOTHESES = 12
_SECTOR = math.tau / HYPOTHESES
_CAUTION = 3.0
"""Seconds for which a remainder stays the same while the hypotheses converge."""
_STEADY_BIAS = 0.02
"""rad/s. A less certain gyro bias turns the attitude error so fast that a remainder does not last."""
_TEMPER = 0.5
"""Real errors are not white, so each measurement counts for only this share of its likelihood."""
_HOPELESS = -15.0
"""A hypothesis with this log weight is dropped."""
_UNDECIDED = -1.0
"""Until a log weight falls below this, the Gaussian sum has learnt nothing of the heading."""
_HIDES_THE_EARTH = 10 * EARTH_RATE
"""rad/s. With a smaller sigma of the gyro's bias, the Earth's turn tells hypotheses apart even at rest."""
_FOLDED_TURNS = (0.0, math.tau / 5, 2 * math.tau / 5, -2 * math.tau / 5, -math.tau / 5)
"""These few have nearly the variance of a heading that may be any."""
FASTEST_REVERSE, _FAST_REVERSE = 6.0, -9.0
"""A car reverses faster than so many m/s with this log probability. A manoeuvre can still overrule it."""
_NO_SWING = 1e-3
"""Metres."""
_IN_LOCAL_AXES = {"fix": POSITION, "velocity": VELOCITY}
"""The aids that read east and north, with the state that they read."""


@inner
def _turn_between(to: Array, start: Array) -> Vector:
    return log(as_array(product(matrix(to), transposed(matrix(start)))))


@kernel
def _mix(xs: Array, Rs: Array, Ps: Array, weights: Array, best: int) -> tuple[Array, Array, Array]:
    """The mean of the mixture, and its mean square error about that."""
    count, n = xs.shape
    offsets, mean = xs.copy(), np.zeros(n)
    for k in range(count):
        put(offsets[k], ATTITUDE, _turn_between(Rs[k], Rs[best]))
        for i in range(n):
            mean[i] += weights[k] * offsets[k, i]
    R = as_array(product(exp(vector(mean, ATTITUDE)), matrix(Rs[best])))
    put(mean, ATTITUDE, (0.0, 0.0, 0.0))
    P = np.zeros((n, n))
    for k in range(count):
        put(offsets[k], ATTITUDE, _turn_between(Rs[k], R))
        for i in range(n):
            weight, offset = weights[k], offsets[k, i] - mean[i]
            for j in range(n):
                P[i, j] += weight * (Ps[k, i, j] + offset * (offsets[k, j] - mean[j]))
    return mean, R, P


def cautious(state: Filter) -> Filter:
    """With the caution that its gyro bias allows.

    A hypothesis sizes its remainders from the covariance that they widen. With full caution and a wide bias
    that feeds on itself: the noise hides the tilt from the fixes, and the tilt is lost for good.
    """
    variance = float(state.P.diagonal()[GYRO_BIAS : GYRO_BIAS + 3].max())
    caution = _CAUTION * _STEADY_BIAS**2 / max(variance, _STEADY_BIAS**2)
    if caution == state.model.caution:
        return state
    return state._replace(model=state.model._replace(caution=caution))


def _impartial(m: Measurement, state: Filter) -> Measurement:
    """With a remainder that is the same for every heading.

    Sizes ahead and to the left grow as they are turned into east and north, most at 45 deg. The likelihood
    would take that for evidence, fix after fix, and with a long lever arm it could drop the true heading.
    """
    if (first := _IN_LOCAL_AXES.get(m.aid)) is None:
        return m
    cosine, sine = (m.prediction.H[:2, first : first + 3] @ state.map_R_body[:, 0]).tolist()
    east, north, *up = m.prediction.remainder.tolist()
    at_worst = (east + north) * math.hypot(cosine, sine) / (math.sqrt(2) * (abs(cosine) + abs(sine)) or 1.0)
    return m._replace(prediction=m.prediction._replace(remainder=np.array([at_worst, at_worst, *up])))


def _updated_about(before: Filter, m: Measurement, unseen: Array | None, arm: Array) -> Filter:
    """The correction turns it about the end of the arm, and the error of that point stays what it is.

    A fix would otherwise see the arm from two directions, and so seem to show the heading.
    """
    after = before.updated(m, unseen)[0]
    old, new = before.map_R_body @ arm, after.map_R_body @ arm
    if math.dist(old, new) < _NO_SWING:
        return after
    x, T, place = after.x.copy(), np.eye(len(after.x)), slice(POSITION, POSITION + 3)
    x[place] += old + np.cross(_turn_between(after.map_R_body, before.map_R_body), old) - new
    T[place, ATTITUDE : ATTITUDE + 3] = skew(as_vector(new - old))
    return after.with_covariance(sandwich(T, after.P))._replace(x=x)


def _without_the_earths_turn(state: Filter, parameters: Parameters) -> Filter:
    """A filter with a wrong heading has taken some of the Earth's turn for gyro bias.

    Over all headings that error has a mean square of at most twice the squared rate. So the bias's variance
    on each axis rises by that much, though not past its prior.
    """
    room = parameters.imu.gyro_bias_sigma**2 - state.P.diagonal()[GYRO_BIAS : GYRO_BIAS + 3]
    return state.widened(GYRO_BIAS, np.diag(room.clip(0.0, 2 * EARTH_RATE**2)))


class GaussianSum(NamedTuple):
    hypotheses: tuple[Filter, ...]
    log_weights: tuple[float, ...]
    """The largest is 0."""
    born: float
    usable: float = math.inf
    """Since when the heading has been good enough to start from, if it gets no better."""
    knows_front: bool = False
    pivot: Vector | None = None
    """The arm to the antenna, while the sum is folded: its one hypothesis stands for all turns about it."""

    @classmethod
    def around(cls, state: Filter, t: float, parameters: Parameters) -> GaussianSum:
        """Keep all that `state` knows but its heading."""
        state = cautious(_without_the_earths_turn(state.with_covariance(state.P), parameters))
        arm = arm_to_antenna(state.bare_belief(), parameters)
        hypotheses = tuple(
            with_heading_turned(state, k * _SECTOR, _SECTOR / 2, arm) for k in range(HYPOTHESES)
        )
        return cls(hypotheses, (0.0,) * HYPOTHESES, t)

    def folded(self, parameters: Parameters) -> GaussianSum:
        """For a vehicle at rest. If nothing has told the hypotheses apart, they all do the same work."""
        undecided = len(self.hypotheses) == HYPOTHESES and min(self.log_weights) >= _UNDECIDED
        if not undecided or parameters.imu.gyro_bias_sigma < _HIDES_THE_EARTH:
            return self
        return GaussianSum(
            (self.best,), (0.0,), self.born, pivot=arm_to_antenna(self.best.bare_belief(), parameters)
        )

    def unfolded(self, parameters: Parameters) -> GaussianSum:
        return self if self.pivot is None else GaussianSum.around(self.best, self.born, parameters)

    def weighted(self, sigma: float) -> GaussianSum:
        """A new sum, told that the heading is its first hypothesis's to within this sigma."""
        turns = (math.remainder(k * _SECTOR, math.tau) for k in range(HYPOTHESES))
        return self._replace(log_weights=tuple(-((turn / sigma) ** 2) / 2 for turn in turns))

    @property
    def best(self) -> Filter:
        return self.hypotheses[self.log_weights.index(0.0)]

    def best_in_own_axes(self) -> Filter:
        """The likeliest. The others' velocities, each in its own axes, are a further error of its own."""
        own = np.array([state.x[VELOCITY : VELOCITY + 3] @ state.map_R_body for state in self.hypotheses])
        offsets = (own - own[self.log_weights.index(0.0)]) @ self.best.map_R_body.T
        weights = np.exp(self.log_weights)
        return self.best.widened(VELOCITY, (offsets.T * weights) @ offsets / weights.sum())

    def mixture(self) -> Filter:
        best = self.best
        if self.pivot is None:
            members = [(h.x, h.map_R_body, h.P) for h in self.hypotheses]
            weights, first = np.exp(self.log_weights), self.log_weights.index(0.0)
        else:
            turns = [yawed_belief(best.bare_belief(), angle, self.pivot) for angle in _FOLDED_TURNS]
            members = [(turn.x, turn.map_R_body, sandwich(turn.transition, best.P)) for turn in turns]
            weights, first = np.ones(len(members)), 0
        xs, Rs, Ps = map(np.array, zip(*members, strict=True))
        x, R, P = _mix(xs, Rs, Ps, weights / weights.sum(), first)
        return best.with_covariance(P)._replace(x=x, map_R_body=R)

    def driving_forwards(self) -> GaussianSum:
        """On a straight road, only this tells a car's front from its back. It counts once, when it can."""
        if self.knows_front or not self.best.is_moving:
            return self
        speeds = [h.map_R_body[:, 0] @ h.x[VELOCITY : VELOCITY + 3] for h in self.hypotheses]
        if np.linalg.norm(self.best.x[VELOCITY : VELOCITY + 3]) < FASTEST_REVERSE:
            return self
        scores = [
            weight + _FAST_REVERSE * (speed < 0)
            for weight, speed in zip(self.log_weights, speeds, strict=True)
        ]
        return self._replace(
            log_weights=tuple(float(score - max(scores)) for score in scores), knows_front=True
        )

    def changed(self, change: Callable[[Filter], Filter]) -> GaussianSum:
        return self._replace(hypotheses=tuple(map(change, self.hypotheses)))

    def updated(
        self, reading: AidReading, parameters: Parameters, unseen: Array | None = None
    ) -> tuple[GaussianSum, Measurement, Test]:
        """The sum after a reading, with the measurement and the test of the hypothesis that it fits best.

        It is unchanged if even that one's gate refuses it.
        """
        measurements = [_impartial(reading.measure(h, parameters), h) for h in self.hypotheses]
        tests = [h.test(m) for h, m in zip(self.hypotheses, measurements, strict=True)]
        fittest = min(range(len(tests)), key=lambda k: tests[k].nis)
        gate = measurements[fittest].gate
        if not tests[fittest].nis <= gate:
            return self, measurements[fittest], tests[fittest]
        scores = [
            weight - _TEMPER / 2 * (min(nis, gate) + log_det) if math.isfinite(nis + log_det) else -math.inf
            for weight, (_, nis, log_det) in zip(self.log_weights, tests, strict=True)
        ]
        top, arm = max(scores), np.array(arm_to_antenna(self.best.bare_belief(), parameters))
        kept = [k for k, score in enumerate(scores) if score - top > _HOPELESS]
        hypotheses = tuple(
            cautious(_updated_about(self.hypotheses[k], measurements[k], unseen, arm))
            if tests[k].nis <= gate
            else self.hypotheses[k]
            for k in kept
        )
        gaussian_sum = self._replace(hypotheses=hypotheses, log_weights=tuple(scores[k] - top for k in kept))
        return gaussian_sum, measurements[fittest], tests[fittest]
