"""How the navigator's state moves on, one step or one reading at a time.

A `Track` is immutable and depends only on the events up to its stamp, in stamp order. That is what lets a
late measurement be fused exactly as a punctual one: go back to an earlier track, and move on again.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..bounds.compiled import Array
from .aids.heading import HeadingReading
from .aids.position import PositionReading
from .aids.reading import Reading
from .aids.rest import Stillness, ZeroRate, ZeroVelocity
from .aids.wheels import NoSlip, OdometryReading
from .alignment import HANDOVER_MARGIN, Bank, certifying, levelled
from .datum import Datum
from .filter import Filter, Measurement, Probe
from .integrity import Watch
from .model import ACCEL_BIAS, GYRO_BIAS, POSITION, VELOCITY, model_array
from .outputs import Innovation
from .parameters import Parameters

_EYE = np.eye(3)
_BIAS_SIGMAS = 4.0
_LOST_POSITION, _LOST_HEADING = 3e4, math.radians(45)
"""Nominal sigmas past which the linearisation means nothing."""
_QUIET = 10.0
"""Seconds with no manoeuvre after which the bank forgets its heading: it would take noise for evidence."""
_MILD = 10.0
"""A second fix in a row beyond the gate, but within this many times its limit, is no outlier: the filter
has drifted. Refusing it would only lead to a lock-out. The innovation test still counts it."""
_LOOSE = 2.0
_STALE_BANK = 120.0
_BLIND_AIDS = ("zero_velocity", "zero_rate")
"""These say nothing of the noise model: when one is refused, the vehicle is simply not at rest."""


class Track(NamedTuple):
    t: float
    aligned: Filter | None = None
    bank: Bank | None = None
    """Looks for the heading: at start-up, and beside an aligned filter that is in trouble."""
    still: Stillness = Stillness()
    watch: Watch = Watch()
    fix: PositionReading | None = None
    """The latest."""
    height_assumed: bool = False
    steered: float = -math.inf
    """When an aid last showed the heading."""
    born: float = math.nan
    """When the biases had their configured sigmas."""
    rest_bias: float = 0.0
    """A gyro bias beyond its configured sigma that was learnt at rest."""
    origin: float = -math.inf
    """When the certificate last started afresh."""
    reset: float = -math.inf
    """When the aligned filter was last reset to GNSS."""
    loose_since: float = math.inf
    """Since when the heading's upper sigma has been far above its nominal."""
    events: tuple[Innovation | str, ...] = ()
    """The measurements of the latest move, and the causes of any resets in it."""

    @property
    def leader(self) -> Filter | None:
        """The aligned filter, or else the likeliest hypothesis."""
        return self.aligned or (self.bank.best if self.bank else None)

    def belief(self) -> Filter | None:
        """The aligned filter, or else the mixture of all hypotheses."""
        return self.aligned or (self.bank.mixture() if self.bank else None)

    def noting(self, event: Innovation | str) -> Track:
        return self._replace(events=(*self.events, event))

    def oversized_bias(self, parameters: Parameters) -> tuple[str, float] | None:
        """The sensor whose estimated bias its prior cannot explain, with that bias."""
        state, imu = self.leader, parameters.imu
        if state is None:
            return None
        biases = state.x[ACCEL_BIAS : GYRO_BIAS + 3].tolist()
        for sensor, bias, sigma, walk in (
            ("gyro", biases[3:], max(imu.gyro_bias_sigma, self.rest_bias), imu.gyro_bias_walk),
            ("accel", biases[:3], imu.accel_bias_sigma, imu.accel_bias_walk),
        ):
            largest = max(map(abs, bias))
            if largest**2 > _BIAS_SIGMAS**2 * (sigma**2 + walk**2 * (self.t - self.born)):
                return sensor, largest
        return None


