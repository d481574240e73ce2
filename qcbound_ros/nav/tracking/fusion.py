"""Moves a track's filters through IMU samples, and fuses readings into them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ...arrays import Array
from ..aids.heading import HeadingReading
from ..aids.position import PositionReading
from ..aids.reading import AidReading
from ..aids.table import AID_OF_READING
from ..aids.wheels import OdometryReading
from ..datum import Datum
from ..inertial.filter import Filter, Probe
from ..inertial.measurement import Measurement, Test
from ..inertial.model import TURNED, model_for
from ..outputs import Innovation
from ..parameters import Parameters
from .baseline import with_baseline_judged
from .calibration import shown_by_turns
from .gaussian_sum import GaussianSum
from .innovations import Fit
from .pull import Pulls
from .receiver import may_coast
from .track import Mode, Track

ImuSamples = Callable[[float, float], Array]
"""Gives the IMU's table between two stamps."""
FUSED, GATED, SUSPENDED = "fused", "gated", "suspended"
"""What becomes of a reading. It is suspended while its aid fails the innovation test."""


class TestedReading(NamedTuple):
    """Against the aligned filter, or else against the hypothesis that it fits best."""

    reading: AidReading
    measurement: Measurement
    test: Test
    gaussian_sum: GaussianSum | None = None
    """After the reading. Each hypothesis has a gate of its own."""

    @property
    def passes_gate(self) -> bool:
        return self.test.nis <= self.measurement.gate

    def fit(self, track: Track) -> Fit:
        """An update takes out of the next innovation all but what the Schmidt states' gain would have."""
        assert track.leader
        layout, H, S = track.leader.layout, self.measurement.prediction.H, self.test.S
        schmidt = slice(layout.estimated, layout.reading)
        repeated = (H[:, schmidt] @ track.leader.P[schmidt] * H).sum(axis=1) / S.diagonal()
        return Fit(self.test.nis, len(S), min(max(0.0, sum(repeated.tolist()) / len(S)), 1.0))


