"""How a track moves on, one step or one reading at a time."""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Array
from ..aids.position import PositionReading
from ..aids.reading import Aid, AidReading
from ..aids.standstill import ZeroRate, ZeroVelocity
from ..aids.table import AID_OF_READING
from ..aids.wheels import NonHolonomicConstraint, OdometryReading
from ..datum import Datum
from ..inertial.filter import Filter, Measurement, Probe
from ..inertial.model import BODY, PLAIN, TURNED, model_for
from ..inertial.state import GYRO_BIAS, VELOCITY
from ..outputs import Innovation
from ..parameters import Parameters
from . import alignment, resets
from .beliefs import certifying, levelled
from .gaussian_sum import GaussianSum
from .innovations import InnovationMonitor, fixes_to_fail
from .renewal import renewal
from .track import BIAS_SIGMAS, Track

_EYE = np.eye(3)
_LOST_POSITION = 3e4
"""A nominal sigma, in metres, past which the linearisation means nothing."""
_UNCALIBRATED_GYRO = 0.05
"""rad/s. The sigma of the bias of a consumer gyro that nobody has calibrated."""
_SUSPECT_BIAS_SIGMAS = 3.0
"""While aligning, less will do: the vertical axis shows its bias last, so the level ones must warn."""
_ROUGH_SPEED = 2.0
"""m/s. Sigma of the velocity of a filter that has followed the fixes with a wrong gyro bias."""
_WITHOUT_WHEELS = 3.0
"""Seconds with nothing to hold the sideways velocity, after which the filter leaves BODY coordinates."""


def _is_lost(x: Array, P: Array) -> bool:
    return not (math.isfinite(x.sum()) and P.trace() < _LOST_POSITION**2)


