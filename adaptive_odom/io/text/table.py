"""Rows of numbers under any titles, comments and header row, in about the file's own size."""

from __future__ import annotations

import itertools
import re
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.text.cells import (
    NOT_FINITE,
    NUMBER,
    NUMERALS,
    cells_of_row,
    is_row,
    plain_rows,
)
from adaptive_odom.io.text.header import Header, find_header
from adaptive_odom.io.text.lines import MEGABYTE, read_blocks

LARGEST_TABLE = 256 * MEGABYTE
MOST_TITLE_LINES = 10_000
MOST_COLUMNS = 1000
MOST_RUNS = 50_000  # of rows with the same length; a remark after some rows begins a new run
DECIMAL_POINT = re.compile(r"^[^#a-df-zA-DF-Z\n]*\d\.\d", re.MULTILINE)


class _Rows(NamedTuple):
    lines: Sequence[int]
    width: int
    cells: str  # row after row, joined by \n: a string for each would take ten times the memory


@dataclass(frozen=True)
class Table:
    path: Path
    header: Header
    _parts: list[_Rows]

    @property
    def names(self) -> list[str]:
        return self.header.names

    @property
    def units(self) -> list[str]:
        return self.header.units

    def __len__(self) -> int:
        return sum(len(part.lines) for part in self._parts)

    def width(self) -> int:
        """The number of cells in a row; ValueError if the rows differ."""
        counts = Counter[int]()
        for part in self._parts:
            counts[part.width] += len(part.lines)
        width = counts.most_common(1)[0][0]
        for part in self._parts:
            if part.width != width:
                raise self._error(part.lines[0], f"{part.width} values, not {width}")
        return width

    def listed(self, columns: Sequence[int]) -> str:
        """Their names and units, for a message."""
        names = (f"'{self.names[c]}{f' [{self.units[c]}]' * bool(self.units[c])}'" for c in columns)
        return ", ".join(names)

    def unread_header(self, reading: str, is_confirmed: bool, remedy: str) -> str:
        """Call it before going by the columns' places. Returns the warning, if one is due.

        Raises ValueError if there surely is a header, and the values do not confirm the reading.
        """
        if not self.header.line:
            return ""
        problem = "is not understood" if self.names else f"does not fit its {self.width()} columns"
        problem = f"its header '{self.header.line[:80]}' {problem}"
        if self.header.is_certain and not is_confirmed:
            raise ValueError(f"{self.path}: {problem}. {remedy}")
        return f"{problem}, so the columns are read as {reading}"

    def first_row(self) -> list[str]:
        return self._parts[0].cells.split("\n")[: self._parts[0].width]

    def without_count_line(self) -> Table:
        """PTS files begin with the number of points."""
        counted = len(self._parts) > 1 and (self._parts[0].width, len(self._parts[0].lines)) == (
            1,
            1,
        )
        return Table(self.path, self.header, self._parts[counted:])

    def column(self, index: int) -> Iterator[str]:
        """Cells as written, since a float would round nanoseconds away."""
        for part in self._parts:
            yield from part.cells.split("\n")[index :: part.width]

    def numbers(self, indices: Sequence[int], finite: bool = True) -> Array:
        """The columns as float64. Unless `finite`, a cell may also be nan or inf."""
        values, start = np.empty((len(self), len(indices))), 0
        for part in self._parts:
            cells, end = part.cells.split("\n"), start + len(part.lines)
            for place, index in enumerate(indices):
                column = cells[index :: part.width] if index < part.width else [""]
                values[start:end, place] = self._parsed(column, part.lines, index, finite)
            start = end
        return values

    def require(self, good_rows: Array, problem: str) -> None:
        if not good_rows.all():
            lines = itertools.chain.from_iterable(part.lines for part in self._parts)
            raise self._error(next(itertools.islice(lines, int(good_rows.argmin()), None)), problem)

    def _parsed(self, cells: list[str], lines: Sequence[int], index: int, finite: bool) -> Array:
        if "".join(cells).translate(NUMERALS) == "":
            try:
                return np.array(cells, float)
            except ValueError:
                pass  # the line is found below
        for line, cell in zip(lines, cells, strict=False):
            if not cell:
                raise self._error(line, f"value {index + 1} is missing")
            if not (NUMBER.fullmatch(cell) or (not finite and NOT_FINITE.fullmatch(cell))):
                raise self._error(line, f"{cell[:40]!r} is not a plain number")
        return np.array(cells, float)

    def _error(self, line: int, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {line}: {problem}")


def read_table(path: Path) -> Table:
    # Where decimal points are in use, a comma within a number is not a decimal one.
    has_points = any(map(DECIMAL_POINT.search, read_blocks(path, LARGEST_TABLE)))
    titles: deque[str] = deque(maxlen=100)
    parts: list[_Rows] = []
    line_count = 0
    for block in read_blocks(path, LARGEST_TABLE):
        if block.isspace():
            line_count += block.count("\n") + 1
            continue
        lines = block.split("\n")
        first, line_count = line_count + 1, line_count + len(lines)
        skipped = 0
        while not parts and skipped < len(lines) and _is_title(lines, skipped):
            if re.search(r"[^\W\d]|°", lines[skipped]):
                titles.append(lines[skipped])
            skipped += 1
            if first + skipped > MOST_TITLE_LINES:
                raise ValueError(f"{path} holds no numbers in its first {MOST_TITLE_LINES} lines")
        parts += _parts_of(lines[skipped:], first + skipped, has_points)
        if any(part.width > MOST_COLUMNS for part in parts[-len(lines) :]):
            raise ValueError(f"{path} has a row of over {MOST_COLUMNS} values, which is the limit")
        if len(parts) > MOST_RUNS:
            raise ValueError(f"{path} is no table: the length of its rows keeps changing")
    if not parts:
        raise ValueError(f"{path} holds no rows of numbers")
    header = find_header(titles, max(part.width for part in parts))
    margin = _empty_columns(parts)
    if margin:
        parts = [_without_margin(part, margin) for part in parts]
    return Table(path, header.without_first(margin), parts)


def _is_title(lines: list[str], index: int) -> bool:
    cells = cells_of_row(lines[index])
    numbers = [cell for cell in cells if cell]
    # pandas calls columns without names 0, 1, 2 and so on.
    counts = len(numbers) > 2 and numbers == [str(number) for number in range(len(numbers))]
    return not is_row(cells) or (counts and "." in "".join(lines[index + 1 : index + 2]))


def _parts_of(lines: list[str], first: int, has_points: bool) -> Iterator[_Rows]:
    """Runs of rows that have the same width."""
    rows = plain_rows(lines)
    if rows is None:
        rows = [cells_of_row(line) for line in lines]
    numbered = ((number, row) for number, row in enumerate(rows, first) if row)
    for width, group in itertools.groupby(numbered, key=lambda entry: len(entry[1])):
        numbers, cells = zip(*group, strict=True)
        text = "\n".join(itertools.chain.from_iterable(cells))
        unbroken = range(numbers[0], numbers[-1] + 1)
        places = unbroken if len(unbroken) == len(numbers) else numbers
        yield _Rows(places, width, text if has_points else text.replace(",", "."))


def _empty_columns(parts: list[_Rows]) -> int:
    """How many columns at the left hold nothing."""
    margin = MOST_COLUMNS
    for part in parts:
        cells = part.cells.split("\n")
        filled = (index for index in range(margin) if any(cells[index :: part.width]))
        if (margin := next(filled, margin)) == 0:
            break
    return margin


def _without_margin(part: _Rows, margin: int) -> _Rows:
    cells = part.cells.split("\n")
    rows = (
        cells[start + margin : start + part.width] for start in range(0, len(cells), part.width)
    )
    return _Rows(part.lines, part.width - margin, "\n".join(map("\n".join, rows)))
