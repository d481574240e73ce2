"""A monitor of your own: is the robot surely on its side of a fence that runs north-west?"""

import rclpy

from qcbound_ros.msg import BoundedCovariance
from qcbound_ros.safety import Bound

NORMAL, DISTANCE = (0.5**0.5, 0.5**0.5, 0.0), 50.0  # The fence, in the map frame.


def on_bound(message):
    bound = Bound.from_message(message)  # Raises MalformedBound; with no bound, `room` is NaN.
    room = DISTANCE - bound.position @ NORMAL - bound.protection_level(NORMAL)
    print(f"GO, {room:.2f} m to spare" if room > 0 and message.status == message.CERTIFIED else "STOP")


rclpy.init()
node = rclpy.create_node("fence_monitor")
node.create_subscription(BoundedCovariance, "bounded_covariance", on_bound, 10)
rclpy.spin(node)  # On a robot, also stop when the messages do.
