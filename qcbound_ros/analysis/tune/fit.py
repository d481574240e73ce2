"""Fits the noise parameters and time offsets to a recording, erring on the cautious side."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...bounds.compiled import Array
from ...nav.aids.reading import is_stated
from ...nav.events import Event, Fix
from ...nav.intake.aids import OFFSET_PARAMETERS
from ...nav.integrity.problems import ERROR, NOTE
from ...nav.parameters import Parameters
from ...nav.schema import specs, values
from .likelihood import Fit, Unknown, gain, maximise
from .runs import OUTAGE, TEXTBOOK, Runs, Stretch, Survey, leads, time_offsets

_SPECS = specs(Parameters())
_DENSITIES = ("imu.accel_noise_density", "imu.gyro_noise_density")
_WALKS = ("imu.accel_bias_walk", "imu.gyro_bias_walk")
_BIASES = {"imu.accel_bias_sigma": ("accel_bias", 9, 0.5), "imu.gyro_bias_sigma": ("gyro_bias", 12, 0.1)}
"""The field of an Estimate, its first state, and a sigma that suits an uncalibrated sensor."""
_AID_SIGMAS = {"velocity": "gnss.velocity_", "heading": "heading.", "odometry": "odometry."}
"""What comes before sigma_floor and default_sigma."""
_LEFT_CAUTIOUS = "left at a cautious value"

_LEAST_MOTION = 20
_OFFSET_REACH = 1.0
_KNOWN_OFFSET = 0.01
"""Seconds. An offset with a larger standard error is kept only if it is three errors from the given one."""
_KNOWN_VARIANCE = 0.75
"""A variance with a larger relative standard error is not determined: its sigma is not known to a third."""
_UPPER_LIMIT = 1.645
"""Standard errors to a one-sided 95% limit."""
_RULED_OUT = 4.5
"""The loss of log-likelihood, three standard errors, past which the data rule a value out."""
_OUTAGE_QUANTILE, _OUTAGE_SIGMAS, _GAUSSIAN_SIGMAS = 0.99, 3.0, 2.576
"""This share of the errors must lie within 3 sigmas. A widening aims for where a Gaussian has them."""
_WITHDRAWN_SHARE = 0.01
_WIDENINGS = 5


class TuningError(ValueError):
    """The recording does not allow a fit. The message names the cause."""


class Finding(NamedTuple):
    value: float
    determined: bool
    note: str


class Tuning(NamedTuple):
    findings: dict[str, Finding]
    """By parameter."""
    checks: str
    """How the findings fared on the recording, in words."""
    warnings: list[str]


def tune(events: Sequence[Event], parameters: Parameters, on_run: Callable[[], Any] = lambda: None) -> Tuning:
    """`events` are in order of arrival. `on_run` is called after each run of the filter."""
    return _Tuner(events, parameters, on_run).tune()


class _Tuner:
    def __init__(self, events: Sequence[Event], parameters: Parameters, on_run: Callable[[], Any]) -> None:
        self.given: dict[str, Any] = values(parameters)
        self.runs = Runs(events, parameters, on_run)
        self.leads = leads(events)
        self.findings: dict[str, Finding] = {}
        self.warnings: list[str] = []
        stated = [
            event.covariance is not None and is_stated(event.covariance.flat[0])
            for event in events
            if isinstance(event, Fix) and event.status >= 0
        ]
        self.gnss_sigma = "gnss.sigma_scale" if 2 * sum(stated) >= len(stated) else "gnss.default_sigma"
        self.offsets = {
            OFFSET_PARAMETERS[sensor]: _rough_offset(lead, time_offsets(parameters)[sensor], parameters)
            for sensor, lead in self.leads.items()
        }

    def tune(self) -> Tuning:
        start, survey = self._starting_point()
        problems = survey.health.problems
        if survey.moving_time() >= _LEAST_MOTION:
            survey = self._fit(start, survey)
            self._conclude_biases(survey)
            self._conclude_delay()
            checks = self._widen_until_contained(survey)
            return Tuning(self.findings, checks, self.warnings)
        causes = "".join(f"; {problem.cause} ({problem.cure})" for problem in problems)
        if survey.last is None or any(problem.level == ERROR for problem in problems):
            raise TuningError(f"the filter cannot navigate on this recording{causes}")
        for name in (*_DENSITIES, *_WALKS, self.gnss_sigma):
            self.findings[name] = Finding(max(self._cautious(name), start[name]), False, _LEFT_CAUTIOUS)
        for name in self.offsets:
            self.findings[name] = self._kept_offset(name)
        self._conclude_biases(survey)
        warning = (
            f"the noise was NOT fitted: that needs {_LEAST_MOTION} s of motion after alignment, and this "
            f"recording has {survey.moving_time()} s{causes}"
        )
        return Tuning(self.findings, "Nothing was checked.", [warning])

    def _fit(self, start: dict[str, float], survey: Survey) -> Survey:
        """Fit twice, since the first survey judged outliers, alignment and biases by a mere guess."""
        fused = [sensor for sensor in self.leads if survey.health.sensors[sensor].fused]
        unknowns = [_sigma(name) for name in (*_DENSITIES, *_WALKS)]
        unknowns += [unknown for sensor in fused for unknown in self._unknowns_of(sensor)]
        quick = [unknown for unknown in unknowns if unknown.name not in _WALKS]
        rough = maximise(Stretch(self.runs, survey).residuals, quick, start | _bias_sigmas(survey), 3)
        again = self.runs.survey(rough.values | TEXTBOOK)
        survey = again if again.moving_time() >= 0.9 * survey.moving_time() else survey
        stretch = Stretch(self.runs, survey)
        fit = maximise(stretch.residuals, unknowns, rough.values | _bias_sigmas(survey))
        self._conclude(stretch, unknowns, fit)
        if "velocity" in self.leads and not self.given["gnss.use_velocity"]:
            unknowns = self._unknowns_of("velocity")
            alone = maximise(stretch.residuals, unknowns, fit.values | {"gnss.use_velocity": True})
            self._conclude(stretch, unknowns, alone)
        return survey

    def _cautious(self, name: str) -> float:
        """Only the user can know the sigma of fixes that state none, so its default is no floor."""
        return max(self.given[name], 0.0 if name == "gnss.default_sigma" else _SPECS[name].default)

    def _starting_point(self) -> tuple[dict[str, float], Survey]:
        """The likeliest of a few guesses. The given noise is not one: it may be far off, either way."""
        base = self.offsets | {name: _SPECS[name].default for name in (*_DENSITIES, *_WALKS, *_BIASES)}
        for sensor in self.leads.keys() & _AID_SIGMAS:
            base[_AID_SIGMAS[sensor] + "sigma_floor"] = (
                3 * _SPECS[_AID_SIGMAS[sensor] + "default_sigma"].default
            )
        base[self.gnss_sigma] = min(self._cautious(self.gnss_sigma), _SPECS[self.gnss_sigma].default)
        survey = self.runs.survey(base | TEXTBOOK)
        for change in (
            {self.gnss_sigma: 5 * base[self.gnss_sigma]},
            {name: sigma for name, (_, _, sigma) in _BIASES.items()},
            {name: 5 * base[name] for name in _DENSITIES},
        ):
            other = self.runs.survey(base | change | TEXTBOOK)
            if other.beats(survey):
                base, survey = base | change, other
        return base, survey

    def _unknowns_of(self, sensor: str) -> list[Unknown]:
        name = OFFSET_PARAMETERS[sensor]
        offset = Unknown(name, self.offsets[name] - _OFFSET_REACH, self.offsets[name] + _OFFSET_REACH, True)
        return [_sigma(self.gnss_sigma if sensor == "fix" else _AID_SIGMAS[sensor] + "sigma_floor"), offset]

    def _conclude(self, stretch: Stretch, unknowns: list[Unknown], fit: Fit) -> None:
        if not fit.settled:
            self.warnings.append("the fit did not settle; check the mounting, the lever arms and the units")
        for unknown in unknowns:
            name = unknown.name
            if unknown.is_offset:
                self.findings[name] = self._offset(name, fit.values[name], fit.errors[name])
            elif name.startswith("imu."):
                self.findings[name] = self._imu_noise(name, fit, stretch)
            else:
                self.findings[name] = self._aid_noise(name, fit.values[name], fit.errors[name])

    def _offset(self, name: str, best: float, error: float) -> Finding:
        if error <= _KNOWN_OFFSET or abs(best - self.offsets[name]) > 3 * error:
            return Finding(round(best, 4), True, f"standard error {1e3 * error:.1f} ms")
        return self._kept_offset(name, f"; best fit {best:.3f} +/- {min(error, _OFFSET_REACH):.3f} s")

    def _kept_offset(self, name: str, remark: str = "") -> Finding:
        source = "as given" if self.offsets[name] == self.given[name] else "from the order of arrival"
        return Finding(self.offsets[name], False, source + remark)

    def _imu_noise(self, name: str, fit: Fit, stretch: Stretch) -> Finding:
        best, error = fit.values[name], fit.errors[name]
        if error <= _KNOWN_VARIANCE:
            return _upper_limit(best, error)
        likeliest = stretch.residuals(fit.values)

        def allowed(value: float) -> bool:
            return -gain(likeliest, stretch.residuals(fit.values | {name: value})) < _RULED_OUT

        high = self._cautious(name)
        if high > best and allowed(high):
            return Finding(high, False, f"{_LEFT_CAUTIOUS}, which the data allow")
        high = high if high > best else min(4 * best, _SPECS[name].high)
        low = max(best, high / 1e3)
        while high > 1.2 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if allowed(middle) else (low, middle)
        return Finding(_rounded_up(high), False, "the largest value that the data allow")

    def _aid_noise(self, name: str, best: float, error: float) -> Finding:
        """Never lowered: the estimate absorbs an error that changes slowly, which leaves no innovation."""
        least = self._cautious(name) if name == self.gnss_sigma else self.given[name]
        if error > _KNOWN_VARIANCE:
            if name == self.gnss_sigma:
                return Finding(_rounded_up(max(least, best)), False, _LEFT_CAUTIOUS)
            return Finding(least, False, "as given; the data show no noise beyond the stated sigmas")
        limit = _upper_limit(best, error)
        if limit.value >= least:
            return limit
        return Finding(least, True, f"best fit {best:.3g}, but slow errors do not show, so it is not lowered")

    def _conclude_biases(self, survey: Survey) -> None:
        for name, (size, sigma) in _biases(survey).items():
            if math.hypot(size, sigma) > self.given[name]:
                note = f"raised to cover this recording's bias of {size:.2g} +/- {sigma:.1g}"
                self.findings[name] = Finding(_rounded_up(math.hypot(size, sigma)), size > 3 * sigma, note)
            else:
                note = f"as given; one start-up, with a bias of {size:.2g}, cannot justify less"
                self.findings[name] = Finding(self.given[name], False, note)

    def _conclude_delay(self) -> None:
        lateness = [
            -float(np.quantile(lead, 0.01)) - self.findings[OFFSET_PARAMETERS[sensor]].value
            for sensor, lead in self.leads.items()
            if OFFSET_PARAMETERS[sensor] in self.findings
        ]
        if (late := max(lateness)) > 0.8 * self.given["filter.max_delay"]:
            delay = min(_rounded_up(late / 0.8), _SPECS["filter.max_delay"].high)
            self.findings["filter.max_delay"] = Finding(delay, True, f"measurements come {late:.2f} s late")

    def _widen_until_contained(self, survey: Survey) -> str:
        """Real errors are neither white nor steady, so the likeliest noise can be too small at times."""
        fitted, factor = dict(self.findings), 1.0
        for attempt in range(_WIDENINGS + 1):
            for name in (*_DENSITIES, *_WALKS, self.gnss_sigma) if attempt else ():
                value, determined, note = fitted[name]
                value = min(_rounded_up(value * factor), _SPECS[name].high)
                self.findings[name] = Finding(
                    value, determined, f"{note}; times {factor:.2f} to pass the checks"
                )
            changes = {name: finding.value for name, finding in self.findings.items()}
            errors, whole = self.runs.outage_errors(changes, survey), self.runs.survey(changes)
            sigmas = float(np.quantile(errors, _OUTAGE_QUANTILE)) if len(errors) else 0.0
            withdrawn = whole.withdrawn
            if sigmas <= _OUTAGE_SIGMAS and withdrawn <= _WITHDRAWN_SHARE:
                break
            factor *= min(sigmas / _GAUSSIAN_SIGMAS, 3.0) if sigmas > _OUTAGE_SIGMAS else 1.3
        else:
            self.warnings.append("these settings still FAIL the checks: do not rely on them")
        self.warnings += _troubles(whole)
        outages = (
            f"With GNSS withheld for {OUTAGE:g} s at a time, 99% of the errors lie within {sigmas:.2f} "
            f"nominal sigmas (at most {_OUTAGE_SIGMAS:g} is wanted)."
            if len(errors)
            else "There was too little data to test outages."
        )
        span = survey.stretch[-1].estimate.t - survey.stretch[0].estimate.t
        return (
            f"Fitted on {span:.0f} s of unbroken navigation. {outages} "
            f"The innovation test withdraws the certificate for {withdrawn:.0%} of the time."
        )


def _sigma(name: str) -> Unknown:
    """Its limits leave room for a probe above, and never reach zero."""
    spec = _SPECS[name]
    return Unknown(name, max(spec.low, 1e-4 * spec.default), spec.high / 2)


def _rough_offset(lead: Array, given: float, parameters: Parameters) -> float:
    """The given offset, unless the order of arrival shows a steady lead that only another clock explains."""
    first, median, third = np.quantile(lead, [0.25, 0.5, 0.75]).tolist()
    steady = third - first < _OFFSET_REACH / 2
    return -median if steady and abs(median + given) > parameters.filter.max_clock_offset else given


def _upper_limit(best: float, error: float) -> Finding:
    value = _rounded_up(best * math.sqrt(1 + _UPPER_LIMIT * error))
    return Finding(value, True, f"95% upper limit; best fit {best:.3g} +/- {error / 2:.0%}")


def _rounded_up(value: float) -> float:
    """To three digits."""
    places = 2 - math.floor(math.log10(value))
    return round(math.ceil(round(value * 10.0**places, 6)) / 10.0**places, places)


def _biases(survey: Survey) -> dict[str, tuple[float, float]]:
    """Of each sensor, the largest axis of the bias at the end, and the sigma of that axis."""
    estimate, found = survey.last, {}
    assert estimate
    for name, (field, first, _) in _BIASES.items():
        sizes = np.abs(getattr(estimate, field))
        axis = first + int(sizes.argmax())
        found[name] = float(sizes.max()), math.sqrt(estimate.covariance[axis, axis])
    return found


def _bias_sigmas(survey: Survey) -> dict[str, float]:

    return {name: max(_SPECS[name].default, math.hypot(*bias)) for name, bias in _biases(survey).items()}


def _troubles(survey: Survey) -> Iterator[str]:
    for problem in survey.health.problems:
        if problem.level > NOTE:
            yield f"{problem.cause}: {problem.cure}"
    if resets := survey.health.resets:
        counts = ", ".join(f"{cause}: {count}" for cause, count in resets.items())
        yield f"the filter restarts on this recording ({counts}); `qcbound replay` shows where"
