"""Scans as tables: text with or without a header row, and NumPy's .npy files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.columns import UnnamedColumns, records_of
from adaptive_odom.io.pointcloud.fields import find_field
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.io.pointcloud.time_field import TIME_FIELDS
from adaptive_odom.io.reference.names import IN_SPACE
from adaptive_odom.io.text.cells import NOT_FINITE, NUMBER
from adaptive_odom.io.text.columns import Found, factors_of, find_columns
from adaptive_odom.io.text.table import Table, read_table
from adaptive_odom.io.text.time_names import time_name
from adaptive_odom.io.text.units import LENGTHS
from adaptive_odom.io.text.words import words_of

TABLE_SUFFIXES = (".xyz", ".csv", ".txt", ".pts", ".asc")
MOST_FIELDS = 32  # an array with more columns than this has a point in each
NAMES = "Name the columns x, y and z"


def read_scan_table(path: Path, unnamed: UnnamedColumns) -> Array:
    try:
        table = read_table(path).without_count_line()
        if found := find_columns(table, IN_SPACE):
            return _named_records(table, found)
        table.unread_header("", False, NAMES)  # a mere remark is no reason to refuse
        records = unnamed.records(table.numbers(range(table.width()), finite=False))
        for axis in "xyz":
            records[axis] *= LENGTHS.factor(words_of(table.header.common_unit)) or 1.0
        return records
    except ValueError as error:
        raise CloudError(re.sub(rf"^{re.escape(str(path))}(, |: | )", "", str(error))) from error


def _named_records(table: Table, found: Found) -> Array:
    cells = enumerate(table.first_row()[: table.width()])
    numeric = [i for i, cell in cells if NUMBER.fullmatch(cell) or NOT_FINITE.fullmatch(cell)]
    columns = {
        name: index
        for index in numeric
        if index not in found.columns and (name := table.names[index].lower())
    }
    if not find_field(tuple(columns), TIME_FIELDS):
        times = [index for index in columns.values() if time_name(table.names[index])]
        columns |= {"time": times[0]} if len(times) == 1 else {}
    columns |= dict(zip("xyz", found.columns, strict=True))
    values = dict(zip(columns, table.numbers([*columns.values()], finite=False).T, strict=True))
    for axis, factor in zip("xyz", factors_of(table, found.vector, found.columns), strict=True):
        values[axis] *= factor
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
