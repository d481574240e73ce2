"""The wheel odometry's messages."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...nav.events import WheelOdometry
from ..sensor import (
    GNSS_WORDS,
    ODOMETRY,
    POSE_ODOMETRY_WORDS,
    TWISTS,
    Candidate,
    Columns,
    CsvFile,
    Rows,
    Sensor,
)
from ..sigmas import sigma, variances
from ..stamps import fill_header, seconds

_OTHER_ODOMETRY = rf"{GNSS_WORDS}|{POSE_ODOMETRY_WORDS}|slam|/pose/map$|(?<![a-z])ins(?![a-z])"
_COLUMNS = Columns(
    {"forward": "m/s"}, ({"left": "m/s"}, {"std_forward": "m/s"}, {"std_left": "m/s"}, {"yaw_rate": "rad/s"})
)
_USELESS_YAW_VARIANCE = 1.0
"""(rad/s)^2. Drivers mark a yaw rate that they do not measure with anything from 1e3 up."""
_ABSENT_VARIANCE = 1e9


def odometry_event(message: Any) -> WheelOdometry:
    """From the twist of nav_msgs/Odometry, geometry_msgs/TwistWithCovarianceStamped or TwistStamped."""
    t, twist = seconds(message.header.stamp), message.twist
    if not hasattr(twist, "covariance"):
        return WheelOdometry(t, twist.linear.x, twist.linear.y, yaw_rate=_known(twist.angular.z))
    linear, covariance = twist.twist.linear, twist.covariance
    yaw_rate = _known(twist.twist.angular.z) if 0 <= covariance[35] < _USELESS_YAW_VARIANCE else None
    return WheelOdometry(
        t, linear.x, linear.y, float(covariance[0]) or None, float(covariance[7]) or None, yaw_rate
    )


def _known(yaw_rate: float) -> float | None:
    return yaw_rate if math.isfinite(yaw_rate) else None


def fill_wheel_odometry(message: Any, event: WheelOdometry, frame: str) -> Any:
    """nav_msgs/Odometry with a twist in `frame`, and no pose."""
    fill_header(message.header, event.t, "odom")
    message.child_frame_id = frame
    linear, covariance = message.twist.twist.linear, message.twist.covariance
    linear.x, linear.y = float(event.forward), float(event.left)
    covariance[0], covariance[7] = event.forward_variance or 0.0, event.left_variance or 0.0
    message.twist.twist.angular.z = float(event.yaw_rate or 0.0)
    covariance[35] = _ABSENT_VARIANCE if event.yaw_rate is None else 0.0
    return message


def _events(rows: Rows) -> Iterable[WheelOdometry]:
    left = np.where(np.isnan(rows["left"]), 0.0, rows["left"])
    return map(
        WheelOdometry,
        rows["t"].tolist(),
        rows["forward"].tolist(),
        left.tolist(),
        variances(rows["std_forward"]),
        variances(rows["std_left"]),
        map(_known, rows["yaw_rate"].tolist()),
    )


def _cells(event: WheelOdometry) -> dict[str, float]:
    return {
        "forward": event.forward,
        "left": event.left,
        "std_forward": sigma(event.forward_variance),
        "std_left": sigma(event.left_variance),
        "yaw_rate": math.nan if event.yaw_rate is None else event.yaw_rate,
    }


def _may_be(topic: Candidate) -> bool:
    return not re.search(_OTHER_ODOMETRY, topic.name) and (topic.type == ODOMETRY or "wheel" in topic.name)


def _is_likely(topic: Candidate) -> bool:
    if re.search(r"wheel|encoder|controller|diff_?drive", topic.name):
        return True
    receivers_own = (topic.beside_fix and topic.name != "/odom") or "novatel" in topic.name
    return topic.leaf == "odom" and not receivers_own


SENSOR = Sensor(
    label="wheel odometry",
    event=WheelOdometry,
    group="odometry",
    topic="wheel/odometry",
    readers=dict.fromkeys((ODOMETRY, *TWISTS), odometry_event),
    fill=fill_wheel_odometry,
    frame="base_link",
    csv=CsvFile("odometry.csv", _COLUMNS, _events),
    cells=_cells,
    queue=400,
    may_be=_may_be,
    is_likely=_is_likely,
)
