"""One module for each sensor of the navigator, named as the navigator names it. Its `SENSOR` is its row."""

from collections.abc import Collection
from importlib import import_module

from ...nav.aids import table
from ..sensor import CsvFile, Sensor

SENSORS: dict[str, Sensor] = {name: import_module(f".{name}", __name__).SENSOR for name in table.SENSORS}
SENSOR_OF_EVENT: dict[type, Sensor] = {sensor.event: sensor for sensor in SENSORS.values()}
CSV_FILES: dict[str, CsvFile] = {sensor.csv.name: sensor.csv for sensor in SENSORS.values()}
REQUIRED = ("imu", "fix")
"""The sensors that a recording must have, unless it has poses on a map."""


def required(held: Collection[str]) -> tuple[str, ...]:
    """The sensors that a recording must have, if it has these."""
    return ("imu",) if "pose" in held else REQUIRED
