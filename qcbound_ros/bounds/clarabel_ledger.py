"""The `clarabel` solver on a ledger: the paper's LMI for each entry, split into one small LMI a block.

With J = [[0, 1], [1, 0]], P = L L' and D_b = G_b G_b', the LMI over [l; u_1; ...; u_B] holds exactly if

    [[V, -L'J], [-JL, W - J]] >= 0,    [[T_b, W G_b], [G_b' W, xi_b I]] >= 0,    W >= sum_b T_b

for some symmetric 2x2 matrices V, W and T_b, and the value is tr(JP) + tr(V) + sum_b xi_b. The cones go to
Clarabel directly, which spares CVXPY building hundreds of them for each entry.
"""

from __future__ import annotations

import clarabel
import numpy as np
from scipy import sparse

from ..arrays import Array
from . import native
from .corners import sign_of

NEGLIGIBLE = 1e-20
"""A block's squared share of the upper sigmas, below which it is left out of the SDP."""
_J = np.array([[0.0, 1.0], [1.0, 0.0]])
_UNITS = np.array([[[1.0, 0.0], [0.0, 0.0]], _J, [[0.0, 0.0], [0.0, 1.0]]])


def _packed(matrices: Array) -> Array:
    """Symmetric matrices as Clarabel's PSD cone takes them: the scaled upper triangle, by columns."""
    columns, rows = np.tril_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2.0))


def _joined(top: Array | float, cross: Array | float, bottom: Array | float, count: tuple[int, ...]) -> Array:
    """The packed [[top, cross], [cross', bottom]], of 2x2 parts, in an array of shape count + (10,)."""
    out = np.zeros((*count, 4, 4))
    out[..., :2, :2], out[..., :2, 2:], out[..., 2:, 2:] = top, cross, bottom
    return _packed(out)


def _roots(corners: Array, sign: float) -> Array:
    """The (count, 2, 2) symmetric square roots of (3, count) corners."""
    a, b, c = corners
    root = np.sqrt(np.maximum(a * b - c * c, 0.0))
    return (np.array([[a + root, sign * c], [sign * c, b + root]]) / np.sqrt(a + b + 2.0 * root + 1e-300)).T


def _solve(L: Array, G: Array) -> tuple[Array, int]:
    """The variables are V, W, then T_b and xi_b of each block, all scaled to about 1 by the blocks' sizes."""
    count = len(G)
    size = np.linalg.norm(G, axis=(1, 2))
    share = size / size.sum()
    own = np.vstack([_joined(_UNITS, 0.0, 0.0, (3,)), _joined(0.0, 0.0, np.eye(2), (1,))]).T
    shared = _joined(0.0, _UNITS @ (G / size[:, None, None])[:, None], 0.0, (count, 3))
    units = _packed(_UNITS).T
    A = sparse.bmat(
        [
            [own[:, :3], _joined(0.0, 0.0, _UNITS, (3,)).T, sparse.coo_matrix((10, 4 * count))],
            [None, units, sparse.coo_matrix(-np.kron(share, np.pad(units, ((0, 0), (0, 1)))))],
            [None, shared.transpose(0, 2, 1).reshape(-1, 3), sparse.kron(sparse.identity(count), own, "coo")],
        ],
        format="csc",
    )
    A.eliminate_zeros()
    b = np.concatenate([_joined(0.0, -L @ _J, -size.sum() * _J, ()), np.zeros(3 + 10 * count)])
    q = np.concatenate([[1.0, 0.0, 1.0, 0.0, 0.0, 0.0], np.kron(share, [0.0, 0.0, 0.0, 1.0])])
    cones = [clarabel.PSDTriangleConeT(order) for order in (4, 2, *[4] * count)]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = settings.equilibrate_enable = False
    settings.iterative_refinement_enable = False
    settings.max_threads = 1
    solution = clarabel.DefaultSolver(sparse.csc_matrix((len(q), len(q))), q, -A, b, cones, settings).solve()
    return np.array(solution.x[9::4]) * size, solution.iterations


def propose(P: Array, D: Array, _memory: Array, xi: Array) -> int:
    """Fill the (2 pairs, blocks) multipliers, and count the interior-point steps. There is no warm start."""
    steps = 0
    for problem in range(len(xi)):
        corners, sign = D[problem >> 1], sign_of(problem)
        if not (corners[0].any() and corners[1].any()):
            continue  # No block reaches one of the two states: there is a closed form.
        squares = corners[0] + corners[1]
        kept = squares > NEGLIGIBLE
        xi[problem] = np.sqrt(squares) + native.SMALLEST
        if kept.any():
            found, taken = _solve(_roots(P[problem >> 1, :, None], sign)[0], _roots(corners[:, kept], sign))
            xi[problem, kept] = np.maximum(found, 1e-9 * xi[problem, kept])
            steps += taken
        # Clarabel may stop just outside the feasible set; the best common factor brings it in.
        xi[problem] *= native.locate(native.nominal_of(P, problem, native.SHARP), D, problem, xi, problem)[1]
    return steps
