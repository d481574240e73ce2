"""Screens IMU samples, and keeps the recent ones."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from struct import Struct

import numpy as np
from transforms3d.euler import euler2mat

from ...arrays import Array
from .. import faults
from ..aids.reading import Unusable
from ..events import Clipped, Imu
from ..faults import Finding
from ..inertial.earth import STANDARD_GRAVITY
from ..inertial.model import ACCEL, EXTRA_ACCEL_NOISE, GYRO
from ..latch import Latch
from ..outputs import SensorHealth
from ..parameters import MANOEUVRE_TIME, Parameters
from .bursts import Bursts, mean_period
from .halves import Halves
from .imu_rows import cut
from .spikes import Spikes
from .stuck import StuckAxes

_MAX_STAMP, _MAX_RATE, _MAX_FORCE = 1e11, 1e5, 1e6
"""Anything larger is garbage."""
_UNDERFLOW = 1e-100
"""A specific force this small is uninitialised memory, and its square would vanish."""
_GAP_PERIODS = 2.5
_LEAST_RATE_SPIKE, _LEAST_FORCE_SPIKE = 0.3, 5.0
"""Smaller steps, in rad/s and m/s^2, are ordinary motion."""
_PERIOD_MEMORY = 200
"""Samples over which the period is averaged."""
_CONFIRMATIONS = 3
"""Samples in a row that must agree before a jump of the clock is believed."""
_FLAG = Latch(time_to_clear=1.0)
"""Tells of a gap, a spike or a saturation."""
_SILENCE = Latch(time_to_clear=5.0)
"""Tells of a gap that was too long to bridge."""
_LOOK_BACK = 3.0
"""Seconds of samples that are kept for the checks, besides those that a late reading needs."""
_BLIND_NOISE = 10.0
"""Squared density of the acceleration when the IMU is ignored."""
_write_row: Callable[..., None] = Struct("9d").pack_into
"""Into the table, at an offset in bytes. It takes a third of the time that NumPy does."""
_ROW_BYTES = 9 * 8


class Clock(Enum):
    """What a sample's stamp shows of the IMU's clock."""

    RUNS = auto()
    STARTS = auto()
    JUMPS_AHEAD = auto()
    JUMPS_BACK = auto()


class ImuIntake:
    """A sample is scaled, paired with its other half, checked for its stamp, spread out if it came in a
    burst, and then stored with the extra noise that a gap, a spike or a stuck axis calls for."""

    def __init__(self, parameters: Parameters, health: SensorHealth) -> None:
        self._parameters, self._imu, self._health = parameters, parameters.imu, health
        self._memory = parameters.filter.max_delay + parameters.imu.max_gap + _LOOK_BACK
        self._lateness = max(parameters.filter.max_delay, 0.5)
        self._rescales = any(factor != 1.0 for factor in (*self._imu.gyro_scale, *self._imu.accel_scale))
        self.base_R_imu = np.ascontiguousarray(euler2mat(*parameters.imu.mounting_rpy, "sxyz"))
        self.halves, self._bursts = Halves(health), Bursts()
        self._rows, self._count = np.empty((1024, 9)), 0
        self.t = math.nan
        """Stamp of the newest sample."""
        self.first = math.nan
        """And of the very first."""
        self.latest = self._raw = Imu(math.nan, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0))
        self.period = 0.0
        self._intervals = 0
        self._suspects: list[float] = []
        self.zero_stamps = False
        self.is_excluded = False
        """The navigator sets this. Then a vehicle at rest, with much noise, stands in for the samples."""
        self._silence, self._silent_for = _SILENCE, 0.0
        self._restart(math.nan)

    def _restart(self, t: float) -> None:
        self._count, self.since = 0, t
        """The first stamp since the clock last jumped."""
        self._gap = self._saturation = self._spike = _FLAG
        self._saturated_for = 0.0
        self._clipped: tuple[bool, bool] | None = None
        """Whether the sensor flagged the rate and the force that are stored next."""
        self._stale: list[Imu] = []
        self.clock_step, self._clock_step_start = 0.0, math.nan
        """Seconds by which the clock may have stepped, forwards if positive, until `take_clock_step`."""
        self._stepped_back = 0.0
        self.knocks: list[tuple[float, Array]] = []
        """Stamps, and turns in base axes that the gyro may have made up. Their reader empties the list."""
        self._bursts.restart(t)
        self.stuck = StuckAxes(self._imu)
        self._rate_spikes = Spikes(GYRO, _LEAST_RATE_SPIKE, self._imu.max_turn_rate)
        self._force_spikes = Spikes(ACCEL, _LEAST_FORCE_SPIKE, math.inf)

    @property
    def rows(self) -> Array:
        """The last few seconds, as a table whose first column is the stamp, in the IMU's own axes."""
        return self._rows[: self._count]

    def add(self, sample: Imu) -> Clock | None:
        """Take a sample. Returns None if `t` has not moved on."""
        self._health.received += 1
        if type(sample.gyro) is Clipped or type(sample.accel) is Clipped:
            self._clipped = type(sample.gyro) is Clipped, type(sample.accel) is Clipped
        if self._rescales:
            sample = self._scaled(sample)
        t, (gx, gy, gz), (ax, ay, az) = sample
        rate, force = math.hypot(gx, gy, gz), math.hypot(ax, ay, az)
        if self.halves.active or not (force > 0.0 and rate >= 0.0):
            if (whole := self.halves.paired(sample)) is None:
                return None
            sample, rate, force = whole, math.hypot(*whole.gyro), math.hypot(*whole.accel)
        dt = t - self._raw[0]
        try:
            in_range = rate < _MAX_RATE and force < _MAX_FORCE and abs(t) < _MAX_STAMP
            if not in_range or 0.0 < force < _UNDERFLOW:
                raise Unusable("not_finite")
            if not (1e-6 < dt <= self._imu.max_gap or self._shares_stamp(sample, dt)):
                return self._begin(sample, Clock.STARTS if math.isnan(dt) else self._jump(sample, dt))
        except Unusable as reason:
            self._health.drop(str(reason))
            return None
        if self._suspects or self._stale or self.zero_stamps:
            self._note_step_back()
            self._suspects, self._stale, self.zero_stamps = [], [], False
        self._raw = sample
        if self._bursts.is_lone(t, dt):
            self._store(sample, rate, force)
            return Clock.RUNS
        ready = self._bursts.add(sample, dt)
        for each in ready:
            self._store(each, math.hypot(*each.gyro), math.hypot(*each.accel))
        return Clock.RUNS if ready else None

    def _scaled(self, sample: Imu) -> Imu:
        gyro, accel = sample.gyro, sample.accel
        (gx, gy, gz), (ax, ay, az) = self._imu.gyro_scale, self._imu.accel_scale
        return Imu(
            sample.t,
            (gx * gyro[0], gy * gyro[1], gz * gyro[2]),
            (ax * accel[0], ay * accel[1], az * accel[2]),
        )

    def _shares_stamp(self, sample: Imu, dt: float) -> bool:
        """Whether it is the next reading under the same stamp: neither a copy, nor from another stream."""
        if not abs(dt) <= 1e-6 or sample.t == 0.0 or self._bursts.full or self._stale:
            return False
        if sample[1:] == self._raw[1:]:
            return self._bursts.usual
        limit = max(1.5 * STANDARD_GRAVITY, *self._force_spikes.limits(self.t, self.rows))
        return math.dist(sample.accel, self._raw.accel) < limit

    def _jump(self, sample: Imu, dt: float) -> Clock:
        """For a stamp that does not follow the last: how the clock has jumped, or else Unusable."""
        t = sample.t
        if t == 0.0 and (dt == 0.0 or self._suspects[-1:] == [0.0]):
            self.zero_stamps = True
            raise Unusable("zero_stamp")
        if -self._lateness <= dt <= 1e-6:
            if dt < -1e-6:
                self._stale = [*self._stale[:1], sample]
            raise Unusable("repeated" if dt > -1e-6 else "out_of_order")
        if self._suspects and not 0 <= t - self._suspects[-1] <= max(self._imu.max_gap, 5.0):
            self._suspects.clear()
        if self._suspects[-1:] != [t]:
            self._suspects.append(t)
        if len(self._suspects) < _CONFIRMATIONS:
            raise Unusable("time_jump")
        if (spacing := t - self._suspects[-2]) > self._imu.max_gap:  # Every interval is a gap.
            self.period, self._intervals = spacing, 0
        self._silence, self._silent_for = _SILENCE.after(t, dt > 0), self._suspects[0] - self.t
        self._suspects.clear()
        return Clock.JUMPS_AHEAD if dt > 0 else Clock.JUMPS_BACK

    def _note_step_back(self) -> None:
        """New readings under old stamps mean that the clock stepped back, and their motion is lost.

        The first of them need not be new, since some drivers send a reading twice.
        """
        if len(self._stale) == 2 and self._stale[0].t < self._stale[1].t:
            known = self.rows[:, GYRO : ACCEL + 3]
            if not all((known == (*gyro, *accel)).all(axis=1).any() for _, gyro, accel in self._stale):
                self._stepped_back = self._raw.t + self.period - self._stale[0].t

    @property
    def is_behind(self) -> bool:
        """Whether the samples keep coming under old stamps, as after the clock has stepped back."""
        return len(self._stale) == 2

    def take_clock_step(self) -> tuple[float, float]:
        """The last stamp before the clock's step, and its size."""
        clock_step, self.clock_step = self.clock_step, 0.0
        return self._clock_step_start, clock_step

    def _begin(self, sample: Imu, clock: Clock) -> Clock:
        self._restart(sample.t)
        self._raw = sample
        self.first = sample.t if clock is Clock.STARTS else self.first
        self._rows[0], self._count = (sample.t, *sample.gyro, *sample.accel, 0.0, 0.0), 1
        self.t, self.latest = sample.t, sample
        return clock

    def _store(self, sample: Imu, rate: float, force: float) -> None:
        """`rate` and `force` are the sizes of its vectors. This runs for every sample, so it only compares
        numbers, and leaves all that is rare to other methods."""
        t, (gx, gy, gz), (ax, ay, az) = sample
        last_t, (last_gx, last_gy, last_gz), (last_ax, last_ay, last_az) = self.latest
        dt, period, imu = t - last_t, self.period, self._imu
        if not dt > 0.0:  # More samples in a burst than the stamp's precision can tell apart.
            self._health.drop("repeated")
            return
        self._intervals += 1
        gyro_noise = accel_noise = 0.0
        if dt > _GAP_PERIODS * period or self._stepped_back:
            gyro_noise, accel_noise = self._bridge(t, dt)
        self.period = mean_period(period, dt, self._intervals, _PERIOD_MEMORY)

        rate_step = math.hypot(gx - last_gx, gy - last_gy, gz - last_gz)
        if rate_step > _LEAST_RATE_SPIKE or self._rate_spikes.active:
            sample = self._without_spike(sample, dt)
            gx, gy, gz = sample.gyro
            rate = math.hypot(gx, gy, gz)
        force_step = math.hypot(ax - last_ax, ay - last_ay, az - last_az)
        if force_step > _LEAST_FORCE_SPIKE or self._force_spikes.active:
            _, effect = self._force_spikes.screen(t, dt, sample.accel, self.latest.accel, self.rows)
            accel_noise += 0.0 if effect is None else float(effect @ effect) / dt

        repeats = (
            gx == last_gx or gy == last_gy or gz == last_gz or ax == last_ax or ay == last_ay or az == last_az
        )
        if (repeats or self.stuck.runs) and imu.frozen_time:
            before = (last_gx, last_gy, last_gz, last_ax, last_ay, last_az)
            if self.stuck.add(t, dt, (gx, gy, gz, ax, ay, az), before, self._rows, self._count):
                gyro_noise += self._held_noise(t, 0)
                accel_noise += self._held_noise(t, 1)

        flagged, self._clipped = self._clipped, None
        if flagged:
            rate, force = max(rate, flagged[0] * imu.gyro_range), max(force, flagged[1] * imu.accel_range)
        if (
            flagged
            or (rate >= imu.gyro_range and max(abs(gx), abs(gy), abs(gz)) >= imu.gyro_range)
            or (force >= imu.accel_range and max(abs(ax), abs(ay), abs(az)) >= imu.accel_range)
        ):
            growth = self._saturate(t, dt)
            gyro_noise += growth * rate * rate * (rate >= imu.gyro_range)
            accel_noise += growth * force * force * (force >= imu.accel_range)

        if self._count == len(self._rows):
            kept = self._rows[self._rows[:, 0] > t - self._memory]
            self._rows, self._count = np.concatenate([kept, np.empty((len(kept) + 1024, 9))]), len(kept)
        _write_row(self._rows, _ROW_BYTES * self._count, t, gx, gy, gz, ax, ay, az, gyro_noise, accel_noise)
        self._count += 1
        self.t, self.latest = t, sample

    def _bridge(self, t: float, dt: float) -> tuple[float, float]:
        """Note a gap or a step of the clock, if there was one. Returns the extra noises, as `_drift` does."""
        if self._stepped_back and self.period:
            clock_step, growth, self._stepped_back = -self._stepped_back, self._stepped_back**2 / dt, 0.0
        elif dt > _GAP_PERIODS * max(self.period, self._bursts.period) and self._intervals > 10:
            clock_step, growth = dt - self.period, (dt * dt - self.period**2) / dt
        else:
            return 0.0, 0.0
        self._gap, self.clock_step, self._clock_step_start = _FLAG.after(t), clock_step, self.t
        return self._drift(abs(clock_step), growth)

    def _without_spike(self, sample: Imu, dt: float) -> Imu:
        t = sample.t
        gyro, effect = self._rate_spikes.screen(t, dt, sample.gyro, self.latest.gyro, self.rows)
        if effect is not None:
            self.knocks.append((t, self.base_R_imu @ effect))
        if gyro is sample.gyro:
            return sample
        self._health.drop("spike")
        self._spike = _FLAG.after(t)
        return Imu(t, gyro, sample.accel)

    def _drift(self, missing: float, growth: float) -> tuple[float, float]:
        """Extra squared densities for a sample that stands in for `missing` seconds of unknown motion.

        The motion drifts from the sample by up to a gap sigma, and the sample's own noise no longer
        averages out. Both errors are constant, so their variance grows with the square of the time.
        `growth` is this sample's share of that square, over its own interval.
        """
        imu, share = self._imu, min(1.0, missing / MANOEUVRE_TIME)
        return (
            growth * ((share * imu.gap_gyro_sigma) ** 2 + imu.gyro_noise_density**2 / self.period),
            growth * ((share * imu.gap_accel_sigma) ** 2 + imu.accel_noise_density**2 / self.period),
        )

    def _held_noise(self, t: float, sensor: int) -> float:
        """For a gyro (0) or accelerometer (1) that has stuck: the drift, and the leap to that value."""
        if (held := self.stuck.held(3 * sensor)) is None:
            return 0.0
        missing, leap = t - held[0], held[1]
        return self._drift(missing, 4 * missing)[sensor] + 4 * missing * leap * leap

    def _saturate(self, t: float, dt: float) -> float:
        """Extra squared density for each squared unit of a clipped reading.

        The part that was cut off may be as large again. It keeps its sign, so its variance grows with the
        square of the time spent saturated.
        """
        self._saturated_for = dt + (self._saturated_for if self._saturation.is_set(t) else 0.0)
        self._saturation = _FLAG.after(t)
        return 2 * self._saturated_for - dt

    def measured(self, start: float, end: float) -> Array:
        """The table of samples between two stamps, in base axes; empty if the stamps are the same."""
        if not end - start > 1e-6:
            return self._rows[:0]
        return cut(self._rows[: self._count], start, end, self.base_R_imu)

    def samples(self, start: float, end: float) -> Array:
        """The same for the filter, which must not see an excluded IMU."""
        table = self.measured(start, end)
        if self.is_excluded:
            table[:, GYRO:] = 0.0
            table[:, ACCEL + 2], table[:, EXTRA_ACCEL_NOISE] = STANDARD_GRAVITY, _BLIND_NOISE
        return table

    @property
    def is_dead(self) -> bool:
        """Whether a part of it measures nothing."""
        return bool(self.stuck.fault(self.t) or self.halves.missing)

    def findings(self) -> Iterator[Finding]:
        t = self.t
        if self.zero_stamps:
            yield faults.IMU_ZERO_STAMP.found()
        elif math.isnan(t):
            yield faults.WAITING_FOR_IMU.found()
        if stuck := self.stuck.fault(t):
            yield stuck
        if self.period * self._imu.min_rate > 1.05:
            yield faults.IMU_SLOW.found(needed=self._imu.min_rate, rate=1 / self.period)
        elif self._silence.is_set(t) and not self.zero_stamps:
            yield faults.IMU_WAS_SILENT.found(seconds=self._silent_for)
        if self._saturation.is_set(t):
            yield faults.IMU_SATURATED.found()
        if self._spike.is_set(t):
            yield faults.IMU_SPIKE.found()
        if self._gap.is_set(t):
            yield faults.IMU_GAP.found()
