"""Lays submaps, wherever the loops have put them, into one grid for each storey."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.io.grid_file import FREE, UP, Grid
from adaptive_odom.mapping.grid.canvas import Canvas, corners_of
from adaptive_odom.mapping.grid.floor import COLUMN
from adaptive_odom.mapping.grid.keyframe import CELL
from adaptive_odom.mapping.grid.storeys import (
    LOWEST_STOREY,
    SAME_LEVEL,
    WHOLE,
    Storey,
    find_storeys,
)
from adaptive_odom.mapping.grid.submap import Outline, Submap
from adaptive_odom.mapping.registration.vertical import levelling
from adaptive_odom.mapping.voxels import thinned_to

MOST_CELLS = 50_000_000  # of a storey; a larger site gets larger cells
UNSETTLED = 4  # the newest submaps, whose corrections still change, are painted each time
GREATEST_TILT = math.radians(10)  # of a map whose own x and y serve a robot on its floor
OLD_FLOOR_SPACING = 4.0  # m
MOST_RELIEF = 100  # places, by which an extension tells a hill from a new storey


class Placed(NamedTuple):
    outline: Outline
    T_map_submap: Array
    load: Callable[[], Submap]


class _Layout(NamedTuple):
    storeys: list[Storey]
    resolution: float
    view: Array  # the direction in the map that the grids are seen from
    up: Array  # the floors' normal in the map

    def is_like(self, other: _Layout) -> bool:
        if len(self.storeys) != len(other.storeys) or self.resolution != other.resolution:
            return False
        return bool(
            np.allclose(self.storeys, other.storeys, atol=SAME_LEVEL)
            and np.allclose(self.view, other.view, atol=1e-3)
            and (len(self.storeys) == 1 or np.allclose(self.up, other.up, atol=5e-3))
        )


class Painter:
    """Keeps what it has painted for the next call, until a correction moves that by a cell."""

    def __init__(self, earlier: Sequence[Grid] = ()) -> None:
        self._earlier = earlier
        self._layout: _Layout | None = None
        self._canvases: list[Canvas] = []
        self._painted: Array = np.empty((0, 2, 3))  # two corners of each submap, in the map

    def grids(self, submaps: Sequence[Placed]) -> list[Grid]:
        """The storey on which the map began comes first, and then the others from the lowest."""
        if not submaps:
            return list(self._earlier)
        feet = np.array([transform_points(T, outline.feet) for outline, T, _ in submaps])
        feet = np.concatenate([*map(_feet_of, self._earlier), feet])
        layout = self._settle(submaps, self._layout_of(submaps, feet))
        canvases = deepcopy(self._canvases)
        for placed in submaps[len(self._painted) :]:
            _paint(placed, layout, canvases)
        grids, middles = [], feet.mean(axis=1)
        heights = middles @ layout.up
        for (low, high), canvas in zip(layout.storeys, canvases, strict=True):
            is_on_it = (heights >= low) & (heights < high)
            if is_on_it.any() and (known := canvas.cells()):
                grid = Grid(known[0], canvas.resolution, known[1], up=tuple(layout.view.tolist()))
                grids.append((not is_on_it[0], _with_floor(grid, middles[is_on_it])))
        return [grid for _, grid in sorted(grids, key=lambda pair: pair[0])]

    def _layout_of(self, submaps: Sequence[Placed], feet: Array) -> _Layout:
        up = np.median([T[:3, :3] @ outline.normal for outline, T, _ in submaps], axis=0)
        up /= np.linalg.norm(up)
        view = submaps[0].T_map_submap[:3, 2]
        if self._earlier or abs(view[2]) > math.cos(GREATEST_TILT):
            view = np.array(self._earlier[0].up if self._earlier else UP)
        corners = [corners_of(_placement(placed, view), placed.outline.size) for placed in submaps]
        corners += [corners_of(grid.placement(), grid.size) for grid in self._earlier]
        cells = float(np.ptp(np.concatenate(corners), axis=0).prod()) / CELL**2
        resolution = CELL * 2 ** max(math.ceil(math.log(cells / MOST_CELLS, 4)), 0)
        return _Layout(find_storeys(feet, up), resolution, view, up)

    def _settle(self, submaps: Sequence[Placed], layout: _Layout) -> _Layout:
        settled = submaps[:-UNSETTLED]
        corners = np.reshape([_diagonal(placed) for placed in settled], (-1, 2, 3))
        before = corners[: len(self._painted)]
        has_moved = len(before) < len(self._painted) or (abs(before - self._painted) > CELL).any()
        if has_moved or self._layout is None or not layout.is_like(self._layout):
            self._layout, self._painted = layout, corners[:0]
            self._canvases = [Canvas(layout.resolution) for _ in layout.storeys]
            for grid in self._earlier:
                height = _feet_of(grid)[0].mean(axis=0) @ layout.up
                below = sum(storey.high <= height for storey in layout.storeys)
                self._canvases[below].paint_grid(grid)
        for row in range(len(self._painted), len(settled)):
            _paint(settled[row], self._layout, self._canvases)
        self._painted = np.concatenate([self._painted, corners[len(self._painted) :]])
        return self._layout


def caveats_of(grids: Sequence[Grid]) -> Iterator[str]:
    """What a user would not expect of these grids."""
    if grids and grids[0].resolution > CELL:
        yield f"The map is so large that the grid's cells are {grids[0].resolution:g} m wide"
    if grids and grids[0].up != UP:
        tilt = math.degrees(math.acos(grids[0].up[2]))
        yield (
            f"The map's frame is tilted by {tilt:.0f}°, so the grid was levelled, and its x and y "
            "are not the map's. For Nav2, map with a level base_frame"
        )


def _paint(placed: Placed, layout: _Layout, canvases: list[Canvas]) -> None:
    submap, T = placed.load(), placed.T_map_submap
    x, y = np.indices(submap.floor.shape)
    along_x, along_y, along_z, offset = layout.up @ T[:3]
    heights = (x * along_x + y * along_y) * COLUMN + submap.floor * along_z + offset
    for (low, high), canvas in zip(layout.storeys, canvases, strict=True):
        is_included = (heights >= low) & (heights < high) | ((low, high) == WHOLE)
        if is_included.any():
            canvas.paint(submap, _placement(placed, layout.view), is_included)


def _placement(placed: Placed, view: Array) -> Array:
    """2x3, from the submap's x and y to the grid's, at the height of the floor."""
    T = placed.T_map_submap if view[2] == 1 else levelling(view) @ placed.T_map_submap
    return np.column_stack([T[:2, :2], T[:2, 3] + T[:2, 2] * placed.outline.feet[0, 2]])


def _diagonal(placed: Placed) -> Array:
    return transform_points(placed.T_map_submap, np.outer([0, 1], [*placed.outline.size, 0]))


def _with_floor(grid: Grid, feet: Array) -> Grid:
    feet = feet @ levelling(np.array(grid.up))[:3, :3].T
    height = round(float(np.median(feet[:, 2])), 2) + 0.0
    if np.abs(feet[:, 2] - height).max() < LOWEST_STOREY / 2:
        return replace(grid, floor_height=height)
    relief = feet[thinned_to(feet, MOST_RELIEF, OLD_FLOOR_SPACING)[0]]
    return replace(grid, floor_height=height, relief=tuple(relief.ravel().tolist()))


def _feet_of(grid: Grid) -> Array:
    """An earlier grid, as stretches that were driven all over its floor."""
    from scipy.spatial import cKDTree

    step = max(round(OLD_FLOOR_SPACING / grid.resolution), 1)
    places = np.argwhere(grid.cells.T[::step, ::step] == FREE) * step * grid.resolution
    places = places if len(places) else grid.size[None] / 2
    places = places @ grid.placement()[:, :2].T + grid.origin
    relief = np.reshape(grid.relief or (0, 0, grid.floor_height or 0.0), (-1, 3))
    starts = np.column_stack([places, relief[cKDTree(relief[:, :2]).query(places)[1], 2]])
    starts = starts[np.argsort(np.abs(starts[:, 2] - (grid.floor_height or 0.0)))]  # typical first
    feet: Array = np.stack([starts, starts + np.eye(3)[0]], axis=1)
    return feet @ levelling(np.array(grid.up))[:3, :3]
