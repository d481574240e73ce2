"""Reliable KEEP_ALL subscribers that never read. Arguments: pairs of a message type and a topic."""

import signal
from importlib import import_module

import rclpy
from rclpy.qos import HistoryPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
node = rclpy.create_node("stalled")
words = remove_ros_args()[1:]
for kind, topic in zip(words[::2], words[1::2], strict=True):
    package, name = kind.split("/")
    qos = QoSProfile(history=HistoryPolicy.KEEP_ALL)
    node.create_subscription(getattr(import_module(f"{package}.msg"), name), topic, print, qos)
signal.sigwait([signal.SIGINT])
node.destroy_node()
rclpy.shutdown()
