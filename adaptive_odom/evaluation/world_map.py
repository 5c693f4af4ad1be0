"""A bounded map of a whole drive, for drawing."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array


class WorldMap:
    """One point per voxel of all that was seen. Voxels grow as needed to stay within `limit`."""

    def __init__(self, limit: int, voxel_size: float = 0.05) -> None:
        self._limit, self._voxel_size = limit, voxel_size
        self._parts, self._unmerged = [np.empty((0, 3), np.float32)], 0

    def add(self, weighted_points: Array) -> None:
        """What the kernel all but rejected, such as moving vehicles, is left out."""
        self._parts.append(weighted_points[weighted_points[:, 3] > 0.1, :3].astype(np.float32))
        self._unmerged += len(self._parts[-1])
        if self._unmerged > self._limit // 2:
            self.points()

    def points(self) -> Array:
        points = self._thinned(np.concatenate(self._parts))
        while len(points) > self._limit:
            self._voxel_size *= 1.5
            points = self._thinned(points)
        self._parts, self._unmerged = [points], 0
        return points

    def _thinned(self, points: Array) -> Array:
        keys = np.zeros(len(points), np.int64)
        for axis in range(3):  # 21 bits each; voxels 2 million apart share a key, harmlessly
            keys = keys << 21 | np.floor(points[:, axis] / self._voxel_size).astype(int) & 0x1FFFFF
        thinned: Array = points[np.unique(keys, return_index=True)[1]]
        return thinned
