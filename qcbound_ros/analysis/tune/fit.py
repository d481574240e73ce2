"""From a recording to settings: study it with no filter, then test that in trials of the filter."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

from ...nav.events import Event
from ...nav.faults import ERROR, NOTE
from ...nav.outputs import FixTrust
from ...nav.parameters import Parameters
from ...nav.schema import updated
from .aids import aid_findings
from .arm import Arm, tape_advice
from .choice import Chooser
from .clock import delay_finding, leads
from .compass import compass_findings
from .degraded import degraded_findings
from .findings import SPECS, Findings, Given, TunedValue, TuningError, changes
from .installation import Installation, find_installation
from .limits import measured_limits
from .logs import AidLog, FixLog, aid_logs, fix_log, imu_log, readings_of
from .lowering import Lowering, lowering
from .noise import DENSITIES, WALKS, imu_noise, receiver_correlation, receiver_sigma
from .origin import origin_findings
from .pose_odometry import pose_odometry_findings
from .study import SEEN_HEADING, shows_motion
from .trials import Read, TrialResult, Trials
from .wheels import slip_findings

_LEAST_SAMPLES = 10
_CONVENTIONS = ("imu.gyro_scale", "imu.accel_scale", "imu.mounting_rpy")


class Tuning(NamedTuple):
    findings: Findings
    before: TrialResult
    after: TrialResult
    outage: float
    """Seconds for which the trials withheld GNSS at a time."""
    advice: list[str]
    warnings: list[str]


def tune(
    events: Sequence[Event],
    parameters: Parameters,
    on_run: Callable[[], Any] = lambda: None,
    named: Collection[str] = (),
    read: Read | None = None,
) -> Tuning:
    """Fit the settings to events, which are in order of arrival.

    Args:
        on_run: called after each trial of the filter.
        named: parameters that the user gave, although at their defaults.
        read: needed where the order of the events depends on the time offsets, as in a CSV folder.
    """
    given, arrival = Given(parameters, named), leads(events, parameters.imu.time_offset)
    imu, aids = imu_log(events, parameters.imu.time_offset), aid_logs(events, parameters)
    every_fix = fix_log(events, parameters.gnss, only_trusted=False)
    if len(imu.t) < _LEAST_SAMPLES:
        raise TuningError(f"only {len(imu.t)} IMU samples have finite values and rising stamps")
    if not len(every_fix.t):
        if not aids:
            raise TuningError("the recording has no usable GNSS fix, and no other aid")
        given.warnings.append("the recording has no usable GNSS fix: to tune, record under open sky")
    fixes = fixes_to_fit(events, every_fix, given)
    installation = find_installation(imu, fixes, aids.get("odometry"), arrival, given)
    installed = installation.findings | aid_findings(aids, arrival, installation, given)
    installed |= pose_findings(events, aids, fixes, installation, given.restated(changes(installed)))
    _suggest_model(installation, given)

    trials = Trials(read or (lambda _: events), parameters, (imu.t[0], imu.t[-1]), on_run)
    imu_misread = any(installed[name].value != given[name] for name in _CONVENTIONS if name in installed)
    before = trials.run({}, imu_misread)
    settled = updated(parameters, changes(installed))
    installed |= delay_finding(leads(trials.events(settled), settled.imu.time_offset), settled)
    degraded, float_limit = degraded_findings(every_fix, given)
    installed |= degraded
    pinned = _pinned_arm(installation.arm, fixes, settled) if installation.study else {}
    chooser = Chooser(trials, fixes, aids, given, pinned)
    if installation.study:
        fit, cautious = noise_fits(installation, fixes, given)
        limits, held_out = measured_limits(installation, fixes, aids, installed | fit, given)
        stays, lower = lowering(limits | float_limit, held_out, installed | fit, given)
        installed |= {name: finding for name, finding in stays.items() if name not in fit}
        fit |= {name: finding for name, finding in stays.items() if name in fit}
        findings, tested = chooser.choose(installed, fit, cautious, lower)
        _report_check(lower, findings, tested, given)
    else:
        findings, tested = chooser.tried(installed | _cautious(given))
    after = trials.run(changes(findings))
    if installation.study and after.bounded and not parameters.gnss.is_arm_given:
        _suggest_tape(installation.arm, findings, after, trials, given)
    _judge(after, tested, installation, given)
    ordered = {name: findings[name] for name in SPECS if name in findings}
    return Tuning(ordered, before, after, trials.outage, given.advice, [*dict.fromkeys(given.warnings)])


def fixes_to_fit(events: Sequence[Event], every_fix: FixLog, given: Given) -> FixLog:
    """The trusted ones. If those show too little motion, all, as coarse ones, for gross faults."""
    if every_fix.is_trusted:
        return every_fix
    trusted, coarse = fix_log(events, given.parameters.gnss), every_fix.as_coarse(given.parameters.gnss)
    share = (
        f"{(every_fix.standing != FixTrust.TRUSTED).mean():.0%} of the fixes were degraded or on probation"
    )
    if shows_motion(trusted) or (len(trusted.t) > len(coarse.t) / 2):
        given.advice.append(f"{share}. No fit but that of gnss.degraded_sigma, and no score, rests on those.")
        return trusted
    given.advice.append(
        f"{share}, and the others show too little motion. So they were used only to check the units, the "
        "signs and the clocks, to within seconds. For a fit, record under open sky."
    )
    return coarse


def pose_findings(
    events: Sequence[Event],
    aids: dict[str, AidLog],
    fixes: FixLog,
    installation: Installation,
    written: Given,
) -> Findings:
    """Of the localiser, the pose odometry and the compass. `written` has their time offsets."""
    findings: Findings = {}
    for sensor, find in (("pose", origin_findings), ("pose_odometry", pose_odometry_findings)):
        if sensor in aids:
            findings |= find(readings_of(sensor, events, written.parameters), fixes, installation, written)
    return findings | (compass_findings(aids["compass"], installation, written) if "compass" in aids else {})


def noise_fits(installation: Installation, fixes: FixLog, given: Given) -> tuple[Findings, Findings]:
    """The whole fit; and the noise that it raises, under the user's own model of the receiver."""
    found, name = installation.study, "gnss.correlated_fraction"
    assert found
    rest = imu_noise(found, given) | slip_findings(installation, given)
    plain = rest | receiver_sigma(found, fixes, given[name], given)
    correlation = receiver_correlation(found, fixes, given)
    share = changes(correlation).get(name, given[name])
    whole = rest | correlation | receiver_sigma(found, fixes, share, given)
    return whole, {name: finding for name, finding in plain.items() if finding.value > given[name]}


