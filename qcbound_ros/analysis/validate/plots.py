"""The plots of a validation, as one HTML file that works offline."""

from __future__ import annotations

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from .runs import QUANTITIES

_CURVES = {
    "upper": ("upper sigma", "#0072b2", "solid"),
    "nominal": ("nominal sigma", "#d55e00", "dash"),
    "lower": ("lower sigma", "#56b4e9", "solid"),
    "error": ("true error", "#000000", "dot"),
}
_PAGE = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,"><title>{title}</title></head>
<body style="font-family: sans-serif; max-width: 70em; margin: auto">
<h1>{title}</h1>
{lines}
{plots}
</body></html>
"""


def page(result: dict[str, Any], lines: Sequence[str]) -> str:
    """`result` is what `validate` returns, and `lines` say it in words."""
    figures = [_sizes(result["epochs"]), _scores(result), _entries(result["bounds"])]
    plots = [
        figure.update_layout(template="plotly_white").to_html(
            full_html=False, include_plotlyjs=index == 0, config={"displaylogo": False}
        )
        for index, figure in enumerate(figures)
    ]
    return _PAGE.format(
        title=html.escape(f"Validation of {result['scenario']}"),
        lines="\n".join(f"<p>{html.escape(line)}</p>" for line in lines),
        plots="\n".join(plots),
    )


def _sizes(epochs: dict[str, Any]) -> go.Figure:
    figure = make_subplots(4, 1, shared_xaxes=True, row_heights=[3, 3, 3, 1], vertical_spacing=0.03)
    for row, quantity in enumerate(QUANTITIES, 1):
        unit, factor = ("deg", 180 / np.pi) if quantity == "heading" else ("m", 1.0)
        figure.update_yaxes(title=f"{quantity}, {unit}", type="log", row=row)
        for size, (name, colour, dash) in _CURVES.items():
            figure.add_scatter(
                x=epochs["t"],
                y=factor * np.array(epochs[quantity][size], float),
                name=name,
                mode="markers" if size == "error" else "lines",
                line={"color": colour, "dash": dash},
                legendgroup=size,
                showlegend=row == 1,
                row=row,
                col=1,
            )
    figure.add_scatter(x=epochs["t"], y=epochs["certified"], mode="lines", showlegend=False, row=4, col=1)
    figure.update_yaxes(title="CERTIFIED", tickformat=".0%", range=[-0.05, 1.05], row=4)
    figure.update_xaxes(title="time, s", row=4)
    return figure.update_layout(title="Root mean square over the runs", height=850)


def _scores(result: dict[str, Any]) -> go.Figure:
    figure = go.Figure()
    for key, label, dash in (
        ("bounds", "bounds", "solid"),
        ("zero_remainders", "with zero remainders", "dot"),
    ):
        for side, scores in result[key]["score_by_epoch"].items():
            line = {"color": _CURVES[side][1], "dash": dash}
            figure.add_scatter(
                x=result["epochs"]["t"], y=scores, name=f"{side} {label}", mode="lines", line=line
            )
    figure.add_hline(1.0, line_color="#d55e00", annotation_text="breach")
    return figure.update_layout(
        title="The worst entry at each epoch: excess over its bound, in units of the sampling limit",
        xaxis_title="time, s",
        yaxis_title="score",
    )


def _entries(verdict: dict[str, Any]) -> go.Figure:
    names = verdict["state_names"]
    scale = [(0.0, "#f4f8fb"), (0.5, "#0072b2"), (0.5, "#f0a060"), (1.0, "#a02000")]
    heatmap = go.Heatmap(z=verdict["score_by_entry"], x=names, y=names, zmin=0, zmax=2, colorscale=scale)
    return go.Figure(heatmap).update_layout(
        title="The worst score of each entry, on either side; above 1 is a breach",
        yaxis_autorange="reversed",
        height=650,
    )
