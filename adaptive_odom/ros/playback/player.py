"""Publishes scans at the pace of their stamps."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.duration import Duration
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from adaptive_odom.io.pointcloud_frames import StaticFrames
from adaptive_odom.ros.messages import (
    LATCHED,
    TFMessage,
    check_topic_name,
    header_of,
    scan_message,
    transform_message,
)
from adaptive_odom.scan import Scan

DEPTH = 100  # scans kept for a subscriber that falls behind
LONGEST_PAUSE = 5.0  # s; a wild stamp must not stall the replay
DELIVERY_TIME = 30  # s that a subscriber gets to take the last scans


@contextmanager
def ros_node(name: str, namespace: str = "") -> Iterator[Any]:
    """A node in a context of its own, with Ctrl-C left to Python."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(name, namespace=namespace, context=context)
    try:
        yield node
    finally:
        node.destroy_node()
        context.try_shutdown()


class Player:
    def __init__(self, node: Any, topic: str, clock: bool = False) -> None:
        check_topic_name(topic)
        self._node = node
        self.publisher = node.create_publisher(PointCloud2, topic, DEPTH)
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None

    def publish_static(self, frames: StaticFrames) -> None:
        if not frames.links:
            return
        if not TFMessage:
            self._node.get_logger().warning("tf2_msgs is missing, so /tf_static is off")
            return
        links = [
            transform_message(header_of(0, parent), child, T_parent_child)
            for child, (parent, T_parent_child) in frames.links.items()
        ]
        publisher = self._node.create_publisher(TFMessage, "/tf_static", LATCHED)
        publisher.publish(TFMessage(transforms=links))

    def play(self, scans: Iterable[Scan], speed: float = 1.0) -> Iterator[Scan]:
        """Publish each scan when it is due, and yield it. Ends when all have been received."""
        due, last_stamp = time.monotonic(), None
        for scan in scans:
            message = scan_message(scan)
            pause = 0.0 if last_stamp is None else scan.stamp - last_stamp
            due = max(due + min(pause, LONGEST_PAUSE) / speed, time.monotonic())
            last_stamp = scan.stamp
            time.sleep(max(due - time.monotonic(), 0.0))
            if self._clock:
                self._clock.publish(Clock(clock=message.header.stamp))
            self.publisher.publish(message)
            yield scan
        for _ in range(10 * DELIVERY_TIME):  # in short waits, as Ctrl-C cannot end one
            if self.publisher.wait_for_all_acked(Duration(seconds=0.1)):
                break
