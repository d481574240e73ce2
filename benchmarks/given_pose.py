"""What a given pose does to a cold start: a true one, and one whose heading or position is wrong.

    python benchmarks/given_pose.py [--runs N]

The settings are the defaults, and the simulated sensors have every error that those expect.
"""

from __future__ import annotations

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from table import report

from qcbound_ros.nav.certificate import certify
from qcbound_ros.nav.events import Imu
from qcbound_ros.nav.navigator import Navigator
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.nav.schema import updated
from qcbound_ros.sim import Run, scenario, simulate
from qcbound_ros.sim.scenarios import REAL_ERRORS

GIVEN_AT, REST, DURATION = 3.0, 5.0, 45.0
RVIZ = 0.0685
CASES = (
    ("city-shaky-rtk", 5.0),
    ("city-shaky-rtk", 1.0),
    ("city-shaky-standard", 1.0),
    ("rover-shaky-rtk", 5.0),
)
"""Scenarios, with the rate of their fixes."""


class Given(NamedTuple):
    yaw_variance: float
    turn: float = 0.0
    east: float = 0.0


TRUE = {"true, RViz's covariance": Given(RVIZ), "true, tight": Given(1e-3), "true, wide": Given(0.5)}
WRONG = {
    "heading 90 deg off, RViz's covariance": Given(RVIZ, math.pi / 2),
    "heading 90 deg off, tight": Given(1e-3, -math.pi / 2),
    "position 20 m off": Given(RVIZ, east=20.0),
}


class Outcome(NamedTuple):
    certified: float
    """When BoundedCovariance first was."""
    dropped: float
    """When the pose was no longer used."""
    position_share: float
    ledger_share: float
    """The worst horizontal error over the level of PositionIntegrity, and of BoundedCovariance."""


def outcome(run: Run, given: Given | None) -> Outcome:
    """The run ends once the pose can make no more difference."""
    navigator = Navigator(updated(Parameters(), {k: v for k, v in run.parameters.items() if "datum" in k}))
    certified, dropped, rows = math.inf, math.inf, [(GIVEN_AT, 0.0, 0.0, math.inf, math.inf)]
    for event in run.events():
        snapshot = navigator.feed(event)
        if given and isinstance(event, Imu) and math.isclose(event.t, GIVEN_AT):
            truth = run.truth_at(event.t)
            attitude = Rotation.from_euler("z", given.turn) * Rotation.from_quat(truth.quaternion)
            covariance = np.diag([0.25, 0.25, 0.0, 0.0, 0.0, given.yaw_variance])
            navigator.set_pose(truth.position + np.array([given.east, 0, 0]), attitude.as_quat(), covariance)
        elif snapshot and snapshot.t > GIVEN_AT and (bound := certify(snapshot, None)).estimate:
            levels = bound.position_integrity.horizontal_protection_level, bound.horizontal_protection_level
            rows.append((bound.t, *bound.estimate.position[:2], *levels))
            certified = min(certified, bound.t if bound.status is Status.CERTIFIED else math.inf)
            dropped = min(dropped, math.inf if snapshot.track.unposed else bound.t)
            if dropped < math.inf and (certified < math.inf or given in WRONG.values()):
                break
    table = np.array(rows)
    errors = np.linalg.norm(run.truth_at(table[:, 0]).position[:, :2] - table[:, 1:3], axis=1)
    return Outcome(certified, dropped, *(errors[:, None] / table[:, 3:]).max(axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2, help="of each case")
    seeds = range(parser.parse_args().runs)
    common = {"outages": (), "imu_rate": 20.0, "initial_rest": REST, "duration": DURATION, **REAL_ERRORS}
    runs = [
        simulate(scenario(name, gnss_rate=rate, **common), seed, initial_yaw=float(seed))
        for name, rate in CASES
        for seed in seeds
    ]
    unaided = np.array([min(outcome(run, None).certified, DURATION) for run in runs])
    for name, given in (TRUE | WRONG).items():
        found = Outcome(*np.transpose([outcome(run, given) for run in runs]))
        if name in TRUE:
            delays = np.minimum(found.certified, DURATION) - unaided
            detail = f"mean {delays.mean():.1f} s"
            report(f"{name}: most delay of CERTIFIED, s", delays.max(), "<= 0", delays.max() <= 0, detail)
        worst = max(np.max(found.position_share), np.max(found.ledger_share))
        first, last = np.min(found.dropped) - REST, np.max(found.dropped) - REST
        detail = f"dropped {first:.1f} to {last:.1f} s after setting off"
        report(f"{name}: worst error over level", worst, "<= 1", worst <= 1, detail if given.turn else "")


if __name__ == "__main__":
    main()
