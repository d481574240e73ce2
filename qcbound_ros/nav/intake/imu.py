"""Screens IMU samples, keeps the recent ones, and notices an IMU that cannot be believed."""

from __future__ import annotations

import math

import numpy as np
from transforms3d.euler import euler2mat

from ...bounds.compiled import Array
from ..aids.reading import Unusable
from ..events import Imu
from ..inertial.earth import STANDARD_GRAVITY
from ..inertial.model import ACCEL, EXTRA_ACCEL_NOISE, GYRO
from ..outputs import Problem, SensorHealth
from ..parameters import Parameters
from .imu_rows import cut, mean_since

_CONFIRMATIONS = 3
"""Samples in a row that must agree before a jump of the clock is believed."""
_GAP_PERIODS = 2.5
_MANOEUVRE_TIME = 0.5
"""Seconds in which the motion can change by a whole gap sigma."""
_FLAG_TIME = 1.0
"""Seconds for which the status tells of a gap or a saturation."""
_RATE_FAULT_TIME = 30.0
"""Rates in deg/s look plausible between two turns, so that fault is held for this long."""
_BLIND_NOISE = 10.0
"""Squared density of the acceleration when the IMU is ignored."""
_UNDERFLOW = 1e-100
"""A specific force this small is uninitialised memory, and its square would vanish."""


