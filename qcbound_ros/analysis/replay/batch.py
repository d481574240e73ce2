"""Many recordings at once: a folder of results for each, and one table."""

from __future__ import annotations

import csv
import dataclasses
import os
import shutil
from collections import Counter
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ...nav.navigator import compile_kernels
from ...recordings.output import OutputError, output_file
from ..parallel import parallel_map
from .run import Job, replay
from .verdict import checked_axes, clock_fault, figure, percent

TABLE = "summary.csv"
COLUMNS = (
    "recording",
    "folder",
    "verdict",
    "duration",
    "availability",
    "certified",
    "median_hpl",
    "max_hpl",
    "median_upper_over_nominal",
    "scored_against",
    "scored",
    "rms_horizontal_error",
    "outside_3_upper_sigma",
    "outside_hpl",
    "drift",
    "problems",
    "error",
    "safety_ok",
    "safety_stop",
    "stops",
)
_FAILED = "failed"

Row = dict[str, Any]


def replay_one(job: Job, scheduler: str | None) -> dict[str, Any]:
    """`replay`, here or on a cluster."""
    if not scheduler:
        return replay(job)
    [summary] = parallel_map(replay, [_portable(job)], scheduler=scheduler)
    return summary


def replay_many(template: Job, recordings: Sequence[Path], jobs: int, scheduler: str | None) -> list[Row]:
    """Do the job for each recording, in a folder under its `out`. A failure gets a row with its error."""
    table = template.out / TABLE
    if os.path.lexists(table) and not _is_our_table(table):
        raise OutputError(f"{table} exists, and is not from a replay: choose another --out")
    work = [
        _portable(dataclasses.replace(template, recording=path, out=template.out / name))
        for path, name in zip(recordings, folder_names(recordings), strict=True)
    ]
    if not scheduler:
        compile_kernels()  # Once, and not in every process at the same time.
    with output_file(table, template.overwrite) as scratch:
        try:
            disable = None if template.progress else True
            with closing(parallel_map(_row, work, jobs, scheduler)) as results:  # Ends the workers first.
                rows = list(tqdm(results, total=len(work), unit=" recordings", leave=False, disable=disable))
        finally:
            for job in work:
                _tidy(job.out)
        _write_table(scratch, rows)
    return rows


def folder_names(recordings: Sequence[Path]) -> list[str]:
    """A name for each, distinct in any letter case: its own, then with its parent's, then with a number."""
    paths = [Path(os.path.abspath(path)) for path in recordings]
    own = [(path.name if os.path.isdir(path) else path.stem) or "recording" for path in paths]
    uses = Counter(name.casefold() for name in own)
    names, taken = [], {TABLE}
    for path, name in zip(paths, own, strict=True):
        stem = name = f"{path.parent.name}_{name}" if uses[name.casefold()] > 1 else name
        number = 1
        while name.casefold() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.casefold())
        names.append(name)
    return names


def _portable(job: Job) -> Job:
    """The job for a worker, which has no terminal and may have another working directory."""
    reference = job.reference
    if reference and os.path.isfile(reference):
        reference = os.path.abspath(reference)
    return dataclasses.replace(
        job,
        recording=job.recording.absolute(),
        merge=[path.absolute() for path in job.merge],
        out=job.out.absolute(),
        reference=reference,
        progress=False,
    )


def _row(job: Job) -> Row:
    row = {**dict.fromkeys(COLUMNS), "recording": str(job.recording), "folder": job.out.name}
    try:
        job.out.mkdir(parents=True, exist_ok=True)  # So that the scratch files are in it, for `_tidy`.
        summary = replay(job)
    except (ValueError, OSError) as error:
        return {**row, "verdict": _FAILED, "error": str(error)}
    except Exception as error:  # Our own fault, but no reason to lose the other recordings.
        return {**row, "verdict": _FAILED, "error": f"internal error: {error!r}"}
    bounds, scores = summary["bounds"], checked_axes(summary).get("horizontal", {})
    return {
        **row,
        "verdict": summary["verdict"]["grade"],
        "duration": bounds["duration"],
        "availability": bounds["availability"],
        "certified": bounds["status_shares"]["certified"],
        "median_hpl": bounds["horizontal"]["median_protection_level"],
        "max_hpl": bounds["horizontal"]["max_protection_level"],
        "median_upper_over_nominal": bounds["median_upper_over_nominal"],
        "scored_against": (summary["accuracy"] or {}).get("against"),
        "scored": scores.get("bounded"),
        "rms_horizontal_error": scores.get("rms_error"),
        "outside_3_upper_sigma": scores.get("outside_3_upper_sigma"),
        "outside_hpl": scores.get("outside_protection_level"),
        "drift": (summary["outages"] or {}).get("drift"),
        "problems": sum(problem["level"] > 0 for problem in summary["problems"]),
        "error": clock_fault(summary),
        "safety_ok": summary["safety"]["state_shares"]["ok"],
        "safety_stop": summary["safety"]["state_shares"]["stop"],
        "stops": summary["safety"]["stop_count"],
    }


def _tidy(folder: Path) -> None:
    """Remove what a worker left when it was ended by a signal, and the folder if that leaves it empty."""
    with suppress(OSError):
        for scratch in folder.glob(".qcbound-*"):
            shutil.rmtree(scratch)
        folder.rmdir()


def _is_our_table(path: Path) -> bool:
    header = ",".join(COLUMNS[:4]).encode()
    with path.open("rb") as file:
        return file.read(len(header)) == header


def _write_table(path: Path, rows: list[Row]) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows([_cell(row[column]) for column in COLUMNS] for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"  # A spreadsheet would run it as a formula.
    return f"{value:.6g}" if isinstance(value, float) else value


def table_text(rows: list[Row]) -> str:
    """The main columns, aligned for a terminal."""
    lines = [
        ("recording", "verdict", "duration", "certified", "median HPL", "RMS error", "past HPL", "drift")
    ]
    lines += [
        (
            row["folder"],
            row["verdict"],
            figure(row["duration"], "s"),
            percent(row["certified"]),
            figure(row["median_hpl"], "m"),
            figure(row["rms_horizontal_error"], "m"),
            f"{row['outside_hpl']} of {row['scored']}" if row["scored"] else "-",
            figure(row["drift"], "m"),
        )
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
