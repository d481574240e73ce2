"""Settings from YAML files and `--set`, and back to YAML."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from .nav.schema import ParameterError, specs, updated, values
from .recordings.text import open_text
from .retired import RETIRED, without_retired
from .safety.parameters import MonitorParameters
from .settings import PlaySettings, Settings

MAX_CHARACTERS = 1_000_000
MAX_ENTRIES = 50_000
_MAX_DEPTH = 32
_NULLS = ("", "~", "null", "Null", "NULL")
_MARKER = "ros__parameters"
_NODE = "nav_node"
_MONITOR = "safety_monitor"
_ANY_NODE = ("", "*", "**")
_NOT_OURS = ("use_sim_time", "qos_overrides", "start_type_description_service", _MONITOR)
_SHARED = specs(PlaySettings()) | specs(MonitorParameters())
"""One file may serve all our nodes."""
_GROUPS = {name.split(".")[0] for name in _SHARED}


class _Entry(NamedTuple):
    node: str
    """The node that the section names; empty in a plain mapping."""
    name: str
    value: Any
    line: int


class _Key(NamedTuple):
    name: str
    line: int


class _Budget:
    """Aliases let a short file stand for a vast one, so the work of following them is counted."""

    def __init__(self, path: Path) -> None:
        self._path, self._left = path, MAX_ENTRIES

    def spend(self, entries: int) -> None:
        self._left -= entries
        if self._left < 0:
            raise ParameterError(f"{self._path} has more than {MAX_ENTRIES} entries")


class _Loader(yaml.SafeLoader):
    """Gives dicts by `_Key`, lists and text. The schema knows a scalar's type better than YAML does."""

    yaml_constructors = {"tag:yaml.org,2002:map": yaml.SafeLoader.construct_yaml_map}  # noqa: RUF012

    def __init__(self, path: Path, text: str) -> None:
        super().__init__(text)
        self._path, self._budget = path, _Budget(path)

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        """Follow `<<`. PyYAML alone lets a name come twice, and keeps every pair that a merge overrides."""
        lines: dict[str, int] = {}
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise ParameterError(f"{self._path}, line {line}: a name must be plain text")
            if key.value in lines:
                raise _repeated(self._path, key.value, lines[key.value], line)
            lines[key.value] = line
        super().flatten_mapping(node)
        node.value = list({key.value: (key, value) for key, value in node.value}.values())
        self._budget.spend(len(node.value))

    def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
        mapping = super().construct_mapping(node, deep)
        return {_Key(key.value, key.start_mark.line + 1): mapping[key.value] for key, _ in node.value}


def load_settings(path: str | Path | None = None, assignments: Iterable[str] = ()) -> Settings:
    """The defaults, changed by a ROS 2 parameter file or a plain mapping, and then by each `name=value`."""
    settings = Settings()
    if path is not None:
        for entry in _ours(Path(path), _read(Path(path))):
            try:
                settings = _with_value(settings, entry.name, entry.value)
            except ParameterError as error:
                hint = f" (ROS spells it {_MARKER})" if "parameters." in entry.name else ""
                hint += _odd_space(f"{entry.name} {entry.value}")
                raise ParameterError(f"{path}, line {entry.line}: {error}{hint}") from None
    for name, value in map(_assigned, assignments):
        settings = _with_value(settings, name, value)
    return settings


def load_with_monitor(path: Path | None, assignments: Collection[str]) -> tuple[Settings, dict[str, Any]]:
    """`load_settings`, and the values that the same file and assignments give to `safety_monitor`."""
    settings = load_settings(path, [text for text in assignments if not _is_of_monitor(_assigned(text)[0])])
    assigned = {name: value for name, value in map(_assigned, assignments) if _is_of_monitor(name)}
    given = {} if path is None else _of_monitor(path, assigned)
    return settings, given | _checked_for_monitor(assigned)


def _assigned(assignment: str) -> tuple[str, str]:
    name, equals, value = assignment.partition("=")
    if not equals:
        raise ParameterError(f"write a setting as NAME=VALUE, not {assignment!r}")
    return name.strip().removesuffix(":"), value.strip().strip("\"'")


def _is_of_monitor(name: str) -> bool:
    return name.partition(".")[0] in vars(MonitorParameters())


def _checked_for_monitor(given: Mapping[str, Any]) -> dict[str, Any]:
    checked = values(updated(MonitorParameters(), given))
    return {name: checked[name] for name in given}


def _of_monitor(path: Path, overridden: Collection[str]) -> dict[str, Any]:
    """As in ROS, the monitor's own section wins over that for every node, and the navigator's is not read."""
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for entry in _read(path):
        name, node = entry.name.removeprefix(f"{_MONITOR}."), entry.node.split("/")[-1]
        is_shared = node in _ANY_NODE and name == entry.name
        is_renamed = node != _NODE and name in specs(MonitorParameters())
        if (
            name in overridden
            or not _is_of_monitor(name)
            or not (is_shared or is_renamed or node == _MONITOR)
        ):
            continue
        try:
            value = _checked_for_monitor({name: entry.value})[name]
        except ParameterError as error:
            raise ParameterError(f"{path}, line {entry.line}: {error}") from None
        if is_shared:
            shared[name] = value
        elif own.setdefault(name, value) != value:
            raise ParameterError(f"{path} has monitors that differ in {name}: choose with --set {name}=VALUE")
    return shared | own


def _with_value(settings: Settings, name: str, value: Any) -> Settings:
    return updated(settings, without_retired({name: value}, logging.getLogger(__name__).warning))


def named_in_file(path: str | Path) -> set[str]:
    """The parameters that a file sets for the navigator, even if only to their defaults."""
    return {entry.name for entry in _ours(Path(path), _read(Path(path))) if entry.name not in RETIRED}


