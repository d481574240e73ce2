"""`qcbound compile`: every kernel of the filter, of each solver and of the bounds library."""

from __future__ import annotations

import argparse

import numpy as np

from ...bounds import SolverPool, norm_bound, time_update
from ...bounds.pool import SOLVERS
from ...jit.kernel_cache import FOLDER, why_not_kept
from ...nav.navigator import compile_kernels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "They are kept under NUMBA_CACHE_DIR, XDG_CACHE_HOME or ~/.cache, whichever is set first."


def run(args: argparse.Namespace) -> int:
    norm_bound([1, 0], 0.2)  # One small kernel first, so that a useless folder is named at once.
    _check_kept()
    compile_kernels()
    for solver in SOLVERS:
        with SolverPool(solver) as pool:
            pool.warm_up()
            _use_the_library(pool)
    _check_kept()
    print(f"The kernels are ready, under {FOLDER}")
    return 0


def _check_kept() -> None:
    if reason := why_not_kept():
        raise OSError(reason)


def _use_the_library(pool: SolverPool) -> None:
    identity, constraints = np.eye(2), [norm_bound([1, 0], 0.2)]
    time_update(identity, A=identity, Bp=[[0], [1]], Q=identity, constraints=constraints, solver=pool).trace()
