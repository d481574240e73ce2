"""Simulated drives with exact truth. The physics shares no code with the navigator that it tests."""

from ..nav.events import Solution
from .downtown import downtown_stretches
from .pose_sensors import Compass, Localiser, PoseOdometer, PoseOffset
from .receiver import Stretch
from .run import Run, Truth, simulate
from .scenarios import Scenario, scenario

__all__ = [
    "Compass",
    "Localiser",
    "PoseOdometer",
    "PoseOffset",
    "Run",
    "Scenario",
    "Solution",
    "Stretch",
    "Truth",
    "downtown_stretches",
    "scenario",
    "simulate",
]
