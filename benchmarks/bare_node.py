"""What rclpy alone costs: the topics and rates of `nav_node`, with its executor, and no computation."""

from __future__ import annotations

import sys

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix

from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.ros.endpoints import best_effort
from qcbound_ros.ros.running import run

_STATES = 18
_BOUNDS_PERIOD_NS = 100_000_000


class BareNode(Node):
    """Its messages are made once, and only their stamps change."""

    def __init__(self) -> None:
        super().__init__("bare_node")
        matrices = dict.fromkeys(("nominal", "lower", "upper", "dominating"), [1.0] * _STATES**2)
        self._odometry, self._fix = Odometry(), NavSatFix()
        self._bounds = BoundedCovariance(state_names=["position_x"] * _STATES, status=2, **matrices)
        self._slot = -1
        self._odometry_publisher = self.create_publisher(Odometry, "odometry/filtered", 100)
        self._bounds_publisher = self.create_publisher(BoundedCovariance, "bounded_covariance", 10)
        self._fix_publisher = self.create_publisher(NavSatFix, "gnss/filtered", 10)
        diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_timer(1.0, lambda: diagnostics.publish(DiagnosticArray()))
        self.create_subscription(NavSatFix, "gnss/fix", lambda message: None, best_effort(200))
        self.create_subscription(Imu, "imu/data", self._on_imu, best_effort(2000))

    def _on_imu(self, message: Imu) -> None:
        stamp = self._odometry.header.stamp = message.header.stamp
        self._odometry_publisher.publish(self._odometry)
        if (slot := stamp.nanosec // _BOUNDS_PERIOD_NS) != self._slot:
            self._slot = slot
            self._bounds.header.stamp = self._fix.header.stamp = stamp
            self._bounds_publisher.publish(self._bounds)
            self._fix_publisher.publish(self._fix)


if __name__ == "__main__":
    sys.exit(run(BareNode))
