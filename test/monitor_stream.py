"""Bounds for a monitor, on a clock that the test moves."""

from bound_messages import bound_message

from qcbound_ros.nav.schema import updated
from qcbound_ros.safety.monitor import Monitor
from qcbound_ros.safety.parameters import MonitorParameters


class Stream:
    """Punctual bounds at 8 Hz into a monitor; by default its horizontal limit is 10 m."""

    def __init__(self, changes=None):
        self.monitor = Monitor(updated(MonitorParameters(), changes or {}))
        self.t = 100.0

    def send(self, level=1.0, seconds=0.125, **changes):
        for _ in range(round(seconds * 8)):
            self.t += 0.125
            message = bound_message(self.t, horizontal_protection_level=level, **changes)
            decision = self.monitor.receive(message, self.t, self.t)
        return decision


def verdict(decision):
    return decision.state, decision.reasons
