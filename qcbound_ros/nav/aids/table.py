"""Every aid, gathered from the modules of this package. Nothing else in the navigator lists them."""

from __future__ import annotations

import pkgutil
from importlib import import_module
from operator import attrgetter
from typing import Any

from .reading import Aid, AidReading


def _gathered(listing: str) -> list[Any]:
    package = import_module(__package__)
    names = [f"{__package__}.{module.name}" for module in pkgutil.iter_modules(package.__path__)]
    modules = [import_module(name) for name in names if name != __name__]
    return [item for module in modules for item in getattr(module, listing, ())]


AID_NAMED: dict[str, Aid] = {aid.name: aid for aid in sorted(_gathered("AIDS"), key=attrgetter("order"))}
AID_OF_READING = {aid.reading: aid for aid in AID_NAMED.values()}
SENSOR_NAMED = {aid.name: aid.sensor for aid in AID_NAMED.values() if aid.sensor}
SENSOR_OF = {sensor.event: name for name, sensor in SENSOR_NAMED.items()}
AIDS = tuple(AID_NAMED)
SENSORS = ("imu", *SENSOR_NAMED)
EXAMPLES: list[AidReading] = _gathered("EXAMPLES")
"""Readings that the warm-up measures, so that their kernels never compile in a sensor's callback."""
OFFSET_PARAMETERS = {name: sensor.time_offset for name, sensor in SENSOR_NAMED.items()}
