"""The navigator: events in, estimates and snapshots out. The node and replay both drive this one object."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace

from ..arrays import Array
from ..jit.compiling import collecting_seldom
from . import faults
from .aids.map_pose import MapPoseReading
from .aids.position import PositionReading
from .aids.reading import AidReading, Unusable
from .aids.table import AID_NAMED, AIDS, SENSOR_OF, SENSORS
from .aids.wheels import OdometryReading
from .certificate import Snapshot
from .certifier.follower import Follower, Submit, at_once
from .datum import Datum
from .events import AidEvent, Event, Fix, Imu
from .faults import Finding
from .inertial.estimates import estimate
from .inertial.filter import Filter, Probe
from .inertial.odometry import odometry_of
from .inertial.output_predictor import OutputPredictor
from .intake.aids import AidIntake
from .intake.imu import Clock, ImuIntake
from .intake.stamps import STAMP_ROUNDING, clock_step_stamps
from .intake.static_hold import HIDDEN_TIME
from .integrity.monitor import IntegrityMonitor, Response
from .map_tie import ANYWHERE, MapTie, for_anywhere
from .outputs import Estimate, Health, Innovation, Problem, Reason, SensorHealth
from .parameters import Parameters
from .position.monitor import PositionMonitor
from .tracking import entries
from .tracking.alignment import with_certificate
from .tracking.entries import Entry, FilterStep
from .tracking.given_pose import checked_pose, known_state
from .tracking.offsets import FixShifts
from .tracking.restart import ON_EXCLUSION, Cause, restart
from .tracking.symptoms import fix_reasons, track_reasons
from .tracking.timeline import Timeline
from .tracking.track import Assumption, Mode, Skipped, Track
from .tracking.tracker import Tracker
from .tracking.trust import Hold, Trust

_NOTICE_RANK, _STEP_RANK = -1, len(SENSORS)


class Navigator:
    """Not thread-safe. Time comes from the stamps alone, so the same events give the same results.

    Args:
        parameters: fixed for the navigator's life.
        on_innovation: told of each measurement once, when no late one can change it any more.
        probe: for checks against simulated truth.
        submit: hands the work on the bounds to another thread, as `Executor.submit` does.
        with_journal: sees each new track, and may change the journal in its history and nothing else.

    Attributes:
        unmounted: what the caller has found missing of the mounting. These are listed as problems, and one
            with a reason withholds every level. They leave the filter as it is.
    """

    def __init__(
        self,
        parameters: Parameters,
        on_innovation: Callable[[Innovation], None] | None = None,
        probe: Probe | None = None,
        submit: Submit = at_once,
        with_journal: Callable[[Track], Track] | None = None,
    ) -> None:
        self.parameters, self._on_innovation, self._probe = parameters, on_innovation, probe
        self._with_journal = with_journal
        self.unmounted: Sequence[Finding] = ()
        self._health = {name: SensorHealth() for name in (*SENSORS, *AIDS)}
        self._imu = ImuIntake(parameters, self._health["imu"])
        self._aids = AidIntake(parameters, self._health, self._imu)
        self._integrity, self._response = IntegrityMonitor(parameters, self._imu, self._aids), Response()
        self._timeline = Timeline(self._move, self._settle, self._discard)
        self._position_monitor = PositionMonitor(parameters)
        self._shifts = FixShifts(parameters)
        self._tie = MapTie(parameters)
        self._follower = Follower(submit)
        self._tracker_in_use: Tracker | None = None
        self._resets: Counter[str] = Counter()
        self._next_step = self._next_bound = -math.inf
        self._wheels: OdometryReading | None = None
        self._raw_stamp = math.nan
        self._aid_stamps: deque[float] = deque(maxlen=16)
        self._predictor: OutputPredictor | None = None
        self._predictor_from: Track | None = None
        self._own_predictor: tuple[Track, Filter, OutputPredictor] | None = None

    @property
    def datum(self) -> Datum | None:
        return None if self._tie.is_untied else self._aids.datum

    @property
    def t(self) -> float:
        """The stamp of the newest IMU sample in use, and so of the estimate. NaN before the first."""
        return self._imu.t

    @property
    def epoch(self) -> int:
        """Rises whenever the filter or its certificate starts afresh."""
        return self._timeline.epoch

    def feed(self, event: Event) -> Snapshot | None:
        """Take one raw event. Returns a snapshot when a bound is due, which only an IMU sample can cause.

        It has that sample's stamp, unless the sample begins a burst: then it has the stamp before.
        """
        if not isinstance(event, Imu):
            self._feed_aid(event)
            return None
        return self.conclude() if self.take(event) else None

    def feed_all(self, events: Iterable[Event]) -> Iterator[Snapshot]:
        """`feed` each event. It pauses at each snapshot."""
        return filter(None, map(self.feed, events))

    def take(self, sample: Imu) -> bool:
        """The part of `feed` that the estimate needs. If it returns True, `conclude` must come next."""
        if offset := self.parameters.imu.time_offset:
            is_stamped, self._raw_stamp = sample.t or self._raw_stamp, sample.t  # A log may begin at 0.
            sample = sample._replace(t=sample.t + offset) if is_stamped else sample
        clock, t = self._imu.add(sample), self._imu.t
        if clock is None:
            return False
        if clock is not Clock.RUNS:
            self._follow_clock(clock)
        elif self._imu.clock_step:
            self._follow_clock_step(t)
        while self._imu.knocks:
            stamp, turn = self._imu.knocks.pop()
            self._timeline.add(Entry(stamp, _NOTICE_RANK, entries.Knock(turn)))
            self._position_monitor.restart(t)  # It knows nothing of that turn.
        if t >= self._next_step:
            self._step(t)
        elif t >= self._timeline.due:
            self._timeline.run(t)
        return True

    def conclude(self) -> Snapshot | None:
        """The rest of `feed`. It leaves the estimate as it is, so that can be published first."""
        t = self._imu.t
        is_step, is_bound = t >= self._next_step, t >= self._next_bound
        if not (is_step or is_bound):
            return None
        input_reasons = (self._response if is_step else self._integrity.response()).reasons
        if is_step:
            self._conclude_step(t)
        imu_trusted = not input_reasons & Reason.IMU_FAULT.value
        track = self._timeline.track
        fixes = (track.unposed or track).trust.checked
        oldest_fix = fixes[0].t - fixes[0].shift if fixes else t
        self._position_monitor.advance(t, self._imu.samples, imu_trusted, oldest_fix, track.bias_lengths)
        if not is_bound:
            return None
        self._next_bound = _next_tick(t, self.parameters.bounds.rate)
        is_weak = bool(track.aligned) and track.heading_sigmas().upper > self.parameters.bounds.weak_heading
        self._integrity.weakness.add(t, bool(track.aligned) and not track.trust.standing, is_weak)
        return self._snapshot(track, t, input_reasons)

    def estimate(self) -> Estimate | None:
        """At the newest IMU sample; None until there is a position."""
        track, imu = self._timeline.track.shown, self._imu
        if math.isnan(imu.t):
            return None
        samples = imu.samples(track.t, imu.t)
        if not len(samples):
            state, aligned = track.belief(), bool(track.aligned)
            return state and estimate(imu.t, state, self._gyro(), imu.period, aligned, self.parameters)
        predictor = self._predictor_for(track)
        return predictor.estimate(imu.t, samples, imu.latest.gyro, imu.period) if predictor else None

    def odometry(self) -> Array | None:
        """`odometry_of` the estimate, which is quicker for a caller that needs no more."""
        track, imu = self._timeline.track.shown, self._imu
        samples = imu.samples(track.t, imu.t)
        if not len(samples):
            whole = self.estimate()
            return odometry_of(whole) if whole else None
        predictor = self._predictor_for(track)
        return predictor.odometry(samples, imu.latest.gyro, imu.period) if predictor else None

    def own_motion(self) -> Array | None:
        """As `odometry`, from the first IMU samples on. Only its twist and its tilt mean anything.

        Before the alignment they are one filter's, since a mean over many headings has no velocity.
        """
        track, imu = self._timeline.track, self._imu
        track = track.rivals.get(Assumption.PLACE) or track.shown
        if track.leader is None or math.isnan(imu.t):
            return None
        if not (self._own_predictor and self._own_predictor[0] is track):
            state = track.gaussian_sum.best_in_own_axes() if track.gaussian_sum else track.leader
            self._own_predictor = track, state, OutputPredictor(state, False, imu.base_R_imu, self.parameters)
        _, state, predictor = self._own_predictor
        if not len(samples := imu.samples(track.t, imu.t)):
            return odometry_of(estimate(imu.t, state, self._gyro(), imu.period, False, self.parameters))
        return predictor.odometry(samples, imu.latest.gyro, imu.period)

    def _predictor_for(self, track: Track) -> OutputPredictor | None:
        if self._predictor_from is not track:
            state, aligned, self._predictor_from = track.belief(), bool(track.aligned), track
            self._predictor = state and OutputPredictor(state, aligned, self._imu.base_R_imu, self.parameters)
        return self._predictor

    def health(self) -> Health:
        sensors = {name: replace(own, dropped=dict(own.dropped)) for name, own in self._health.items()}
        imu = sensors["imu"]
        imu.rate = 1 / self._imu.period if self._imu.period else 0.0
        imu.fused = imu.received - sum(imu.dropped.values())
        for aid, window in self._timeline.track.innovations.windows.items():
            sensors[aid].window_ratio = window.ratio
        return Health(sensors, self.problems(), dict(self._resets))

    def problems(self) -> list[Problem]:
        """Those of `health`, without the work of copying its counters. A sensor has each code once."""
        track = self._timeline.track
        findings = [*self.unmounted, *self._integrity.findings(track)]
        if self._tie.is_untied:
            findings.append(faults.MAP_UNTIED.found())
        findings.sort(key=lambda finding: faults.TABLE.index(finding.fault))
        first: dict[tuple[str, str], Problem] = {}
        for problem in map(Finding.problem, findings):
            first.setdefault((problem.code, problem.sensor), problem)
        return list(first.values())

    def flush(self) -> None:
        """Settle everything so far, at the end of a recording."""
        self._timeline.forget(math.inf)
        self._integrity.weakness.conclude()
        for stamps in () if self._imu.zero_stamps else self._aids.stamps.values():
            stamps.compare_spans(self._imu.first, self._imu.t, self.parameters.filter.max_clock_offset)

    def reset(self) -> None:
        """Align afresh, and acknowledge any step of the fixes. The datum and any faults stay."""
        self._restart(Cause.REQUEST)

    def acknowledge(self) -> None:
        """Accept every reset to GNSS so far, so that the bounds can be CERTIFIED again."""
        if step := self._timeline.track.trust.step:
            self._notify(entries.Acknowledged(until=step.t))

    def set_datum(self, lat: float, lon: float, alt: float, yaw: float = 0.0) -> None:
        """Move the map's origin, and align afresh."""
        datum = Datum(lat, lon, alt, yaw)
        self._tie.take_as_given()
        self._aids.heights.fix_datum()
        self._move_map(datum)

    def adopt_map(self, other: Navigator) -> None:
        """Go on in the map of the navigator that this one replaces, with its kind of height."""
        if other.datum:
            self._tie.adopt(other._tie)
            self._aids.heights = copy(other._aids.heights)
            self._move_map(other.datum)

    def ties_with(self, parameters: Parameters) -> bool:
        """While the map is untied, fixes serve only the tie. So that can take another place of the antenna.

        Returns whether it has. If so, replace this navigator once it has a datum.
        """
        is_enough = self._tie.is_untied and replace(parameters, gnss=self.parameters.gnss) == self.parameters
        if is_enough:
            self._tie.use_antenna_of(parameters)
        return is_enough

    def adopt_steps(self, other: Navigator) -> None:
        """Go on covering the steps of the fixes that `other` has followed, until they are acknowledged.

        Call this after any of its events have been fed again, or a step among those would count twice.
        """
        if step := other._timeline.track.trust.step:
            self._notify(entries.Acknowledged(until=math.inf, but_for=step))

    def set_pose(self, position: Sequence[float], quaternion: Sequence[float], covariance: Array) -> None:
        """Go on from this position and heading of the base frame, until the sensors know better.

        With no datum the pose defines the map, which fixes must then tie to the Earth.
        """
        fusion, t = self._tracker().fusion, self._imu.t
        track = fusion.coast(self._timeline.track, t)
        if not track.motion.knows_gravity or self._imu.is_excluded:
            raise ValueError("the pose cannot be set before the IMU delivers usable samples")
        pose = checked_pose(position, quaternion, covariance, fusion.model)
        if self.datum is None:
            self._tie.untie()
        self._timeline.add(Entry(t, _STEP_RANK, pose))
        self._timeline.run(t)

    def start(self, t: float, position: Array, velocity: Array, map_R_base: Array, sigmas: Array) -> None:
        """Begin aligned, before the first event, from a known state with nine independent sigmas.

        The sigmas are of the IMU's position, velocity and attitude. The biases start at zero.
        """
        if self.datum is None:
            raise ValueError("a known start needs a datum: set datum.fixed")
        fusion = self._tracker().fusion
        state = known_state(position, velocity, map_R_base, sigmas, fusion.model, self.parameters)
        track = restart(
            Track(float(t), epoch=self._timeline.track.epoch, trust=Trust(unchecked=None)), Cause.ALIGNED
        )
        self._timeline.restart(with_certificate(track, state, self.parameters))

    def _feed_aid(self, event: AidEvent) -> None:
        sensor, now = SENSOR_OF[type(event)], self._imu.t
        health = self._health[sensor]
        health.received += 1
        try:
            reading = self._screened(sensor, event)
        except Unusable as reason:
            health.drop(str(reason))
            self._complete_datum(event)
            return
        if self._complete_datum(event):
            health.drop("before_start")
            return
        self._aid_stamps.append(reading.t)
        if isinstance(reading, MapPoseReading):
            reading = self._placed(reading)
        elif self._tie.is_untied and AID_NAMED[sensor].needs_datum:
            health.drop("map_untied")
            if isinstance(reading, PositionReading):
                self._tie_map(reading)
            return
        elif isinstance(reading, PositionReading):
            reading = reading.shifted(self._shifts.at(reading.t))
        if not self._timeline.add(Entry(reading.t, SENSORS.index(sensor), reading)):
            health.drop("before_start")
        elif reading.t <= now:
            self._timeline.run(now)
        elif math.isnan(now):
            self._timeline.drop_waiting(reading.t - self.parameters.filter.max_clock_offset)

    def _screened(self, sensor: str, event: AidEvent) -> AidReading:
        """Raises Unusable, with the reason, for an event that must be dropped."""
        imu, located = self._imu, self._timeline.track.mode is not Mode.WAITING
        if imu.is_behind and event.t <= imu.t:
            raise Unusable("out_of_order")
        reading = self._aids.reading(sensor, event, imu.t, located)
        # Also that of an excluded sensor, or it could never prove sound again.
        self._integrity.add(reading, self._timeline.track.trust)
        if fault := self._response.excluded.get(sensor):
            raise Unusable(fault.dropped_as or fault.code)
        if isinstance(reading, OdometryReading):
            self._wheels = reading
        return reading

    def _placed(self, pose: MapPoseReading) -> MapPoseReading:
        if not self._tie.is_placed:
            had_a_datum = self.datum is not None
            self._tie.place(pose, self.estimate())
            if had_a_datum and self._tie.is_untied:
                self._begin_on_new_map()
        return self._tie.placed(pose)

    def _tie_map(self, fix: PositionReading) -> None:
        assert self._aids.datum
        if datum := self._tie.datum_after(fix, self._aids.datum, self.estimate()):
            self._move_map(datum)

    def _complete_datum(self, event: AidEvent) -> bool:
        """If the datum came from a copy with no height, it takes the height of the whole fix."""
        datum = self.datum
        if not (isinstance(event, Fix) and datum and self._aids.fixes.completes_first):
            return False
        if (datum.lat, datum.lon) != (event.lat, event.lon) or self.parameters.datum.fixed or self._resets:
            return False
        self._move_map(Datum(event.lat, event.lon, event.alt))
        return True

    def _move_map(self, datum: Datum) -> None:
        self._aids.set_datum(datum)
        self._begin_on_new_map()

    def _begin_on_new_map(self) -> None:
        self._integrity.forget_motion()
        self._restart(Cause.DATUM, keep_waiting=False)
        self._position_monitor.restart(self._imu.t)

    def _follow_clock(self, clock: Clock) -> None:
        """The IMU's stamps have begun, or jumped."""
        t, track = self._imu.t, self._timeline.track
        self._next_step = self._next_bound = -math.inf
        self._position_monitor.restart(t)
        if clock is Clock.STARTS and track.aligned is None:
            self._timeline.restart(
                track._replace(t=t, events=()), t + self.parameters.filter.max_clock_offset
            )
            return
        if clock is Clock.STARTS and 0 <= t - track.t <= self.parameters.imu.max_gap:
            return  # It goes on from `start`.
        self._restart(Cause.TIME_JUMP if clock is Clock.JUMPS_BACK else Cause.IMU_GAP)
        self._integrity.forget_motion()
        for stamps in self._aids.stamps.values():
            stamps.restart()

    def _follow_clock_step(self, t: float) -> None:
        """A gap in the IMU's stamps may be a step of the clock."""
        start, seconds = self._imu.take_clock_step()
        stamps = clock_step_stamps(start, seconds, self._imu.period, self._aid_stamps)
        if not stamps:
            return
        for stamp in stamps:
            self._timeline.add(Entry(stamp, _NOTICE_RANK, entries.ClockStep(abs(seconds), self._gyro())))
        if not 0.0 < seconds <= self.parameters.gnss.time_offset_sigma:  # Its levels allow for that much.
            self._position_monitor.restart(t)

    def _restart(self, cause: Cause, keep_waiting: bool = True) -> None:
        t = self._imu.t
        horizon = t + self.parameters.filter.max_clock_offset if keep_waiting else -math.inf
        self._timeline.restart(restart(self._timeline.track._replace(t=t), cause), horizon)
        self._shifts.forget()
        self._follower.forget()

    def _step(self, t: float) -> None:
        self._integrity.review(self._timeline.track)
        self._respond_to_faults()
        self._follow_hold(t)
        filter_step = FilterStep(
            self._response.imu_distrusted, "no_slip" in self._response.excluded, self._follower.looseness
        )
        self._timeline.add(Entry(t, _STEP_RANK, filter_step))
        self._timeline.run(t)

    def _conclude_step(self, t: float) -> None:
        self._next_step = _next_tick(t, self.parameters.filter.rate)
        self._timeline.forget(t - self.parameters.filter.max_delay - self._shifts.reach - 2 * STAMP_ROUNDING)
        if not self._follower.follow(t, self._timeline.settled.aligned_filters):
            self._timeline.add(Entry(t, _STEP_RANK, entries.Abandoned()))

    def _respond_to_faults(self) -> None:
        """Carry out the actions of the table of faults."""
        before, now = self._response, self._integrity.response()
        self._response, self._imu.is_excluded = now, "imu" in now.excluded
        for sensor in now.excluded:
            if sensor not in before.excluded:
                self._restart(ON_EXCLUSION[sensor])
        if "imu" in before.excluded and "imu" not in now.excluded:  # The filter has run on a stand-in.
            self._restart(Cause.IMU_FAULT)
        if before.ends_epoch and not now.ends_epoch:
            self._timeline.add(Entry(self._imu.t, _STEP_RANK, entries.Restored()))

    def _notify(self, notice: entries.Notice) -> None:
        """Apply it now, after all that has come so far."""
        t, track = self._imu.t, self._timeline.track
        if t >= track.t:
            self._timeline.add(Entry(t, _STEP_RANK, notice))
            self._timeline.run(t)
        else:  # The IMU has not begun.
            self._timeline.restart(notice.applied(track, self.parameters)._replace(events=()))

    def _follow_hold(self, t: float) -> None:
        """While the fixes repeat one position: say if the vehicle stands, and when it sets off."""
        static_hold = self._aids.static_hold
        if self._tie.is_untied or not static_hold.repeating(t):
            return
        set_off = static_hold.review(self._imu, self.estimate)
        wheels = self._wheels if self._wheels and t - self._wheels.t < 1.0 else None
        if wheels and not wheels.stands:
            return
        if held := static_hold.restated(t):
            self._timeline.add(Entry(t, _STEP_RANK, entries.HeldFix(held)))
        if wheels and wheels.least_speed <= self.parameters.rest.max_speed:  # They prove the standstill.
            return
        if set_off:
            self._timeline.add(Entry(t, _STEP_RANK, entries.SetOff(HIDDEN_TIME)))
        elif static_hold.standing(t):
            self._timeline.add(
                Entry(t, _STEP_RANK, entries.HeldStandstill(Hold(*static_hold.hidden_motion())))
            )

    def _tracker(self) -> Tracker:
        tracker, datum = self._tracker_in_use, self.datum
        if tracker is None or (datum or ANYWHERE) is not tracker.fusion.datum:
            parameters = self.parameters if datum else for_anywhere(self.parameters)
            tracker = Tracker(parameters, datum or ANYWHERE, self._imu.samples, self._probe)
            self._tracker_in_use = tracker
        return tracker

    def _move(self, track: Track, entry: Entry) -> Track:
        track = self._tracker().moved(track, entry)
        return self._with_journal(track) if self._with_journal else track

    def _settle(self, track: Track) -> None:
        self._shifts.note(track.unposed or track)
        self._integrity.sideslip.add(track)
        for event in track.events:
            if isinstance(event, str):
                self._resets[event] += 1
                continue
            health = self._health[event.aid]
            if isinstance(event, Skipped):
                health.drop(event.reason)
                continue
            health.test_ratio = event.test_ratio
            health.received += event.aid not in SENSORS
            if event.outcome == "fused":
                health.fused += 1
            else:
                health.drop(event.outcome)
            if self._on_innovation:
                self._on_innovation(event)

    def _discard(self, entry: Entry) -> None:
        self._health[SENSORS[entry.rank]].drop("no_imu")

    def _gyro(self) -> Array:
        return self._imu.base_R_imu @ self._imu.latest.gyro

    def _snapshot(self, track: Track, t: float, input_reasons: int) -> Snapshot:
        imu = self._imu
        if track.t < t:
            coast, shown = self._tracker().fusion.coast, track.shown
            if shown is not track:
                rivals = {**track.rivals, Assumption.UNKNOWN_BASELINE: coast(shown, t, observed=False)}
                track = track._replace(rivals=rivals)
            track = coast(track, t, observed=False)
        unmounted = faults.reasons_of(self.unmounted)
        reasons = input_reasons | unmounted | track_reasons(track, self.parameters)
        unposed = track.unposed or track
        evidence = self._position_monitor.evidence(
            unposed.trust, input_reasons | fix_reasons(unposed, self.parameters)
        )
        return Snapshot(
            t,
            Reason(reasons),
            self.epoch,
            track,
            self.datum,
            self.parameters,
            self._gyro(),
            imu.period,
            evidence._replace(reasons=unmounted | Reason.ALIGNING.value) if unmounted else evidence,
            self._snapshot(track.unposed, t, input_reasons)
            if track.unposed and track.unposed.aligned
            else None,
        )


def _next_tick(t: float, rate: float) -> float:
    """The next multiple of the period. Ticks lie on the stamps' own clock, whichever sample came first."""
    return (math.floor((t + STAMP_ROUNDING) * rate) + 1) / rate - STAMP_ROUNDING


def compile_kernels() -> None:
    """Compile, or load from the cache, every kernel that a navigator and `certify` can call."""
    from .warm_up import exercise

    with collecting_seldom():
        exercise(Navigator)
