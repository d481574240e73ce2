"""The navigator's own part of /diagnostics, from rclpy or from a bag."""

from __future__ import annotations

from typing import Any

from .causes import Symptoms
from .fix_trust import TrustChange, from_values


def namespace(name: str) -> str:
    """Of a topic or a node, with a slash at each end."""
    return f"/{name.strip('/')}".rpartition("/")[0] + "/"


def navigator_parts(diagnostics: Any, bounds_topic: str) -> dict[str, Any]:
    """The statuses by part, if the message is from the `nav_node` in the namespace of that topic."""
    parts = {status.name.rpartition(": ")[2]: status for status in diagnostics.status}
    if "filter" not in parts or "solver" not in parts:
        return {}
    return parts if namespace(parts["filter"].hardware_id) == namespace(bounds_topic) else {}


def symptoms_in(diagnostics: Any, bounds_topic: str) -> Symptoms | None:
    """None for another node's message."""
    parts = navigator_parts(diagnostics, bounds_topic)
    return Symptoms.from_values(_values(parts["filter"])) if parts else None


def trust_changes_in(diagnostics: Any, bounds_topic: str) -> list[TrustChange]:
    parts = navigator_parts(diagnostics, bounds_topic)
    return from_values(_values(parts["filter"])) if parts else []


def _values(status: Any) -> dict[str, str]:
    return {pair.key: pair.value for pair in status.values}
