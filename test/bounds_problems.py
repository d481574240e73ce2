"""Random problems for the bounds library, and the paper's LMI as it is written, to compare with."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from qcbound_ros.bounds import measurement_update, norm_bound, sector, time_update
from qcbound_ros.bounds.ledger import Ledger

KINDS = ("norm", "sector", "mixed")


def entry_weight(n, i, j):
    Z = np.zeros((n, n))
    Z[i, j] += 0.5
    Z[j, i] += 0.5
    return Z


def packed(S):
    """A symmetric matrix as Clarabel takes it. The triangle of a leading corner comes first."""
    rows, columns = np.tril_indices(len(S))
    return S[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2.0))


def lmi_optimum(P, F, B, M, Z):
    """The least tr(P W) for which [F B]' Z [F B] - diag(W, 0) + sum_i xi_i M_i <= 0, and xi >= 0."""
    G, cost = np.hstack([F, B]), np.r_[packed(P), np.zeros(len(M))]
    constant, entries = packed(G.T @ Z @ G), len(cost) - len(M)
    lmi = np.column_stack([-np.eye(len(constant), entries), *map(packed, M)])
    A = sparse.csc_matrix(np.vstack([-np.eye(len(M), len(cost), entries), lmi]))
    cones = [clarabel.NonnegativeConeT(len(M)), clarabel.PSDTriangleConeT(G.shape[1])]
    settings, no_squares = clarabel.DefaultSettings(), sparse.csc_matrix((len(cost), len(cost)))
    settings.verbose = False
    b = np.r_[np.zeros(len(M)), -constant]
    solution = clarabel.DefaultSolver(no_squares, cost, A, b, cones, settings).solve()
    assert str(solution.status) in ("Solved", "AlmostSolved")
    return solution.obj_val


@dataclass
class RandomStep:
    """A well-scaled step for the reference. The library gets it with variances that span 12 decades."""

    kind: str
    P: np.ndarray
    F: np.ndarray
    B: np.ndarray
    noise: np.ndarray
    M: list
    units: np.ndarray
    update: object
    arguments: dict

    def solve(self, solver="auto"):
        return self.update(**self.arguments, solver=solver)

    def reference(self, Z, optimum=lmi_optimum):
        """The optimal (lower, upper) bound on tr(Z P+), for Z in the library's units."""
        Z = Z * np.outer(self.units, self.units)
        size = np.abs(Z).sum()
        low, high = (optimum(self.P, self.F, self.B, self.M, sign * Z / size) for sign in (-1, 1))
        return np.sum(Z * self.noise) - low * size, np.sum(Z * self.noise) + high * size


def random_constraints(rng, kind, n, parts):
    constraints, m = [], 0
    for part in range(parts):
        size = int(rng.integers(1, 3))
        outputs, C = range(m, m + size), rng.normal(size=(size, n)) / np.sqrt(n)
        m += size
        if kind == "norm" or (kind == "mixed" and part % 2):
            constraints.append(norm_bound(C, 10 ** rng.uniform(-2, 0), outputs))
        else:
            constraints.append(sector(C, *np.sort(rng.uniform(-0.7, 0.7, 2)), outputs))
        if kind == "mixed" and part == 0:
            constraints.append(norm_bound(C, abs(constraints[0].centre) + 0.3 * constraints[0].gain, outputs))
    if kind == "mixed":
        constraints.append(norm_bound(np.vstack([c.C for c in constraints]), rng.uniform(0.7, 1.0)))
        constraints.append(norm_bound(rng.normal(size=(2, n)), 5.0, m - 1))
    return [constraint.matrix(n, m) for constraint in constraints], m


