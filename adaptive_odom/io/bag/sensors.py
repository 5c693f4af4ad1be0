"""Which topic of a bag holds the scans, and what turns its messages into them."""

from __future__ import annotations

import re
from pathlib import Path

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.io.bag.decoding import Clouds, Sensor
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.packets.extras import MissingExtra
from adaptive_odom.io.packets.in_bags import packet_sensor, packet_topics
from adaptive_odom.io.ros_messages import (
    LASER_SCAN,
    is_cloud,
    matching_topic,
)
from adaptive_odom.scan import topic_names

RAW_PACKETS = re.compile("packet|velodynescan|pandarscan", re.IGNORECASE)


def scan_topics(path: Path, bag: BagStorage, asked: str | None) -> list[str]:
    """`asked` may hold several names, with commas between."""
    names = topic_names(asked or "") or [""]
    return list(dict.fromkeys(_scan_topic(path, bag, name) for name in names))


def _scan_topic(path: Path, bag: BagStorage, asked: str) -> str:
    """Unless one is asked for, clouds come before raw packets, and those before a 2D laser."""
    clouds = bag.topics_of(*filter(is_cloud, bag.types.values()))
    kinds = [clouds, packet_topics(bag), bag.topics_of(LASER_SCAN)]
    known = [topic for topics in kinds for topic in topics]
    candidates = next(filter(None, kinds), [])
    if asked and (topic := matching_topic(asked, known)):
        return topic
    if not asked and len(candidates) == 1:
        return candidates[0]
    if asked and known:
        problem = f"has no clouds on '{asked}'{nearest_name_hint(asked, known) or '.'}"
    elif known:
        problem = "has several cloud topics; choose one with --topic, or repeat it to fuse them."
    else:
        problem = "has no PointCloud2, LaserScan or Livox CustomMsg messages."
        if any(map(RAW_PACKETS.search, bag.types.values())):
            problem += " It holds raw packets, which the sensor's driver must turn into clouds."
    raise ValueError(f"{path} {problem} {bag.listing()}")


def open_sensor(path: Path, bag: BagStorage, topic: str, config: Config) -> Sensor:
    if topic not in packet_topics(bag):
        return Sensor(bag.counts[topic], lambda warn: Clouds(bag.types[topic], config, warn))
    try:
        return packet_sensor(path, bag, topic, config)
    except MissingExtra as error:
        raise ValueError(
            f"{path} has no PointCloud2 on {topic}, but raw packets. {error}. {bag.listing()}"
        ) from error
