"""An example of including odom.launch.py twice: a separate odometry for each of two LiDARs.

For one pose and one map from both, give odom.launch.py topic:=/front/points,/rear/points instead.
"""

from launch import Action, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare


def odometry(**arguments: object) -> Action:
    file = PathJoinSubstitution([FindPackageShare("adaptive_odom"), "launch", "odom.launch.py"])
    include = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(file), launch_arguments=arguments.items()
    )
    # Without the group, these arguments would overwrite this file's own of the same name.
    return GroupAction([include])


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument("front_topic", default_value="/front/points"),
            DeclareLaunchArgument("rear_topic", default_value="/rear/points"),
            DeclareLaunchArgument("base_frame", default_value="base_link"),  # both inherit it
            odometry(namespace="front", topic=LaunchConfiguration("front_topic")),
            # A frame has one parent, so the second odom frame hangs below the base.
            odometry(
                namespace="rear",
                topic=LaunchConfiguration("rear_topic"),
                odom_frame="odom_rear",
                invert_tf="true",
            ),
        ]
    )
