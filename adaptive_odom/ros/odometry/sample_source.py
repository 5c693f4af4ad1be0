"""Finds the IMU's and the wheels' topics, follows their publishers, and tells of their silence."""

from __future__ import annotations

import threading
import time
from typing import Any, Protocol

from adaptive_odom.io.imu_choice import choose_imu_topic
from adaptive_odom.io.ros_messages import IMU, WHEEL_TYPES
from adaptive_odom.io.wheel_decoder import WheelDecoder
from adaptive_odom.ros import graph
from adaptive_odom.ros.messages import check_topic_name
from adaptive_odom.ros.odometry.cdr import imu_sample_in
from adaptive_odom.ros.odometry.census import Census
from adaptive_odom.ros.odometry.health import Health
from adaptive_odom.ros.odometry.intake import Intake
from adaptive_odom.scan import ImuSample, WheelSample

SETTLING_TIME = 0.5  # s for which the IMU topics must stand, once the scans have a publisher
SILENT_SCANS = 3  # without a sample; after a pause of both, a scan may well come first


class Sink(Protocol):
    hurry: threading.Event  # set while something is waiting for samples

    def take_sample(self, sample: ImuSample | WheelSample) -> None: ...


class SampleSource:
    """A named topic. The samples are handed on from a thread of the source's own."""

    label: str
    types: tuple[str, ...]
    is_fast = False  # so its messages are taken as bytes, and in batches

    def __init__(self, node: Any, name: str, health: Health, sink: Sink) -> None:
        self._node, self._health, self._sink = node, health, sink
        if name:
            check_topic_name(name)
        self.topic: str = node.resolve_topic_name(name) if name else ""
        self.received = self._scans_since_sample = 0
        self._link: graph.Link | None = None
        self._intake: Intake | None = None
        self._last_sample: float | None = None  # or when the scans began without one

    def poll(self, scan_topic: str | None) -> None:
        link = graph.link_to(self._node, self.topic, self.types) if self.topic else None
        if link is None or link == self._link:
            return
        self.close()
        hurry = self._sink.hurry if self.is_fast else None
        self._intake = Intake(
            self._node, link, self._receive, self._on_failure, hurry, raw=self.is_fast
        )
        self._link = link
        self._health.logger.info(f"Reading {link}")

    def check_silence(self, timeout: float) -> None:
        """Call it when a scan comes, since without scans there is worse to report."""
        self._last_sample = self._last_sample or time.monotonic()
        self._scans_since_sample += 1
        silence = time.monotonic() - self._last_sample
        if self.topic and silence > timeout and self._scans_since_sample >= SILENT_SCANS:
            self._health.warn(
                f"{self.label} silence",
                f"No {self.label} samples on {self.topic} for {silence:.0f} s: {self._cause()}. "
                "Tracking goes on without them",
            )

    def close(self) -> None:
        if self._intake:
            self._intake.close()
        self._intake = None

    def _decode(self, message: Any) -> ImuSample | WheelSample | None:
        raise NotImplementedError

    def _receive(self, message: Any) -> None:
        if sample := self._decode(message):
            self._sink.take_sample(sample)
        self._last_sample, self._scans_since_sample = time.monotonic(), 0
        self.received += 1

    def _on_failure(self, trace: str) -> None:
        if self._node.context.ok():  # all fails once ROS is shut down
            text = f"A message on {self.topic} could not be handled:\n{trace}"
            self._health.warn(f"{self.label} failure", text)

    def _cause(self) -> str:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        if not publishers:
            in_sight = ", ".join(graph.published_topics(self._node, self.types)) or "none"
            return f"nothing publishes it (topics of its type in sight: {in_sight})"
        if not graph.publishers_of(self._node, self.topic, self.types):
            return f"it carries {publishers[0].topic_type}, not {' or '.join(self.types)}"
        return "it has a publisher, but nothing arrives"


class WheelSource(SampleSource):
    label, types = "wheel", tuple(WHEEL_TYPES)

    def __init__(self, node: Any, name: str, health: Health, sink: Sink) -> None:
        super().__init__(node, name, health, sink)
        self._decoder = WheelDecoder(lambda text: health.logger.warning(text))
        if self.topic in map(node.resolve_topic_name, ("~/odom", "~/odom_predicted")):
            raise ValueError(f"wheel_topic must not be this node's own output, {self.topic}")

    def _decode(self, message: Any) -> WheelSample | None:
        return self._decoder.decode(message)


class ImuSource(SampleSource):
    """`name` may also be auto or none."""

    label, types, is_fast = "IMU", (IMU,), True

    def __init__(self, node: Any, name: str, health: Health, sink: Sink) -> None:
        super().__init__(node, "" if name in ("auto", "none") else name, health, sink)
        self._free_to_choose = name == "auto"
        self._candidates = graph.Settling(SETTLING_TIME)
        self._census: Census | None = None
        self._counted: list[str] = []  # the topics of the last census, and its result
        self._known_counts: dict[str, int] = {}
        self._reason = ""

    def poll(self, scan_topic: str | None) -> None:
        # When the IMU fails, another must not take its place.
        if self._free_to_choose and scan_topic and (self._census or not self.received):
            self._choose(scan_topic)
        super().poll(scan_topic)

    def check_silence(self, timeout: float) -> None:
        if self._census:  # not earlier, as a LiDAR's own IMU starts with it
            self._census.begin()
        super().check_silence(timeout)

    def _choose(self, scan_topic: str) -> None:
        topics = graph.not_of_a_twin(self._node, graph.published_topics(self._node, self.types))
        if not self._candidates.has_settled([scan_topic, *topics]):
            return
        topic, reason = choose_imu_topic("auto", topics, scan_topic, self._counts(topics))
        if topic and reason != self._reason:
            self._health.logger.info(reason)
        elif reason not in ("", self._reason):
            self._health.logger.warning(reason)
        if (topic or "") != self.topic:
            self.close()
            self.topic, self._link, self._last_sample = topic or "", None, None
        self._reason = reason

    def _counts(self, topics: list[str]) -> dict[str, int]:
        """Empty until they are known, so that the names decide meanwhile."""
        if topics != self._counted:
            if self._census:
                self._census.close()
            self._census = Census(self._node, topics, self.types) if len(topics) > 1 else None
            self._counted, self._known_counts = topics, {}
        if self._census and (counts := self._census.result()):
            self._census.close()
            self._census, self._known_counts = None, counts
        return self._known_counts

    def _decode(self, message: Any) -> ImuSample:
        return imu_sample_in(message)
