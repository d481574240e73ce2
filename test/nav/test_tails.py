"""A remainder with a heavier tail than a Gaussian's square gets a block that still covers that tail."""

import math
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from qcbound_ros.bounds.ensemble import sampled_ledger
from qcbound_ros.nav.certifier.tails import tail_factors
from qcbound_ros.nav.protection import spread_multiplier

RISK, GAIN = 1e-7, 2.0


@pytest.mark.parametrize("is_used", [True, False])
def test_the_level_covers_a_power_of_a_gaussian_however_many_samples_there_are(is_used):
    power = 2.6
    draws = np.abs(np.random.default_rng(0).normal(size=(2**17, 1))) ** power
    least_factors = partial(tail_factors, RISK, GAIN) if is_used else np.ones_like
    [spread] = sampled_ledger(draws, np.eye(1), RISK, least_factors).spread(np.eye(1))
    assert (spread_multiplier(RISK, GAIN) * spread >= norm.isf(RISK / 2) ** power) == is_used


def test_a_square_needs_no_more_than_its_own_size():
    [factor] = tail_factors(RISK, math.sqrt(3.0), np.array([105 / 9]))
    assert factor == pytest.approx(1.0, rel=1e-3)