class Fusion:
    """The rules that move a track on. It holds no state of its own."""

    def __init__(self, parameters: Parameters, datum: Datum, probe: Probe | None) -> None:
        self.parameters, self.datum, self.probe = parameters, datum, probe
        self.model = model_for(parameters, datum)

    def coast(self, track: Track, t: float, samples: Array, observed: bool = True) -> Track:
        """Move on to t through these IMU samples."""
        if not len(samples):
            return track._replace(events=())
        aligned, gaussian_sum, still = (
            track.aligned,
            track.gaussian_sum,
            track.still.after_samples(samples, self.parameters),
        )
        if aligned:
            before, (aligned, transition) = aligned, aligned.propagated(samples)
            if self.probe and observed:
                self.probe.propagated(t, before, aligned, samples, transition)
        if gaussian_sum:
            is_told = alignment.is_steered(track) or gaussian_sum.born == track.posed_at
            idle = still.at_standstill(t, self.parameters) and not is_told
            gaussian_sum = (
                gaussian_sum.folded(self.parameters) if idle else gaussian_sum.unfolded(self.parameters)
            )
            gaussian_sum = gaussian_sum.changed(lambda hypothesis: hypothesis.propagated(samples)[0])
        leader = aligned or (gaussian_sum.best if gaussian_sum else None)
        return track._replace(
            t=t,
            aligned=aligned,
            gaussian_sum=gaussian_sum,
            still=still,
            calm=track.calm.after_step(leader, t - track.t) if leader else track.calm,
            events=(),
        )

    def read(self, track: Track, reading: AidReading) -> Track:
        if isinstance(reading, PositionReading):
            return self._read_fix(track, reading)
        if AID_OF_READING[type(reading)].steers(reading):
            track = track._replace(
                steered=track.t,
                gaussian_sum=track.gaussian_sum and track.gaussian_sum.unfolded(self.parameters),
            )
        track = self._fuse(track, reading)
        if isinstance(reading, OdometryReading):
            refused = any(
                isinstance(event, Innovation) and event.outcome != "fused" for event in track.events
            )
            if (
                reading.velocity.any() or not refused
            ):  # Wheels that the filter does not believe prove no rest.
                track = track._replace(still=track.still.after_wheels(reading))
        return track

    def tick(self, track: Track, trusted: bool, slips: bool = False) -> Track:
        """The regular work of a filter step: constraints, alignment, and noticing that the filter is lost."""
        state = track.leader
        if state is None:
            return track
        if _is_lost(state.x, state.P):
            return Track(track.t, still=track.still, steps=track.steps, events=(*track.events, "lost"))
        if trusted and track.still.at_standstill(track.t, self.parameters):
            track = self._standstill(track, state)
        elif trusted and self.parameters.vehicle.model != "free" and not slips:
            track = self._fuse(track, NonHolonomicConstraint(track.t))
            if track.gaussian_sum and state.is_moving:
                is_car = self.parameters.vehicle.model == "car"
                gaussian_sum = track.gaussian_sum.unfolded(self.parameters)
                track = track._replace(
                    steered=track.t, gaussian_sum=gaussian_sum.driving_forwards() if is_car else gaussian_sum
                )
        if track.aligned and track.aligned.coordinates != _best_coordinates(track):
            track = self._in_best_coordinates(track)
        return self._align(track, track.gaussian_sum, trusted) if track.gaussian_sum else track

    def started(self, track: Track, state: Filter) -> Track:
        """Start the certificate from this belief."""
        born = track.t if math.isnan(track.born) else track.born
        if state.coordinates != PLAIN:  # Before the ledger begins, this costs nothing.
            state = state.in_coordinates(_best_coordinates(track))
        state = certifying(state, self.parameters)
        return track._replace(aligned=state, origin=track.t, born=born, loose_since=math.inf)

    def _ready_for(self, track: Track, aid: Aid, reading: AidReading) -> Track:
        """With the states that this aid needs, and in the coordinates that make it linear."""
        if not aid.parts:
            return track
        track = track.changed(lambda state: state.with_parts(aid.parts, self.parameters))
        if aid.holds_sideways(reading) and not track.innovations.failing(aid.name):
            track = track._replace(held_sideways=track.t)
        return self._in_best_coordinates(track)

    def _in_best_coordinates(self, track: Track) -> Track:
        """A hypothesis stays in TURNED ones, which suit its wide heading."""
        aligned, gaussian_sum = track.aligned, track.gaussian_sum
        if gaussian_sum and gaussian_sum.best.coordinates != TURNED:
            gaussian_sum = gaussian_sum.changed(lambda state: state.in_coordinates(TURNED))
        return track._replace(
            aligned=aligned and aligned.in_coordinates(_best_coordinates(track)), gaussian_sum=gaussian_sum
        )

    def _fuse(self, track: Track, reading: AidReading) -> Track:
        aid = AID_OF_READING[type(reading)]
        track = self._ready_for(track, aid, reading)
        parameters, t, aligned, gaussian_sum = self.parameters, track.t, track.aligned, track.gaussian_sum
        at_standstill = track.still.at_standstill(t, parameters)
        if gaussian_sum:
            unseen = track.calm.unseen(gaussian_sum.best, aid, at_standstill, with_heading=False)
            gaussian_sum, m, test = gaussian_sum.updated(reading, parameters, unseen)
        if aligned:
            m = reading.measure(aligned, parameters)
            m = self.probe.disturb(t, m) if self.probe else m
            test = aligned.test(m)
        elif not gaussian_sum:
            return track
        if m.aid == "fix" and not track.dispute:
            track = track._replace(dispute=resets.opened_dispute(track, m, test, parameters))
        outcome, innovations = self._judge(track, aid, m, test.nis)
        if outcome == "suspended":
            gaussian_sum = track.gaussian_sum
        elif outcome == "fused" and aligned:
            unseen = track.calm.unseen(aligned, aid, at_standstill, with_heading=True)
            before, (aligned, transition, gain) = aligned, aligned.updated(m, unseen)
            if self.probe:
                self.probe.updated(t, before, aligned, m, transition, gain)
        ratio = test.nis / m.gate
        innovation = Innovation(reading.t, m.aid, m.residual, test.S, test.nis, ratio, outcome, bool(aligned))
        origin = t if track.innovations.withdrawn and not innovations.withdrawn and aligned else track.origin
        return track._replace(
            aligned=aligned,
            gaussian_sum=gaussian_sum,
            innovations=innovations,
            origin=origin,
            events=(*track.events, innovation),
        )

    def _judge(self, track: Track, aid: Aid, m: Measurement, nis: float) -> tuple[str, InnovationMonitor]:
        """What becomes of a measurement, and the innovation test after it."""
        innovations, integrity, dof = track.innovations, self.parameters.integrity, len(m.residual)
        outcome = "fused" if nis <= m.gate else "gated"
        if m.aid == "fix":
            if track.dispute:
                outcome = "gated"
            elif innovations.refusals and track.aligned and nis <= resets.MILD * m.gate:
                outcome = "fused"
            return outcome, innovations.after_fix(track.t, nis, dof, outcome == "fused", integrity)
        if not aid.tests_model:
            return outcome, innovations
        innovations = innovations.after(m.aid, nis, dof, integrity)
        return "suspended" if innovations.failing(m.aid) else outcome, innovations

    def _read_fix(self, track: Track, fix: PositionReading) -> Track:
        parameters, previous = self.parameters, track.fix
        track = track._replace(still=track.still.after_fix(fix, parameters), fix=fix)
        if previous:
            had_none = track.height_assumed
            track = track.changed(lambda state: fix.prepared(state, previous, had_none, parameters))
        track = self._with_wider_prior(track, fix)
        if track.innovations.locked_out(track.t, parameters.gnss.reset_after) and track.leader:
            track = self._break_out(track, fix, track.leader)
        elif track.aligned:
            track, wanted = alignment.wants_realignment(track, track.aligned, parameters)
            track = track._replace(
                gaussian_sum=(track.gaussian_sum or self._seeded(track, fix)) if wanted else None
            )
        if track.leader is None:
            if math.isnan(track.still.steady):
                return track
            track = track._replace(gaussian_sum=self._seeded(track, fix), born=track.t)
        if track.dispute and track.aligned:
            track = resets.with_dispute_judged(track, track.aligned, fix, parameters)
        assert track.leader
        fused = fix.with_height_for(track.leader)
        assumed = fused.holds_height or (track.height_assumed and len(fix.root) < 3)
        calm = track.calm.after_fix(track.leader, track.t - previous.t if previous else 0.0)
        track = self._fuse(track._replace(height_assumed=assumed, calm=calm), fused)
        if track.unproven:
            track = track._replace(unproven=track.unproven - 1)
        if track.aligned and (fresh := renewal(track, track.aligned, parameters)):
            track = track._replace(aligned=fresh, origin=track.t)
        return track

    def _seeded(self, track: Track, fix: PositionReading, rough: Filter | None = None) -> GaussianSum:
        """Ready for this fix. It knows the direction of gravity, and a `rough` velocity."""
        sigma = min(200.0 + 30 * fix.sigma, _LOST_POSITION / 3)
        state = levelled(fix.position, sigma, track.still.means[0, 3:], self.model, self.parameters)
        if rough:
            part, covariance = slice(VELOCITY, VELOCITY + 3), _ROUGH_SPEED**2 * _EYE
            state = state.widened(VELOCITY, rough.P[part, part].trace() * _EYE + covariance, keep=0.0)
            state.x[part] = rough.x[part]
        if track.standstill_bias:
            state = state.widened(GYRO_BIAS, track.standstill_bias**2 * _EYE)
        return GaussianSum.around(state, track.t, self.parameters)

    def _break_out(self, track: Track, fix: PositionReading, state: Filter) -> Track:
        """End a lock-out: believe the fixes, and forget the position and velocity that refused them."""
        m = fix.measure(state, self.parameters)
        if state.test(m).nis <= m.gate:
            return track
        if not track.aligned:
            return track._replace(
                gaussian_sum=None, innovations=InnovationMonitor(withdrawn=track.innovations.withdrawn)
            ).noting("realigned")
        is_jump = resets.agree(track.dispute)
        track = resets.announced(track, state, fix, self.parameters)
        repeated = resets.is_repeated(track, self.parameters) or not is_jump
        return track._replace(
            aligned=resets.moved_to(state, fix, m, self.parameters),
            gaussian_sum=self._seeded(track, fix) if repeated else None,
            innovations=track.innovations.after_reset(repeated),
        )

    def _with_wider_prior(self, track: Track, fix: PositionReading) -> Track:
        """If the gyro's bias has outgrown its prior, align afresh. Only the velocity is roughly right."""
        sigmas = BIAS_SIGMAS if track.aligned and not track.unproven else _SUSPECT_BIAS_SIGMAS
        oversized, limit = track.oversized_bias(self.parameters, sigmas), self.parameters.rest.max_gyro_bias
        if not oversized or oversized[0] != "gyro" or track.dispute:
            return track
        sigma = min(max(oversized[1], min(_UNCALIBRATED_GYRO, 5 * oversized[1])), limit)
        if sigma <= max(track.standstill_bias, self.parameters.imu.gyro_bias_sigma):
            return track
        fresh = Track(track.t, still=track.still, fix=track.fix, steps=track.steps, origin=track.origin)
        fresh = fresh._replace(standstill_bias=sigma, bias_on_the_move=True, born=track.t)
        if track.steps:  # Fixes that have jumped may wander too, and mimic a bias. They stay in doubt.
            fresh = fresh._replace(innovations=InnovationMonitor(withdrawn=track.innovations.withdrawn))
        return fresh._replace(gaussian_sum=self._seeded(fresh, fix, track.leader)).noting("gyro_bias")

    def _standstill(self, track: Track, state: Filter) -> Track:
        parameters, still = self.parameters, track.still
        if (
            track.gaussian_sum and track.t - track.gaussian_sum.born < 1e-5
        ):  # It has seen no gyro sample for the zero rate.
            return track
        if not still.fits_bias(state, parameters):
            rate = float(np.abs(still.means[1, :3]).max())
            if track.aligned or not track.gaussian_sum or rate > parameters.rest.max_gyro_bias:
                return track
            # The tilt has been drifting with this bias, so start again from gravity.
            bias = max(rate, float(np.abs(state.x[GYRO_BIAS : GYRO_BIAS + 3]).max()))
            track = track._replace(standstill_bias=bias, innovations=InnovationMonitor())
            if track.fix is None:
                return track
            gaussian_sum, *_ = self._seeded(track, track.fix).updated(track.fix, parameters)
            return track._replace(gaussian_sum=gaussian_sum)
        if _best_coordinates(track) == BODY:
            track = track._replace(held_sideways=track.t)
        return self._fuse(self._fuse(track, ZeroVelocity(track.t)), ZeroRate(track.t))

    def _align(self, track: Track, gaussian_sum: GaussianSum, trusted: bool) -> Track:
        kept, belief = alignment.judged(track, gaussian_sum, self.parameters)
        track = track._replace(gaussian_sum=kept)
        if belief is None or not trusted:
            return track
        if track.aligned is None:
            return self.started(track._replace(unproven=fixes_to_fail(self.parameters.integrity)), belief)
        fix = track.fix
        if (
            fix
            and track.innovations.refusals > 1
            and (track.dispute or resets.are_apart(track.aligned, belief, fix))
        ):
            track = resets.replaced(track, track.aligned, belief, fix, self.parameters)
        return self.started(track.noting("realigned"), belief)


def _best_coordinates(track: Track) -> int:
    return BODY if track.t - track.held_sideways <= _WITHOUT_WHEELS else TURNED
