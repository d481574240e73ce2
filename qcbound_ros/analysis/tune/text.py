"""What `qcbound tune` prints and writes."""

from __future__ import annotations

import math
import textwrap

from ...config import dump_settings
from ...nav.schema import values
from ...settings import Settings
from .findings import TunedValue, changes, shown
from .fit import Tuning
from .trials import TrialResult

_WIDTH = 100


def findings_table(tuning: Tuning) -> str:
    width = max(map(len, tuning.findings), default=0)
    return "\n".join(
        f"{name:{width}}  {shown(finding.value):9}  {_note(finding)}"
        for name, finding in tuning.findings.items()
    )


def comparison(tuning: Tuning) -> str:
    """The trials of the user's settings and of the tuned ones, side by side; then the advice."""
    before, after = tuning.before, tuning.after
    shared = before.drifts().keys() & after.drifts().keys()
    labels = (
        "",
        "Availability: a bound",
        "Availability: CERTIFIED",
        "Median horizontal level",
        f"Outage drift in {tuning.outage:g} s, RMS",
        "99% of withheld fixes within",
    )
    rows = zip(
        labels, ("before", *_figures(before, shared)), ("after", *_figures(after, shared)), strict=True
    )
    table = "\n".join(f"{label:30}{old:>14}{new:>14}" for label, old, new in rows)
    return "\n\n".join([table, *(textwrap.fill(advice, _WIDTH) for advice in tuning.advice)])


def parameter_file(given: Settings, tuning: Tuning, source: str, warnings: list[str]) -> str:
    """The findings, and all else that the user set. What came from tf_static stays there."""
    defaults, chosen = values(Settings()), values(given) | changes(tuning.findings)
    written = {
        name: value for name, value in chosen.items() if name in tuning.findings or value != defaults[name]
    }
    paragraphs = [
        textwrap.fill(f"Written by `qcbound tune` from {source}.", _WIDTH),
        comparison(tuning),
        *(textwrap.fill(f"Warning: {warning}", _WIDTH) for warning in warnings),
    ]
    notes = {name: _note(finding) for name, finding in tuning.findings.items()}
    return dump_settings(written, notes, "\n".join(paragraphs))


def _figures(trial: TrialResult, shared_outages: set[float]) -> tuple[str, ...]:
    """The drift is over the outages in which both trials had a bound, if there are any."""
    drifts = [
        drift for start, drift in trial.drifts().items() if start in shared_outages or not shared_outages
    ]
    return (
        f"{trial.bounded:.0%}",
        f"{trial.certified:.0%}",
        f"{trial.median_level:.2f} m" if trial.bounded else "-",
        f"{math.hypot(*drifts) / math.sqrt(len(drifts)):.2f} m" if drifts else "-",
        f"{trial.sigmas:.1f} sigmas" if trial.withheld else "-",
    )


def _note(finding: TunedValue) -> str:
    return finding.note if finding.determined else f"NOT DETERMINED: {finding.note}"
