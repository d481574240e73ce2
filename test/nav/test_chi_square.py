"""The chi-square quantile against SciPy's, over all that the parameters allow."""

import math

import pytest
from scipy.special import chdtri

from qcbound_ros.nav.chi_square import upper_quantile


@pytest.mark.parametrize("probability", [0.5, 0.3, 0.1, 1e-2, 1e-4, 1e-7, 1e-18, 1e-100, 1e-300])
def test_it_agrees_with_scipy(probability):
    for dof in (*range(1, 130), 500, 1001, 3000):
        assert upper_quantile(dof, probability) == pytest.approx(chdtri(dof, probability), rel=1e-13)


def test_the_least_probabilities():
    assert upper_quantile(2, 5e-324) == pytest.approx(-2 * math.log(5e-324), rel=1e-14)
    assert upper_quantile(3, 0.0) == math.inf
