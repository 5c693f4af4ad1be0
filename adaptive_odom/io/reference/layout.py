"""Where the time, the position and the orientation stand in a table of poses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.io.reference.poses import ROTATION_TOLERANCE
from adaptive_odom.io.text.cells import NOT_FINITE
from adaptive_odom.io.text.stamps import DATE, TimeColumns, named_time, numbered_time, two_part_time
from adaptive_odom.io.text.table import Table

POSITION = r"([tp]|p_.*|.*(pos(ition|e)?|trans(lation)?|point|loc(ation)?))?[._ /]?{}([_ ]m)?"
QUATERNION = r"(q|q_.*|.*(quat(ernion)?|ori(entation)?|rot(ation)?))[._ /]?{}"
ANGLE = r"(.*[._ /])?{}([._ ]?(angle|rad|deg)[a-z]*)?"
POSITION_NAMES = (
    [POSITION.format(axis) for axis in "xyz"],
    [r"(.*_)?east(ing)?(_m)?", r"(.*_)?north(ing)?(_m)?", r"(.*_)?(up|alt(itude)?|height)(_m)?"],
)
GEODETIC_NAMES = [r"(.*[._])?lat(itude)?", r"(.*[._])?lon(g|gitude)?", r"(.*[._])?(alt.*|height)"]
ORIENTATION_NAMES = (
    [QUATERNION.format(axis) for axis in "xyzw"],
    [QUATERNION.format(digit) for digit in "1230"],
    [ANGLE.format(angle) for angle in ("roll", "pitch", "yaw")],
    [rf"r_?{row}_?{column}" for row in "123" for column in "123"],
    [rf"r_?{row}_?{column}" for row in "012" for column in "012"],
)
ZERO = -1  # in place of a column that a reference in the plane does not have
FARTHEST = 1e8  # m; a larger number is a time
FRAME_NAME = re.compile(r"(?!n/?a$)[a-z/][\w/.-]*", re.IGNORECASE)
ROW_NUMBER = re.compile(r"|i|id|idx|index|seq|no|(frame|scan)([_ ]?(id|idx|index|no|number))?")
LAYOUTS = (
    "a TUM file has 8 (time x y z qx qy qz qw) and a KITTI file has 12. "
    "Other layouts need a header row that names the columns"
)


class Layout(NamedTuple):
    time: TimeColumns | None  # None: one row per scan
    position: Sequence[int]
    orientation: Sequence[int] = ()  # roll, pitch, yaw; or qx, qy, qz, qw; or a matrix by rows
    geodetic: bool = False  # the position is latitude, longitude and height
    remark: str = ""  # what had to be assumed or left out


def find_layout(table: Table) -> Layout:
    """By the header's names, or else by the number of columns and what they hold."""
    named = _by_names(table)
    if named and (named.orientation or named.geodetic or not named.remark):
        return named
    if named:  # the orientation may have names that are not known here, or the names be prose
        unnamed, is_prose = _by_width(table), len(table.names) > table.width()
        fits = unnamed and (unnamed.position == named.position or is_prose)
        return unnamed if unnamed and fits and _is_rotation(table, unnamed) else named
    if layout := _by_width(table):
        return layout
    raise ValueError(f"{table.path} has {table.width()} numbers per line; {LAYOUTS}")


def _by_names(table: Table) -> Layout | None:
    position = next(filter(None, (table.named(names) for names in POSITION_NAMES)), [])
    geodetic = [] if position else table.named(GEODETIC_NAMES)
    plane = [] if position or geodetic else table.named(POSITION_NAMES[0][:2])
    if not (position or geodetic or plane):
        return None
    found = (table.named(names) for names in ORIENTATION_NAMES)
    orientation = [] if geodetic else next(filter(None, found), [])
    if plane:
        position, yaw = [*plane, ZERO], table.named([ANGLE.format("(yaw|theta)")])
        orientation = orientation or ([ZERO, ZERO, *yaw] if yaw else [])
    used = {*position, *geodetic, *orientation}
    time = named_time(table)
    if time is None and 0 not in used and not ROW_NUMBER.fullmatch(table.names[0]):
        time = two_part_time(table) if 1 not in used else None
        time = time or TimeColumns(0)
    used |= {time.whole, time.fraction or time.whole} if time else {0}
    unused = [name for index, name in enumerate(table.names) if name and index not in used]
    remark = f"its columns {', '.join(unused[:12])} are not used"
    remark = remark if unused and not orientation else ""
    return Layout(time, position or geodetic, orientation, bool(geodetic), remark)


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
