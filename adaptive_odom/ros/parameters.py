"""The settings as ROS parameters, described for rqt_reconfigure."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from adaptive_odom.config import Setting, nearest_name_hint, settings_of
from adaptive_odom.io.settings_file import TAKEN_BY_ROS, parse_setting
from adaptive_odom.node_config import NodeConfig

SETTINGS = settings_of(NodeConfig)


class SettingsNode(Node):
    """A node whose parameters are the fields of `NodeConfig`."""

    def declare_settings(self) -> NodeConfig:
        """Declare them all, and return those given at start. ValueError names a bad value."""
        given = {}
        # No public call lists the overrides without declaring them with the types they came in.
        for name, override in self._parameter_overrides.items():
            if name in SETTINGS:
                given[name] = parse_setting(name, str(override.value), SETTINGS)
            elif name.partition(".")[0] not in TAKEN_BY_ROS:
                hint = nearest_name_hint(name.lower(), [*SETTINGS, *TAKEN_BY_ROS])
                self.get_logger().warning(f"Ignoring the unknown parameter '{name}'{hint}")
        config = NodeConfig(**given)
        for name, setting in SETTINGS.items():
            value = getattr(config, name)
            self.declare_parameter(name, value, _descriptor(setting), ignore_override=True)
        return config

    # rclpy checks types before any callback runs, and would refuse `kernel_scale 1`.
    def set_parameters(self, parameter_list: list[Any]) -> Any:
        return super().set_parameters([_widened(parameter) for parameter in parameter_list])

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        widened = [_widened(parameter) for parameter in parameter_list]
        return super().set_parameters_atomically(widened)


def _widened(parameter: Any) -> Any:
    setting = SETTINGS.get(parameter.name)
    if setting and type(setting.default) is float and type(parameter.value) is int:
        return Parameter(parameter.name, value=float(parameter.value))
    return parameter


def _descriptor(setting: Setting) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=f"{setting.help} ({setting.unit})" if setting.unit else setting.help,
        additional_constraints=f"One of {', '.join(setting.choices)}" if setting.choices else "",
        read_only=not setting.live,
    )
    if setting.bounds and type(setting.default) is float:
        low, high = map(float, setting.bounds)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif setting.bounds and type(setting.default) is int:
        low, high = map(int, setting.bounds)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
