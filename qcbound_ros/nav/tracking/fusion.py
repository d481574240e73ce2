"""How a track moves on, one step or one reading at a time."""

from __future__ import annotations

import math

import numpy as np

from ...bounds.compiled import Array
from ..aids.heading import HeadingReading
from ..aids.position import PositionReading
from ..aids.reading import Reading
from ..aids.rest import ZeroRate, ZeroVelocity
from ..aids.wheels import NoSlip, OdometryReading
from ..datum import Datum
from ..inertial.filter import Filter, Measurement, Probe, chi_square_limit
from ..inertial.model import GYRO_BIAS, POSITION, VELOCITY, model_array
from ..integrity.watch import Watch
from ..outputs import Innovation
from ..parameters import Parameters
from . import handover
from .bank import Bank, certifying, levelled
from .track import Track

_EYE = np.eye(3)
_LOST_POSITION = 3e4
"""A nominal sigma, in metres, past which the linearisation means nothing."""
_MILD = 10.0
"""A second fix in a row beyond the gate, but within this many times its limit, is no outlier: the filter
has drifted. Refusing it would only lead to a lock-out. The innovation test still counts it. After an outage
the gate is so wide that this is a jump, and so counts as a reset."""
_BLIND_AIDS = ("zero_velocity", "zero_rate")
"""These say nothing of the noise model: when one is refused, the vehicle is simply not at rest."""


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

    def started(self, track: Track, state: Filter, exact: bool = False) -> Track:
        """Start the certificate from this belief. Unless it is exact, its covariance is only a limit."""
        born = track.t if math.isnan(track.born) else track.born
        state = certifying(state, self.parameters)
        if state.certifies and not exact:
            state = state._replace(margin=state.P[0])
        return track._replace(aligned=state, origin=track.t, born=born, loose_since=math.inf)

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
        if m.aid == "fix" and outcome == "fused" and nis > m.gate and track.watch.after_outage:
            track = _reset_to_gnss(track)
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
        if track.aligned and outcome == "fused":
            nis = track.aligned.cautious_nis(m)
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
            track, wanted = handover.second_opinion(track, track.aligned, parameters)
            track = track._replace(bank=(track.bank or self._seeded(track, fix)) if wanted else None)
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
        return _reset_to_gnss(track._replace(aligned=state, bank=bank, watch=watch))

    def _rest(self, track: Track, state: Filter) -> Track:
        parameters, still = self.parameters, track.still
        if track.bank and track.t - track.bank.born < 1e-5:  # It has seen no gyro sample for the zero rate.
            return track
        if not still.fits_bias(state, parameters):
            rate = float(np.abs(still.means[1, :3]).max())
            if track.aligned or not track.bank or rate > parameters.rest.max_gyro_bias:
                return track
            # The tilt has been drifting with this bias, so start again from gravity.
            bias = max(rate, float(np.abs(state.x[GYRO_BIAS : GYRO_BIAS + 3]).max()))
            track = track._replace(rest_bias=bias, watch=Watch())
            if track.fix is None:
                return track
            bank, *_ = self._seeded(track, track.fix).updated(track.fix, parameters)
            return track._replace(bank=bank)
        return self._fuse(self._fuse(track, ZeroVelocity(track.t)), ZeroRate(track.t))

    def _align(self, track: Track, bank: Bank, trusted: bool) -> Track:
        kept, belief = handover.judged(track, bank, self.parameters)
        track = track._replace(bank=kept)
        if belief is None or not trusted:
            return track
        if track.aligned and track.watch.refusals and _are_apart(track.aligned, belief):
            track = _reset_to_gnss(track)
        return self.started(track.noting("realigned") if track.aligned else track, belief)


def _reset_to_gnss(track: Track) -> Track:
    """The position follows fixes that contradicted it: a new epoch, which waits to be acknowledged."""
    return track._replace(origin=track.t, reset=track.t).noting("gnss")


def _are_apart(first: Filter, second: Filter) -> bool:
    """Whether their positions differ by more than their covariances allow."""
    part = slice(POSITION, POSITION + 3)
    offset, covariance = first.x[part] - second.x[part], first.P[0, part, part] + second.P[0, part, part]
    return not offset @ np.linalg.pinv(covariance) @ offset <= chi_square_limit(3, 1e-4)


def _is_moving(state: Filter) -> bool:
    """Whether the speed is well above its own uncertainty."""
    part = slice(VELOCITY, VELOCITY + 3)
    return bool(state.x[part] @ state.x[part] > 9.0 * state.P[0, part, part].trace())
