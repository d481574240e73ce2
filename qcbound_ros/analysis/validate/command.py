"""`qcbound validate`: exits 0 if no bound is breached, and 1 if one is or there is none to check."""

from __future__ import annotations

import argparse
import json
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ...config import load_settings
from ...nav.schema import values
from ...recordings.output import output_folder
from ...sim.scenarios import AIDS, POSE_AIDS
from ..options import add_overwrite_option, add_parallel_options
from ..simulate.options import add_scenario_options, scenario_from
from .campaign import validate
from .runs import Experiment

_JSON, _HTML = "validation.json", "validation.html"
_SHOWN = 5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, default=100, metavar="N", help="Monte Carlo runs (default: 100)")
    add_scenario_options(parser, (*AIDS, *POSE_AIDS, "rest"))
    parser.add_argument(
        "--heading-sigma-deg",
        type=float,
        default=3.0,
        metavar="DEG",
        help="of the initial error (default: 3)",
    )
    parser.add_argument(
        "--cold-start",
        action="store_true",
        help="let the filter align itself, as on a robot just switched on",
    )
    parser.add_argument(
        "--every", type=float, metavar="SECONDS", help=f"time between epochs (default: {Experiment.every})"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter of the filter, leaving the simulated sensors as they are; may be repeated",
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help=f"write {_JSON} and the plots, {_HTML}")
    add_overwrite_option(parser)
    add_parallel_options(parser)


def run(args: argparse.Namespace) -> int:
    scenario = scenario_from(args)
    given = values(load_settings(None, args.set))
    changes = {"rest.enabled": True} if "rest" in args.aid else {}
    names = (text.split("=")[0].strip(": ") for text in args.set)
    changes |= {name: given[name] for name in names if name in given}  # A retired one is not.
    every = min(Experiment.every, scenario.duration) if args.every is None else args.every
    experiment = Experiment(scenario, changes, math.radians(args.heading_sigma_deg), every, args.cold_start)
    with output_folder(args.out, (_JSON, _HTML), args.overwrite) if args.out else nullcontext() as folder:
        result = validate(experiment, args.runs, args.seed, args.jobs, args.scheduler)
        lines = describe(result)
        if folder:
            from .plots import page

            (folder / _JSON).write_text(json.dumps(result, indent=1, allow_nan=False) + "\n", "utf-8")
            (folder / _HTML).write_text(page(result, lines), "utf-8")
    print(*lines, sep="\n")
    return 0 if result["bounds"]["comparisons"] and not result["bounds"]["breaches"] else 1


def describe(result: dict[str, Any]) -> list[str]:
    """The result in words, the verdict first."""
    bounds, runs = result["bounds"], f"{result['runs']} runs of {result['scenario']}"
    if not bounds["comparisons"]:
        return [f"NOTHING CHECKED: no bound was available in {runs}."]
    verdict = f"BREACHED: {bounds['breaches']:,} of" if bounds["breaches"] else "NO BREACH in"
    lines = [f"{verdict} {bounds['comparisons']:,} comparisons, over {runs}."]
    lines += [
        f"  Score {worst['score']:.3g} (above 1 is a breach): "
        f"{worst['side']} bound of {' x '.join(worst['entry'])} at {worst['t']:g} s."
        for worst in bounds["worst"][: min(max(bounds["breaches"], 1), _SHOWN)]
    ]
    lines += [
        f"With zero remainders, as a plain EKF claims: {result['zero_remainders']['breaches']:,} breaches.",
        f"Bounds were available at {result['available']:.1%} of epochs, "
        f"CERTIFIED at {result['certified']:.1%}; "
        f"{result['beyond_protection_level']} errors lay beyond a protection level.",
    ]
    if result["upper_over_textbook"] is not None:
        lines.append(
            "Median horizontal sigma over the textbook filter's nominal: "
            f"upper {result['upper_over_textbook']:.2f}, nominal {result['nominal_over_textbook']:.2f}."
        )
    return lines
