"""The screening of aids that needs their earlier messages, or the other sensors."""

from __future__ import annotations

import math

from ..aids.position import PositionReading
from ..aids.reading import AidReading, Unusable
from ..events import Fix, Heading, Velocity, WheelOdometry
from ..integrity.diagnosis import Diagnosis
from ..parameters import Parameters
from .aids import AidEvent, AidIntake
from .fixes import FixScreen
from .static_hold import StaticHold
from .wheels import StuckWheels


class Screens:
    """Stands around `AidIntake.reading`, and gives the diagnosis what passes."""

    def __init__(self, parameters: Parameters, aids: AidIntake, diagnosis: Diagnosis) -> None:
        self._parameters, self._aids, self._diagnosis = parameters, aids, diagnosis
        self.fixes, self.static_hold, self.wheels = FixScreen(), StaticHold(parameters), StuckWheels()
        self.fix_sigma = 0.0
        """Of the last fix."""
        self.wheels_t = -math.inf
        """Stamp of the last wheel speed that passed."""

    def restart(self) -> None:
        """The map has moved, so earlier positions no longer compare."""
        self.static_hold = StaticHold(self._parameters)
        self._diagnosis.restart()

    def reading(self, sensor: str, event: AidEvent, imu_t: float, located: bool) -> AidReading:
        """Raises Unusable for an event that must be dropped. `located` is whether there is a position."""
        if isinstance(event, Fix):
            event = self.fixes.mended(event)
        reading = self._aids.reading(sensor, event, imu_t)
        if isinstance(event, Fix) and isinstance(reading, PositionReading):
            self.fix_sigma = reading.sigma
            self.static_hold.screen(event, reading, located)
            self._diagnosis.add_fix(reading)
        elif isinstance(event, Velocity | Heading):
            self.static_hold.screen_companion(event, reading.t)
        elif isinstance(event, WheelOdometry):
            self.wheels.add(reading.t, event.forward)
            if self.wheels.stuck:
                raise Unusable("stuck")
            self._diagnosis.history.add_wheels(reading.t, event.forward)
            if problem := self._diagnosis.wheels.problem:
                raise Unusable(problem.code)
            self.wheels_t = reading.t
        return reading
