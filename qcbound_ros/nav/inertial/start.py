"""The covariances and the remainder with which a certificate starts. See docs/mathematics/remainders.md."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .blocks import Sizes
from .coordinates import SPLIT_VERTICAL, change_coordinates
from .filter import NO_COVARIANCE, Filter
from .geometry import NOTHING
from .kalman import Covariances
from .model import TURNED
from .state import ACCEL_BIAS, span


def first_covariances(P: Array, least: Array, caution: float) -> Covariances:
    for_gain = P if caution else NO_COVARIANCE
    return Covariances(nominal=P, cautious=for_gain, textbook=for_gain, least=least)


class StartAttitudeTerms(NamedTuple):
    """Covariances, of which the tilt's is the same in every level direction."""

    tilt: Array
    heading: Array


def tilt_heading_correlation(P: Array, up: Array, tilt: float, heading: float) -> float:
    """In the attitude's covariance P, with these two variances."""
    return float(np.linalg.norm(P @ up - heading * up)) / math.sqrt(tilt * heading or 1.0)


def _turned_attitude(P: Array, up: Array) -> Array:
    """Above the covariance of tilt plus heading, from that of the rotation vector."""
    level = np.eye(3) - np.outer(up, up)
    tilt, heading = np.linalg.eigvalsh(level @ P @ level)[-1], float(up @ P @ up)
    stretch = 1.0 + SPLIT_VERTICAL * math.sqrt(8.0) * tilt  # The RMS of |tilt|^2 is sqrt(8) variances.
    terms = StartAttitudeTerms(tilt=tilt * level, heading=stretch**2 * heading * np.outer(up, up))
    return (1.0 + tilt_heading_correlation(P, up, tilt, heading)) * np.sum(terms, axis=0)


def turned_start(state: Filter) -> Filter:
    """An `initial_filter` in TURNED coordinates, with next to no remainder.

    A level error that is as likely in every direction stays so when the heading error turns it. The biases'
    priors are such, and the tilt's is widened until it is.
    """
    part, up = span(state.layout, "attitude"), state.up
    P, least = state.P.copy(), state.covariances.least.copy()
    P[part, part], least[part, part] = _turned_attitude(P[part, part], up), 0.0
    # What M makes of the force at standstill is tied to M, which does not turn.
    tied = math.sqrt(abs((P - least).diagonal()[ACCEL_BIAS : ACCEL_BIAS + 2].sum()))
    turned_bias = math.sqrt(state.model.kurtosis * (up @ P[part, part] @ up)) * tied
    change = change_coordinates(state.belief(), TURNED).remainder
    remainder = Sizes(
        position=change.position,
        velocity=NOTHING,
        attitude=NOTHING,
        accel_bias=(turned_bias, turned_bias, 0.0),
        gyro_bias=NOTHING,
        axes=change.axes,
    )
    state = state._replace(coordinates=TURNED, covariances=first_covariances(P, least, state.model.caution))
    return state.with_remainder(remainder)
