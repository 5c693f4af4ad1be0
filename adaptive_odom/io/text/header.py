"""Which of the lines above a table's rows names its columns."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from adaptive_odom.io.text import units
from adaptive_odom.io.text.words import AXES, FILLERS, QUANTITIES, TIME, words_of

LONGEST_NAME = 100  # characters; bounds the time that matching a name takes
LABEL = re.compile(r"^[#% ]*[A-Za-z][A-Za-z ]{0,30}: ")  # as in "# format: time x y z"
COMMENT = re.compile(r"\s*(#|%|//)")
INDEX = re.compile(r"[\[(]([0-9xyzwXYZW])[\])]")  # as in position[0]
UNIT = re.compile(r" ?(?:\[([^]]{0,40})\]|\(([^)]{0,40})\)|\{([^}]{0,40})\})")
COMMON_UNIT = re.compile(r"\bunits?(?: ?[:=]| are| in)+ ?(\w+)", re.IGNORECASE)
NUMBERED = re.compile(r"(col|column|field|var|v|unnamed)[ _:]*\d+|", re.IGNORECASE)
MARK = "\x1a"  # stands for a unit, which may hold spaces and commas. No decoded text has it
ALL_UNITS = (units.LENGTHS, units.ANGLES, units.RATES, units.ACCELERATIONS, units.NANOSECONDS)
UNIT_NAME = re.compile(r"([kcmuμn]?[ms]|sec.*|met[er].*|rad.*|deg.*|°|g|ft|units?|-?)([/ ^].*)?")
TELLING_WORDS = QUANTITIES | {*AXES, "t", "roll", "pitch", "yaw", "east", "north", "lat", "lon"}


class Header(NamedTuple):
    names: list[str]  # one for each column at least; empty if they do not fit the rows
    units: list[str]  # what stands in brackets after each name
    line: str = ""  # empty if there is no header
    is_certain: bool = False  # else the line may be a remark
    common_unit: str = ""  # from a title such as "Units: mm"

    def without_first(self, count: int) -> Header:
        return self._replace(names=self.names[count:], units=self.units[count:])


def find_header(titles: Sequence[str], width: int) -> Header:
    common = COMMON_UNIT.search("\n".join(titles))
    return _naming_line(titles, width)._replace(common_unit=common[1] if common else "")


def _naming_line(titles: Sequence[str], width: int) -> Header:
    """The last title with a name for each column, unless an earlier one reads more like names."""
    lines = [LABEL.sub("", title) if _has_label(title) else title for title in titles]
    candidates = (_fitted(line, width) for line in lines)
    fitting = [header for header in candidates if header and not _is_numbered(header)]
    if len(fitting) > 1 and _holds_units(fitting[-1]):
        above = fitting[-2]
        below = _as_units(fitting[-1]) + [""] * len(above.names)
        return above._replace(
            units=[own or unit for own, unit in zip(above.units, below, strict=False)]
        )
    if telling := [header for header in fitting if _tells(header.names)]:
        return telling[-1]
    for line in reversed(lines):
        if any(_tells(names) and len(names) > 1 for names, _ in _splittings(line)):
            return Header([], [], line.strip(), is_certain=not COMMENT.match(line))
    return fitting[-1] if fitting else Header([], [])


def _has_label(title: str) -> bool:
    return not re.match(r"[^:]*: *[0-9xyzXYZ]\W.*:", title)  # not as in "Position: X, Position: Y"


def _fitted(line: str, width: int) -> Header | None:
    *delimited, (words, word_units) = _splittings(line)
    for names, own_units in delimited:
        # Rows lose the empty cells at their end, so a header may be the longer.
        if len(names) == width > 1 or (len(names) > width and _tells(names[:width])):
            return Header(names, own_units, line.strip(), is_certain=True)
    if width == 1 and set(words_of(" ".join(words))) & TIME and len(words) <= 4:
        return Header([" ".join(words)], [" ".join(word_units).strip()], line.strip())
    cells = list(zip(words, word_units, strict=True))
    for fitted in (cells, _with_axes_joined(cells), _without_prose(cells)):
        if len(fitted) == width:
            names, own_units = map(list, zip(*fitted, strict=True))
            return Header(names, own_units, line.strip(), is_certain=_tells(names))
    return None


def _splittings(title: str) -> Iterator[tuple[list[str], list[str]]]:
    """The names and their units, by each separator that the title has. Single blanks come last."""
    line = INDEX.sub(r"_\1", re.sub(r"[#%]|^\s*//", "", title))
    stated = ["".join(groups) for groups in UNIT.findall(line)]
    line = UNIT.sub(MARK, line).strip(" ").rstrip(" \t,;")
    if re.fullmatch(r'"[^"]*"', line):  # a spreadsheet took the whole line for one cell
        line = line[1:-1]
    ways = [re.split(p, line) for p in ("[;|]", "\t", r"\s{2,}") if re.search(p, line)]
    ways += [next(csv.reader([line], skipinitialspace=True))] if "," in line else []
    for cells in (*ways, [word.rstrip(",") for word in re.findall(r'"[^"]*"|\S+', line)]):
        rest = iter(stated)
        own = [" ".join(next(rest) for _ in range(cell.count(MARK))) for cell in cells]
        yield [cell.replace(MARK, "").strip(" \t\"'")[:LONGEST_NAME] for cell in cells], own


def _with_axes_joined(cells: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """For names with blanks in them, between blanks: "time pos x pos y" has three."""
    if not cells or not any(word.lower() in AXES for word, _ in cells):
        return cells
    joined: list[tuple[str, str]] = []
    for word, unit in cells:
        before = set(words_of(joined[-1][0])) if joined else TIME
        is_open = before <= (QUANTITIES | FILLERS) - TIME
        if joined and (is_open or (_is_unit(word) and word.lower() not in AXES)):
            name, earlier_unit = joined.pop()
            word, unit = f"{name} {word}", earlier_unit or unit
        joined.append((word, unit))
    return joined


def _without_prose(cells: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """The longest run of names, as in "the columns are time x y z, in metres"."""
    marks = "".join("n" if _tells([word]) else " " for word, _ in cells)
    run = max(marks.split(), key=len, default="")
    return cells[marks.find(run) :][: len(run)] if len(run) > 2 else []


def _tells(names: list[str]) -> bool:
    """Whether at least half of them could name what a table here holds."""
    known = sum(len(w := words_of(name)) < 8 and not TELLING_WORDS.isdisjoint(w) for name in names)
    return known > 0 and 2 * known >= len(list(filter(None, names)))


def _is_numbered(header: Header) -> bool:
    """Names such as col1 and col2 say nothing."""
    return all(map(NUMBERED.fullmatch, header.names)) and not any(header.units)


def _holds_units(header: Header) -> bool:
    """Whether it is a row of units, of which some may be unknown."""
    known = [_is_unit(cell) for cell in _as_units(header) if cell]
    return all(known) or (any(known) and header.is_certain and not _tells(header.names))


def _as_units(header: Header) -> list[str]:
    return [name or unit for name, unit in zip(header.names, header.units, strict=True)]


def _is_unit(text: str) -> bool:
    words = words_of(text)
    return bool(UNIT_NAME.fullmatch(text.lower())) or any(kind.factor(words) for kind in ALL_UNITS)
