"""A summary in plain words, for the terminal and the top of the report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...nav.faults import ARM_NOT_GIVEN, BASELINE_UNCONFIRMED, NO_PROOF, WEAK_HEADING

Summary = Mapping[str, Any]

_MOST_OUTSIDE = 0.05
"""Share of errors outside 3 upper sigmas. Exact sigmas leave 0.5% outside on average, but errors last for
seconds, so that one short run often has 1 or 2%."""
_LEAST_CERTIFIED = 0.9

REASONS = {
    "aligning": "the filter was still aligning",
    "envelope": "the bound relied on the attitude envelope",
    "weak_heading": "the heading was too uncertain",
    "innovations": "the measurements contradicted the noise model",
    "imu_gap": "IMU samples were lost",
    "imu_fault": "the IMU's data were faulty, or its mounting unknown",
    "reset": "the filter had been reset to fixes or poses that had jumped",
    "clock": "the sensors' clocks disagreed",
    "solver": "the solver had failed or was switched off",
    "bias": "an IMU bias was larger than configured",
    "no_height": "the fixes carried no height",
    "loose": "the levels were too large to mean anything",
    "unproven": "too few fixes or poses had tested the alignment",
    "heavy_tails": "some sampled errors had strayed too far for the samples to prove a bound",
}
_YARDSTICKS = {
    "reference": "the reference trajectory",
    "withheld_fixes": "the withheld fixes",
    "trial_outages": "fixes withheld from copies of the filter",
}


class Verdict(NamedTuple):
    grade: str
    """held, limited (something qualifies the bounds), unchecked, broken or none (no bound at all)."""
    headline: str
    details: list[str]


def percent(share: float | None) -> str:
    """A share that is rounded neither to nothing nor to everything."""
    if share is None:
        return "-"
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{100 * share:.1f}%".replace(".0%", "%")


def figure(value: float | None, unit: str = "") -> str:
    """Three significant digits, or all the whole ones."""
    if value is None or not math.isfinite(value):
        return "-"
    digits = f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{digits} {unit}".rstrip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def verdict(summary: Summary) -> Verdict:
    """Judge the summary of a replay."""
    bounds = summary["bounds"]
    if not bounds["availability"]:
        gravest = [f"Problem: {_with_cure(problem)}" for problem in summary["problems"][:2]]
        details = [*_reasons(bounds), *_fix_trust(summary), *gravest, *_drops(summary), *_position(summary)]
        return Verdict(*(_broken(summary) or ("none", "No bound was available at any time.")), details)
    grade, headline = _broken(summary) or _grade(summary)
    details = [_levels(bounds), *_fix_trust(summary), _statuses(bounds), *_errors(summary), *_drift(summary)]
    details += [*_input(summary), *_not_given(summary), *_position(summary), *_time_offset(summary)]
    return Verdict(grade, headline, details)


def clock_fault(summary: Summary) -> str | None:
    """What is wrong with the stamps, if that left no bound at all. Such a recording is bad input."""
    faults = [problem for problem in summary["problems"] if problem["code"] in ("zero_stamp", "clock_offset")]
    return _with_cure(faults[0]) if faults and not summary["bounds"]["availability"] else None


def checked_axes(summary: Summary) -> dict[str, Any]:
    """The scores of each axis on which errors were compared with bounds."""
    accuracy = summary["accuracy"] or {}
    return {axis: accuracy[axis] for axis in ("horizontal", "vertical", "heading") if accuracy.get(axis)}


def _position_axes(summary: Summary) -> dict[str, Any]:
    """As `checked_axes`, for the position's levels."""
    accuracy = summary["position"]["accuracy"] or {}
    return {axis: scores for axis, scores in accuracy.items() if scores}


def _broken(summary: Summary) -> tuple[str, str] | None:
    checked = [*checked_axes(summary).items(), *_position_axes(summary).items()]
    broken = dict.fromkeys(axis for axis, scores in checked if scores["outside_protection_level"])
    if not broken:
        return None
    which = " and the ".join(broken)
    return "broken", f"Do not trust these bounds: the {which} error passed its protection level."


