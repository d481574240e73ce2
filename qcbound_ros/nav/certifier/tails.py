"""A protection level takes each remainder to have no heavier a tail than a Gaussian's square.

The members show some that have. Those get a larger block, so that the same multiplier still covers them.
"""

from __future__ import annotations

import numpy as np
from scipy.special import gamma, gammaincc, ndtri

from ...arrays import Array
from ..protection import spread_multiplier

_POWERS = np.linspace(1.0, 3.5, 26)
_KURTOSES = gamma(2 * _POWERS + 0.5) * gamma(0.5) / gamma(_POWERS + 0.5) ** 2
"""Of |g| to those powers, for a Gaussian g."""


def tail_factors(risk: float, gain: float, kurtoses: Array) -> Array:
    """Factors on the mean squares. Each remainder is taken for the power of a Gaussian with its kurtosis."""
    powers, edge = np.interp(kurtoses, _KURTOSES, _POWERS), ndtri(risk / 2)
    mean_square_in_tail = gammaincc(powers + 0.5, edge**2 / 2) / risk
    return mean_square_in_tail / spread_multiplier(risk, gain) ** 2  # type: ignore[no-any-return]
