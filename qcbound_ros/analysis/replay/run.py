"""One recording through the navigator, and into a folder of results."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ... import __version__
from ...bounds.pool import SolverPool
from ...nav.certificate import Snapshot, certify
from ...nav.datum import Datum
from ...nav.events import Event, Vector
from ...nav.navigator import Navigator
from ...nav.outputs import Certificate, Health
from ...nav.parameters import ZERO
from ...nav.schema import updated, values
from ...recordings import Recording, RecordingError, open_recording
from ...recordings.opening import open_reference
from ...recordings.reference import Reference
from ...recordings.results import ResultBagWriter, TumWriter
from ...safety.causes import Symptoms
from ...safety.decision import Decision
from ...safety.parameters import AlertLimits, MonitorParameters
from ...settings import Settings
from . import result_folder as files
from .bound_table import CSV_HEADER
from .budget.journal import with_journal
from .budget.log import BudgetLog
from .digest import BoundDigest, InnovationDigest, ProblemLog
from .monitoring import Judged, as_recorded, monitored
from .pairing import MAX_GAP, Pairing, ReferencePairing, WithheldPairing
from .reference import repeats_fixes
from .stops import StopLog
from .trial import Trial
from .verdict import verdict
from .withholding import Outages, Window

if TYPE_CHECKING:
    from ...recordings.bags.live import LiveBag

_HEALTH_PERIOD = 0.5
_NOT_OF_THE_POSITION = ("count", "first", "last", "duration", "median_upper_over_nominal")


@dataclasses.dataclass(frozen=True)
class Job:
    """What to do with one recording. docs/analysis.md describes the matching options."""

    recording: Path
    out: Path
    settings: Settings = Settings()
    windows: Sequence[Window] = ()
    reference: str | None = None
    reference_lever_arm: Vector = ZERO
    monitor: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    """The values that were given for `limits.*` and `monitor.*`."""
    as_recorded: bool = False
    report: bool = True
    tum: bool = False
    bag: bool = False
    all_entries: bool = False
    """Solve the bounds off the diagonal too. The bag and the limits in the vehicle's axes imply this."""
    overwrite: bool = False
    progress: bool = False
    merge: Sequence[Path] = ()
    """Further files of the same recording."""


class _Outcome(NamedTuple):
    run: BoundDigest
    scored: BoundDigest
    """`run`, or that with the outages of a `Trial`."""
    against: str | None
    innovations: InnovationDigest
    findings: dict[str, Any]
    """The part of the summary that is about the input."""
    safety: dict[str, Any]
    budget: dict[str, Any] | None = None


def replay(job: Job) -> dict[str, Any]:
    """Write the results, whole or not at all, and return the summary."""
    source = _open(job)
    if job.report:
        from .report import write_report
    wanted = {files.REPORT: job.report, files.TUM: job.tum, files.BAG: job.bag}
    names = [files.SUMMARY, files.ESTIMATES, *(name for name in wanted if wanted[name])]
    inputs = [job.recording, *job.merge, *([Path(job.reference)] if job.reference else [])]
    with files.result_folder(job.out, names, inputs, job.overwrite) as folder:
        with ExitStack() as stack:
            sink = _Sink(job, folder, stack)
            outcome = (
                _replayed(job, source, sink)
                if isinstance(source, Recording)
                else _recorded(job, source, sink)
            )
        summary = _summary(job, names, outcome)
        files.write_summary(folder / files.SUMMARY, summary)
        if job.report:
            write_report(folder / files.REPORT, summary, outcome.run, outcome.scored, outcome.innovations)
    return summary


def _open(job: Job) -> Recording | LiveBag:
    """A live node's bag is taken as it is when asked, or when it lacks the sensors for a replay."""
    if job.merge:
        if job.as_recorded:
            raise RecordingError("--as-recorded reports on one bag: leave out --merge")
        return open_recording(job.recording, job.settings, job.merge)
    if not job.as_recorded:
        try:
            return open_recording(job.recording, job.settings)
        except RecordingError as refusal:
            try:
                live = None if job.windows else _live_bag(job)
            except RecordingError:
                live = None
            if live is None:
                raise refusal from None
            cause = str(refusal).splitlines()[0].removeprefix(f"{job.recording}: ")
            live.warnings.append(f"the bag is reported as recorded, and not replayed: {cause}")
            return live
    live = _live_bag(job)
    if live is None:
        raise RecordingError(
            f"{job.recording} holds no BoundedCovariance or ProtectionLevels: leave out --as-recorded"
        )
    return live


