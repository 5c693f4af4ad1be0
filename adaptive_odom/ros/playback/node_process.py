"""The real node in another process, kept apart from any robot: for the demo and the benchmark."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from adaptive_odom.ros.playback.player import Player, ros_node
from adaptive_odom.ros.playback.private_domain import keep_to_this_machine

PATIENCE = 120.0  # s


class NodeProcess:
    """Made by `running_node`."""

    def __init__(
        self, process: subprocess.Popen[bytes], peer: Any, topic: str, imu_topic: str
    ) -> None:
        self.process, self._peer = process, peer
        self.player = Player(peer, topic, imu_topic=imu_topic)

    def listen(self, message_type: Any, topic: str, callback: Callable[[Any], None]) -> None:
        """Subscribe, and wait until the node publishes that topic."""
        name = self._peer.create_subscription(message_type, topic, callback, 1000).topic_name
        self.wait_for(lambda: self._peer.count_publishers(name), f"the node to offer {name}")

    def wait_for(self, condition: Callable[[], Any], what: str, patience: float = PATIENCE) -> None:
        deadline = time.monotonic() + patience
        while not condition():
            if self.process.poll() is not None:
                raise ChildProcessError(f"the node ended with status {self.process.returncode}")
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {patience:g} s for {what}")
            time.sleep(0.02)


@contextmanager
def running_node(imu_topic: str = "", **settings: Any) -> Iterator[NodeProcess]:
    """Once the node has subscribed to the player's scans, and to its IMU if that has a topic."""
    settings = {"topic": "points", "silence_timeout": PATIENCE, **settings}
    settings["imu_topic"] = imu_topic or "none"
    keep_to_this_machine()
    namespace = f"/run_{os.getpid()}"
    command = [sys.executable, "-m", "adaptive_odom.ros", "--ros-args", "-r", f"__ns:={namespace}"]
    for name, value in settings.items():
        command += ["-p", f"{name}:={value}"]
    with ExitStack() as stack:
        peer = stack.enter_context(ros_node("peer", namespace))
        stack.enter_context(_spinning(peer))
        process = stack.enter_context(subprocess.Popen(command))
        stack.callback(process.send_signal, signal.SIGINT)
        node = NodeProcess(process, peer, settings["topic"], imu_topic)
        node.wait_for(node.player.is_heard, "the node to subscribe")
        node.wait_for(node.player.samples_are_heard, "the node to subscribe to the IMU")
        yield node


@contextmanager
def _spinning(node: Any) -> Iterator[None]:
    executor, stop = SingleThreadedExecutor(context=node.context), threading.Event()
    executor.add_node(node)

    def spin() -> None:
        while not stop.is_set():
            executor.spin_once(timeout_sec=0.1)

    thread = threading.Thread(target=spin, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        executor.shutdown()
