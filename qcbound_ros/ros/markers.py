"""RViz markers for a decision: horizontal ellipses about the estimate, and the state in words."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Point
from rclpy.duration import Duration
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from ..arrays import Array
from ..safety.decision import Decision, State
from ..safety.message import Bound

_ANGLES = np.linspace(0.0, 2 * math.pi, 49)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_COLOURS = {
    State.STOP: ColorRGBA(r=0.9, g=0.2, b=0.15, a=1.0),
    State.WARN: ColorRGBA(r=1.0, g=0.7, b=0.0, a=1.0),
    State.OK: ColorRGBA(r=0.1, g=0.75, b=0.45, a=1.0),
}
_BLUE = ColorRGBA(r=0.35, g=0.65, b=1.0, a=1.0)
_WHITE = ColorRGBA(r=1.0, g=1.0, b=1.0, a=0.6)
_LINE_SHARE = 0.02
"""A line's width over its ellipse's longer half-axis, so that centimetres draw as well as metres."""


def decision_markers(
    decision: Decision, frame: str, position: Array, horizontal_limit: float, lifetime: float
) -> MarkerArray:
    """With no usable bound the ellipses are deleted, and the words stay at `position`."""
    shapes = _shapes(decision.bound, horizontal_limit) if decision.bound else {}
    if decision.position:
        radii = {"certified": decision.position.horizontal_protection_level, "alert_limit": horizontal_limit}
        shapes = {name: np.diag([radius * radius] * 2) for name, radius in radii.items()}
    colour = _COLOURS[decision.state]
    markers = [
        _ellipse(name, shapes.get(name), shade)
        for name, shade in (("nominal", _BLUE), ("certified", colour), ("alert_limit", _WHITE))
    ]
    text = f"{decision.state.name}\n{decision.description}"
    markers.append(Marker(ns="state", type=Marker.TEXT_VIEW_FACING, text=text, color=colour))
    markers[-1].scale.z = 1.0
    x, y, z = position.tolist()
    for marker in markers:
        marker.header = Header(frame_id=frame)  # With a zero stamp, RViz takes the newest transform.
        marker.pose.position = Point(x=x, y=y, z=z)
        marker.lifetime = Duration(seconds=lifetime).to_msg()
    return MarkerArray(markers=markers)


def _shapes(bound: Bound, horizontal_limit: float) -> dict[str, Array]:
    """Each ellipse as the (2, 2) matrix M of x' inv(M) x = 1."""
    sigmas_squared = -2 * math.log(bound.integrity_risk)
    return {
        "nominal": sigmas_squared * bound.nominal[:2, :2],
        "certified": sigmas_squared * bound.dominating[:2, :2],
        "alert_limit": horizontal_limit**2 * np.eye(2),
    }


def _ellipse(name: str, shape: Array | None, colour: ColorRGBA) -> Marker:
    if shape is None or not shape.any() or not np.isfinite(shape).all():
        return Marker(ns=name, action=Marker.DELETE)
    squares, axes = np.linalg.eigh(shape)
    half_axes = np.sqrt(np.maximum(squares, 0.0))
    points = [Point(x=x, y=y) for x, y in ((axes * half_axes) @ _CIRCLE).T.tolist()]
    marker = Marker(ns=name, type=Marker.LINE_STRIP, points=points, color=colour)
    marker.scale.x = _LINE_SHARE * float(half_axes[-1])
    return marker
