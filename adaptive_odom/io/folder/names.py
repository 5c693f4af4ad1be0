"""Times inside file names, such as 1583836591182590.bin or cloud_1583836591_182590976.pcd."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.text.stamps import CALENDAR, SECOND, likely_unit, nanoseconds

WHOLE_NAME = re.compile(r"\d+\.\d+|[1-9]\d{9,18}")
DECIMAL = re.compile(r"(?<!\d)(?=(\d{1,19}\.\d{1,12})(?!\d))")
LONG_NUMBER = re.compile(
    r"(?<![\d.])(?=0*([1-9]\d{9,18})(?!\d))|(?<=\D\.)(?=([1-9]\d{9,18})(?!\d))"
)
TWO_PARTS = re.compile(r"(?<!\d)(?=(\d{1,10})(?:[-_.]|s(?:ec)?_?)(\d{1,9})(?!\d))")
DATE = re.compile(
    r"(?<!\d)(?=((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)[-_T ]?(\d\d)[-_:.]?(\d\d)[-_:.]?(\d\d)"
    r"[-_:.,]?(\d{0,9})(?!\d))"
)
COUNTER = re.compile(r"(?<!\d)(?<!\d\.)(\d+)|(\d+)")  # or else the digits of a fraction
INTERVALS = (0.002, 3600.0)  # s; what lies between two scans, and not between a counter's values


def times_in_names(stems: list[str]) -> Array | None:
    """Nanoseconds for each name. Of the readings that are believable, the most even one wins."""
    is_whole = all(WHOLE_NAME.fullmatch(stem) for stem in stems)
    if len(stems) == 1:
        return _numbers(stems) if is_whole else None
    believable = [stamps for stamps in _readings(stems) if _is_believable(stamps)]
    if believable:
        return min(believable, key=_unevenness)
    return _numbers(stems) if is_whole else None


def are_numbered(stems: list[str]) -> bool:
    """Whether a whole number of its own leads each name. That order holds, whatever the times."""
    leading = next(iter(_found(COUNTER, stems)[::-1]), ())
    counts = [int(digits) for digits, _ in leading if digits]
    return len(set(counts)) == len(stems) and counts == sorted(counts)


def _readings(stems: list[str]) -> Iterator[Array]:
    for date in _found(DATE, stems):
        try:
            texts = ["{}-{}-{}T{}:{}:{}".format(*parts) for parts in date]
            seconds = np.array(texts, "datetime64[s]").astype(np.int64)
        except ValueError:
            continue
        yield from _joined(seconds, [parts[6] for parts in date])
        return  # a date's parts must not pass for other numbers
    for pattern in (DECIMAL, LONG_NUMBER):
        for numbers in _found(pattern, stems):
            yield _numbers(["".join(groups) for groups in numbers])
    for pairs in _found(TWO_PARTS, stems):
        seconds, fractions = np.array([int(whole) for whole, _ in pairs]), [f for _, f in pairs]
        is_date = CALENDAR[0] < seconds.min() and seconds.max() < CALENDAR[1]
        if is_date or (max(map(len, fractions)) == 9 and seconds.max() < CALENDAR[1]):
            yield from _joined(seconds, fractions)


def _found(pattern: re.Pattern[str], stems: list[str]) -> list[tuple[tuple[str, ...], ...]]:
    """Each place at which the pattern matches in all the names and not alike, from the right."""
    matches = ([m.groups("") for m in pattern.finditer(stem)][::-1] for stem in stems)
    return [place for place in zip(*matches, strict=False) if len(set(place)) > 1]


def _numbers(numbers: list[str]) -> Array:
    values = np.array(numbers, float).clip(max=9e18)
    return nanoseconds(
        numbers if values.max() < 9e18 else ["0"] * len(numbers), likely_unit(values)
    )


def _joined(seconds: Array, fractions: list[str]) -> Iterator[Array]:
    """A fraction is decimal digits, or a count of ms, us or ns written without leading zeros."""
    yield seconds * SECOND + np.array([int(digits.ljust(9, "0")) for digits in fractions])
    width = -(-max(map(len, fractions)) // 3) * 3
    yield seconds * SECOND + np.array([int(d or 0) for d in fractions]) * 10 ** (9 - width)


def _is_believable(stamps_ns: Array) -> bool:
    return bool(INTERVALS[0] < np.median(np.diff(np.sort(stamps_ns))) / SECOND < INTERVALS[1])


def _unevenness(stamps_ns: Array) -> float:
    """Rounded, so that of readings that are about as good the first and plainest is taken."""
    intervals = np.diff(np.sort(stamps_ns)) / SECOND
    return round(float(np.mean(abs(intervals / np.median(intervals) - 1))), 2)
