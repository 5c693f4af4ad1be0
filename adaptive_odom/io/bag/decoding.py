"""Turns the messages on a bag's LiDAR topic into scans."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.base import empty_scan
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.io.ros_messages import (
    deserialize,
    is_livox,
    stamp_of,
)
from adaptive_odom.scan import Message


class Decoder(abc.ABC):
    """Serves one pass through the bag."""

    @abc.abstractmethod
    def decode(self, topic: str, data: bytes, ros1: bool) -> Iterator[Message]: ...

    def finish(self) -> Iterator[Message]:
        """What is left when the bag ends."""
        return iter(())


@dataclass(frozen=True)
class Sensor:
    scan_count: int
    decoder: Callable[[Callable[[str], None]], Decoder]  # a new one, from where warnings go
    imu_topics: list[str] = field(default_factory=list)  # of raw packets
    imu_frame: str = ""
    links: dict[str, tuple[str, Array]] = field(default_factory=dict)  # its own static frames


class Clouds(Decoder):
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
