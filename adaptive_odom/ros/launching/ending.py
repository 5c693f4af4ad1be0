"""When the launch ends, and with which exit status."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterable
from typing import Any

from launch import Action, LaunchContext
from launch.actions import ExecuteProcess, RegisterEventHandler, Shutdown
from launch.event_handlers import OnProcessExit

RUNNING = "adaptive_odom_running"  # shared by all includes, so that the longest bag is played whole


def end_after(context: LaunchContext, *processes: ExecuteProcess) -> list[Action]:
    """Ends the launch once all of these have."""
    running = context.get_locals_as_dict().get(RUNNING, set())
    context.extend_globals({RUNNING: running})
    running.update(processes)

    def on_exit(event: Any, context: LaunchContext) -> list[Action]:
        running.discard(event.action)
        return [] if running else end_now(event, context)

    return _on_exit_of(processes, on_exit)


def end_now(_: Any, context: LaunchContext) -> list[Action]:
    return [] if context.is_shutdown else [Shutdown()]


def fail_with(*processes: ExecuteProcess, in_shutdown: bool) -> list[Action]:
    """`ros2 launch` exits with 0 whatever its processes do, unless a handler raises.

    Raising ends the launch too. `in_shutdown` says which failures count: those during its
    shutdown, or those before.
    """

    def on_exit(event: Any, context: LaunchContext) -> None:
        if event.returncode not in (0, -signal.SIGINT) and context.is_shutdown == in_shutdown:
            raise ChildProcessError(f"{event.process_name} ended with status {event.returncode}")

    return _on_exit_of(processes, on_exit)


def _on_exit_of(processes: Iterable[ExecuteProcess], handler: Callable[..., Any]) -> list[Action]:
    return [
        RegisterEventHandler(OnProcessExit(target_action=process, on_exit=handler))
        for process in processes
    ]
