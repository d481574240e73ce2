"""Damage for simulated runs, and what a user would do with a problem's message."""

import math
import re
from dataclasses import dataclass
from itertools import islice, repeat

import numpy as np
from drives import Drive, edited, shifted

from qcbound_ros.nav import schema
from qcbound_ros.nav.events import Fix, Imu, WheelOdometry
from qcbound_ros.nav.faults import ranked
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.sim.motions import City

KINDS = ("stuck", "spike", "frozen fixes", "jump", "clock step", "stuck wheels", "lost height", "bursts")
QUICK = {"filter.rate": 5.0, "bounds.rate": 1.0}
DEFAULT_SENSORS = {
    name: value for name, value in schema.values(Parameters()).items() if name.startswith(("imu.", "gnss."))
} | {"gnss.unknown_arm_sigma": 0.0}
"""What a user runs with who has only said where the antenna is."""


@dataclass(frozen=True)
class Drifting(City):
    """A car that slides to and fro, at up to this speed."""

    sideways: float

    def velocity(self, t):
        forward, _, up = super().velocity(t)
        return forward, self.sideways * np.sin(t / 3), up


def values(sample):
    return np.array([*sample.gyro, *sample.accel])


def with_values(sample, six):
    return Imu(sample.t, tuple(map(float, six[:3])), tuple(map(float, six[3:])))


def rescaled(run, gyro=1.0, accel=1.0):
    factors = np.concatenate([np.ones(3) * gyro, np.ones(3) * accel])
    return list(edited(run, Imu, lambda sample: with_values(sample, factors * values(sample))))


def stuck(run, axes, begin, end=math.inf, value=None):
    """These of the IMU's six axes keep their reading at `begin`, or else read `value`."""
    held = values(next(e for e in run.events() if isinstance(e, Imu) and e.t >= run.scenario.start + begin))
    held, chosen = held if value is None else np.full(6, value), np.isin(range(6), axes)
    return edited(run, Imu, lambda s: with_values(s, np.where(chosen, held, values(s))), begin, end)


def spiked(run, axis, size, at, samples=1):
    leap, end = size * np.eye(6)[axis], at + samples / run.scenario.imu_rate
    return edited(run, Imu, lambda sample: with_values(sample, values(sample) + leap), at, end)


def frozen_fixes(run, begin, end=math.inf):
    held = [e for e in run.events() if isinstance(e, Fix) and e.t <= run.scenario.start + begin][-1]
    return edited(run, Fix, lambda fix: held._replace(t=fix.t), begin, end)


def clock_step(run, at, seconds):
    """Every stamp after `at` moves."""
    return edited(run, object, lambda event: event._replace(t=event.t + seconds), at)


def on_true_clock(drive, at, seconds):
    """Undo a `clock_step` in the stamps of the bounds, so that they compare with the truth."""
    step = drive.run.scenario.start + at + 1e-6
    drive.bounds = [bound._replace(t=bound.t - seconds * (bound.t > step)) for bound in drive.bounds]
    return drive


def jumped(run, east, begin, end=math.inf, up=0.0):
    return edited(run, Fix, lambda fix: shifted(fix._replace(alt=fix.alt + up), east), begin, end)


def floating(run, sigma, begin, end=math.inf, seed=0, seconds=5.0):
    """RTK falls back to float, whose error wanders with this time constant. The stated sigma stays."""
    rng, kept = np.random.default_rng(seed), math.exp(-1 / (seconds * run.scenario.gnss_rate))
    error = rng.normal(0.0, sigma, 2)

    def wandering(fix):
        error[:] = kept * error + math.sqrt(1 - kept**2) * rng.normal(0.0, sigma, 2)
        return shifted(fix._replace(alt=fix.alt + error[1]), error[0])

    return edited(run, Fix, wandering, begin, end)


