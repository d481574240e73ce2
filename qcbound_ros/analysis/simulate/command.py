"""`qcbound simulate`: write a scenario as a CSV folder, with its truth and its parameters."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from ...config import dump_settings
from ...recordings.csv_writer import CSV_FILES, write_csv_folder
from ...recordings.output import output_folder
from ...recordings.reference import ReferencePoint
from ...sim import Run, Scenario, scenario, simulate
from ...sim.scenarios import AIDS, NAMING
from ..options import add_overwrite_option, time_window

PARAMETER_FILE = "parameters.yaml"
_TRUTH_BATCH = 10_000
_NUMBERS = {
    "duration": ("SECONDS", "length of the drive (default: 400, or 800 when parked)"),
    "initial_rest": ("SECONDS", "stand still for this long first"),
    "imu_rate": ("HZ", "default: 100"),
    "gnss_rate": ("HZ", "default: 1"),
    "correlated_fraction": ("SHARE", "share of a fix's variance that is correlated in time (default: 0)"),
}
_LEVER_ARMS = {"imu_lever_arm": "IMU", "gnss_lever_arm": "antenna"}


def add_scenario_options(parser: argparse.ArgumentParser, aids: Sequence[str] = AIDS) -> None:
    """Add what `scenario_from` reads, and --seed."""
    parser.add_argument("scenario", metavar="SCENARIO", help=NAMING)
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="of the noise (default: 0)")
    parser.add_argument(
        "--aid", action="append", default=[], choices=aids, help="add an aid; may be repeated"
    )
    outages = parser.add_mutually_exclusive_group()
    outages.add_argument(
        "--outage",
        action="append",
        type=time_window,
        metavar="START:END",
        help="no GNSS in this span; may be repeated (default: 200:230, or none when parked)",
    )
    outages.add_argument("--no-outage", action="store_const", const=[], dest="outage", help="GNSS throughout")
    for name, (unit, meaning) in _NUMBERS.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=float, metavar=unit, help=meaning)
    for name, part in _LEVER_ARMS.items():
        meaning = f"position of the {part} in the base frame, in metres"
        parser.add_argument(
            f"--{name.replace('_', '-')}", type=float, nargs=3, metavar=tuple("XYZ"), help=meaning
        )


def scenario_from(args: argparse.Namespace) -> Scenario:
    given = {name: getattr(args, name) for name in (*_NUMBERS, *_LEVER_ARMS)}
    given |= {"outages": args.outage, "aids": [aid for aid in AIDS if aid in args.aid]}
    return scenario(args.scenario, **{name: value for name, value in given.items() if value is not None})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add_overwrite_option(parser)


def run(args: argparse.Namespace) -> int:
    drive = simulate(scenario_from(args), args.seed)
    case = drive.scenario
    with output_folder(args.out, (*CSV_FILES, PARAMETER_FILE), args.overwrite) as folder:
        count = round(case.duration * (case.imu_rate + case.gnss_rate))
        events = tqdm(drive.events(), total=count, unit=" events", disable=None, leave=False, delay=1)
        write_csv_folder(folder, events, _truth(drive))
        header = f"The sensors of the simulated drive {case.name}."
        (folder / PARAMETER_FILE).write_text(dump_settings(drive.parameters, header=header), "utf-8")
    recording, config = (shlex.quote(str(path)) for path in (args.out, args.out / PARAMETER_FILE))
    print(f"Wrote {case.duration:g} s of {case.name} to {args.out}. To run the filter on it:")
    print(f"  qcbound replay {recording} --config {config} --out results")
    return 0


def _truth(drive: Run) -> Iterator[ReferencePoint]:
    stamps = drive.stamps()
    for first in range(0, len(stamps), _TRUTH_BATCH):
        truth = drive.truth_at(stamps[first : first + _TRUTH_BATCH])
        velocity = np.einsum("kij,kj->ki", truth.local_R_map, truth.velocity)
        quaternion = Rotation.from_matrix(truth.local_R_map @ truth.map_R_base).as_quat()
        for row in np.column_stack([truth.t, truth.geodetic, velocity, quaternion]).tolist():
            yield ReferencePoint(row[0], row[1], row[2], row[3], tuple(row[4:7]), tuple(row[7:]))
