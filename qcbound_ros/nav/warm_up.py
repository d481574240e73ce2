"""A few made-up events that pass through every kernel, so that none compiles in a sensor callback."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .aids.reading import AidReading
from .aids.standstill import ZeroRate, ZeroVelocity
from .aids.table import AID_OF_READING, EXAMPLES
from .certificate import certify, unavailable
from .diagnosis.steadied import steadied_force
from .events import Fix, Heading, Imu, Velocity, WheelOdometry
from .inertial.kalman import unexplained
from .inertial.truth import BATCH, ROWS
from .parameters import Parameters
from .position.levels import compile_levels
from .schema import updated


def exercise(navigator_type: Callable[[Parameters], Any]) -> None:
    """`Navigator` is passed in, because its module imports this one."""
    compile_levels()
    steadied_force(np.zeros((1, 6)))
    unexplained(np.eye(3), 0)
    changes = {"gnss.use_velocity": True, "imu.lever_arm": (0.1, 0.0, 0.0), "vehicle.model": "car"}
    changes["heading.baseline_yaw_sigma"] = 0.1
    parameters = updated(Parameters(), changes)
    navigator = navigator_type(parameters)
    for k in range(1, 43):
        t = k / 20
        if k % 4 == 2:
            navigator.feed(Fix(t, 45.0 + k * 1e-8, 0.0, 0.0))
        if k == 12:
            navigator.set_pose((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0), 0.01 * np.eye(6))
        if k == 13:
            for event in (Velocity(t, (0.0, 0.0, 0.0)), Heading(t, 0.0), WheelOdometry(t, 0.0)):
                navigator.feed(event)
        snapshot = navigator.feed(Imu(t, (0.0, 0.0, k * 1e-6), (0.0, 0.0, 9.8)))
        navigator.estimate()
        if snapshot:
            certify(snapshot, None)
            unavailable(snapshot)
    state = snapshot.track.aligned
    readings: list[AidReading] = [ZeroRate(t), ZeroVelocity(t), *EXAMPLES]
    for reading in readings:
        ready = state.with_parts(AID_OF_READING[type(reading)].parts, parameters)
        prediction = reading.measure(ready, parameters).prediction
        prediction.model.exact(np.zeros((0, ROWS, BATCH)), ready.belief(), prediction.arguments)
