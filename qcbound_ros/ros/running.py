"""Starts, spins and ends a node, in the same way for all of them."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import rclpy
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from .startup import STOP_SIGNALS

try:
    from rclpy.experimental import EventsExecutor as Executor  # A third of the CPU for each message.
except ImportError:
    from rclpy.executors import SingleThreadedExecutor as Executor

SomeNode = TypeVar("SomeNode", bound=Node)


class Spinner:
    """An executor that notices SIGINT and SIGTERM, however often they come."""

    def __init__(self, node: Node) -> None:
        self.stopped = False
        self._executor = Executor()
        self._executor.add_node(node)
        for number in STOP_SIGNALS:
            signal.signal(number, self._stop)

    def spin_once(self, timeout: float = 0.1) -> None:
        self._executor.spin_once(timeout_sec=timeout)

    def close(self) -> None:
        for number in STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        self._executor.shutdown()

    def _stop(self, *_: Any) -> None:
        self.stopped = True


def _spin(node: Node, spinner: Spinner) -> None:
    while not spinner.stopped:
        spinner.spin_once()


def run(make_node: Callable[[], SomeNode], work: Callable[[SomeNode, Spinner], None] = _spin) -> int:
    """Make the node, `work` until a signal comes, and destroy it. Returns the exit status.

    A ValueError or OSError means bad input: it is printed with no traceback, and the status is 2.
    """
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # The types are private to rclpy, and differ between distributions.
        print(f"error: bad ROS arguments or parameter file: {error}", file=sys.stderr)
        return 2
    try:
        node = make_node()
        spinner = Spinner(node)
        try:
            work(node, spinner)
        finally:
            spinner.close()
            node.destroy_node()
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    finally:
        rclpy.try_shutdown()
    return 0
