"""The report's plots, as plotly.js figures that hold NumPy arrays. None holds text from a recording."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ....messages.sensors import SENSORS
from ....nav.outputs import FixTrust, Status
from ....safety.decision import State
from ....safety.parameters import AXES
from ..bound_table import by_axis
from ..digest import BoundDigest, InnovationDigest
from ..scores import STANFORD_EDGES, Stanford
from ..tables import Table

Figure = dict[str, Any]
_Panel = tuple[dict[str, Any], list[dict[str, Any]], int]
_Stretch = tuple[str, str, NDArray[np.bool_]]
"""A name, its colour, and the rows in which it held."""

_STATUS_COLOURS = {Status.CERTIFIED: "#00875a", Status.CONDITIONAL: "#e69f00", Status.UNAVAILABLE: "#a8323e"}
_STATE_COLOURS = {State.OK: "#00875a", State.WARN: "#e69f00", State.STOP: "#d1242f"}
_TRUST_LOOKS = {
    FixTrust.TRUSTED: ("fixes trusted", "#c4cad3"),
    FixTrust.PROBATION: ("fixes on probation", "#a9dcf7"),
    FixTrust.DEGRADED: ("fixes degraded", "#5f9fe0"),
}
_AXIS_COLOURS = ("#d55e00", "#009e73", "#0072b2")
_INK, _BLUE, _PURPLE, _RED, _GRID = "#1c2430", "#0072b2", "#8e5ea2", "#d1242f", "#e8ebef"
_SHADED_OUTAGES = 200
_LOG_NUMBERS = {"tickformat": "~g", "minorloglabels": "complete", "nticks": 5, "hoverformat": ".3~g"}
_GREATEST_LEVEL = 1e4
"""A bound that has grown past this runs off its plot, so that it does not flatten the rest."""


def _axis(title: str = "", **options: Any) -> dict[str, Any]:
    style = {"gridcolor": _GRID, "zeroline": False, "automargin": True}
    numbers = _LOG_NUMBERS if options.get("type") == "log" else {"exponentformat": "none"}
    return {"title": {"text": title, "standoff": 8}, **style, **numbers, **options}


def _figure(traces: list[dict[str, Any]], height: int, **layout: Any) -> Figure:
    style = {
        "height": height,
        "margin": {"l": 60, "r": 15, "t": 50, "b": 45},
        "font": {"family": "system-ui, sans-serif", "size": 12, "color": _INK},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "itemsizing": "constant"},
        "hovermode": "closest",
    }
    return {"data": traces, "layout": {**style, **layout}}


def _line(x: Array, y: Array, name: str, colour: str, width: float = 1.5, **options: Any) -> dict[str, Any]:
    line = {"color": colour, "width": width, "dash": options.pop("dash", "solid")}
    return {"x": x, "y": y, "name": name, "legendgroup": name, "mode": "lines", "line": line, **options}


def _dots(x: Array, y: Array, name: str, colour: str, size: float = 3, **options: Any) -> dict[str, Any]:
    marker = {"color": colour, "size": size, "symbol": options.pop("symbol", "circle")}
    return {"x": x, "y": y, "name": name, "legendgroup": name, "mode": "markers", "marker": marker, **options}


def _over_time(panels: list[_Panel], digest: BoundDigest) -> Figure:
    """Panels of (y axis, traces, height in pixels) over one time axis, with the outages shaded."""
    gap = 22
    total = top = sum(height + gap for _, _, height in panels) - gap
    traces, layout, named, frames = [], {}, set(), []
    for number, (axis, panel, height) in enumerate(panels, 1):
        suffix = str(number) if number > 1 else ""
        layout[f"yaxis{suffix}"] = {**axis, "domain": [(top - height) / total, top / total]}
        frames.append(dict(zip(("y0", "y1"), layout[f"yaxis{suffix}"]["domain"], strict=True)))
        top -= height + gap
        for trace in panel:
            traces.append({"showlegend": trace["name"] not in named, **trace, "yaxis": f"y{suffix}"})
            named.add(trace["name"])
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below", "line": {"width": 0}}
    shapes = [
        {**shade, "x0": start, "x1": end, "fillcolor": "rgba(90,100,120,0.11)"}
        for start, end in digest.outages.windows[:_SHADED_OUTAGES]
    ]
    border = {"type": "rect", "xref": "paper", "yref": "paper", "x0": 0, "x1": 1}
    shapes += [{**border, **frame, "line": {"color": "#c4cad3", "width": 1}} for frame in frames]
    t = _seconds(digest.bounds.rows, digest)
    xaxis = _axis("time, s", anchor=traces[-1]["yaxis"], range=[float(t.min()), float(t.max())])
    return _figure(traces, total + 95, xaxis=xaxis, shapes=shapes, **layout)


def _seconds(rows: Table, digest: BoundDigest) -> Array:
    return rows["t"] - digest.outages.origin


def _while(held: NDArray[np.bool_], values: Array) -> Array:
    """The values while something held, up to the next bound; NaN elsewhere."""
    return np.where(held | np.concatenate(([False], held[:-1])), values, math.nan)


def _statuses(rows: Table) -> list[_Stretch]:
    found = [(s.name.lower(), colour, rows["status"] == s) for s, colour in _STATUS_COLOURS.items()]
    return [stretch for stretch in found if stretch[2].any()]


def _states(rows: Table) -> list[_Stretch]:
    found = [(s.name, colour, rows["safety_state"] == s) for s, colour in _STATE_COLOURS.items()]
    return [stretch for stretch in found if stretch[2].any()]


def _trust(rows: Table, *standings: FixTrust) -> list[_Stretch]:
    found = [(*_TRUST_LOOKS[standing], rows["fix_trust"] == standing) for standing in standings]
    return [stretch for stretch in found if stretch[2].any()]


def _trust_strip(t: Array, rows: Table) -> list[_Panel]:
    """None if the fixes were trusted throughout."""
    return (
        [_strip("fixes", t, _trust(rows, *FixTrust))] if (rows["fix_trust"] > FixTrust.TRUSTED).any() else []
    )


def _strip(label: str, t: Array, stretches: list[_Stretch]) -> _Panel:
    bars = [
        _line(t, _while(held, np.zeros(len(t))), name, colour, 12, hoverinfo="x+name")
        for name, colour, held in stretches
    ]
    return _axis(tickvals=[0], ticktext=[label], fixedrange=True, showgrid=False), bars, 14


def safety(digest: BoundDigest, summary: dict[str, Any]) -> Figure | None:
    """The monitor's state, then each level that it watched against its limit."""
    rows = digest.bounds.rows
    if not len(rows):
        return None
    t = _seconds(rows, digest)
    panels = [_strip("state", t, _states(rows)), *_trust_strip(t, rows)]
    for axis, limit in summary["limits"].items():
        scale, unit = (math.degrees(1), "deg") if axis == "heading" else (1.0, "m")
        level = (limit - rows["safety_margins"][:, AXES.index(axis)]) * scale
        line = np.full(2, limit * scale)
        traces = [
            _line(t, level, "protection level", _PURPLE),
            _line(np.array([t.min(), t.max()]), line, "alert limit", _RED, dash="dash"),
        ]
        shown = np.concatenate((line / 2, line * 1.5, level[np.isfinite(level)].clip(max=_GREATEST_LEVEL)))
        panels.append((_axis(f"{axis}, {unit}", type="log", range=_log_range(shown, line)), traces, 180))
    return _over_time(panels, digest)


