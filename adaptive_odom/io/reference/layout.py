"""Where the time, the position and the orientation stand in a table of poses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.io.reference import names
from adaptive_odom.io.reference.poses import ROTATION_TOLERANCE
from adaptive_odom.io.text.cells import NOT_FINITE
from adaptive_odom.io.text.columns import GUESSED, Found, factors_of, find_columns, stated_factors
from adaptive_odom.io.text.stamps import (
    DATE,
    TimeColumns,
    described,
    named_time,
    numbered_time,
    time_in_first_column,
    two_part_time,
)
from adaptive_odom.io.text.table import Table
from adaptive_odom.io.text.units import DEGREE
from adaptive_odom.io.text.words import AXES, DERIVED, SPEED, TIME, words_of

MATRICES = [[f"r{row}{column}" for row in rows for column in rows] for rows in ("123", "012")]
ZERO = -1  # in place of a column that a reference in the plane does not have
FARTHEST = 1e8  # m; a larger number is a time
FRAME_NAME = re.compile(r"(?!n/?a$)[a-z/][\w/.-]*", re.IGNORECASE)
ROW_NUMBER = re.compile(r"|i|id|idx|index|seq|no|unnamed0|(frame|scan)(id|idx|index|no|number)?")
LAYOUTS = (
    "a TUM file has 8 (time x y z qx qy qz qw) and a KITTI file has 12. "
    "Other layouts need a header row that names the columns"
)
NAMES = "Name the columns time, x, y, z and qx, qy, qz, qw or roll, pitch, yaw"
FORMS = {0: "", 3: "roll pitch yaw", 4: "qx qy qz qw", 9: "a matrix by rows"}


class Layout(NamedTuple):
    time: TimeColumns | None  # None: one row per scan
    position: Sequence[int]
    orientation: Sequence[int] = ()  # roll, pitch, yaw; or qx, qy, qz, qw; or a matrix by rows
    geodetic: bool = False  # the position is latitude, longitude and height
    remark: str = ""  # what had to be assumed or left out
    position_factors: Sequence[float] = (1.0, 1.0, 1.0)  # to metres, or to degrees of latitude
    angle_factors: Sequence[float] | None = None  # to radians, if the header states the unit


def find_layout(table: Table) -> Layout:
    """By the header's names. Else by the number of columns and what they hold, with a remark."""
    named = _by_names(table)
    if named and (named.orientation or named.geodetic or not _unused(table, named)):
        return named
    unnamed = _by_width(table)
    is_confirmed = bool(unnamed and _is_rotation(table, unnamed) and _names_allow(table, unnamed))
    if named:  # the orientation may have names that are not known here
        if unnamed and is_confirmed and list(unnamed.position) == list(named.position):
            columns, form = table.listed(unnamed.orientation[:4]), FORMS[len(unnamed.orientation)]
            remark = f"its columns {columns} have unknown names, and are read as {form}"
            return _remarked(named._replace(orientation=unnamed.orientation), remark)
        unused = ", ".join(_unused(table, named)[:12])
        return _remarked(named, f"its columns {unused} are not used")
    remark = table.unread_header(_described(unnamed) if unnamed else "", is_confirmed, NAMES)
    if unnamed is None:
        raise ValueError(f"{table.path} has {table.width()} numbers per line; {LAYOUTS}")
    factors = factors_of(table, names.IN_SPACE[0], unnamed.position)
    return _remarked(unnamed._replace(position_factors=factors), remark)


def _by_names(table: Table) -> Layout | None:
    found = find_columns(table, (*names.IN_SPACE, *names.IN_PLANE))
    if found is None:
        return None
    layout = _position(table, found)
    if not layout.geodetic:
        layout = _with_orientation(table, layout, found.rank)
    if found.rank == GUESSED:
        layout = _remarked(layout, f"{table.listed(found.columns)} are read as the position")
    time = named_time(table)
    if time is None and not ROW_NUMBER.fullmatch("".join(words_of(table.names[0]))):
        time, remark = time_in_first_column(table, {*layout.position, *layout.orientation})
        layout = _remarked(layout, remark)
    elif time is None and len(table) > 2 and (np.diff(table.numbers([0])[:, 0]) < 0).all():
        raise ValueError(f"{table.path} has no times, and its rows are numbered backwards")
    layout = layout._replace(time=time)
    if layout.orientation and ZERO in layout.position and (unused := _unused(table, layout)):
        return _remarked(layout, f"it names no z, and {', '.join(unused[:12])} are not used")
    return layout


def _position(table: Table, found: Found) -> Layout:
    columns, is_geodetic = found.columns, found.vector is names.GEODETIC
    if is_geodetic:
        stated = stated_factors(table, found.vector, columns)
        factors = [factor / DEGREE if factor else 1.0 for factor in stated]
    else:
        factors = factors_of(table, found.vector, columns)
    if len(columns) == 2:
        height = find_columns(table, [names.HEIGHT])
        if height and height.rank > found.rank and "z" in words_of(table.names[height.columns[0]]):
            height = None  # another position's
        columns = [*columns, *(height.columns if height else [ZERO])]
        (factor,) = stated_factors(table, names.HEIGHT, height.columns) if height else [1.0]
        if factor is None and not is_geodetic and set(factors) != {1.0}:
            raise ValueError(f"{table.path}: state the unit of {table.listed(columns[2:])} too")
        factors.append(factor or 1.0)
    return Layout(None, columns, geodetic=is_geodetic, position_factors=factors)


