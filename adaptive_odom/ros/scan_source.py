"""Keeps a subscription that suits whoever publishes the scans, and speaks up when none come."""

from __future__ import annotations

import importlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros import fastdds_profile
from adaptive_odom.ros.health import Health
from adaptive_odom.ros.messages import check_topic_name

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

POINTCLOUD2 = "sensor_msgs/msg/PointCloud2"
CLOUD_TYPES = (POINTCLOUD2, "livox_ros_driver2/msg/CustomMsg", "livox_interfaces/msg/CustomMsg")
OWN_CLOUDS = ("/aligned_points", "/local_map")
SETTLING_TIME = 1.0  # s that a topic must be the only one, as discovery finds them one by one
DEPTH = 100  # deep, so that scans are dropped by the worker, which counts them, and not by DDS


@dataclass(frozen=True)
class Link:
    topic: str
    type_name: str
    reliable: bool

    def message_type(self) -> Any:
        """None if its package is not installed."""
        package, _, name = self.type_name.split("/")
        try:
            return getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            return None


class ScanSource:
    def __init__(
        self, node: Any, config: NodeConfig, health: Health, on_scan: Callable[[Any], None]
    ) -> None:
        self._node, self._health, self._on_scan = node, health, on_scan
        name = config.topic or "points"
        check_topic_name(name)
        self._given = node.resolve_topic_name(name)
        remapped = self._given != node.resolve_topic_name(name, only_expand=True)
        self._free_to_choose = not config.topic and not remapped
        self._candidates: tuple[list[str], float] = ([], 0.0)  # and since when
        self._last_scan, self._received = time.monotonic(), False
        self._subscription: Any = None
        # Reliable until a publisher says otherwise, so that a bag's first scans are not missed.
        self._link = Link(self._given, POINTCLOUD2, config.reliability != "best_effort")
        self.poll(config)

    def poll(self, config: NodeConfig) -> None:
        link = self._suitable_link(config)
        if link != self._link or not self._subscription:
            self._subscribe(link)
        silence = time.monotonic() - self._last_scan
        if silence > config.silence_timeout:
            self._health.error(
                "silence",
                f"No scans on {self._link.topic} for {silence:.0f} s: {self._cause_of_silence()}. "
                f"Cloud topics in sight: {', '.join(self._cloud_topics()) or 'none'}",
            )

    def _suitable_link(self, config: NodeConfig) -> Link:
        topic = self._choose_topic()
        publishers = self._publishers(topic)
        if not publishers:
            return self._link
        policies = [publisher.qos_profile.reliability for publisher in publishers]
        offered = ReliabilityPolicy.BEST_EFFORT not in policies
        reliable = offered if config.reliability == "auto" else self._link.reliable
        types = {publisher.topic_type for publisher in publishers}
        return Link(topic, min(types, key=CLOUD_TYPES.index), reliable)

    def _choose_topic(self) -> str:
        if not self._free_to_choose or self._publishers(self._given):
            return self._given
        if self._received:  # when a LiDAR fails, a depth camera must not take its place
            return self._link.topic
        taken = self._namespaces_of_twins()
        topics = [topic for topic in self._cloud_topics() if not topic.startswith(taken)]
        if topics != self._candidates[0]:
            self._candidates = (topics, time.monotonic())
        settled = time.monotonic() - self._candidates[1] >= SETTLING_TIME
        return topics[0] if settled and len(topics) == 1 else self._link.topic

    def _namespaces_of_twins(self) -> tuple[str, ...]:
        """Where other nodes like this one run. A LiDAR in there is another robot's."""
        own = self._node.get_fully_qualified_name()
        nodes = self._node.get_node_names_and_namespaces()
        twins = [space.rstrip("/") + "/" for name, space in nodes if name == self._node.get_name()]
        return tuple(namespace for namespace in twins if not own.startswith(namespace))

    def _publishers(self, topic: str) -> list[Any]:
        publishers = self._node.get_publishers_info_by_topic(topic)
        return [publisher for publisher in publishers if publisher.topic_type in CLOUD_TYPES]

    def _cloud_topics(self) -> list[str]:
        return sorted(
            topic
            for topic, types in self._node.get_topic_names_and_types()
            if set(types) & set(CLOUD_TYPES)
            and not topic.endswith(OWN_CLOUDS)
            and self._publishers(topic)
        )

    def _subscribe(self, link: Link) -> None:
        old_subscription, old_link = self._subscription, self._link
        self._link, self._subscription, self._checked_size = link, None, False
        if old_subscription:
            self._node.destroy_subscription(old_subscription)
            # A topic has one type, and an executor with several threads may still hold the old
            # subscription. It has let go by the next poll.
            if link.type_name != old_link.type_name:
                return
        message_type = link.message_type()
        if message_type is None:
            return  # reported as the cause of the silence
        policy = ReliabilityPolicy.RELIABLE if link.reliable else ReliabilityPolicy.BEST_EFFORT
        self._subscription = self._node.create_subscription(
            message_type,
            link.topic,
            self._receive,
            QoSProfile(depth=DEPTH, reliability=policy),
            # The default callback would warn of a mismatch that the next poll mends.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=link.type_name != POINTCLOUD2,
        )
        self._health.logger.info(
            f"Reading {link.topic} ({message_type.__name__}, {policy.name.lower()})"
        )

    def _receive(self, message: Any) -> None:
        self._on_scan(message)
        self._last_scan, self._received = time.monotonic(), True
        self._health.clear("silence")
        if not self._checked_size:
            self._checked_size = True
            self._check_size(len(message if isinstance(message, bytes) else message.data))

    def _check_size(self, size: int) -> None:
        large = size > fastdds_profile.DEFAULT_SEGMENT
        if large and not self._link.reliable and fastdds_profile.runs_on_defaults():
            self._health.logger.warning(
                f"Fast DDS loses best-effort clouds of {size / 1e6:.1f} MB. For both the driver "
                f"and this node, set {fastdds_profile.variable()}={fastdds_profile.profile_path()}"
            )

    def _cause_of_silence(self) -> str:
        publishers = self._node.get_publishers_info_by_topic(self._link.topic)
        if not publishers:
            return "nothing publishes it"
        if not self._publishers(self._link.topic):
            return f"it carries {publishers[0].topic_type}, which is no point cloud"
        if self._link.message_type() is None:
            return f"it carries {self._link.type_name}; source the workspace with that package"
        policies = {publisher.qos_profile.reliability for publisher in publishers}
        if self._link.reliable and policies == {ReliabilityPolicy.BEST_EFFORT}:
            return "its publisher is best effort, and the reliability parameter says reliable"
        return "it has a publisher, but nothing arrives"
