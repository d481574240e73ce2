"""The search for the IMU's signs and units: the plainest hypothesis that the best does not rule out."""

from __future__ import annotations

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .clock import FAR, TimeOffset, peaks, refined
from .comparison import Comparison
from .segments import CLEAR, Match, direction, lead, total
from .units import SAME_UNIT, gyro_unit

_SIGNS = np.array(list(itertools.product((1.0, -1.0), repeat=3)))
_HALF_TURNS = _SIGNS[_SIGNS.prod(axis=1) > 0]
"""The signs of no turn, and of half a turn about each axis. On both sensors that is another mounting."""
_GYRO_SIGNS, _ACCEL_SIGNS = (0.0, 1.1, 2.2, 1.2), (0.0, 1.4, 2.8, 1.0)
"""How odd it is that none, one, two or all of a sensor's axes are negated."""
_LEFT_HANDED, _OTHER_UNIT, _OTHER_CLOCK, _OTHER_MOUNTING = 1.3, 1.5, 1.6, 0.95
"""The same of other faults. A mounting that is off by half a turn is a little less odd than a wrong sign."""


class ImuScales(NamedTuple):
    """Factors on each of the IMU's axes. The three of a sensor differ only in their signs."""

    gyro: Array
    accel: Array
    gyro_bias: Array
    """A first guess, before scaling."""
    lead: float = 0.0
    """Over the nearest rival: for a fault, a sound IMU at any offset; for none, a reversed yaw rate."""
    gyro_shown: bool = False
    """Whether the motion showed the gyro at work. If not, only the size of its samples was judged."""

    @property
    def gyro_factor(self) -> float:
        return abs(float(self.gyro[0]))

    @property
    def sign_oddity(self) -> float:
        """About the number of wrong signs. The commoner fault is the less odd."""
        gyro, accel = self.gyro < 0, self.accel < 0
        # A mirror negates one force and the other two rates. A careless driver negates one axis of both.
        if accel.sum() == 1 and (np.all(gyro == accel) or np.all(gyro != accel)):
            return _LEFT_HANDED
        return _GYRO_SIGNS[gyro.sum()] + _ACCEL_SIGNS[accel.sum()]

    def times(self, signs: Array) -> ImuScales:
        return self._replace(gyro=signs * self.gyro, accel=signs * self.accel)

    def scores(self, comparison: Comparison, gyro_factors: Array, offsets: Array) -> Array:
        """(plain or sharp, factor, offset, segment). Each factor takes the place of the gyro's own."""
        handedness = np.sign(self.accel.prod())
        gyros = np.outer(gyro_factors, handedness * np.sign(self.accel * self.gyro))
        matches, sign = comparison.matches(gyros, self.gyro_bias, offsets), int(handedness < 0)
        return np.array([matches.scores()[sign], matches.sharp_scores()[sign]])


