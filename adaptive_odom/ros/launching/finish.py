"""Run once a bag has been played: waits until the odometry has caught up, and saves the map."""

from __future__ import annotations

import argparse
import signal
import sys
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args
from std_srvs.srv import Trigger

from adaptive_odom.io.settings_file import NODE_NAME
from adaptive_odom.ros.mapping.settings import MAP_NODE

PATIENCE = 60.0  # s without a sign of a node
IDLE_REPORTS = 2  # a second apart, in which the last scans reach both nodes


class Finisher:
    def __init__(self, node: Any) -> None:
        self._executor = SingleThreadedExecutor(context=node.context)
        self._executor.add_node(node)
        self._heard_at = time.monotonic()
        self._name = node.resolve_topic_name(NODE_NAME, only_expand=True).lstrip("/")
        self._idle_reports, self._received = 0, ""
        # Made now, as an answer to a client that the map node has not discovered is lost.
        self._client = node.create_client(Trigger, f"{MAP_NODE}/save_map")
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 100)

    def wait_for_odometry(self) -> None:
        self._spin_until(lambda: self._idle_reports >= IDLE_REPORTS, NODE_NAME)

    def save_map(self) -> bool:
        """However long it takes. The map node logs its answer itself."""
        self._spin_until(self._client.service_is_ready, MAP_NODE)
        answer = self._client.call_async(Trigger.Request())

        def is_answered() -> bool:
            if self._client.service_is_ready():
                self._heard_at = time.monotonic()
            return bool(answer.done())

        self._spin_until(is_answered, MAP_NODE)
        return bool(answer.result().success)

    def _on_report(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.name == f"{self._name}: odometry" and self._idle_reports < IDLE_REPORTS:
                values = {entry.key: entry.value for entry in status.values}
                earlier = self._idle_reports if values["scans received"] == self._received else 0
                self._idle_reports = earlier + 1 if values["scans waiting"] == "0" else 0
                self._received, self._heard_at = values["scans received"], time.monotonic()

    def _spin_until(self, condition: Callable[[], bool], whom: str) -> None:
        while not condition():
            if time.monotonic() > self._heard_at + PATIENCE:
                raise TimeoutError(f"{whom} has not been heard for {PATIENCE:g} s")
            self._executor.spin_once(timeout_sec=0.2)


def main() -> int:
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # it holds nothing, and a traceback would alarm
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="a map is being built")
    wants_map = parser.parse_args(remove_ros_args()[1:]).save
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(f"{NODE_NAME}_finish")
    try:
        finisher = Finisher(node)
        finisher.wait_for_odometry()
        return int(wants_map and not finisher.save_map())
    except TimeoutError as error:
        node.get_logger().error(str(error))
        return 1
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


if __name__ == "__main__":
    sys.exit(main())
