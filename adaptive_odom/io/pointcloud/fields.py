"""Finds a cloud's fields under the names that drivers and editors give them."""

from __future__ import annotations

import functools
import re

import numpy as np
from numpy.lib.stride_tricks import as_strided

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError

INTENSITY_FIELDS = ("intensity", "intensities", "i", "reflectivity", "reflectance", "remission")


@functools.lru_cache(maxsize=64)
def find_field(names: tuple[str, ...], wanted: tuple[str, ...]) -> str | None:
    """The first wanted field, whatever its case, separators or CloudCompare's `scalar_` prefix."""
    by_plain_name = {_plain(name): name for name in reversed(names)}
    return next((by_plain_name[key] for key in map(_plain, wanted) if key in by_plain_name), None)


def _plain(name: str) -> str:
    return re.sub(r"^scalar_|[ _-]", "", name.lower())


def coordinates(records: Array, kind: type[np.floating] = np.float32) -> Array:
    """x, y and z as (N, 3): a view of the records where their layout allows it."""
    names = records.dtype.names or ()
    columns = [records[name] for axis in "xyz" if (name := find_field(names, (axis,)))]
    if len(columns) < 3:
        raise CloudError(f"the cloud lacks x, y or z (its fields: {', '.join(names) or 'none'})")
    if any(column.ndim != 1 or column.dtype.kind not in "iuf" for column in columns):
        raise CloudError("x, y and z must each hold one number per point")
    x, y, z = columns
    adjacent = y.ctypes.data - x.ctypes.data == z.ctypes.data - y.ctypes.data == x.itemsize
    if adjacent and x.dtype == y.dtype == z.dtype == kind:
        return as_strided(x, (len(x), 3), (x.strides[0], x.itemsize))
    points = np.empty((len(x), 3), kind)
    points[:, 0], points[:, 1], points[:, 2] = x, y, z
    return points


def intensities(records: Array) -> Array | None:
    """A view of the field in its own type, so that it costs nothing unless it is used."""
    name = find_field(records.dtype.names or (), INTENSITY_FIELDS)
    if name is None or records[name].ndim != 1 or records[name].dtype.kind not in "iuf":
        return None
    column: Array = records[name]
    return column if column.dtype.isnative else column.astype(column.dtype.newbyteorder("="))
