"""The text of our own message definitions, for reading and writing bags with no ROS installed."""

from pathlib import Path


def message_definitions() -> dict[str, str]:
    """The text of each .msg file, by type name, such as `qcbound_ros/msg/BoundedCovariance`."""
    package = Path(__file__).resolve().parent
    installed, checkout = package / "_msg", package.parent / "msg"
    files = sorted((installed if installed.is_dir() else checkout).glob("*.msg"))
    return {f"qcbound_ros/msg/{file.stem}": file.read_text(encoding="utf-8") for file in files}