class Fusion:
    """It holds no state of its own."""

    def __init__(
        self, parameters: Parameters, datum: Datum, samples: ImuSamples, probe: Probe | None = None
    ) -> None:
        self.parameters, self.datum, self.samples, self._probe = parameters, datum, samples, probe
        self.model = model_for(parameters, datum)

    def coast(self, track: Track, t: float, observed: bool = True) -> Track:
        """Move on to t, on the IMU alone."""
        samples = self.samples(track.t, t)
        if not len(samples):
            return track._replace(events=())
        aligned, gaussian_sum = track.aligned, track.gaussian_sum
        motion = track.motion.after_samples(samples, self.parameters)
        if aligned:
            before, (aligned, transition) = aligned, aligned.propagated(samples)
            if self._probe and observed:
                self._probe.propagated(t, before, aligned, samples, transition)
            motion = motion.after_time_update(aligned, t - track.t)
            track = _with_pulls_moved(track, before, transition)
        elif gaussian_sum:
            knows_heading = motion.is_steered(track.t) or gaussian_sum.born == track.posed_at
            idle = motion.is_standstill(t, self.parameters) and not knows_heading
            gaussian_sum = (
                gaussian_sum.folded(self.parameters) if idle else gaussian_sum.unfolded(self.parameters)
            )
            gaussian_sum = gaussian_sum.changed(lambda hypothesis: hypothesis.propagated(samples)[0])
            motion = motion.after_time_update(gaussian_sum.best, t - track.t)
        if departure := track.trust.departure:
            track = track._replace(
                trust=track.trust._replace(departure=None if aligned else departure.after_samples(samples))
            )
        return track._replace(t=t, aligned=aligned, gaussian_sum=gaussian_sum, motion=motion, events=())

    def read(self, track: Track, reading: AidReading) -> Track:
        """A sensor's reading. Fixes have rules of their own, in `fix_control`."""
        if isinstance(reading, HeadingReading):
            track, is_usable = with_baseline_judged(track, reading, self.parameters)
            if not is_usable:
                return track
        if isinstance(reading, OdometryReading):
            reading = track.motion.qualified(reading, self.parameters)
        if AID_OF_READING[type(reading)].steers(reading):
            track = self.steered(track)
        track = self.fuse(track, reading)
        # Wheels that are not believed prove no standstill.
        if isinstance(reading, OdometryReading) and (reading.velocity.any() or not was_refused(track)):
            track = track._replace(motion=track.motion.after_wheels(reading, self.parameters))
        return track

    def steered(self, track: Track) -> Track:
        """An aid shows the heading now."""
        gaussian_sum = track.gaussian_sum and track.gaussian_sum.unfolded(self.parameters)
        return track._replace(motion=track.motion._replace(steered=track.t), gaussian_sum=gaussian_sum)

    def fuse(self, track: Track, reading: AidReading) -> Track:
        """Unless the gate refuses it, or its aid fails the innovation test."""
        aid = AID_OF_READING[type(reading)]
        track = self.ready_for(track, reading)
        if track.mode is Mode.WAITING:
            return track
        tested = self.test(track, reading)
        outcome = FUSED if tested.passes_gate else GATED
        if aid.tests_model:
            innovations = track.innovations.after(aid.name, tested.fit(track), self.parameters.integrity)
            track = track._replace(innovations=innovations)
            outcome = SUSPENDED if innovations.failing(aid.name) else outcome
        return self.conclude(track, tested, outcome)

    def test(self, track: Track, reading: AidReading) -> TestedReading:
        """The first half of a measurement update. The track must have a filter."""
        if track.gaussian_sum:
            unobservable = self._unobservable(track, track.gaussian_sum.best, reading)
            gaussian_sum, m, test = track.gaussian_sum.updated(reading, self.parameters, unobservable)
            return TestedReading(reading, m, test, gaussian_sum)
        assert track.aligned
        m = reading.measure(track.aligned, self.parameters)
        m = self._probe.disturb(track.t, m) if self._probe else m
        return TestedReading(reading, m, track.aligned.test(m))

    def conclude(self, track: Track, tested: TestedReading, outcome: str) -> Track:
        """The second half."""
        (reading, m, test, gaussian_sum), aligned = tested, track.aligned
        if outcome != FUSED:
            gaussian_sum = track.gaussian_sum
        elif outcome == FUSED and aligned:
            before = aligned
            unseen, shown = self._unobservable(track, before, reading), shown_by_turns(track, before)
            aligned, transition, gain = before.updated(m, unseen, shown)
            if self._probe:
                self._probe.updated(track.t, before, aligned, m, transition, gain)
            if isinstance(reading, PositionReading) and not reading.has_slow_error:
                track = _with_pull(track, reading, aligned, gain, tested)
            else:
                track = _with_pulls_moved(track, before, transition)
        ratio = test.nis / m.gate
        innovation = Innovation(reading.t, m.aid, m.residual, test.S, test.nis, ratio, outcome, bool(aligned))
        return track._replace(aligned=aligned, gaussian_sum=gaussian_sum, events=(*track.events, innovation))

    def _unobservable(self, track: Track, state: Filter, reading: AidReading) -> Array | None:
        """A hypothesis is there to find its heading, so only an aligned filter may hold that."""
        at_standstill = track.motion.is_standstill(track.t, self.parameters)
        aid = AID_OF_READING[type(reading)]
        return track.motion.unobservable(state, aid, at_standstill, with_heading=state is track.aligned)

    def ready_for(self, track: Track, reading: AidReading) -> Track:
        """With the states that its aid needs, moved on to now, in the coordinates that make it linear."""
        aid = AID_OF_READING[type(reading)]
        if not aid.parts:
            return track
        track = track.changed(lambda state: state.with_parts(aid.parts, self.parameters))
        if moved_on := aid.moved_on:
            if before := track.latest.get(aid.name):
                track = track.changed(lambda state: moved_on(state, before, reading, self.parameters))
            track = track._replace(latest={**track.latest, aid.name: reading})
        if aid.holds_sideways(reading) and not track.innovations.failing(aid.name):
            track = track._replace(held_sideways=track.t)
        return in_best_coordinates(track)


def was_refused(track: Track) -> bool:
    """Whether any measurement of the latest entry was."""
    return any(isinstance(event, Innovation) and event.outcome != FUSED for event in track.events)


def _with_pulls_moved(track: Track, before: Filter, transition: Array) -> Track:
    if (pulls := track.trust.pulls) is None:
        return track
    return track._replace(
        trust=track.trust._replace(pulls=pulls.moved(transition) if pulls.fit(before) else None)
    )


def _with_pull(
    track: Track, fix: PositionReading, state: Filter, gain: Array, tested: TestedReading
) -> Track:
    pulls = None
    if may_coast(fix):
        before = track.trust.pulls
        pulls = before if before and before.fit(state) else Pulls.none(state)
        pulls = pulls.after_fix(track.t, gain, tested.measurement.residual, tested.test.S)
    return track._replace(trust=track.trust._replace(pulls=pulls))


def in_best_coordinates(track: Track) -> Track:
    """A hypothesis stays in TURNED ones, which suit its wide heading."""
    leader, best = track.leader, track.best_coordinates if track.aligned else TURNED
    if leader is None or leader.coordinates == best:
        return track
    return track.changed(lambda state: state.in_coordinates(best))