def in_bursts(run, sizes, spacing):
    """The IMU's samples come so many at a time, with the stamp of the last. The aids come as before."""
    samples, stamps = (event for event in run.events() if isinstance(event, Imu)), []
    for size in sizes:
        if not (burst := list(islice(samples, size))):
            break
        stamps += [sample._replace(t=burst[-1].t + k * spacing) for k, sample in enumerate(burst)]
    return sorted([*(e for e in run.events() if not isinstance(e, Imu)), *stamps], key=lambda event: event.t)


def first_problem(drive):
    """Of all that were ever listed, as the verdict would rank them."""
    return ranked(drive.problems.values())[0]


def faults(drive):
    return {code for code, problem in drive.problems.items() if problem.level and "waiting" not in code}


def settings_in(cure):
    """Every "name to value" that the words give."""
    return dict(re.findall(r"(\w+\.\w+),? (?:say )?to (\[.*?\]|-?\d+(?:\.\d+)?)", cure))


def quick(run, changes=None, aligned=True):
    return Drive(run, QUICK | (changes or {}), aligned)


def brisk(run, changes=None, aligned=True):
    """A `Drive` with half as many filter steps."""
    return quick(run, {"bounds.rate": 2.0} | (changes or {}), aligned)


def by_stamp(events):
    """As files are merged."""
    return sorted(events, key=lambda event: event.t)


def worst(drive):
    """The largest error over its published level: of the whole state, or of the position alone."""
    bounds = [bound for bound in drive.bounds if bound.geodetic]
    east, north, up, heading = np.abs(drive.errors(bounds)).T
    ratios = []
    for bound, across, height, angle in zip(bounds, np.hypot(east, north), up, heading, strict=True):
        ratios.append(angle / bound.heading_protection_level)
        for levels in (bound, bound.position_integrity):
            ratios += [across / levels.horizontal_protection_level, height / levels.vertical_protection_level]
    return float(max(ratios))


def _sized(rng, least, most):
    return rng.choice([-1.0, 1.0]) * math.exp(rng.uniform(math.log(least), math.log(most)))


def drawn_fault(run, seed, changes=None):
    """A description of a fault of random kind, size, axis and time, and the drive through it."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    at = round(rng.uniform(0.25, 0.6) * run.scenario.duration, 1)
    end, axis, step = at + rng.choice([0.4, 3.0, math.inf]), int(rng.integers(6)), 0.0
    if kind == "stuck":
        size = rng.choice([None, 0.0, _sized(rng, 0.05, 3.0)])
        events = stuck(run, [[axis], [0, 1, 2], [3, 4, 5]][rng.choice([0, 0, 1, 2])], at, end, size)
    elif kind == "spike":
        size = _sized(rng, 0.5, 30.0) if axis < 3 else _sized(rng, 8.0, 150.0)
        events = spiked(run, axis, size, at, int(rng.integers(1, 5)))
    elif kind == "frozen fixes":
        size, events = None, frozen_fixes(run, at, end)
    elif kind == "jump":
        size = _sized(rng, 30.0, 1000.0) * run.scenario.gnss_sigma
        events = jumped(run, size * (axis != 2), at, end, up=size * (axis in (2, 5)))
    elif kind == "lost height":
        size, events = None, edited(run, Fix, lambda fix: fix._replace(alt=0.0), at, end)
    elif kind == "bursts":
        size = int(rng.integers(2, 12))
        events = in_bursts(run, repeat(size), rng.choice([0.0, 1e-5]))
    elif kind == "clock step":
        size = step = _sized(rng, 0.1, 2.0)
        events = clock_step(run, at, step)
    else:
        size = rng.choice([0.0, _sized(rng, 1.0, 20.0)])
        events = edited(run, WheelOdometry, lambda wheels: wheels._replace(forward=size), at, end)
    drive = on_true_clock(quick(run, {"bounds.rate": 5.0} | (changes or {})).feed(events), at, step)
    return f"{kind} of {size} on axis {axis}, from {at} to {end} s", drive
