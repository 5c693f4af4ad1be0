"""A ROS 2 or ROS 1 bag as a recording: its scans, its samples, their mounts and a reference."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.io.bag.parts import METADATA, missing_parts
from adaptive_odom.io.bag.sensors import open_sensor, scan_topics
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.base import Recording
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.imu_choice import choose_imu_topic
from adaptive_odom.io.reference.topic import likely_references, read_reference, reference_topics
from adaptive_odom.io.ros_messages import IMU, WHEEL_TYPES, deserialize, matching_topic
from adaptive_odom.io.samples import imu_sample, wheel_sample
from adaptive_odom.io.wheel_decoder import WheelDecoder
from adaptive_odom.scan import Message, Scan


class BagRecording(Recording):
    def __init__(
        self,
        path: Path,
        files: list[Path],
        config: Config,
        warn: Callable[[str], None] | None,
        topic: str | None,
        rate: float | None,
    ) -> None:
        super().__init__(path, rate, warn)
        self._bag = BagStorage(files, self.warn, self.report_cut)
        topics = scan_topics(path, self._bag, topic)
        self._sensors = {name: open_sensor(path, self._bag, name, config) for name in topics}
        self.topic, self._sensor = ",".join(topics), self._sensors[topics[0]]
        self.scan_count = self._sensor.scan_count
        self._has_read_frames = False
        if path.is_dir():
            if not self._bag.ros1 and not (path / METADATA).exists():
                self.warn(
                    f"{path / METADATA} is missing: the recorder may have crashed. All else is read"
                )
            if missing := missing_parts(path, files):
                self.report_cut(missing)
        if len(files) > 1:
            self.notes.append(f"{files[0].name} to {files[-1].name} are read as one bag")

    @functools.cached_property
    def sensor_frame(self) -> str:
        messages = self._decoded(self.topics[:1], [], lambda _: None)
        scans = (message for message in messages if isinstance(message, Scan))
        return next((scan.frame_id for scan in scans if len(scan.points)), "")

    def static_frames(self) -> StaticFrames:
        if not self._has_read_frames:
            for sensor in reversed(self._sensors.values()):
                self._frames.links |= sensor.links
            self._frames.links |= self._bag.static_frames().links
            self._has_read_frames = True
        return self._frames

    def mount_on(self, base_frame: str) -> None:
        T_base_sensor = self._mount_on(base_frame)
        if T_base_sensor is not None:
            self.base_frame, self.T_base_sensor = base_frame, T_base_sensor

    def choose_imu(self, asked: str) -> None:
        # Raw packets keep the sensor's clock, which only its own IMU is sure to share.
        topics = self._sensor.imu_topics or self._bag.topics_of(IMU)
        if asked != "auto":
            asked = self._topic_among(asked, [*topics, *self._bag.topics_of(IMU)], "IMU")
        topic, reason = choose_imu_topic(asked, topics, self.topics[0], self._bag.counts)
        if reason:
            (self.notes.append if topic else self.warn)(reason)
        if topic:
            self.imu_name, self._imu_frame = topic, self._frame_of(topic)

    def choose_wheels(self, topic: str) -> None:
        self.wheel_name = self._topic_among(topic, self._bag.topics_of(*WHEEL_TYPES), "wheel")
        self._wheel_frame = self._frame_of(self.wheel_name)
        self.notes.append(f"The wheels' twist is that on {self.wheel_name}")

    def find_reference(self) -> None:
        likely = [topic for topic in likely_references(self._bag) if topic != self.wheel_name]
        if len(likely) == 1:
            self.use_reference_topic(likely[0])
        elif likely:
            self.notes.append(f"For errors, give --reference one of {', '.join(likely)}")

    def pose_topics(self) -> list[str]:
        return reference_topics(self._bag)

    def use_reference_topic(self, topic: str) -> None:
        self.use_reference(*read_reference(self._bag, topic, self.warn), topic)

    def _read(self) -> Iterator[Scan]:
        return (m for m in self._decoded(self.topics, [], self.warn_of_scan) if isinstance(m, Scan))

    def _read_with_samples(self) -> Iterator[Message]:
        imu = "" if self._imu_log else self.imu_name
        sample_topics = [topic for topic in (imu, self.wheel_name) if topic]
        return self._decoded(self.topics, sample_topics, self.warn_of_scan)

    def _decoded(
        self, topics: list[str], sample_topics: list[str], warn: Callable[[str], None]
    ) -> Iterator[Message]:
        """Scans and samples, in the order of the bag."""
        decoders = [self._sensors[topic].decoder(warn) for topic in topics]
        wheels = WheelDecoder(self.warn)
        for topic, data, ros1 in self._bag.messages([*topics, *sample_topics]):
            kind = self._bag.types[topic]
            if kind not in (IMU, *WHEEL_TYPES):
                lidar = topics.index(topic) if topic in topics else 0  # else its IMU's packets
                yield from _of_lidar(lidar, decoders[lidar].decode(topic, data, ros1))
                continue
            try:
                decode = imu_sample if kind == IMU else wheels.decode
                yield from filter(None, [decode(deserialize(data, kind, ros1))])
            except ValueError as error:
                warn(f"A message on {topic} is left out: {error}")
        for lidar, decoder in enumerate(decoders):
            yield from _of_lidar(lidar, decoder.finish())

    def _frame_of(self, topic: str) -> str:
        if topic in self._sensor.imu_topics:
            return self._sensor.imu_frame
        sample = imu_sample if self._bag.types[topic] == IMU else wheel_sample
        return next((sample(message).frame_id for message in self._bag.deserialized(topic)), "")

    def _topic_among(self, asked: str, topics: list[str], what: str) -> str:
        if topic := matching_topic(asked, topics):
            return topic
        raise ValueError(
            f"{self.path} has no {what} messages on '{asked}'"
            f"{nearest_name_hint(asked, topics) or '.'} {self._bag.listing()}"
        )


def _of_lidar(lidar: int, messages: Iterator[Message]) -> Iterator[Message]:
    return (replace(m, lidar=lidar) if isinstance(m, Scan) else m for m in messages)