class ImuIntake:
    def __init__(self, parameters: Parameters, health: SensorHealth) -> None:
        self._imu, self._health = parameters.imu, health
        self._memory = parameters.filter.max_delay + parameters.imu.max_gap + 2.0
        self._lateness = max(parameters.filter.max_delay, 0.5)
        self._rescales = any(factor != 1.0 for factor in (*self._imu.gyro_scale, *self._imu.accel_scale))
        self._max_tilt = parameters.alignment.max_tilt
        self.base_R_imu = np.ascontiguousarray(euler2mat(*parameters.imu.mounting_rpy, "sxyz"))
        self._rows, self._count = np.empty((1024, 9)), 0
        self.t = math.nan
        """Stamp of the newest sample."""
        self.first = math.nan
        """And of the very first."""
        self.latest = Imu(math.nan, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        self.period = 0.0
        self._intervals = 0
        self._suspects: list[float] = []
        self.zero_stamps = False
        self.fault: Problem | None = None
        """While there is one, the samples are ignored."""
        self._restart(math.nan)

    def _restart(self, t: float) -> None:
        self._count, self._since, self._changed = 0, t, t
        self.gap_until = self.saturated_until = self._fast_until = -math.inf
        self._saturated_for = 0.0

    def add(self, sample: Imu) -> str | None:
        """Take a sample. Returns None if it was dropped, "" as a rule, or the cause of a restart."""
        if self._rescales:
            sample = self._scaled(sample)
        t, gyro, accel = sample
        self._health.received += 1
        rate, force = math.hypot(*gyro), math.hypot(*accel)
        if not (rate < 1e5 and force < 1e6 and abs(t) < 1e11) or 0.0 < force < _UNDERFLOW:
            self._health.drop("not_finite")
            return None
        dt, imu, cause = t - self.t, self._imu, ""
        gyro_noise = accel_noise = 0.0
        if 1e-6 < dt <= imu.max_gap:
            if self._suspects or self.zero_stamps:
                self._suspects, self.zero_stamps = [], False
            self._intervals += 1
            if dt > _GAP_PERIODS * self.period and self._intervals > 10:
                gyro_noise, accel_noise = self._bridge(dt - self.period, dt)
                self.gap_until = t + _FLAG_TIME
            self.period += (dt - self.period) / min(self._intervals, 200)
            if gyro != self.latest.gyro or accel != self.latest.accel:
                self._changed = t
            elif imu.frozen_time and t - self._changed > _GAP_PERIODS * self.period:
                gyro_noise, accel_noise = self._bridge(t - self._changed, dt, held=True)
            if (rate >= imu.gyro_range and max(map(abs, gyro)) >= imu.gyro_range) or (
                force >= imu.accel_range and max(map(abs, accel)) >= imu.accel_range
            ):
                growth = self._saturate(t, dt)
                gyro_noise += growth * rate * rate * (rate >= imu.gyro_range)
                accel_noise += growth * force * force * (force >= imu.accel_range)
        else:
            try:
                cause = "start" if math.isnan(dt) else self._jump(t, dt)
            except Unusable as reason:
                self._health.drop(str(reason))
                return None
            self._restart(t)
            self.first = t if cause == "start" else self.first
        if self._count == len(self._rows):
            kept = self._rows[self._rows[:, 0] > t - self._memory]
            self._rows, self._count = np.concatenate([kept, np.empty((len(kept) + 1024, 9))]), len(kept)
        self._rows[self._count] = (t, *gyro, *accel, gyro_noise, accel_noise)
        self._count += 1
        self.t, self.latest = t, sample
        return cause

    def _scaled(self, sample: Imu) -> Imu:
        gyro, accel = sample.gyro, sample.accel
        (gx, gy, gz), (ax, ay, az) = self._imu.gyro_scale, self._imu.accel_scale
        return Imu(
            sample.t,
            (gx * gyro[0], gy * gyro[1], gz * gyro[2]),
            (ax * accel[0], ay * accel[1], az * accel[2]),
        )

    def _jump(self, t: float, dt: float) -> str:
        """For a stamp that does not follow the last: how the clock has jumped, or else Unusable."""
        if t == 0.0 and (dt == 0.0 or self._suspects[-1:] == [0.0]):
            self.zero_stamps = True
            raise Unusable("zero_stamp")
        if -self._lateness <= dt <= 1e-6:
            raise Unusable("repeated" if dt > -1e-6 else "out_of_order")
        if self._suspects and not 0 < t - self._suspects[-1] <= max(self._imu.max_gap, 5.0):
            self._suspects.clear()
        self._suspects.append(t)
        if len(self._suspects) < _CONFIRMATIONS:
            raise Unusable("time_jump")
        if (spacing := t - self._suspects[-2]) > self._imu.max_gap:  # Every interval is a gap.
            self.period, self._intervals = spacing, 0
        self._suspects.clear()
        return "imu_gap" if dt > 0 else "time_jump"

    def _bridge(self, missing: float, dt: float, held: bool = False) -> tuple[float, float]:
        """Extra squared densities for a sample that stands in for `missing` seconds of unknown motion.

        The motion drifts from the sample by up to a gap sigma, and the sample's own noise no longer
        averages out. Both errors are constant, so their variance grows with the square of the time. A held
        sample adds only its own interval's share of that growth.
        """
        imu, share = self._imu, min(1.0, missing / _MANOEUVRE_TIME)
        growth = 4 * missing if held else (dt * dt - self.period**2) / dt
        return (
            growth * ((share * imu.gap_gyro_sigma) ** 2 + imu.gyro_noise_density**2 / self.period),
            growth * ((share * imu.gap_accel_sigma) ** 2 + imu.accel_noise_density**2 / self.period),
        )

    def _saturate(self, t: float, dt: float) -> float:
        """Extra squared density for each squared unit of a clipped reading.

        The part that was cut off may be as large again. It keeps its sign, so its variance grows with the
        square of the time spent saturated.
        """
        self._saturated_for = dt + (self._saturated_for if t < self.saturated_until else 0.0)
        self.saturated_until = t + _FLAG_TIME
        return 2 * self._saturated_for - dt

    def samples(self, start: float, end: float) -> Array:
        """The table of samples between two stamps; empty if they are the same."""
        if not end - start > 1e-6:
            return self._rows[:0]
        table = cut(self._rows[: self._count], start, end, self.base_R_imu)
        if self.fault:
            table[:, GYRO:] = 0.0
            table[:, ACCEL + 2], table[:, EXTRA_ACCEL_NOISE] = STANDARD_GRAVITY, _BLIND_NOISE
        return table

    @property
    def frozen(self) -> bool:
        return 0.0 < self._imu.frozen_time <= self.t - self._changed

    @property
    def too_slow(self) -> bool:
        return self.period * self._imu.min_rate > 1.05

    def check(self, aligned: bool) -> bool:
        """Judge the last second of samples. Returns whether the IMU has begun or ceased to be believed."""
        before = self.fault
        if self.t - self._since >= 0.5:
            self.fault = self._diagnose(aligned)
        return (before is None) != (self.fault is None)

    def _diagnose(self, aligned: bool) -> Problem | None:
        if self.frozen and self.t - self._changed > self._imu.max_gap:
            return self.frozen_problem()
        mean = mean_since(self._rows[: self._count], self.t - 1.0)
        rate, force = math.hypot(*mean[:3]), math.hypot(*mean[3:])
        if rate > self._imu.max_turn_rate:
            self._fast_until = self.t + _RATE_FAULT_TIME
        if self.t < self._fast_until:
            return _error(
                "gyro_units",
                f"the gyro has read over {self._imu.max_turn_rate:g} rad/s for a second: "
                "it seems to report deg/s",
                "make the driver publish rad/s; if the vehicle really spins so fast, raise imu.max_turn_rate",
            )
        return None if aligned else self._gravity_problem(np.array(mean[3:]), force)

    def _gravity_problem(self, mean: Array, force: float) -> Problem | None:
        """Judged only before alignment: afterwards an odd reading is more likely a manoeuvre."""
        reads = f"the specific force averages {force:.2f}, not 9.8 m/s^2"
        if abs(force - 1.0) < 0.12:
            return _error("accel_units", f"{reads}: it seems to be in g", "make the driver publish m/s^2")
        if force < STANDARD_GRAVITY / 2:
            cure = "subscribe to the raw IMU topic, or make the driver leave gravity in (REP-145)"
            return _error("gravity_removed", f"{reads}: gravity seems to have been removed", cure)
        if force > 2 * STANDARD_GRAVITY:
            return _error("accel_units", f"{reads}: its unit seems wrong", "make the driver publish m/s^2")
        tilt = math.acos(max(-1.0, min(1.0, self.base_R_imu[2] @ mean / force)))
        if tilt <= self._max_tilt:
            return None
        axis = int(np.abs(mean).argmax())
        return _error(
            "mounting",
            f"gravity contradicts the mounting by {math.degrees(tilt):.0f} deg: "
            f"the IMU's {'+' if mean[axis] > 0 else '-'}{'xyz'[axis]} axis points up",
            "set imu.mounting_rpy, or publish the IMU's frame on tf_static; z-down data needs a roll of pi",
        )

    def frozen_problem(self) -> Problem:
        cure = "check the IMU and its driver; for a simulator without noise, set imu.frozen_time to 0"
        return _error("imu_frozen", "the IMU repeats one sample", cure)


def _error(code: str, cause: str, cure: str) -> Problem:
    return Problem(code, 2, "imu", cause, cure)
