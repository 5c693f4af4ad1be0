"""Short checksums that tell whether the input of a stored result has changed."""

from __future__ import annotations

import os
import zlib
from collections.abc import Sequence
from pathlib import Path

SAMPLED_BYTES = 65536
BLOCK_BYTES = 1 << 20


def fingerprint(large: Sequence[Path], texts: Sequence[Path]) -> str:
    """Of the large files' sizes, the end of the last one, and all of each text."""
    sizes = [file.stat().st_size for file in large]
    checksum = zlib.crc32(b" ".join(b"%d" % size for size in sizes))
    for text in texts:
        with text.open("rb") as file:
            while block := file.read(BLOCK_BYTES):
                checksum = zlib.crc32(block, checksum)
    if large:
        with large[-1].open("rb") as file:
            file.seek(-min(sizes[-1], SAMPLED_BYTES), os.SEEK_END)
            checksum = zlib.crc32(file.read(SAMPLED_BYTES), checksum)
    return f"{checksum:08x}"
