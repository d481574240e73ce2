"""Prints docs/parameters.md, from the schemas that the nodes declare."""

from __future__ import annotations

import math
from itertools import groupby
from typing import Any

from .nav.schema import Spec, specs
from .safety.parameters import MonitorParameters
from .settings import PlaySettings, Settings

COMMAND = "python -m qcbound_ros.parameter_reference > docs/parameters.md"
_INTRODUCTION = f"""# Parameters

The names are the same in ROS, in YAML files and in `--set NAME=VALUE`. An unknown name, or a value out of
range, is refused at start-up. Units are SI and radians, but for latitude and longitude.
[Setting up a robot](setup.md) says which few you need; `config/` has commented presets.

This page is generated: `{COMMAND}`
"""


def page() -> str:
    shared = specs(Settings())
    sections = [
        _section("`nav_node`, `qcbound replay` and `qcbound tune`", shared),
        _section("`safety_monitor`", specs(MonitorParameters())),
        _section(
            "`play`", {name: spec for name, spec in specs(PlaySettings()).items() if name not in shared}
        ),
    ]
    return "\n".join([_INTRODUCTION, *sections])


def _section(title: str, parameters: dict[str, Spec]) -> str:
    lines = [f"## {title}"]
    for group, members in groupby(parameters.items(), lambda item: item[0].split(".")[0]):
        lines += ["", f"### {group}", "", "| Name | Default | Unit | Allowed | Meaning |", "|---" * 5 + "|"]
        for name, spec in members:
            cells = (f"`{name}`", f"`{_literal(spec.default)}`", spec.unit, _allowed(spec), spec.doc)
            lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _literal(value: Any) -> str:
    """As it is written in a parameter file, to four digits."""
    if isinstance(value, tuple):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float):
        return repr(float(f"{value:.4g}"))
    return str(value).lower() if isinstance(value, bool) else str(value) or '""'


def _allowed(spec: Spec) -> str:
    if spec.choices:
        return ", ".join(f"`{choice}`" for choice in spec.choices)
    return f"{spec.low:.4g} to {spec.high:.4g}" if math.isfinite(spec.low) else ""


if __name__ == "__main__":
    print(page(), end="")
