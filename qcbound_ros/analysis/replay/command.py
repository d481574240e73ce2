"""`qcbound replay`."""

from __future__ import annotations

import argparse
import math
import sys
import textwrap
from pathlib import Path
from typing import Any

from ...nav.events import Vector
from ...nav.parameters import ZERO
from ...recordings import RecordingError
from .. import BAD_INPUT, options
from . import batch
from .bound_table import POSITION_AXES
from .budget.log import sentences
from .run import Job
from .verdict import clock_fault


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording_arguments(parser)
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="folder of the results, or of one for each recording",
    )
    options.add_settings_options(parser)
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--drop-gnss",
        action="append",
        default=[],
        type=options.time_window,
        metavar="START:END",
        help="withhold GNSS for START < t <= END: a CSV folder's t, or seconds into a bag; may be repeated",
    )
    source.add_argument(
        "--as-recorded", action="store_true", help="report on the bounds that a live node left in the bag"
    )
    parser.add_argument(
        "--reference", metavar="SOURCE", help="a CSV, TUM, RTKLIB or NMEA file, or a topic, to score against"
    )
    parser.add_argument(
        "--reference-lever-arm",
        type=_vector,
        default=ZERO,
        metavar="X,Y,Z",
        help="the point in the base frame that the reference follows (default: its origin)",
    )
    for axis in POSITION_AXES:
        parser.add_argument(
            f"--{axis}-limit",
            type=_length,
            metavar="METRES",
            help=f"the same as --set limits.{axis}=METRES",
        )
    parser.add_argument("--tum", action="store_true", help="also write estimates.tum, for evo")
    parser.add_argument(
        "--bag", action="store_true", help="also write estimates_bag, for Foxglove and PlotJuggler"
    )
    parser.add_argument(
        "--no-report", action="store_true", help="write no report.html, and try no outages for it"
    )
    options.add_overwrite_option(parser)
    options.add_parallel_options(parser)


def run(args: argparse.Namespace) -> int:
    from ...config import load_with_monitor

    flags = {axis: getattr(args, f"{axis}_limit") for axis in POSITION_AXES}
    limits = [f"limits.{axis}={limit}" for axis, limit in flags.items() if limit]
    settings, monitor = load_with_monitor(args.config, [*args.set, *limits])
    job = Job(
        args.recordings[0],
        args.out,
        settings,
        windows=args.drop_gnss,
        reference=args.reference,
        reference_lever_arm=args.reference_lever_arm,
        monitor=monitor,
        as_recorded=args.as_recorded,
        report=not args.no_report,
        tum=args.tum,
        bag=args.bag,
        overwrite=args.overwrite,
        progress=True,
        merge=args.recordings[1:] if args.merge else (),
    )
    if len(args.recordings) == 1 or args.merge:
        summary = batch.replay_one(job, args.scheduler)
        _print_summary(summary, args.out)
        if fault := clock_fault(summary):
            raise RecordingError(fault)
        return 0
    rows = batch.replay_many(job, args.recordings, args.jobs, args.scheduler)
    failures = [row for row in rows if row["error"]]
    for row in failures:
        print(f"qcbound: error: {row['folder']}: {row['error']}", file=sys.stderr)
    print(f"{batch.table_text(rows)}\nWrote {args.out / batch.TABLE}")
    return BAD_INPUT if failures else 0


def _print_summary(summary: dict[str, Any], out: Path) -> None:
    for warning in summary["warnings"]:
        print(f"qcbound: warning: {warning}", file=sys.stderr)
    print(summary["verdict"]["headline"])
    for sentence in [*summary["verdict"]["details"], *sentences(summary["budget"])]:
        print(
            textwrap.fill(
                sentence, 100, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False
            )
        )
    print(textwrap.fill(summary["safety"]["headline"], 100, break_on_hyphens=False))
    *others, last = summary["files"]
    print(f"Wrote {', '.join(others)} and {last} to {out}")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.strip(" []()").replace(",", " ").split()]
    except ValueError:
        return []


def _vector(text: str) -> Vector:
    numbers = _numbers(text)
    if len(numbers) != 3 or not all(map(math.isfinite, numbers)):
        raise argparse.ArgumentTypeError(f"{text!r} is not three numbers, such as 0.5,0,1.2")
    return numbers[0], numbers[1], numbers[2]


def _length(text: str) -> float:
    numbers = _numbers(text)
    if len(numbers) != 1 or not 0.001 <= numbers[0] <= 10_000:
        raise argparse.ArgumentTypeError(f"{text!r} is not a length between 0.001 and 10000 metres")
    return numbers[0]
