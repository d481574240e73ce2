"""Turns the diagnosis into faults: a wrong scale, sign or mounting, another clock, or wheels that spin."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from .. import faults
from ..diagnosis.evidence import Evidence
from ..diagnosis.mounting import travel
from ..diagnosis.scales import ImuScales
from ..diagnosis.segments import CLEAR
from ..diagnosis.units import gyro_unit
from ..diagnosis.wheels import wheels_spin
from ..diagnosis.window import RawWindow
from ..faults import Finding
from ..inertial.geometry import wrapped
from ..inertial.measurement import chi_square_limit
from ..parameters import Parameters
from ..tracking.gaussian_sum import FASTEST_REVERSE
from ..tracking.symptoms import time_offset_found
from ..tracking.track import BIAS_SIGMAS
from .gravity import scale_setting

_BRIEF_SPIN = 2.5
"""Seconds."""
_GYRO_TOLERANCE = 1.25
"""A smaller factor either way can come from sideslip, or from the antenna's lever arm."""
_LEAST_OFFSET, _LEAST_WHEEL_OFFSET = 0.2, 0.5
"""Seconds. Smaller ones are left to the filter, and to `qcbound tune`."""


class Causes:
    """A finding stands until the data speak against it: the next straight road would hide it."""

    def __init__(self, parameters: Parameters, base_R_imu: Array) -> None:
        self._parameters, self._base_R_imu = parameters, base_R_imu
        self.imu: Finding | None = None
        self.offset: Finding | None = None
        self.doubts_gyro = True
        """Until the gyro has been judged once, and for as long as it is found wrong."""
        self.mounting: Finding | None = None
        self.doubts_mounting = parameters.vehicle.model != "free"
        """Until the vehicle has once gone where its base frame points. After that, it can only slip."""
        self._spin: Finding | None = None
        self._spun = self._spin_began = -math.inf
        self._wheels_lag: Finding | None = None
        self._wheel_sign: Finding | None = None

    @property
    def wheels(self) -> Finding | None:
        return self._wheels_lag or self._wheel_sign or self._spin

    def weigh_imu(self, evidence: Evidence, window: RawWindow) -> None:
        """And the fixes' clock, which is named only for a sound IMU: one cure at a time is the safer."""
        if evidence.scales.lead > CLEAR:
            self.imu = self._imu_fault(evidence.scales, window.period)
        self.doubts_gyro = bool(self.imu)
        offset, least = evidence.fix_offset, max(_LEAST_OFFSET, 2 * self._parameters.gnss.time_offset_sigma)
        if self.imu or (offset.is_shown and abs(offset.seconds) < least):
            self.offset = None
        elif offset.lead > CLEAR and abs(offset.seconds) > least:
            fault = (
                faults.TIME_OFFSET_THAT_MATTERS if _matters(offset.seconds, window) else faults.TIME_OFFSET
            )
            self.offset = time_offset_found(fault, offset.seconds, self._parameters)

    def weigh_wheels(self, evidence: Evidence) -> None:
        if self._spin:  # It would fit some other manoeuvre, at a wrong offset.
            return
        offset = evidence.wheel_offset
        if offset.is_shown and abs(offset.seconds) < _LEAST_WHEEL_OFFSET:
            self._wheels_lag = None
        # An offset that only looks past a spell of slip or sticking has no sharp peak.
        elif offset.lead > CLEAR and abs(offset.seconds) > max(_LEAST_WHEEL_OFFSET, 1.5 * offset.error):
            self._wheels_lag = faults.WHEELS_LAG.found(
                seconds=abs(offset.seconds),
                side="behind" if offset.seconds > 0 else "ahead of",
                offset=self._parameters.odometry.time_offset + offset.seconds,
            )
        if evidence.wheel_sign and not self._wheels_lag:
            self._wheel_sign = faults.WHEEL_SIGN.found() if evidence.wheel_sign < 0 else None

    def weigh_grip(self, window: RawWindow, are_refused: bool) -> bool:
        """Returns whether a long spin has just ended. A brief one may be wheels on another clock.

        Wheels that the filter refuses have the IMU against them too. Otherwise the fixes may be wrong.
        """
        parameters = self._parameters
        sigmas = math.sqrt(chi_square_limit(1, parameters.integrity.false_alarm_probability))
        arm = math.hypot(*parameters.gnss.lever_arm[:2]) + parameters.gnss.arm_sigma
        spins = wheels_spin(window, self._base_R_imu[2], self._spun, sigmas, arm)
        if spins:
            self._spun = window.imu.t[-1]
            self._spin_began = self._spin_began if self._spin else self._spun
            self._spin = (faults.WHEEL_SPIN if are_refused else faults.WHEEL_SPIN_FOLLOWED).found()
        elif self._spin and spins is not None:
            self._spin = None
            return bool(self._spun - self._spin_began > _BRIEF_SPIN)
        return False

    def weigh_mounting(self, window: RawWindow) -> None:
        if self.imu or self.offset:  # Either turns the forces against the course.
            self.mounting = None
            return
        if (way := travel(window, self._base_R_imu)) is None:
            return
        vehicle = self._parameters.vehicle
        yaw = wrapped(way.yaw + math.pi) if way.wheel_sign < 0 else way.yaw
        learnable = BIAS_SIGMAS * vehicle.mounting_sigma
        limit = math.hypot(learnable, CLEAR * way.error)
        is_askew = limit < abs(yaw) < math.pi - limit
        # The rest may only be reversing, or wheel speeds with the wrong sign.
        shows_front = way.wheel_sign > 0 or (vehicle.model == "car" and way.speed > FASTEST_REVERSE)
        self.mounting = None
        if is_askew or (abs(way.yaw) > limit and abs(yaw) > limit and shows_front):
            roll, pitch, given = self._parameters.imu.mounting_rpy
            rpy = f"[{roll:.4g}, {pitch:.4g}, {wrapped(given - yaw):.2f}]"
            self.mounting = faults.MOUNTING_YAW.found(degrees=math.degrees(abs(yaw)), rpy=rpy)
        elif abs(yaw) < learnable and (shows_front or way.wheel_sign or vehicle.model != "car"):
            self.doubts_mounting = False

    def _imu_fault(self, scales: ImuScales, period: float) -> Finding | None:
        imu, factor = self._parameters.imu, scales.gyro_factor
        in_scale = 1 / _GYRO_TOLERANCE < factor < _GYRO_TOLERANCE
        gyro = np.sign(scales.gyro) if in_scale else scales.gyro
        cures = {
            "gyro_scale": scale_setting(imu.gyro_scale, gyro),
            "accel_scale": scale_setting(imu.accel_scale, scales.accel),
        }
        gyro_flips, accel_flips = (self._base_R_imu**2 @ (each < 0) > 0.5 for each in (gyro, scales.accel))
        if (scales.accel < 0).all():
            return faults.ACCEL_SIGN.found(**cures)
        if (scales.accel < 0).any():
            symptom = (
                "the gyro turns against the course" if gyro_flips[2] else "the force goes against the fixes"
            )
            return faults.LEFT_HANDED.found(symptom=symptom, axis="xyz"[accel_flips.argmax()], **cures)
        if not in_scale:
            unit = gyro_unit(factor, period).name
            explanation = f"it seems to report {unit}" if unit else "its unit or scale is wrong"
            return faults.GYRO_SCALE.found(times=1 / factor, explanation=explanation, **cures)
        if gyro_flips.tolist() == [False, False, True]:
            return faults.YAW_RATE_SIGN.found(**cures)
        if (gyro < 0).all():
            return faults.GYRO_SIGN.found(**cures)
        if (gyro < 0).any():
            axes = " and ".join(axis for axis, sign in zip("xyz", gyro, strict=True) if sign < 0)
            return faults.GYRO_AXIS_SIGN.found(axes=axes, **cures)
        return None


def _matters(seconds: float, window: RawWindow) -> bool:
    """Whether the vehicle goes further in that time than a fix's noise covers."""
    stamps = np.arange(window.fixes.t[0], window.fixes.t[-1], 2.0)
    speed, sigma = (
        np.hypot(*window.fixes.means(stamps)[:2]),
        np.interp(stamps[1:], window.fixes.t, window.fix_sigma),
    )
    return abs(seconds) > 1.0 or bool(np.any(abs(seconds) * speed > 4 * sigma))
