"""Text files as editors, shells and spreadsheets save them: the one place that decodes them."""

from __future__ import annotations

import codecs
import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

MARKS = (  # UTF-32 comes first, as its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LONGEST_LINE = 100_000
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|(VALUE|REF|NUM|NULL|DIV/0)!|NAME\?)")


def read_lines(path: Path) -> list[str]:
    """Bytes of an unknown code page become U+FFFD: harmless in a comment, refused in a value."""
    with path.open("rb") as file:
        raw = file.read(4096)
        encoding = _encoding_of(raw)
        if "\0" not in raw.decode(encoding, "replace"):  # a bag given by mistake may fill memory
            raw += file.read()
    text = unicodedata.normalize("NFKC", raw.decode(encoding, "replace"))  # no-break spaces
    text = text.translate({0xFEFF: None, 0x200B: None, 0x1A: None, 0x2212: "-"})
    lines = re.split(r"\r*\n|\r", text)
    if "\0" in text or max(map(len, lines)) > LONGEST_LINE:
        raise ValueError(f"{path} is not a text file: it has a NUL byte or an endless line")
    return lines


def _encoding_of(start: bytes) -> str:
    encoding = next((name for mark, name in MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


@dataclass(frozen=True)
class Table:
    path: Path
    names: list[str]  # of the columns, in lower case; empty without a header row
    rows: dict[int, list[str]]  # by line number

    def width(self) -> int:
        """The number of cells in a row; ValueError if the rows differ."""
        width = Counter(map(len, self.rows.values())).most_common(1)[0][0]
        for number, row in self.rows.items():
            if len(row) != width:
                raise ValueError(f"{self.path}, line {number}: {len(row)} values, not {width}")
        return width

    def column(self, index: int) -> list[str]:
        """Numbers as written, since a float would round nanoseconds away."""
        for number, row in self.rows.items():
            if index >= len(row) or not row[index]:
                raise ValueError(f"{self.path}, line {number}: value {index + 1} is missing")
            if not NUMBER.fullmatch(row[index]):
                raise ValueError(
                    f"{self.path}, line {number}: {row[index]!r} is not a plain number"
                )
        return [row[index] for row in self.rows.values()]


def read_table(path: Path) -> Table:
    """The rows of numbers under any titles, comments and header row."""
    lines = read_lines(path)
    headers: list[list[str]] = []
    rows: dict[int, list[str]] = {}
    # Where decimal points are in use, a comma within a number is not a decimal one.
    has_points = any(re.match(r"[^#a-df-zA-DF-Z]*\d\.\d", line) for line in lines)
    for number, line in enumerate(lines, 1):
        cells = _cells(line if SPREADSHEET_ERROR.match(line) else line.partition("#")[0])
        if not has_points:
            cells = [cell.replace(",", ".") for cell in cells]
        numbers = sum(bool(NUMBER.match(cell)) for cell in cells)
        if cells and (rows or 2 * numbers > len(list(filter(None, cells)))):
            rows[number] = cells
        elif not rows:
            headers.append(_cells(re.sub(r" *(\[.*?\]|\(.*?\))|[#%]", "", line.lower())))
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers")
    widest = max(map(len, rows.values()))
    names = next((names for names in reversed(headers) if len(names) >= widest), [])
    margin = min(row.index(next(filter(None, row))) for row in rows.values())  # empty columns
    return Table(path, names[margin:], {number: row[margin:] for number, row in rows.items()})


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
