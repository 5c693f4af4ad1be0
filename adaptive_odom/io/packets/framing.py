"""Whether a pcap or pcapng file ends where a record does. Some readers pass over a cut."""

from __future__ import annotations

import struct
from pathlib import Path

PCAP_MAGICS = (0xA1B2C3D4, 0xA1B23C4D)  # times in us, and in ns
PCAPNG_SECTION, PCAPNG_MAGIC = 0x0A0D0D0A, 0x1A2B3C4D
PCAP_HEADER, PCAP_RECORD_HEADER = 24, 16  # bytes


def is_cut_off(path: Path) -> bool:
    """False also for a file of another format."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(12).ljust(12)
        for order in "<>":
            first, _, third = struct.unpack(f"{order}3I", start)
            if first in PCAP_MAGICS:
                end, length_at, uncounted = PCAP_HEADER, 8, PCAP_RECORD_HEADER
            elif (first, third) == (PCAPNG_SECTION, PCAPNG_MAGIC):
                end, length_at, uncounted = 0, 4, 0
            else:
                continue
            while end + length_at + 4 <= size:
                file.seek(end + length_at)
                (length,) = struct.unpack(f"{order}I", file.read(4))
                if length == 0:  # a crash can leave a tail of zeros
                    break
                end += uncounted + length
            return end != size
    return False