def _live_bag(job: Job) -> LiveBag | None:
    from ...recordings.bags.live import open_live_bag  # Slow to import, and seldom needed.

    return open_live_bag(job.recording, job.settings)


class _Sink:
    """The files that get every bound, and the log of the monitor's decisions."""

    def __init__(self, job: Job, folder: Path, stack: ExitStack) -> None:
        self._csv = stack.enter_context((folder / files.ESTIMATES).open("w", encoding="ascii", newline=""))
        self._csv.write(CSV_HEADER)
        self.stops = StopLog()
        self._tum = stack.enter_context(TumWriter(folder / files.TUM)) if job.tum else None
        frames = job.settings.frames
        self._bag = stack.enter_context(ResultBagWriter(folder / files.BAG, frames)) if job.bag else None
        self._written: Certificate | None = None

    def digest(
        self, outages: Outages, pairing: Pairing | None, limits: AlertLimits, has_fix_trust: bool = True
    ) -> BoundDigest:
        return BoundDigest(outages, pairing, limits, self._csv, has_fix_trust)

    def take(self, bounds: Iterable[Judged], digest: BoundDigest) -> None:
        for bound, decision in bounds:
            digest.add(bound, decision)
            self._write(bound)
        digest.finish()

    def note(self, t: float, decision: Decision, bound: Certificate | None) -> None:
        """A `Listener`. In the bag, a decision follows its bound."""
        self.stops.add(t, decision, bound)
        if self._bag and bound:
            self._write(bound)
            self._bag.write_decision(t, decision)

    def _write(self, bound: Certificate) -> None:
        if bound is not self._written:
            self._written = bound
            for writer in (self._tum, self._bag):
                if writer:
                    writer.write(bound)


def _progress(job: Job, total: int, label: str, items: Iterable[Any] | None = None) -> tqdm:
    """A bar on stderr, if that is a terminal."""
    disable = None if job.progress else True
    return tqdm(items, label, total, unit=" messages", unit_scale=True, leave=False, disable=disable)


def _counted(events: Iterator[Event], bar: tqdm) -> Iterator[Event]:
    while chunk := list(islice(events, 256)):
        yield from chunk
        bar.update(len(chunk))


def _bounds(
    navigator: Navigator,
    events: Iterator[Event],
    pool: SolverPool | None,
    trial: Trial | None,
    log: ProblemLog,
    budgets: BudgetLog,
) -> Iterator[Certificate | Symptoms]:
    """Now and then the navigator's problems come before a bound, and go into the log."""
    logged = -math.inf
    last: Snapshot | None = None
    for snapshot in navigator.feed_all(trial.noted(events) if trial else events):
        if last is None or snapshot.reasons != last.reasons or abs(snapshot.t - logged) >= _HEALTH_PERIOD:
            problems, logged = navigator.problems(), snapshot.t
            log.add(snapshot.t, problems)
            yield Symptoms.of(problems, snapshot)
        bound, last = certify(snapshot, pool), snapshot
        budgets.add(snapshot, bound)
        if trial:
            trial.add_bound(bound)
        yield bound
    navigator.flush()
    log.add(last.t if last else None, navigator.problems())


def _retreats(job: Job, monitor: MonitorParameters) -> list[Window]:
    """No bag holds a request for a retreat, but `safety/status` shows those that were granted."""
    if monitor.monitor.retreat_limit:
        from ...recordings.bags.live import recorded_retreats

        with suppress(RecordingError):  # It need not be a bag.
            return recorded_retreats(job.recording, job.settings)
    return []