def _with_orientation(table: Table, layout: Layout, position_rank: int) -> Layout:
    found = find_columns(table, names.ORIENTATIONS)
    if found is None or found.rank == GUESSED:
        plain = ["".join(words_of(name)) for name in table.names]
        if matrix := next((cells for cells in MATRICES if set(cells) <= set(plain)), None):
            return layout._replace(orientation=[plain.index(cell) for cell in matrix])
    if found is None and ZERO in layout.position:
        found = find_columns(table, [names.YAW])
    if found is None:
        return layout
    if found.rank > position_rank:
        layout = _remarked(layout, f"{table.listed(found.columns)} are read as the orientation")
    stated = stated_factors(table, found.vector, found.columns)
    shared = next(filter(None, stated), None)  # as in "roll pitch yaw (deg)"
    padding = 3 - min(len(stated), 3)
    factors = [1.0] * padding + [factor or shared for factor in stated] if shared else None
    return layout._replace(orientation=[ZERO] * padding + found.columns, angle_factors=factors)


def _unused(table: Table, layout: Layout) -> list[str]:
    time = layout.time
    used = {*layout.position, *layout.orientation, *((time.whole, time.fraction) if time else ())}
    return [
        name
        for index, name in enumerate(table.names)
        if index not in used and not ROW_NUMBER.fullmatch("".join(words_of(name)))
    ]


def _names_allow(table: Table, layout: Layout) -> bool:
    """Whether no name speaks against the place that its column would get."""
    places = dict(zip(layout.position, "xyz", strict=True))
    if len(layout.orientation) == 4:
        places |= dict(zip(layout.orientation, "xyzw", strict=True))
    for column, axis in places.items():
        words = set(words_of(table.names[column])) if column < len(table.names) else set()
        if words & set(AXES) - {axis} or words & (DERIVED | SPEED | TIME):
            return False
    return True


def _described(layout: Layout) -> str:
    time = described(layout.time) if layout.time else ""
    position = "" if len(layout.orientation) == 9 else "x y z"
    return " ".join(filter(None, (time, position, FORMS[len(layout.orientation)])))


def _remarked(layout: Layout, remark: str) -> Layout:
    return layout._replace(remark="; ".join(filter(None, (layout.remark, remark))))


def _by_width(table: Table) -> Layout | None:
    width, first_row = table.width(), table.first_row()
    numeric = [index for index, cell in enumerate(first_row) if not _is_name(cell)]
    if width in (12, 16) and len(numeric) == width:
        return _after(None, numeric)
    if width > 4 and (time := two_part_time(table)):
        # `ros2 topic echo --csv` has frame names, and goes on with covariances and the twist.
        layout = _after(time, numeric[2:9] if len(numeric) < width else numeric[2:])
        if layout and not (width == 8 and _is_rotation(table, _after(TimeColumns(0), numeric[1:]))):
            return layout
    if len(numeric) < width and len(numeric) not in (8, 13, 17):
        return None
    if width == 9 and (time := numbered_time(table)):
        return _after(time, numeric[2:])
    if DATE.match(first_row[0]) or abs(table.numbers([0])).max() > FARTHEST:
        return _after(TimeColumns(0), numeric[1:])
    # A height of 1 m and three small angles come near a unit quaternion, but not this near.
    if width == 7 and _is_rotation(table, _after(None, numeric), tolerance=1e-3):
        return _after(None, numeric)
    if width == 3 and not table.names and len(table) > 1:
        return Layout(None, numeric, remark="it has no header, and is read as x y z")
    if width in (13, 17) and not named_time(table) and _counts_scans(table):
        return _after(None, numeric[1:], "its first column is read as the scan's number")
    return _after(TimeColumns(0), numeric[1:])


def _after(time: TimeColumns | None, columns: list[int], remark: str = "") -> Layout | None:
    """The layout of the columns that follow the time."""
    if len(columns) in (12, 16):
        rotation = [columns[4 * row + column] for row in range(3) for column in range(3)]
        return Layout(time, columns[3:12:4], rotation, remark=remark)
    return Layout(time, columns[:3], columns[3:]) if len(columns) in (3, 6, 7) else None


def _is_name(cell: str) -> bool:
    return bool(FRAME_NAME.fullmatch(cell) and not NOT_FINITE.fullmatch(cell))


def _counts_scans(table: Table) -> bool:
    """Whether the first column counts up from 0 or 1. Raises ValueError if it skips some."""
    numbers = table.numbers([0])[:, 0]
    steps = np.diff(numbers)
    if not (table.first_row()[0].isdecimal() and (steps == 1).sum() > len(steps) / 2):
        return False
    if numbers[0] > 1 or (steps != 1).any():
        raise ValueError(
            f"the first column of {table.path} may be seconds, or scan numbers with gaps. Put "
            "times there, under a header row that names the column 'time'"
        )
    return True


def _is_rotation(
    table: Table, layout: Layout | None, tolerance: float = ROTATION_TOLERANCE
) -> bool:
    """Whether the columns are unit quaternions, or begin with a matrix's unit rows."""
    if layout is None or len(layout.orientation) < 4:
        return False
    columns = layout.orientation if len(layout.orientation) == 4 else layout.orientation[:3]
    with np.errstate(all="ignore"):
        errors = abs(np.linalg.norm(table.numbers(columns, finite=False), axis=1) - 1)
    return bool((errors < tolerance).mean() > 0.9)
