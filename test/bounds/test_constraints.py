"""Each constructor holds its nonlinearity over its whole region, and is not much wider than it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qcbound_ros import bounds


def assert_holds(constraint, theta, p, tight=None):
    both = np.vstack([theta, p])
    M = constraint.matrix(len(np.atleast_2d(theta)), 1)
    assert np.sum(both * (M @ both), axis=0).min() >= -1e-12 * (1 + np.abs(M).max() * np.abs(both).max() ** 2)
    if tight:
        assert np.ptp(p / theta) >= tight * 2 * constraint.gain - 1e-9


def test_matrices_are_the_papers():
    assert bounds.norm_bound([1, 0], 0.5).matrix(2, 1) == pytest.approx(np.diag([0.25, 0, -1]))
    assert bounds.norm_bound(1, 2, outputs=1).matrix(1, 2) == pytest.approx(np.diag([4, 0, -1]))
    assert bounds.sector(1, 1, 3).matrix(1, 1) == pytest.approx(np.array([[-3, 2], [2, -1]]))


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=5), st.floats(0.05, 3))
def test_polynomial(terms, radius):
    theta = np.linspace(-radius, radius, 2000)
    constraint = bounds.polynomial_bound(1, [0, *terms], radius)
    assert_holds(constraint, theta, np.polynomial.polynomial.polyval(theta, [0, *terms]), tight=0.999)


@given(st.floats(-7, 7), st.floats(0.01, 8))
def test_sine_and_cosine(angle, radius):
    theta, s, c = np.linspace(-radius, radius, 2000), np.sin(angle), np.cos(angle)
    assert_holds(bounds.sine_bound(1, angle, radius), theta, np.sin(angle + theta) - s - c * theta, 0.5)
    assert_holds(bounds.cosine_bound(1, angle, radius), theta, np.cos(angle + theta) - c + s * theta, 0.5)


def test_product_and_curvature():
    e = np.random.default_rng(0).uniform([[-0.3], [-50]], [[0.3], [50]], (2, 500))
    constraint = bounds.product_bound([0, 1], [1, 0], 0.3)
    assert_holds(constraint, e, e[0] * e[1])
    assert constraint.gain == 0.3 and constraint.region @ [0.3, 50] == pytest.approx([1])
    theta = np.linspace(-2, 2, 100)
    assert_holds(bounds.curvature_bound(1, 3.0, 2.0), theta, 1.5 * theta**2, tight=0.999)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: bounds.norm_bound(1, -1), "gamma"),
        (lambda: bounds.norm_bound([np.nan], 1), "C"),
        (lambda: bounds.norm_bound(1, 1, [0, 0]), "outputs"),
        (lambda: bounds.norm_bound(1, 1, -1), "outputs"),
        (lambda: bounds.sector(1, 2, 1), "high"),
        (lambda: bounds.polynomial_bound(1, [1, 1], 1), "coefficients"),
        (lambda: bounds.sine_bound(1, 0, 0), "radius"),
        (lambda: bounds.sine_bound(np.eye(2), 0, 1), "C"),
        (lambda: bounds.product_bound([1, 0], [1, 0, 0], 1), "factor"),
    ],
)
def test_bad_arguments_are_named(make, name):
    with pytest.raises(bounds.BoundsError, match=f"^{name} "):
        make()
