"""Settings from YAML files and `--set`, and back to YAML."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from .nav.schema import ParameterError, specs, updated, values
from .recordings.text import open_text
from .safety.parameters import MonitorParameters
from .settings import PlaySettings, Settings

MAX_CHARACTERS = 1_000_000
MAX_ENTRIES = 50_000
_MARKER = "ros__parameters"
_NODE = "nav_node"
_MONITOR = "safety_monitor"
_NOT_OURS = ("use_sim_time", "qos_overrides", "start_type_description_service", _MONITOR)
_SHARED = specs(PlaySettings()) | specs(MonitorParameters())
"""One file may serve all our nodes."""


class _Entry(NamedTuple):
    node: str
    """The node that the section names; empty in a plain mapping."""
    name: str
    value: Any
    line: int


class _Branch(NamedTuple):
    keys: tuple[str, ...]
    line: int
    node: yaml.Node


class _Budget:
    """Aliases let a short file stand for a vast one, so the work of following them is counted."""

    def __init__(self, path: Path) -> None:
        self._path, self._left = path, MAX_ENTRIES

    def spend(self, entries: int) -> None:
        self._left -= entries
        if self._left < 0:
            raise ParameterError(f"{self._path} has more than {MAX_ENTRIES} entries")


def load_settings(path: str | Path | None = None, assignments: Iterable[str] = ()) -> Settings:
    """The defaults, changed by a ROS 2 parameter file or a plain mapping, and then by each `name=value`."""
    settings = Settings()
    if path is not None:
        for entry in _ours(Path(path), _read(Path(path))):
            try:
                settings = updated(settings, {entry.name: entry.value})
            except ParameterError as error:
                hint = f" (ROS spells it {_MARKER})" if "parameters." in entry.name else ""
                hint += _odd_space(f"{entry.name} {entry.value}")
                raise ParameterError(f"{path}, line {entry.line}: {error}{hint}") from None
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ParameterError(f"write a setting as NAME=VALUE, not {assignment!r}")
        settings = updated(settings, {name.strip().removesuffix(":"): value.strip().strip("\"'")})
    return settings


def named_in_file(path: str | Path) -> set[str]:
    """The parameters that a file sets for the navigator, even if only to their defaults."""
    return {entry.name for entry in _ours(Path(path), _read(Path(path)))}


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
    """Every value in the file. Scalars stay text: the schema knows their types better than YAML does."""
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
        budget = _Budget(path)
        for document in yaml.compose_all(text, yaml.SafeLoader):
            if isinstance(document, yaml.MappingNode):
                entries += _entries(path, document, budget)
            elif not _is_null(document):
                raise ParameterError(f"{path} must hold lines such as `bounds.rate: 10.0`")
    except OSError as error:
        raise ParameterError(f"cannot read {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = mark.line if mark else 0
        hint = _odd_space("\n".join(text.split("\n")[max(0, line - 1) : line + 1]))
        raise ParameterError(f"{path}, line {line + 1}: not valid YAML: {error.problem}{hint}") from None
    except (yaml.YAMLError, RecursionError):
        raise ParameterError(f"{path} is not YAML text") from None
    return entries


def _odd_space(text: str) -> str:
    """A hint, if the text has a tab or a no-break space, as when it was copied from a web page."""
    odd = re.search(r"[^\S \n]", text)
    return f"; use plain spaces, not {odd[0]!r}" if odd else ""


def _is_null(node: yaml.Node) -> bool:
    return node.tag.endswith(":null")


class _Pair(NamedTuple):
    key: yaml.Node
    value: yaml.Node


def _own_items(path: Path, mapping: yaml.MappingNode) -> dict[str, _Pair]:
    own: dict[str, _Pair] = {}
    for key, value in mapping.value:
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise ParameterError(f"{path}, line {line}: a name must be plain text")
        if key.value in own:
            raise _repeated(path, key.value, own[key.value].key.start_mark.line + 1, line)
        own[key.value] = _Pair(key, value)
    return own


def _items(path: Path, mapping: yaml.MappingNode, budget: _Budget) -> list[_Pair]:
    """The pairs of a mapping, with those that `<<` brings in. A mapping that comes again adds nothing."""
    items: dict[str, _Pair] = {}
    pending, seen = [mapping], set()
    while pending:
        source = pending.pop()
        if source in seen:
            continue
        seen.add(source)
        own = _own_items(path, source)
        budget.spend(len(own))
        if "<<" in own:
            merged = own.pop("<<").value
            sources: list[Any] = merged.value if isinstance(merged, yaml.SequenceNode) else [merged]
            budget.spend(len(sources))
            if not all(isinstance(source, yaml.MappingNode) for source in sources):
                raise ParameterError(f"{path}, line {merged.start_mark.line + 1}: << needs a mapping")
            pending += reversed(sources)
        for name, pair in own.items():
            items.setdefault(name, pair)
    return list(items.values())


def _repeated(path: Path, name: str, first: int, second: int) -> ParameterError:
    return ParameterError(f"{path}: {name} is given twice, on lines {first} and {second}")


def _entries(path: Path, document: yaml.MappingNode, budget: _Budget) -> Iterator[_Entry]:
    groups = {name.split(".")[0] for name in _SHARED}
    pending = [_Branch((), 0, document)]
    while pending:
        keys, line, item = pending.pop()
        if isinstance(item, yaml.MappingNode):
            if len(keys) > 32:
                raise ParameterError(f"{path} is nested too deeply")
            pairs = reversed(_items(path, item, budget))
            pending += [_Branch((*keys, key.value), key.start_mark.line + 1, value) for key, value in pairs]
            continue
        split = keys.index(_MARKER) if _MARKER in keys else -1
        node = "/".join(key.strip("/") for key in keys[:split]) if split > 0 else ""
        name = ".".join(keys[split + 1 :])
        if _is_null(item) and (not name or name in groups):  # A section with every line commented out.
            continue
        value = item.value
        if isinstance(item, yaml.SequenceNode):
            budget.spend(len(value) // 10)  # A matrix of another node is not a hundred entries.
            value = [part.value if isinstance(part, yaml.ScalarNode) else "..." for part in value]
        yield _Entry(node, name, value, line)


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
    shared = [entry for entry in entries if entry.node.split("/")[-1] in ("", "*", "**")]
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