def _replayed(job: Job, recording: Recording, sink: _Sink) -> _Outcome:
    settings, monitor = recording.settings, updated(MonitorParameters(), job.monitor)
    limits = monitor.limits
    reference = (
        open_reference(job.reference, job.recording, *job.merge) if job.reference else recording.reference()
    )
    reference, notes = _independent(reference, recording)
    innovations, problems, budgets = InnovationDigest(), ProblemLog(), BudgetLog()
    navigator = Navigator(settings, on_innovation=innovations.add, with_journal=with_journal)
    navigator.unmounted = recording.unmounted
    outages = Outages(job.windows, recording.start)
    pairing, against = _reference_pairing(job, reference, outages)
    if pairing is None and job.windows:
        pairing, against = WithheldPairing(outages, settings.gnss.lever_arm), "withheld_fixes"
    digest = scored = sink.digest(outages, pairing, limits)
    needs_a_trial = pairing is None and job.report and "fix" in recording.sources
    trial = Trial(navigator, recording.start, limits) if needs_a_trial else None
    with ExitStack() as stack:
        pool = None
        if job.bag or job.all_entries or limits.lateral or limits.longitudinal:
            pool = stack.enter_context(SolverPool(settings.bounds.solver, settings.bounds.workers))
        events = outages.withhold(recording.events(), settings) if job.windows else recording.events()
        bar = stack.enter_context(_progress(job, recording.count, "replay"))
        bounds = _bounds(navigator, _counted(events, bar), pool, trial, problems, budgets)
        sink.take(monitored(bounds, monitor, sink.note, _retreats(job, monitor)), digest)
    innovations.finish()
    if trial and (tried := trial.finish()):
        scored, against = tried, "trial_outages"

    health = navigator.health()
    findings = {
        "mode": "replayed",
        "problems": [_with_source(problem, recording) for problem in problems.summary()],
        "warnings": [*recording.warnings, *notes, *_scoring_notes(job, reference, scored)],
        "sensors": _sensors(health, recording, innovations),
        "resets": {cause: count for cause, count in health.resets.items() if count},
        "datum": _place(navigator.datum),
        "parameters": values(settings) | values(monitor),
    }
    safety, budget = sink.stops.summary(limits, False), budgets.summary(values(settings))
    return _Outcome(digest, scored, against, innovations, findings, safety, budget)


def _recorded(job: Job, bag: LiveBag, sink: _Sink) -> _Outcome:
    if job.bag and not bag.has_matrices:
        raise RecordingError(f"{job.recording} holds no BoundedCovariance messages: leave out --bag")
    reference = None
    notes: list[str] = []
    if job.reference:
        reference = open_reference(job.reference, job.recording)
        with suppress(RecordingError):  # The bag need not hold the sensors.
            reference, notes = _independent(reference, open_recording(job.recording, job.settings))
    outages = Outages((), bag.start)
    pairing, against = _reference_pairing(job, reference, outages)
    monitor, is_recorded = updated(MonitorParameters(), job.monitor), "safety" in bag.sources
    recorded = bag.alert_limits()
    limits = dataclasses.replace(monitor.limits, **recorded)
    scoring = updated(dataclasses.replace(monitor, limits=limits), job.monitor).limits
    run = sink.digest(outages, pairing, scoring, bag.has_fix_trust)
    judged = (
        as_recorded(bag, sink.note) if is_recorded else monitored(bag.with_symptoms(), monitor, sink.note)
    )
    with _progress(job, bag.count, "read", judged) as bounds:
        sink.take(bounds, run)
    if reference and "odometry" not in bag.sources:
        notes.append("odometry/filtered was not recorded, so only points at a bound's very stamp are scored")
    problems = ProblemLog()
    for t, found in bag.problems():
        problems.add(t, found)
    findings = {
        "mode": "recorded",
        "problems": problems.summary(),
        "warnings": [*bag.warnings, *notes, *_scoring_notes(job, reference, run)],
        "sensors": {},
        "resets": {},
        "datum": _place(bag.datum),
        "parameters": None,
    }
    return _Outcome(run, run, against, InnovationDigest(), findings, sink.stops.summary(limits, is_recorded))


def _place(datum: Datum | None) -> dict[str, float] | None:
    if datum is None:
        return None
    return {"latitude": datum.lat, "longitude": datum.lon, "altitude": datum.alt, "yaw": datum.yaw}


