"""Declares a parameter schema to ROS."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..nav.schema import Schema, Spec, specs, updated, values
from ..retired import without_retired

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def declare(node: Node, defaults: Schema, foreign: Collection[str] = (), read_only: bool = True) -> Schema:
    """Declare every parameter of a schema, and return it with the user's values.

    An integer may stand for a float. A bad value or an unknown name raises ParameterError. `foreign`
    names the parameters of other nodes, or whole groups of them, which a shared file may hold under `/**`.
    """
    known = specs(defaults)
    # rclpy ignores overrides that are never declared, and has no public way to list them.
    given = {
        name: override.value
        for name, override in node._parameter_overrides.items()
        if name in known or not _is_foreign(name, foreign)
    }
    settings = updated(defaults, without_retired(given, node.get_logger().warning))
    for name, value in values(settings).items():
        descriptor = _descriptor(known[name], read_only)
        node.declare_parameter(name, _for_ros(value), descriptor, ignore_override=True)
    return settings


def as_ros_parameters(given: Mapping[str, Any]) -> list[Parameter]:
    return [Parameter(name, value=_for_ros(value)) for name, value in given.items()]


def in_declared_type(parameter: Parameter, settings: Any) -> Parameter:
    """The parameter as a file would give it, such as 10.0 for 10. A bad value raises ParameterError."""
    if parameter.name not in specs(settings):
        return parameter
    value = values(updated(settings, {parameter.name: parameter.value}))[parameter.name]
    return Parameter(parameter.name, value=_for_ros(value))


def _is_foreign(name: str, foreign: Collection[str]) -> bool:
    group = name.partition(".")[0]
    return name in foreign or group in foreign or name.startswith(_OWNED_BY_ROS)


def _for_ros(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def _descriptor(spec: Spec, read_only: bool) -> ParameterDescriptor:
    description = f"{spec.doc} [{spec.unit}]" if spec.unit else spec.doc
    descriptor = ParameterDescriptor(description=description, read_only=read_only)
    if spec.choices:
        descriptor.additional_constraints = f"One of {', '.join(spec.choices)}."
    elif isinstance(spec.default, tuple):
        descriptor.additional_constraints = f"Three numbers from {spec.low:g} to {spec.high:g}."
    elif math.isfinite(spec.low) and math.isfinite(spec.high):
        if isinstance(spec.default, int):
            descriptor.integer_range = [IntegerRange(from_value=int(spec.low), to_value=int(spec.high))]
        else:
            limits = FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
            descriptor.floating_point_range = [limits]
    return descriptor
