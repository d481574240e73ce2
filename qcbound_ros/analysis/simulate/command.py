"""`qcbound simulate`: write a scenario as a CSV folder, with its truth and its parameters."""

from __future__ import annotations

import argparse
import shlex
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from ...config import dump_settings
from ...recordings.csv_writer import CSV_FILES, write_csv_folder
from ...recordings.output import output_folder
from ...recordings.reference import ReferencePoint
from ...sim import Run, simulate
from ..options import add_overwrite_option
from .options import add_scenario_options, scenario_from

PARAMETER_FILE = "parameters.yaml"
_TRUTH_BATCH = 10_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_scenario_options(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write")
    add_overwrite_option(parser)


def run(args: argparse.Namespace) -> int:
    drive = simulate(scenario_from(args), args.seed)
    case = drive.scenario
    write_run(drive, args.out, args.overwrite)
    recording, config = (shlex.quote(str(path)) for path in (args.out, args.out / PARAMETER_FILE))
    print(f"Wrote {case.duration:g} s of {case.name} to {args.out}. To run the filter on it:")
    print(f"  qcbound replay {recording} --config {config} --out results")
    return 0


def write_run(drive: Run, out: Path, overwrite: bool) -> None:
    """A CSV folder of the run's sensors and truth, with the parameters that describe them."""
    case = drive.scenario
    with output_folder(out, (*CSV_FILES, PARAMETER_FILE), overwrite) as folder:
        count = round(case.duration * (case.imu_rate + case.gnss_rate))
        events = tqdm(drive.events(), total=count, unit=" events", disable=None, leave=False, delay=1)
        write_csv_folder(folder, events, _truth(drive))
        header = f"The sensors of the simulated drive {case.name}."
        (folder / PARAMETER_FILE).write_text(dump_settings(drive.parameters, header=header), "utf-8")


def _truth(drive: Run) -> Iterator[ReferencePoint]:
    stamps = drive.stamps()
    for first in range(0, len(stamps), _TRUTH_BATCH):
        truth = drive.truth_at(stamps[first : first + _TRUTH_BATCH])
        velocity = np.einsum("kij,kj->ki", truth.local_R_map, truth.velocity)
        quaternion = Rotation.from_matrix(truth.local_R_map @ truth.map_R_base).as_quat()
        for row in np.column_stack([truth.t, truth.geodetic, velocity, quaternion]).tolist():
            yield ReferencePoint(row[0], row[1], row[2], row[3], tuple(row[4:7]), tuple(row[7:]))
