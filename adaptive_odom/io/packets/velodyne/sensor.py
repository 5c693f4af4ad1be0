"""Velodyne's packets as scans."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adaptive_odom.io.packets.extras import load, one_line
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.scan import Scan

FRAME = "velodyne"
PACKET_BYTES = 1206
# A UDP header's length and checksum, and the flags of a packet's first two blocks.
IN_A_CAPTURE = re.compile(
    rb"\x04\xbe..\xff[\xee\xdd\xcc\xbb].{98}\xff[\xee\xdd\xcc\xbb]", re.DOTALL
)
FULL_TURN = 36_000  # hundredths of a degree
LONGEST_SWEEP = 0.3  # s; the slowest setting turns in 0.2
FARTHEST = 1000.0  # m; max_range is applied later


class Packet(NamedTuple):
    arrival: float  # s
    data: bytes


def library() -> Any:
    return load("velodyne_decoder", "velodyne")


class VelodyneSensor:
    """The packets name the model, and its factory calibration is used."""

    def __init__(self, deskew: bool, model: Any = None, calibration: Any = None) -> None:
        self._library, self._deskew = library(), deskew
        config = self._library.Config(
            model=model, calibration=calibration, max_range=FARTHEST, timestamp_first_packet=True
        )
        self._decoder = self._library.ScanDecoder(config)

    def scan(self, packets: list[Packet], frame_id: str = FRAME) -> tuple[Scan, int]:
        """The scan as of its first packet's arrival, and that moment on the sensor's clock."""
        if not packets:
            raise CloudError("it has no packets")
        vector = self._library.PacketVector()
        for arrival, data in packets:
            vector.append(self._library.VelodynePacket(arrival, data))
        try:
            stamp, rows = self._decoder.decode(vector)
        except RuntimeError as error:
            raise CloudError(one_line(error)) from error
        times = rows[:, 4] if self._deskew and len(rows) else None
        if times is not None and not 0 < np.ptp(times) < 2 * LONGEST_SWEEP:
            times = None  # the sensor's clock was set during the sweep
        scan = Scan(rows[:, :3], round(stamp.host * 1e6) * 1000, times, frame_id, rows[:, 3])
        return scan, round(stamp.device * 1e6) * 1000


def captured(path: Path) -> Iterator[tuple[str, Packet]]:
    """Each data packet in a pcap or pcapng file, with its sender's address and its port."""
    dpkt = load("dpkt", "velodyne")
    with path.open("rb") as file:
        reader = dpkt.pcap.UniversalReader(file)
        for arrival, frame in reader:
            # Counting back from the payload serves every kind of link, with or without VLAN tags.
            if match := IN_A_CAPTURE.search(frame, 24, 256):
                udp = match.start() - 4
                data = frame[udp + 8 : udp + 8 + PACKET_BYTES]
                sender = ".".join(map(str, frame[udp - 8 : udp - 4]))
                port = int.from_bytes(frame[udp + 2 : udp + 4], "big")
                if len(data) < PACKET_BYTES:
                    raise EOFError("a packet is cut short")
                yield f"{sender}:{port}", Packet(float(arrival), data)


class Sweeps:
    """Tells where one turn ends and the next begins, counted from the first packet."""

    def __init__(self) -> None:
        self._origin: int | None = None
        self._turned, self._began = 0, 0.0

    def begins_with(self, packet: Packet) -> bool:
        azimuth = int.from_bytes(packet.data[2:4], "little")
        is_first = self._origin is None
        self._origin = azimuth if self._origin is None else self._origin
        before, self._turned = self._turned, (azimuth - self._origin) % FULL_TURN
        # A packet that is merely late steps back by far less than a view is wide.
        wraps = self._turned < before - FULL_TURN // 36
        begins = is_first or wraps or abs(packet.arrival - self._began) > LONGEST_SWEEP
        if begins:
            self._began = packet.arrival
        return begins


def sweeps_of(packets: Iterable[Packet]) -> Iterator[list[Packet]]:
    sweeps, gathered = Sweeps(), list[Packet]()
    for packet in packets:
        if sweeps.begins_with(packet) and gathered:
            yield gathered
            gathered = []
        gathered.append(packet)
    if gathered:
        yield gathered
