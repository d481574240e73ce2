"""Recordings to tune on, and damage to do to them."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from qcbound_ros.analysis.tune.aids import aid_findings
from qcbound_ros.analysis.tune.clock import leads
from qcbound_ros.analysis.tune.findings import Given, changes
from qcbound_ros.analysis.tune.installation import find_installation
from qcbound_ros.analysis.tune.logs import aid_logs, fix_log, imu_log
from qcbound_ros.config import load_settings
from qcbound_ros.nav.events import Fix, Imu, Velocity
from qcbound_ros.sim import scenario, simulate
from qcbound_ros.sim.scenarios import REAL_ERRORS

G, DEGREE = 9.80665, math.pi / 180
SQUARE_MOUNTINGS = Rotation.create_group("O").as_matrix().round()
WHEELED = {
    "aids": ("odometry", "no_slip"),
    "odometry_sigma": 0.03,
    "travel_slopes": (0.01, -0.01),
    "gnss_rate": 2.0,
    "gnss_lever_arm": (0.5, 0.0, 1.0),
    "gnss_time_offset": -0.08,
    **REAL_ERRORS,
    "gnss_time_offset_sigma": 0.01,
    "imu_rate": 25.0,
}
"""The fields of a scenario for one vehicle on many days: its fixes are about 0.08 s late on each."""
WHEELED_SETTINGS = ("vehicle.model=car", "gnss.lever_arm=0.5,0,1")
"""What its owner knows."""


def drive_of(name, duration=120.0, seed=0, **changes):
    run = simulate(scenario(name, **{"duration": duration, "imu_rate": 25.0, "outages": (), **changes}), seed)
    return list(run.events())


def misread(events, gyro=1.0, accel=1.0, base_R_imu=None, late=0.0):
    """As an IMU so mounted and scaled would report them, with the receiver's stamps late by some seconds."""
    turn = np.eye(3) if base_R_imu is None else base_R_imu

    def damaged(event):
        if isinstance(event, Imu):
            rate, force = (event.gyro @ turn) * gyro, (event.accel @ turn) * accel
            return Imu(event.t, tuple(rate.tolist()), tuple(force.tolist()))
        return event._replace(t=event.t + late) if isinstance(event, Fix | Velocity) else event

    return sorted(map(damaged, events), key=lambda event: event.t)


def with_excursion(events, start, metres=6.0, seconds=20.0):
    """The fixes swing north and back, as under multipath."""

    def moved(fix):
        phase = np.clip((fix.t - start) / seconds, 0, 1)
        return fix._replace(lat=fix.lat + metres * math.sin(math.pi * phase) ** 2 / 111_000)

    return [moved(event) if isinstance(event, Fix) else event for event in events]


def installed(events, *settings, named=()):
    """The part of tuning that needs no filter: the installation, the user's settings, and the fixes."""
    given = Given(load_settings(None, settings), named)
    fixes = fix_log(events, given.parameters.gnss)
    wheels = aid_logs(events, given.parameters).get("odometry")
    offset = given["imu.time_offset"]
    installation = find_installation(imu_log(events, offset), fixes, wheels, leads(events, offset), given)
    return installation, given, fixes


def installed_with_aids(events, *settings):
    """The values that those findings would write, and the warnings."""
    installation, given, _ = installed(events, *settings)
    arrival = leads(events, given["imu.time_offset"])
    aids = aid_findings(aid_logs(events, given.parameters), arrival, installation, given)
    return changes(installation.findings | aids), given.warnings
