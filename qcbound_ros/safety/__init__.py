"""Decisions from BoundedCovariance and PositionIntegrity messages. Needs no ROS."""

from .message import Bound, MalformedBound
from .position import PositionBound

__all__ = ["Bound", "MalformedBound", "PositionBound"]
