"""One recording through the navigator, and into a folder of results."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ... import __version__
from ...bounds.pool import SolverPool
from ...nav.certificate import certify
from ...nav.datum import Datum
from ...nav.events import Event, Vector
from ...nav.navigator import Navigator
from ...nav.outputs import Certificate, Health
from ...nav.parameters import ZERO
from ...nav.schema import values
from ...recordings import Recording, RecordingError, open_recording
from ...recordings.opening import open_reference
from ...recordings.reference import Reference
from ...recordings.results import ResultBagWriter, TumWriter
from ...settings import Settings
from . import result_folder as files
from .bound_table import CSV_HEADER, AlertLimits
from .digest import BoundDigest, InnovationDigest, ProblemLog
from .pairing import MAX_GAP, Pairing, ReferencePairing, WithheldPairing
from .reference import lazy_points, repeats_fixes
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
    limits: AlertLimits = AlertLimits()
    as_recorded: bool = False
    report: bool = True
    tum: bool = False
    bag: bool = False
    all_entries: bool = False
    """Solve the bounds off the diagonal too. Of the results only the bag holds them, and it implies this."""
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
        raise RecordingError(f"{job.recording} holds no BoundedCovariance messages: leave out --as-recorded")
    return live


def _live_bag(job: Job) -> LiveBag | None:
    from ...recordings.bags.live import open_live_bag  # Slow to import, and seldom needed.

    return open_live_bag(job.recording, job.settings)


class _Sink:
    """The files that get every bound."""

    def __init__(self, job: Job, folder: Path, stack: ExitStack) -> None:
        self._csv = stack.enter_context((folder / files.ESTIMATES).open("w", encoding="ascii", newline=""))
        self._csv.write(CSV_HEADER)
        self._limits = job.limits
        self._writers: list[TumWriter | ResultBagWriter] = []
        if job.tum:
            self._writers.append(stack.enter_context(TumWriter(folder / files.TUM)))
        if job.bag:
            self._writers.append(
                stack.enter_context(ResultBagWriter(folder / files.BAG, job.settings.frames))
            )

    def digest(self, outages: Outages, pairing: Pairing | None) -> BoundDigest:
        return BoundDigest(outages, pairing, self._limits, self._csv)

    def take(self, bounds: Iterable[Certificate], digest: BoundDigest) -> None:
        for bound in bounds:
            digest.add(bound)
            for writer in self._writers:
                writer.write(bound)
        digest.finish()


def _progress(job: Job, total: int, label: str, items: Iterable[Any] | None = None) -> tqdm:
    """A bar on stderr, if that is a terminal."""
    disable = None if job.progress else True
    return tqdm(items, label, total, unit=" messages", unit_scale=True, leave=False, disable=disable)


def _counted(events: Iterator[Event], bar: tqdm) -> Iterator[Event]:
    while chunk := list(islice(events, 256)):
        yield from chunk
        bar.update(len(chunk))


def _bounds(
    navigator: Navigator, events: Iterator[Event], pool: SolverPool | None, trial: Trial | None
) -> Iterator[Certificate]:
    for snapshot in navigator.feed_all(trial.noted(events) if trial else events):
        bound = certify(snapshot, pool)
        if trial:
            trial.add_bound(bound)
        yield bound
    navigator.flush()


def _watched(bounds: Iterator[Certificate], navigator: Navigator, log: ProblemLog) -> Iterator[Certificate]:
    """Pass the bounds on, and log the navigator's problems meanwhile."""
    logged, last = -math.inf, None
    for bound in bounds:
        if last is None or bound.reasons != last.reasons or abs(bound.t - logged) >= _HEALTH_PERIOD:
            log.add(bound.t, navigator.problems())
            logged = bound.t
        last = bound
        yield bound
    log.add(last and last.t, navigator.problems())


def _replayed(job: Job, recording: Recording, sink: _Sink) -> _Outcome:
    settings = recording.settings
    reference = (
        open_reference(job.reference, job.recording, *job.merge) if job.reference else recording.reference()
    )
    reference, notes = _independent(reference, recording)
    innovations, problems = InnovationDigest(), ProblemLog()
    navigator = Navigator(settings, on_innovation=innovations.add)
    outages = Outages(job.windows, recording.start)
    pairing, against = _reference_pairing(job, reference, lambda: navigator.datum, outages)
    if pairing is None and job.windows:
        pairing, against = WithheldPairing(outages, settings.gnss.lever_arm), "withheld_fixes"
    digest = scored = sink.digest(outages, pairing)
    trial = Trial(navigator, recording.start, job.limits) if pairing is None and job.report else None
    with ExitStack() as stack:
        pool = None
        if job.bag or job.all_entries:
            pool = stack.enter_context(SolverPool(settings.bounds.solver, settings.bounds.workers))
        events = outages.withhold(recording.events(), settings) if job.windows else recording.events()
        bar = stack.enter_context(_progress(job, recording.count, "replay"))
        bounds = _bounds(navigator, _counted(events, bar), pool, trial)
        sink.take(_watched(bounds, navigator, problems), digest)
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
        "parameters": values(settings),
    }
    return _Outcome(digest, scored, against, innovations, findings)


def _recorded(job: Job, bag: LiveBag, sink: _Sink) -> _Outcome:
    reference = None
    notes: list[str] = []
    if job.reference:
        reference = open_reference(job.reference, job.recording)
        with suppress(RecordingError):  # The bag need not hold the sensors.
            reference, notes = _independent(reference, open_recording(job.recording, job.settings))
    outages = Outages((), bag.start)
    pairing, against = _reference_pairing(job, reference, lambda: bag.datum, outages)
    run = sink.digest(outages, pairing)
    with _progress(job, bag.count, "read", bag.certificates()) as bounds:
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
    return _Outcome(run, run, against, InnovationDigest(), findings)


def _place(datum: Datum | None) -> dict[str, float] | None:
    return {"latitude": datum.lat, "longitude": datum.lon, "altitude": datum.alt} if datum else None


def _independent(reference: Reference | None, recording: Recording) -> tuple[Reference | None, list[str]]:
    """The reference, or else why it is not used."""
    if reference and repeats_fixes(reference, recording):
        return None, [f"{reference.name} only repeats the fixes, so it can score none but withheld ones"]
    return reference, []


def _reference_pairing(
    job: Job, reference: Reference | None, datum: Callable[[], Datum | None], outages: Outages
) -> tuple[Pairing | None, str | None]:
    if reference is None:
        return None, None
    return ReferencePairing(lazy_points(reference, datum), outages, job.reference_lever_arm), "reference"


def _scoring_notes(job: Job, reference: Reference | None, scored: BoundDigest) -> Iterator[str]:
    if job.windows:
        for (start, end), count in zip(scored.outages.windows, scored.outages.withheld, strict=True):
            if not count:
                yield f"--drop-gnss {start:.12g}:{end:.12g} holds no fix"
    if scored.scored_until is not None:
        yield f"time jumped back after the stamp {scored.scored_until:.3f}; later estimates are not scored"
    if reference is None:
        return
    yield from reference.warnings
    if reference.cartesian and not job.settings.datum.fixed:
        yield f"{reference.name} is taken to be in the map frame: if it has another origin, set the datum"
    if not scored.errors.count and np.isfinite(scored.bounds.rows["geodetic"]).any():
        first, last = scored.bounds.rows["t"][[0, -1]]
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
    }
    if job.merge:
        summary["merged_with"] = list(map(str, job.merge))
    summary["warnings"] = list(dict.fromkeys(outcome.findings["warnings"]))
    summary["verdict"] = verdict(summary)._asdict()
    return summary
