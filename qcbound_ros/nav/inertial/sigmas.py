"""How well a belief knows its heading and its position, in the few numbers that decide its status."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...bounds.ledger import spread_along
from ...jit.compiled import kernel
from ...jit.inner import inner
from .earth import vertical
from .expansion import nominal_sigma
from .geometry import put, vector
from .model import FilterBelief
from .state import ATTITUDE, POSITION


class Sigmas(NamedTuple):
    nominal: float
    upper: float


class Quality(NamedTuple):
    heading: Sigmas
    """The body's, or the base frame's if that is larger."""
    position: Sigmas
    """Of the length of the IMU's position error."""


@inner
def _heading_sigmas(belief: FilterBelief) -> Sigmas:
    row, yaw = np.zeros(belief.layout.size), belief.layout.travel_slope
    put(row, ATTITUDE, vertical(vector(belief.x, POSITION), belief.model.earth))
    nominal = upper = 0.0
    for of_base in range(2 if yaw >= 0 else 1):
        if of_base:
            row[yaw] = -1.0
        own = nominal_sigma(belief.P, row)
        spread = spread_along(belief.blocks, row)
        nominal, upper = max(nominal, own), max(upper, own + spread if spread < math.inf else math.inf)
    return Sigmas(nominal, upper)


@inner
def _position_sigmas(belief: FilterBelief) -> Sigmas:
    nominal = spread = 0.0
    for i in range(POSITION, POSITION + 3):
        row = np.zeros(len(belief.P))
        row[i] = 1.0
        nominal, spread = nominal + belief.P[i, i], spread + spread_along(belief.blocks, row) ** 2
    return Sigmas(math.sqrt(nominal), math.sqrt(nominal) + math.sqrt(spread))


@kernel
def quality(belief: FilterBelief) -> Quality:
    return Quality(_heading_sigmas(belief), _position_sigmas(belief))
