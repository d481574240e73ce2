"""Healthy input raises no fault: whole real recordings, and an hour of simulation. See docs/expectations.md.

python benchmarks/false_alarms.py [recordings] [simulation]
"""

import math
import sys
import tempfile
from pathlib import Path

from recorded import DATA
from table import report

from qcbound_ros.analysis.replay.run import Job, replay
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.settings import Settings
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import REAL_ERRORS

ARM, CAR = {"gnss.lever_arm": (0.0, 0.05, 0.0)}, {"vehicle.model": "car"}
RECORDINGS = (
    ("drive", ARM),
    ("drive", ARM | CAR),
    ("plain", ARM),
    (
        "husky/test1.bag",
        {"imu.mounting_rpy": (math.pi / 2, 0, -math.pi / 2), "imu.lever_arm": (0, -0.3, 0.52)},
    ),
    ("thor", {"imu.mounting_rpy": (math.pi, 0.0, 0.0)}),
)
TRUE_OF_THE_INPUT = {"no_covariance", "lever_arm", "waiting_for_fix"}
QUARTERS = (
    ("city-consumer-rtk", {"aids": ("no_slip", "odometry"), "gnss_rate": 5.0, **REAL_ERRORS}),
    ("hills-industrial-standard", {"aids": ("no_slip",)}),
    ("reversing-shaky-rtk", {"aids": ("odometry",), "gnss_rate": 2.0, **REAL_ERRORS}),
    ("multirotor-industrial-rtk", {"gnss_rate": 5.0}),
)
"""The settings equal the true noise, which leaves the least slack."""
COARSE_STEPS = (0.008, 0.15)
"""Of the rate and the force: a few sigmas of a sample's noise."""


def tell(name, codes, detail) -> bool:
    report(f"False alarms: {name}", ", ".join(sorted(codes)) or "none", "none", not codes, detail)
    return not codes


def recordings() -> bool:
    met = True
    for name, changes in RECORDINGS:
        with tempfile.TemporaryDirectory() as out:
            settings = updated(Settings(), {"bounds.rate": 1.0, **changes})
            summary = replay(Job(DATA / name, Path(out), settings, report=False))
        codes = {problem["code"] for problem in summary["problems"] if problem["level"]} - TRUE_OF_THE_INPUT
        codes -= {"weak_heading"} if "husky" in name else set()  # With no vehicle model, it may crab.
        bounds = summary["bounds"]
        detail = (
            f"a bound for {bounds['availability']:.0%} of {bounds['duration']:.0f} s, "
            f"CERTIFIED for {bounds['status_shares']['certified']:.0%}"
        )
        met &= tell(f"{name}, {changes.get('vehicle.model', 'free')}", codes, detail)
    return met


def rounded(event):
    if not isinstance(event, Imu):
        return event
    pairs = zip((event.gyro, event.accel), COARSE_STEPS, strict=True)
    return Imu(event.t, *(tuple(step * round(value / step) for value in vector) for vector, step in pairs))


def alarms(events, changes) -> set[str]:
    navigator, codes = Navigator(updated(Parameters(), {**changes, "bounds.rate": 1.0})), set()
    for _ in filter(None, map(navigator.feed, events)):
        codes |= {problem.code for problem in navigator.health().problems if problem.level}
    return codes - TRUE_OF_THE_INPUT


def simulation() -> bool:
    met = True
    for seed, (name, changes) in enumerate(QUARTERS):
        outages = ((200.0, 230.0), (600.0, 615.0))
        run = simulate(scenario(name, duration=900.0, outages=outages, imu_rate=50.0, **changes), seed)
        met &= tell(name, alarms(run.events(), run.parameters), "15 minutes, with two outages")
    run = simulate(scenario("parked-consumer-rtk", duration=300.0, imu_rate=50.0))
    codes = alarms(map(rounded, run.events()), {}) - {"weak_heading"}  # Rest does leave the heading weak.
    return tell("parked, with a coarsely rounded IMU", codes, "5 minutes, at the defaults") and met


if __name__ == "__main__":
    parts = {"recordings": recordings, "simulation": simulation}
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    results = [parts[name]() for name in sys.argv[1:] or parts]
    sys.exit(not all(results))
