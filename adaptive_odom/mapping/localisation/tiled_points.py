"""A cloud in cubes, which goes to disk once it is large."""

from __future__ import annotations

import weakref
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.spool import Spool, Ticket
from adaptive_odom.mapping.voxels import centroids, evenly, grouped

TILE = 32.0  # m: a whole number of voxels at every cell
MOST_IN_MEMORY, MOST_UNMERGED = 4_000_000, 2_000_000  # points


class TiledPoints:
    def __init__(self) -> None:
        self.count = 0
        self._parts: dict[tuple[float, ...], list[Array | Ticket]] = defaultdict(list)  # by centre
        self._spool: Spool | None = None

    @property
    def centres(self) -> Array:
        return np.array(list(self._parts)).reshape(-1, 3)

    def add(self, points: Array) -> None:
        """Raises OSError if the temporary folder's disk is full."""
        order, starts = grouped(points, TILE)
        for rows in np.split(order, starts)[1:]:
            centre = (np.floor(points[rows[0]] / TILE) + 0.5) * TILE
            self._put(tuple(centre.tolist()), points.take(rows, axis=0))

    def thinned(self, voxel: float) -> TiledPoints:
        thinned = TiledPoints()
        for centre, parts in self._parts.items():
            merged, unmerged = [], 0
            for part in parts:
                merged.append(self._read(part))
                unmerged += len(merged[-1])
                if unmerged > MOST_UNMERGED or part is parts[-1]:
                    merged, unmerged = [centroids(np.concatenate(merged), voxel)], 0
            thinned._put(centre, merged[0])
        return thinned

    def within(self, middle: Array, half_sides: Array) -> Array:
        """The points in a box, whose sides may be infinite."""
        centres = self.centres
        touched = centres[(np.abs(centres - middle) < half_sides + TILE / 2).all(axis=1)]
        parts = (self._read(part) for at in touched.tolist() for part in self._parts[tuple(at)])
        return _joined(part[(np.abs(part - middle) <= half_sides).all(axis=1)] for part in parts)

    def sample(self, count: int) -> Array:
        """About so many points, from all over."""
        share = min(count / max(self.count, 1), 1.0)
        parts = (self._read(part) for parts in self._parts.values() for part in parts)
        return _joined(evenly(part, max(round(share * len(part)), 1)) for part in parts)

    def _put(self, centre: tuple[float, ...], points: Array) -> None:
        self.count += len(points)
        if self.count > MOST_IN_MEMORY and self._spool is None:
            self._spool = Spool()
            weakref.finalize(self, self._spool.close)
        self._parts[centre].append(self._spool.put(points) if self._spool else points)

    def _read(self, part: Array | Ticket) -> Array:
        if not isinstance(part, Ticket):
            return part
        assert self._spool
        return self._spool.get(part)


def _joined(parts: Iterable[Array]) -> Array:
    return np.concatenate([np.empty((0, 3), np.float32), *parts])