def track(digest: BoundDigest, stops: list[dict[str, Any]], axes: tuple[str, str]) -> Figure | None:
    """The path in the map frame, coloured by the monitor's state, and the number of each STOP."""
    rows = digest.bounds.rows[np.isfinite(digest.bounds.rows["position"][:, 0])]
    if not len(rows):
        return None
    x, y, t = rows["position"][:, 0], rows["position"][:, 1], _seconds(rows, digest)
    where = f"%{{x:.2f}} m {axes[0]}<br>%{{y:.2f}} m {axes[1]}"
    hover = {"customdata": t, "hovertemplate": f"%{{customdata:.1f}} s<br>{where}"}
    withheld = np.array([digest.outages.index(stamp) >= 0 for stamp in rows["t"].tolist()])
    traces = [
        _line(x, _while(held, y), name, colour, 9, hoverinfo="skip")
        for name, colour, held in _trust(rows, FixTrust.PROBATION, FixTrust.DEGRADED)
    ]
    if withheld.any():
        halo = np.where(withheld, y, math.nan)
        traces.append(_line(x, halo, "GNSS withheld", "rgba(90,100,120,0.25)", 11, hoverinfo="skip"))
    for name, colour, held in _states(rows):
        traces.append(_line(x, _while(held, y), name, colour, 2.5, **hover))
    traces.append(_dots(x[:1], y[:1], "start", _INK, 10, symbol="circle-open"))
    traces.append(_dots(x[-1:], y[-1:], "end", _INK, 7, symbol="square"))
    if places := {number: stop["place"] for number, stop in enumerate(stops, 1) if stop["place"]}:
        stop_x, stop_y = (np.array([place[axis] for place in places.values()]) for axis in "xy")
        labels = {"mode": "markers+text", "text": list(map(str, places)), "textposition": "top center"}
        traces.append(_dots(stop_x, stop_y, "a STOP began", _RED, 9, symbol="x", **labels))
    return _figure(traces, 560, xaxis=_axis(f"{axes[0]}, m"), yaxis=_axis(f"{axes[1]}, m", scaleanchor="x"))


