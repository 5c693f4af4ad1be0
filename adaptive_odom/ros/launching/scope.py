"""Tells the arguments that were passed to this file from those that are merely in scope.

launch keeps both in one dictionary, and leaves an include's arguments there when it is done.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable

from launch import LaunchContext
from launch.actions import IncludeLaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from adaptive_odom.ros.launching.arguments import ARGUMENTS

SHARED = ("use_sim_time",)  # all nodes of a robot follow one clock


class Used(str):
    """A value that an earlier include of this file took. The parent still reads the same text."""


def take_arguments(
    context: LaunchContext, tell: Callable[[str], None]
) -> tuple[dict[str, str], dict[str, str]]:
    """The passed arguments, and the inherited ones."""
    in_scope, passed_names = context.launch_configurations, _passed_names(context)
    passed, inherited = {}, {}
    for name, text in list(in_scope.items()):
        if name in passed_names:
            passed[name] = str(text)
            in_scope[name] = text if name in SHARED else Used(text)
        elif isinstance(text, Used):
            if name in ARGUMENTS and text:
                tell(f"{name}:={text} was an earlier include's. Pass it again if it holds here")
        elif isinstance(text, str):
            inherited[name] = text
    if taken := [
        f"{name}:={text}" for name, text in inherited.items() if name in ARGUMENTS and text
    ]:
        tell(f"Inherited from the including file: {' '.join(taken)}")
    return passed, inherited


def _passed_names(context: LaunchContext) -> set[str]:
    """The context does not say which include is running, but launch visits them by recursion.

    `ros2 launch` passes its command line through an include too.
    """
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        for value in frame.f_locals.values():
            if isinstance(value, IncludeLaunchDescription):
                names = [name for name, _ in value.launch_arguments]
                return {
                    perform_substitutions(context, normalize_to_list_of_substitutions(name))
                    for name in names
                }
    return set(ARGUMENTS)
