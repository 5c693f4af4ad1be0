"""Splits lines into cells, whatever separates them."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable

NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?")
NOT_FINITE = re.compile(r"[-+]?(nan|inf(inity)?)", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(N/A|(VALUE|REF|NUM|NULL|DIV/0)!|NAME\?)")
NUMERALS = str.maketrans("", "", "0123456789+-.eE\n")  # deletes what plain numbers consist of
NOT_FINITE_LETTERS = str.maketrans("", "", "nNaAiIfF")
LONGEST_NAME = 100  # characters; bounds the time that matching a name takes
LABEL = re.compile(r"^[#% ]*[A-Za-z][A-Za-z ]{0,30}: ")  # as in "# format: time x y z"
UNIT_NAME = re.compile(r"([kcmuμn]?[ms]|sec.*|met[er].*|rad.*|deg.*|°|g|ft|units?|-?)([/ ^].*)?")
METRES_PER_UNIT = {"mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048}
UNIT = re.compile(r" ?(?:\[([^]]{0,40})\]|\(([^)]{0,40})\))")


def plain_rows(lines: list[str]) -> list[list[str]] | None:
    """Quickly, for what programs write: bare numbers with one kind of separator."""
    text = "\n".join(lines)
    others = set(text.translate(NUMERALS).translate(NOT_FINITE_LETTERS))
    if others <= {" ", "\t"}:
        return [line.split() for line in lines]
    if others == {","} or (others == {",", " "} and text.count(" ") == text.count(", ")):
        bare = (line.replace(" ", "").rstrip(",") for line in lines)
        return [line.split(",") if line else [] for line in bare]
    return None


def is_row(cells: list[str]) -> bool:
    numbers = sum(bool(NUMBER.match(cell) or NOT_FINITE.fullmatch(cell)) for cell in cells)
    return 2 * numbers > len(list(filter(None, cells)))


def header(titles: Iterable[str], width: int) -> tuple[list[str], list[str]]:
    """The names and units in the last title that has a cell for each column."""
    unlabelled = (LABEL.sub("", title) for title in titles)
    rows = [row for row in map(_names_and_units, unlabelled) if len(row[0]) >= width]
    if not rows:
        return [], []
    names, units = rows[-1]
    below = [name or unit for name, unit in zip(names, units, strict=True)]
    if len(rows) > 1 and all(map(UNIT_NAME.fullmatch, below)):  # the units have a row of their own
        names = rows[-2][0]
        return names, (below + [""] * len(names))[: len(names)]
    return names, units


def _names_and_units(title: str) -> tuple[list[str], list[str]]:
    line = re.sub(r"[#%]|^\s*//", "", title.lower())
    # Each unit gives way to a mark that no decoded text has, as it may hold spaces and commas.
    units = iter([square or round_ for square, round_ in UNIT.findall(line)])
    cells = _cells(UNIT.sub("\x1a", line))
    own = [" ".join(next(units) for _ in range(cell.count("\x1a"))) for cell in cells]
    return [cell.replace("\x1a", "").strip()[:LONGEST_NAME] for cell in cells], own


def cells_of_row(line: str) -> list[str]:
    return _cells(line if SPREADSHEET_ERROR.match(line) else line.partition("#")[0])


def _cells(line: str) -> list[str]:
    """Split at the line's separator. A comma between digits is one only if nothing else is."""
    line = line.strip().rstrip(" \t,;")
    if re.fullmatch(r'"[^"]*"', line):  # a spreadsheet took the whole line for one cell
        line = line[1:-1]
    words = line.split()
    if re.search("[;|]", line):
        cells = re.split("[;|]", line)
    elif len(words) > 1 and all(re.fullmatch("[^,]+(,[^,]+)?", word) for word in words):
        cells = words
    else:
        cells = next(csv.reader([line], skipinitialspace=True))
    cells = [cell.strip(" \t\"'") for cell in cells]
    return cells if any(cells) else []
