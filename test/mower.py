"""A simulated mower on a straight lane that leads under a tree. It goes at the speed that it is told."""

import dataclasses

import numpy as np

from qcbound_ros.sim import Solution, Stretch, scenario, simulate
from qcbound_ros.sim.motions import Motion

ARM = (0.1, 0.0, 0.4)
_RAMP = 1.0
"""Seconds for a change of speed."""


@dataclasses.dataclass(frozen=True)
class Commanded(Motion):
    changes: tuple[tuple[float, float], ...] = ()
    """When the speed began to change, and by how much."""

    def speed(self, t):
        ramps = [(np.clip((t - since) / _RAMP, 0.0, 1.0), by) for since, by in self.changes]
        return sum((by * x * x * (3 - 2 * x) for x, by in ramps), 0.0 * t)

    def corners(self, end):
        return sorted({t + ramp for t, _ in self.changes for ramp in (0.0, _RAMP)})


class Mower:
    """Beyond `tree` metres from its start, its receiver falls to float and drifts away."""

    def __init__(self, tree, duration):
        fields = {"imu_rate": 20.0, "gnss_rate": 5.0, "odometry_rate": 4.0, "odometry_sigma": 0.03}
        fields |= {"aids": ("odometry", "no_slip"), "dead_band": 0.01, "wheel_yaw_rate": "true"}
        fields |= {"gnss_sigma": 0.02, "solution": Solution.FIXED, "gnss_lever_arm": ARM, "outages": ()}
        self._run = simulate(scenario("rover", motion=Commanded(), duration=duration, **fields))
        self._events, self._tree, self._speed, self.t = list(self._run.events()), tree, 0.0, 0.0

    @property
    def distance(self):
        return float(np.linalg.norm(self._run.truth_at(self.t).position))

    @property
    def has_float(self):
        return any(stretch.end > self.t for stretch in self._run.stretches)

    def drive(self, speed, seconds):
        """The sensors' events meanwhile. A new plan has the same past as the old, noise and all."""
        plan = self._run.scenario
        if speed != self._speed:
            plan = dataclasses.replace(
                plan, motion=Commanded((*plan.motion.changes, (self.t, speed - self._speed)))
            )
        if (self.distance > self._tree) != self.has_float:
            plan = dataclasses.replace(plan, stretches=self._with_other_sky(plan))
        if plan is not self._run.scenario:
            self._run = simulate(plan)
            self._events = list(self._run.events())
        begin, self.t, self._speed = self.t, self.t + seconds, speed
        return [event for event in self._events if begin + 1e-6 < event.t <= self.t + 1e-6]

    def _with_other_sky(self, plan):
        if self.has_float:
            return (*plan.stretches[:-1], dataclasses.replace(plan.stretches[-1], end=self.t))
        return (*plan.stretches, Stretch(self.t, plan.duration, "float", 0.25, drift=(0.05, -0.05, 0.0)))
