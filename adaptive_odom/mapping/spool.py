"""Arrays kept on disk, so that memory does not grow with the drive."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from adaptive_odom.geometry import Array

Span = tuple[int, int]  # offset and size, in bytes


class Ticket(NamedTuple):
    offset: int
    rows: int
    columns: int


class Stored(NamedTuple):
    """A rigid part of a map, on a spool."""

    number: int  # of the scan whose correction places it
    T_odom_part: Array
    span: Span


class Spool:
    """Unless a file is given, it has no name, and vanishes however the process ends."""

    def __init__(self, folder: Path | None = None, file: IO[bytes] | None = None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._file = file or tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._end = 0

    def keep(self, data: bytes) -> Span:
        """Raises OSError on a full disk, and what was kept before stays whole."""
        view, start, written = memoryview(data), self._end, 0
        try:
            while written < len(view):
                written += os.pwrite(self._file.fileno(), view[written:], start + written)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder)) from error
        self._end += written
        return start, written

    def read(self, span: Span) -> bytes:
        return os.pread(self._file.fileno(), span[1], span[0])

    def put(self, table: Array) -> Ticket:
        """As `keep`, for a table of float32."""
        return Ticket(self.keep(np.asarray(table, np.float32).tobytes())[0], *table.shape)

    def get(self, ticket: Ticket) -> Array:
        data = self.read((ticket.offset, 4 * ticket.rows * ticket.columns))
        return np.frombuffer(data, np.float32).reshape(ticket.rows, ticket.columns)

    def close(self) -> None:
        self._file.close()
