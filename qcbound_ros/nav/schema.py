"""Typed parameters. One description of each feeds ROS, YAML, `--set` and the reference page.

A schema is a frozen dataclass whose fields are groups: frozen dataclasses of `parameter` fields.
"""

from __future__ import annotations

import dataclasses
import difflib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar

Schema = TypeVar("Schema")
_COUNTS = {3: "three", 4: "four"}
_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


class ParameterError(ValueError):
    """A parameter is unknown, or its value is not allowed. The message names it."""


class Spec(NamedTuple):
    """One parameter. Its type is that of its default; a tuple is as many floats as that has."""

    default: Any
    doc: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()


def parameter(default: Any, doc: str, unit: str = "", *limits: float, choices: tuple[str, ...] = ()) -> Any:
    """Declare a field of a group. `limits` are the lowest and highest values allowed."""
    spec = Spec(default, doc, unit, choices=choices)
    if limits:
        spec = spec._replace(low=limits[0], high=limits[1])
    return dataclasses.field(default=default, metadata={"spec": spec})


def specs(schema: Any) -> dict[str, Spec]:
    """Every parameter of a schema instance, by dotted name."""
    return {
        f"{group.name}.{field.name}": field.metadata["spec"]
        for group in dataclasses.fields(schema)
        for field in dataclasses.fields(getattr(schema, group.name))
    }


def values(schema: Any) -> dict[str, Any]:
    """Every value of a schema instance, by dotted name."""
    groups = dataclasses.asdict(schema)
    return {f"{group}.{name}": value for group, fields in groups.items() for name, value in fields.items()}


def updated(schema: Schema, changes: Mapping[str, Any]) -> Schema:
    """A copy with `changes` applied. A value may be text, as typed on a command line."""
    known = specs(schema)
    result: Any = schema
    for name, value in changes.items():
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise ParameterError(f"unknown parameter {name}{hint}")
        group, field = name.split(".")
        changed = dataclasses.replace(getattr(result, group), **{field: _checked(name, known[name], value)})
        result = dataclasses.replace(result, **{group: changed})
    return result


def _checked(name: str, spec: Spec, value: Any) -> Any:
    if isinstance(spec.default, bool):
        if str(value).strip().lower() not in _TRUTHS:
            raise ParameterError(f"{name} must be true or false, not {value!r}")
        return _TRUTHS[str(value).strip().lower()]
    if isinstance(spec.default, str):
        if not isinstance(value, str):
            raise ParameterError(f"{name} must be text, not {value!r}")
        if spec.choices and value.strip().lower() not in spec.choices:
            raise ParameterError(f"{name} must be one of {', '.join(spec.choices)}, not {value!r}")
        return value.strip().lower() if spec.choices else value
    if isinstance(spec.default, tuple):
        items = value.strip(" []()").replace(",", " ").split() if isinstance(value, str) else value
        if not hasattr(items, "__len__") or isinstance(items, Mapping) or len(items) != len(spec.default):
            count, example = _COUNTS[len(spec.default)], [k / 2 for k in range(len(spec.default))]
            raise ParameterError(f"{name} must be {count} numbers, such as {example}, not {value!r}")
        return tuple(_number(name, spec, item) for item in items)
    number = _number(name, spec, value)
    if isinstance(spec.default, int):
        if not number.is_integer():
            raise ParameterError(f"{name} must be a whole number, not {value!r}")
        return int(number)
    return number


def _number(name: str, spec: Spec, value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ParameterError(f"{name} must be a finite number, not {value!r}")
    if not spec.low <= number <= spec.high:
        limits = f"{spec.low:g} and {spec.high:g} {spec.unit}".rstrip()
        raise ParameterError(f"{name} must be between {limits}, not {value!r}")
    return number
