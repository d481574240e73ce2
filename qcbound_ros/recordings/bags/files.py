"""Which files make up a bag: those that its `metadata.yaml` lists, and those that are named as its parts."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import yaml

from ..errors import RecordingError, warn

_MAX_METADATA = 1 << 24
_STORAGE_NAME = re.compile(r"(?P<stem>.*)\.(db3|mcap|bag|bag\.active)(\.zstd?)?", re.IGNORECASE)
_COUNTER_FIRST = re.compile(r"(?P<counter>\d+)_(?P<prefix>.*)_\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d")
"""rosbag2's name for a part, from Lyrical on. The time is that of the part, not of the bag."""
_COUNTER_LAST = re.compile(r"(?P<prefix>.*)_(?P<counter>\d+)")
"""Its name before that, and ROS 1's."""


class _Part(NamedTuple):
    """Equal for the copies of one part: compressed, unpacked, or in another format."""

    prefix: str
    counter: int | None


def storage_paths(path: Path, warnings: list[str]) -> list[Path]:
    """Of a storage file, a bag's folder, or the `metadata.yaml` in that."""
    if path.name == "metadata.yaml" and path.is_file():
        path = path.parent
    if path.is_file():
        return [path]
    if not path.is_dir():
        raise RecordingError(f"{path} is not a file or folder" if path.exists() else f"{path} does not exist")
    names = sorted(entry.name for entry in path.iterdir())
    found = {name for name in names if _STORAGE_NAME.fullmatch(name) and (path / name).is_file()}
    files = [name for name in sorted(found) if Path(name).stem not in found]  # An unpacked copy wins.
    listed = _listed_files(path / "metadata.yaml", warnings) if "metadata.yaml" in names else []
    if present := [name for name in listed if (path / name).is_file()]:
        parts = present + _unlisted_parts(present, files, warnings)
        held = set(map(_part, parts))
        if missing := [name for name in listed if _part(name) not in held]:
            warn(warnings, f"these parts of the bag are missing: {', '.join(missing)}")
        return [path / name for name in parts]
    if not files:
        contents = f"only {', '.join(names[:20])}" if names else "it is empty"
        cure = ". Give the file itself, or several with --merge" if names else ""
        raise RecordingError(f"{path} has no imu.csv and no .db3, .mcap or .bag file: {contents}{cure}")
    if not _is_one_bag(files):
        raise RecordingError(
            f"{path} holds several bags: give one of {', '.join(files[:20])}, or several with --merge"
        )
    if len(files) > 1:
        warn(warnings, f"{len(files)} files with no metadata.yaml are read as the parts of one bag")
    return [path / name for name in files]


def _stem(name: str) -> str:
    match = _STORAGE_NAME.fullmatch(name)
    return match["stem"] if match else name


def _part(name: str) -> _Part:
    stem = _stem(name)
    match = _COUNTER_FIRST.fullmatch(stem) or _COUNTER_LAST.fullmatch(stem)
    return _Part(match["prefix"], int(match["counter"])) if match else _Part(stem, None)


def _is_one_bag(files: list[str]) -> bool:
    """ROS 1 puts each part's own time before its counter, so there only the words of a name count."""
    if all(_COUNTER_FIRST.fullmatch(_stem(name)) for name in files):
        parts = set(map(_part, files))
        return len({part.prefix for part in parts}) == 1 and len(parts) == len(files)
    return len({re.sub(r"[-_\d]*$", "", _stem(name)) for name in files}) == 1


def _unlisted_parts(listed: list[str], files: list[str], warnings: list[str]) -> list[str]:
    """The files that are further parts of the bag. The others are named, unless they are copies of a part."""
    parts, stems = set(map(_part, listed)), set(map(_stem, listed))
    prefixes = {part.prefix for part in parts if part.counter is not None}
    further, foreign = [], []
    for name in files:
        if _stem(name) in stems:
            continue
        part = _part(name)
        if part.prefix in prefixes and part.counter is not None and part not in parts:
            further.append(name)
            parts.add(part)
        else:
            foreign.append(name)
    if further:
        warn(warnings, f"metadata.yaml does not list these parts, which are read too: {', '.join(further)}")
    if foreign:
        cure = "to read them too, use --merge"
        warn(warnings, f"left out files that metadata.yaml does not list: {', '.join(foreign)}; {cure}")
    return further


def _listed_files(metadata: Path, warnings: list[str]) -> list[str]:
    try:
        if not metadata.is_file() or metadata.stat().st_size > _MAX_METADATA:
            raise TypeError
        # BaseLoader follows no `<<`, with which a few lines could take for ever.
        information = yaml.load(metadata.read_bytes(), yaml.BaseLoader)["rosbag2_bagfile_information"]
        return list(dict.fromkeys(PureWindowsPath(name).name for name in information["relative_file_paths"]))
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        warn(warnings, "metadata.yaml cannot be read, so the bag's files were found by their names")
        return []
