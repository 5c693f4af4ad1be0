"""A ROS 2 or ROS 1 bag as a recording: its scans, the sensor's mount and a reference."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.config import Config, nearest_name_hint
from adaptive_odom.geometry import Array
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.base import Recording, empty_scan
from adaptive_odom.io.frames import StaticFrames, transform_of
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.io.ros_messages import (
    POINTCLOUD2,
    POSE_TYPES,
    TF_MESSAGE,
    deserialize,
    is_cloud,
    stamp_of,
)
from adaptive_odom.io.trajectory_file import in_time_order
from adaptive_odom.scan import Scan

TRUTH = re.compile(r"truth|reference|mocap|vicon|(^|[/_])gt($|[/_])", re.IGNORECASE)
COMMANDS = re.compile(r"goal|initialpose|setpoint|target", re.IGNORECASE)  # poses, but no path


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
        self._config, self._storage = config, BagStorage(files, self._report_cut)
        self._types, self._counts = self._storage.types, self._storage.counts
        self.topic = self._cloud_topic(topic)
        self.scan_count = self._counts[self.topic]
        self._frames: StaticFrames | None = None
        if path.is_dir() and not self._storage.ros1:
            self._check_metadata(files)
        if len(files) > 1:
            self.notes.append(f"{files[0].name} to {files[-1].name} are read as one bag")

    def _read(self) -> Iterator[Scan]:
        return self._scans(self.warn_of_scan)

    def static_frames(self) -> StaticFrames:
        if self._frames is None:
            self._frames = StaticFrames()
            for topic, kind in self._types.items():
                if kind == TF_MESSAGE and topic.endswith("tf_static"):
                    for message in self._deserialized(topic):
                        for refusal in self._frames.add(message.transforms):
                            self.warn(refusal)
        return self._frames

    def mount_on(self, base_frame: str) -> None:
        T_base_sensor = self._mount(base_frame)
        if T_base_sensor is not None:
            self.base_frame, self.T_base_sensor = base_frame, T_base_sensor

    def find_reference(self) -> None:
        topics = [t for t in self.pose_topics() if self._counts[t] > 1 and not COMMANDS.search(t)]
        likely = [topic for topic in topics if TRUTH.search(topic)] or topics
        if len(likely) == 1:
            self.use_reference_topic(likely[0])
        elif likely:
            self.notes.append(f"For errors, give --reference one of {', '.join(likely)}")

    def pose_topics(self) -> list[str]:
        return sorted(t for t, kind in self._types.items() if kind in POSE_TYPES)

    def use_reference_topic(self, topic: str) -> None:
        stamps_ns, poses, children = [], [], Counter[str]()
        for message in self._deserialized(topic):
            try:
                poses.append(transform_of(*_position_and_orientation(message)))
            except ValueError:
                self.warn(f"Some messages on {topic} hold no valid pose, and are left out")
                continue
            stamps_ns.append(stamp_of(message))
            children[getattr(message, "child_frame_id", "").lstrip("/")] += 1
        if not poses or len(children) > 1:
            found = f"several frames ({', '.join(children)})" if poses else "nothing"
            raise ValueError(f"{topic} is no reference, as it tracks {found}")
        (child,) = children
        T_child_sensor = self._mount(child) if child else self.T_base_sensor
        if T_child_sensor is None:
            T_child_sensor = np.eye(4)
        self.reference = in_time_order(np.array(poses) @ T_child_sensor, np.array(stamps_ns))
        self.reference_name = topic

    def _scans(self, warn: Callable[[str], None]) -> Iterator[Scan]:
        decoder, stamp_ns = CloudDecoder(self._config, warn), 0
        for data, ros1 in self._storage.messages(self.topic):
            try:
                if self._types[self.topic] == POINTCLOUD2:
                    message = deserialize(data, POINTCLOUD2, ros1)
                    stamp_ns = stamp_of(message)
                    scan = decoder.decode(message)
                else:
                    scan = decoder.decode_livox(data, ros1)
                    stamp_ns = scan.stamp_ns
            except ValueError as error:
                warn(f"A message on {self.topic} holds no scan: {error}")
                scan = empty_scan(stamp_ns)
            yield scan

    def _cloud_topic(self, asked: str | None) -> str:
        clouds = sorted(t for t, kind in self._types.items() if is_cloud(kind) and self._counts[t])
        matches = [t for t in clouds if not asked or t.lstrip("/") == asked.lstrip("/")]
        if len(matches) == 1:
            return matches[0]
        if asked and clouds:
            problem = f"has no clouds on '{asked}'{nearest_name_hint(asked, clouds) or '.'}"
        elif clouds:
            problem = "has several cloud topics; choose one with --topic."
        else:
            problem = "has no PointCloud2 or Livox CustomMsg messages."
            if any(
                re.search("packet|velodynescan|pandarscan", k, re.I) for k in self._types.values()
            ):
                problem += " It holds raw packets, which the sensor's driver must turn into clouds."
        listing = "".join(
            f"\n  {topic}  {kind}  {self._counts[topic]} messages"
            for topic, kind in sorted(self._types.items())
        )
        raise ValueError(f"{self.path} {problem} Its topics:{listing or ' none'}")

    def _mount(self, frame: str) -> Array | None:
        """T_frame_sensor from the static transforms, or None and a warning."""
        scans = (scan for scan in self._scans(lambda _: None) if len(scan.points))
        sensor = next((scan.frame_id for scan in scans), frame)
        if sensor == frame:
            return np.eye(4)
        frames = self.static_frames()
        T_frame_sensor = frames.lookup(frame, sensor)
        if T_frame_sensor is None:
            self.warn(
                f"No static transform joins '{frame}' to the sensor's '{sensor}', which is used in "
                f"its place (static frames: {', '.join(frames.names()) or 'none'})"
            )
        return T_frame_sensor

    def _deserialized(self, topic: str) -> Iterator[Any]:
        for data, ros1 in self._storage.messages(topic):
            try:
                yield deserialize(data, self._types[topic], ros1)
            except ValueError as error:
                self.warn(f"A message on {topic} is left out: {error}")

    def _check_metadata(self, files: list[Path]) -> None:
        metadata = self.path / "metadata.yaml"
        if not metadata.exists():
            self.warn(f"{metadata} is missing: the recorder may have crashed. All else is read")
            return
        listed = set(re.findall(r"_(\d+)\.(?:db3|mcap)", metadata.read_text(errors="replace")))
        if len(listed) > len(files):
            self._report_cut(f"{metadata} lists {len(listed)} files, and {len(files)} are there")

    def _report_cut(self, message: str) -> None:
        self.cut_off = True
        self.warn(message)


def _position_and_orientation(message: Any) -> tuple[Any, Any]:
    if hasattr(message, "transform"):
        return message.transform.translation, message.transform.rotation
    pose = getattr(message.pose, "pose", message.pose)
    return pose.position, pose.orientation
