"""Arrays kept on disk, so that memory does not grow with the drive."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array


class Ticket(NamedTuple):
    offset: int
    rows: int
    columns: int


class Spool:
    """Tables of float32 in a file without a name, which vanishes however the process ends."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder or Path(tempfile.gettempdir())
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0)  # noqa: SIM115
        self._end = 0

    def put(self, table: Array) -> Ticket:
        """Raises OSError on a full disk, and what was put before stays whole."""
        data = memoryview(np.asarray(table, np.float32).tobytes())
        ticket, written = Ticket(self._end, *table.shape), 0
        try:
            while written < len(data):
                written += os.pwrite(self._file.fileno(), data[written:], self._end + written)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self._folder)) from error
        self._end += written
        return ticket

    def get(self, ticket: Ticket) -> Array:
        data = os.pread(self._file.fileno(), 4 * ticket.rows * ticket.columns, ticket.offset)
        return np.frombuffer(data, np.float32).reshape(ticket.rows, ticket.columns)

    def close(self) -> None:
        self._file.close()
