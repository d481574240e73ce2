"""Simulated drives with exact truth. The physics shares no code with the navigator that it tests."""

from .run import Run, Truth, simulate
from .scenarios import Scenario, scenario

__all__ = ["Run", "Scenario", "Truth", "scenario", "simulate"]
