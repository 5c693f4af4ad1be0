"""An Ouster pcap or OSF file as a recording."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Iterator
from typing import Any

from adaptive_odom.config import Config
from adaptive_odom.io.packets.capture import Capture
from adaptive_odom.io.packets.extras import one_line
from adaptive_odom.io.packets.ouster import sensor as ouster
from adaptive_odom.scan import Message, Scan


class OusterCapture(Capture):
    def open(self, config: Config, topic: str | None) -> None:
        self._is_osf = self.path.suffix.lower() == ".osf"
        infos = self._source().sensor_info
        if not infos:
            return
        self._index = self._choose_sensor([str(info.sn) for info in infos], topic)
        self._sensor = ouster.OusterSensor(infos[self._index], config.deskew)
        self._frames.links |= self._sensor.links
        self._imu_frame = ouster.IMU_FRAME
        if self._is_osf:
            first = next(self._osf_frames(), None)
            self._has_imu = first is not None and any(self._sensor.samples_in(first))
            self.scan_count = self._osf_count() if first is not None else 0
        else:
            core = ouster.library()
            kinds = Counter(type(packet) for packet in self._packets())
            self._has_imu = kinds[core.ImuPacket] > 0
            self.scan_count = self._sensor.scan_count(kinds[core.LidarPacket])

    @functools.cached_property
    def sensor_frame(self) -> str:
        return ouster.SENSOR_FRAME

    def choose_imu(self, asked: str) -> None:
        super().choose_imu(asked)
        if asked == "auto" and self._has_imu:
            self.imu_name = ouster.IMU_FRAME
            self.notes.append("The IMU is the sensor's own")

    def _read(self) -> Iterator[Scan]:
        return (message for message in self._decoded() if isinstance(message, Scan))

    def _read_with_samples(self) -> Iterator[Message]:
        return self._decoded() if self.imu_name == ouster.IMU_FRAME else self._read()

    def _decoded(self) -> Iterator[Message]:
        stream = ouster.OusterStream(self._sensor)
        if self._is_osf:
            for frame in self._osf_frames():
                yield from self._sensor.samples_in(frame)
                yield from stream.add_frame(frame)
        else:
            for packet in self._packets():
                yield from stream.add(packet)
        yield from stream.finish()

    def _source(self) -> Any:
        part, name = ("osf", "OsfFrameSetSource") if self._is_osf else ("pcap", "PcapPacketSource")
        kind = getattr(ouster.library(part), name)
        try:
            return kind(str(self.path))
        except Exception as error:  # the SDK has exceptions of its own
            raise ValueError(
                f"{self.path} cannot be read by ouster-sdk: {one_line(error)}"
            ) from error

    def _packets(self) -> Iterator[Any]:
        source = self._source()
        yield from (packet for index, packet in self._until_damage(source) if index == self._index)
        if refused := source.id_error_count + source.size_error_count:
            self.warn(f"{refused} packets in {self.path} do not fit its metadata, and are left out")

    def _osf_frames(self) -> Iterator[Any]:
        serial_number = self._sensor.info.sn
        for frames in self._until_damage(self._source()):
            yield from (f for f in frames if f is not None and f.sensor_info.sn == serial_number)

    def _osf_count(self) -> int:
        try:
            return int(self._source().frames_num[self._index])
        except RuntimeError:  # the file has no index
            return sum(1 for _ in self._osf_frames())
