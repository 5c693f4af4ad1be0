"""Which topic of a bag holds the scans, and what turns its messages into them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.geometry import Array
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.base import empty_scan
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.io.ros_messages import (
    LASER_SCAN,
    deserialize,
    is_cloud,
    is_livox,
    matching_topic,
    stamp_of,
)
from adaptive_odom.scan import Message

RAW_PACKETS = re.compile("packet|velodynescan|pandarscan", re.IGNORECASE)


class Decoder(Protocol):
    def decode(self, topic: str, data: bytes, ros1: bool) -> Iterator[Message]: ...

    def finish(self) -> Iterator[Message]:
        """What is left when the bag ends."""


@dataclass(frozen=True)
class Sensor:
    scan_count: int
    decoder: Callable[[Callable[[str], None]], Decoder]  # a new one, from where warnings go
    imu_topics: list[str] = field(default_factory=list)  # of raw packets
    imu_frame: str = ""
    links: dict[str, tuple[str, Array]] = field(default_factory=dict)  # its own static frames


def scan_topic(path: Path, bag: BagStorage, asked: str | None) -> str:
    """Unless one is asked for, clouds come before raw packets, and those before a 2D laser."""
    clouds = bag.topics_of(*filter(is_cloud, bag.types.values()))
    kinds = [clouds, bag.topics_of(LASER_SCAN)]
    known = [topic for topics in kinds for topic in topics]
    candidates = next(filter(None, kinds), [])
    if asked and (topic := matching_topic(asked, known)):
        return topic
    if not asked and len(candidates) == 1:
        return candidates[0]
    if asked and known:
        problem = f"has no clouds on '{asked}'{nearest_name_hint(asked, known) or '.'}"
    elif known:
        problem = "has several cloud topics; choose one with --topic."
    else:
        problem = "has no PointCloud2, LaserScan or Livox CustomMsg messages."
        if any(map(RAW_PACKETS.search, bag.types.values())):
            problem += " It holds raw packets, which the sensor's driver must turn into clouds."
    raise ValueError(f"{path} {problem} {bag.listing()}")


def open_sensor(
    path: Path, bag: BagStorage, topic: str, config: Config, note: Callable[[str], None]
) -> Sensor:
    return Sensor(bag.counts[topic], lambda warn: _Clouds(bag.types[topic], config, warn))


class _Clouds:
    def __init__(self, kind: str, config: Config, warn: Callable[[str], None]) -> None:
        self._kind, self._warn, self._stamp_ns = kind, warn, 0
        self._decoder = CloudDecoder(config, warn)

    def decode(self, topic: str, data: bytes, ros1: bool) -> Iterator[Message]:
        try:
            if is_livox(self._kind):
                scan = self._decoder.decode_livox(data, ros1)
                self._stamp_ns = scan.stamp_ns
            else:
                message = deserialize(data, self._kind, ros1)
                self._stamp_ns = stamp_of(message)
                scan = self._decoder.decode(message)
        except ValueError as error:
            self._warn(f"A message on {topic} holds no scan: {error}")
            scan = empty_scan(self._stamp_ns)
        yield scan

    def finish(self) -> Iterator[Message]:
        return iter(())
