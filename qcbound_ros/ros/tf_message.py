"""The one message that TF needs. `TFMessage` is None where tf2_msgs is not installed."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import TransformStamped
from transforms3d.quaternions import mat2quat

from ..arrays import Array

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None


def transform_message(parent: str, child: str, stamp: Any, parent_T_child: Array) -> TransformStamped:
    message = TransformStamped(child_frame_id=child)
    message.header.frame_id, message.header.stamp = parent, stamp
    p, q = message.transform.translation, message.transform.rotation
    p.x, p.y, p.z = parent_T_child[:3, 3].tolist()
    q.w, q.x, q.y, q.z = mat2quat(parent_T_child[:3, :3]).tolist()
    return message
