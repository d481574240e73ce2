"""report.html: one file that works offline."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from ....arrays import Array
from ....nav.schema import values
from ....safety.parameters import MonitorParameters
from ....settings import Settings
from ..digest import BoundDigest, InnovationDigest
from ..stops import cause_in_words
from ..verdict import REASONS, checked_axes, figure, percent
from . import figures
from .budget import budget_table


def write_report(
    path: Path,
    summary: Mapping[str, Any],
    run: BoundDigest,
    scored: BoundDigest,
    innovations: InnovationDigest,
) -> None:
    """`scored` holds the errors: it is `run` itself, or that with the outages of a `Trial`."""
    is_east_north = summary["datum"] and not summary["datum"]["yaw"]
    map_axes = ("east", "north") if is_east_north else ("along x", "along y")
    plots = {
        "safety": figures.safety(run, summary["safety"]),
        "track": figures.track(run, summary["safety"]["stops"], map_axes),
        "errors": figures.errors(scored),
        "bounds": None if scored is run else figures.errors(run),
        "stanford-horizontal": figures.stanford(scored.scores.stanford[0]),
        "stanford-vertical": figures.stanford(scored.scores.stanford[1]),
        "innovations": figures.innovations(innovations, run),
        "biases": figures.biases(run),
    }
    drawn = {name: plot for name, plot in plots.items() if plot is not None}
    defaults = values(Settings()) | values(MonitorParameters())
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(percent=percent, figure=figure, degrees=math.degrees, cause=cause_in_words)
    page = environment.from_string(_asset("page.html")).render(
        summary,
        name=Path(summary["recording"]).name,
        axes=checked_axes(summary),
        map_axes=map_axes,
        reasons=REASONS,
        level=summary["budget"] and budget_table(summary["budget"]),
        changed={
            name: value for name, value in (summary["parameters"] or {}).items() if value != defaults[name]
        },
        thinned=run.bounds.count > len(run.bounds.rows),
        drawn=drawn,
        plot_data=_plot_data(drawn),
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )
    path.write_text(page, encoding="utf-8", errors="backslashreplace")


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _plot_data(plots: Mapping[str, figures.Figure]) -> str:
    """JSON of the figures, and of their arrays: in binary, and each once however many traces use it."""
    numbers: dict[bytes, int] = {}

    def refer(array: Array) -> dict[str, int]:
        with np.errstate(over="ignore"):
            single = array.astype("<f4")
        single[~np.isfinite(single)] = math.nan
        return {"array": numbers.setdefault(single.tobytes(), len(numbers))}

    encoded = json.dumps(plots, default=refer, allow_nan=False)
    arrays = json.dumps([base64.b64encode(data).decode() for data in numbers])
    return f'{{"figures": {encoded}, "arrays": {arrays}}}'.replace("<", "\\u003c")
