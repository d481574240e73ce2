"""`qcbound tune` on the real recordings: what it costs, and what replay then gives.

    python benchmarks/tune.py [cost] [receiver] [vehicles] [orientations]

docs/tuning.md credits the recordings.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import io
import json
import math
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
from table import report

from qcbound_ros.analysis.tune.mounting import rotation_of
from qcbound_ros.cli import main as qcbound
from qcbound_ros.config import load_settings
from qcbound_ros.nav.navigator import compile_kernels
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.csv_writer import write_csv_folder

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from tunings import DEGREE, SQUARE_MOUNTINGS, G, misread, with_excursion

DATA = Path(os.environ.get("QCBOUND_DATA", Path(__file__).parents[2] / "shared" / "data"))
CAR = ("--set", "vehicle.model=car")


def run(*arguments: object) -> float:
    """Run a command quietly, and return its CPU time."""
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        if qcbound([*map(str, arguments), "--overwrite"]):
            raise SystemExit(errors.getvalue())
    return time.process_time() - began


@cache
def tuning(scratch: Path, recording: Path, *options: str) -> tuple[Path, float]:
    """The file that tune writes, and its CPU time. The parts share these."""
    out = scratch / f"{recording.name}{len(options)}.yaml"
    return out, run("tune", recording, "--out", out, *options)


def tuned(scratch: Path, recording: Path, *options: str) -> tuple[str, str]:
    """The options that replay with the result."""
    return "--config", str(tuning(scratch, recording, *options)[0])


def replayed(scratch: Path, recording: Path, *options: str) -> tuple[dict, np.ndarray]:
    out = scratch / "replay"
    run("replay", recording, "--out", out, "--no-report", *options)
    return json.loads((out / "summary.json").read_text()), np.genfromtxt(
        out / "estimates.csv", delimiter=",", names=True
    )


def events_of(name: str) -> list:
    return list(open_recording(DATA / name, load_settings()).events())


def cost(scratch: Path) -> None:
    for name, options in (("plain", CAR), ("drive", CAR), ("thor", ()), ("quad", ()), ("dresden", CAR)):
        config, spent = tuning(scratch, DATA / name, *options)
        bare = run("replay", DATA / name, "--out", scratch / "replay", "--config", config, "--no-report")
        label, detail = f"CPU of tune over replay --no-report, {name}", f"{spent:.1f} s against {bare:.1f} s"
        report(label, spent / bare, "<= 20x", spent <= 20 * bare, detail)


def receiver(scratch: Path) -> None:
    def densities(options: tuple[str, str]) -> np.ndarray:
        imu = load_settings(options[1]).imu
        return np.array([imu.accel_noise_density, imu.gyro_noise_density])

    def report_densities(label: str, found: np.ndarray) -> None:
        worst = math.exp(np.abs(np.log(found / rtk)).max())
        report(f"{label}: densities against those with RTK", worst, "<= 2x", worst <= 2, f"{found} and {rtk}")

    rtk = densities(tuned(scratch, DATA / "drive", *CAR))
    options = tuned(scratch, DATA / "plain", *CAR)
    report_densities("plain", densities(options))
    (_, before), (summary, after) = (replayed(scratch, DATA / "plain", *each) for each in (CAR, options))
    old, new = (np.median(rows["hpl"][rows["status"] > 0]) for rows in (before, after))
    report(
        "plain: median level, after over before",
        new / old,
        "<= 1.1",
        new <= 1.1 * old,
        f"{new:.2f} m, {old:.2f} m",
    )
    report_containment("plain: true errors", summary["accuracy"])
    for start in (250.0,):
        folder = scratch / f"multipath{start:.0f}"
        folder.mkdir()
        write_csv_folder(folder, with_excursion(events_of("plain"), start), [])
        report_densities(
            f"plain with 6 m of multipath at {start:.0f} s", densities(tuned(scratch, folder, *CAR))
        )


def report_containment(label: str, scores: dict) -> None:
    worst = max(scores[axis]["outside_protection_level"] for axis in ("horizontal", "vertical"))
    report(f"{label} past a level, as a share", worst, "0", worst == 0)


def vehicles(scratch: Path) -> None:
    """Each has its name, its model, the span and least status that count, their target, and outages."""
    for name, model, (start, end), status, target, outages in (
        ("quad", (), (0, math.inf), 1, 0.5, ("32:38", "46:52")),
        ("dresden", CAR, (0, math.inf), 1, 0.5, ("90:105", "140:155", "190:205")),
        ("thor", (), (212, 590), 2, 0.8, [f"{t}:{t + 15}" for t in range(260, 560, 50)]),
    ):
        options = tuned(scratch, DATA / name, *model)
        rows = replayed(scratch, DATA / name, *options)[1]
        share = float(np.mean(rows["status"][(rows["t"] >= start) & (rows["t"] <= end)] >= status))
        what = "CERTIFIED in flight" if status == 2 else "with a bound"
        report(f"{name}: share {what}", share, f">= {target}", share >= target)
        summary = replayed(scratch, DATA / name, *options, *(f"--drop-gnss={span}" for span in outages))[0]
        report_containment(f"{name}: withheld fixes", summary["outages"])


def orientations(scratch: Path) -> None:
    events, shares, right = [event for event in events_of("drive") if event.t < 280], [], 0
    for index, mounting in enumerate(SQUARE_MOUNTINGS):
        folder = scratch / f"turned{index}"
        folder.mkdir()
        write_csv_folder(folder, misread(events, 1 / DEGREE, 1 / G, mounting, (18, -18)[index % 2]), [])
        options = tuned(scratch, folder)
        right += np.allclose(rotation_of(load_settings(options[1]).imu.mounting_rpy), mounting, atol=1e-4)
        rows = replayed(scratch, folder, *options)[1]
        shares.append(float(np.mean(rows["status"][rows["t"] > 70] == 2)))
        print(f"  orientation {index + 1} of 24: {shares[-1]:.1%} CERTIFIED", file=sys.stderr)
    label = "The drive in 24 orientations, deg/s, g and 18 s off: least share CERTIFIED after 70 s"
    report(label, min(shares), ">= 0.85", min(shares) >= 0.85, f"{right} of 24 mountings found")


def main() -> None:
    if not DATA.is_dir():
        raise SystemExit(f"no recordings at {DATA}; set QCBOUND_DATA")
    parts = {part.__name__: part for part in (cost, receiver, vehicles, orientations)}
    if unknown := set(sys.argv[1:]) - parts.keys():
        raise SystemExit(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    compile_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or parts:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
