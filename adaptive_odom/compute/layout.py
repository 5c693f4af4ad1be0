"""The C++ structs and constants, read from their headers so that they exist once."""

from __future__ import annotations

import ctypes
import functools
import re
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

NATIVE = Path(__file__).resolve().parent / "native"


def _headers_in_order() -> tuple[str, ...]:
    """Those that both back ends share, each after the ones that it includes."""
    includes = {
        path.name: re.findall(r'^#include "(.*)"', path.read_text(encoding="utf-8"), re.M)
        for path in sorted(NATIVE.glob("*.h"))
    }
    return tuple(TopologicalSorter(includes).static_order())


HEADERS = _headers_in_order()
CONSTANTS: dict[str, int] = {}
REALS: dict[str, float] = {}
TYPES: dict[str, Any] = {
    "char": ctypes.c_uint8,
    "u8": ctypes.c_uint8,
    "short": ctypes.c_int16,
    "int": ctypes.c_int32,
    "u32": ctypes.c_uint32,
    "u64": ctypes.c_uint64,
    "float": ctypes.c_float,
    "double": ctypes.c_double,
}


@functools.cache
def dtype_of(type_name: str) -> np.dtype[Any]:
    return _flattened(np.dtype(TYPES[type_name]))


def _flattened(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """With each array of arrays as one, which NumPy reads several times as fast."""
    if dtype.subdtype:
        inner = _flattened(dtype.base)
        return np.dtype((inner.base, dtype.shape + inner.shape))
    if dtype.names is None:
        return dtype
    return np.dtype([(name, _flattened(dtype[name])) for name in dtype.names], align=True)


def vectors_of(records: Any) -> Any:
    """(N, 3) floats of `Vec3` records."""
    return np.column_stack([records["x"], records["y"], records["z"]])


def _integer(expression: str) -> int:
    """The value of a sum of products of numbers and earlier constants."""
    total = 0
    for term in expression.split("+"):
        product = 1
        for factor in map(str.strip, term.split("*")):
            product *= CONSTANTS[factor] if factor in CONSTANTS else int(factor)
        total += product
    return total


def _struct(name: str, body: str) -> type[ctypes.Structure]:
    fields, pointees = [], {}
    for type_name, star, members in re.findall(r"(\w+)(\*?) ([^;]+);", body.replace("const ", "")):
        for member in members.split(","):
            field_name, *extents = re.findall(r"[^\[\]]+", member.strip())
            field_type = ctypes.c_uint64 if star else TYPES[type_name]
            for extent in reversed(extents):
                field_type = field_type * _integer(extent)
            fields.append((field_name, field_type))
            if star:
                pointees[field_name] = dtype_of(type_name)
    # Empty slots turn a misspelt member into an error.
    members = {"_fields_": fields, "pointees": pointees, "__slots__": ()}
    return type(name, (ctypes.Structure,), members)


def _read(header: str) -> None:
    text = re.sub(r"//.*", "", (NATIVE / header).read_text(encoding="utf-8"))
    for rows, columns, name in re.findall(r"^typedef Matrix<(\d+), (\d+)> (\w+);", text, re.M):
        row = ctypes.c_double if columns == "1" else ctypes.c_double * int(columns)
        TYPES[name] = row * int(rows)
    for name, value in re.findall(r"^constexpr double (\w+) = ([^;]+);", text, re.M):
        REALS[name] = float(value)
    declaration = r"^constexpr int (\w+) = ([^;]+);|^(?<!>\n)struct (\w+) \{(.*?)^\};"
    for constant, value, struct, body in re.findall(declaration, text, re.M | re.S):
        if constant:
            CONSTANTS[constant] = _integer(value)
        elif "<" not in body:  # Python never sees one that holds a template
            TYPES[struct] = _struct(struct, body)


for _header in (*HEADERS, "host/rigid.h", "host/steps.h"):
    _read(_header)
