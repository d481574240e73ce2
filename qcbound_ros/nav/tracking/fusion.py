"""Moves a track's filters through IMU samples, and fuses readings into them."""

from __future__ import annotations

from typing import NamedTuple

from ...arrays import Array
from ..aids.reading import Aid, AidReading
from ..aids.table import AID_OF_READING
from ..aids.wheels import OdometryReading
from ..datum import Datum
from ..inertial.filter import Measurement, Probe, Test
from ..inertial.model import TURNED, model_for
from ..outputs import Innovation
from ..parameters import Parameters
from .gaussian_sum import GaussianSum
from .track import Mode, Track

FUSED, GATED, SUSPENDED = "fused", "gated", "suspended"
"""What becomes of a reading. It is suspended while its aid fails the innovation test."""


class TestedReading(NamedTuple):
    """Against the aligned filter, or else against the hypothesis that it fits best."""

    reading: AidReading
    measurement: Measurement
    test: Test
    gaussian_sum: GaussianSum | None
    """After the reading. Each hypothesis has a gate of its own."""

    @property
    def passes_gate(self) -> bool:
        return self.test.nis <= self.measurement.gate


class Fusion:
    """It holds no state of its own."""

    def __init__(self, parameters: Parameters, datum: Datum, probe: Probe | None) -> None:
        self.parameters, self.datum, self._probe = parameters, datum, probe
        self.model = model_for(parameters, datum)

    def coast(self, track: Track, t: float, samples: Array, observed: bool = True) -> Track:
        """Move on to t through these IMU samples."""
        if not len(samples):
            return track._replace(events=())
        parameters, aligned, gaussian_sum = self.parameters, track.aligned, track.gaussian_sum
        motion = track.motion.after_samples(samples, parameters)
        if aligned:
            before, (aligned, transition) = aligned, aligned.propagated(samples)
            if self._probe and observed:
                self._probe.propagated(t, before, aligned, samples, transition)
        if gaussian_sum:
            knows_heading = motion.is_steered(track.t) or gaussian_sum.born == track.posed_at
            idle = motion.is_standstill(t, parameters) and not knows_heading
            gaussian_sum = gaussian_sum.folded(parameters) if idle else gaussian_sum.unfolded(parameters)
            gaussian_sum = gaussian_sum.changed(lambda hypothesis: hypothesis.propagated(samples)[0])
        leader = aligned or (gaussian_sum.best if gaussian_sum else None)
        motion = motion.after_time_update(leader, t - track.t) if leader else motion
        return track._replace(t=t, aligned=aligned, gaussian_sum=gaussian_sum, motion=motion, events=())

    def read(self, track: Track, reading: AidReading) -> Track:
        """A sensor's reading. Fixes have rules of their own, in `fix_control`."""
        if AID_OF_READING[type(reading)].steers(reading):
            track = self.steered(track)
        track = self.fuse(track, reading)
        if isinstance(reading, OdometryReading):
            refused = any(isinstance(event, Innovation) and event.outcome != FUSED for event in track.events)
            if reading.velocity.any() or not refused:  # Wheels that are not believed prove no standstill.
                track = track._replace(motion=track.motion.after_wheels(reading))
        return track

    def steered(self, track: Track) -> Track:
        """An aid shows the heading now."""
        gaussian_sum = track.gaussian_sum and track.gaussian_sum.unfolded(self.parameters)
        return track._replace(motion=track.motion._replace(steered=track.t), gaussian_sum=gaussian_sum)

    def fuse(self, track: Track, reading: AidReading) -> Track:
        """Unless the gate refuses it, or its aid fails the innovation test."""
        aid = AID_OF_READING[type(reading)]
        track = self._ready_for(track, aid, reading)
        if track.mode is Mode.WAITING:
            return track
        tested = self.test(track, reading)
        outcome = FUSED if tested.passes_gate else GATED
        if aid.tests_model:
            dof = len(tested.measurement.residual)
            innovations = track.innovations.after(aid.name, tested.test.nis, dof, self.parameters.integrity)
            track = track._replace(innovations=innovations)
            outcome = SUSPENDED if innovations.failing(aid.name) else outcome
        return self.conclude(track, tested, outcome)

    def test(self, track: Track, reading: AidReading) -> TestedReading:
        """The first half of a measurement update. The track must have a filter."""
        parameters, gaussian_sum = self.parameters, track.gaussian_sum
        if gaussian_sum:
            aid, at_standstill = (
                AID_OF_READING[type(reading)],
                track.motion.is_standstill(track.t, parameters),
            )
            unseen = track.motion.unobservable(gaussian_sum.best, aid, at_standstill, with_heading=False)
            gaussian_sum, m, test = gaussian_sum.updated(reading, parameters, unseen)
        if track.aligned:
            m = reading.measure(track.aligned, parameters)
            m = self._probe.disturb(track.t, m) if self._probe else m
            test = track.aligned.test(m)
        return TestedReading(reading, m, test, gaussian_sum)

    def conclude(self, track: Track, tested: TestedReading, outcome: str) -> Track:
        """The second half."""
        (reading, m, test, gaussian_sum), aligned = tested, track.aligned
        if outcome == SUSPENDED:
            gaussian_sum = track.gaussian_sum
        elif outcome == FUSED and aligned:
            aid, at_standstill = (
                AID_OF_READING[type(reading)],
                track.motion.is_standstill(track.t, self.parameters),
            )
            unseen = track.motion.unobservable(aligned, aid, at_standstill, with_heading=True)
            before, (aligned, transition, gain) = aligned, aligned.updated(m, unseen)
            if self._probe:
                self._probe.updated(track.t, before, aligned, m, transition, gain)
        ratio = test.nis / m.gate
        innovation = Innovation(reading.t, m.aid, m.residual, test.S, test.nis, ratio, outcome, bool(aligned))
        return track._replace(aligned=aligned, gaussian_sum=gaussian_sum, events=(*track.events, innovation))

    def _ready_for(self, track: Track, aid: Aid, reading: AidReading) -> Track:
        """With the states that this aid needs, and in the coordinates that make it linear."""
        if not aid.parts:
            return track
        track = track.changed(lambda state: state.with_parts(aid.parts, self.parameters))
        if aid.holds_sideways(reading) and not track.innovations.failing(aid.name):
            track = track._replace(held_sideways=track.t)
        return in_best_coordinates(track)


def in_best_coordinates(track: Track) -> Track:
    """A hypothesis stays in TURNED ones, which suit its wide heading."""
    aligned, gaussian_sum = track.aligned, track.gaussian_sum
    if gaussian_sum and gaussian_sum.best.coordinates != TURNED:
        track = track._replace(gaussian_sum=gaussian_sum.changed(lambda state: state.in_coordinates(TURNED)))
    if aligned and aligned.coordinates != track.best_coordinates:
        track = track._replace(aligned=aligned.in_coordinates(track.best_coordinates))
    return track
