"""Decisions from a BoundedCovariance message. Needs no ROS."""

from .message import Bound, MalformedBound

__all__ = ["Bound", "MalformedBound"]
