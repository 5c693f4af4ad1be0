"""The `odom_node` executable."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Callable


def main() -> int:
    # Nothing can be lost yet, and an exception in the middle of an import prints a traceback.
    _on_stop_signal(lambda: os._exit(0))
    try:
        import rclpy
    except ImportError as error:
        return _fail(f"ROS 2 is not available ({error}). Source its setup.bash first")
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from adaptive_odom.compute import DeviceError
    from adaptive_odom.ros.node import OdometryNode

    try:
        # rclpy's own handler would shut ROS down under a scan that is being published.
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = OdometryNode()
    except (ValueError, DeviceError, RuntimeError) as error:  # the last: rcl's, on bad arguments
        return _fail(str(error))
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    stop_requests: list[bool] = []
    _on_stop_signal(lambda: stop_requests.append(True))
    while not stop_requests:
        executor.spin_once()  # the node's timers wake it several times a second
    # A terminal and `ros2 launch` each send one, and Python drops its handlers as it exits.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    executor.shutdown()
    node.destroy_node()
    rclpy.try_shutdown()
    return 0


def _on_stop_signal(action: Callable[[], None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: action())


def _fail(cause: str) -> int:
    print(f"odom_node: {cause}", file=sys.stderr)
    return 1


if __name__ == "__main__":
    sys.exit(main())
