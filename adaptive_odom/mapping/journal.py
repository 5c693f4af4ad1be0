"""The file that lets a later start recover a map whose process was killed.

It is the spool of the dense map and the grid, with a name, so it costs no further disk. After
the line MAGIC and VERSION come records: a HEAD, and then that many bytes.
"""

from __future__ import annotations

import fcntl
import json
import os
import struct
import zlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.spool import Span, Spool, Stored

MAGIC, VERSION, SUFFIX = b"adaptive_odom journal ", 1, ".journal"
HEAD = struct.Struct("<4sQI")  # kind, size, CRC-32
PART, NOTES, PLACES = b"PART", b"NOTE", b"PLAC"  # a chunk or a submap; JSON; rows of PLACE
CHUNK, SUBMAP = 0, 1
# The last row that names a part holds. Group 0 is the map, and the others are pieces apart.
PLACE = np.dtype([("kind", "<i4"), ("group", "<i4"), ("span", "<u8", 2), ("pose", "<f8", (4, 4))])
SAME_SHIFT, SAME_TURN = 0.005, 1e-4  # m and radians by which a part may lie from its last row


def journal_path(map_file: str | Path) -> Path:
    return Path(f"{map_file}{SUFFIX}")


class Journal(Spool):
    """Raises FileExistsError rather than replace one. It is locked while it is open."""

    def __init__(self, path: Path) -> None:
        super().__init__(path.parent, path.open("x+b", buffering=0))
        self.path, self._notes = path, b""
        self._written: dict[int, Array] = {kind: np.empty(0, PLACE) for kind in (CHUNK, SUBMAP)}
        try:
            is_locked_elsewhere(self._file, wait=True)
            super().keep(b"%s%d\n" % (MAGIC, VERSION))
        except OSError:
            self.discard()
            raise

    def keep(self, data: bytes, kind: bytes = PART) -> Span:
        start, _ = super().keep(HEAD.pack(kind, len(data), zlib.crc32(data)) + data)
        return start + HEAD.size, len(data)

    def checkpoint(
        self,
        parts: Mapping[int, Sequence[Stored]],
        corrections: Callable[[Array], Array],
        groups: Array,
        notes: dict[str, Any],
    ) -> None:
        """Record where the parts of each kind are now, and wait for the disk."""
        if (text := json.dumps(notes).encode()) != self._notes:
            self.keep(text, NOTES)
            self._notes = text
        places = {kind: _places(kind, parts[kind], corrections, groups) for kind in parts}
        changes = {kind: _has_changed(places[kind], self._written[kind]) for kind in parts}
        if any(changed.any() for changed in changes.values()):
            # In one record, or a kill could leave half of the map before a loop and half after.
            self.keep(b"".join(places[kind][changes[kind]].tobytes() for kind in parts), PLACES)
            os.fsync(self._file.fileno())
        for kind, changed in changes.items():
            same = np.flatnonzero(~changed)
            places[kind][same] = self._written[kind][same]
            self._written[kind] = places[kind]

    def discard(self) -> None:
        if not self._file.closed:
            self.path.unlink(missing_ok=True)
        self.close()


def is_locked_elsewhere(file: IO[bytes], wait: bool = False) -> bool:
    """If not, it is now locked through this file."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        return True
    except OSError:  # a network share may have no locks
        pass
    return False


def read_journal(path: Path, file: IO[bytes]) -> tuple[dict[str, Any], Array]:
    """The notes, and the last place of each part that is whole, in the order of their making."""
    first_line, size = file.readline(64), path.stat().st_size
    if first_line != (expected := b"%s%d\n" % (MAGIC, VERSION)):
        if expected.startswith(first_line):  # killed as it began
            return {}, np.empty(0, PLACE)
        if first_line.startswith(MAGIC):
            raise ValueError(f"{path} was written by a newer adaptive_odom; upgrade to recover it")
        raise ValueError(f"{path} is not a journal of adaptive_odom")
    notes, whole = {}, []
    places: Array = np.empty(0, PLACE)
    while len(head := file.read(HEAD.size)) == HEAD.size:
        (kind, length, checksum), start = HEAD.unpack(head), file.tell()
        if kind not in (PART, NOTES, PLACES) or start + length > size:
            break
        if zlib.crc32(data := file.read(length)) != checksum:
            continue
        if kind == PART:
            whole.append(start)
        elif kind == NOTES:
            notes = json.loads(data)
        else:
            places = _newest(np.concatenate([places, np.frombuffer(data, PLACE)]))
    return notes, places[np.isin(places["span"][:, 0], whole)]


def _newest(places: Array) -> Array:
    newest: Array = places[::-1][np.unique(places["span"][::-1, 0], return_index=True)[1]]
    return newest


def _places(
    kind: int, parts: Sequence[Stored], corrections: Callable[[Array], Array], groups: Array
) -> Array:
    places = np.zeros(len(parts), PLACE)
    if parts:
        numbers, poses, spans = (np.array(column) for column in zip(*parts, strict=True))
        places["kind"], places["group"], places["span"] = kind, groups[numbers], spans
        places["pose"] = corrections(numbers) @ poses
    return places


def _has_changed(places: Array, written: Array) -> Array:
    has_changed, old = np.ones(len(places), bool), places[: len(written)]
    moves = np.abs(old["pose"] - written["pose"]) > [SAME_TURN] * 3 + [SAME_SHIFT]
    has_changed[: len(written)] = moves.any(axis=(1, 2)) | (old["group"] != written["group"])
    return has_changed
