"""Merges the chunks of a dense map tile by tile, so that the whole is never in memory."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.io.atomic import remove_abandoned
from adaptive_odom.io.cloud_file import check_cloud_path, read_cloud_blocks, write_cloud_blocks
from adaptive_odom.mapping.spool import Spool, Ticket
from adaptive_odom.mapping.voxels import first_in_voxel, grouped

VOXEL = 0.05  # m: the map holds one measured point in each
TILE = 640 * VOXEL  # the map is merged and written in cubes of this size
MOST_UNMERGED = 2_000_000  # points

Block = tuple[Array, Array | None]  # points in the map's frame, and their intensities


def placed_chunk(data: bytes, T_map_chunk: Array, has_intensity: bool) -> Block:
    """A chunk is float32 rows of x, y, z and intensity."""
    table = np.frombuffer(data, "<f4").reshape(-1, 4)
    return transform_points(T_map_chunk, table[:, :3]), table[:, 3] if has_intensity else None


def blocks_of(path: Path | None) -> Iterator[Block]:
    """The points of an earlier map, if there is one."""
    for cloud in read_cloud_blocks(path) if path else ():
        rows = np.flatnonzero(np.isfinite(cloud.points[:, :3]).all(axis=1))
        intensities = None if cloud.intensities is None else cloud.intensities[rows]
        yield cloud.points[rows, :3].astype(float), intensities


def write_merged(path: Path, blocks: Iterable[Block], scratch: Path | None) -> int:
    """The first point in each voxel is written. Returns their number."""
    check_cloud_path(path)
    remove_abandoned(path.parent)
    with closing(Spool(scratch)) as spool:
        parts, has_intensity = _cut_into_tiles(spool, blocks)
        # The farthest comes first, as the first decides whether the file needs doubles.
        corners = sorted(parts, key=lambda corner: -max(map(abs, corner)))
        tickets = [spool.put(_merged(spool, parts[corner])) for corner in corners]
        merged = (
            (table[:, :3] + np.array(corner), table[:, 3] if has_intensity else None)
            for corner, table in zip(corners, map(spool.get, tickets), strict=True)
        )
        count = sum(ticket.rows for ticket in tickets)
        write_cloud_blocks(path, merged, count, has_intensity)
    return count


def _cut_into_tiles(
    spool: Spool, blocks: Iterable[Block]
) -> tuple[dict[tuple[float, ...], list[Ticket]], bool]:
    tiles, has_intensity = defaultdict(list), False
    for points, intensities in blocks:
        has_intensity |= intensities is not None
        order, starts = grouped(points, TILE)
        for rows in np.split(order, starts)[1:]:
            corner = np.floor(points[rows[0]] * (1 / TILE)) * TILE
            table = np.zeros((len(rows), 4), np.float32)
            table[:, :3] = points.take(rows, axis=0) - corner
            table[:, 3] = 0 if intensities is None else intensities[rows]
            tiles[tuple(corner.tolist())].append(spool.put(table))
    return tiles, has_intensity


def _merged(spool: Spool, tickets: list[Ticket]) -> Array:
    tables, unmerged = [], 0
    for ticket in tickets:
        tables.append(spool.get(ticket))
        unmerged += ticket.rows
        if unmerged > MOST_UNMERGED or ticket is tickets[-1]:
            table = np.concatenate(tables)
            tables, unmerged = [table.take(first_in_voxel(table[:, :3], VOXEL), axis=0)], 0
    return tables[0]
