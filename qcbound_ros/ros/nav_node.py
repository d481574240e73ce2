"""`nav_node`: the lifecycle and the parameters around the navigator."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter

from ..bounds.pool import SolverPool
from ..jit.compiling import announcing_compilation
from ..nav.navigator import compile_kernels
from ..nav.own_odom import OwnOdom
from ..nav.schema import ParameterError, specs, updated
from ..safety.parameters import MonitorParameters
from ..settings import PlaySettings, Settings
from .diagnostics import Diagnostics
from .endpoints import Endpoints
from .navigation import Navigation
from .parameters import as_ros_parameters, declare, in_declared_type
from .publishing import Publishing
from .qos_overrides import refuse_unused_qos_overrides
from .running import run
from .wiring import Wiring

_DIAGNOSTICS_PERIOD = 1.0


class NavNode(LifecycleNode):
    """Configuring makes the filter and its solvers. Activating connects them to topics and services.

    Args:
        overrides: parameters that win over those of any file.
    """

    def __init__(self, overrides: Mapping[str, Any] | None = None) -> None:
        super().__init__("nav_node", parameter_overrides=as_ros_parameters(overrides or {}))
        self._configured: tuple[Navigation, SolverPool] | None = None
        self._wiring: Wiring | None = None
        self._next_epoch = 0
        self._odom = OwnOdom()
        """It outlives every filter, so that a change of parameters does not move the frame."""
        self._refusal: Exception | None = None
        foreign = {*specs(MonitorParameters()), *specs(PlaySettings())}
        self._settings = declare(self, Settings(), foreign, read_only=False)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        self._refuse_invalid_transitions()
        self._publishing = Publishing(self)
        self._diagnostics = Diagnostics(self, self._publishing)
        self.get_logger().info("Loading the kernels.")
        with announcing_compilation(self.get_logger().info):
            compile_kernels()
        if self._settings.node.autostart:
            for trigger in (self.trigger_configure, self.trigger_activate):
                if trigger() != TransitionCallbackReturn.SUCCESS:
                    raise self._refusal or RuntimeError("a lifecycle transition failed")
        # On the steady clock, so that a missing /clock can be reported.
        self.create_timer(_DIAGNOSTICS_PERIOD, self._report, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self._configure)

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self._activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self._deactivate)

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        return self._attempt(self._clean_up)

    on_shutdown = on_error = on_cleanup

    def destroy_node(self) -> None:
        self._clean_up()
        super().destroy_node()
        # rclpy leaves this, which keeps the node in DDS. The next one would wait for its dead ports.
        self._state_machine.destroy_when_not_in_use()

    def set_parameters_atomically(self, parameter_list: list[Parameter]) -> SetParametersResult:
        """Both services that set parameters come here. rclpy alone would refuse 10 for 10.0."""
        try:
            typed = [in_declared_type(parameter, self._settings) for parameter in parameter_list]
        except ParameterError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return super().set_parameters_atomically(typed)

    def _refuse_invalid_transitions(self) -> None:
        """Humble's rclpy would raise in the service's callback, and that ends the node."""
        service = self._service_change_state
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            wanted = request.transition
            available = {number: label for number, label, *_ in self._state_machine.available_transitions}
            if (wanted.label in available.values()) if wanted.label else (wanted.id in available):
                return change_state(request, response)
            _, state = self._state_machine.current_state
            text = f"Transition {wanted.label or wanted.id} is refused while the node is {state}"
            if self._settings.node.autostart:
                text += "; under a lifecycle manager, set node.autostart to false"
            self.get_logger().error(text)
            response.success = False
            return response

        service.callback = guarded

    def _attempt(self, step: Callable[[], None]) -> TransitionCallbackReturn:
        """rclpy would swallow an exception without a word."""
        try:
            step()
        except Exception as error:
            self._refusal = error
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        frames = self._settings.frames
        if len({frames.map, frames.odom, frames.base} - {""}) < 3:
            raise ParameterError("frames.map, frames.odom and frames.base must be three different names")
        pool = SolverPool(self._settings.bounds.solver, self._settings.bounds.workers)
        navigation = Navigation(self._settings, self.get_logger().error, self._next_epoch, pool.submit)
        with announcing_compilation(self.get_logger().info):
            pool.warm_up()
        self._configured = navigation, pool

    def _activate(self) -> None:
        assert self._configured is not None
        gc.freeze()  # A full collection over Numba's objects would hold up an IMU sample.
        self._wiring = Wiring(
            Endpoints(self, self._publishing), self._settings, self._odom, *self._configured
        )
        try:
            refuse_unused_qos_overrides(self)
        except ParameterError:
            self._deactivate()
            raise
        self.get_logger().info("Ready.")

    def _deactivate(self) -> None:
        if self._wiring is not None:
            self._wiring.close()
            self._wiring = None

    def _clean_up(self) -> None:
        self._deactivate()
        if self._configured is not None:
            navigation, pool = self._configured
            self._next_epoch, self._configured = navigation.epoch + 1, None
            pool.close()

    def _on_set_parameters(self, parameters: list[Any]) -> SetParametersResult:
        """A certificate holds for one model, so that model cannot change under it."""
        known = specs(self._settings)
        changes = {parameter.name: parameter.value for parameter in parameters if parameter.name in known}
        try:
            if changes and self._configured is not None:
                raise ParameterError("deactivate and clean up the node before you change its parameters")
            self._settings = updated(self._settings, changes)
        except ParameterError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def _report(self) -> None:
        if self._wiring is None:
            self._diagnostics.add("filter", [], summary="UNAVAILABLE (the node is not active)", level=1)
        else:
            self._wiring.report(self._diagnostics)
        self._diagnostics.publish()


def _simulated_sensors(source: str) -> dict[str, Any]:
    """The parameters that describe a scenario's sensors. `play` reports a source that is no good."""
    if os.path.exists(os.path.expanduser(source)):
        return {}
    from ..sim import scenario  # A robot has no use for the simulator's imports.

    try:
        return scenario(source).parameters | {"frames.use_tf": False, "output.tf": "base"}
    except ValueError:
        return {}


def main() -> int:
    """`--play=SOURCE` says what `play` plays, and so settles the clock and a simulation's parameters."""
    parser = argparse.ArgumentParser("nav_node", add_help=False, allow_abbrev=False)
    parser.add_argument("--play", default="")
    source = parser.parse_known_args()[0].play
    overrides = {"use_sim_time": True, **_simulated_sensors(source)} if source else {}
    # A solver written in Python would keep the GIL from the IMU's callback for 5 ms at a time.
    sys.setswitchinterval(1e-4)
    return run(lambda: NavNode(overrides))
