"""The settings as ROS parameters. Every change and every refusal is logged."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import ParameterNotDeclaredException
from rclpy.node import Node
from rclpy.parameter import Parameter

from adaptive_odom.config import nearest_name_hint, settings_of
from adaptive_odom.io.settings_file import TAKEN_BY_ROS, parse_setting
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.odometry.descriptors import descriptor_of
from adaptive_odom.ros.odometry.kernel_settings import unused_settings

SETTINGS = settings_of(NodeConfig)


class SettingsNode(Node):
    """A node whose parameters are the fields of `NodeConfig`."""

    last_request = "none"  # what became of the last attempt to set a parameter

    def declare_settings(self, on_change: Callable[[NodeConfig], None]) -> NodeConfig:
        """Declare them all, and return those given at start. ValueError names a bad value."""
        self.settings = self._in_effect = config = NodeConfig(**self._overrides())
        self._unused, self._on_change = unused_settings(config), on_change
        for name, setting in SETTINGS.items():
            value = getattr(config, name)
            self.declare_parameter(name, value, descriptor_of(setting), ignore_override=True)
            if name in self._unused and value != setting.default:
                self.get_logger().warning(f"{name} is {value!r}{self._to_no_effect()}")
        self.add_on_set_parameters_callback(self._apply)
        return config

    # rclpy checks types and ranges before any callback runs, so these two are the only place
    # to mend the one and to hear of a refusal for either.
    def set_parameters(self, parameter_list: list[Any]) -> Any:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        parameters = [_in_own_type(parameter) for parameter in parameter_list]
        try:
            result = super().set_parameters_atomically(parameters)
        except ParameterNotDeclaredException:
            unknown = next(p.name for p in parameters if not self.has_parameter(p.name))
            hint = nearest_name_hint(unknown.lower(), SETTINGS)
            self._refuse(parameters, f"there is no parameter '{unknown}'{hint}")
            raise
        if not result.successful:
            self._refuse(parameters, result.reason)
        return result

    def _overrides(self) -> dict[str, Any]:
        given = {}
        # No public call lists the overrides without declaring them with the types they came in.
        for name, override in self._parameter_overrides.items():
            if name in SETTINGS:
                given[name] = parse_setting(name, str(override.value), SETTINGS)
            elif name.partition(".")[0] not in TAKEN_BY_ROS:
                hint = nearest_name_hint(name.lower(), [*SETTINGS, *TAKEN_BY_ROS])
                self.get_logger().warning(f"Ignoring the unknown parameter '{name}'{hint}")
        return given

    def _apply(self, parameters: list[Any]) -> SetParametersResult:
        old = self.settings
        asked = {p.name: p.value for p in parameters if p.name in SETTINGS}
        changes = {name: value for name, value in asked.items() if value != getattr(old, name)}
        try:
            config = replace(old, **changes)
            if any(name.startswith("kernel") for name in changes):
                self._unused = unused_settings(config)
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = config
        for name, value in changes.items():
            self._report_change(name, getattr(old, name), value)
        # A setting that the kernel does not use must not make it forget what it has learned.
        in_effect = replace(config, **{n: getattr(self._in_effect, n) for n in self._unused})
        if in_effect != self._in_effect:
            self._in_effect = in_effect
            self._on_change(in_effect)
        return SetParametersResult(successful=True)

    def _report_change(self, name: str, old: Any, new: Any) -> None:
        self.last_request = f"Changed {name} from {old!r} to {new!r}"
        if name in self._unused:
            self.last_request += self._to_no_effect()
            self.get_logger().warning(self.last_request)
        else:
            self.get_logger().info(self.last_request)

    def _to_no_effect(self) -> str:
        return f", which has no effect under the kernel '{self.settings.kernel}'"

    def _refuse(self, parameters: list[Any], reason: str) -> None:
        asked = ", ".join(f"{parameter.name} = {parameter.value!r}" for parameter in parameters)
        self.last_request = f"Refused {asked}: {reason}"
        self.get_logger().warning(self.last_request)
        # rqt_reconfigure shows no refusal, but it follows the event of a parameter that is set.
        live = [p.name for p in parameters if p.name in SETTINGS and SETTINGS[p.name].live]
        if live:
            super().set_parameters_atomically(self.get_parameters(live))


def _in_own_type(parameter: Any) -> Any:
    """`ros2 param set` sends 1 as an integer, and 1e-2 as text."""
    setting = SETTINGS.get(parameter.name)
    is_numeric = setting is not None and type(setting.default) in (int, float)
    if is_numeric and type(parameter.value) in (int, float, str):
        with suppress(ValueError):  # no number: rclpy says so
            number, kind = float(parameter.value), type(SETTINGS[parameter.name].default)
            if kind is float or number.is_integer():
                return Parameter(parameter.name, value=kind(number))
    return parameter
