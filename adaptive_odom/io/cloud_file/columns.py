"""Tells from its values what a column without a name holds."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.io.pointcloud.time_field import UNITS_PER_SECOND

# Narrower than for a named field, as degrees (0.36 "s" in ms) and radians also rise with time.
SWEEPS = (0.02, 0.25)  # s
FEWEST_ROWS = 32  # fewer show no pattern
BRIGHTEST = 65_535
AGREEMENT = 0.9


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
    while first + 3 < len(columns) and not is_coordinate(columns[first], columns[first + 1 :]):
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
    return names


def is_coordinate(column: Array, following: list[Array]) -> bool:
    """False for a time, a number or an intensity that stands before x, y and z."""
    values = column[np.isfinite(column)]
    others = [other[np.isfinite(other)] for other in following[:2]]
    if not all(map(len, [values, *others])):
        return True
    is_count = _are_whole(values) and not all(map(_are_whole, others))
    spread, widest = np.ptp(values), max(np.ptp(other) for other in others)
    is_share = values.min() >= 0 and values.max() <= 1 and widest > 4
    return not (is_count or is_share or spread < widest / 200)


def is_intensity(column: Array) -> bool:
    return bool(((column == 0) | ((column > 1e-9) & (column <= BRIGHTEST))).mean() > AGREEMENT)


def is_time(column: Array, x: Array, y: Array) -> bool:
    """Whether it spans a sweep in some unit, and rises with the rows or with the azimuth."""
    with np.errstate(all="ignore"):
        usable = np.isfinite(column + x + y) & ((x != 0) | (y != 0))
    times = column[usable].astype(float)
    if len(times) < FEWEST_ROWS:
        return False
    low, high = np.quantile(times, [0.01, 0.99])  # a few times may be corrupt
    span, steps = (high - low) / 0.98, np.diff(times)
    units = [unit for unit in UNITS_PER_SECOND.values() if SWEEPS[0] <= span / unit <= SWEEPS[1]]
    # Ring and point numbers are whole, and would pass for ms and us.
    if not units or (_are_whole(times) and (units[0] < 10**6 or (steps == 1).mean() > 0.5)):
        return False
    moves = steps[steps != 0]
    if len(moves) >= FEWEST_ROWS // 2 and (moves > 0).mean() > AGREEMENT:
        return True
    azimuth, phase = np.arctan2(y[usable], x[usable]), 2 * np.pi * (times - low) / span
    if abs(np.exp(1j * phase).mean()) > AGREEMENT / 2:
        return False  # values that bunch agree with any narrow view
    return any(abs(np.exp(1j * (azimuth + way * phase)).mean()) > AGREEMENT for way in (1, -1))


def _are_whole(values: Array) -> bool:
    return bool((values == np.round(values)).all())
