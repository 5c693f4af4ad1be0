"""Writes maps. A kill or a full disk leaves the earlier file whole."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import replacing
from adaptive_odom.io.cloud_file import las, pcd, ply

CLOUD_SUFFIXES = (".pcd", ".ply", ".las", ".laz")
SINGLE_PRECISION_REACH = 16_384.0  # m; beyond it, float32 steps are coarser than 1 mm
BLOCK_POINTS = 1 << 18

Block = tuple[Array, Array | None]  # points (n, 3), and their intensities


def check_cloud_path(path: str | Path) -> None:
    """Raises ValueError if the name's ending is no format that can be written here."""
    suffix = Path(path).suffix.lower()
    if suffix not in CLOUD_SUFFIXES:
        raise ValueError(f"{path} must end in one of {', '.join(CLOUD_SUFFIXES)}")
    if suffix in (".las", ".laz"):
        las.library(compressed=suffix == ".laz")


def write_cloud(path: str | Path, points: Array, intensities: Array | None = None) -> None:
    """Write (N, 3) or wider points, in the format of the name's ending; any other gives PCD."""
    if intensities is not None and len(intensities) != len(points):
        raise ValueError(f"{len(intensities)} intensities do not fit {len(points)} points")
    parts = (slice(start, start + BLOCK_POINTS) for start in range(0, len(points), BLOCK_POINTS))
    blocks = ((points[part], None if intensities is None else intensities[part]) for part in parts)
    write_cloud_blocks(path, blocks, len(points), intensities is not None)


def write_cloud_blocks(
    path: str | Path, blocks: Iterable[Block], count: int, has_intensity: bool
) -> None:
    """Write `count` points that come a block at a time, as a map may not fit the memory.

    The first block decides on double precision, which points far from the origin need.
    """
    suffix = Path(path).suffix.lower()
    filled = (block for block in blocks if len(block[0]))
    first = list(itertools.islice(filled, 1))
    double = suffix in (".las", ".laz") or any(_needs_doubles(points) for points, _ in first)
    fields = [(axis, "<f8" if double else "<f4") for axis in "xyz"]
    record = np.dtype([*fields, ("intensity", "<f4")] if has_intensity else fields)
    records = _as_records(itertools.chain(first, filled), record, count)
    with replacing(Path(path)) as file:
        if suffix in (".las", ".laz"):
            las.write(file, records, record, compressed=suffix == ".laz")
        else:
            file.write((ply if suffix == ".ply" else pcd).header(record, count))
            file.writelines(block.data for block in records)


def caveat_of(path: str | Path) -> str:
    """What to tell the user about a map that was just written; mostly nothing."""
    with Path(path).open("rb") as file:
        header = file.read(200)
    if b"\nSIZE 8 " not in header and b"\nproperty double x" not in header:
        return ""
    return (
        f"{Path(path).name} holds float64, as it lies over {SINGLE_PRECISION_REACH / 1000:.0f} km "
        "from the origin, and PCL up to 1.14 loads no points from such a file. Use a later PCL, or "
        "save the map as .laz and move it near the origin with PDAL or CloudCompare"
    )


def _needs_doubles(points: Array) -> bool:
    sizes = np.abs(points[:, :3])
    return points.itemsize == 8 and bool((sizes[np.isfinite(sizes)] > SINGLE_PRECISION_REACH).any())


def _as_records(blocks: Iterable[Block], record: np.dtype[np.void], count: int) -> Iterator[Array]:
    written = 0
    for points, intensities in blocks:
        records = np.zeros(len(points), record)
        records["x"], records["y"], records["z"] = points[:, :3].T
        if intensities is not None and "intensity" in (record.names or ()):
            records["intensity"] = intensities
        written += len(records)
        yield records
    if written != count:
        raise ValueError(f"{count} points were announced, and {written} came")
