"""Splits lines into cells, whatever separates them."""

from __future__ import annotations

import csv
import re

NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?")
NOT_FINITE = re.compile(r"[-+]?(nan|inf(inity)?)", re.IGNORECASE)
SPREADSHEET_ERROR = re.compile(r"#(N/A|(VALUE|REF|NUM|NULL|DIV/0)!|NAME\?)")
NUMERALS = str.maketrans("", "", "0123456789+-.eE\n")  # deletes what plain numbers consist of
NOT_FINITE_LETTERS = str.maketrans("", "", "nNaAiIfF")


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
