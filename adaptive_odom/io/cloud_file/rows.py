"""The rows under a PCD or PLY header. No header is believed beyond what its file can hold."""

from __future__ import annotations

import io
import itertools
import warnings
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError

LONGEST_HEADER = 65_536  # bytes
LARGEST_POINT = 65_536  # bytes; PCL's widest descriptor has 7,956


class Rows(NamedTuple):
    """Points that follow each other in a file, uncompressed."""

    record: np.dtype[np.void]
    points: int
    start: int  # bytes before the first
    is_text: bool


def record_type(fields: list[tuple[str, str, int]], available: int) -> np.dtype[np.void]:
    """From each field's name, type and count. Names may repeat, as PCL calls all padding `_`."""
    members: dict[str, tuple[np.dtype[np.generic], tuple[int, ...]]] = {}
    size = 0
    for index, (name, code, count) in enumerate(fields):
        kind = np.dtype(code)
        if kind.kind not in "iuf" or count < 0:
            raise CloudError(f"its field '{name}' is no number")
        size += kind.itemsize * count
        if size > LARGEST_POINT or (count > 1 and size > available):
            raise CloudError(
                f"its field '{name}' has a COUNT of {count}, which makes a point larger than "
                f"the file, or than the limit of {LARGEST_POINT} bytes"
            )
        members[f"{name}{index}" if name in members else name] = (kind, (count,) * (count != 1))
    return np.dtype([(name, kind, shape) for name, (kind, shape) in members.items()])


def binary_rows(body: memoryview, record: np.dtype[np.void], count: int) -> Array:
    require_all(len(body) // record.itemsize, count)
    return np.frombuffer(body, record, count)


def ascii_rows(body: memoryview, record: np.dtype[np.void], count: int) -> Array:
    # Whole numbers may be written as 1.0, and packed colours as either, so all are read as floats.
    # Only 64-bit integers would lose digits that way.
    names = record.names or ()
    exact = [name for name in names if record[name].base.itemsize == 8]
    wide = np.dtype([(n, record[n].base if n in exact else "f8", record[n].shape) for n in names])
    text = bytes(body).replace(b"\r", b"\n")
    lines = (line for line in io.BytesIO(text) if not line.isspace())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of an empty body, which is refused next
        rows = np.loadtxt(itertools.islice(lines, max(count, 0)), wide, ndmin=1)
    require_all(len(rows), count)
    with np.errstate(all="ignore"):
        return rows.astype(record)


def require_all(found: int, count: int) -> None:
    if not 0 <= count <= found:
        raise CloudError(f"it holds {found} of its {count} points")
