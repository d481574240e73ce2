"""Options that several subcommands share."""

from __future__ import annotations

import argparse
import math
from pathlib import Path

from ..recordings import Recording, RecordingError, open_recording
from ..settings import Settings


def add_recording_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the recordings and --merge, which `recording_from` reads."""
    parser.add_argument(
        "recordings",
        nargs="+",
        type=Path,
        metavar="RECORDING",
        help="a bag, a CSV folder or a PX4 log; with --merge also a CSV, RTKLIB or NMEA file",
    )
    parser.add_argument("--merge", action="store_true", help="read all that are given as one recording")


def recording_from(args: argparse.Namespace, settings: Settings) -> Recording:
    """For a command that takes one recording."""
    first, *others = args.recordings
    if others and not args.merge:
        raise RecordingError("give one recording, or --merge to read several files as one")
    return open_recording(first, settings, others)


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    """Add --config and --set, which `settings_from` reads."""
    parser.add_argument("--config", type=Path, metavar="FILE", help="a parameter file, as nav_node takes it")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one parameter, over the file's value; may be repeated",
    )


def settings_from(args: argparse.Namespace) -> Settings:
    from ..config import load_settings

    return load_settings(args.config, args.set)


def add_parallel_options(parser: argparse.ArgumentParser) -> None:
    """Add --jobs and --scheduler, for `parallel_map(function, items, args.jobs, args.scheduler)`."""
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--jobs", type=_count, default=0, metavar="N", help="local processes (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")


def add_overwrite_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--overwrite", action="store_true", help="replace the results of an earlier run")


def time_window(text: str) -> tuple[float, float]:
    """An argparse type for START:END, in seconds."""
    try:
        start, end = map(float, text.split(":"))
    except ValueError:
        start = end = math.nan
    if not (math.isfinite(start) and math.isfinite(end) and start < end):
        raise argparse.ArgumentTypeError(f"{text!r} is not START:END in seconds, with START before END")
    return start, end


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number, 0 or more")
    return int(text)
