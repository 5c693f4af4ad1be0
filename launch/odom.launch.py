"""Starts the odometry and, if asked, the map node, a recording, RViz and the rqt dashboard."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction

from adaptive_odom.ros.launching.actions import launch_actions
from adaptive_odom.ros.launching.arguments import OPTIONS, PARAMETERS


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(
            name, default_value=str(option.default).lower(), description=option.help
        )
        for name, option in OPTIONS.items()
    ]
    for name, setting in PARAMETERS.items():
        description = f"{setting.help}. If not given: config_file's value, or {setting.default!r}"
        declarations.append(DeclareLaunchArgument(name, default_value="", description=description))
    # The declarations serve --show-args. Their group keeps the defaults from a parent file.
    return LaunchDescription([OpaqueFunction(function=launch_actions), GroupAction(declarations)])
