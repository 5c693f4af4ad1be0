"""Text files as editors, shells and spreadsheets save them: the one place that decodes them."""

from __future__ import annotations

import codecs
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path

MARKS = (  # UTF-32 comes first, as its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?")


def read_lines(path: Path) -> list[str]:
    """Bytes of an unknown code page become U+FFFD: harmless in a comment, refused in a value."""
    raw = path.read_bytes()
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    text = unicodedata.normalize("NFKC", raw.decode(encoding, "replace"))  # no-break spaces
    text = text.translate({0xFEFF: None, 0x200B: None, 0x1A: None, 0x2212: "-"})
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return re.split(r"\r*\n|\r", text)


@dataclass(frozen=True)
class Table:
    names: list[str]  # of the columns, in lower case; empty without a header row
    rows: list[list[str]]  # numbers as written, since a float would round nanoseconds away
    line_numbers: list[int]


def read_table(path: Path) -> Table:
    """Rows of equally many numbers, under any titles, comments and header row."""
    lines = read_lines(path)
    headers: list[list[str]] = []
    rows: list[list[str]] = []
    line_numbers: list[int] = []
    has_points = any(re.match(r"[^#a-df-zA-DF-Z]*\d\.\d", line) for line in lines)
    for number, line in enumerate(lines, 1):
        written = _cells(line.partition("#")[0])
        cells = written if has_points else [cell.replace(",", ".") for cell in written]
        bad = [cell for cell in cells if not NUMBER.fullmatch(cell)]
        if not rows and 2 * len(bad) >= len(cells) and not (cells and NUMBER.match(cells[0])):
            headers.append(_cells(re.sub(r" *(\[.*?\]|\(.*?\))|[#%]", "", line.lower())))
        elif bad:
            raise ValueError(f"{path}, line {number}: {bad[0]!r} is not a plain number")
        elif cells:
            if rows and len(cells) != len(rows[0]):
                raise ValueError(
                    f"{path}, line {number}: {len(cells)} numbers, "
                    f"where line {line_numbers[0]} has {len(rows[0])}"
                )
            rows.append(cells)
            line_numbers.append(number)
    if not rows:
        raise ValueError(f"{path} holds no rows of numbers")
    names = next((names for names in reversed(headers) if len(names) == len(rows[0])), [])
    return Table(names, rows, line_numbers)


def _cells(line: str) -> list[str]:
    """Split at the line's separator. A comma between digits is one only if nothing else is."""
    line = line.strip(" \t,;")
    if re.fullmatch(r'"[^"]*"', line):  # a spreadsheet took the whole line for one cell
        line = line[1:-1]
    for separator in (r"[;|]", r'(?<="),|,(?=")', r"\s*,\s+|\s+,", r"\s+", ","):
        if re.search(separator, line):
            cells = [cell.strip(" \t\"'") for cell in re.split(separator, line)]
            if separator == r"\s+" and max(cell.count(",") for cell in cells) > 1:
                continue
            if "," in separator and '"' not in separator:
                cells = [cell.strip(" \t\"'") for cell in line.split(",")]
            return cells if any(cells) else []
    return [line] if line else []
