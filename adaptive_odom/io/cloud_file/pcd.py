"""PCL's PCD files. Only compressed ones need more than NumPy, as the nodes use the others."""

from __future__ import annotations

import codecs
import io
import re
import struct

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

LZF_GREATEST_RATIO = 88  # three bytes stand for 264 at most
LAST_LINE = re.compile(rb"^[ \t]*DATA[ \t]+(\w+)[ \t\r]*\n?", re.M)


def header(record: np.dtype[np.void], count: int) -> bytes:
    """Of a binary file whose fields are all floats."""
    names = record.names or ()
    return (
        f"VERSION 0.7\nFIELDS {' '.join(names)}\n"
        f"SIZE {' '.join(str(record[name].itemsize) for name in names)}\n"
        f"TYPE {' '.join('F' * len(names))}\nCOUNT {' '.join('1' * len(names))}\n"
        f"WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    ).encode()


def plain_rows(head: bytes, size: int) -> Rows | None:
    """From the start of a file of that size. None if it must be read whole."""
    if not (last_line := LAST_LINE.search(head)):
        return None
    fields, count, encoding = _described(head, last_line)
    if count <= 0 or encoding not in ("ascii", "binary"):
        return None
    return Rows(record_type(fields, 8 * size), count, last_line.end(), encoding == "ascii")


def read(data: bytes) -> Array:
    if not (last_line := LAST_LINE.search(data, 0, LONGEST_HEADER)):
        raise CloudError("its PCD header has no DATA line")
    fields, count, encoding = _described(data, last_line)
    body = memoryview(data)[last_line.end() :]
    if count == 0:
        return np.empty(0, [(axis, "f4") for axis in "xyz"])
    record = record_type(fields, len(body) * (1 if encoding == "binary" else LZF_GREATEST_RATIO))
    if encoding == "ascii":
        return ascii_rows(body, record, count)
    if encoding == "binary":
        return binary_rows(body, record, count)
    if encoding == "binary_compressed":
        return _decompressed(body, record, count)
    raise CloudError(f"its DATA is '{encoding}', not ascii, binary or binary_compressed")


def _described(
    data: bytes, last_line: re.Match[bytes]
) -> tuple[list[tuple[str, str, int]], int, str]:
    """The fields, the number of points and their encoding."""
    text = data[: last_line.start()].removeprefix(codecs.BOM_UTF8).decode("latin-1")
    entries = {words[0].upper(): words[1:] for words in map(str.split, text.splitlines()) if words}
    try:
        return _fields(entries), _point_count(entries), last_line[1].decode().lower()
    except (KeyError, ValueError, IndexError):
        raise CloudError(
            "its PCD header needs FIELDS, a SIZE and a TYPE for each, and POINTS"
        ) from None


def _fields(entries: dict[str, list[str]]) -> list[tuple[str, str, int]]:
    names = entries.get("FIELDS") or entries["COLUMNS"]
    counts = entries.get("COUNT", ["1"] * len(names))
    described = zip(names, entries["TYPE"], entries["SIZE"], counts, strict=True)
    return [(name, f"<{kind.lower()}{size}", int(count)) for name, kind, size, count in described]


def _point_count(entries: dict[str, list[str]]) -> int:
    if "POINTS" in entries:
        return int(entries["POINTS"][0])
    return int(entries["WIDTH"][0]) * int(entries.get("HEIGHT", ["1"])[0])


def _decompressed(body: memoryview, record: np.dtype[np.void], count: int) -> Array:
    """LZF of one field after the other."""
    import lzf

    packed, size = struct.unpack_from("<II", body)
    if packed > len(body) - 8 or size > packed * LZF_GREATEST_RATIO:
        raise CloudError(f"its {len(body)} bytes of data cannot unpack to {size}")
    if size != count * record.itemsize:
        raise CloudError(f"it unpacks to {size} bytes, not {count} points of {record.itemsize}")
    stream = io.BytesIO(lzf.decompress(bytes(body[8 : 8 + packed]), size))
    records = np.empty(count, record)
    for name in record.names or ():
        records[name] = np.frombuffer(stream.read(count * record[name].itemsize), record[name])
    return records
