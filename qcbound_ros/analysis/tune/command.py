"""`qcbound tune`."""

from __future__ import annotations

import argparse
import math
import re
import sys
import textwrap
from pathlib import Path

from tqdm import tqdm

from ...config import dump_settings
from ...nav.events import Event, Imu
from ...nav.schema import values
from ...recordings import Recording, open_recording
from ...recordings.output import output_file
from ...recordings.text import open_text
from ...settings import Settings
from ..options import add_overwrite_option, add_settings_options, settings_from
from .fit import Finding, Tuning, TuningError, tune

MAX_EVENTS = 300_000
_PAST_THE_END = 10
"""IMU samples in a row after --until that end the reading, so that one wild stamp does not."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="RECORDING", help="a bag, or a folder of CSV files")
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
        recording = open_recording(args.recording, settings)
        events = _read(recording, args.until)
        with tqdm(desc="tuning", unit=" runs", disable=None, leave=False) as progress:
            tuning = tune(events, recording.settings, progress.update)
        warnings = [*recording.warnings, *tuning.warnings, *_left_behind(args.config)]
        scratch.write_text(_parameter_file(settings, tuning, args.recording.name, warnings), encoding="utf-8")
    width = max(map(len, tuning.findings))
    for name, finding in tuning.findings.items():
        print(f"{name:{width}}  {finding.value:<9.14g}  {_note(finding)}")
    print(f"\n{textwrap.fill(tuning.checks, 100)}\nWrote {args.out}")
    for warning in warnings:
        print(f"qcbound: warning: {warning}", file=sys.stderr)
    return 0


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


def _note(finding: Finding) -> str:
    return finding.note if finding.determined else f"NOT DETERMINED: {finding.note}"


def _parameter_file(given: Settings, tuning: Tuning, source: str, warnings: list[str]) -> str:
    """The findings, and all else that the user set. What came from tf_static stays there."""
    defaults = values(Settings())
    chosen = values(given) | {name: finding.value for name, finding in tuning.findings.items()}
    changes = {
        name: value for name, value in chosen.items() if name in tuning.findings or value != defaults[name]
    }
    paragraphs = [
        f"Written by `qcbound tune` from {source}.",
        tuning.checks,
        *(f"Warning: {w}" for w in warnings),
    ]
    header = "\n".join(textwrap.fill(paragraph, 100) for paragraph in paragraphs)
    return dump_settings(changes, {name: _note(finding) for name, finding in tuning.findings.items()}, header)
