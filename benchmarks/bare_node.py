"""What rclpy alone costs: the topics and rates of `nav_node`, with its executor, and no computation.

By default it uses ordinary messages. With `--raw` the IMU and the odometry are bytes, as in `nav_node`.
"""

from __future__ import annotations

import struct
import sys

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu, NavSatFix

from qcbound_ros.msg import BoundedCovariance, PositionIntegrity, ProtectionLevels
from qcbound_ros.ros.endpoints import best_effort
from qcbound_ros.ros.running import run

_STATES = 18
_BOUNDS_PERIOD_NS = 100_000_000
_STAMP = struct.Struct("=4xiI")
_STAMP_END = _STAMP.size


class BareNode(Node):
    """Its messages are made once, and only their stamps change."""

    def __init__(self, raw: bool) -> None:
        super().__init__("bare_node")
        matrices = dict.fromkeys(("nominal", "lower", "upper", "dominating"), [1.0] * _STATES**2)
        bounds = BoundedCovariance(state_names=["position_x"] * _STATES, status=2, **matrices)
        self._odometry = Odometry()
        self._odometry_bytes = serialize_message(self._odometry)[_STAMP_END:]
        self._odometry_publisher = self.create_publisher(Odometry, "odometry/filtered", 100)
        messages = {
            "position_integrity": PositionIntegrity(),
            "bounded_covariance": bounds,
            "protection_levels": ProtectionLevels(),
            "gnss/filtered": NavSatFix(),
        }
        self._with_bounds = [
            (self.create_publisher(type(message), topic, 10), message) for topic, message in messages.items()
        ]
        self._slot = -1
        diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, lambda: diagnostics.publish(DiagnosticArray()))
        self.create_subscription(NavSatFix, "gnss/fix", lambda message: None, best_effort(200))
        on_imu = self._on_bytes if raw else self._on_message
        self.create_subscription(Imu, "imu/data", on_imu, best_effort(2000), raw=raw)

    def _on_message(self, imu: Imu) -> None:
        stamp = self._odometry.header.stamp = imu.header.stamp
        self._odometry_publisher.publish(self._odometry)
        self._publish_bounds(stamp.sec, stamp.nanosec)

    def _on_bytes(self, imu: bytes) -> None:
        self._odometry_publisher.publish(imu[:_STAMP_END] + self._odometry_bytes)
        self._publish_bounds(*_STAMP.unpack_from(imu))

    def _publish_bounds(self, sec: int, nanosec: int) -> None:
        if (slot := nanosec // _BOUNDS_PERIOD_NS) != self._slot:
            self._slot = slot
            for publisher, message in self._with_bounds:
                message.header.stamp.sec, message.header.stamp.nanosec = sec, nanosec
                publisher.publish(message)


if __name__ == "__main__":
    sys.exit(run(lambda: BareNode(raw="--raw" in sys.argv)))
