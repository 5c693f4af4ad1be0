"""A coarse copy of a map, of bounded size, for drawing."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.voxels import evenly, thinned_to

MOST_POINTS, MOST_SCAN_POINTS = 300_000, 2000
FINEST_VOXEL = 0.05  # m


class Sketch:
    """Each point keeps its scan's number, so that it follows that scan's correction."""

    def __init__(self) -> None:
        self._points, self._numbers = [np.empty((0, 3), np.float32)], [np.empty(0, np.int32)]
        self._voxel, self._unmerged = FINEST_VOXEL, 0

    def add(self, number: int, scan: PosedScan) -> None:
        # A different start in each scan, or a regular scanner would give the same few columns.
        points = evenly(scan.rays[number % 61 :], MOST_SCAN_POINTS) + scan.position
        self._points.append(points.astype(np.float32))
        self._numbers.append(np.full(len(points), number, np.int32))
        self._unmerged += len(points)
        if self._unmerged > MOST_POINTS:
            self._merge()

    def points(self, corrections: Array, limit: int) -> Array:
        self._merge()
        rows = thinned_to(self._points[0], limit, self._voxel)[0]
        points, moves = self._points[0][rows], corrections[self._numbers[0][rows], :3]
        placed: Array = np.einsum("nij,nj->ni", moves[:, :, :3], points) + moves[:, :, 3]
        return placed

    def _merge(self) -> None:
        points, numbers = np.concatenate(self._points), np.concatenate(self._numbers)
        rows, self._voxel = thinned_to(points, MOST_POINTS, self._voxel)
        self._points, self._numbers, self._unmerged = [points[rows]], [numbers[rows]], 0