class Search:
    """Tries the gyro with every sign, and the accelerometer as it is and negated, at each likely unit and
    offset. The offsets come from a first pass that is blind to units and signs.

    Args:
        guesses: the gyro's possible factors by the size of its samples, the likeliest first.
        usual: the median rate and force.
    """

    def __init__(self, comparison: Comparison, guesses: list[float], usual: Array, base_R_imu: Array) -> None:
        self._comparison = comparison
        self._guess, self._up, self._base_R_imu = guesses[0], direction(usual[3:]), base_R_imu
        biases = np.zeros(3), usual[:3]  # For a vehicle that mostly circles, and for an uncalibrated gyro.
        far = comparison.matches(np.full((1, 3), self._guess), biases[1], FAR)
        blind = far.blind_scores()[0]
        offsets = [*dict.fromkeys([0.0, *peaks(far.scores()[0, 0], 1), *peaks(blind, 2)])]
        gains = [_typical_gain(match, int(total(blind).argmax())) for match in (far.turn, far.force)]
        factors = _distinct([*guesses, *(self._guess * gain for gain in gains)])

        gyros = [(factor * signs, bias) for factor in factors for signs in _SIGNS for bias in biases]
        scales, gyro_biases = np.array(gyros).swapaxes(0, 1)
        matches = comparison.matches(scales, gyro_biases, np.array(offsets))
        self._tried = [
            (ImuScales(scale, np.full(3, sign), bias), offset)
            for sign, (scale, bias), offset in itertools.product((1.0, -1.0), gyros, offsets)
        ]
        self._scores = matches.scores().reshape(len(self._tried), -1)
        self._ranking = np.argsort(-total(self._scores), kind="stable").tolist()
        self._sound = [k for k in self._ranking if k < len(biases) * len(offsets)]
        """Those that leave the IMU as guessed, the best first."""
        at = self._ranking[0] % len(offsets)
        self._forward = {
            sign: comparison.forward(sign, offsets[at], scores * (lead(scores) > 1.0))
            for sign, scores in zip((1.0, -1.0), matches.body.score()[:, 0, at], strict=True)
        }

    def fit(self, period: float) -> tuple[ImuScales, TimeOffset]:
        """The plainest hypothesis, with its offset and the gyro's factor refined."""
        scales, rough = self._plainest()
        scores_of = partial(scales.scores, self._comparison)
        offset = refined(lambda offsets: scores_of(np.array([scales.gyro_factor]), offsets)[:, 0], rough)
        factor, at = scales.gyro_factor, np.array([offset.seconds])
        for step, reach in ((SAME_UNIT**2, 3), (SAME_UNIT**0.25, 5)):
            factors = factor * step ** np.arange(-reach, reach + 1.0)
            factor = float(factors[total(scores_of(factors, at)[1]).argmax()])
        factor = gyro_unit(factor, period).factor
        scores, guessed, no_gyro = scores_of(np.array([factor, self._guess, 0.0]), at)[0, :, 0]
        # A smaller factor also removes the gyro's noise, so it must beat having no gyro at all.
        if min(lead(scores, guessed), lead(scores, no_gyro)) <= CLEAR:
            factor, scores = self._guess, guessed
        scales = scales._replace(gyro=factor * np.sign(scales.gyro))
        is_fault = scales.sign_oddity or factor != self._guess
        rival = self._scores[self._sound[0] if is_fault else next(filter(self._reverses_yaw, self._ranking))]
        shown = bool(lead(scores, no_gyro) > CLEAR)
        return scales._replace(lead=float(lead(scores, rival)), gyro_shown=shown), offset

    def _plainest(self) -> tuple[ImuScales, float]:
        """With its offset. A fault must also rule out that there is none."""
        scores, best = self._scores, self._ranking[0]
        no_fault = next(k for k in self._sound if not self._tried[k][1])
        stands = (lead(scores[best], scores) <= CLEAR) & (lead(scores, scores[no_fault]) > CLEAR)
        if not stands[best]:
            return self._tried[no_fault]
        rivals = [(*self._tried[k], turn) for k in self._ranking if stands[k] for turn in _HALF_TURNS]
        scales, offset, turn = min(rivals, key=lambda rival: self._oddity(*rival))
        return scales.times(turn), offset

    def _reverses_yaw(self, k: int) -> bool:
        scales, offset = self._tried[k]
        return bool(scales.gyro[np.abs(self._up).argmax()] < 0 < scales.accel[0] and not offset)

    def _oddity(self, scales: ImuScales, offset: float, turn: Array) -> float:
        """How many faults a hypothesis supposes, in axes that are turned so."""
        sign, (forward, _, up) = float(scales.accel[0]), self._base_R_imu * turn
        contradicts_mounting = min(forward @ self._forward[sign], sign * up @ self._up) < -0.5
        return (
            scales.times(turn).sign_oddity
            + _OTHER_MOUNTING * bool(contradicts_mounting)
            + _OTHER_UNIT * (scales.gyro_factor != self._guess)
            + _OTHER_CLOCK * (abs(offset) > 1.0)
        )


def _typical_gain(match: Match, offset: int) -> float:
    """Over the segments that fit at all; 1 if they are too few."""
    scores = np.nan_to_num(match.score(match.gain)[:, 0, offset].max(axis=0))
    gains, fit = np.abs(match.gain[:, 0, offset]).max(axis=0), scores > 0
    return math.exp(np.average(np.log(gains[fit]), weights=scores[fit] ** 2)) if lead(scores) > CLEAR else 1.0


def _distinct(factors: list[float]) -> list[float]:
    kept: list[float] = []
    for factor in factors:
        if not any(1 / SAME_UNIT < factor / other < SAME_UNIT for other in kept):
            kept.append(factor)
    return kept
