"""Whole scans, less what moved, kept on disk in rigid chunks that can be placed anew."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.dense.merging import VOXEL as VOXEL
from adaptive_odom.mapping.dense.merging import Block, blocks_of, placed_chunk, write_merged
from adaptive_odom.mapping.dense.movers import moved_points
from adaptive_odom.mapping.dense.visibility import View
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.spool import Spool, Stored
from adaptive_odom.mapping.transforms import shifted
from adaptive_odom.mapping.voxels import first_in_voxel, voxel_keys

JUDGED_VOXEL = 0.2  # m: the points in one are kept or dropped together
VIEW_INTERVAL_NS = 250_000_000
VIEWS_PER_CHUNK, MOST_CHUNK_SCANS = 4, 40
WITNESS_CHUNKS = 2  # on each side: two seconds, in which a walker clears her own width many times
REPEAT_RADIUS = 3.0  # m: while the sensor stays within it, no voxel is stored twice


@dataclass
class _Burst:
    """Consecutive scans, as rows of x, y, z from `origin`, intensity, and which scan it was."""

    origin: Array  # whole metres, so that voxels counted from it are those of the map
    numbers: list[int] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)
    views: list[View] = field(default_factory=list)

    def table(self) -> Array:
        if len(self.tables) > 1:
            table = np.concatenate(self.tables)
            self.tables = [table.take(first_in_voxel(table[:, :3], VOXEL), axis=0)]
        return self.tables[0]


class DenseMap:
    def __init__(self, scratch: Path | None = None, spool: Spool | None = None) -> None:
        self._scratch, self._spool = scratch, spool or Spool(scratch)
        self.stored: list[Stored] = []
        self._waiting: deque[_Burst] = deque()  # for the later views that will judge them
        self._past_views: deque[View] = deque(maxlen=WITNESS_CHUNKS * VIEWS_PER_CHUNK)
        self._last_view_ns = 0
        self._stored_keys, self._stored_from = np.empty(0, np.int64), np.full(3, np.inf)
        self.has_intensity = False

    def add(self, number: int, scan: PosedScan) -> None:
        if scan.begins_piece:
            self.flush()
        if not len(scan.rays):
            return
        view_is_due = abs(scan.stamp_ns - self._last_view_ns) >= VIEW_INTERVAL_NS
        burst = self._burst_for(scan, view_is_due)
        if view_is_due or not burst.views:
            burst.views.append(View(scan))
            self._last_view_ns = scan.stamp_ns
        table = np.zeros((len(scan.rays), 5), np.float32)
        table[:, :3] = scan.rays + (scan.position - burst.origin).astype(np.float32)
        if scan.intensities is not None:
            table[:, 3], self.has_intensity = scan.intensities[scan.usable_rows], True
        table[:, 4] = len(burst.numbers)
        burst.numbers.append(number)
        burst.tables.append(table)

    def flush(self) -> None:
        """Store what is waiting, judged by the views that there are."""
        while self._waiting:
            self._store_oldest()
        self._past_views.clear()
        self._stored_from = np.full(3, np.inf)

    def save(self, path: Path, corrections: Array, old_map: Path | None = None) -> int:
        """Write the map, with each scan moved by its T_map_odom, or left out if that is NaN.

        The points of `old_map` come first in their voxels. Returns the number of points.
        """
        blocks = itertools.chain(blocks_of(old_map), self._placed(corrections))
        return write_merged(path, blocks, self._scratch)

    def close(self) -> None:
        self._spool.close()

    def _burst_for(self, scan: PosedScan, view_is_due: bool) -> _Burst:
        if self._waiting:
            last = self._waiting[-1]
            has_its_views = view_is_due and len(last.views) >= VIEWS_PER_CHUNK
            if not has_its_views and len(last.numbers) < MOST_CHUNK_SCANS:
                return last
            last.table()
        while len(self._waiting) > WITNESS_CHUNKS:
            self._store_oldest()
        self._waiting.append(_Burst(np.round(scan.position)))
        return self._waiting[-1]

    def _store_oldest(self) -> None:
        burst = self._waiting[0]
        table, stored_keys = self._still(burst), self._stored_keys
        if np.linalg.norm(burst.origin - self._stored_from) > REPEAT_RADIUS:
            stored_keys, self._stored_from = stored_keys[:0], burst.origin
        keys = voxel_keys(table[:, :3] + burst.origin, VOXEL)
        if len(stored_keys):
            is_new = stored_keys.take(np.searchsorted(stored_keys, keys), mode="clip") != keys
            table, keys = table[is_new], keys[is_new]
        # Taken off first: on a full disk this chunk is lost, and memory stays bounded.
        self._past_views.extend(self._waiting.popleft().views)
        if len(table):
            span = self._spool.keep(table.tobytes())
            self.stored.append(Stored(_middle(burst), shifted(burst.origin), span))
        self._stored_keys = np.sort(np.concatenate([stored_keys, keys]), kind="stable")

    def _still(self, burst: _Burst) -> Array:
        table = burst.table()
        views = [*self._past_views, *(view for other in self._waiting for view in other.views)]
        has_moved = moved_points(
            table[:, :3], table[:, 4], shifted(burst.origin), views, JUDGED_VOXEL
        )
        return table[:, :4].compress(~has_moved, axis=0)

    def _placed(self, corrections: Array) -> Iterator[Block]:
        is_placed: Array = np.isfinite(corrections[:, 0, 0])
        for number, T_odom_chunk, span in self.stored:
            if is_placed[number]:
                T_map_chunk = corrections[number] @ T_odom_chunk
                yield placed_chunk(self._spool.read(span), T_map_chunk, self.has_intensity)
        for burst in self._waiting:
            if is_placed[_middle(burst)]:
                T_map_chunk = corrections[_middle(burst)] @ shifted(burst.origin)
                yield placed_chunk(self._still(burst).tobytes(), T_map_chunk, self.has_intensity)


def _middle(burst: _Burst) -> int:
    return burst.numbers[len(burst.numbers) // 2]
