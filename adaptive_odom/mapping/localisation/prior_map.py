"""A cloud to localise in, prepared at whichever scale the scans ask for."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import read_cloud_blocks
from adaptive_odom.mapping.localisation import map_habits
from adaptive_odom.mapping.localisation.tiled_points import TiledPoints
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.matching import Match, matches_at
from adaptive_odom.mapping.registration.plan_view import RADIUS, Peak, PlanView, best_peaks
from adaptive_odom.mapping.registration.surface import LARGEST_CELL, SMALLEST_CELL, VOXEL, Surface
from adaptive_odom.mapping.registration.vertical import levelling
from adaptive_odom.mapping.voxels import evenly, first_in_voxel, lengths, thinned_to

FEWEST_POINTS = 200
BLOCK = 2_000_000  # points that are thinned at a time
PEAKS = 8
FARTHEST = 50_000.0  # m from the origin: float32 holds 4 mm there, and voxel keys do not repeat
# A map with more points than this at one cell is looked at through windows: squares, with a
# margin that holds all that the sensor sees from within.
MOST_AT_ONCE = 1_500_000
WINDOW, MARGIN = 64, RADIUS + 16  # cells
WINDOWS_IN_MEMORY = 3
EVERYWHERE = np.full(3, np.inf)


class _Window(NamedTuple):
    cell: float
    vertical: int  # which of the possible ones
    middle: tuple[float, ...] | None  # None for the whole map


class PriorMap:
    """Its clouds are counted from `origin`, as float32 cannot hold a UTM coordinate."""

    def __init__(self, blocks: Iterable[Array], name: str = "") -> None:
        self._points, self.origin = TiledPoints(), np.zeros(3)
        self._name = f"{name}: " if name else ""
        for block in blocks:
            self._add(block)
        if self._points.count < FEWEST_POINTS:
            raise ValueError(
                f"{self._name}the prior map has {self._points.count} distinct finite points, "
                f"and at least {FEWEST_POINTS} are needed"
            )
        self._sample = self._points.sample(100_000)
        thinnest, self.thickness = map_habits.thinnest_axis(self._sample)
        self.width = float(np.linalg.norm(map_habits.extents(self._sample)))
        self.is_flat = self.thickness < map_habits.THICKEST_FLAT
        self._verticals, self._vertical = [thinnest] if self.is_flat else [], 0
        self._is_vertical_known = False
        self._thinned: dict[float, TiledPoints] = {}
        self._tiles: dict[tuple[float, int], list[tuple[Array, Array]]] = {}
        self._cloud_in = functools.lru_cache(WINDOWS_IN_MEMORY)(self._new_cloud)

    @classmethod
    def from_points(cls, points: Array) -> PriorMap:
        points = np.asarray(points)
        if points.ndim != 2 or points.shape[1] < 3:
            raise ValueError(f"a prior map must have shape (N, 3) or wider, not {points.shape}")
        return cls(points[start : start + BLOCK, :3] for start in range(0, len(points), BLOCK))

    @classmethod
    def from_file(cls, path: str | Path) -> PriorMap:
        return cls((block.points for block in read_cloud_blocks(path)), str(path))

    def cell_for(self, cell: float) -> float:
        """This cell, or a larger one if the map is too sparse for it."""
        # Where the sampling is fine enough, a voxel of twice the size holds four points of a
        # surface, and two of a line.
        least_ratio = 1.2 if self.is_flat else 1.5
        while cell < LARGEST_CELL and self._at(cell).count < least_ratio * self._at(2 * cell).count:
            cell *= 2
        return cell

    def up(self, cell: float) -> Array:
        if not self._verticals:
            points = self._at(cell)
            middle = self._sample[lengths(self._sample - np.median(self._sample, axis=0)).argmin()]
            half_sides = EVERYWHERE if points.count <= MOST_AT_ONCE else np.full(3, MARGIN * cell)
            surface = Surface(points.within(middle, half_sides), cell)
            self._verticals = map_habits.possible_verticals(surface, self._sample)
        return self._verticals[self._vertical]

    def try_next_vertical(self) -> None:
        if not self._is_vertical_known:
            self._vertical = (self._vertical + 1) % max(len(self._verticals), 1)

    def keep_vertical(self) -> None:
        self._is_vertical_known = True

    def cloud(self, cell: float, position: Array) -> Cloud:
        """At least what can be seen from this position, at any height."""
        return self._cloud_in(self._window(cell, position))

    def matches(self, source: Cloud) -> list[Match]:
        """Every pose in the whole map at which the source might fit."""
        cell = source.cell
        if (cell, self._vertical) not in self._tiles:
            storeys = itertools.zip_longest(*self._plans(cell))
            plans = (PlanView.joined(filter(None, squares), cell) for squares in storeys)
            self._tiles[cell, self._vertical] = [tile for plan in plans for tile in plan.tiles()]
        peaks = source.plan.peaks_in_map(self._tiles[cell, self._vertical], PEAKS)
        return self._matches_at(source, peaks)

    def matches_near(self, source: Cloud, pose: Array, radius: float, angle: float) -> list[Match]:
        """The same, within a radius and an angle of a pose, as seen from above."""
        target = self.cloud(source.cell, pose[:3, 3])
        level = target.T_level_cloud @ pose @ source.T_level_cloud.T
        around = Peak(0.0, math.atan2(level[1, 0], level[0, 0]), level[:2, 3])
        near = (
            source.plan.peaks_near(plan, around, radius, angle, PEAKS)
            for plan in target.storey_plans
        )
        return self._matches_at(source, best_peaks(itertools.chain(*near), source.cell, PEAKS))

    def overview(self, limit: int) -> Array:
        points = self._points.sample(10 * limit)
        placed: Array = points[thinned_to(points, limit, VOXEL * SMALLEST_CELL)[0]] + self.origin
        return placed

    def _matches_at(self, source: Cloud, peaks: list[Peak]) -> list[Match]:
        from_plan = levelling(self.up(source.cell))[:2, :3]
        return matches_at(
            source, lambda peak: self.cloud(source.cell, peak.shift @ from_plan), peaks
        )

    def _add(self, block: Array) -> None:
        is_first = not self._points.count
        if is_first:
            sample = evenly(block[np.isfinite(block).all(axis=1)], 100_000)
            self.origin = np.median(sample, axis=0).astype(float) if len(sample) else np.zeros(3)
        block = block - self.origin
        block = block[lengths(block) < FARTHEST].astype(np.float32)
        block = block[first_in_voxel(block, VOXEL * SMALLEST_CELL)]
        try:
            if is_first and len(block) >= FEWEST_POINTS:
                map_habits.require_metres(block)
        except ValueError as error:
            raise ValueError(f"{self._name}{error}") from None
        self._points.add(block)

    def _at(self, cell: float) -> TiledPoints:
        if cell not in self._thinned:
            finer = self._thinned.get(cell / 2, self._points)
            self._thinned[cell] = finer.thinned(VOXEL * cell)
        return self._thinned[cell]

    def _window(self, cell: float, position: Array) -> _Window:
        if self._at(cell).count <= MOST_AT_ONCE:
            return _Window(cell, self._vertical, None)
        middle = np.round(position / (WINDOW * cell)) * (WINDOW * cell)
        middle[np.abs(self.up(cell)).argmax()] = 0
        return _Window(cell, self._vertical, tuple(middle.tolist()))

    def _new_cloud(self, window: _Window, margin: float = MARGIN) -> Cloud:
        cell, up = window.cell, self.up(window.cell)
        middle, half_sides = np.array(window.middle or (0, 0, 0)), EVERYWHERE.copy()
        if window.middle is not None:
            half_sides[np.arange(3) != np.abs(up).argmax()] = (WINDOW / 2 + margin) * cell
        points = self._at(cell).within(middle, half_sides)
        return Cloud(
            Surface.thinned(points, cell, up) if self.is_flat else Surface(points, cell), up
        )

    def _plans(self, cell: float) -> Iterator[list[PlanView]]:
        """Of each storey, in squares that make up the map."""
        if self._at(cell).count <= MOST_AT_ONCE:
            yield self.cloud(cell, np.zeros(3)).storey_plans
            return
        for window in {self._window(cell, point) for point in self._at(cell).sample(20_000)}:
            yield self._new_cloud(window, margin=0).storey_plans
