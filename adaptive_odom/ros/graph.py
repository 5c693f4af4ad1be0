"""What ROS's graph says of topics and of those who publish them."""

from __future__ import annotations

import importlib
import re
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

PLAYER_NAME = re.compile(r"(^|_)((re)?play(er)?|rosbag2?)(_|$)")  # as rosbag2_player, and ours


@dataclass(frozen=True)
class Link:
    """What a subscription needs to match a topic's publishers."""

    topic: str
    type_name: str
    reliable: bool

    def __str__(self) -> str:
        policy = "reliable" if self.reliable else "best_effort"
        return f"{self.topic} ({self.type_name.rpartition('/')[2]}, {policy})"

    def message_type(self) -> Any:
        """None if its package is not installed."""
        package, _, name = self.type_name.split("/")
        try:
            return getattr(importlib.import_module(f"{package}.msg"), name)
        except ImportError:
            return None

    def subscribe(self, node: Any, callback: Any, depth: int, **options: Any) -> Any:
        policy = ReliabilityPolicy.RELIABLE if self.reliable else ReliabilityPolicy.BEST_EFFORT
        return node.create_subscription(
            self.message_type(),
            self.topic,
            callback,
            QoSProfile(depth=depth, reliability=policy),
            # The default callback would warn of a mismatch that the next poll mends.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            **options,
        )


class Settling:
    """Discovery finds topics one by one, so a list of them counts once it has stood for a while."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._since = seconds, time.monotonic()
        self._topics: list[str] = []

    def has_settled(self, topics: list[str]) -> bool:
        if topics != self._topics:
            self._topics, self._since = topics, time.monotonic()
        return time.monotonic() - self._since >= self._seconds


def publishers_of(node: Any, topic: str, types: Collection[str]) -> list[Any]:
    return [info for info in node.get_publishers_info_by_topic(topic) if info.topic_type in types]


def link_to(node: Any, topic: str, types: tuple[str, ...]) -> Link | None:
    """Of the first of `types` on offer, and reliable if every publisher is. None without one."""
    if not (publishers := publishers_of(node, topic, types)):
        return None
    policies = {publisher.qos_profile.reliability for publisher in publishers}
    type_name = min((publisher.topic_type for publisher in publishers), key=types.index)
    return Link(topic, type_name, ReliabilityPolicy.BEST_EFFORT not in policies)


def published_topics(node: Any, types: Collection[str]) -> list[str]:
    return sorted(
        topic
        for topic, its_types in node.get_topic_names_and_types()
        if any(name in types for name in its_types) and publishers_of(node, topic, types)
    )


def not_of_a_twin(node: Any, topics: Iterable[str]) -> list[str]:
    """A sensor in the namespace of another node like this one is another robot's."""
    own = node.get_fully_qualified_name()
    nodes = node.get_node_names_and_namespaces()
    twins = [space.rstrip("/") + "/" for name, space in nodes if name == node.get_name()]
    taken = tuple(namespace for namespace in twins if not own.startswith(namespace))
    return [topic for topic in topics if not topic.startswith(taken)]


def is_player(publisher: Any) -> bool:
    return bool(PLAYER_NAME.search(publisher.node_name))