def errors(digest: BoundDigest) -> Figure | None:
    """The status, then the errors and their bounds on each axis."""
    rows, scored = digest.bounds.rows, digest.errors.rows
    if not np.isfinite(rows["position"]).any():
        return None
    t, scored_t = _seconds(rows, digest), _seconds(scored, digest)
    panels = [_strip("status", t, _statuses(rows)), *_trust_strip(t, rows)]
    for axis, title in enumerate(("horizontal, m", "vertical, m", "heading, deg")):
        scale = math.degrees(1) if axis == 2 else 1.0
        nominal, lower, upper = (by_axis(rows[name])[:, axis] * scale for name in ("sigma", "lower", "upper"))
        level = rows["protection"][:, axis] * scale
        error = by_axis(scored["error"])[:, axis] * scale
        misleading = error > scored["protection"][:, axis] * scale
        traces = [
            _line(t, level, "protection level", _PURPLE),
            _line(t, upper, "upper sigma", _BLUE),
            _line(t, nominal, "nominal sigma", _INK, 1),
            _line(t, np.where(lower > 0, lower, math.nan), "lower sigma", "#56b4e9", 1),
        ]
        if axis < 2 and np.isfinite(alone := rows["position_protection"][:, axis]).any():
            traces.insert(0, _line(t, alone, "level of the position alone", _PURPLE, 1, dash="dot"))
            misleading |= error > scored["position_protection"][:, axis]
            level = np.where(np.isfinite(level), level, alone)
        if np.isfinite(error).any():
            traces.insert(0, _dots(scored_t, error, "error", "#d55e00"))
        if misleading.any():
            traces.append(_dots(scored_t[misleading], error[misleading], "misleading", _RED, 7, symbol="x"))
        # Neither an error that passes through zero nor the time before alignment should set the scale.
        bounded = np.isfinite(rows["protection"][:, axis])
        shown = nominal[bounded] if bounded.any() else nominal
        limits = _log_range(
            np.concatenate((shown / 5, shown, level[np.isfinite(level)].clip(max=_GREATEST_LEVEL))), error
        )
        panels.append((_axis(title, type="log", range=limits), traces, 220))
    return _over_time(panels, digest)


def _log_range(values: Array, peaks: Array) -> list[float]:
    """Exponents of a range that holds all the positive `values`, and the greatest of the `peaks`."""
    values = values[np.isfinite(values) & (values > 0)]
    if not len(values):
        return [-2.0, 2.0]
    return [
        math.log10(values.min()) - 0.1,
        math.log10(peaks[np.isfinite(peaks)].max(initial=values.max())) + 0.15,
    ]