def dump_settings(
    changes: Mapping[str, Any], comments: Mapping[str, str] | None = None, header: str = ""
) -> str:
    """A ROS 2 parameter file that sets `changes`. `comments` are by name; `header` opens the file."""
    checked = values(updated(Settings(), changes))  # ROS refuses an integer where it expects a float.
    groups: dict[str, list[str]] = {}
    for name in changes:
        group, field = name.split(".")
        lines = groups.setdefault(group, [f"    {group}:"])
        lines += _comment((comments or {}).get(name, ""), "      ")
        lines.append(f"      {field}: {_scalar(checked[name])}")
    body = [line for lines in groups.values() for line in lines]
    opening = f"  {_MARKER}:" if body else f"  {_MARKER}: {{}}"
    return "\n".join([*_comment(header, ""), "/**:", opening, *body, ""])


def _comment(text: str, indent: str) -> list[str]:
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.splitlines())
    return [f"{indent}# {line}".rstrip() for line in lines]


def _scalar(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, float):
        return yaml.safe_dump(value).splitlines()[0]  # YAML 1.1 wants 1.0e-05, not 1e-05.
    return json.dumps(value, ensure_ascii=False)


def _read(path: Path) -> list[_Entry]:
    """Every value in the file."""
    try:
        with open_text(path) as file:
            text = file.read(MAX_CHARACTERS + 1)
        if len(text) > MAX_CHARACTERS:
            raise ParameterError(f"{path} is too long for a parameter file: the limit is 1 MB")
        if "\0" in text:
            raise ParameterError(
                f"{path} is not YAML text: it holds NULs, so a power cut may have damaged it"
            )
        if not text.strip():
            raise ParameterError(f"{path} is empty")
        entries: list[_Entry] = []
        loader, budget = _Loader(path, text), _Budget(path)
        while loader.check_data():
            document = loader.get_data()
            if isinstance(document, dict):
                entries += _entries(path, document, budget)
            elif document not in _NULLS:
                raise ParameterError(f"{path} must hold lines such as `bounds.rate: 10.0`")
    except OSError as error:
        raise ParameterError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line if mark else 0
        hint = _odd_space("\n".join(text.split("\n")[max(0, line - 1) : line + 1]))
        raise ParameterError(f"{path}, line {line + 1}: not valid YAML: {error.problem}{hint}") from None
    except RecursionError:
        raise ParameterError(f"{path} is nested too deeply") from None
    except yaml.YAMLError:
        raise ParameterError(f"{path} is not YAML text") from None
    return entries


def _odd_space(text: str) -> str:
    """A hint, if the text has a tab or a no-break space, as when it was copied from a web page."""
    odd = re.search(r"[^\S \n]", text)
    return f"; use plain spaces, not {odd[0]!r}" if odd else ""


def _repeated(path: Path, name: str, first: int, second: int) -> ParameterError:
    return ParameterError(f"{path}: {name} is given twice, on lines {first} and {second}")


def _entries(
    path: Path, mapping: dict[_Key, Any], budget: _Budget, above: tuple[str, ...] = ()
) -> Iterator[_Entry]:
    """The values under a mapping, by dotted name. `above` are the keys that lead to it."""
    if len(above) > _MAX_DEPTH:
        raise ParameterError(f"{path} is nested too deeply")
    budget.spend(len(mapping))
    for key, value in mapping.items():
        keys = (*above, key.name)
        if isinstance(value, dict):
            yield from _entries(path, value, budget, keys)
            continue
        split = keys.index(_MARKER) if _MARKER in keys else -1
        node = "/".join(part.strip("/") for part in keys[:split]) if split > 0 else ""
        name = ".".join(keys[split + 1 :])
        budget.spend(len(node + name) // 1000)  # An alias can repeat a long name, too.
        if value in _NULLS and (not name or name in _GROUPS):  # A section with every line commented out.
            continue
        if isinstance(value, list):
            budget.spend(len(value) // 10)  # A matrix of another node is not a hundred entries.
            value = [item if isinstance(item, str) else "..." for item in value]
        yield _Entry(node, name, value, key.line)


def _ours(path: Path, entries: list[_Entry]) -> list[_Entry]:
    """The entries meant for the navigator: those for every node first, so that its own section wins."""
    known = specs(Settings())
    foreign = _SHARED.keys() - known.keys()
    entries = [
        entry
        for entry in entries
        if entry.name.split(".")[0] not in _NOT_OURS
        and entry.name not in foreign
        and entry.node.split("/")[-1] != _MONITOR
    ]
    shared = [entry for entry in entries if entry.node.split("/")[-1] in _ANY_NODE]
    others = sorted({entry.node for entry in entries} - {entry.node for entry in shared})
    nodes = [node for node in others if node.split("/")[-1] == _NODE]
    nodes = nodes or sorted({entry.node for entry in entries if entry.node in others and entry.name in known})
    if not nodes and not shared:
        nodes = others if len(others) == 1 else []
        if len(others) > 1:
            raise ParameterError(f"{path} has no section for {_NODE} or /**, only for {', '.join(others)}")
    named = [node for node in nodes if "*" not in node]
    if len(named) > 1:
        raise ParameterError(f"{path} has sections for several nodes ({', '.join(named)}): keep one")
    own = sorted((entry for entry in entries if entry.node in nodes), key=lambda entry: entry.node in named)
    lines: dict[tuple[str, str], int] = {}
    for entry in shared + own:
        if (entry.node, entry.name) in lines:
            raise _repeated(path, entry.name, lines[entry.node, entry.name], entry.line)
        lines[entry.node, entry.name] = entry.line
    return shared + own
