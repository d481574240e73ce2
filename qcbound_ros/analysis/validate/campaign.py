"""Monte Carlo of the navigator: are its bounds true, and how tight? See docs/validation.md."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from tqdm import tqdm

from ...arrays import Array
from ...nav.inertial.state import state_names
from ...nav.navigator import compile_kernels
from ...nav.outputs import Status
from ..parallel import parallel_map
from .runs import ERROR, NOMINAL, PROTECTION, QUANTITIES, UPPER, Experiment, Samples, sample, textbook_sigmas
from .statistics import SIDES, Comparisons, Tally

FALSE_ALARM = 0.01
MAX_RUNS = 100_000
TEXTBOOK_RUNS = 5
_LISTED = 20
_SIZES = ("error", "nominal", "lower", "upper")


def validate(
    experiment: Experiment,
    runs: int,
    seed: int = 0,
    jobs: int = 0,
    scheduler: str | None = None,
    sampler: Callable[[Experiment, int], Samples] = sample,
) -> dict[str, Any]:
    """Run the seeds from `seed` on, and return the contents of validation.json.

    A control that breaks the bounds on purpose gives its own `sampler`.
    """
    if not 1 <= runs <= MAX_RUNS:
        raise ValueError(f"the number of runs must be between 1 and {MAX_RUNS}, not {runs}")
    epochs, seeds = experiment.epochs(), range(seed, seed + runs)
    bounded, unbounded, dominated = (
        Tally(runs, len(epochs), experiment.states(), FALSE_ALARM) for _ in range(3)
    )
    statuses, all_sizes = [], []
    if not scheduler:
        compile_kernels()  # Once, and not in every process at the same time.
    results = parallel_map(partial(sampler, experiment), seeds, jobs, scheduler)
    for run in tqdm(results, experiment.scenario.name, runs, unit=" runs", disable=None, leave=False):
        bounded.add(run.errors, run.lower, run.upper)
        unbounded.add(run.errors, run.nominal, run.nominal)
        dominated.add(run.whitened, *_variances_at_most_one(run.whitened))
        statuses.append(run.status)
        all_sizes.append(run.sizes)
    status, sizes = np.array(statuses), np.ma.masked_invalid(all_sizes)

    textbook = parallel_map(partial(textbook_sigmas, experiment), seeds[:TEXTBOOK_RUNS], jobs, scheduler)
    textbook_sigma = np.ma.median(np.ma.masked_invalid(list(textbook)), axis=0)
    rms = np.ma.sqrt((sizes**2).mean(axis=0))
    return {
        "scenario": experiment.scenario.name,
        "aids": list(experiment.scenario.aids),
        "parameters": dict(experiment.changes),
        "heading_sigma": experiment.heading_sigma,
        "runs": runs,
        "seed": seed,
        "false_alarm_probability": FALSE_ALARM,
        "bounds": _verdict(bounded.comparisons(), epochs),
        "zero_remainders": _verdict(unbounded.comparisons(), epochs),
        "available": float((status != Status.UNAVAILABLE).mean()),
        "certified": float((status == Status.CERTIFIED).mean()),
        "beyond_protection_level": int((sizes[:, :, ERROR] > sizes[:, :, PROTECTION]).filled(False).sum()),
        "upper_over_textbook": _plain(np.ma.median(sizes[:, :, UPPER, 0] / textbook_sigma)),
        "nominal_over_textbook": _plain(np.ma.median(sizes[:, :, NOMINAL, 0] / textbook_sigma)),
        "epochs": {
            "t": epochs.tolist(),
            "certified": (status == Status.CERTIFIED).mean(axis=0).tolist(),
            **{
                quantity: {size: _plain(rms[:, row, column]) for row, size in enumerate(_SIZES)}
                for column, quantity in enumerate(QUANTITIES)
            },
        },
        "cold_start": experiment.cold_start,
        "dominating": _verdict(dominated.comparisons(), epochs),
    }


def _variances_at_most_one(errors: Array) -> tuple[Array, Array]:
    """Lower and upper bounds that say no more than that, and nothing of an error that is NaN."""
    upper = np.where(np.eye(errors.shape[1], dtype=bool) & ~np.isnan(errors)[:, None], 1.0, np.nan)
    return np.full_like(upper, np.nan), upper


def _verdict(comparisons: Comparisons, epochs: Array) -> dict[str, Any]:
    made = ~np.isnan(comparisons.score)
    score = np.ma.masked_array(np.minimum(comparisons.score, 1e300), ~made)
    names = state_names(comparisons.rows.max() + 1)
    order = np.argsort(-score.filled(-math.inf), axis=None)[: min(_LISTED, made.sum())]
    by_entry = np.ma.masked_all((len(names), len(names)))
    by_entry[comparisons.rows, comparisons.columns] = score.max(axis=(0, 1))
    return {
        "comparisons": int(made.sum()),
        "breaches": int((score.filled(0.0) > 1).sum()),
        "worst": [
            {
                "score": float(score[side, epoch, entry]),
                "t": float(epochs[epoch]),
                "side": SIDES[side],
                "entry": [names[comparisons.rows[entry]], names[comparisons.columns[entry]]],
                "limit": float(comparisons.limit[side, epoch, entry]),
            }
            for side, epoch, entry in zip(*np.unravel_index(order, score.shape), strict=True)
        ],
        "score_by_epoch": {side: _plain(score[index].max(axis=1)) for index, side in enumerate(SIDES)},
        "state_names": list(names),
        "score_by_entry": _plain(by_entry),
        "upper_variance_breaches": int(
            (score[0][:, comparisons.rows == comparisons.columns] > 1).filled(False).sum()
        ),
    }


def _plain(values: Any) -> Any:
    """Floats and lists for JSON, with None for what is masked."""
    return None if values is np.ma.masked else values.tolist()
