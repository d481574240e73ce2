"""Every aid, gathered from the modules of this package. Nothing else in the navigator lists them."""

from __future__ import annotations

import pkgutil
from importlib import import_module
from operator import attrgetter

from .reading import Aid


def _gathered() -> list[Aid]:
    package = import_module(__package__)
    names = [f"{__package__}.{module.name}" for module in pkgutil.iter_modules(package.__path__)]
    modules = [import_module(name) for name in names if name != __name__]
    return sorted((aid for module in modules for aid in getattr(module, "AIDS", ())), key=attrgetter("order"))


AID_NAMED = {aid.name: aid for aid in _gathered()}
AID_OF_READING = {aid.reading: aid for aid in AID_NAMED.values()}
SENSOR_NAMED = {aid.name: aid.sensor for aid in AID_NAMED.values() if aid.sensor}
SENSOR_OF = {sensor.event: name for name, sensor in SENSOR_NAMED.items()}
AIDS = tuple(AID_NAMED)
SENSORS = ("imu", *SENSOR_NAMED)
OFFSET_PARAMETERS = {name: sensor.time_offset for name, sensor in SENSOR_NAMED.items()}