def random_step(seed, n=None, kind=None, parts=None):
    """Time and measurement updates in turn; a third of the A's are singular, and most are unstable."""
    rng = np.random.default_rng(seed)
    n, kind = n or int(rng.integers(1, 16)), kind or KINDS[seed % 3]
    M, m = random_constraints(rng, kind, n, parts or int(rng.integers(1, 4)))
    L = rng.normal(size=(n, n + 2)) / np.sqrt(n + 2)
    P = L @ L.T + 0.01 * np.eye(n)
    units = 10 ** rng.permutation(np.linspace(-3, 3, n))
    p_units = 10 ** rng.uniform(-3, 3, m)
    both = np.concatenate([units, p_units])
    arguments = {
        "P": P * np.outer(units, units),
        "constraints": [matrix / np.outer(both, both) * 10 ** rng.uniform(-3, 3) for matrix in M],
    }
    if seed % 2:
        y = int(rng.integers(1, 4))
        H, Brho, R = (
            rng.normal(size=(y, n)) / np.sqrt(n),
            rng.normal(size=(y, m)),
            np.diag(rng.uniform(0.1, 1, y)),
        )
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        arguments |= {"K": units[:, None] * K, "H": H / units, "Brho": Brho / p_units, "R": R}
        F, B, noise = np.eye(n) - K @ H, -K @ Brho, K @ R @ K.T
        return RandomStep(kind, P, F, B, noise, M, units, measurement_update, arguments)
    A = np.eye(n) + rng.normal(size=(n, n)) / np.sqrt(n)
    if rng.random() < 1 / 3:
        A[rng.integers(n)] = 0.0
    Bp = rng.normal(size=(n, m)) * (rng.random((n, m)) < 0.7)
    Bp[0, 0] = 1.0
    Bw, Q = np.diag(rng.uniform(0.2, 0.5, n)), np.eye(n)
    arguments |= {"A": units[:, None] * A / units, "Bp": units[:, None] * Bp / p_units}
    arguments |= {"Bw": units[:, None] * Bw, "Q": Q}
    return RandomStep(kind, P, A, Bp, Bw @ Bw.T, M, units, time_update, arguments)


def worst_differences(step, entries, solvers):
    """{solver: (loosest, tightest)} against the reference over some entries, in units of sqrt(P_ii P_jj)."""
    results = {solver: step.solve(solver) for solver in solvers}
    gaps = {solver: [] for solver in solvers}
    for i, j in entries:
        low, high = step.reference(entry_weight(len(step.P), i, j))
        for solver, b in results.items():
            size = np.sqrt(b.nominal[i, i] * b.nominal[j, j])
            gaps[solver] += [(b.upper[i, j] - high) / size, (low - b.lower[i, j]) / size]
    return {solver: (max(found), min(found)) for solver, found in gaps.items()}


def ledger_of(factors):
    """A ledger from (blocks, n, rank) factors."""
    blocks = np.ascontiguousarray(np.einsum("kir,kjr->ijk", factors, factors))
    return Ledger.of_blocks(blocks, np.zeros(len(factors), np.int64))


def random_ledger(rng, n, blocks, size, rank=2, correlation=0.0):
    """Factors of P, (n, n + 1), and of the blocks, (blocks, n, rank), whose spread is about `size` sigmas."""
    L = rng.normal(size=(n, n))
    L *= np.sqrt(1.0 - correlation) / np.linalg.norm(L, axis=1, keepdims=True)
    L = np.column_stack([L, np.sqrt(correlation) * rng.choice([-1.0, 1.0], n)])
    shares = np.exp(rng.normal(size=(blocks, 1, 1)))
    return L, rng.normal(size=(blocks, n, rank)) * size * shares / shares.sum() / np.sqrt(rank)


def ledger_optimum(L, factors, i, j):
    """(lower, upper) of entry (i, j), from the unreduced LMI over the linear error and every block's u."""
    blocks, n, rank = factors.shape
    G = np.hstack([L, *factors])
    M = np.zeros((blocks, G.shape[1], G.shape[1]))
    for b in range(blocks):
        own = L.shape[1] + b * rank + np.arange(rank)
        M[b, 0, 0], M[b, own, own] = 1.0, -1.0  # E|u_b|^2 <= 1 = E z_0^2, where l = L z.
    P, B = np.eye(L.shape[1]), G[:, L.shape[1] :]
    low, high = (lmi_optimum(P, L, B, M, sign * entry_weight(n, i, j)) for sign in (-1, 1))
    return -low, high