def _grade(summary: Summary) -> tuple[str, str]:
    bounds, axes = summary["bounds"], checked_axes(summary)
    if not axes:
        return "unchecked", "Bounds were available, but there was nothing to check them against."
    if any(scores["outside_3_upper_sigma"] > _MOST_OUTSIDE for scores in axes.values()):
        return "limited", "The protection levels held, but the errors were larger than the noise model says."
    for axis in ("horizontal", "vertical"):
        median, limit = bounds[axis]["median_protection_level"], bounds[axis]["alert_limit"]
        if bounds[axis]["watched"] and median and median > limit:
            return (
                "limited",
                f"The bounds were too wide to use: the median {axis} protection level was "
                f"{figure(median, 'm')}, against an alert limit of {figure(limit, 'm')}."
                f"{'' if _is_too_wide_on_good_fixes(summary, axis) else _distrusted_share(summary)}",
            )
    certified = bounds["status_shares"]["certified"]
    if not certified:
        return "limited", "The bounds held, but they were never certified."
    starting = bounds["reason_shares"].get("unproven", 0.0)
    share = (certified + starting) / bounds["availability"]
    if share * bounds["availability_since_first"] < _LEAST_CERTIFIED:
        return (
            "limited",
            f"The bounds held, but they were certified for only {percent(certified)} of the run."
            f"{'' if _is_uncertified_on_good_fixes(summary) else _distrusted_share(summary)}",
        )
    return "held", "The bounds held: no error that we could measure passed its protection level."


def _distrust(summary: Summary) -> Summary | None:
    """Its `fix_trust`, if the fixes were ever degraded or on probation."""
    trust = summary["fix_trust"]
    return trust if trust and trust["shares"]["trusted"] < 1 else None


def _distrusted_share(summary: Summary) -> str:
    share = 1 - summary["fix_trust"]["shares"]["trusted"]
    return f" The fixes were degraded or on probation for {percent(share)} of the run."


def _is_too_wide_on_good_fixes(summary: Summary, axis: str) -> bool:
    """True where that is not known."""
    if axis != "horizontal" or not (trust := _distrust(summary)):
        return True
    return bool((trust["median_horizontal_level"]["trusted"] or 0.0) > summary["bounds"][axis]["alert_limit"])


def _is_uncertified_on_good_fixes(summary: Summary) -> bool:
    if not (trust := _distrust(summary)):
        return True
    reasons = trust["reason_shares_while_trusted"]
    return any(reasons[name] > 1 - _LEAST_CERTIFIED for name in reasons.keys() - {"aligning", "unproven"})


def _fix_trust(summary: Summary) -> list[str]:
    if not (trust := _distrust(summary)):
        return []
    states = {"degraded": "degraded (RTK float or worse)", "probation": "on probation"}
    shares = [
        f"{words} for {percent(share)}" for name, words in states.items() if (share := trust["shares"][name])
    ]
    levels = [
        f"{figure(level, 'm')} while they were {words}"
        for name, words in {"trusted": "trusted", **states, "degraded": "degraded"}.items()
        if (level := trust["median_horizontal_level"][name])
    ]
    sentence = (
        f"The fixes were {' and '.join(shares)} of the run. That is no fault, but it widens the levels."
    )
    return [f"{sentence} The median horizontal one was {', '.join(levels)}." if levels else sentence]


def _levels(bounds: Summary) -> str:
    axes = [axis for axis in ("horizontal", "vertical") if bounds[axis]["median_protection_level"]]
    typical = " and ".join(
        f"{figure(bounds[axis]['median_protection_level'], 'm')} {axis}ly" for axis in axes
    )
    worst = " and ".join(figure(bounds[axis]["max_protection_level"], "m") for axis in axes)
    return (
        f"While a bound was available, the position could typically be trusted to {typical} "
        f"(the median protection level); at worst to {worst}.{_within_limit('The horizontal level', bounds)}"
    )


def _within_limit(subject: str, levels: Summary) -> str:
    share, limit = levels["horizontal"]["within_alert_limit"], levels["horizontal"]["alert_limit"]
    sentence = f" {subject} met the alert limit of {figure(limit, 'm')} for {percent(share)} of the run."
    return sentence if levels["horizontal"]["watched"] else ""


def _position(summary: Summary) -> list[str]:
    position = summary["position"]
    if not position["availability"]:
        return []
    certified, median = (
        position["status_shares"]["certified"],
        position["horizontal"]["median_protection_level"],
    )
    sentences = [
        f"The position alone needs no heading, and was certified for {percent(certified)} of the run, "
        f"with a median horizontal level of {figure(median, 'm')}.{_within_limit('That level', position)}",
    ]
    sentences += [
        f"The {axis} error passed its level at {counted(scores['outside_protection_level'], 'instant')}."
        for axis, scores in _position_axes(summary).items()
        if scores["outside_protection_level"]
    ]
    return [" ".join(sentences)]


def _statuses(bounds: Summary) -> str:
    shares = [
        f"{name} for {percent(share)}" for name, share in reversed(bounds["status_shares"].items()) if share
    ]
    return " ".join(
        [f"Over {figure(bounds['duration'], 's')} it was {', '.join(shares)}.", *_reasons(bounds)]
    )


