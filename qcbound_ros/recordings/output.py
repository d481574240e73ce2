"""Results appear whole or not at all, and replace nothing unless asked to."""

from __future__ import annotations

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class OutputError(ValueError):
    """A result cannot be written where it was asked for."""


@contextmanager
def output_folder(folder: str | Path, names: Iterable[str], overwrite: bool = False) -> Iterator[Path]:
    """Yield an empty folder, whose contents move into `folder` when the block ends without an error.

    `names` are all the files and folders that this kind of result can have. If one exists, the block is
    refused before it starts. With `overwrite` they are all replaced or removed, so that old and new
    results never mix. Anything else in `folder` is left alone.
    """
    folder, names = Path(folder), set(names)
    try:
        _check_free(folder, names, overwrite)
        home = next(place for place in (folder, *folder.absolute().parents) if place.exists())
        if not home.is_dir():
            raise OutputError(f"cannot write to {folder}: {home} is not a folder")
        with _scratch_folder(home) as scratch:
            new, old = scratch / "new", scratch / "old"
            new.mkdir()
            old.mkdir()
            yield new
            written = set(os.listdir(new))
            _check_free(folder, names | written, overwrite)
            folder.mkdir(parents=True, exist_ok=True)
            moves = [
                (folder / name, old / name) for name in names | written if os.path.lexists(folder / name)
            ]
            _move_all([*moves, *((new / name, folder / name) for name in written)])
    except OSError as error:
        raise OutputError(f"cannot write to {folder}: {error.strerror or error}") from error


@contextmanager
def output_file(path: str | Path, overwrite: bool = False) -> Iterator[Path]:
    """Yield a path to write one file at, which moves to `path` when the block ends without an error."""
    path = Path(path)
    if path.is_dir():
        raise OutputError(f"{path} is a folder: give the name of a file")
    with output_folder(path.parent, [path.name], overwrite) as scratch:
        yield scratch / path.name


@contextmanager
def _scratch_folder(home: Path) -> Iterator[Path]:
    """Unlike a TemporaryDirectory, it also goes if a signal comes while it is made or removed."""
    scratch = home / f".qcbound-{secrets.token_hex(8)}"
    try:
        os.mkdir(scratch)
        yield scratch
        shutil.rmtree(scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _check_free(folder: Path, names: set[str], overwrite: bool) -> None:
    taken = [] if overwrite else sorted(name for name in names if os.path.lexists(folder / name))
    if taken:
        raise OutputError(f"{folder / taken[0]} exists: choose another place, or pass --overwrite")


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """Make every move, or none."""
    try:
        for source, target in moves:
            source.rename(target)
    except BaseException:
        for source, target in reversed(moves):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
        raise
