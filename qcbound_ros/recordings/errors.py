"""How readers refuse a file, or warn of it."""

from collections.abc import Iterator
from contextlib import contextmanager


class RecordingError(ValueError):
    """A recording or a reference cannot be read. The message names the file and the cause."""


def warn(warnings: list[str], text: str) -> None:
    """Note a warning once, however often the recording is read."""
    if text not in warnings:
        warnings.append(text)


@contextmanager
def needing(package: str, purpose: str) -> Iterator[None]:
    """Around the import of a package that rosdep cannot install, and that may so be absent or old."""
    try:
        yield
    except ImportError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise RecordingError(
            f"{purpose} needs the Python package {package}: run `pip install --upgrade {package}`"
        ) from None
