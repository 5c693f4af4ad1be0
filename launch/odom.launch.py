"""Starts the node and, if asked, a recording, RViz and a plot of alpha and c."""

import posixpath
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import Parameter, ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from adaptive_odom.config import Setting, settings_of
from adaptive_odom.io.settings_file import parse_setting, read_settings
from adaptive_odom.node_config import NodeConfig

NAME = "adaptive_odom"
SETTINGS = {
    **settings_of(NodeConfig),
    "use_sim_time": Setting("use_sim_time", False, "Follow /clock, which bag then publishes"),
}
SWITCH = {"choices": ["true", "false", "True", "False"], "default_value": "false"}
BAG_QUEUE_SIZE = 1000
NEEDED_BY_PLAY = ("rosbags", "mcap", "tqdm")
Given = dict[str, Any]  # the parameters set on the command line


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument("config_file", default_value="", description="YAML of parameters"),
        DeclareLaunchArgument("bag", default_value="", description="Recording to play to the node"),
        DeclareLaunchArgument("namespace", default_value="", description="The node's namespace"),
        DeclareLaunchArgument("rviz", description="Show map, scan and path in RViz", **SWITCH),
        DeclareLaunchArgument("rqt", description="Plot alpha and c in rqt_plot", **SWITCH),
    ]
    for name, setting in SETTINGS.items():
        description = f"{setting.help}. If not given: config_file's value, or {setting.default!r}"
        arguments.append(DeclareLaunchArgument(name, default_value="", description=description))
    return LaunchDescription([*arguments, OpaqueFunction(function=launch_actions)])


def launch_actions(context: LaunchContext) -> list[Action]:
    typed = context.launch_configurations
    given = {name: parse_setting(name, typed[name], SETTINGS) for name in SETTINGS if typed[name]}
    files = [existing(typed["config_file"])] if typed["config_file"] else []
    namespace = posixpath.join(typed.get("ros_namespace", "/"), typed["namespace"])
    namespace = posixpath.normpath(namespace)
    actions = []
    if typed["bag"]:
        command, implied = play_command(existing(typed["bag"]), files, given, namespace)
        given = {"queue_size": BAG_QUEUE_SIZE, **given, **implied}
        actions.append(ExecuteProcess(cmd=command, name="play", output="screen"))
    if typed["rviz"].lower() == "true":
        actions.append(rviz(context, files, given, namespace))
    if typed["rqt"].lower() == "true":
        actions.append(rqt_plot(context, namespace))
    return [odom_node(files, given, namespace, essential=bool(typed["bag"])), *actions]


def odom_node(files: list[str], given: Given, namespace: str, essential: bool) -> Node:
    values = {name: ParameterValue(value, value_type=type(value)) for name, value in given.items()}
    # ROS merges sections in the order that their names first appear. The dictionary goes under
    # the node's name and each Parameter under /**, so they beat the file in either order.
    rules = [Parameter(name, value, value_type=type(value)) for name, value in given.items()]
    return Node(
        package=NAME,
        executable="odom_node",
        name=NAME,
        namespace=namespace,
        parameters=[*files, values, *rules],
        output="screen",
        on_exit=Shutdown() if essential else None,
    )


def play_command(
    bag: str, files: list[str], given: Given, namespace: str
) -> tuple[list[str], Given]:
    """The command, and the parameters that the node needs to take what it publishes."""
    clock = ["--clock"] if given.get("use_sim_time") else []
    if not all(map(find_spec, NEEDED_BY_PLAY)):  # as after an installation with rosdep alone
        return ["ros2", "bag", "play", bag, "--delay", "3", *clock], {}
    topic = posixpath.join(namespace, given.get("topic", "points"))
    command = [sys.executable, "-m", NAME, "play", bag, "--to", topic, *clock]
    command += [f"--config={file}" for file in files]
    # `play` reads the bag's point times, and sends them on in plain seconds.
    times = dict.fromkeys(("time_field", "time_unit", "time_origin"), "auto")
    command += [f"--set={name}={given[name]}" for name in ("topic", *times) if name in given]
    return command, {"topic": topic, **times}


def rviz(context: LaunchContext, files: list[str], given: Given, namespace: str) -> Node:
    layout = Path(get_package_share_directory(NAME)) / "config" / "odom.rviz"
    return Node(
        # Looked up now: a failure after the node has started would leave it running.
        executable=ExecutableInPackage("rviz2", "rviz2").perform(context),
        namespace=namespace,
        arguments=["-d", str(layout), "-f", odom_frame(files, given)],
        parameters=[{"use_sim_time": given.get("use_sim_time", False)}],
    )


def odom_frame(files: list[str], given: Given) -> str:
    settings = {"odom_frame": NodeConfig.odom_frame}
    for file in files:
        with suppress(ValueError):  # the node says what is wrong with the file
            settings |= read_settings(file, NodeConfig, warn=lambda _: None)
    return str((settings | given)["odom_frame"])


def rqt_plot(context: LaunchContext, namespace: str) -> Action:
    curves = [posixpath.join(namespace, NAME, name, "data") for name in ("alpha", "c")]
    program = ExecutableInPackage("rqt_plot", "rqt_plot").perform(context)
    # rqt_plot drops a curve whose topic does not exist yet.
    return TimerAction(period=3.0, actions=[ExecuteProcess(cmd=[program, *curves])])


def existing(name: str) -> str:
    path = Path(name).expanduser().absolute()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    return str(path)
