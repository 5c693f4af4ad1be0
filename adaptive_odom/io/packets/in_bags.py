"""The raw packets that Ouster's and Velodyne's ROS drivers record."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from adaptive_odom.config import Config
from adaptive_odom.io.bag.decoding import Decoder, Sensor
from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.base import empty_scan
from adaptive_odom.io.packets.extras import one_line
from adaptive_odom.io.packets.ouster import sensor as ouster
from adaptive_odom.io.packets.velodyne import sensor as velodyne
from adaptive_odom.io.ros_messages import STRING, VELODYNE_SCAN, deserialize, stamp_of
from adaptive_odom.scan import Message


def packet_topics(bag: BagStorage) -> list[str]:
    kinds = [
        kind for kind in bag.types.values() if "ouster" in kind and kind.endswith("/PacketMsg")
    ]
    ousters = [topic for topic in bag.topics_of(*kinds) if "lidar" in topic.rpartition("/")[2]]
    return bag.topics_of(VELODYNE_SCAN) + ousters


def packet_sensor(path: Path, bag: BagStorage, topic: str, config: Config) -> Sensor:
    if bag.types[topic] == VELODYNE_SCAN:
        velodyne.library()
        return Sensor(bag.counts[topic], lambda warn: _VelodyneScans(config, warn))
    namespace = topic[: topic.rfind("/") + 1]
    sensor = ouster.OusterSensor(_ouster_info(path, bag, namespace), config.deskew)
    return Sensor(
        sensor.scan_count(bag.counts[topic]),
        lambda warn: _OusterPackets(sensor, topic, warn),
        [t for t in bag.topics_of(bag.types[topic]) if t.startswith(f"{namespace}imu")],
        ouster.IMU_FRAME,
        sensor.links,
    )


def _ouster_info(path: Path, bag: BagStorage, namespace: str) -> Any:
    """From the driver's topic, or from the .json file beside the bag that is named most like it."""
    core = ouster.library()
    topics = [topic for topic in bag.topics_of(STRING) if topic == f"{namespace}metadata"]
    text = next((message.data for topic in topics for message in bag.deserialized(topic)), None)
    if text is None:
        near = [*path.glob("*.json"), *path.parent.glob("*.json")]
        likeness = {file: len(os.path.commonprefix([file.stem, path.stem])) for file in near}  # noqa: RUF071
        best = [file for file in near if likeness[file] == max(likeness.values())]
        if len(best) != 1:
            raise ValueError(
                f"{path} has Ouster packets and no {namespace}metadata; put the sensor's metadata "
                f"beside it as {path.stem}.json"
            )
        text = best[0].read_text("utf-8-sig", "replace")
    try:
        return core.SensorInfo(text)
    except Exception as error:  # the SDK has exceptions of its own
        raise ValueError(
            f"the Ouster metadata of {path} is not valid: {one_line(error)}"
        ) from error


class _OusterPackets(Decoder):
    def __init__(
        self, sensor: ouster.OusterSensor, topic: str, warn: Callable[[str], None]
    ) -> None:
        self._stream, self._lidar_topic, self._warn = ouster.OusterStream(sensor), topic, warn

    def decode(self, topic: str, data: bytes, ros1: bool) -> Iterator[Message]:
        start = 4 if ros1 else 8  # the message is one array of bytes, with its length before it
        length = int.from_bytes(data[start - 4 : start], "little")
        try:
            packet = self._stream.packet(data[start : start + length], topic != self._lidar_topic)
            yield from self._stream.add(packet)
        except (ValueError, RuntimeError) as error:
            self._warn(f"A packet on {topic} is left out: {one_line(error)}")

    def finish(self) -> Iterator[Message]:
        return self._stream.finish()


class _VelodyneScans(Decoder):
    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._sensor, self._warn, self._stamp_ns = velodyne.VelodyneSensor(config.deskew), warn, 0

    def decode(self, topic: str, data: bytes, ros1: bool) -> Iterator[Message]:
        try:
            message = deserialize(data, VELODYNE_SCAN, ros1)
            self._stamp_ns = stamp_of(message)
            packets = [
                velodyne.Packet(packet.stamp.sec + packet.stamp.nanosec / 1e9, bytes(packet.data))
                for packet in message.packets
            ]
            scan, _ = self._sensor.scan(packets, message.header.frame_id.lstrip("/"))
        except ValueError as error:
            self._warn(f"A message on {topic} holds no scan: {error}")
            scan = empty_scan(self._stamp_ns)
        yield scan
