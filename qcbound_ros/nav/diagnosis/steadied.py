"""The one loop of the diagnosis that NumPy cannot do: dead reckoning of the attitude."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...jit.compiled import kernel
from ..inertial.geometry import IDENTITY, NOTHING, add, cross, exp, plus, product, put, turn, vector


@kernel
def steadied_force(steps: Array) -> Array:
    """The integral of the specific force, in axes that the gyro holds still.

    Each row of `steps` is a delta-theta and a delta-v.
    """
    out, attitude, total = np.empty((len(steps), 3)), IDENTITY, NOTHING
    for k in range(len(steps)):
        delta_theta, delta_v = vector(steps[k], 0), vector(steps[k], 3)
        attitude = product(attitude, exp(delta_theta))
        total = add(total, turn(attitude, plus(delta_v, cross(delta_theta, delta_v), -0.5)))
        put(out[k], 0, total)
    return out
