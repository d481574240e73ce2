"""Healthy sensors, installed in ways that the user has not described, or only roughly."""

import math

import numpy as np
from drives import Drive, simulated

from qcbound_ros.nav import schema
from qcbound_ros.nav.outputs import Status
from qcbound_ros.nav.parameters import Parameters
from qcbound_ros.sim.scenarios import INSTALLATION_ERRORS, REAL_ERRORS

DEFAULTS = {name: value for name, value in schema.values(Parameters()).items() if "datum." not in name}
CHEAP = {"filter.rate": 2.0, "bounds.rate": 2.0}
VEHICLES = ("city", "rover", "boat", "multirotor")
STOP, OUTAGE, DURATION = (35.0, 50.0), 10.0, 75.0


def at_defaults(run, told=None, rates=None):
    """A cold navigator that knows nothing of the run but `told`."""
    return Drive(run, DEFAULTS | (rates or {}) | (told or {}), aligned=False)


def bounded_share(drive, begin=0.0, end=math.inf):
    return np.mean([bound.status is not Status.UNAVAILABLE for bound in drive.between(begin, end)])


def drawn_installation(seed):
    """A run with a rest, a stop and an outage, and the parameters that its user has set."""
    rng, name = np.random.default_rng(seed), VEHICLES[seed % len(VEHICLES)]
    is_described, has_wheels = seed // len(VEHICLES) % 2, name in ("city", "rover")
    aids = [aid for aid in ("velocity", "heading", "odometry")[: 2 + has_wheels] if rng.random() < 0.7]
    fields = REAL_ERRORS | INSTALLATION_ERRORS
    told = {"gnss.use_velocity": "velocity" in aids}
    if name == "rover":  # Nothing else shows the heading of so slow a vehicle.
        told["vehicle.model"] = "differential"
    if is_described:
        fields |= {"gnss_lever_arm": tuple(rng.normal(size=3)), "baseline_yaw": rng.uniform(-3.0, 3.0)}
        told |= {"gnss.lever_arm": fields["gnss_lever_arm"], "heading.baseline_yaw": fields["baseline_yaw"]}
        told |= {"vehicle.model": "car"} if name == "city" else {}
        told |= {"heading.baseline_yaw_sigma": fields["baseline_yaw_sigma"]} if rng.random() < 0.5 else {}
    else:
        fields["baseline_yaw"] = rng.choice([0.0, 0.0, math.pi / 2, math.pi])
    if has_wheels:
        fields["wheel_yaw_rate"] = str(rng.choice(["none", "true", "zero"]))
    if name != "city":
        fields["stop_yaw_rate"] = rng.uniform(-0.02, 0.02)
    if name == "city" and not is_described:
        fields["crab"] = (rng.uniform(15.0, 60.0), rng.uniform(-0.3, 0.3))
    lost = rng.uniform(STOP[0] - 5.0, DURATION - OUTAGE - 5.0)
    run = simulated(
        name,
        seed,
        duration=DURATION,
        initial_rest=3.0,
        stops=(STOP,),
        outages=((lost, lost + OUTAGE),),
        aids=tuple(aids),
        imu_rate=50.0,
        gnss_rate=float(rng.choice([1.0, 5.0])),
        imu_lag=rng.choice([0.0, rng.uniform(0.0, 0.05)]),
        **fields,
    )
    return run, told
