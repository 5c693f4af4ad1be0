"""Runs a node as a program. Nothing of ROS is imported before the signals are taken care of."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable
from typing import Any


def run_node(program: str, make_node: Callable[[], Any]) -> int:
    """Spin until Ctrl-C, SIGTERM or a closed terminal, and return the exit status.

    The node needs a timer. It fails the program by having a true `has_failed` once destroyed.
    """
    # Nothing can be lost yet, and an exception in the middle of an import prints a traceback.
    _on_stop_signal(lambda: os._exit(0))
    try:
        import rclpy
    except ImportError as error:
        return _fail(program, f"ROS 2 is not available ({error}). Source its setup.bash first")
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from adaptive_odom.compute import DeviceError

    try:
        # rclpy's own handler would shut ROS down under a scan that is being published.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = make_node()
    except (ValueError, DeviceError, RuntimeError) as error:  # the last: rcl's, on bad arguments
        return _fail(program, str(error))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    stop_requests: list[bool] = []
    _on_stop_signal(lambda: stop_requests.append(True))
    try:
        while not stop_requests:
            executor.spin_once()  # the node's timers wake it
    finally:  # whatever ends it, the map node has a map to save
        # A terminal and `ros2 launch` each send one, and Python drops its handlers as it exits.
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_IGN)
        executor.shutdown()
        node.destroy_node()
        rclpy.try_shutdown()
    return int(getattr(node, "has_failed", False))


def _on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        is_under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
        if not is_under_nohup:
            signal.signal(number, lambda *_: action())


def _fail(program: str, cause: str) -> int:
    print(f"{program}: {cause}", file=sys.stderr)
    return 1
