"""A Velodyne pcap file as a recording."""

from __future__ import annotations

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from adaptive_odom.config import Config
from adaptive_odom.io.base import empty_scan
from adaptive_odom.io.packets.capture import Capture
from adaptive_odom.io.packets.extras import one_line
from adaptive_odom.io.packets.velodyne import sensor as velodyne
from adaptive_odom.io.pointcloud import CloudError
from adaptive_odom.scan import Scan

SAME_CLOCK_NS = 1_000_000_000
CLOCK_SET_NS = 60 * SAME_CLOCK_NS  # no delay in the network is this long


class VelodyneCapture(Capture):
    def open(self, config: Config, topic: str | None) -> None:
        library = velodyne.library()
        counts, sweeps = Counter[str](), defaultdict[str, velodyne.Sweeps](velodyne.Sweeps)
        for sender, packet in self._until_damage(velodyne.captured(self.path)):
            counts[sender] += sweeps[sender].begins_with(packet)
        if not counts:
            return
        self._sender = sorted(counts)[self._choose_sensor(sorted(counts), topic)]
        self.scan_count, first = counts[self._sender], next(self._sweeps())
        try:
            # An HDL-64E sends its calibration where later models send their name.
            is_named = len({packet.data[-2:] for packet in first[:8]}) == 1
            own = () if is_named else library.hdl64e.detect_hdl64e(self.path)
            self._new_sensor = functools.partial(velodyne.VelodyneSensor, config.deskew, *own)
            self._new_sensor().scan(first)
        except (ValueError, RuntimeError) as error:
            raise ValueError(f"{self.path} cannot be decoded: {one_line(error)}") from error

    @functools.cached_property
    def sensor_frame(self) -> str:
        return velodyne.FRAME

    def _sweeps(self) -> Iterator[list[velodyne.Packet]]:
        packets = self._until_damage(velodyne.captured(self.path))
        return velodyne.sweeps_of(packet for sender, packet in packets if sender == self._sender)

    def _read(self) -> Iterator[Scan]:
        """On the sensor's clock, which has no jitter; if it was never set, moved to the host's."""
        sensor, offset_ns = self._new_sensor(), None
        for packets in self._sweeps():
            try:
                scan, own_ns = sensor.scan(packets)
            except CloudError as error:
                self.warn_of_scan(f"A sweep in {self.path} holds no scan: {error}")
                yield empty_scan(round(packets[0].arrival * 1e9))
                continue
            if offset_ns is None or abs(own_ns + offset_ns - scan.stamp_ns) > CLOCK_SET_NS:
                apart_ns = scan.stamp_ns - own_ns
                offset_ns = apart_ns if abs(apart_ns) > SAME_CLOCK_NS else 0
            yield replace(scan, stamp_ns=own_ns + offset_ns)
