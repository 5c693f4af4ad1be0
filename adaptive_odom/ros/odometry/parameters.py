"""The settings as ROS parameters. Every change and every refusal is logged."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import ParameterNotDeclaredException
from rclpy.node import Node
from rclpy.parameter import Parameter

from adaptive_odom.config import (
    Setting,
    kernel_values,
    nearest_name_hint,
    settings_of,
    values_of,
    with_values,
)
from adaptive_odom.io.settings_file import TAKEN_BY_ROS, parse_setting
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.robust.registry import kernel_names, plugin_settings
from adaptive_odom.ros.odometry.descriptors import descriptor_of
from adaptive_odom.ros.odometry.kernel_settings import unused_settings

SETTINGS = settings_of(NodeConfig)


class SettingsNode(Node):
    """A node whose parameters are the fields of `NodeConfig`, and the settings of plugins."""

    last_request = "none"  # what became of the last attempt to set a parameter

    def declare_settings(self, on_change: Callable[[NodeConfig], None]) -> NodeConfig:
        """Declare them all, and return those given at start. ValueError names a bad value."""
        self.settings = self._in_effect = config = with_values(NodeConfig(), self._overrides())
        self._unused, self._on_change = unused_settings(config), on_change
        self._declared: dict[str, Setting] = {}
        self._declare(SETTINGS)
        for name in (config.kernel, *config.plugin_settings):
            self._declare_plugin(name)
        self.add_on_set_parameters_callback(self._apply)
        return config

    # rclpy checks types and ranges before any callback runs, so these two are the only place
    # to mend the one and to hear of a refusal for either.
    def set_parameters(self, parameter_list: list[Any]) -> Any:
        return [self.set_parameters_atomically([parameter]) for parameter in parameter_list]

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        parameters = [part for whole in parameter_list for part in _split(whole)]
        for parameter in parameters:
            self._declare_plugin(parameter.value if parameter.name == "kernel" else parameter.name)
        parameters = [_in_own_type(p, self._declared.get(p.name)) for p in parameters]
        try:
            result = super().set_parameters_atomically(parameters)
        except ParameterNotDeclaredException:
            unknown = next(p.name for p in parameters if not self.has_parameter(p.name))
            hint = nearest_name_hint(unknown.lower(), self._declared)
            self._refuse(parameters, f"there is no parameter '{unknown}'{hint}")
            raise
        if not result.successful:
            self._refuse(parameters, result.reason)
        return result

    def _declare(self, settings: dict[str, Setting]) -> None:
        for name, setting in settings.items():
            if name not in self._declared:
                self._declared[name] = setting
                value = self._values(self.settings)[name]
                self.declare_parameter(name, value, descriptor_of(setting), ignore_override=True)
                if self._is_unused(name) and value != setting.default:
                    self.get_logger().warning(f"{name} is {value!r}{self._to_no_effect()}")

    def _declare_plugin(self, name: Any) -> None:
        """A plugin is loaded only once it, or one of its settings, is named."""
        if isinstance(name, str) and name not in self._declared:
            with suppress(ValueError):  # the request is refused, with the reason
                self._declare(plugin_settings(name.rpartition(".")[0] or name))

    def _is_unused(self, name: str) -> bool:
        return name in self._unused or name.rpartition(".")[0] not in ("", self.settings.kernel)

    def _overrides(self) -> dict[str, Any]:
        given = {}
        # No public call lists the overrides without declaring them with the types they came in.
        for name, override in self._parameter_overrides.items():
            if name in SETTINGS or name.rpartition(".")[0] in kernel_names():
                given[name] = parse_setting(name, str(override.value), SETTINGS)
            elif name.partition(".")[0] not in TAKEN_BY_ROS:
                hint = nearest_name_hint(name.lower(), [*SETTINGS, *TAKEN_BY_ROS])
                self.get_logger().warning(f"Ignoring the unknown parameter '{name}'{hint}")
        return given

    def _apply(self, parameters: list[Any]) -> SetParametersResult:
        old = self._values(self.settings)
        changes = {p.name: p.value for p in parameters if p.value != old.get(p.name, p.value)}
        try:
            config = with_values(self.settings, changes)
            if any(name.startswith("kernel") or "." in name for name in changes):
                self._unused = unused_settings(config)
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = config
        for name, value in changes.items():
            self._report_change(name, old[name], value)
        # A setting that the kernel does not use must not make it forget what it has learned.
        running = self._values(self._in_effect)
        waiting = {name: running[name] for name in filter(self._is_unused, self._declared)}
        in_effect = with_values(config, waiting)
        if self._values(in_effect) != running:
            self._in_effect = in_effect
            self._on_change(in_effect)
        return SetParametersResult(successful=True)

    def _values(self, config: NodeConfig) -> dict[str, Any]:
        defaults = {name: setting.default for name, setting in self._declared.items()}
        return defaults | values_of(config)

    def _report_change(self, name: str, old: Any, new: Any) -> None:
        self.last_request = f"Changed {name} from {old!r} to {new!r}"
        if self._is_unused(name):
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
        known = [p.name for p in parameters if p.name in self._declared]
        live = [name for name in known if self._declared[name].live]
        if live:
            super().set_parameters_atomically(self.get_parameters(live))


def _split(parameter: Any) -> list[Any]:
    """The kernel `huber:0.2` sets two parameters."""
    if parameter.name == "kernel" and isinstance(parameter.value, str):
        with suppress(ValueError):  # the request is refused, with the reason
            values = kernel_values(parameter.value)
            return [Parameter(name, value=value) for name, value in values.items()]
    return [parameter]


def _in_own_type(parameter: Any, setting: Setting | None) -> Any:
    """`ros2 param set` sends 1 as an integer, and 1e-2 as text."""
    kind = type(setting.default) if setting else None
    if kind and kind in (int, float) and type(parameter.value) in (int, float, str):
        with suppress(ValueError):  # no number: rclpy says so
            number = float(parameter.value)
            if kind is float or number.is_integer():
                return Parameter(parameter.name, value=kind(number))
    return parameter
