"""Reads a map a block at a time, as it may not fit the memory."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import las, pcd, ply
from adaptive_odom.io.cloud_file.reading import Cloud, cloud_of, explained, is_pcd, read_cloud
from adaptive_odom.io.cloud_file.rows import (
    LONGEST_HEADER,
    Rows,
    ascii_rows,
    binary_rows,
    require_all,
)
from adaptive_odom.io.pointcloud.layout import CloudError

BLOCK_BYTES = 16 << 20
MEMORY_PER_BYTE = 8  # of a file that is read whole: its content, its records and their copies


def read_cloud_blocks(path: str | Path) -> Iterator[Cloud]:
    """The points of `read_cloud`, and its errors. Only PCD, PLY, LAS and LAZ come in parts."""
    path = Path(path)
    with path.open("rb") as file:
        try:
            with explained(path):
                if (blocks := _streamed(path, file)) is not None:
                    yield from map(cloud_of, blocks)
                    return
        except CloudError as error:
            raise CloudError(f"{path}: {error}") from error
    _require_memory(path)
    yield read_cloud(path)


def _streamed(path: Path, file: BinaryIO) -> Iterator[Array] | None:
    head, size, suffix = file.read(LONGEST_HEADER), path.stat().st_size, path.suffix.lower()
    if suffix in (".las", ".laz") and not is_pcd(head):
        return las.read_chunks(file)
    if suffix not in (".pcd", ".ply") and not is_pcd(head):
        return None
    rows = (pcd if suffix == ".pcd" or is_pcd(head) else ply).plain_rows(head, size)
    return _blocks(file, rows, size) if rows else None


def _blocks(file: BinaryIO, rows: Rows, size: int) -> Iterator[Array]:
    file.seek(rows.start)
    if not rows.is_text:
        require_all((size - rows.start) // rows.record.itemsize, rows.points)
    lines = (line for line in file if not line.isspace())
    step = BLOCK_BYTES // rows.record.itemsize // (8 if rows.is_text else 1) + 1
    for done in range(0, rows.points, step):
        count = min(step, rows.points - done)
        if rows.is_text:
            text = list(itertools.islice(lines, count))
            require_all(done + len(text), rows.points if len(text) < count else 0)
            yield ascii_rows(memoryview(b"".join(text)), rows.record, count)
        else:
            data = file.read(count * rows.record.itemsize)
            yield binary_rows(memoryview(data), rows.record, count)


def _require_memory(path: Path) -> None:
    status = Path("/proc/meminfo")
    free = re.search(r"MemAvailable:\s*(\d+) kB", status.read_text() if status.exists() else "")
    size = path.stat().st_size
    if free and size * MEMORY_PER_BYTE > int(free[1]) * 1024:
        raise CloudError(
            f"{path} has {size / 2**30:.1f} GB and must be read whole, for which the free memory "
            "is too small. Thin it, or save it as LAZ or as uncompressed PCD or PLY"
        )
