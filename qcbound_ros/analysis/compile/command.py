"""`qcbound compile`: every kernel of the filter, of each solver and of the bounds library."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ...bounds import SolverPool, corners, norm_bound, time_update
from ...bounds.pool import SOLVERS
from ...nav.navigator import compile_kernels


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "They are kept under NUMBA_CACHE_DIR, XDG_CACHE_HOME or ~/.cache, whichever is set first."


def run(args: argparse.Namespace) -> int:
    folder = _cache_folder()
    compile_kernels()
    for solver in SOLVERS:
        with SolverPool(solver) as pool:
            pool.warm_up()
            _use_the_library(pool)
    print(f"The kernels are ready, under {folder}")
    return 0


def _cache_folder() -> Path:
    any_kernel: Any = corners.cut
    if any_kernel.stats.cache_path is None:
        raise OSError("the kernels cannot be kept: set NUMBA_CACHE_DIR to a folder that can be written")
    return Path(any_kernel.stats.cache_path).parents[1]


def _use_the_library(pool: SolverPool) -> None:
    identity, constraints = np.eye(2), [norm_bound([1, 0], 0.2)]
    time_update(identity, A=identity, Bp=[[0], [1]], Q=identity, constraints=constraints, solver=pool).trace()
