"""The covariances and the remainder with which a certificate starts. See docs/mathematics/remainders.md."""

from __future__ import annotations

import math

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


def turned_start(state: Filter) -> Filter:
    """An `initial_filter` in TURNED coordinates, with next to no remainder.

    A level error that is as likely in every direction stays so when the heading error turns it. The biases'
    priors are such, and the tilt's is widened until it is.
    """
    part, up = span(state.layout, "attitude"), state.up
    level, P, least = np.eye(3) - np.outer(up, up), state.P.copy(), state.covariances.least.copy()
    tilt, heading = np.linalg.eigvalsh(level @ P[part, part] @ level)[-1], up @ P[part, part] @ up
    correlation = np.linalg.norm(level @ P[part, part] @ up) / math.sqrt(tilt * heading or 1.0)
    stretch = 1.0 + SPLIT_VERTICAL * math.sqrt(8.0) * tilt  # The RMS of |tilt|^2 is sqrt(8) variances.
    P[part, part] = (1.0 + correlation) * (tilt * level + stretch**2 * heading * np.outer(up, up))
    least[part, part] = 0.0
    # What M makes of the force at standstill is tied to M, which does not turn.
    tied = math.sqrt(abs((P - least).diagonal()[ACCEL_BIAS : ACCEL_BIAS + 2].sum()))
    size = math.sqrt(state.model.kurtosis * (up @ P[part, part] @ up)) * tied
    remainder = change_coordinates(state.belief(), TURNED).remainder
    state = state._replace(coordinates=TURNED, covariances=first_covariances(P, least, state.model.caution))
    return state.with_remainder(
        Sizes(remainder.position, NOTHING, NOTHING, (size, size, 0.0), NOTHING, remainder.axes)
    )
