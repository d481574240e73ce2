"""The one way in which a value is lowered: to what the recording shows, with a margin for what it cannot.

The values are measured on the first part of the motion. The rest is held out: it can raise them, and it
tests them in a trial.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .findings import Findings, Given, Limits, TunedValue, changes, rounded_up
from .noise import DENSITIES
from .trials import DISTRUSTED_FIX, TrialResult


class Margin(NamedTuple):
    factor: float
    least: float
    reason: str

    def applied_to(self, size: float) -> str:
        """The end of a comment."""
        if self.factor * size < self.least:
            return f"; at least {self.least:g}, for {self.reason}"
        return f"; times {self.factor:g}, for {self.reason}" if self.factor > 1 else ""


_VIBRATION = Margin(1.5, 0.0, "twice the vibration's power")
_LATENCY = Margin(1.0, 0.02, "a latency that differs at another start-up")
_WHEEL_SPEED = Margin(1.5, 0.02, "other ground")
MARGINS = {
    "imu.accel_noise_density": _VIBRATION,
    "imu.gyro_noise_density": _VIBRATION,
    "imu.accel_bias_walk": Margin(1.0, 3e-4, "warming by 1 K a minute"),
    "imu.gyro_bias_walk": Margin(1.0, 3e-5, "warming by 1 K a minute"),
    "imu.gyro_scale_sigma": Margin(1.0, 0.003, "a day that is 15 K warmer"),
    "gnss.sigma_floor": Margin(2.0, 0.013, "slow errors, and a base that is 5 km away"),
    "gnss.degraded_sigma": Margin(1.0, 0.5, "float that is twice as far off as it states"),
    "gnss.lever_arm_level_sigma": Margin(1.0, 0.01, "an antenna's phase centre, and a mast that bends"),
    "gnss.time_offset_sigma": _LATENCY,
    "gnss.velocity_time_offset_sigma": _LATENCY,
    "heading.time_offset_sigma": _LATENCY,
    "odometry.time_offset_sigma": _LATENCY,
    "pose.time_offset_sigma": _LATENCY,
    "pose_odometry.time_offset_sigma": _LATENCY,
    "compass.time_offset_sigma": _LATENCY,
    "odometry.sigma_floor": _WHEEL_SPEED,
    "odometry.default_sigma": _WHEEL_SPEED,
    "odometry.constant_fraction": Margin(1.0, 0.1, "other ground"),
    "vehicle.slip_density": Margin(1.5, 0.01, "other ground"),
    "vehicle.mounting_sigma": Margin(1.0, 0.01, "another load"),
    "vehicle.pivot_sigma": Margin(2.0, 0.1, "a pivot that moves with the load and the ground"),
}
"""docs/tuning.md derives each."""
_WORTH_LOWERING = 0.9
_TOLERANCE = 1.25
"""Held-out errors may be this many times their sigma, in RMS: a minute or two give no surer figure."""
_WORST_OF_THREE = 1.45
"""The RMS of the largest of three standard Gaussians."""
_TESTED = ("fix", DISTRUSTED_FIX, "velocity", "heading", "odometry", "no_slip")


class Lowering(NamedTuple):
    findings: Findings
    former: Findings
    """What stands for each lowered value without this, with the evidence."""
    held_out: float
    """The stamp from which none of them was fitted to the fixes."""

    def on_top_of(self, settled: Findings) -> Lowering:
        """Less the values that trials have widened since."""
        widened = {name for name, old in self.former.items() if settled.get(name, old).value != old.value}
        findings = {name: finding for name, finding in self.findings.items() if name not in widened}
        return self._replace(findings=findings)

    def halved(self, why: str) -> Lowering:
        """Each value goes halfway back, in its logarithm."""
        findings = dict(self.findings)
        for name in findings.keys() & MARGINS.keys():
            value, _, note = findings[name]
            halfway = rounded_up(name, math.sqrt(value * self.former[name].value))
            findings[name] = TunedValue(halfway, True, f"{note}; then halfway back from {value:g}, as {why}")
        return self._replace(findings=findings)

    def given_up(self, why: str) -> Findings:
        return {
            name: former._replace(note=f"{former.note}; but not lowered, as {why}")
            for name, former in self.former.items()
            if name in self.findings
        }

    def objection(self, trial: TrialResult) -> str:
        """What the held-out part of this trial has against the values, in words; empty if nothing."""
        if not any(error.outage >= self.held_out for error in trial.withheld):
            return "no outage could test it"
        for what, size in self._misfits(trial).items():
            if size > _TOLERANCE:
                return f"{what} were {size:.1f} times their sigma"
        return ""

    def verdict(self, trial: TrialResult) -> str:
        """Of a trial with no objection."""
        outages = sum(start >= self.held_out for start in trial.drifts())
        misfits = ", ".join(f"{what} {size:.2f}" for what, size in self._misfits(trial).items())
        return (
            f"What is lowered was checked on data that it was not fitted to (outages: {outages}). In sigmas, "
            f"RMS, of which {_TOLERANCE:g} pass: {misfits}. It holds for ground and speeds like these."
        )

    def _misfits(self, trial: TrialResult) -> dict[str, float]:
        sigmas = [error.sigmas for error in trial.withheld if error.outage >= self.held_out]
        squares = {"the withheld fixes' errors": np.square(sigmas) / _WORST_OF_THREE**2}
        for aid in _TESTED:
            t, per_axis = trial.innovations.get(aid, np.zeros((0, 2))).T
            squares[f"the {aid} innovations"] = per_axis[t >= self.held_out]
        return {what: math.sqrt(each.mean()) for what, each in squares.items() if len(each)}


def lowering(limits: Limits, held_out: float, needed: Findings, given: Given) -> tuple[Findings, Lowering]:
    """The measured values that stay as they are `needed`, with the reason; and those that can be lowered."""
    stays: Findings = {}
    lowered: Findings = {}
    former: Findings = {}
    for name, limit in limits.items():
        written, margin = changes(needed).get(name, given[name]), MARGINS[name]
        present = written or limit.unset
        value = rounded_up(name, max(margin.factor * limit.size, margin.least))
        shown = f"the recording shows at most {limit.size:.3g} ({limit.evidence})"
        is_replaced = name in DENSITIES
        if written > given[name] and not is_replaced:
            continue  # It was raised.
        if value >= _WORTH_LOWERING * present:
            too_large = f"the recording's upper limit is {limit.size:.3g} ({limit.evidence})"
            if limit.size < present or not is_replaced:
                stays[name] = TunedValue(written, is_replaced, f"not lowered: {too_large}")
        elif name in given and not is_replaced:
            stays |= given.kept(name, f"{shown}; that would allow {value:g}")
        else:
            note = shown + margin.applied_to(limit.size)
            lowered |= (limit.along or {}) | {name: TunedValue(value, True, f"lowered: {note}")}
            former[name] = TunedValue(present, False, shown)
    return stays, Lowering(lowered, former, held_out)
