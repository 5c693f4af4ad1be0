"""A thinned cloud that can be searched, and the scale at which it is looked at.

Every length in place recognition and registration is counted in cells. A cell is a fixed share
of how far the sensor sees, so a street (1 m) and a corridor (0.25 m) are the same problem.
"""

from __future__ import annotations

import importlib.util
import math
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.voxels import evenly, first_in_voxel, lengths, voxel_keys

CELLS_IN_REACH = 32  # the reach is the range within which REACH_SHARE of the surfaces lie
REACH_SHARE = 0.6
SMALLEST_CELL, LARGEST_CELL = 0.125, 4.0  # m
VOXEL = 0.5  # cells
NEIGHBOURS = 10  # that a plane is fitted to
PLANE_NOISE = 0.05  # cells: the least deviation of a point from its plane
UPRIGHT_RISE = (0.5, 2.5)  # cells: more than a slope within one column, less than a room's height


def require_scipy() -> None:
    if importlib.util.find_spec("scipy") is None:
        raise ValueError(
            "loop closure and localisation need SciPy: "
            "run `apt install python3-scipy` or `pip install scipy`"
        )


def natural_cell(rays: Array) -> float:
    """The cell that suits a scan, in metres."""
    rays = evenly(rays, 4000)
    ranges = lengths(rays)
    # Counted by area, not by returns, which crowd round the sensor.
    spread = ranges[first_in_voxel(rays, max(float(np.median(ranges)) / 4, SMALLEST_CELL))]
    cell = float(np.quantile(spread, REACH_SHARE)) / CELLS_IN_REACH
    return min(max(cell, SMALLEST_CELL), LARGEST_CELL)


def rounded_cell(cell: float) -> float:
    """Powers of two, so that two visits to a place come to the same cell or the next."""
    return float(2.0 ** round(math.log2(cell)))


class Surface:
    """Points about a VOXEL apart. Planes are fitted only where a match asks for one."""

    def __init__(self, points: Array, cell: float) -> None:
        self.points, self.cell = points, cell
        self._planes = np.zeros((len(points), 4), np.float32)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.points, balanced_tree=False, compact_nodes=False)

    def nearest(self, points: Array, radius: float) -> tuple[Array, Array]:
        """The rows of `points` that have a neighbour within the radius, and those neighbours."""
        distances, neighbours = self._tree.query(points, distance_upper_bound=radius)
        rows = np.flatnonzero(np.isfinite(distances))
        return rows, neighbours[rows]

    def planes(self, rows: Array) -> tuple[Array, Array]:
        """Unit normals, and from 0 to 1 how well a plane describes each neighbourhood."""
        missing = np.unique(rows[self._planes[rows, 3] == 0])
        if len(missing):
            self._planes[missing] = self._fitted(missing)
        planes = self._planes[rows]
        return planes[:, :3], planes[:, 3]

    def _fitted(self, rows: Array) -> Array:
        count = min(NEIGHBOURS, len(self.points))
        neighbours = self._tree.query(self.points[rows], count)[1].reshape(len(rows), count)
        around = self.points[neighbours].astype(float)
        around -= around.mean(axis=1, keepdims=True)
        spreads, axes = np.linalg.eigh(around.transpose(0, 2, 1) @ around / count)
        noise = (PLANE_NOISE * self.cell) ** 2
        # Points along one line, such as a beam's ring, leave the normal free to turn about it.
        line_like = (4 * noise / np.maximum(spreads[:, 1], 1e-3 * noise)) ** 2
        return np.column_stack([axes[:, :, 0], 1 / (1 + spreads[:, 0] / noise + line_like)])


def upright_rows(level_points: Array, cell: float) -> Array:
    """The points that stand on others: walls, trunks and the like, but no floor or ceiling."""
    if not len(level_points):
        return np.empty(0, np.intp)
    columns = np.unique(voxel_keys(level_points[:, :2], cell), return_inverse=True)[1]
    heights = level_points[:, 2].astype(float) / cell
    heights += columns * (np.ptp(heights) + 2 * UPRIGHT_RISE[1])
    order = np.argsort(heights)
    ordered = heights[order]
    least, most = (np.searchsorted(ordered, ordered - rise) for rise in UPRIGHT_RISE)
    return np.sort(order[least > most])
