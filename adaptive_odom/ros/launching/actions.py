"""The processes that the launch file starts."""

from __future__ import annotations

import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch import Action, LaunchContext
from launch.actions import ExecuteProcess
from launch.logging import get_logger
from launch.substitutions.substitution_failure import SubstitutionFailure
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import Parameter, ParameterValue
from launch_ros.substitutions import ExecutableInPackage

from adaptive_odom.io.settings_file import NODE_NAME
from adaptive_odom.ros.launching import players
from adaptive_odom.ros.launching.arguments import Request, read_request
from adaptive_odom.ros.launching.ending import end_after, end_now, fail_with
from adaptive_odom.ros.launching.scope import take_arguments
from adaptive_odom.ros.launching.waiting import once_heard
from adaptive_odom.ros.mapping.settings import MAP_NODE

PACKAGE = "adaptive_odom"
DASHBOARD = f"rqt_{NODE_NAME}"
BAG_QUEUE_SIZE = 1000
SAVING_TIME = "120"  # s that the map node gets to write its map at shutdown
CLOSING_TIME = "15"  # s; on a busy computer rqt takes more than the usual 5
NEEDED_BY_DASHBOARD = ("rqt_gui", "rqt_gui_py", "rqt_reconfigure")
LOGGER = get_logger(PACKAGE)


def launch_actions(context: LaunchContext) -> list[Action]:
    """All that can fail comes before the first process starts, which a failure would orphan."""
    passed, inherited = take_arguments(context, LOGGER.info)
    pushed = context.launch_configurations.get("ros_namespace", "/")
    request = read_request(passed, inherited, pushed, LOGGER.warning)
    _claim_name(context, request.node_name)
    options, parameters = request.options, request.odometry_parameters
    listeners: dict[str, Node] = {}  # by the topic on which each has to hear a bag's first scan
    mappers: list[Node] = []
    viewers: list[Node] = []
    if request.has_map_node:
        node = _node(
            request, "map_node", MAP_NODE, request.map_parameters, sigterm_timeout=SAVING_TIME
        )
        mappers.append(listeners.setdefault(f"{request.node_name}/deskewed_points", node))
    if options["rqt"] and (dashboard := _dashboard(request)):
        viewers.append(listeners.setdefault(f"{request.node_name}/c", dashboard))
    if options["rviz"] and (rviz := _rviz(context, request)):
        viewers.append(rviz)
    if not options["bag"]:
        odometry = _node(request, "odom_node", NODE_NAME, parameters)
        return [*fail_with(*mappers, in_shutdown=True), odometry, *mappers, *viewers]

    python = _python_of_node(context)
    player, finish = _player(python, request), _finisher(python, request)
    parameters = {"queue_size": BAG_QUEUE_SIZE, "from_bag": True, **parameters, **player.parameters}
    # The player would wait for a node that has ended for ever.
    odometry = _node(request, "odom_node", NODE_NAME, parameters, on_exit=end_now)
    play = ExecuteProcess(
        cmd=player.command,
        name="play",
        output="screen",
        on_exit=lambda event, context: [] if event.returncode or context.is_shutdown else [finish],
    )
    return [
        *fail_with(odometry, *mappers, play, finish, in_shutdown=False),
        *fail_with(*mappers, in_shutdown=True),
        *end_after(context, finish, *viewers),
        odometry,
        *mappers,
        *viewers,
        once_heard(listeners, play),
    ]


def _claim_name(context: LaunchContext, node_name: str) -> None:
    taken = context.get_locals_as_dict().get("adaptive_odom_nodes", ())
    if node_name in taken:
        LOGGER.warning(f"Two nodes are named {node_name}. Give each include a namespace of its own")
    context.extend_globals({"adaptive_odom_nodes": (*taken, node_name)})


def _node(
    request: Request, executable: str, name: str, given: dict[str, Any], **keywords: Any
) -> Node:
    files = [request.options["config_file"]] if request.options["config_file"] else []
    values = {key: ParameterValue(value, value_type=type(value)) for key, value in given.items()}
    # ROS merges sections in the order that their names first appear. The dictionary goes under
    # the node's name and each Parameter under /**, so they beat the file in either order.
    rules = [Parameter(key, value, value_type=type(value)) for key, value in given.items()]
    return Node(
        package=PACKAGE,
        executable=executable,
        name=name,
        namespace=request.namespace,
        parameters=[*files, values, *rules],
        output="screen",
        **keywords,
    )


def _dashboard(request: Request) -> Node | None:
    if missing := [package for package in NEEDED_BY_DASHBOARD if not find_spec(package)]:
        _warn_of_missing("rqt", missing)
        return None
    return Node(
        executable=sys.executable,
        arguments=["-m", f"{PACKAGE}.ros.dashboard"],
        exec_name="rqt",
        name=DASHBOARD,
        sigterm_timeout=CLOSING_TIME,
        namespace=request.namespace,
        output="screen",
    )


def _rviz(context: LaunchContext, request: Request) -> Node | None:
    try:
        program = ExecutableInPackage("rviz2", "rviz2").perform(context)
    except (PackageNotFoundError, SubstitutionFailure):
        _warn_of_missing("rviz", ["rviz2"])
        return None
    layout = Path(get_package_share_directory(PACKAGE)) / "config" / "odom.rviz"
    return Node(
        executable=program,
        namespace=request.namespace,
        arguments=["-d", str(layout), "-f", request.fixed_frame],
        parameters=[request.clock],
    )


def _warn_of_missing(switch: str, packages: list[str]) -> None:
    debs = " ".join(f"ros-$ROS_DISTRO-{package.replace('_', '-')}" for package in packages)
    LOGGER.warning(f"The odometry runs without {switch}. To get it: sudo apt install {debs}")


def _finisher(python: str, request: Request) -> Node:
    return Node(
        executable=python,
        arguments=["-m", f"{PACKAGE}.ros.launching.finish", *["--save"] * request.builds_map],
        exec_name="finish",
        namespace=request.namespace,
        output="screen",
    )


def _player(python: str, request: Request) -> players.Player:
    clock = request.clock.get("use_sim_time", False)
    task = (request.options["bag"], request.settings, request.namespace, clock)
    if players.can_play(python):
        return players.own_player(python, *task)
    return players.rosbag_player(*task, LOGGER.warning)


def _python_of_node(context: LaunchContext) -> str:
    with open(ExecutableInPackage("odom_node", PACKAGE).perform(context), "rb") as script:
        interpreter = Path(script.readline().decode().removeprefix("#!").strip())
    is_python = interpreter.name.startswith("python") and interpreter.is_file()
    return str(interpreter) if is_python else sys.executable
