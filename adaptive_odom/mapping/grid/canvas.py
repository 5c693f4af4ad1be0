"""The evidence for each cell of one storey, summed over submaps."""

from __future__ import annotations

import itertools
import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.grid_file import FREE, OCCUPIED, UNKNOWN, Grid
from adaptive_odom.mapping.grid.floor import columns_of
from adaptive_odom.mapping.grid.keyframe import CELL
from adaptive_odom.mapping.grid.submap import CELLS_PER_COLUMN, HEADROOM, LEVEL, NO_RAY, Submap

# Evidence from one submap, from afar and from near by. Rays miss a thin obstacle more easily
# than they make one up, so a hit counts double.
HIT, MISS = np.array([2, 8], np.int8), np.array([1, 4], np.int8)
FEWEST_FIRM_POINTS = 3  # a hit of fewer may be dust, and counts as one from afar
LEAST_SCORE, MOST_SCORE = -16, 32  # so that what has changed is believed after a few submaps
EARLIER_SCORE = 12  # of an obstacle in the grid that is being extended
WIDEST_CHINK = 0.1  # m between obstacles, which no robot passes
MARGIN = 128  # cells that are added beyond the need, as growing means copying


class Canvas:
    """Its images have y first, as a Grid's has."""

    def __init__(self, resolution: float) -> None:
        self.resolution, self._corner = resolution, np.zeros(2, int)
        self._scores: Array = np.zeros((0, 0), np.int8)
        self._tops: Array = np.zeros((0, 0), np.uint8)  # the level of the highest hit, or 0
        self._lowest: Array = np.zeros((0, 0), np.uint8)  # that of the lowest ray

    def paint(self, submap: Submap, placement: Array, is_included: Array) -> None:
        """`placement` is 2x3, from the submap's x and y to the grid's. Only the columns that
        `is_included` names are painted."""
        window, corner = self._window(placement, submap.outline.size)
        scores, tops, lowest = self._scores[window], self._tops[window], self._lowest[window]
        is_near, is_shown = (_per_cell(image) for image in (submap.is_near, is_included))
        codes = np.where(is_shown & (submap.lowest != NO_RAY), submap.lowest * 2 + is_near, NO_RAY)
        codes = self._warped(codes.astype(np.uint8), CELL, placement, corner, scores.shape, NO_RAY)

        columns = columns_of(submap.hits, is_included.shape)
        hits, columns = submap.hits[is_included.take(columns)], columns[is_included.take(columns)]
        cells = self._cells(hits[:, :2], placement, corner)
        codes[cells] = NO_RAY
        # A ray that passed above an obstacle says nothing against it.
        levels, has_ray = codes >> 1, codes != NO_RAY
        refutes = has_ray & ((levels <= tops) | (tops == 0))
        scores -= refutes * (MISS[0] + (codes & 1).view(np.int8) * (MISS[1] - MISS[0]))
        np.maximum(scores, LEAST_SCORE, out=scores)
        np.minimum(lowest, levels, out=lowest, where=has_ray)

        np.maximum.at(tops, cells, hits[:, 2].astype(np.uint8))
        before = np.where(lowest[cells] > tops[cells], np.maximum(scores[cells], 0), scores[cells])
        weights = np.zeros_like(scores)
        is_firm = submap.is_near.take(columns) & (hits[:, 3] >= FEWEST_FIRM_POINTS)
        np.maximum.at(weights, cells, HIT[is_firm * 1])
        scores[cells] = np.minimum(before + weights[cells], MOST_SCORE)

    def paint_grid(self, grid: Grid) -> None:
        """Begin from an earlier grid."""
        placement = grid.placement()
        window, corner = self._window(placement, grid.size)
        scores, tops, lowest = self._scores[window], self._tops[window], self._lowest[window]
        values = self._warped(grid.cells.T, grid.resolution, placement, corner, tops.shape, UNKNOWN)
        places = (np.argwhere(grid.cells.T == OCCUPIED) + 0.5) * grid.resolution
        values[self._cells(places, placement, corner)] = OCCUPIED
        scores[values == FREE], lowest[values == FREE] = -MISS[1], 0
        scores[values > FREE], tops[values > FREE] = EARLIER_SCORE, round(HEADROOM / LEVEL)

    def cells(self) -> tuple[Array, tuple[float, float]] | None:
        """The part that is known, and where its corner is."""
        cells = np.full(self._scores.shape, UNKNOWN, np.int8)
        cells[self._lowest != NO_RAY] = FREE
        cells[(self._tops > 0) & (self._scores >= 0)] = OCCUPIED
        _close_chinks(cells, round(WIDEST_CHINK / self.resolution) + 1)
        columns, rows = (np.flatnonzero((cells != UNKNOWN).any(axis=axis)) for axis in (0, 1))
        if not len(rows):
            return None
        x, y = (self._corner + np.array([columns[0], rows[0]])) * self.resolution
        known = cells[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
        return known.copy(), (round(float(x), 6), round(float(y), 6))

    def _window(self, placement: Array, size: Array) -> tuple[tuple[slice, slice], Array]:
        """The part of the images under a rectangle, and its first cell. They grow to hold it."""
        corners = corners_of(placement, size) / self.resolution
        low = np.floor(corners.min(axis=0)).astype(int) - 1
        high = np.ceil(corners.max(axis=0)).astype(int) + 1
        if not self._scores.size:
            self._corner = low
        before = np.maximum(self._corner - low, 0)
        after = np.maximum(high - self._corner - self._scores.shape[::-1], 0)
        if before.any() or after.any():
            before, after = (side + MARGIN * (side > 0) for side in (before, after))
            padding = np.column_stack([before, after])[::-1]
            self._scores, self._tops = np.pad(self._scores, padding), np.pad(self._tops, padding)
            self._lowest = np.pad(self._lowest, padding, constant_values=NO_RAY)
            self._corner = self._corner - before
        (left, bottom), (right, top) = low - self._corner, high - self._corner
        return (slice(bottom, top), slice(left, right)), low

    def _cells(self, places: Array, placement: Array, corner: Array) -> tuple[Array, Array]:
        placed = (places @ placement[:, :2].T + placement[:, 2]) / self.resolution
        columns, rows = (np.floor(placed).astype(int) - corner).T
        return rows, columns

    def _warped(
        self,
        image: Array,
        pixel: float,
        placement: Array,
        corner: Array,
        shape: tuple[int, ...],
        outside: int,
    ) -> Array:
        """An image that has x first, at the middles of a window's cells."""
        from scipy.ndimage import affine_transform

        back = np.linalg.inv(placement[:, :2]) / pixel
        offset = back @ ((corner + 0.5) * self.resolution - placement[:, 2]) - 0.5
        matrix = back[:, ::-1] * self.resolution
        warped: Array = affine_transform(
            image, matrix, offset, shape, order=0, mode="grid-constant", cval=outside
        )
        return warped


def corners_of(placement: Array, size: Array) -> Array:
    corners: Array = (np.array([[0, 0], [0, 1], [1, 0], [1, 1]]) * size) @ placement[:, :2].T
    return corners + placement[:, 2]


def _close_chinks(cells: Array, reach: int) -> None:
    """Join obstacles that are up to `reach` cells apart, as a wall that few rays hit is dotted."""
    flat, width = cells.reshape(-1), cells.shape[1]
    hits, between = np.flatnonzero(flat == OCCUPIED), []
    for rows, columns in itertools.product(range(reach + 1), range(-reach, reach + 1)):
        steps = max(rows, abs(columns))
        if steps > 1 and (rows, columns) > (0, 0) and math.hypot(rows, columns) < reach + 0.5:
            starts = hits[flat.take(hits + rows * width + columns, mode="clip") == OCCUPIED]
            line = np.rint(np.outer(np.arange(1, steps) / steps, (rows, columns))).astype(int)
            lines = starts[:, None] + line @ np.array([width, 1])
            between.append(lines[(flat.take(lines) != OCCUPIED).all(axis=1)].ravel())
    for chink in between:
        flat[chink] = OCCUPIED


def _per_cell(columns: Array) -> Array:
    return columns.repeat(CELLS_PER_COLUMN, axis=0).repeat(CELLS_PER_COLUMN, axis=1)