def _reasons(bounds: Summary) -> list[str]:
    reasons = [f"{REASONS[name]} ({percent(share)})" for name, share in bounds["reason_shares"].items()]
    return [f"Why not certified: {'; '.join(reasons[:3])}."] if reasons else []


def _errors(summary: Summary) -> list[str]:
    axes = checked_axes(summary)
    if not axes:
        otherwise = ", or use --drop-gnss" if "fix" in summary["sensors"] else ""
        return [f"No error could be compared with a bound. Give a reference trajectory{otherwise}."]
    against = summary["accuracy"]["against"]
    preface = "" if against == "reference" else "There is no independent reference. "
    findings = [
        f"the {axis} error passed its protection level at {scores['outside_protection_level']:,} of them, "
        f"by a factor of up to {figure(scores['max_error_over_protection_level'])}"
        for axis, scores in axes.items()
        if scores["outside_protection_level"]
    ] + [
        f"{percent(scores['outside_3_upper_sigma'])} of the {axis} errors lay outside 3 upper sigmas"
        for axis, scores in axes.items()
        if scores["outside_3_upper_sigma"] > _MOST_OUTSIDE
    ]
    closest = max(scores["max_error_over_protection_level"] for scores in axes.values())
    outside = percent(axes["horizontal"]["outside_3_upper_sigma"])
    outcome = "; ".join(findings) or (
        f"the worst reached {percent(closest)} of its protection level, "
        f"and {outside} of the horizontal ones lay outside 3 upper sigmas"
    )
    instants = counted(axes["horizontal"]["bounded"], "instant")
    sentences = [f"{preface}Errors were measured against {_YARDSTICKS[against]} at {instants}: {outcome}."]
    if findings:
        sentences.append(
            "Check the lever arms and time offsets, and fit the noise parameters with qcbound tune. "
            f"The errors include those of {_YARDSTICKS[against]}."
        )
    return sentences


def _drift(summary: Summary) -> list[str]:
    outages = summary["outages"]
    if not outages or outages["drift"] is None:
        return []
    scored = sum(window["final_error"] is not None for window in outages["windows"])
    drift = figure(outages["drift"], "m")
    return [f"Without GNSS it drifted by {drift} (RMS at the end of {counted(scored, 'outage')})."]


def _time_offset(summary: Summary) -> list[str]:
    offset = summary["time_offset"]
    if not (offset and offset["sigma"]):
        return []
    return [
        f"At the last bound, the fixes' time offset (gnss.time_offset) was estimated at "
        f"{offset['estimate']:.3f} s, with a sigma of {offset['sigma']:.2g} s."
    ]


def _drops(summary: Summary) -> list[str]:
    drops = [
        f"{count:,} of {summary['sensors'][name]['received']:,} {name} messages ({reason})"
        for name in ("imu", "fix")
        for reason, count in summary["sensors"].get(name, {}).get("dropped", {}).items()
    ]
    return [f"Dropped: {'; '.join(drops)}."] if drops else []


def _input(summary: Summary) -> list[str]:
    faults = [
        problem for problem in summary["problems"] if problem["level"] > 0 and not _is_not_given(problem)
    ]
    faults = [problem for problem in faults if not _follows_from_distrust(problem["code"], summary)]
    if not faults:
        return []
    count = "a problem" if len(faults) == 1 else f"{len(faults)} problems. The gravest"
    return [f"The input had {count}: {_with_cure(faults[0])}"]


def _is_not_given(problem: Summary) -> bool:
    return problem["code"] in (ARM_NOT_GIVEN.code, BASELINE_UNCONFIRMED.code)


def _not_given(summary: Summary) -> list[str]:
    """What the settings leave open is no fault of the input, and no graver problem may hide its cost."""
    sentences = []
    for problem in filter(_is_not_given, summary["problems"]):
        span = "" if problem["at_end"] else f" for {figure(problem['last'] - problem['first'], 's')}"
        sentences.append(f"A value was missing{span}: {_with_cure(problem)}")
    return sentences


def _follows_from_distrust(code: str, summary: Summary) -> bool:
    """Distrusted fixes hold the filter no better than an outage does. What only they showed is no problem."""
    if not (trust := _distrust(summary)):
        return False
    reasons = trust["reason_shares_while_trusted"]
    if code == WEAK_HEADING.code:
        return bool(reasons.get("weak_heading", 0.0) <= (1 - reasons.get("aligning", 0.0)) / 2)
    return code == NO_PROOF.code and not reasons.keys() & {"heavy_tails", "solver"}


def _with_cure(problem: Summary) -> str:
    cause, cure = problem["cause"].rstrip("."), problem["cure"].rstrip(".")
    return f"{cause}. Cure: {cure}." if cure else f"{cause}."
