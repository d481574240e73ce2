"""Receivers whose faults lie within the claim of docs/safety.md."""

import math

import numpy as np
from drives import simulated
from faults import DEFAULT_SENSORS, quick

from qcbound_ros.sim import Solution, Stretch

VEHICLES = (("city", ()), ("city", ("no_slip",)), ("rover", ("odometry",)), ("multirotor", ()))
TROUBLE_ENDS = 55.0


def _offset(rng, least, most):
    direction = rng.normal(size=3)
    return direction / np.linalg.norm(direction) * math.exp(rng.uniform(math.log(least), math.log(most)))


def drawn_trouble(rng):
    """Stretches and outages in any order, and whether one is a clean step."""
    stretches, outages, t, ended, trusted_from, steps = [], [], 12.0, 12.0, 12.0, False
    while t < TROUBLE_ENDS:
        kind, end = rng.choice(["float", "single", "outage", "wrong_fix", "step"]), t + rng.uniform(0.3, 15.0)
        if kind in ("wrong_fix", "step") and ended < t < trusted_from:
            t = trusted_from  # Or the probation could end inside it, with nothing to check it.
        if kind == "step" and t >= trusted_from:
            stretches.append(Stretch(t, math.inf, "wrong_fix", error=_offset(rng, 1.0, 300.0)))
            end, steps = t + 7.0, True
        elif kind in ("wrong_fix", "step"):
            end = t + rng.uniform(0.2, 4.5)
            stretches.append(Stretch(t, end, "wrong_fix", error=_offset(rng, 0.5, 40.0)))
        elif kind == "outage":
            outages.append((t, end))
        else:
            sigma = rng.uniform(0.2, 0.6) if kind == "float" else rng.uniform(1.0, 3.0)
            errors = {"error": _offset(rng, 0.3, 20.0), "drift": _offset(rng, 0.01, 0.5), "wander": 1.0}
            stretches.append(Stretch(t, end, kind, sigma, **errors, wander_time=rng.uniform(1.0, 30.0)))
        ended, trusted_from = end, end + 13.0
        is_wrong = kind in ("wrong_fix", "step")
        t = end + (rng.uniform(13.0, 15.0) if is_wrong else rng.choice([0.0, rng.uniform(0.0, 18.0)]))
    return tuple(stretches), tuple(outages), max(t, TROUBLE_ENDS), steps


def drawn_receiver(seed):
    """A drive through such trouble and on until it must have ended, and whether it holds a clean step."""
    rng = np.random.default_rng(seed)
    (name, aids), (stretches, outages, end, steps) = VEHICLES[seed % len(VEHICLES)], drawn_trouble(rng)
    run = simulated(
        name,
        seed,
        duration=math.ceil(end) + 12.0,
        imu_rate=25.0,
        gnss_rate=rng.choice([1.0, 5.0]),
        odometry_rate=5.0,
        aids=aids,
        outages=outages,
        stretches=stretches,
        solution=rng.choice([Solution.UNKNOWN, Solution.FIXED]),
    )
    return quick(run, DEFAULT_SENSORS if rng.random() < 0.5 else {}).feed(run.events()), steps
