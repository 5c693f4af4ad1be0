"""Publishes scans at the pace of their stamps, and the samples that lie between them."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from geometry_msgs.msg import TwistStamped
from rclpy.duration import Duration
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, PointCloud2

from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.ros.messages import (
    LATCHED,
    TFMessage,
    check_topic_name,
    header_of,
    sample_message,
    scan_message,
    transform_message,
)
from adaptive_odom.scan import ImuSample, Scan, WheelSample, topic_names

DEPTH = 100  # scans kept for a subscriber that falls behind
SAMPLE_DEPTH = 2000  # likewise
LONGEST_PAUSE = 5.0  # s; a wild stamp must not stall the replay
LONGEST_OVERLAP = 1.0  # s by which one LiDAR's scan may be older than another's before it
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
    """`topic` has a name for each LiDAR. Samples of a kind that has no topic are left out."""

    def __init__(
        self, node: Any, topic: str, clock: bool = False, imu_topic: str = "", wheel_topic: str = ""
    ) -> None:
        self._node = node
        names = topic_names(topic) or (topic,)  # an empty name is refused like any bad one
        self.publishers = [self._advertise(PointCloud2, name, DEPTH) for name in names]
        self.publisher = self.publishers[0]
        self.topic_names = [publisher.topic_name for publisher in self.publishers]
        offers = {ImuSample: (Imu, imu_topic), WheelSample: (TwistStamped, wheel_topic)}
        self.sample_publishers: dict[type, Any] = {
            kind: self._advertise(message_type, name, SAMPLE_DEPTH)
            for kind, (message_type, name) in offers.items()
            if name
        }
        self._clock = node.create_publisher(Clock, "/clock", 10) if clock else None

    def is_heard(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self.publishers)

    def samples_are_heard(self) -> bool:
        return all(end.get_subscription_count() for end in self.sample_publishers.values())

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

    def play(
        self, messages: Iterable[Scan | ImuSample | WheelSample], speed: float = 1.0
    ) -> Iterator[Scan]:
        """Publish each scan when it is due, and yield it. Ends when all have been received."""
        due, newest = time.monotonic(), None
        samples: list[ImuSample | WheelSample] = []
        for item in messages:
            if not isinstance(item, Scan):
                samples.append(item)
                continue
            message = scan_message(item)
            pause = 0.0 if newest is None else item.stamp - newest
            due = max(due + min(pause, LONGEST_PAUSE) / speed, time.monotonic())
            self._spread(samples, due)
            samples.clear()
            if not -LONGEST_OVERLAP < pause < 0:
                newest = item.stamp
                if self._clock:
                    self._clock.publish(Clock(clock=message.header.stamp))
            self.publishers[item.lidar].publish(message)
            yield item
        self._spread(samples, time.monotonic())
        for _ in range(10 * DELIVERY_TIME):  # in short waits, as Ctrl-C cannot end one
            ends = (*self.publishers, *self.sample_publishers.values())
            if all(end.wait_for_all_acked(Duration(seconds=0.1)) for end in ends):
                break

    def _spread(self, samples: list[ImuSample | WheelSample], until: float) -> None:
        """Evenly and in the recorded order, since their stamps may be of another clock."""
        for index, sample in enumerate(samples):
            time.sleep(max(until - time.monotonic(), 0.0) / (len(samples) - index))
            if publisher := self.sample_publishers.get(type(sample)):
                publisher.publish(sample_message(sample))
        time.sleep(max(until - time.monotonic(), 0.0))

    def _advertise(self, message_type: Any, topic: str, depth: int) -> Any:
        check_topic_name(topic)
        return self._node.create_publisher(message_type, topic, depth)
