"""Reads a file of any format as a structured array with fields x, y and z."""

from __future__ import annotations

import codecs
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import las, pcd, ply
from adaptive_odom.io.cloud_file.bin_detection import detect_rows
from adaptive_odom.io.cloud_file.bin_format import RowFormat, parse_bin_format
from adaptive_odom.io.cloud_file.columns import UnnamedColumns
from adaptive_odom.io.cloud_file.tables import TABLE_SUFFIXES, read_array, read_scan_table
from adaptive_odom.io.pointcloud.fields import coordinates, find_field, intensities
from adaptive_odom.io.pointcloud.layout import CloudError, pointcloud2_records
from adaptive_odom.io.ros_messages import POINTCLOUD2, deserialize, stamp_of
from adaptive_odom.io.text.lines import read_blocks
from adaptive_odom.io.text.table import LARGEST_TABLE


class Cloud(NamedTuple):
    points: Array  # (N, 3); float64 if the file has more precision than float32
    intensities: Array | None


def read_cloud(path: str | Path) -> Cloud:
    """A map, or any other cloud. Raises ValueError or OSError with the cause."""
    path = Path(path)
    path.open("rb").close()  # a file that is missing is not a damaged one
    try:
        return cloud_of(ScanReader([path]).read(path)[0])
    except CloudError as error:
        raise CloudError(f"{path}: {error}") from error


def cloud_of(records: Array) -> Cloud:
    x = find_field(records.dtype.names or (), ("x",))
    double = x is not None and records.dtype[x].itemsize == 8
    with np.errstate(all="ignore"):
        points = np.array(coordinates(records, np.float64 if double else np.float32))
        values = intensities(records)
        return Cloud(points, None if values is None else values.astype(np.float32))


def is_pcd(data: bytes) -> bool:
    """The node has always saved maps as PCD, whatever their name."""
    return b"\nFIELDS " in data[:200]


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Each format's library has exceptions of its own, which this turns into CloudError."""
    try:
        yield
    except (CloudError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise CloudError(f"not a readable {path.suffix} file ({cause})") from error


class ScanReader:
    """Reads the files of one sequence. Columns without names mean the same in all of them."""

    def __init__(
        self,
        files: Sequence[Path],
        bin_format: str = "auto",
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        """Raises ValueError if a library is missing, or if .bin rows cannot be told."""
        self._columns = UnnamedColumns(note)
        self._rows: RowFormat | None = None
        suffix = files[0].suffix.lower()
        if suffix in (".las", ".laz"):
            las.library(compressed=suffix == ".laz")
        if suffix == ".bin":
            asked = bin_format.strip().lower() not in ("auto", "")
            self._rows = parse_bin_format(bin_format) if asked else detect_rows(files, note)

    def read(self, path: Path) -> tuple[Array, int | None]:
        """The points, and the stamp if the file holds one. Raises CloudError with the cause."""
        with explained(path):
            if path.suffix.lower() == ".cdr":
                message = deserialize(path.read_bytes(), POINTCLOUD2, ros1=False)
                return pointcloud2_records(message), stamp_of(message)
            return self._records(path), None

    def _records(self, path: Path) -> Array:
        suffix = path.suffix.lower()
        if suffix in TABLE_SUFFIXES:
            return read_scan_table(path, self._columns)
        if suffix == ".npy":
            return read_array(path, self._columns)
        data = path.read_bytes()
        if self._rows:
            return self._rows.records(data)
        if suffix in (".las", ".laz") and not is_pcd(data):
            return las.read(data)
        if data[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) or b"\n" not in data[:4096]:
            data = "\n".join(read_blocks(path, LARGEST_TABLE)).encode()  # an editor has saved it
        return (ply if suffix == ".ply" and not is_pcd(data) else pcd).read(data)
