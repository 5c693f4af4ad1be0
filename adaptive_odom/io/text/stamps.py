"""The times in a table: in any unit, as seconds and a fraction in two columns, or as dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.text.table import Table, read_table

SECOND, MILLISECOND, MICROSECOND, NANOSECOND = UNITS = (10**9, 10**6, 10**3, 1)  # in ns
UNIT_NAMES = dict(
    zip(UNITS, ("seconds", "milliseconds", "microseconds", "nanoseconds"), strict=True)
)
UNIT_SPELLINGS = {
    SECOND: r"s|sec(ond)?s?",
    MILLISECOND: r"ms(ecs?)?|milli(s|[_ ]?sec(ond)?s?)",
    MICROSECOND: r"[uμ]s(ecs?)?|micro(s|[_ ]?sec(ond)?s?)",
    NANOSECOND: r"ns(ecs?)?|nano(s|[_ ]?sec(ond)?s?)",
}
TIME_NAME = re.compile(r".*(time|stamp|sec|date).*|ts?|(ts?[_ ])?[mnuμ]?s")
DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:?00)?")
CALENDAR = (0.9e9, 2.3e9)  # s since 1970: the years 1998 to 2042
RISING = 0.6  # share of the steps that go forward, even if rows are stamped on arrival
SLOWEST_SCANS = 20.0  # s between rows; in ms, this is the interval of a 50 Hz scanner
SLOWEST_CALENDAR = 3600.0  # s between rows, for times that look like dates


class TimeColumns(NamedTuple):
    whole: int
    fraction: int | None = None  # counts `fraction_unit`s within each second
    fraction_unit: int = NANOSECOND


def read_times(path: Path, warn: Callable[[str], None]) -> Array:
    """The times of scans, one per line, as int64 nanoseconds."""
    table = read_table(path)
    columns = named_time(table) if table.width() > 1 else None
    if columns is None and table.width() == 2:
        columns = two_part_time(table) or numbered_time(table)
    if columns is None and table.width() != 1:
        raise ValueError(
            f"{path} must hold one time per line, written with a decimal point, "
            "or have a header row that names the column 'time'"
        )
    return read_stamps(table, columns or TimeColumns(0), warn)


def named_time(table: Table) -> TimeColumns | None:
    named = [index for index, name in enumerate(table.names) if TIME_NAME.fullmatch(name)]
    # `rostopic echo -p` puts the time of arrival before the message's own stamp.
    named = [index for index in named if re.search("header.stamp", table.names[index])] or named
    wholes = [index for index in named if stated_unit(table, index) in (None, SECOND)]
    for fraction in named:
        unit = stated_unit(table, fraction)
        before = sorted(wholes, key=lambda whole: abs(whole + 0.5 - fraction))
        if before and unit not in (None, SECOND) and _is_split(table, before[0], fraction, unit):
            return TimeColumns(before[0], fraction, unit)
    return TimeColumns(named[0]) if named else None


def two_part_time(table: Table) -> TimeColumns | None:
    """Whether the first two columns of a table with no header are seconds and their fraction."""
    if not all(map(str.isdecimal, table.first_row()[:2])) or len(table.first_row()) < 2:
        return None
    seconds, fractions = table.numbers([0, 1]).T
    unit = MICROSECOND if fractions.max() < 1e6 else NANOSECOND
    steps = np.diff(seconds) + np.diff(fractions) * unit / SECOND
    fills_a_second = fractions.max() * unit >= SECOND / 10
    rises = (steps >= 0).sum() >= RISING * len(steps)
    fits = fills_a_second and rises and _is_split(table, 0, 1, unit)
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
    """The unit in a header such as `time [ms]` or `stamp_ns`."""
    if index >= len(table.names):
        return None
    name = "" if re.fullmatch("times|.*stamps", table.names[index]) else table.names[index]
    for text, start in ((table.units[index], ""), (name, r"(.*[._ /]|time|(time)?stamp)?")):
        for unit, spelling in UNIT_SPELLINGS.items():
            if re.fullmatch(f"{start}({spelling})", text):
                return unit
    return None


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
    if unit is None or unit > largest:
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
