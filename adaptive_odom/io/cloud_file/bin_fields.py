"""Finds the intensity and the time among the other bytes of a .bin row."""

from __future__ import annotations

import itertools

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.attributes import is_intensity, is_time

TIME_TYPES = ("float32", "float64", "uint32", "uint64")
LARGEST_COUNT = 1 << 28  # ns in a sweep; the bits of a float, taken for an integer, are more


def described(rows: Array, own: str, points: Array) -> str:
    """The row as `bin_format` would say it, if x, y and z come first and have the type `own`."""
    size, stride = np.dtype(own).itemsize, rows.shape[1]

    def column(offset: int, kind: str) -> Array:
        cells = rows[:, offset : offset + np.dtype(kind).itemsize]
        return np.ascontiguousarray(cells).view(kind)[:, 0]

    # A byte beside a time also rises with it, so whole words are tried first.
    offsets = sorted(range(3 * size, stride), key=lambda offset: (offset % size > 0, offset % 2))
    places = [
        (o, kind) for kind in TIME_TYPES for o in offsets if o + np.dtype(kind).itemsize <= stride
    ]
    timed = (place for place in places if _holds_times(column(*place), points))
    fields = {offset: ("time", kind) for offset, kind in list(itertools.islice(timed, 1))}
    if min(fields, default=stride) >= 4 * size and is_intensity(column(3 * size, own)):
        fields[3 * size] = ("intensity", own)
    words, offset, last = ["x" if own == "float32" else f"x:{own}", "y", "z"], 3 * size, own
    while offset < stride:
        gap = min([start for start in fields if start > offset], default=stride) - offset
        name, kind = fields.get(offset, ("_", own if gap >= size else "uint8"))
        words.append(name if kind == last else f"{name}:{kind}")
        offset, last = offset + np.dtype(kind).itemsize, kind
    return ",".join(words)


def _holds_times(column: Array, points: Array) -> bool:
    is_float_bits = column.dtype == np.uint32 and np.median(column) > LARGEST_COUNT
    return not is_float_bits and is_time(column, points[:, 0], points[:, 1])
