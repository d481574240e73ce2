"""Draws faults at random, and measures how small a fault must be to go unseen. See docs/safety.md.

python benchmarks/fault_campaign.py [DRAWS]
"""

import math
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from drives import Drive, edited, shifted, simulated
from faults import KINDS, clock_step, drawn_fault, jumped, on_true_clock, quick, spiked

from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.outputs import Status

SCENARIOS = ("city", "rover", "city-consumer-standard", "hills-shaky")
BEGIN = 12.0


def worst(drive: Drive) -> float:
    """The largest error over its published protection level."""
    bounds = [bound for bound in drive.bounds if bound.status is not Status.UNAVAILABLE]
    errors = np.abs(drive.errors(bounds))
    sizes = np.column_stack([np.hypot(errors[:, 0], errors[:, 1]), errors[:, 2:]])
    levels = [
        (bound.horizontal_protection_level, bound.vertical_protection_level, bound.heading_protection_level)
        for bound in bounds
    ]
    return float((sizes / levels).max())


def draws(count: int) -> int:
    wrong, largest = 0, 0.0
    for seed in range(100, 100 + count):
        name = SCENARIOS[seed // len(KINDS) % len(SCENARIOS)]
        wheels = ("odometry",) * (KINDS[seed % len(KINDS)] == "stuck wheels")
        description, drive = drawn_fault(simulated(name, seed, outages=((13.0, 20.0),), aids=wheels), seed)
        ratio = worst(drive)
        wrong, largest = wrong + (ratio > 1.0), max(largest, ratio)
        if ratio > 1.0:
            print(f"seed {seed}, {name}: {description}: {ratio:.2f} times a level", flush=True)
    print(f"{wrong} of {count} drawn faults passed a level; the worst error was {largest:.2f} of its level")
    return wrong


def small_faults() -> None:
    run = simulated(duration=30.0, gnss_rate=5.0)

    def drifting(speed: float):
        return edited(run, Fix, lambda fix: shifted(fix, speed * (fix.t - 1000 - BEGIN)), BEGIN)

    cases = {
        "step of the fixes, m": ((0.1, 0.2, 0.3, 0.5), lambda size: jumped(run, size, BEGIN)),
        "drift of the fixes, m/s": ((0.01, 0.1, 0.3, 1.0), drifting),
        "step of the clock, s": ((0.01, 0.025, 0.05), lambda size: clock_step(run, BEGIN, size)),
        "spike of the roll rate, rad/s": ((0.25, 0.5), lambda size: spiked(run, 0, size, BEGIN)),
    }
    for name, (sizes, events) in cases.items():
        for size in sizes:
            drive = quick(run, {"bounds.rate": 5.0}).feed(events(size))
            seen = drive.statuses(BEGIN, math.inf) != {Status.CERTIFIED}
            ratio = worst(on_true_clock(drive, BEGIN, size if "clock" in name else 0.0))
            print(
                f"{name}: {size:g}, {'flagged' if seen else 'not flagged'}, {ratio:.2f} of a level",
                flush=True,
            )


if __name__ == "__main__":
    failures = draws(int(sys.argv[1]) if sys.argv[1:] else 120)
    small_faults()
    sys.exit(bool(failures))
