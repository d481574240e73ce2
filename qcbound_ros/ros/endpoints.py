"""A set of publishers, subscriptions and services that end together, each topic with QoS overrides."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSPolicyKind, QoSProfile, ReliabilityPolicy
from rclpy.qos_overriding_options import QoSOverridingOptions

from ..nav.schema import ParameterError
from .publishing import Publisher, Publishing

OVERRIDABLE_POLICIES = (
    QoSPolicyKind.HISTORY,
    QoSPolicyKind.DEPTH,
    QoSPolicyKind.RELIABILITY,
    QoSPolicyKind.DURABILITY,
)
_OVERRIDABLE = QoSOverridingOptions(OVERRIDABLE_POLICIES)


def best_effort(depth: int) -> QoSProfile:
    """A subscription with this QoS hears reliable and best-effort publishers alike."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def latched(depth: int) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Endpoints:
    def __init__(self, node: Node, publishing: Publishing) -> None:
        self.node, self._publishing = node, publishing
        self._destroyers: dict[Any, Callable[[Any], Any]] = {}

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int = 10) -> Publisher:
        return self._topic(self._publishing.open, Publisher.close, kind, topic, qos)

    def subscription(
        self, kind: type, topic: str, callback: Callable[[Any], None], qos: QoSProfile, raw: bool = False
    ) -> Any:
        create, destroy = self.node.create_subscription, self.node.destroy_subscription
        return self._topic(create, destroy, kind, topic, callback, qos, raw=raw)

    def service(self, kind: type, name: str, callback: Callable[[Any, Any], Any]) -> None:
        self._destroyers[self.node.create_service(kind, name, callback)] = self.node.destroy_service

    def destroy(self, endpoint: Any) -> None:
        self._destroyers.pop(endpoint)(endpoint)

    def close(self) -> None:
        for endpoint in list(self._destroyers):
            self.destroy(endpoint)

    def _topic(self, create: Any, destroy: Any, kind: type, topic: str, *rest: Any, **options: Any) -> Any:
        try:
            endpoint = create(kind, topic, *rest, qos_overriding_options=_OVERRIDABLE, **options)
        except (ParameterException, RuntimeError, TypeError) as error:
            raise ParameterError(f"cannot open the topic {topic}; check its qos_overrides: {error}") from None
        self._destroyers[endpoint] = destroy
        return endpoint
