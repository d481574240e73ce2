"""Draws faults and installations, and measures how small a fault must be to go unseen. See docs/safety.md.

python benchmarks/fault_campaign.py [DRAWS]
"""

import sys
from pathlib import Path
from statistics import median

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from drives import edited, shifted, simulated
from faults import (
    DEFAULT_SENSORS,
    KINDS,
    Drifting,
    clock_step,
    drawn_fault,
    faults,
    floating,
    jumped,
    on_true_clock,
    quick,
    rescaled,
    spiked,
    worst,
)
from installations import at_defaults, bounded_share, drawn_installation
from receivers import drawn_receiver

from qcbound_ros.nav.events import Fix
from qcbound_ros.nav.outputs import Status
from qcbound_ros.sim.scenarios import REAL_ERRORS

SCENARIOS = ("city", "rover", "city-consumer-standard", "hills-shaky")
BEGIN = 12.0
CITY = {"duration": 30.0, "gnss_rate": 5.0}


def draws(count: int) -> int:
    """Each kind meets each scenario, with perfect sensors and then with real ones."""
    wrong, largest = 0, 0.0
    for seed in range(count):
        laps, kind = divmod(seed, len(KINDS))
        real, name = laps // len(SCENARIOS) % 2, SCENARIOS[laps % len(SCENARIOS)]
        wheels = ("odometry",) * (KINDS[kind] == "stuck wheels")
        run = simulated(name, seed, outages=((13.0, 20.0),), aids=wheels, **(REAL_ERRORS if real else {}))
        description, drive = drawn_fault(run, seed)
        ratio = worst(drive)
        wrong, largest = wrong + (ratio > 1.0), max(largest, ratio)
        if ratio > 1.0:
            print(f"seed {seed}, {name}: {description}: {ratio:.2f} times a level", flush=True)
    print(f"{wrong} of {count} drawn faults passed a level; the worst error was {largest:.2f} of its level")
    return wrong


def receivers(count: int) -> int:
    wrong = stuck = 0
    for seed in range(count):
        drive, has_step = drawn_receiver(seed)
        wrong += worst(drive) > 1.0
        stuck += not has_step and drive.last.status is not Status.CERTIFIED
    print(
        f"{wrong} of {count} drawn receivers passed a level, and {stuck} did not end CERTIFIED by themselves"
    )
    return wrong + stuck


def installations(count: int) -> int:
    """At default settings, from a cold start. A draw fails if it passes a level, or never has a bound."""
    ratios, shares = [], []
    for seed in range(count):
        run, told = drawn_installation(seed)
        drive = at_defaults(run, told).feed(run.events())
        ratios.append(worst(drive))
        shares.append(bounded_share(drive))
        if ratios[-1] > 1.0 or not shares[-1]:
            found = f"{ratios[-1]:.2f} times a level, with a bound for {shares[-1]:.0%}"
            print(f"seed {seed}, {run.scenario.name}: {found}", flush=True)
    wrong, unbounded = sum(ratio > 1.0 for ratio in ratios), shares.count(0.0)
    print(
        f"{wrong} of {count} drawn installations passed a level, and {unbounded} had no bound; "
        f"the worst error was {max(ratios):.2f} of its level, "
        f"and the median share with a bound {median(shares):.0%}"
    )
    return wrong + unbounded


def drifting(run, speed):
    return edited(run, Fix, lambda fix: shifted(fix, speed * (fix.t - run.scenario.start - BEGIN)), BEGIN)


def stepping_unwatched(run, east):
    return edited(run, Fix, lambda fix: [], BEGIN, BEGIN + 10, jumped(run, east, BEGIN))


SMALL_FAULTS = {
    "A step of the fixes, m": ((0.1, 0.2, 0.3, 0.5), lambda run, size: jumped(run, size, BEGIN)),
    "The same during a 10 s outage, m": ((1.0, 10.0, 50.0), stepping_unwatched),
    "A drift of the fixes for 18 s, m/s": ((0.01, 0.1, 1.0), drifting),
    "RTK float under a stale sigma, m": ((0.1, 0.2, 0.5), lambda run, size: floating(run, size, BEGIN)),
    "A step of the clock, s": ((0.01, 0.025, 0.05), lambda run, size: clock_step(run, BEGIN, size)),
    "One wrong roll rate, rad/s": ((0.25,), lambda run, size: spiked(run, 0, size, BEGIN)),
    "A factor on the gyro": ((1.05, 1.15, 1.5), rescaled),
    "A slip under `vehicle.model`, m/s": ((0.5, 1.0, 1.5), lambda run, _: run.events()),
}


def outcome(name, size, events, settings) -> str:
    slips = "slip" in name
    run = simulated(**CITY, motion=Drifting(size)) if slips else simulated(**CITY)
    changes = settings | {"bounds.rate": 5.0, "vehicle.model": "car" if slips else "free"}
    drive = quick(run, changes).feed(events(run, size))
    seen = faults(drive) or drive.statuses(25.0) != {Status.CERTIFIED}
    ratio = worst(on_true_clock(drive, BEGIN, size if "clock" in name else 0.0))
    return f"{ratio:.2g}{' flagged' if seen else ''}"


def small_faults() -> None:
    print("| Fault | Sizes | With the true noise | With the defaults |\n|---|---|---|---|")
    for name, (sizes, events) in SMALL_FAULTS.items():
        cells = [[f"{size:g}" for size in sizes]]
        cells += [
            [outcome(name, size, events, settings) for size in sizes] for settings in ({}, DEFAULT_SENSORS)
        ]
        print(f"| {name} | {' | '.join('; '.join(cell) for cell in cells)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 128
    failures = draws(count) + receivers(count // 2) + installations(count // 2 or 1)
    small_faults()
    sys.exit(bool(failures))
