"""What a study says of the IMU's noise and of the receiver's errors, erring on the cautious side."""

from __future__ import annotations

import math

from scipy.special import expit

from .findings import SPECS, Findings, Given, Limit, Limits, TunedValue, rounded_up
from .logs import FixLog
from .segments import Noise
from .study import Study

DENSITIES = {"imu.accel_noise_density": Noise.ACCEL_DENSITY, "imu.gyro_noise_density": Noise.GYRO_DENSITY}
WALKS = {"imu.accel_bias_walk": Noise.ACCEL_WANDER, "imu.gyro_bias_walk": Noise.GYRO_WANDER}
UPPER_LIMIT = 1.645
"""Standard errors to a one-sided 95% limit."""
_KNOWN = 0.2
"""The relative standard error within which the fixes determine a density."""
_BELOW_SAMPLES = 1.5
"""The receiver's correlated error can take the blame for the IMU's, so a fit may undercut the samples by no
more than this factor."""
_MOST_SHARE = 0.9
"""The rest stays white, for the jumps that a receiver makes when satellites come and go."""
_LONGEST_TIME = 120.0
"""Seconds. Segments cannot tell longer time constants apart."""
_LEAST_RANGE = 4 / 3
"""The range of time constants reaches at least this factor either way."""


def imu_noise(found: Study, given: Given) -> Findings:
    """What the recording needs. A density is at least its default, until it is lowered."""
    findings = {
        name: TunedValue(rounded_up(name, max(limit.size, SPECS[name].default)), True, limit.evidence)
        for name, limit in density_limits(found).items()
    }
    for name, unknown in WALKS.items():
        best = math.exp(found.noise.mean[unknown]) / math.sqrt(found.duration / 6)
        if best * math.exp(-3 * found.noise.sigma[unknown]) > given[name]:
            findings[name] = TunedValue(
                rounded_up(name, best), True, "raised: the bias wanders this fast here"
            )
        else:
            findings |= given.kept(name, "to show less takes fine fixes, and minutes of motion")
    return findings


def density_limits(found: Study) -> Limits:
    pairs = zip(DENSITIES.items(), found.sample_densities, strict=True)
    return {name: _density(found, unknown, sampled) for (name, unknown), sampled in pairs}


def _density(found: Study, unknown: Noise, sampled: float) -> Limit:
    best, error = math.exp(found.noise.mean[unknown]), float(found.noise.sigma[unknown])
    if not found.fine:
        return Limit(best, "from the samples: the fixes are too coarse to show it")
    if error > _KNOWN and abs(math.log(best / max(sampled, 1e-12))) < 2 * error:
        return Limit(max(best, sampled), "from the samples, and the fixes agree")
    limit, fit = best * math.exp(UPPER_LIMIT * error), f"best fit {best:.3g} +/- {error:.0%}"
    if limit < sampled / _BELOW_SAMPLES:
        return Limit(
            sampled / _BELOW_SAMPLES, f"{fit}, but held near the {sampled:.3g} that the samples show"
        )
    return Limit(limit, f"95% upper limit; {fit}")


def walk_limits(found: Study) -> Limits:
    evidence = f"95% upper limit, from {found.duration:.0f} s"
    return {name: Limit(size, evidence) for name, size in zip(WALKS, found.walk_limits, strict=True)}


def floor_limit(found: Study, fixes: FixLog, written: Given) -> Limits:
    """Only where the floor is what counts, and the fixes scatter no more than it."""
    name, (mean, sigma) = "gnss.sigma_floor", found.noise
    if not fixes.stated_sigma * written["gnss.sigma_scale"] < written[name] or mean[Noise.FIX_SCALE]:
        return {}
    share = expit(mean[Noise.CORRELATED_SHARE] - UPPER_LIMIT * sigma[Noise.CORRELATED_SHARE])
    changing = 1 - share * math.exp(-1.0 / math.exp(mean[Noise.CORRELATION_TIME]))
    evidence = f"the fixes' scatter within a second; they state {fixes.stated_sigma:.2g}"
    return {name: Limit(fixes.typical_sigma * math.sqrt(changing), evidence)}


def receiver_sigma_name(fixes: FixLog) -> str:
    return "gnss.default_sigma" if math.isnan(fixes.stated_sigma) else "gnss.sigma_scale"


def widened_receiver(fixes: FixLog, factor: float) -> float:
    """The value of that parameter which widens the fixes' sigma by this factor, even from its floor."""
    name = receiver_sigma_name(fixes)
    return rounded_up(
        name, factor * fixes.typical_sigma / (fixes.stated_sigma if name.endswith("scale") else 1)
    )


def receiver_sigma(found: Study, fixes: FixLog, share: float, given: Given) -> Findings:
    """Never lowered: an error that changes slowly leaves no trace. `share` is the correlated one in use."""
    name = receiver_sigma_name(fixes)
    log_scale, error = found.noise.mean[Noise.FIX_SCALE], found.noise.sigma[Noise.FIX_SCALE]
    if log_scale == 0:
        return given.kept(name, "the fixes scatter no more than that, and slow errors do not show")
    white = max(expit(-found.noise.mean[Noise.CORRELATED_SHARE]) / (1 - share), 1.0)
    value = widened_receiver(fixes, math.exp(log_scale + UPPER_LIMIT * error) * math.sqrt(white))
    note = f"95% upper limit; the fixes scatter {math.exp(log_scale):.2f} times as much as their sigma"
    return {name: TunedValue(value, True, note)}


def receiver_correlation(found: Study, fixes: FixLog, given: Given) -> Findings:
    """The correlated share and its time constants, where the errors are smoother than the settings say."""
    name, (mean, sigma) = "gnss.correlated_fraction", found.noise
    least_share = expit(mean[Noise.CORRELATED_SHARE] - UPPER_LIMIT * sigma[Noise.CORRELATED_SHARE])
    if fixes.typical_sigma <= given["gnss.sigma_floor"] and mean[Noise.FIX_SCALE] == 0:
        return given.kept(name, "the fixes are finer than gnss.sigma_floor")
    if least_share < max(given[name] + 0.1, 0.5):
        return given.kept(name, "the errors are no smoother than that")
    share = min(math.floor(100 * least_share) / 100, _MOST_SHARE)
    note = f"the share that is white is at most {max(1 - least_share, 0.001):.1%}"
    findings = given.unless_given(name, share, note, contradicts=share > given[name] + 0.3)
    shortest, longest = "gnss.correlation_time_min", "gnss.correlation_time_max"
    if not findings or shortest in given or longest in given:
        return findings
    time, error = math.exp(mean[Noise.CORRELATION_TIME]), float(sigma[Noise.CORRELATION_TIME])
    if known := time <= _LONGEST_TIME:
        reach, note = min(max(math.exp(error), _LEAST_RANGE), 2.0), f"best fit {time:.3g} s +/- {error:.0%}"
    else:  # With this range and share the correlated part is just what the defaults make it.
        time, reach = math.sqrt(given[shortest] * given[longest]), _LEAST_RANGE
        note = "the errors change more slowly here, but a receiver's calm spells prove nothing"
    findings[shortest] = TunedValue(rounded_up(shortest, time / reach), known, note)
    findings[longest] = TunedValue(rounded_up(longest, time * reach), known, note)
    return findings