def _independent(reference: Reference | None, recording: Recording) -> tuple[Reference | None, list[str]]:
    """The reference, or else why it is not used."""
    if reference and repeats_fixes(reference, recording):
        return None, [f"{reference.name} only repeats the fixes, so it can score none but withheld ones"]
    return reference, []


def _reference_pairing(
    job: Job, reference: Reference | None, outages: Outages
) -> tuple[Pairing | None, str | None]:
    if reference is None:
        return None, None
    return ReferencePairing(reference.samples(), outages, job.reference_lever_arm), "reference"


def _scoring_notes(job: Job, reference: Reference | None, scored: BoundDigest) -> Iterator[str]:
    if job.windows:
        for (start, end), count in zip(scored.outages.windows, scored.outages.withheld, strict=True):
            if not count:
                yield f"--drop-gnss {start:.12g}:{end:.12g} holds no fix"
    if scored.scored_until is not None:
        yield f"time jumped back after the stamp {scored.scored_until:.3f}; later estimates are not scored"
    if reference is None:
        if count := scored.outages.distrusted:
            yield f"withheld fixes that were degraded or on probation are not scored: there were {count:,}"
        return
    yield from reference.warnings
    rows = scored.bounds.rows
    on_map, on_earth = np.isfinite(rows["position"][:, 0]), np.isfinite(rows["geodetic"][:, 0])
    if reference.cartesian and on_earth.any() and not job.settings.datum.fixed:
        yield f"{reference.name} is taken to be in the map frame: if it has another origin, set the datum"
    if not reference.cartesian and (on_map & ~on_earth).any():
        yield (
            f"{reference.name} cannot score the bounds on a map with no datum: set datum.fixed, "
            "or give a reference in the map frame"
        )
    if not scored.errors.count and (on_map if reference.cartesian else on_earth).any():
        first, last = rows["t"][[0, -1]]
        yield (
            f"no point of {reference.name} could be scored: none lies within {MAX_GAP:g} s of an estimate. "
            f"The bounds' stamps run from {first:.3f} to {last:.3f}"
        )


def _with_source(problem: dict[str, Any], recording: Recording) -> dict[str, Any]:
    """The navigator knows no names of topics or files."""
    source = recording.sources.get(problem["sensor"])
    return {**problem, "cause": f"{problem['cause']} ({source})"} if source else problem


def _sensors(health: Health, recording: Recording, innovations: InnovationDigest) -> dict[str, Any]:
    return {
        name: {
            "source": recording.sources.get(name),
            "received": sensor.received,
            "fused": sensor.fused,
            "dropped": dict(sensor.dropped),
            "rate": sensor.rate,
            "latency": sensor.latency,
            "innovation_rms": innovations.rms(name),
        }
        for name, sensor in health.sensors.items()
        if sensor.received or sensor.fused or sensor.dropped
    }


def _summary(job: Job, names: list[str], outcome: _Outcome) -> dict[str, Any]:
    scores, against = outcome.scored.scores, outcome.against
    position = outcome.run.position_statistics.summary()
    summary = {
        "format": files.FORMAT,
        "format_version": files.FORMAT_VERSION,
        "qcbound_version": __version__,
        "recording": str(job.recording),
        "start": outcome.run.outages.origin,
        "files": names,
        "verdict": None,
        "bounds": outcome.run.statistics.summary(),
        "accuracy": against and {"against": against, **scores.accuracy()},
        "outages": {"against": against, **scores.outages()} if outcome.scored.outages.windows else None,
        **outcome.findings,
        "position": {
            **{key: value for key, value in position.items() if key not in _NOT_OF_THE_POSITION},
            "accuracy": against and scores.position_accuracy(),
        },
        "time_offset": outcome.run.statistics.time_offset,
        "safety": outcome.safety,
        "fix_trust": outcome.run.trust_statistics.summary(),
        "budget": outcome.budget,
    }
    if job.merge:
        summary["merged_with"] = list(map(str, job.merge))
    summary["warnings"] = list(dict.fromkeys(outcome.findings["warnings"]))
    summary["verdict"] = verdict(summary)._asdict()
    return summary
