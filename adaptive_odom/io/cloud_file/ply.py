"""The vertices of PLY files, with NumPy alone because the map node reads and writes them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file.rows import LONGEST_HEADER, ascii_rows, binary_rows, record_type
from adaptive_odom.io.pointcloud.layout import CloudError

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


def read(data: bytes) -> Array:
    end = re.search(rb"^[ \t]*end_header[ \t\r]*(\n|\Z)", data[:LONGEST_HEADER], re.M)
    form = re.search(rb"format\s+(ascii|binary_little|binary_big)", data[:LONGEST_HEADER])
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
