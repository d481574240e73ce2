"""How readers refuse a file, or warn of it."""


class RecordingError(ValueError):
    """A recording or a reference cannot be read. The message names the file and the cause."""


def warn(warnings: list[str], text: str) -> None:
    """Note a warning once, however often the recording is read."""
    if text not in warnings:
        warnings.append(text)
