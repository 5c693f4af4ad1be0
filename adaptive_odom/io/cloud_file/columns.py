"""Tells from its values what a column without a name holds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.attributes import FEWEST_ROWS, is_intensity, is_time, rises
from adaptive_odom.io.cloud_file.leading import is_coordinate
from adaptive_odom.io.pointcloud.layout import CloudError


class UnnamedColumns:
    """Names the columns of one sequence's tables, by the first that has rows enough."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self._note = note
        self._names: dict[int, list[str]] = {}  # by width

    def records(self, rows: Array) -> Array:
        width = rows.shape[1]
        if width < 3:
            raise CloudError(f"it has {width} columns, and x, y and z are needed")
        names = self._names.get(width) or _names_of(rows)
        if width not in self._names and len(rows) >= FEWEST_ROWS:
            self._names[width] = names
            self._note(f"The scans' columns have no names, and are read as {','.join(names)}")
        used = {name: rows[:, index] for index, name in enumerate(names) if name != "_"}
        return records_of(used)


def records_of(columns: dict[str, Array]) -> Array:
    records = np.empty(
        len(next(iter(columns.values()))), [(n, c.dtype) for n, c in columns.items()]
    )
    for name, column in columns.items():
        records[name] = column
    return records


def _names_of(rows: Array) -> list[str]:
    columns, first = list(rows.T.astype(float)), 0
    if len(rows) < FEWEST_ROWS:
        return ["x", "y", "z", *"_" * (len(columns) - 3)]
    while first + 3 < len(columns):
        is_x = is_coordinate(columns[first], columns[first + 1 :])
        if is_x is None:
            raise CloudError(
                f"its columns have no names, and the values do not show whether column {first + 1} "
                "is x. Name them, as in a header row 'intensity x y z'"
            )
        if is_x:
            break
        first += 1
    names = [*"_" * first, "x", "y", "z", *"_" * (len(columns) - first - 3)]
    x, y = columns[first : first + 2]
    timed = (i for i, name in enumerate(names) if name == "_" and is_time(columns[i], x, y))
    if (index := next(timed, None)) is not None:
        names[index] = "time"
    after = first + 3
    is_triple = names[after:] == ["_"] * 3  # a colour, or a normal
    if names[after : after + 1] == ["_"] and not is_triple and is_intensity(columns[after]):
        names[after] = "intensity"
    elif first and after == len(names) and names[first - 1] == "_":
        before = columns[first - 1]
        names[first - 1] = "intensity" if is_intensity(before) and not rises(before) else "_"
    return names