def stanford(diagram: Stanford) -> Figure | None:
    """Every scored instant, by error and protection level."""
    errors_used, levels_used = np.nonzero(diagram.cells)
    if not len(errors_used):
        return None
    limit, centres = diagram.limit, np.sqrt(STANFORD_EDGES[1:] * STANFORD_EDGES[:-1])
    errors, levels, counts = (
        centres[errors_used],
        centres[levels_used],
        diagram.cells[errors_used, levels_used],
    )
    low, high = min(errors.min(), levels.min(), limit / 10) / 1.5, max(errors.max(), levels.max(), limit) * 8
    regions = (
        ("normal", "#e3f4ec", (low, limit, low), (low, limit, limit)),
        ("misleading", "#fde8cf", (low, limit, limit), (low, low, limit)),
        ("hazardous", "#fbd5d8", (limit, high, high, limit), (low, low, limit, limit)),
        ("unavailable", "#eef0f3", (low, limit, high, low), (limit, limit, high, high)),
        ("unavailable and misleading", "#ece0f2", (limit, high, high), (limit, limit, high)),
    )
    traces = [
        _line(np.array(x), np.array(y), name, "white", 1, fill="toself", fillcolor=colour, hoverinfo="name")
        for name, colour, x, y in regions
    ]
    cells = _dots(errors, levels, "instants", "", 4, symbol="square", customdata=counts)
    cells["hovertemplate"] = "%{customdata} instants<br>error %{x:.2r} m<br>level %{y:.2r} m<extra></extra>"
    decades = max(1, math.ceil(math.log10(counts.max())))
    bar = {
        "tickvals": list(range(decades + 1)),
        "ticktext": [10**n for n in range(decades + 1)],
        "thickness": 10,
    }
    cells["marker"].update(
        color=np.log10(counts),
        colorscale="Viridis",
        cmin=0,
        cmax=decades,
        colorbar={**bar, "title": {"text": "instants"}},
    )
    corners = (
        ("normal", low, limit, "left", "top"),
        ("misleading", limit, low, "right", "bottom"),
        ("hazardous", high, low, "right", "center"),
        ("unavailable", low, high, "left", "top"),
    )
    labels = [
        {
            "text": text,
            "x": math.log10(x),
            "y": math.log10(y),
            "xanchor": across,
            "yanchor": up,
            "showarrow": False,
        }
        for text, x, y, across, up in corners
    ]
    labels[2].update(textangle=-90, yanchor="bottom")
    scale = {
        "type": "log",
        "range": [math.log10(low), math.log10(high)],
        "tickangle": 0,
        "nticks": 7,
        "showgrid": False,
    }
    return _figure(
        [*traces, cells],
        430,
        xaxis=_axis("error, m", **scale),
        yaxis=_axis("protection level, m", **scale),
        annotations=labels,
        showlegend=False,
        margin={"l": 60, "r": 15, "t": 30, "b": 45},
    )


def innovations(aids: InnovationDigest, digest: BoundDigest) -> Figure | None:
    """One panel for each aid that was used."""
    panels = []
    for aid, thinned in aids.aids.items():
        rows = thinned.rows
        if not len(rows) or not len(digest.bounds.rows):
            continue
        t, size, gated = _seconds(rows, digest), rows["size"], rows["gated"] > 0
        traces = [
            _dots(t[~gated], size[~gated], "passed the gate", _BLUE),
            _line(np.array([t.min(), t.max()]), np.ones(2), "expected RMS", _INK, 1, dash="dash"),
        ]
        if gated.any():
            traces.append(_dots(t[gated], size[gated], "refused", _RED, 6, symbol="x"))
        title = SENSORS[aid].label if aid in SENSORS else aid.replace("_", " ")
        panels.append((_axis(title, type="log", range=_log_range(np.array([0.02, 5]), size)), traces, 150))
    return _over_time(panels, digest) if panels else None


def biases(digest: BoundDigest) -> Figure | None:
    """The estimated biases, each in a band of one nominal sigma."""
    rows = digest.bounds.rows[np.isfinite(digest.bounds.rows["bias"][:, 0])]
    if not len(rows):
        return None
    t, sigma = _seconds(rows, digest), np.sqrt(rows["bias_variance"])
    panels = []
    for first, title in (0, "accelerometer, m/s\u00b2"), (3, "gyro, rad/s"):
        traces = []
        for column, (name, colour) in enumerate(zip("xyz", _AXIS_COLOURS, strict=True), first):
            bias, edge = rows["bias"][:, column], {"showlegend": False, "hoverinfo": "skip"}
            traces += [
                _line(t, bias, name, colour),
                _line(t, bias - sigma[:, column], name, colour, 0, **edge),
                _line(
                    t,
                    bias + sigma[:, column],
                    name,
                    colour,
                    0,
                    fill="tonexty",
                    fillcolor=f"{colour}1c",
                    **edge,
                ),
            ]
        panels.append((_axis(title), traces, 200))
    return _over_time(panels, digest)
