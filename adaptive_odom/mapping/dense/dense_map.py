"""Whole scans, less what moved, kept on disk in rigid chunks that can be placed anew."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.io.cloud_file import check_cloud_path, write_cloud_blocks
from adaptive_odom.mapping.dense.visibility import View, has_moved
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.spool import Spool, Ticket
from adaptive_odom.mapping.voxels import first_in_voxel, grouped, voxel_keys

VOXEL = 0.05  # m: the map holds one measured point in each
JUDGED_VOXEL = 0.2  # m: the points in one are kept or dropped together
VIEW_INTERVAL_NS = 250_000_000
VIEWS_PER_CHUNK, MOST_CHUNK_SCANS = 4, 40
WITNESS_CHUNKS = 2  # on each side: two seconds, in which a walker clears her own width many times
REPEAT_RADIUS = 3.0  # m: while the sensor stays within it, no voxel is stored twice
TILE = 640 * VOXEL  # the map is merged and written in cubes of this size
MOST_UNMERGED = 2_000_000  # points


@dataclass
class _Burst:
    """Consecutive scans, as rows of x, y, z from `origin`, and intensity."""

    origin: Array  # whole metres, so that voxels counted from it are those of the map
    numbers: list[int] = field(default_factory=list)
    tables: list[Array] = field(default_factory=list)
    views: list[View] = field(default_factory=list)

    def table(self) -> Array:
        if len(self.tables) > 1:
            table = np.concatenate(self.tables)
            self.tables = [table.take(first_in_voxel(table[:, :3], VOXEL), axis=0)]
        return self.tables[0]


@dataclass(frozen=True)
class _Chunk:
    number: int  # of the scan whose correction places it
    origin: Array
    ticket: Ticket


class DenseMap:
    def __init__(self, scratch: Path | None = None) -> None:
        self._scratch, self._spool = scratch, Spool(scratch)
        self._chunks: list[_Chunk] = []
        self._waiting: deque[_Burst] = deque()  # for the later views that will judge them
        self._past_views: deque[View] = deque(maxlen=WITNESS_CHUNKS * VIEWS_PER_CHUNK)
        self._last_view_ns = 0
        self._stored_keys, self._stored_from = np.empty(0, np.int64), np.full(3, np.inf)
        self._has_intensity = False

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
        table = np.zeros((len(scan.rays), 4), np.float32)
        table[:, :3] = scan.rays + (scan.position - burst.origin).astype(np.float32)
        if scan.intensities is not None:
            table[:, 3], self._has_intensity = scan.intensities[scan.usable_rows], True
        burst.numbers.append(number)
        burst.tables.append(table)

    def flush(self) -> None:
        """Store what is waiting, judged by the views that there are."""
        while self._waiting:
            self._store_oldest()
        self._past_views.clear()
        self._stored_from = np.full(3, np.inf)

    def save(self, path: Path, corrections: Array) -> int:
        """Write the map, with each scan moved by its T_map_odom. Returns the number of points."""
        check_cloud_path(path)
        with closing(Spool(self._scratch)) as spool:
            tiles = [
                (corner, spool.put(_merged(spool, tickets)))
                for corner, tickets in self._cut_into_tiles(spool, corrections).items()
            ]

            def blocks() -> Iterator[tuple[Array, Array | None]]:
                for corner, ticket in tiles:
                    table = spool.get(ticket)
                    points = table[:, :3] + np.array(corner, np.float32)
                    yield points, table[:, 3] if self._has_intensity else None

            count = sum(ticket.rows for _, ticket in tiles)
            write_cloud_blocks(path, blocks(), count, self._has_intensity)
        return count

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
        self._chunks.append(_Chunk(_middle(burst), burst.origin, self._spool.put(table)))
        self._stored_keys = np.sort(np.concatenate([stored_keys, keys]), kind="stable")

    def _still(self, burst: _Burst) -> Array:
        table = burst.table()
        order, starts = grouped(table[:, :3], JUDGED_VOXEL)
        views = [*self._past_views, *(view for other in self._waiting for view in other.views)]
        moved = has_moved(table[order[starts], :3], burst.origin, views)
        is_still = np.empty(len(table), bool)
        is_still[order] = ~moved.repeat(np.diff(starts, append=len(order)))
        return table.compress(is_still, axis=0)

    def _placed(self, corrections: Array) -> Iterator[tuple[Array, Array]]:
        """Points in the map's frame, and their intensities."""
        for chunk in self._chunks:
            table = self._spool.get(chunk.ticket)
            points = transform_points(corrections[chunk.number], table[:, :3] + chunk.origin)
            yield points, table[:, 3]
        for burst in self._waiting:
            table = self._still(burst)
            points = transform_points(corrections[_middle(burst)], table[:, :3] + burst.origin)
            yield points, table[:, 3]

    def _cut_into_tiles(
        self, spool: Spool, corrections: Array
    ) -> dict[tuple[float, ...], list[Ticket]]:
        tiles = defaultdict(list)
        for points, intensities in self._placed(corrections):
            order, starts = grouped(points, TILE)
            for rows in np.split(order, starts)[1:]:
                corner = np.floor(points[rows[0]] * (1 / TILE)) * TILE
                table = np.column_stack([points.take(rows, axis=0) - corner, intensities[rows]])
                tiles[tuple(corner.tolist())].append(spool.put(table))
        return tiles


def _middle(burst: _Burst) -> int:
    return burst.numbers[len(burst.numbers) // 2]


def _merged(spool: Spool, tickets: list[Ticket]) -> Array:
    tables, unmerged = [], 0
    for ticket in tickets:
        tables.append(spool.get(ticket))
        unmerged += ticket.rows
        if unmerged > MOST_UNMERGED or ticket is tickets[-1]:
            table = np.concatenate(tables)
            tables, unmerged = [table.take(first_in_voxel(table[:, :3], VOXEL), axis=0)], 0
    return tables[0]