def _pinned_arm(arm: Arm, fixes: FixLog, settled: Parameters) -> dict[str, Any]:
    """For the trials that test the noise.

    An error of the arm widens the bounds, but cancels at the antenna, where withheld fixes are scored. So
    under a wide sigma any noise would pass, and be false once the user has measured the arm.
    """
    sigma = max(arm.measured_sigma, fixes.typical_sigma)
    return arm.known_to(sigma) if settled.gnss.arm_sigma > 2 * sigma else {}


def _report_check(lower: Lowering, findings: Findings, tested: TrialResult, given: Given) -> None:
    if any(findings[name].value < former.value for name, former in lower.former.items()):
        given.advice.append(lower.verdict(tested))


def _suggest_tape(arm: Arm, findings: Findings, after: TrialResult, trials: Trials, given: Given) -> None:
    if arm.weak_axes:
        measured = trials.run(changes(findings) | arm.known_to(arm.measured_sigma))
        if advice := tape_advice(arm, after, measured):
            given.advice.append(advice)


def _cautious(given: Given) -> Findings:
    return {
        name: TunedValue(max(given[name], SPECS[name].default), False, "left at a cautious value")
        for name in (*DENSITIES, *WALKS)
    }


def _suggest_model(installation: Installation, given: Given) -> None:
    model, travel, found = given["vehicle.model"], installation.travel, installation.study
    if model == "free" and travel and travel.on_wheels:
        given.advice.append(
            "The vehicle moved neither sideways nor vertically in its own axes. If it runs on wheels, set "
            "vehicle.model to car or differential, and tune again: that is the largest gain in an outage."
        )
    sees_heading = found and any(motion.heading_sigma < SEEN_HEADING for motion in found.motions)
    if model != "free" and sees_heading and travel is None:
        given.warnings.append(
            f"vehicle.model is kept at {model}, but the data contradict it: the vehicle does not keep to one "
            "axis of its own; set it to free"
        )


def _judge(after: TrialResult, tested: TrialResult, installation: Installation, given: Given) -> None:
    """Warn of what is still wrong. Raises if the filter cannot navigate, unless a warning explains that.

    `tested` is the trial of the same settings with the arm pinned.
    """
    problems = [f"{problem.cause}: {problem.cure}" for problem in after.problems if problem.level > NOTE]
    is_broken = not after.has_position or any(problem.level == ERROR for problem in after.problems)
    if is_broken and not after.bounded and not given.warnings:
        raise TuningError("; ".join(["the filter cannot navigate on this recording", *problems]))
    if installation.study is None:
        given.warnings.append(
            "the noise was NOT fitted: that needs 20 s of motion, with trusted fixes and no gap in the IMU"
        )
    elif not after.bounded:
        given.warnings.append("these settings give NO bound on this recording: do not rely on them")
    elif not (after.contained and tested.contained):
        given.warnings.append("withheld fixes still FAIL to lie within the bounds: do not rely on them")
    elif not after.withheld:
        given.warnings.append(
            "no withheld fix tested the bound: it came too late, or too few fixes were trusted"
        )
    given.warnings += problems
