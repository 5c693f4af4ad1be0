"""What stands above what in a level cloud: upright surfaces, floors and storeys."""

from __future__ import annotations

import itertools

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.voxels import KEY_BITS, first_in_voxel, voxel_keys

UPRIGHT_RISE = (0.5, 2.5)  # cells: more than a slope within one column, less than a room's height
HEIGHT_STEP = 0.5  # cells
LOWEST_STOREY = 2.2  # m from floor to floor
FEWEST_LAYERS = 2.2  # of level surface in the mean column: one storey has two at most
LEAST_FLOOR = 0.1  # of the largest floor's area
RIVAL_VOTES = 0.5  # of the best height's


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
    rows = np.sort(order[least > most])
    # A floor stands on the ceiling below it, and a ceiling on a cupboard.
    return rows[~Columns(level_points, cell).is_in_sheet(level_points[rows])]


def floor_heights(sheet_points: Array, cell: float) -> list[float]:
    """From the bottom up, if these floors and ceilings are stacked. Hills and roofs are not."""
    layers = sheet_points[first_in_voxel(sheet_points * (1, 1, cell / LOWEST_STOREY), cell)]
    if len(layers) <= FEWEST_LAYERS * len(first_in_voxel(layers[:, :2], cell)):
        return []
    steps, areas = np.unique(np.round(layers[:, 2] / cell), return_counts=True)
    heights: list[float] = []
    for height in steps[np.argsort(-areas)][: np.sum(areas >= LEAST_FLOOR * areas.max())] * cell:
        if all(abs(height - other) >= LOWEST_STOREY for other in heights):
            heights.append(float(height))
    return sorted(heights)


class Columns:
    """The occupied voxels, column by column and from the bottom up."""

    def __init__(self, level_points: Array, cell: float) -> None:
        self._cell = cell
        self._keys = np.unique(self._keys_of(level_points))

    def is_in_sheet(self, level_points: Array) -> Array:
        """Whether all the columns round each point are occupied at its height."""
        rows, keys = np.arange(len(level_points)), self._keys_of(level_points)
        for x, y in itertools.product((-1, 1, 0), repeat=2):
            beside = keys[rows] + (x << 2 * KEY_BITS) + (y << KEY_BITS)
            rows = rows[self._keys.take(np.searchsorted(self._keys, beside), mode="clip") == beside]
        is_inside = np.zeros(len(level_points), bool)
        is_inside[rows] = True
        return is_inside

    def rises(self, floor_points: Array, upright_points: Array) -> list[float]:
        """The metres by which another cloud could be raised to fit: one a storey, the best first.

        Its floors give the exact height, and its walls tell a floor from a roof.
        """
        floors, walls = self._steps(floor_points), self._steps(upright_points)
        steps = np.concatenate([floors, walls])
        if not len(steps):
            return [0.0]
        lowest, votes = steps.min() - 1, np.ones(np.ptp(steps) + 3)
        for part in (floors, walls):
            counts = np.bincount(part - lowest, minlength=len(votes))
            votes *= np.convolve(counts, [0.5, 1, 0.5], "same") + 1
        heights = (lowest + np.arange(len(votes))) * HEIGHT_STEP * self._cell
        apart = max(LOWEST_STOREY, 3 * self._cell)
        rises: list[float] = []
        for step in np.argsort(-votes):
            if votes[step] < RIVAL_VOTES * np.max(votes):
                break
            if all(abs(heights[step] - rise) >= apart for rise in rises):
                rises.append(float(heights[step]))
        return rises

    def _steps(self, level_points: Array) -> Array:
        """From each point up to each voxel of its column."""
        keys = self._keys_of(level_points)
        columns = keys >> KEY_BITS
        first, end = (np.searchsorted(self._keys, at << KEY_BITS) for at in (columns, columns + 1))
        counts = end - first
        rows = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
        steps: Array = self._keys[rows] - keys.repeat(counts)
        return steps

    def _keys_of(self, level_points: Array) -> Array:
        sizes = self._cell * np.array([1, 1, HEIGHT_STEP])
        cells = np.floor(level_points / sizes).astype(np.int64) + 2 ** (KEY_BITS - 1)
        keys: Array = cells[:, 0] << 2 * KEY_BITS | cells[:, 1] << KEY_BITS | cells[:, 2]
        return keys
