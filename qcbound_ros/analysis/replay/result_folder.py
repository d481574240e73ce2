"""The folder that one replay writes."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ...recordings.output import OutputError, output_folder

SUMMARY = "summary.json"
ESTIMATES = "estimates.csv"
REPORT = "report.html"
TUM = "estimates.tum"
BAG = "estimates_bag"

FORMAT = "qcbound-replay"
FORMAT_VERSION = 1
"""Rises when a key of the summary, or a column of the estimates, is removed or changes its meaning."""


def result_folder(
    folder: Path, names: Collection[str], inputs: Iterable[Path], overwrite: bool
) -> AbstractContextManager[Path]:
    """An `output_folder` for these files. `overwrite` replaces only those that an earlier summary lists."""
    earlier = _earlier_results(folder)
    for name in names:
        if name not in earlier and os.path.lexists(folder / name):
            raise OutputError(f"{folder / name} exists, and is not from a replay: choose another --out")
    for path in inputs:
        if any(path.resolve().is_relative_to((folder / name).resolve()) for name in earlier):
            raise OutputError(f"{path} is among the results that would be replaced: choose another --out")
    return output_folder(folder, {*names, *earlier}, overwrite)


def _earlier_results(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        listed = set(summary["files"]) if summary["format"] == FORMAT else set()
    except (OSError, ValueError, TypeError, KeyError):
        return set()
    return listed & {SUMMARY, ESTIMATES, REPORT, TUM, BAG}


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(_strict(summary), indent=2) + "\n")


def _strict(value: Any) -> Any:
    """JSON has no infinity and no NaN: they become null."""
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
