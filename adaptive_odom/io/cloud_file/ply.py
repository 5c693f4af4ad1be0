"""The vertices of PLY files, with NumPy alone because the map node reads and writes them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.rows import (
    LONGEST_HEADER,
    Rows,
    ascii_rows,
    binary_rows,
    record_type,
)
from adaptive_odom.io.pointcloud.layout import CloudError

END = re.compile(rb"^[ \t]*end_header[ \t\r]*(\n|\Z)", re.M)
FORMAT = re.compile(rb"format\s+(ascii|binary_little|binary_big)")
OLD_TYPE_NAMES = {
    **{"char": "i1", "short": "i2", "int": "i4", "float": "f4", "double": "f8"},
    **{"uchar": "u1", "ushort": "u2", "uint": "u4"},
}


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[list[str]]  # [type, name], or ["list", type of length, type, name]


def header(record: np.dtype[np.void], count: int) -> bytes:
    """Of a binary file whose fields are all floats."""
    properties = "".join(
        f"property {'float' if record[name].itemsize == 4 else 'double'} {name}\n"
        for name in record.names or ()
    )
    start = f"ply\nformat binary_little_endian 1.0\nelement vertex {count}\n"
    return f"{start}{properties}end_header\n".encode()


def plain_rows(head: bytes, size: int) -> Rows | None:
    """From the start of a file of that size. None if it must be read whole."""
    end, form = END.search(head), FORMAT.search(head)
    if not (end and form):
        return None
    first = next((e for e in _elements(head[: end.start()].decode("latin-1")) if e.rows), None)
    if not first or first.name != "vertex" or first.rows < 0:
        return None
    if any(len(words) != 2 for words in first.properties):  # a list
        return None
    order = ">" if form[1] == b"binary_big" else "<"
    fields = [(name, _code(kind, order), 1) for kind, name in first.properties]
    return Rows(record_type(fields, size), first.rows, end.end(), form[1] == b"ascii")


def read(data: bytes) -> Array:
    end, form = (pattern.search(data, 0, LONGEST_HEADER) for pattern in (END, FORMAT))
    if not (end and form):
        raise CloudError("it has no PLY header with a format and an end_header line")
    body, order = memoryview(data)[end.end() :], ">" if form[1] == b"binary_big" else "<"
    for element in _elements(data[: end.start()].decode("latin-1")):
        if element.rows == 0:
            records, size = np.empty(0, [(axis, "f4") for axis in "xyz"]), 0
        elif form[1] == b"ascii":
            records, size = _ascii_element(body, element)
        else:
            records, size = _binary_element(body, element, order)
        if element.name == "vertex":
            return records
        body = body[size:]
    raise CloudError("its PLY header has no vertex element")


def _elements(text: str) -> list[_Element]:
    elements: list[_Element] = []
    for words in map(str.split, text.splitlines()):
        if words[:1] == ["element"]:
            elements.append(_Element(words[1], int(words[2]), []))
        elif words[:1] == ["property"] and elements:
            elements[-1].properties.append(words[1:])
    return elements


def _code(name: str, order: str) -> str:
    return np.dtype(OLD_TYPE_NAMES.get(name, name)).newbyteorder(order).str  # type: ignore[arg-type]


def _binary_element(body: memoryview, element: _Element, order: str) -> tuple[Array, int]:
    """The rows and their size. Lists are read if all are as long as the first row's."""
    fields: list[tuple[str, str, int]] = []
    lengths = {}
    for *types, name in element.properties:
        count = 1
        if types[0] == "list":
            offset, code = record_type(fields, len(body)).itemsize, _code(types[1], order)
            count = lengths[f"{name} length"] = int(np.frombuffer(body, code, 1, offset)[0])
            fields.append((f"{name} length", code, 1))
        fields.append((name, _code(types[-1], order), count))
    records = binary_rows(body, record_type(fields, len(body)), element.rows)
    if any((records[name] != length).any() for name, length in lengths.items()):
        raise CloudError(f"its element '{element.name}' has lists of differing lengths")
    return records, records.nbytes


def _ascii_element(body: memoryview, element: _Element) -> tuple[Array, int]:
    if element.name != "vertex":
        rest = bytes(body).split(b"\n", element.rows)[-1]
        return np.empty(0), len(body) - len(rest)
    first_row = bytes(body[:LONGEST_HEADER]).split()
    fields: list[tuple[str, str, int]] = []
    for *types, name in element.properties:
        count = 1
        if types[0] == "list":
            count = int(first_row[sum(width for _, _, width in fields)])
            fields.append((f"{name} length", "u4", 1))
        fields.append((name, _code(types[-1], "<"), count))
    return ascii_rows(body, record_type(fields, 8 * len(body)), element.rows), len(body)
