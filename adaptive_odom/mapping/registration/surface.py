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
from adaptive_odom.mapping.voxels import centroids

CELLS_IN_REACH = 32  # the reach is the range within which most surfaces lie
SMALLEST_CELL, LARGEST_CELL = 0.125, 4.0  # m
VOXEL = 0.5  # cells
NEIGHBOURS, FLAT_NEIGHBOURS = 10, 5  # that a plane is fitted to
PLANE_NOISE = 0.05  # cells: the least deviation of a point from its plane


def require_scipy() -> None:
    if importlib.util.find_spec("scipy") is None:
        raise ValueError(
            "loop closure and localisation need SciPy: "
            "run `apt install python3-scipy` or `pip install scipy`"
        )


def rounded_cell(cell: float) -> float:
    """Powers of two, so that two visits to a place come to the same cell or the next."""
    return float(2.0 ** round(math.log2(cell)))


class Surface:
    """Points about a VOXEL apart. Planes are fitted only where a match asks for one."""

    def __init__(self, points: Array, cell: float, plane: Array | None = None) -> None:
        self.points, self.cell = points, cell
        self.plane = plane  # the unit normal, if the points are a 2D laser's slice through walls
        self._planes = np.zeros((len(points), 4), np.float32)

    @classmethod
    def thinned(cls, points: Array, cell: float, plane: Array | None = None) -> Surface:
        """With a plane's normal, the points are first laid into that plane."""
        if plane is not None and len(points):
            heights = points @ plane
            points = (points - np.outer(heights - np.median(heights), plane)).astype(np.float32)
            # Or rounding would split each voxel in two, where the plane lies between voxels.
            lift = (VOXEL * cell / 2 * plane - np.median(heights) * plane).astype(np.float32)
            return cls(centroids(points + lift, VOXEL * cell) - lift, cell, plane)
        return cls(centroids(points, VOXEL * cell), cell, plane)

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
        count = min(NEIGHBOURS if self.plane is None else FLAT_NEIGHBOURS, len(self.points))
        neighbours = self._tree.query(self.points[rows], count)[1].reshape(len(rows), count)
        around = self.points[neighbours].astype(float)
        around -= around.mean(axis=1, keepdims=True)
        scatter = around.transpose(0, 2, 1) @ around / count
        if self.plane is not None:
            scatter += self.cell**2 * np.outer(self.plane, self.plane)  # the walls go on upwards
        spreads, axes = np.linalg.eigh(scatter)
        noise = (PLANE_NOISE * self.cell) ** 2
        # Points along one line, such as a beam's ring, leave the normal free to turn about it.
        line_like = (4 * noise / np.maximum(spreads[:, 1], 1e-3 * noise)) ** 2
        return np.column_stack([axes[:, :, 0], 1 / (1 + spreads[:, 0] / noise + line_like)])
