"""Ouster's packets and frames as scans and IMU samples."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.base import empty_scan
from adaptive_odom.io.packets.extras import load
from adaptive_odom.scan import ImuSample, Message, Scan

SENSOR_FRAME, IMU_FRAME = "os_sensor", "os_imu"  # as in Ouster's ROS driver
VALID = 1  # the bit of a column's or a sample's status


def library(part: str = "core") -> Any:
    return load(f"ouster.sdk.{part}", "ouster")


class OusterSensor:
    """All times are on the sensor's own clock, which its IMU shares."""

    def __init__(self, info: Any, deskew: bool) -> None:
        self.info, self._deskew = info, deskew
        self._to_points = library().XYZLutFloat(info, use_extrinsics=False)
        T_sensor_imu = np.array(info.imu_to_sensor_transform, float)
        T_sensor_imu[:3, 3] /= 1000  # from mm
        self.links: dict[str, tuple[str, Array]] = {IMU_FRAME: (SENSOR_FRAME, T_sensor_imu)}

    def scan_count(self, packet_count: int) -> int:
        return math.ceil(packet_count / max(self.info.format.lidar_packets_per_frame(), 1))

    def scan(self, frame: Any) -> Scan:
        """The first returns."""
        if not frame.has_field("RANGE"):
            return empty_scan(0)
        valid = (frame.status & VALID > 0) & (frame.timestamp > 0)
        is_timed = valid.any()  # frames that a program made may have ranges alone
        valid |= not is_timed
        stamps_ns = frame.timestamp.astype(np.int64)
        start_ns = int(stamps_ns[valid].min())
        ranges = frame.field("RANGE").astype(np.uint32, copy=False)
        returned = (ranges > 0) & valid
        seconds = ((stamps_ns - start_ns) * 1e-9).astype(np.float32)
        has_times = self._deskew and is_timed
        times = np.broadcast_to(seconds, returned.shape)[returned] if has_times else None
        names = [name for name in ("REFLECTIVITY", "SIGNAL") if frame.has_field(name)]
        intensities = frame.field(names[0])[returned] if names else None
        return Scan(self._to_points(ranges)[returned], start_ns, times, SENSOR_FRAME, intensities)

    def samples_in(self, frame: Any) -> Iterator[ImuSample]:
        """Firmware 3.2 and later sends the IMU as part of each frame."""
        names = ("IMU_TIMESTAMP", "IMU_STATUS", "IMU_GYRO", "IMU_ACC")
        if all(map(frame.has_field, names)):
            yield from _samples(*map(frame.field, names))


class OusterStream:
    """Turns one sensor's packets, or its frames, into scans and samples."""

    def __init__(self, sensor: OusterSensor) -> None:
        self._core, self._sensor = library(), sensor
        self._format = self._core.PacketFormat(sensor.info)
        self._batcher = self._core.FrameBatcher(sensor.info)
        self._frame = self._core.LidarFrame(sensor.info)
        self._is_first, self._sliver = True, list[Scan]()
        self._stamp_ns = 0

    def packet(self, data: bytes, is_imu: bool) -> Any:
        """Raises ValueError if the bytes are not this sensor's."""
        size = self._format.imu_packet_size if is_imu else self._format.lidar_packet_size
        if len(data) not in (size, size + 1):  # older ROS drivers record one byte too many
            raise ValueError(f"it has {len(data)} bytes, where the metadata asks for {size}")
        packet = (self._core.ImuPacket if is_imu else self._core.LidarPacket)(self._format)
        packet.buf[:], packet.format = np.frombuffer(data, np.uint8, size), self._format
        packet.host_timestamp = 1  # the batcher takes 0 for a packet that never came
        return packet

    def add(self, packet: Any) -> Iterator[Message]:
        if isinstance(packet, self._core.ImuPacket):
            yield from _samples(packet.timestamp(), packet.status(), packet.gyro(), packet.accel())
        elif isinstance(packet, self._core.LidarPacket) and self._batcher.batch(
            packet, self._frame
        ):
            yield from self._completed()

    def finish(self) -> Iterator[Message]:
        if (self._frame.status & VALID).any():
            yield from self._completed()
        yield from self._sliver

    def add_frame(self, frame: Any) -> Iterator[Scan]:
        """A recording begins within a sweep, and a sliver of one would make a poor first map."""
        first, last = self._sensor.info.format.column_window
        is_sliver = 2 * (frame.status & VALID).sum() < (last - first) % frame.w
        scan, held = self._sensor.scan(frame), self._is_first and is_sliver
        self._stamp_ns = scan.stamp_ns or self._stamp_ns
        self._is_first, self._sliver = False, [scan] if held else []
        if not held:
            yield replace(scan, stamp_ns=self._stamp_ns)

    def _completed(self) -> Iterator[Scan]:
        frame, self._frame = self._frame, self._core.LidarFrame(self._sensor.info)
        return self.add_frame(frame)


def _samples(stamps_ns: Array, status: Array, rates: Array, forces: Array) -> Iterator[ImuSample]:
    for row in np.flatnonzero(status & VALID):
        rate, force = rates[row].astype(float), forces[row].astype(float)
        yield ImuSample(int(stamps_ns[row]), rate, force, IMU_FRAME)
