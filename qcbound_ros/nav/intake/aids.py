"""Turns the aids' raw events into readings: screens them, and checks their stamps against the IMU's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import attrgetter

from .. import faults
from ..aids.heading import CourseCheck, HeadingReading
from ..aids.position import PositionReading, position_reading, screen_fix
from ..aids.reading import AidReading, Unusable
from ..aids.table import SENSOR_NAMED
from ..aids.wheels import OdometryReading
from ..datum import Datum
from ..events import AidEvent, Fix, Heading, Velocity, WheelOdometry
from ..faults import Finding
from ..outputs import SensorHealth
from ..parameters import Parameters
from ..protection import gaussian_multiplier
from .fixes import FixScreen
from .grid import FixGrid
from .heights import Heights
from .imu import ImuIntake
from .stamps import Stamps
from .static_hold import StaticHold
from .wheels import StuckWheels, WheelZeros


class AidIntake:
    def __init__(self, parameters: Parameters, health: dict[str, SensorHealth], imu: ImuIntake) -> None:
        self._parameters, self._health = parameters, health
        self.stamps = {
            name: Stamps(name, attrgetter(sensor.time_offset)(parameters), health[name])
            for name, sensor in SENSOR_NAMED.items()
        }
        self._enabled = {
            name: not sensor.switch or attrgetter(sensor.switch)(parameters)
            for name, sensor in SENSOR_NAMED.items()
        }
        self.sequences = {name: sensor.sequence() for name, sensor in SENSOR_NAMED.items() if sensor.sequence}
        self.fixes, self.static_hold = FixScreen(), StaticHold(parameters)
        self._course, self._wheels = CourseCheck(parameters, imu.samples), StuckWheels()
        self._zeros, self._grid = WheelZeros(parameters), FixGrid(parameters)
        self._off_grid = 0.0
        self._fix_sigma = parameters.gnss.sigma_floor
        self.datum = Datum.given(parameters.datum)
        self._height, self.heights = parameters.datum.altitude, Heights(parameters)

    def set_datum(self, datum: Datum) -> None:
        """Earlier positions no longer compare."""
        self.datum, self._height = datum, datum.alt
        self._course.end_leg()
        self.static_hold = StaticHold(self._parameters)

    def reading(self, sensor: str, event: AidEvent, imu_t: float, located: bool) -> AidReading:
        """Raises Unusable for an event that must be dropped. `located` is whether there is a position."""
        parameters, stamps = self._parameters, self.stamps[sensor]
        if not self._enabled[sensor]:
            raise Unusable("not_enabled")
        if isinstance(event, Fix):
            return self._fix(self.fixes.mended(event), stamps, imu_t, located)
        t, row = stamps.screen(event.t, imu_t, parameters), SENSOR_NAMED[sensor]
        assert row.screen
        sequence = self.sequences.get(sensor)
        try:
            reading = row.screen(t, event, parameters)
        except Unusable:
            if sequence:
                sequence.interrupt()
            raise
        if isinstance(reading, OdometryReading):
            reading = self._zeros.qualified(reading)
        if row.once_a_step:
            stamps.claim(math.floor((t + 1e-6) * parameters.filter.rate), "above_filter_rate")
        else:
            stamps.claim(t, "repeated")
        if sequence:
            reading = sequence.next(reading)
        stamps.stated = reading.stated
        if isinstance(reading, HeadingReading):
            self._course.latest = reading
        if isinstance(event, Velocity | Heading):
            self.static_hold.screen_companion(event, t)
        elif isinstance(event, WheelOdometry):
            self._wheels.add(t, event.forward)
            if self._wheels.stuck:
                raise Unusable("stuck")
        return reading

    def findings(self, imu: ImuIntake) -> Iterator[Finding]:
        parameters, fixes = self._parameters, self.stamps["fix"]
        for sensor, stamps in self.stamps.items():
            if fault := stamps.fault:
                yield fault
            if not stamps.stated:
                default_sigma = SENSOR_NAMED[sensor].default_sigma
                yield faults.NO_COVARIANCE.found(sensor=sensor, default_sigma=default_sigma)
        fixes_run_ahead = fixes.lead > parameters.filter.max_clock_offset and imu.t == fixes.imu_t
        if fixes_run_ahead and not (fixes.fault or imu.zero_stamps):
            yield faults.IMU_SILENT.found(seconds=fixes.lead)
        yield from self.fixes.findings(self._fix_sigma)
        yield from self.heights.findings()
        yield from self._grid.findings()
        if self._health["fix"].received and not parameters.gnss.is_arm_given:
            metres = gaussian_multiplier(parameters.bounds.integrity_risk, True) * parameters.gnss.arm_sigma
            yield faults.ARM_NOT_GIVEN.found(metres=metres)
        if self._zeros.may_crab and parameters.odometry.sideslip_sigma:
            yield faults.NO_SIDEWAYS_SPEED.found(degrees=math.degrees(parameters.odometry.sideslip_sigma))
        if self.static_hold.frozen(imu.t):
            yield faults.FIX_FROZEN.found()
        if self._health["velocity"].received and not parameters.gnss.use_velocity:
            yield faults.VELOCITY_UNUSED.found()
        if self._wheels.lasting:
            yield faults.WHEELS_STUCK.found()
        if self._course.contradicted:
            other = "enu" if parameters.heading.convention == "compass" else "compass"
            yield faults.HEADING_CONVENTION.found(other=other)

    def _fix(self, event: Fix, stamps: Stamps, imu_t: float, located: bool) -> PositionReading:
        event = self.heights.screened(event)
        root, stamps.stated = screen_fix(event, self._parameters)
        t = stamps.screen(event.t, imu_t, self._parameters)
        stamps.claim(t, "repeated")
        if len(root) == 3:
            self._height = event.alt
        self.datum = self.datum or Datum(event.lat, event.lon, self._height)
        fix = position_reading(t, event, root, stamps.stated, self._height, self.datum)
        self._course.add(fix, imu_t)
        fix = self.heights.widened(fix)
        self._off_grid += self._grid.add(t)
        self._fix_sigma = max(fix.sigma, self._parameters.gnss.sigma_floor)
        self.static_hold.screen(event, fix, located)
        fix, self._off_grid = fix._replace(off_grid=self._off_grid), 0.0
        return fix
