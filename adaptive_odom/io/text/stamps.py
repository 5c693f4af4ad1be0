"""The times in a table: in any unit, as seconds and a fraction in two columns, or as dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.text.cells import NUMBER
from adaptive_odom.io.text.table import Table, read_table
from adaptive_odom.io.text.time_names import time_name, unit_in_brackets
from adaptive_odom.io.text.units import NANOSECONDS

SECOND, MILLISECOND, MICROSECOND, NANOSECOND = UNITS = (10**9, 10**6, 10**3, 1)  # in ns
UNIT_NAMES = dict(
    zip(UNITS, ("seconds", "milliseconds", "microseconds", "nanoseconds"), strict=True)
)
DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:?00)?")
CALENDAR = (0.9e9, 2.3e9)  # s since 1970: the years 1998 to 2042
RISING = 0.6  # share of the steps that go forward, even if rows are stamped on arrival
ONE_WAY = 0.75  # share of the steps; noise has a half
SLOWEST_SCANS = 20.0  # s between rows; in ms, this is the interval of a 50 Hz scanner
SLOWEST_CALENDAR = 3600.0  # s between rows, for times that look like dates


class TimeColumns(NamedTuple):
    whole: int
    fraction: int | None = None  # counts `fraction_unit`s within each second
    fraction_unit: int = NANOSECOND


def read_times(path: Path, warn: Callable[[str], None]) -> Array:
    """The times of scans, one per line, as int64 nanoseconds."""
    table = read_table(path)
    columns = named_time(table) if table.width() > 1 else TimeColumns(0)
    if columns is None and table.width() == 2:
        columns = two_part_time(table) or numbered_time(table)
        if columns and (unread := table.unread_header(described(columns), True, "")):
            warn(f"{path}: {unread}")
    if columns is None:
        raise ValueError(
            f"{path} must hold one time per line, written with a decimal point, "
            "or have a header row that names the column 'time'"
        )
    stamps_ns = read_stamps(table, columns, warn)
    if len(stamps_ns) > 2 and (np.diff(stamps_ns) < 0).all():
        raise ValueError(f"the times in {path} run backwards; list them in the order of the scans")
    return stamps_ns


def described(columns: TimeColumns) -> str:
    return "sec nsec" if columns.fraction is not None else "number " * columns.whole + "time"


def named_time(table: Table) -> TimeColumns | None:
    """The most exact name wins. Raises ValueError if two are alike in that, and differ in time."""
    named = {i: name for i, text in enumerate(table.names) if (name := time_name(text))}
    filled = [i for i, cell in enumerate(table.first_row()) if _is_time(cell)]
    options = _joined(table, [i for i in named if i in filled] or list(named)[:1])
    if len(options) > 1:  # a T may as well be a temperature
        options = [option for option in options if _runs_one_way(table, option)] or options
    rank = min((named[option.whole].rank for option in options), default=None)
    best = [option for option in options if named[option.whole].rank == rank]
    if len(best) > 1:
        first, *others = (read_stamps(table, option, lambda _: None, 1.0) for option in best)
        if any(abs(other - first).max() > MILLISECOND for other in others):
            raise ValueError(
                f"{table.path}: the time could be in any of the columns "
                f"{table.listed([option.whole for option in best])}. Rename or remove all but one"
            )
    return best[0] if best else None


def time_in_first_column(table: Table, used: Collection[int]) -> tuple[TimeColumns | None, str]:
    """For a header that names other columns, and no time. Also returns the warning that is due."""
    if 0 in used or not _is_time(table.first_row()[0]):
        return None, ""
    columns = (two_part_time(table) if 1 not in used else None) or TimeColumns(0)
    if not _runs_one_way(table, columns):
        return None, ""
    return columns, f"no column is named 'time', so {table.listed([0])} is read as the time"


def _is_time(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell))


def _joined(table: Table, columns: list[int]) -> list[TimeColumns]:
    """Each column by itself, but seconds together with their fraction."""
    if len(columns) < 2:
        return [TimeColumns(column) for column in columns]
    units = {column: unit for column in columns if (unit := _unit_or_zero(table, column)) != 0}
    wholes = [column for column, unit in units.items() if unit in (None, SECOND)]
    options = {column: TimeColumns(column) for column in units or columns}
    for fraction, unit in units.items():
        before = sorted(wholes, key=lambda whole: abs(whole + 0.5 - fraction))
        if before and unit and unit < SECOND and _is_split(table, before[0], fraction, unit):
            options[before[0]] = TimeColumns(before[0], fraction, unit)
            del options[fraction]
    return list(options.values())


def _unit_or_zero(table: Table, column: int) -> int | None:
    try:
        return stated_unit(table, column)
    except ValueError:
        return 0


def _runs_one_way(table: Table, columns: TimeColumns) -> bool:
    if DATE.match(table.first_row()[columns.whole]):
        return True
    try:
        values = table.numbers([columns.whole])[:, 0]
    except ValueError:
        return False
    return len(values) < 2 or _share_one_way(np.diff(values)) >= ONE_WAY


def _share_one_way(steps: Array) -> float:
    """Of the steps, those that do not go against the others. 0 if the values stand still."""
    return max(float((steps >= 0).mean()), float((steps <= 0).mean())) if steps.any() else 0.0


def two_part_time(table: Table) -> TimeColumns | None:
    """Whether the first two columns of a table with no header are seconds and their fraction."""
    if not all(map(str.isdecimal, table.first_row()[:2])) or len(table.first_row()) < 2:
        return None
    seconds, fractions = table.numbers([0, 1]).T
    unit = MICROSECOND if fractions.max() < 1e6 else NANOSECOND
    steps = np.diff(seconds) + np.diff(fractions) * unit / SECOND
    fills_a_second = fractions.max() * unit >= SECOND / 10
    runs_one_way = not len(steps) or _share_one_way(steps) >= RISING
    fits = fills_a_second and runs_one_way and _is_split(table, 0, 1, unit)
    return TimeColumns(0, 1, unit) if fits else None


def numbered_time(table: Table) -> TimeColumns | None:
    """Whether a row number comes first, and a time after it."""
    if len(table) < 2 or not table.first_row()[0].isdecimal():
        return None
    numbers, times = table.numbers([0, 1]).T
    rises = (np.diff(times) > 0).mean() >= RISING and times[-1] > times[0]
    fits = (np.diff(numbers) == 1).all() and numbers[0] < 1e6 and rises
    return TimeColumns(1) if fits else None


def stated_unit(table: Table, index: int) -> int | None:
    """In ns, of a header such as `time [ms]` or `stamp_ns`. ValueError if it is not known."""
    if index >= len(table.names) or DATE.match("".join(table.first_row()[index : index + 1])):
        return None
    try:
        in_brackets = unit_in_brackets(table.units[index])
    except KeyError:
        raise ValueError(
            f"{table.path}: the column {table.listed([index])} has no known unit of time. "
            f"State one in brackets, such as {NANOSECONDS.usual}"
        ) from None
    name = time_name(table.names[index])
    return in_brackets or (name.unit if name else None)


def read_stamps(
    table: Table, columns: TimeColumns, warn: Callable[[str], None], slowest: float = SLOWEST_SCANS
) -> Array:
    """int64 nanoseconds. Rows that would be over `slowest` seconds apart are in a smaller unit."""
    if DATE.fullmatch(next(table.column(columns.whole), "")):
        return _dates(table, columns.whole)
    values = table.numbers([columns.whole])[:, 0]
    table.require(abs(values) < 2.0**63 * 0.999, "the number is too large to be a time")
    if columns.fraction is not None:
        table.require(abs(values) < 9e9, "the number is too large to be a time in seconds")
        fractions = table.numbers([columns.fraction])[:, 0].astype(np.int64)
        stamps_ns: Array = values.astype(np.int64) * SECOND + fractions * columns.fraction_unit
        return stamps_ns
    largest = largest_unit(values)
    unit = stated_unit(table, columns.whole)
    if unit is None or abs(values).max() * unit >= 2.0**63:
        unit = likely_unit(values, slowest)
        if unit != largest:
            warn(
                f"The times in {table.path} are read as {UNIT_NAMES[unit]}, as its rows would "
                f"otherwise be {_interval(values) * largest / SECOND:g} s apart. A header row "
                "such as 'time [s]' states the unit"
            )
    return nanoseconds(table.column(columns.whole), unit)


def largest_unit(values: Array) -> int:
    """Seconds, or, where the values are too large for that, ms, us or ns since 1970."""
    return next((unit for unit in UNITS if abs(values).max() * unit < 2.0**63), NANOSECOND)


def likely_unit(values: Array, slowest: float = SLOWEST_SCANS) -> int:
    """The largest unit in which the rows follow each other at a believable pace."""
    largest, interval = largest_unit(values), _interval(values)
    is_date = CALENDAR[0] < np.median(values) * largest / SECOND < CALENDAR[1]
    if is_date and interval * largest / SECOND < SLOWEST_CALENDAR:
        return largest
    fitting = (unit for unit in UNITS if unit <= largest and interval * unit / SECOND < slowest)
    return next(fitting, largest)


def nanoseconds(numbers: Iterable[str], unit: int) -> Array:
    return np.fromiter((round(Decimal(number) * unit) for number in numbers), np.int64)


def _interval(values: Array) -> float:
    steps = np.diff(np.unique(values))
    return float(np.median(steps)) if len(steps) else 0.0


def _is_split(table: Table, whole: int, fraction: int, unit: int) -> bool:
    if DATE.match(next(table.column(whole), "")):
        return False
    values = table.numbers([whole, fraction])
    within = (values[:, 1] >= 0) & (values[:, 1] * unit <= SECOND)
    return bool((values == np.round(values)).all() and within.all())


def _dates(table: Table, index: int) -> Array:
    """ISO 8601, taken as UTC."""
    cells = table.column(index)
    table.require(np.array([bool(DATE.fullmatch(cell)) for cell in cells]), "not a date and time")
    plain = [re.sub(r"Z|\+.*", "", cell) for cell in table.column(index)]
    try:
        return np.array(plain, "datetime64[ns]").astype(np.int64)
    except ValueError as error:
        raise ValueError(f"{table.path}: {error}") from None
