"""Keeps a subscription that suits whoever publishes the scans, and speaks up when none come."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.qos import ReliabilityPolicy

from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros import graph
from adaptive_odom.ros.graph import Link
from adaptive_odom.ros.messages import check_topic_name
from adaptive_odom.ros.odometry import transport
from adaptive_odom.ros.odometry.health import Health
from adaptive_odom.scan import topic_names

POINTCLOUD2, LASER_SCAN = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/LaserScan"
LIVOX_TYPES = ("livox_ros_driver2/msg/CustomMsg", "livox_interfaces/msg/CustomMsg")
CLOUD_TYPES = (POINTCLOUD2, *LIVOX_TYPES)
SCAN_TYPES = (*CLOUD_TYPES, LASER_SCAN)
OWN_CLOUDS = ("/aligned_points", "/local_map", "/deskewed_points", "adaptive_odom_map/map")
PAUSED, UNPUBLISHED = "the recording is paused, or has a gap", "nothing publishes it"
SETTLING_TIME = 1.0  # s that a topic must be the only one
DEPTH = 100  # deep, so that scans are dropped by the worker, which counts them, and not by DDS


class ScanSources:
    """One source for each LiDAR. `on_scan` takes a message and its LiDAR's index."""

    def __init__(
        self, node: Any, config: NodeConfig, health: Health, on_scan: Callable[..., None]
    ) -> None:
        self._health = health
        self._sources = [
            ScanSource(node, name, config, health, partial(on_scan, lidar=index))
            for index, name in enumerate(topic_names(config.topic) or ["points"])
        ]
        if len({source.given for source in self._sources}) < len(self._sources):
            raise ValueError(f"topic names a LiDAR twice: {config.topic!r}")

    @property
    def topic(self) -> str | None:
        """The first that is published."""
        return next(filter(None, (source.topic for source in self._sources)), None)

    @property
    def has_ended(self) -> bool:
        return not self.topic and any(source.has_ended for source in self._sources)

    def poll(self, config: NodeConfig) -> None:
        for source in self._sources:
            source.poll(config)
        # While one LiDAR delivers, there are poses.
        report = (
            self._health.error if self.silence() > config.silence_timeout else self._health.warn
        )
        for source in self._sources:
            if source.silence() > config.silence_timeout and not source.is_up_to_the_player():
                text = f"{source.why_silent()}. Cloud topics in sight: {source.topics_in_sight()}"
                report(source.fault_kind, text)

    def silence(self) -> float:
        return min(source.silence() for source in self._sources)

    def why_silent(self) -> str:
        return ". ".join(source.why_silent() for source in self._sources)


