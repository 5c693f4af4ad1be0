"""The one place that decodes text files."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

MARKS = (  # UTF-32 comes first, as its mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MEGABYTE = 1 << 20
LONGEST_LINE = 100_000  # characters, which is also how many are decoded at a time


def read_lines(path: Path, largest: int = 16 * MEGABYTE) -> list[str]:
    return [line for block in read_blocks(path, largest) for line in block.split("\n")]


def read_blocks(path: Path, largest: int) -> Iterator[str]:
    """Whole lines, joined by \\n, of a file of at most `largest` bytes.

    Bytes of an unknown code page become U+FFFD: harmless in a comment, refused in a value.
    """
    with path.open("rb") as binary:
        file = io.TextIOWrapper(binary, _encoding_of(binary.peek(4)), "replace", newline="")
        rest, size = "", path.stat().st_size
        while more := file.read(LONGEST_LINE):
            text = rest + more
            # The last \r may be half of a line end.
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            rest = text[end:]
            if "\0" in more or len(rest) > LONGEST_LINE:
                raise ValueError(f"{path} is not a text file: it has a NUL byte or an endless line")
            if size > largest:
                raise ValueError(
                    f"{path} has {size / MEGABYTE:.1f} MB, and the limit for such a file is "
                    f"{largest // MEGABYTE} MB"
                )
            if end:
                yield _plain(text[:end])[:-1]
        yield _plain(rest)


def _plain(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)  # no-break spaces
        text = text.translate({0xFEFF: None, 0x200B: None, 0x2212: "-"})
    if "\r" in text:
        text = re.sub(r"\r{1,8}\n|\r", "\n", text)
    return text.replace("\x1a", "")


def _encoding_of(start: bytes) -> str:
    encoding = next((name for mark, name in MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding
