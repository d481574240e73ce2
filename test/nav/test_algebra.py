"""The kernels' products of small matrices, against NumPy's."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qcbound_ros.nav.inertial.algebra import sandwich, times
from qcbound_ros.nav.inertial.expansion import nominal_sigma

SIZES = [1, 3, 16, 17, 46, 49, 100]


def covariance(rng, n):
    root = rng.normal(size=(n, n))
    return root @ root.T


def sparse(rng, *shape):
    return rng.normal(size=shape) * (rng.random(shape) < 0.5)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("rows", [0, 2, 19])
def test_products_with_any_matrix(n, rows):
    rng = np.random.default_rng(n)
    A, P = sparse(rng, rows, n), covariance(rng, n)
    assert_allclose(times(A, P), A @ P, atol=1e-11)
    assert_allclose(sandwich(A, P), A @ P @ A.T, atol=1e-10)


@pytest.mark.parametrize("n", SIZES)
@pytest.mark.parametrize("moving", [0, 1, 9])
def test_a_sandwich_whose_last_states_are_only_scaled(n, moving):
    rng = np.random.default_rng(n)
    A, P = np.diag(sparse(rng, n)), covariance(rng, n)
    A[:moving] = sparse(rng, min(moving, n), n)
    result = sandwich(A, P)
    assert_allclose(result, A @ P @ A.T, atol=1e-10)
    assert (result == result.T).all()


@pytest.mark.parametrize("n", SIZES)
def test_a_product_passes_on_a_nan_unless_it_lies_beyond_the_second_matrix(n):
    rng = np.random.default_rng(n)
    A, P = sparse(rng, 2, n + 9), covariance(rng, n)
    A[0, n:] = A[1, n - 1] = math.nan
    assert_allclose(times(A, P), [A[0, :n] @ P, np.full(n, math.nan)], atol=1e-11)


@pytest.mark.parametrize("n", [0, *SIZES])
def test_a_sigma_leaves_out_the_end_of_a_longer_row(n):
    rng = np.random.default_rng(n)
    row, P = sparse(rng, n + 9), covariance(rng, n)
    assert nominal_sigma(P, row) == pytest.approx(math.sqrt(row[:n] @ P @ row[:n]))