class ScanSource:
    def __init__(
        self,
        node: Any,
        name: str,
        config: NodeConfig,
        health: Health,
        on_scan: Callable[[Any], None],
    ) -> None:
        self._node, self._health, self._on_scan = node, health, on_scan
        check_topic_name(name)
        self.given = node.resolve_topic_name(name)
        remapped = self.given != node.resolve_topic_name(name, only_expand=True)
        self._free_to_choose = not config.topic and not remapped
        self.fault_kind = f"silence on {self.given}"
        self._candidates = graph.Settling(SETTLING_TIME)
        self._last_scan, self._received = time.monotonic(), False
        self._subscription: Any = None
        self._size: int | None = None  # bytes of a scan, once one has come
        self._is_published = False
        self._is_played = config.from_bag  # or as of the last publishers
        # Reliable until a publisher says otherwise, so that a bag's first scans are not missed.
        self._link = Link(self.given, POINTCLOUD2, config.reliability != "best_effort")
        self.poll(config)

    @property
    def topic(self) -> str | None:
        """None while nothing publishes it."""
        return self._link.topic if self._is_published else None

    @property
    def has_ended(self) -> bool:
        """A recording was played, and its player has gone. A driver that goes is a fault."""
        return self._received and self._is_played and not self._is_published

    def poll(self, config: NodeConfig) -> None:
        link = graph.link_to(self._node, self._choose_topic(), SCAN_TYPES)
        self._is_published = link is not None
        if link and config.reliability != "auto":
            link = replace(link, reliable=self._link.reliable)
        if (link or self._link) != self._link or not self._subscription:
            self._subscribe(link or self._link)
        if publishers := graph.publishers_of(self._node, self._link.topic, SCAN_TYPES):
            # A node that is leaving loses its name before its publishers.
            named = [info for info in publishers if "UNKNOWN" not in info.node_name]
            self._is_played = all(map(graph.is_player, named)) if named else self._is_played

    def silence(self) -> float:
        """Seconds since the last scan, or since the start."""
        return time.monotonic() - self._last_scan

    def why_silent(self) -> str:
        return f"No scans on {self._link.topic} for {self.silence():.0f} s: {self._cause()}"

    def topics_in_sight(self) -> str:
        return ", ".join(self._topics(SCAN_TYPES)) or "none"

    def is_up_to_the_player(self) -> bool:
        return self._is_played and (self._received or self._cause() in (PAUSED, UNPUBLISHED))

    def _choose_topic(self) -> str:
        if not self._free_to_choose or graph.publishers_of(self._node, self.given, SCAN_TYPES):
            return self.given
        # When a LiDAR fails, a depth camera must not take its place. But a 2D laser gives way
        # to a LiDAR that was slower to start.
        if self._received and self._link.type_name != LASER_SCAN:
            return self._link.topic
        topics = graph.not_of_a_twin(self._node, self._topics(CLOUD_TYPES))
        if not topics and not self._received:
            topics = graph.not_of_a_twin(self._node, self._topics((LASER_SCAN,)))
        settled = self._candidates.has_settled(topics)
        return topics[0] if settled and len(topics) == 1 else self._link.topic

    def _topics(self, types: tuple[str, ...]) -> list[str]:
        topics = graph.published_topics(self._node, types)
        return [topic for topic in topics if not topic.endswith(OWN_CLOUDS)]

    def _subscribe(self, link: Link) -> None:
        old_subscription, old_link = self._subscription, self._link
        self._link, self._subscription, self._size = link, None, None
        if old_subscription:
            self._node.destroy_subscription(old_subscription)
            # A topic has one type, and an executor with several threads may still hold the old
            # subscription. It has let go by the next poll.
            if link.type_name != old_link.type_name:
                return
        if link.message_type() is None:
            return  # reported as the cause of the silence
        raw = link.type_name in LIVOX_TYPES
        self._subscription = link.subscribe(self._node, self._receive, DEPTH, raw=raw)
        self._health.logger.info(f"Reading {link}")

    def _receive(self, message: Any) -> None:
        self._on_scan(message)
        self._last_scan, self._received = time.monotonic(), True
        self._health.clear(self.fault_kind)
        if self._size is None:
            self._size = len(
                message if isinstance(message, bytes) else getattr(message, "data", "")
            )
            if loss := self._loss():
                self._health.logger.warning(loss)

    def _loss(self) -> str:
        return "" if self._link.reliable else transport.cause_of_loss(self._size)

    def _cause(self) -> str:
        publishers = self._node.get_publishers_info_by_topic(self._link.topic)
        if not publishers:
            return UNPUBLISHED
        if not any(publisher.topic_type in SCAN_TYPES for publisher in publishers):
            return f"it carries {publishers[0].topic_type}, which is no point cloud or laser scan"
        if self._link.message_type() is None:
            return f"it carries {self._link.type_name}; source the workspace with that package"
        policies = {publisher.qos_profile.reliability for publisher in publishers}
        if self._link.reliable and policies == {ReliabilityPolicy.BEST_EFFORT}:
            return "its publisher is best effort, and the reliability parameter says reliable"
        if loss := self._loss():
            return f"it has a publisher, but nothing arrives. {loss}"
        return PAUSED if self._is_played else "it has a publisher, but nothing arrives"
