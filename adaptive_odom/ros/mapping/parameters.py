"""Reads the map node's settings from its ROS parameters."""

from __future__ import annotations

from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from adaptive_odom.config import settings_of
from adaptive_odom.ros.mapping.settings import MapSettings

AS_FOR_AMCL = ("initial_pose.x", "initial_pose.y", "initial_pose.yaw")


def declare_settings(node: Any) -> MapSettings:
    """ValueError names a bad value."""

    def declared(name: str, default: Any, meaning: str) -> Any:
        # Any type is let in, so that 1 serves for 1.0, and a refusal is in our words.
        descriptor = ParameterDescriptor(description=meaning, read_only=True, dynamic_typing=True)
        return node.declare_parameter(name, default, descriptor).value

    described = settings_of(MapSettings)
    values = {name: declared(name, s.default, s.help) for name, s in described.items()}
    pose = values["initial_pose"]
    # No public call lists the overrides without declaring them.
    if pose == "" and any(name in node._parameter_overrides for name in AS_FOR_AMCL):
        pose = [declared(name, 0.0, "A part of initial_pose") for name in AS_FOR_AMCL]
    if hasattr(pose, "__len__") and not isinstance(pose, str):
        values["initial_pose"] = ",".join(map(str, pose))
    return MapSettings(**values)
