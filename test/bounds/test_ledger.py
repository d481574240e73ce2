"""The ledger's own operations, and the dominating matrix."""

from fractions import Fraction

import numpy as np
import pytest
from bounds_problems import ledger_of, random_ledger

from qcbound_ros.bounds import BoundsError, SolverPool, norm_bound, time_update
from qcbound_ros.bounds.dominating import dominating, dominating_and_spreads
from qcbound_ros.bounds.image import Image
from qcbound_ros.bounds.ledger import CHANNEL, FIRST, LAST, Ledger, information
from qcbound_ros.jit.lanes import WIDTH


def history(seed, buckets, steps=60, n=4):
    """A ledger of two channels, and the factor of every block that it has been given."""
    rng = np.random.default_rng(seed)
    ledger, factors = Ledger.empty(n), np.zeros((0, n, 1))
    for _ in range(steps):
        F = 0.98 * np.eye(n) + 0.05 * rng.normal(size=(n, n))
        G = (np.eye(2, n) + 0.2 * rng.normal(size=(2, n)))[:, :, None] * 10 ** rng.uniform(-2, 0)
        fresh = np.ascontiguousarray(G @ G.transpose(0, 2, 1))
        ledger = ledger.advanced(F, fresh, np.array([7, 3]), np.eye(n), buckets)
        factors = np.concatenate([F @ factors, G])
    return ledger, factors


def test_spread_by_hand():
    ledger = ledger_of(np.array([[[3.0], [4.0]], [[1.0], [-1.0]]]))
    assert ledger.spread(np.array([[1, 0], [0, 1], [1, 1]])) == pytest.approx([4, 5, 7])
    assert ledger.mapped(np.array([[1.0, 1.0]])).blocks == pytest.approx(np.array([[[49.0, 0.0]]]))
    assert Ledger.empty(2).spread(np.eye(2)).tolist() == [0, 0]


def test_with_room_for_every_block_nothing_is_lost():
    ledger, factors = history(0, buckets=60)
    assert ledger.blocks == pytest.approx(ledger_of(factors).blocks)


@pytest.mark.parametrize("count", [1, WIDTH - 1, WIDTH, 2 * WIDTH + 3])
@pytest.mark.parametrize(("m", "n"), [(1, 1), (2, 7), (7, 2), (18, 19), (19, 19)])
@pytest.mark.parametrize("density", [0.0, 0.15, 1.0])
def test_maps_and_spreads_are_those_of_plain_products(count, m, n, density):
    rng = np.random.default_rng(0)
    factors, F = rng.normal(size=(count, n, 2)), rng.normal(size=(m, n)) * (rng.random((m, n)) < density)
    ledger = ledger_of(factors)
    mapped = ledger.mapped(F).blocks
    assert mapped == pytest.approx(ledger_of(F @ factors).blocks, rel=0, abs=1e-12)
    assert (mapped == mapped.transpose(1, 0, 2)).all()
    assert ledger.spread(F) == pytest.approx(np.linalg.norm(F @ factors, axis=2).sum(axis=0), rel=1e-12)


@pytest.mark.parametrize("n", [1, WIDTH, WIDTH + 3])
def test_information_is_the_inverse_of_a_leading_corner(n):
    L = np.random.default_rng(0).normal(size=(n + 2, 3 * n + 6))
    assert information(L @ L.T, n) == pytest.approx(np.linalg.inv(L[:n] @ L[:n].T), abs=1e-8)


@pytest.mark.parametrize("buckets", [2, 5, 12])
@pytest.mark.parametrize("seed", range(3))
def test_merging_is_sound_and_keeps_memory_fixed(seed, buckets):
    ledger, factors = history(seed, buckets)
    assert ledger.blocks.shape[2] == 2 * buckets
    directions = np.random.default_rng(seed).normal(size=(500, 4))
    ratio = ledger.spread(directions) / np.abs(directions @ factors[:, :, 0].T).sum(axis=1)
    assert ratio.min() >= 1.0 and np.median(ratio) < 1.3
    with SolverPool() as pool:
        merged, exact = pool.solve_ledger(np.eye(4), ledger), pool.solve_ledger(np.eye(4), ledger_of(factors))
    assert (merged.upper >= exact.upper).all() and (merged.lower <= exact.lower).all()
    for channel in (7, 3):
        spans = sorted(ledger.book[ledger.book[:, CHANNEL] == channel][:, [FIRST, LAST]].tolist())
        assert [age for first, last in spans for age in range(first, last + 1)] == list(range(60))


def test_parallel_blocks_merge_without_loss_and_zero_blocks_are_left_out():
    ledger, direction = Ledger.empty(2), np.array([1.0, -2.0])
    for size in range(30):
        fresh = np.outer(direction, direction)[None] * size**2
        ledger = ledger.advanced(np.eye(2), fresh, np.array([0]), np.eye(2), buckets=3)
        assert ledger.blocks.shape[2] == min(size, 3)
    assert ledger.spread(np.eye(2)) == pytest.approx([435, 870])


