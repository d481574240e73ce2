"""`qcbound tune`: what it costs, what replay then gives, and whether that holds on other data.

    python benchmarks/tune.py [mower] [simulated] [halves] [cost] [receiver] [vehicles] [mountings]
                              [orientations] [all_orientations]

With no name it runs all but the last, which is slow. docs/expectations.md credits the recordings.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import contextlib
import io
import itertools
import json
import math
import runpy
import shutil
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from recorded import DATA
from table import report

from qcbound_ros.analysis.simulate.command import write_run
from qcbound_ros.analysis.tune.aids import aid_findings
from qcbound_ros.analysis.tune.clock import leads
from qcbound_ros.analysis.tune.findings import changes
from qcbound_ros.analysis.tune.fit import noise_fits
from qcbound_ros.analysis.tune.logs import aid_logs
from qcbound_ros.analysis.tune.lowering import MARGINS
from qcbound_ros.analysis.tune.mounting import rotation_of
from qcbound_ros.cli import main as qcbound
from qcbound_ros.config import load_settings
from qcbound_ros.nav.navigator import compile_kernels
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.schema import values
from qcbound_ros.recordings import open_recording
from qcbound_ros.recordings.csv_writer import write_csv_folder
from qcbound_ros.safety.decision import State
from qcbound_ros.sim import scenario, simulate

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))
from tunings import DEGREE, SQUARE_MOUNTINGS, WHEELED, WHEELED_SETTINGS, G, installed, misread, with_excursion

CAR = ("--set", "vehicle.model=car")
MEASURED_CAR = (*CAR, "--set", "gnss.lever_arm=0,0.05,0")
"""That of `drive` and `plain`. An unknown arm would widen the levels before tuning, and flatter it."""
THOR_FLIES = (212.0, 590.0)
SEEDS = range(1, 6)
AXES = ("horizontal", "vertical", "heading")
COLUMNS = ("t", "status", "hpl", "safety_state")


def run(*arguments: object) -> float:
    """Run a command quietly, and return its CPU time."""
    began = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as errors:
        if qcbound([*map(str, arguments), "--overwrite"]):
            raise SystemExit(errors.getvalue())
    return time.process_time() - began


class Tuned(NamedTuple):
    config: Path
    cpu: float


class Replayed(NamedTuple):
    summary: dict
    rows: np.ndarray
    """With `COLUMNS`."""
    cpu: float

    @property
    def median_level(self) -> float:
        return self.summary["bounds"]["horizontal"]["median_protection_level"]

    def share(self, least: Status, start: float = 0.0, end: float = math.inf) -> float:
        return float(np.mean(self.between(start, end)["status"] >= least))

    def between(self, start: float, end: float = math.inf) -> np.ndarray:
        return self.rows[(self.rows["t"] >= start) & (self.rows["t"] <= end)]


@cache
def tuned(scratch: Path, recording: Path, *options: str) -> Tuned:
    config = scratch / f"{recording.name}{tuned.cache_info().misses}.yaml"
    return Tuned(config, run("tune", recording, "--out", config, *options))


@cache
def replayed(scratch: Path, recording: Path, *options: str) -> Replayed:
    out = scratch / "replay"
    cpu = run("replay", recording, "--out", out, "--no-report", *options)
    rows = np.genfromtxt(out / "estimates.csv", delimiter=",", names=True, usecols=COLUMNS)
    return Replayed(json.loads((out / "summary.json").read_text()), rows, cpu)


def after_tuning(scratch: Path, recording: Path, *options: str, outages: Iterable[str] = ()) -> Replayed:
    config = tuned(scratch, recording, *options).config
    return replayed(scratch, recording, f"--config={config}", *(f"--drop-gnss={span}" for span in outages))


def events_of(name: str) -> list:
    return list(open_recording(DATA / name, load_settings()).events())


def report_cost(label: str, tune: float, replay: float) -> None:
    detail = f"{tune:.1f} s against {replay:.1f} s"
    report(f"{label}: CPU of tune over replay", tune / replay, "<= 20x", tune <= 20 * replay, detail)


def report_containment(label: str, *scores: dict) -> None:
    axes = [each[axis] for each in scores for axis in AXES if each[axis]]
    past = sum(axis["outside_protection_level"] for axis in axes)
    closest = max(axis["max_error_over_protection_level"] for axis in axes)
    bounded = sum(each["horizontal"]["bounded"] for each in scores)
    detail = f"of {bounded} with a bound; the worst reached {closest:.0%} of its level"
    report(f"{label} past a level", past, "0", past == 0, detail)


def report_worst(label: str, figures: list[float], most: float = math.inf, least: float = 0.0) -> None:
    """Over the seeds."""
    worst, target = (min(figures), f">= {least:g}") if least else (max(figures), f"<= {most:g}")
    report(label, worst, target, least <= worst <= most, ", ".join(f"{figure:.3g}" for figure in figures))


def report_lowered(label: str, config: Path) -> None:
    found, defaults = values(load_settings(config)), values(load_settings())
    lowered = [
        f"{name} {found[name]:g}" for name in MARGINS if 0 < found[name] < (defaults[name] or math.inf)
    ]
    report(f"{label}: values lowered", len(lowered), "", True, ", ".join(lowered))


def mower(scratch: Path) -> None:
    """Tuned on five minutes of open sky. The working day has trees, and sensors of another seed."""
    if not (script := DATA.parent / "scenes.py").is_file():
        return print(f"The mower is left out: there is no {script}.")
    scenes, days = runpy.run_path(str(script))["SCENES"], []
    for seed in SEEDS:
        open_sky, day = scratch / f"open_sky{seed}", scratch / f"day{seed}"
        scenes["mower_open_sky"](seed).write(open_sky)
        scenes["mower"](100 + seed).write(day)
        config = tuned(scratch, open_sky, f"--config={open_sky / 'settings.yaml'}").config
        report_lowered(f"Mower, seed {seed}", config)
        days.append(replayed(scratch, day, f"--config={config}", "--set=limits.horizontal=0.3"))
    settled = [day.between(60.0) for day in days]
    report_worst("Mower: median level, m", [np.median(rows["hpl"]) for rows in settled], most=0.2)
    report_worst("Mower: greatest level, m", [rows["hpl"].max() for rows in settled], most=2.5)
    shares = [100 * np.mean(rows["safety_state"] == State.OK) for rows in settled]
    report_worst("Mower: OK at a limit of 0.3 m, %", shares, least=65)
    report_containment("Mower: true errors", *(day.summary["accuracy"] for day in days))


def simulated(scratch: Path) -> None:
    """One vehicle. Each seed draws its biases, scale errors, arm and latency afresh, as on another day."""

    def recorded(route: str, seed: int, **changes: object) -> Path:
        folder = scratch / f"{route}{seed}"
        write_run(simulate(scenario(route, **WHEELED, **changes), seed), folder, overwrite=True)
        return folder

    given = [f"--set={setting}" for setting in WHEELED_SETTINGS]
    config = tuned(scratch, recorded("city", 0, duration=240.0, outages=()), *given).config
    report_lowered("Simulated", config)
    for route in ("hills", "reversing", "garage"):
        folders = [recorded(route, seed, duration=80.0, outages=((50.0, 80.0),)) for seed in SEEDS]
        scores = [replayed(scratch, folder, f"--config={config}").summary["accuracy"] for folder in folders]
        report_containment(f"Tuned on city; {route}, {len(scores)} other seeds: true errors", *scores)
        beyond = max(np.mean([each[axis]["outside_3_upper_sigma"] for each in scores]) for axis in AXES)
        report("  share outside 3 upper sigmas, worst axis", beyond, "<= 0.01", beyond <= 0.01)


def halves(scratch: Path) -> None:
    config = tuned(scratch, DATA / "drive", *MEASURED_CAR, "--until=275").config
    report_lowered("The drive's first half", config)
    outages = [f"--drop-gnss={span}" for span in ("290:305", "330:345", "370:430", "460:475", "500:530")]
    replay = replayed(scratch, DATA / "drive", f"--config={config}", *outages)
    report_containment("Its second half, outages of 15 to 60 s: withheld fixes", replay.summary["outages"])
    beyond = max(replay.summary["outages"][axis]["outside_3_upper_sigma"] for axis in AXES[:2])
    report("  share outside 3 upper sigmas, worst axis", beyond, "<= 0.01", beyond <= 0.01)
    share = replay.share(Status.CERTIFIED, start=275)
    report("  share CERTIFIED", share, ">= 0.95", share >= 0.95)


def cost(scratch: Path) -> None:
    for name, options in (
        ("plain", MEASURED_CAR),
        ("drive", MEASURED_CAR),
        ("thor", ()),
        ("quad", ()),
        ("dresden", CAR),
    ):
        case = scratch, DATA / name, *options
        report_cost(name, tuned(*case).cpu, after_tuning(*case).cpu)


def receiver(scratch: Path) -> None:
    def densities(recording: Path) -> np.ndarray:
        imu = load_settings(tuned(scratch, recording, *MEASURED_CAR).config).imu
        return np.array([imu.accel_noise_density, imu.gyro_noise_density])

    multipath = scratch / "multipath"
    multipath.mkdir()
    write_csv_folder(multipath, with_excursion(events_of("plain"), start=250.0), [])
    shutil.copy(DATA / "plain" / "truth.csv", multipath)
    rtk = densities(DATA / "drive")
    for label, recording in (("plain", DATA / "plain"), ("plain with 6 m of multipath", multipath)):
        found = densities(recording)
        worst = math.exp(np.abs(np.log(found / rtk)).max())
        report(f"{label}: densities against those with RTK", worst, "<= 2x", worst <= 2, f"{found} and {rtk}")
        case = scratch, recording, *MEASURED_CAR
        before, after = replayed(*case), after_tuning(*case)
        ratio = after.median_level / before.median_level
        detail = f"{after.median_level:.2f} m against {before.median_level:.2f} m"
        report(f"{label}: median level, after over before", ratio, "<= 1.1", ratio <= 1.1, detail)
        report_containment(f"{label}: true errors", after.summary["accuracy"])


def vehicles(scratch: Path) -> None:
    for name, model, outages in (
        ("quad", (), ("32:38", "46:52")),
        ("dresden", CAR, ("90:105", "140:155", "190:205")),
        ("thor", (), [f"{t}:{t + 15}" for t in range(260, 560, 50)]),
    ):
        whole = after_tuning(scratch, DATA / name, *model)
        if name == "thor":
            what, share, target = "CERTIFIED in flight", whole.share(Status.CERTIFIED, *THOR_FLIES), 0.8
        else:
            what, share, target = "with a bound", whole.share(Status.CONDITIONAL), 0.5
        report(f"{name}: share {what}", share, f">= {target}", share >= target)
        withheld = after_tuning(scratch, DATA / name, *model, outages=outages)
        report_containment(f"{name}: withheld fixes", withheld.summary["outages"])


class Turned(NamedTuple):
    events: list
    mounting: np.ndarray
    late: float


def turned_drives(every: int = 1) -> Iterator[Turned]:
    """The first 280 s, with the IMU in deg/s and g, and the fixes 18 s late and early by turns."""
    events = [event for event in events_of("drive") if event.t < 280]
    for mounting, late in zip(SQUARE_MOUNTINGS[::every], itertools.cycle((18.0, -18.0))):
        yield Turned(misread(events, 1 / DEGREE, 1 / G, mounting, late), mounting, late)


def fitted(events: list) -> dict:
    """Every value that tune hands to its trials."""
    installation, given, fixes = installed(events)
    aids = aid_findings(aid_logs(events, given.parameters), leads(events), installation, given)
    found = installation.findings | aids | noise_fits(installation, fixes, given)[0]
    return values(given.parameters) | changes(found)


def mountings(_scratch: Path) -> None:
    """The trials work in the base frame, so orientations that are fitted alike are tuned alike."""
    offsets, others, right = [], [], 0
    for events, mounting, late in turned_drives():
        found = fitted(events)
        right += np.allclose(rotation_of(found.pop("imu.mounting_rpy")), mounting, atol=1e-4)
        offsets.append([found.pop(name) + late for name in ("gnss.time_offset", "gnss.velocity_time_offset")])
        others.append(np.hstack([value for value in found.values() if not isinstance(value, str)]))
    report("The drive in 24 orientations: mountings found", right, "24", right == 24)
    spread = float(np.ptp(offsets, axis=0).max())
    report("  spread of their time offsets, s", spread, "<= 0.005", spread <= 0.005)
    spread = float(np.max(np.ptp(others, axis=0) / np.maximum(np.abs(others).max(axis=0), 1e-300)))
    report("  relative spread of every other value", spread, "<= 0.02", spread <= 0.02)


def orientations(scratch: Path, every: int = 5) -> None:
    shares, costs = [], []
    for index, drive in enumerate(turned_drives(every)):
        folder = scratch / f"turned{every * index}"
        folder.mkdir(exist_ok=True)
        write_csv_folder(folder, drive.events, [])
        replay = after_tuning(scratch, folder)
        shares.append(replay.share(Status.CERTIFIED, start=70))
        costs.append((tuned(scratch, folder).cpu, replay.cpu))
    label = f"The drive in {len(shares)} orientations"
    report(f"{label}: least share CERTIFIED after 70 s", min(shares), ">= 0.85", min(shares) >= 0.85)
    report_cost(label, *np.mean(costs, axis=0))


def all_orientations(scratch: Path) -> None:
    orientations(scratch, every=1)


def main() -> None:
    if not DATA.is_dir():
        raise SystemExit(f"no recordings at {DATA}; set QCBOUND_DATA")
    usual = {
        part.__name__: part
        for part in (mower, simulated, halves, cost, receiver, vehicles, mountings, orientations)
    }
    parts = usual | {"all_orientations": all_orientations}
    if unknown := set(sys.argv[1:]) - parts.keys():
        raise SystemExit(f"unknown part {', '.join(sorted(unknown))}; choose from {', '.join(parts)}")
    compile_kernels()
    with tempfile.TemporaryDirectory() as scratch:
        for name in sys.argv[1:] or usual:
            parts[name](Path(scratch))


if __name__ == "__main__":
    main()