class Fusion:
    """The rules that move a track on. It holds no state of its own."""

    def __init__(self, parameters: Parameters, datum: Datum, probe: Probe | None) -> None:
        self.parameters, self.datum, self.probe = parameters, datum, probe
        self.model = model_array(parameters, datum, parameters.filter.caution)

    def coast(self, track: Track, t: float, samples: Array, observed: bool = True) -> Track:
        """Move on to t through these IMU samples."""
        if not len(samples):
            return track._replace(events=())
        aligned, bank = track.aligned, track.bank
        if aligned:
            before, (aligned, transition) = aligned, aligned.propagated(samples)
            if self.probe and observed:
                self.probe.propagated(t, before, aligned, samples, transition)
        still = track.still.after_samples(samples, self.parameters)
        return Track(t, aligned, bank and bank.propagated(samples), still, *track[4:-1])

    def read(self, track: Track, reading: Reading) -> Track:
        if isinstance(reading, PositionReading):
            return self._read_fix(track, reading)
        if isinstance(reading, OdometryReading):
            track = track._replace(still=track.still.after_wheels(reading))
            if reading.velocity.any():
                track = track._replace(steered=track.t)
        elif isinstance(reading, HeadingReading):
            track = track._replace(steered=track.t)
        return self._fuse(track, reading)

    def tick(self, track: Track, trusted: bool) -> Track:
        """The regular work of a filter step: constraints, alignment, and noticing that the filter is lost."""
        state = track.leader
        if state is None:
            return track
        if not state.P[0].trace() + state.x.sum() * 0.0 < _LOST_POSITION**2:
            return Track(track.t, still=track.still, reset=track.reset, events=(*track.events, "lost"))
        if trusted and track.still.at_rest(track.t, self.parameters):
            track = self._rest(track, state)
        elif trusted and self.parameters.vehicle.model != "free":
            track = self._fuse(track, NoSlip(track.t))
            if track.bank and _is_moving(state):
                track = track._replace(steered=track.t)
        return self._align(track, track.bank, trusted) if track.bank else track

    def started(self, track: Track, state: Filter) -> Track:
        """Start the certificate from this belief."""
        born = track.t if math.isnan(track.born) else track.born
        return track._replace(
            aligned=certifying(state, self.parameters), bank=None, origin=track.t, born=born
        )

    def _fuse(self, track: Track, reading: Reading) -> Track:
        parameters, t, aligned, bank = self.parameters, track.t, track.aligned, track.bank
        if bank:
            bank, m, S, nis = bank.updated(reading, parameters)
        if aligned:
            m = reading.measure(aligned, parameters)
            m = self.probe.disturb(t, m) if self.probe else m
            S, nis, _ = aligned.innovation(m)
        elif not bank:
            return track
        outcome, watch = self._judge(track, m, nis)
        if outcome == "suspended":
            bank = track.bank
        elif outcome == "fused" and aligned:
            before, (aligned, transition, gain) = aligned, aligned.updated(m)
            if self.probe:
                self.probe.updated(t, before, aligned, m, transition, gain)
        innovation = Innovation(reading.t, m.aid, m.residual, S, nis, nis / m.gate, outcome, bool(aligned))
        origin = t if track.watch.withdrawn and not watch.withdrawn and aligned else track.origin
        return track._replace(
            aligned=aligned, bank=bank, watch=watch, origin=origin, events=(*track.events, innovation)
        )

    def _judge(self, track: Track, m: Measurement, nis: float) -> tuple[str, Watch]:
        """What becomes of a measurement, and the innovation test after it."""
        watch, integrity, dof = track.watch, self.parameters.integrity, len(m.residual)
        outcome = "fused" if nis <= m.gate else "gated"
        if m.aid == "fix":
            if watch.refusals and track.aligned and nis <= _MILD * m.gate:
                outcome = "fused"
            return outcome, watch.after_fix(track.t, nis, dof, outcome == "fused", integrity)
        if m.stands_down and track.aligned:
            return "stood_down", watch
        if m.aid in _BLIND_AIDS:
            return outcome, watch
        watch = watch.after(m.aid, nis, dof, integrity)
        return "suspended" if watch.failing(m.aid) else outcome, watch

    def _read_fix(self, track: Track, fix: PositionReading) -> Track:
        parameters, previous = self.parameters, track.fix
        track = track._replace(still=track.still.after_fix(fix, parameters), fix=fix)
        if previous:
            assumed, aligned, bank = track.height_assumed, track.aligned, track.bank
            if bank:
                bank = bank._replace(
                    hypotheses=tuple(fix.prepared(h, previous, assumed) for h in bank.hypotheses)
                )
            track = track._replace(aligned=aligned and fix.prepared(aligned, previous, assumed), bank=bank)
        if track.watch.locked_out(track.t, parameters.gnss.reset_after) and track.leader:
            track = self._break_out(track, fix, track.leader)
        elif track.aligned:
            track = self._rescue(track, fix, track.aligned)
        if track.leader is None:
            if math.isnan(track.still.steady):
                return track
            track = track._replace(bank=self._seeded(track, fix), born=track.t)
        assert track.leader
        fused = fix.with_height_for(track.leader)
        assumed = fused.holds_height or (track.height_assumed and len(fix.root) < 3)
        return self._fuse(track._replace(height_assumed=assumed), fused)

    def _seeded(self, track: Track, fix: PositionReading) -> Bank:
        """A bank that is ready for this fix, and knows nothing else but the direction of gravity."""
        sigma = min(200.0 + 30 * fix.sigma, _LOST_POSITION / 3)
        state = levelled(fix.position, sigma, track.still.means[0, 3:], self.model, self.parameters)
        bank = Bank.around(state, track.t, self.parameters)
        return bank.widened(GYRO_BIAS, track.rest_bias**2 * _EYE) if track.rest_bias else bank

    def _break_out(self, track: Track, fix: PositionReading, state: Filter) -> Track:
        """End a lock-out: believe the fixes, and forget the position and velocity that refused them."""
        m = fix.measure(state, self.parameters)
        if state.innovation(m)[1] <= m.gate:
            return track
        if not track.aligned:
            return track._replace(bank=None, watch=Watch(withdrawn=track.watch.withdrawn)).noting("realigned")
        x = state.x.copy()
        x[POSITION : POSITION + 3] += m.residual @ fix.local_R_map[: len(m.residual)]
        state = state._replace(x=x).widened(POSITION, (100.0 + 30 * fix.sigma) ** 2 * _EYE)
        state = state.widened(VELOCITY, (self.parameters.alignment.max_speed / 2) ** 2 * _EYE)
        repeated = track.watch.refused_since - track.reset < self.parameters.integrity.restore_after
        watch = track.watch.after_reset(repeated)
        bank = self._seeded(track, fix) if repeated else None
        return track._replace(aligned=state, bank=bank, watch=watch, origin=track.t, reset=track.t).noting(
            "gnss"
        )

    def _is_hopeless(self, track: Track) -> bool:
        """Whether any alignment is better than the aligned filter."""
        assert track.aligned
        return track.watch.failing("fix") or track.aligned.heading_sigmas()[0] > _LOST_HEADING

    def _rescue(self, track: Track, fix: PositionReading, state: Filter) -> Track:
        """Run a new alignment beside a filter that cannot recover by itself, for as long as that lasts.

        Large bounds make large remainders, so a ledger can stay loose long after its filter is good again.
        """
        bounds, (nominal, upper) = self.parameters.bounds, state.heading_sigmas()
        loose = not upper < max(bounds.weak_heading, _LOOSE * nominal)
        loose_since = min(track.loose_since, track.t) if loose and bounds.restart_after else math.inf
        track = track._replace(loose_since=loose_since)
        stuck = track.t - loose_since > bounds.restart_after
        stuck = stuck and bool(track.bank or nominal < self.parameters.alignment.heading_sigma)
        if not (stuck or self._is_hopeless(track) or (track.bank and track.watch.withdrawn)):
            return track._replace(bank=None)
        if track.bank or (track.still.steady > _QUIET and track.t - track.steered > _QUIET):
            return track
        return track._replace(bank=self._seeded(track, fix))

    def _rest(self, track: Track, state: Filter) -> Track:
        parameters, still = self.parameters, track.still
        if not still.fits_bias(state, parameters):
            rate = float(np.abs(still.means[1, :3]).max())
            if track.aligned or not track.bank or rate > parameters.rest.max_gyro_bias:
                return track
            # The tilt has been drifting with this bias, so start again from gravity.
            bias = max(rate, float(np.abs(state.x[GYRO_BIAS : GYRO_BIAS + 3]).max()))
            track = track._replace(rest_bias=bias, watch=Watch())
            if track.fix is None:
                return track
            track = self._fuse(track._replace(bank=self._seeded(track, track.fix)), track.fix)
        return self._fuse(self._fuse(track, ZeroVelocity(track.t)), ZeroRate(track.t))

    def _align(self, track: Track, bank: Bank, trusted: bool) -> Track:
        t, age = track.t, track.t - bank.born
        if age > _QUIET and track.still.steady > _QUIET and t - track.steered > _QUIET:
            return track._replace(bank=None if track.aligned else Bank.around(bank.best, t, self.parameters))
        margin, alignment = math.sqrt(HANDOVER_MARGIN), self.parameters.alignment
        usable = max(self.parameters.bounds.weak_heading, alignment.heading_sigma) / margin
        if age < _STALE_BANK and bank.usable > t and bank.best.heading_sigmas()[0] > usable:
            return track
        mixture = bank.mixture()
        sigma = mixture.heading_sigmas()[0]
        if age > _STALE_BANK and sigma > _LOST_HEADING:
            return track._replace(bank=Bank.around(bank.best, t, self.parameters))
        bank = bank._replace(usable=min(bank.usable, t) if sigma <= usable else math.inf)
        patient = t - bank.usable < alignment.patience or (track.aligned and not self._is_hopeless(track))
        doubted = not track.aligned and (track.watch.failing("fix") or track.watch.refusals)
        if (patient and sigma * margin > alignment.heading_sigma) or doubted or not trusted:
            return track._replace(bank=bank)
        if track.aligned:
            track = track.noting("realigned")
        return self.started(track, mixture._replace(P=HANDOVER_MARGIN * mixture.P))


def _is_moving(state: Filter) -> bool:
    """Whether the speed is well above its own uncertainty."""
    part = slice(VELOCITY, VELOCITY + 3)
    return bool(state.x[part] @ state.x[part] > 9.0 * state.P[0, part, part].trace())
