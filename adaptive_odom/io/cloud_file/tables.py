"""Scans as tables: text with or without a header row, and NumPy's .npy files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.columns import UnnamedColumns, records_of
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.io.text.cells import METRES_PER_UNIT, NOT_FINITE, NUMBER
from adaptive_odom.io.text.table import read_table

TABLE_SUFFIXES = (".xyz", ".csv", ".txt", ".pts", ".asc")
MOST_FIELDS = 32  # an array with more columns than this has a point in each
AXIS_NAMES = [
    rf"(p|(point|pos|position|coord)s?[._ ]?)?{axis}([_ ]m)?|points(_m_xyz)?[:_]{index}"
    for index, axis in enumerate("xyz")
]


def read_scan_table(path: Path, unnamed: UnnamedColumns) -> Array:
    try:
        table = read_table(path).without_count_line()
        width = table.width()
        if not (axes := table.named(AXIS_NAMES)):
            return unnamed.records(table.numbers(range(width), finite=False))
        columns = {
            name: index
            for index, (name, cell) in enumerate(zip(table.names, table.first_row(), strict=False))
            if name and index not in axes and (NUMBER.fullmatch(cell) or NOT_FINITE.fullmatch(cell))
        }
        columns |= dict(zip("xyz", axes, strict=True))
        values = dict(zip(columns, table.numbers([*columns.values()], finite=False).T, strict=True))
    except ValueError as error:
        raise CloudError(re.sub(rf"^{re.escape(str(path))}(, | )", "", str(error))) from error
    for axis, index in zip("xyz", axes, strict=True):
        values[axis] *= METRES_PER_UNIT.get(table.units[index], 1.0)
    return records_of(values)


def read_array(path: Path, unnamed: UnnamedColumns) -> Array:
    """Records with named fields, or rows or columns of points; an organised cloud is flattened."""
    # Mapping the file refuses pickles, and a shape that is larger than the file.
    array = np.array(np.lib.format.open_memmap(path, "r"))
    if array.dtype.names:
        return array.reshape(-1)
    if array.ndim not in (2, 3) or array.dtype.kind not in "iuf":
        raise CloudError(f"it holds {array.dtype} of shape {array.shape}, and no rows of points")
    if array.shape[-1] > MOST_FIELDS >= array.shape[0] and array.size:
        array = np.moveaxis(array, 0, -1)
    if array.shape[-1] > MOST_FIELDS:
        raise CloudError(f"its shape {array.shape} is an image's, and not one of points")
    return unnamed.records(array.reshape(-1, array.shape[-1]))