def test_information_of_a_badly_scaled_or_singular_covariance():
    units = np.outer([1e3, 1e-4], [1e3, 1e-4])
    assert information(np.array([[2, 1], [1, 1]]) * units, 2) * units == pytest.approx(
        np.array([[1, -1], [-1, 2]])
    )
    assert np.isfinite(information(np.ones((3, 3)), 3)).all()


def test_feeding_upper_back_is_unsound_and_the_ledger_is_not():
    A, Bp, C, gamma = np.array([[1, -0.9], [0, 1]]), np.array([[0.0], [1.0]]), np.array([[1.0, 0.0]]), 0.2
    admissible = np.linalg.matrix_power(A - gamma * Bp @ C, 2)
    true = admissible @ admissible.T
    chained, P, ledger = np.eye(2), np.eye(2), Ledger.empty(2)
    for _ in range(2):
        chained = time_update(chained, A, Bp, constraints=[norm_bound(C, gamma)]).upper
        radius = gamma * (np.sqrt(P[0, 0]) + ledger.spread(C)[0])
        P = A @ P @ A.T
        ledger = ledger.advanced(A, (radius**2 * Bp @ Bp.T)[None], np.array([0]), P)
    assert (chained[0, 0], true[0, 0]) == pytest.approx((4.112, 4.632), abs=1e-3)
    with SolverPool() as pool:
        b = pool.solve_ledger(P, ledger)
    assert (b.lower <= true).all() and (true <= b.upper).all() and b.upper[0, 0] < 5.1


@pytest.mark.parametrize("size", [0.01, 1.0, 30.0])
def test_dominating_covers_admissible_errors_in_every_direction(size):
    rng = np.random.default_rng(0)
    L, factors = random_ledger(rng, 5, 20, size)
    X = dominating(L @ L.T, ledger_of(factors))
    for z in rng.normal(size=(100, 5)):
        u = (z @ factors)[:, :, None] * (z @ L)  # The u that is worst along z.
        e = L + np.sum(factors @ (u / np.linalg.norm(u, axis=(1, 2), keepdims=True)), axis=0)
        assert np.linalg.eigvalsh(X - e @ e.T)[0] >= 0.0


def test_dominating_is_tightest_where_it_is_asked_to_be():
    L, factors = random_ledger(np.random.default_rng(0), 9, 20, 0.1)
    factors[:, 3:] *= 20
    P, ledger = L @ L.T, ledger_of(factors)
    upper = (1.0 + ledger.spread(np.eye(9))) ** 2
    default, even = (np.diag(dominating(P, ledger, emphasis)) / upper for emphasis in (None, np.ones(9)))
    assert (default[:3] < even[:3]).all() and default[:3].max() < 1.25
    assert dominating(P, ledger, np.eye(9)[4])[4, 4] == pytest.approx(upper[4])


@pytest.mark.parametrize("count", [0, 1, WIDTH, 2 * WIDTH + 3])
@pytest.mark.parametrize(("m", "n", "columns"), [(2, 2, 2), (18, 19, 46), (5, 3, 3)])
def test_an_image_has_the_spreads_and_the_dominating_matrix_of_its_plain_products(count, m, n, columns):
    rng = np.random.default_rng(0)
    F = np.eye(m, columns) + rng.normal(size=(m, columns)) * (rng.random((m, columns)) < 0.3)
    factors, further, L = rng.normal(size=(count, n, 2)), rng.normal(size=(3, m, 2)), rng.normal(size=(m, m))
    image = Image(ledger_of(factors).blocks, F, further @ further.transpose(0, 2, 1))
    blocks = ledger_of(np.concatenate((F[:, :n] @ factors, further))).blocks
    assert image.ledger().blocks == pytest.approx(blocks, rel=0, abs=1e-12)

    X, spreads = dominating_and_spreads(L @ L.T, image)
    terms = np.dstack((blocks, L @ L.T))
    sigmas = np.sqrt(terms.diagonal())
    weights = np.sqrt((sigmas / sigmas.sum(axis=0)) ** 2 @ np.where(np.arange(m) < 3, 10.0, 1.0))
    assert spreads == pytest.approx(sigmas[:-1].sum(axis=0), rel=1e-12)
    assert pytest.approx(terms @ (weights.sum() / weights), rel=0, abs=1e-12 * X.max()) == X


def test_dominating_rounds_outward():
    for sizes in np.random.default_rng(0).integers(1, 999, (50, 6)).astype(float):
        X = dominating(sizes[:1, None] ** 2, ledger_of(sizes[1:, None, None]))
        assert 1 <= Fraction(X[0, 0]) / Fraction(sizes.sum()) ** 2 < 1 + 1e-13


def test_dominating_edge_cases():
    P = np.array([[2.0, 1.0], [1.0, 3.0]])
    assert (dominating(P, Ledger.empty(2)) == P).all()
    assert dominating(P, ledger_of(np.zeros((3, 2, 1)))) == pytest.approx(P)
    assert dominating(0 * P, ledger_of(np.ones((2, 2, 1)))) == pytest.approx(np.full((2, 2), 4.0))
    assert (dominating(P, ledger_of(np.full((1, 2, 1), np.nan))) == np.inf).all()
    with pytest.raises(BoundsError, match="P has shape"):
        dominating(P, Ledger.empty(3))
