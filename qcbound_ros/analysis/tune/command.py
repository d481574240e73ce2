"""`qcbound tune`."""

from __future__ import annotations

import argparse
import math
import re
import sys
from pathlib import Path

from tqdm import tqdm

from ...config import named_in_file
from ...nav.events import Event, Imu
from ...nav.parameters import Parameters
from ...nav.schema import updated, values
from ...recordings import Recording
from ...recordings.output import output_file
from ...recordings.text import open_text
from ...settings import Settings
from ..options import (
    add_overwrite_option,
    add_recording_arguments,
    add_settings_options,
    recording_from,
    settings_from,
)
from .findings import TuningError
from .fit import tune
from .text import comparison, findings_table, parameter_file

MAX_EVENTS = 300_000
_PAST_THE_END = 10
"""IMU samples in a row after --until that end the reading, so that one wild stamp does not."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recording_arguments(parser)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FILE.yaml", help="the parameter file to write"
    )
    parser.add_argument(
        "--until",
        type=float,
        default=math.inf,
        metavar="SECONDS",
        help="use the data up to this time: the t of a CSV folder, or seconds from the start of a bag",
    )
    add_settings_options(parser)
    add_overwrite_option(parser)


def run(args: argparse.Namespace) -> int:
    settings = settings_from(args)
    with output_file(args.out, args.overwrite) as scratch:
        recording = recording_from(args, settings)
        events = _read(recording, args.until)

        def read(parameters: Parameters) -> list[Event]:
            if parameters == recording.settings:
                return events
            return _read(recording_from(args, updated(settings, values(parameters))), args.until)

        with tqdm(desc="tuning", unit=" trials", disable=None, leave=False) as progress:
            tuning = tune(events, recording.settings, progress.update, _named(args, settings), read)
        unmounted = [finding.problem() for finding in recording.unmounted if finding.fault.reason]
        warnings = [f"{problem.cause}; {problem.cure}" for problem in unmounted]
        warnings += [*recording.warnings, *tuning.warnings, *_left_behind(args.config)]
        scratch.write_text(parameter_file(settings, tuning, recording.path.name, warnings), encoding="utf-8")
    print(f"{findings_table(tuning)}\n\n{comparison(tuning)}\n\nWrote {args.out}")
    for warning in warnings:
        print(f"qcbound: warning: {warning}", file=sys.stderr)
    return 0


def _named(args: argparse.Namespace, settings: Settings) -> set[str]:
    """What the user gave. In a file, the default of a number is a placeholder, as in our presets."""
    known = values(settings)
    in_file = named_in_file(args.config) if args.config else set()
    on_command_line = {assignment.partition("=")[0].strip().removesuffix(":") for assignment in args.set}
    return on_command_line | {name for name in in_file if isinstance(known[name], bool)}


def _read(recording: Recording, until: float) -> list[Event]:
    events: list[Event] = []
    kept = past = 0
    for event in recording.events():
        events.append(event)
        if isinstance(event, Imu):
            kept, past = (len(events), 0) if event.t - recording.start <= until else (kept, past + 1)
        if past == _PAST_THE_END:
            break
        if len(events) == MAX_EVENTS:
            recording.warnings.append(f"only the first {MAX_EVENTS} messages were used")
            break
    if not kept:
        raise TuningError(f"{recording.path} has no IMU sample up to --until {until:g}")
    return events[:kept]


def _left_behind(config: Path | None) -> list[str]:
    """A robot launched with the new file alone would fall back to the default alert limits."""
    if config is None:
        return []
    with open_text(config) as file:
        if not re.search(r"^[^#\n]*\b(limits|monitor)[\"']?[.:]", file.read(), re.MULTILINE):
            return []
    return [f"the monitor's parameters are not copied: launch with monitor_params_file:={config}"]
