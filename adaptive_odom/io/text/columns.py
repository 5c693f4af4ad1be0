"""Finds the columns of a vector by their names, and the unit that those state."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from adaptive_odom.io.text.table import Table
from adaptive_odom.io.text.units import Units
from adaptive_odom.io.text.words import FILLERS, QUALIFIERS, QUANTITIES, words_of

EXACT, QUALIFIED, GUESSED = range(3)  # as x or pos_x; as target_pos_x; as prism_x


class Vector(NamedTuple):
    """One way to name a quantity's components."""

    title: str
    axes: str  # a word for each component; | stands between its spellings
    units: Units | None
    marks: frozenset[str] = frozenset()  # words and symbols that name the quantity
    allowed: frozenset[str] = frozenset()  # other quantities' words that may go with them
    may_be_bare: bool = False  # whether the axis alone names it


class Found(NamedTuple):
    vector: Vector
    columns: list[int]
    rank: int


class _Name(NamedTuple):
    component: int
    qualifiers: tuple[str, ...]  # what sets it apart from the exact name
    is_marked: bool
    factor: float | None  # of a unit within the name
    doubts: tuple[str, ...]  # words after the axis that may be a unit


def find_columns(table: Table, vectors: Sequence[Vector]) -> Found | None:
    """The most exact names win, and then the earlier vector. Raises ValueError on a tie."""
    options = [_families(table, vector) for vector in vectors]
    rank = min((rank for families in options for rank, _ in families), default=None)
    for vector, families in zip(vectors, options, strict=True):
        if best := [family for own_rank, family in families if own_rank == rank]:
            firsts = [column for family in best for column in max(family, key=len)]
            if len(firsts) > 1:
                raise ValueError(
                    f"{table.path}: the {vector.title} could be in any of the columns "
                    f"{table.listed(firsts)}. Rename or remove all but one"
                )
            assert rank is not None
            return Found(vector, [columns[0] for columns in best[0]], rank)
    return None


def stated_factors(table: Table, vector: Vector, columns: Sequence[int]) -> list[float | None]:
    """What turns each column into SI; None where no unit is stated. ValueError for unknown ones."""
    return [_factor(table, vector, column) for column in columns]


def factors_of(table: Table, vector: Vector, columns: Sequence[int]) -> list[float]:
    """As `stated_factors`, for components that are in SI unless they say otherwise."""
    factors = stated_factors(table, vector, columns)
    if None in factors and set(factors) - {None, 1.0}:
        raise ValueError(
            f"{table.path}: only some of the columns {table.listed(columns)} state a unit. "
            "Put one after each name"
        )
    return [factor or 1.0 for factor in factors]


def _families(table: Table, vector: Vector) -> list[tuple[int, list[list[int]]]]:
    """Each whole set of names with the same qualifiers: its rank, and each component's columns."""
    by_qualifiers: dict[tuple[str, ...], list[tuple[int, _Name]]] = defaultdict(list)
    for column, text in enumerate(table.names):
        name = _parsed(text, vector)
        if name and (name.is_marked or _may_go_unmarked(name, table.units[column], vector)):
            by_qualifiers[name.qualifiers].append((column, name))
    families = []
    for qualifiers, members in by_qualifiers.items():
        components = range(len(vector.axes.split()))
        family = [[c for c, name in members if name.component == own] for own in components]
        if all(family):
            is_known = members[0][1].is_marked or set(qualifiers) <= QUALIFIERS
            rank = EXACT if not qualifiers else QUALIFIED if is_known else GUESSED
            families.append((rank, family))
    return families


def _may_go_unmarked(name: _Name, unit: str, vector: Vector) -> bool:
    """A unit tells the quantity too, as in "Drehrate X (deg/s)"."""
    fits = vector.units is not None and bool(name.factor or _in_brackets(unit, vector.units))
    if name.qualifiers and unit.strip():
        return fits or (vector.may_be_bare and set(name.qualifiers) <= QUALIFIERS)
    return fits or vector.may_be_bare


def _parsed(text: str, vector: Vector) -> _Name | None:
    """None if the name has none of the vector's axes, or belongs to another quantity."""
    words = [word for word in words_of(text) if word not in FILLERS]
    axes = {word: n for n, axis in enumerate(vector.axes.split()) for word in axis.split("|")}
    places = [place for place, word in enumerate(words) if word in axes]
    if not places or set(words) & QUANTITIES - vector.marks - vector.allowed:
        return None
    before, after = words[: places[-1]], words[places[-1] + 1 :]
    marks = set(words) & QUANTITIES & vector.marks
    symbol = next((word for word in before if len(word) == 1 and word.isalpha()), None)
    if symbol and (not marks or symbol in vector.marks):
        if symbol not in vector.marks:
            return None
        before.remove(symbol)
        marks.add(symbol)
    before, after = ([word for word in side if word not in QUANTITIES] for side in (before, after))
    factor, after = _without_unit(after, vector.units)
    if factor is None:
        factor, before = _without_unit(before, vector.units)
    doubts = tuple(w for w in after if w not in QUALIFIERS and (factor or not w.isdecimal()))
    return _Name(axes[words[places[-1]]], (*before, *after), bool(marks), factor, doubts)


def _without_unit(words: list[str], units: Units | None) -> tuple[float | None, list[str]]:
    """The factor of the longest run of words that is a unit, and the other words."""
    runs = sorted(itertools.combinations(range(len(words) + 1), 2), key=lambda r: r[0] - r[1])
    for start, end in runs:
        if units and (factor := units.factor(words[start:end])):
            return factor, words[:start] + words[end:]
    return None, words


def _in_brackets(unit: str, units: Units) -> float | None:
    factor, others = _without_unit(list(words_of(unit)), units)
    return factor if set(others) <= {*QUALIFIERS, "in"} else None


def _factor(table: Table, vector: Vector, column: int) -> float | None:
    if vector.units is None:
        return None
    in_title = vector.units.factor(words_of(table.header.common_unit))
    if column >= len(table.names):
        return in_title
    name, unit = _parsed(table.names[column], vector), table.units[column]
    in_name, in_brackets = name.factor if name else None, _in_brackets(unit, vector.units)
    unknown = "" if in_brackets or set(words_of(unit)) <= QUALIFIERS else unit
    if name and name.doubts and (in_name or not in_brackets):
        unknown = unknown or " ".join(name.doubts)
    if unknown:
        raise ValueError(
            f"{table.path}: '{unknown}' in the column {table.listed([column])} is no known unit "
            f"of the {vector.title}. State one in brackets, such as {vector.units.usual}"
        )
    if in_name and in_brackets and in_name != in_brackets:
        raise ValueError(f"{table.path}: the column {table.listed([column])} states two units")
    return in_name or in_brackets or in_title
