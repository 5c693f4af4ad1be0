"""A cloud to localise in, prepared at whichever scale the scans ask for."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.mapping.registration.matching import Cloud, Match, matches_at
from adaptive_odom.mapping.registration.plan_view import Peak
from adaptive_odom.mapping.registration.surface import LARGEST_CELL, SMALLEST_CELL, VOXEL, Surface
from adaptive_odom.mapping.registration.vertical import vertical_axes
from adaptive_odom.mapping.voxels import centroids, evenly, first_in_voxel, lengths, thinned_to

FEWEST_POINTS = 200
BLOCK = 2_000_000  # points that are thinned at a time
PEAKS = 8
FARTHEST = 50_000.0  # m from the middle: float32 holds 4 mm there, and voxel keys do not repeat


class PriorMap:
    """Its clouds are counted from `origin`, as float32 cannot hold a UTM coordinate."""

    def __init__(self, points: Array) -> None:
        points = np.asarray(points)
        if points.ndim != 2 or points.shape[1] < 3:
            raise ValueError(f"a prior map must have shape (N, 3) or wider, not {points.shape}")
        sample = evenly(points[:, :3], 100_000)
        sample = sample[np.isfinite(sample).all(axis=1)]
        self.origin = np.median(sample, axis=0).astype(float) if len(sample) else np.zeros(3)
        blocks = [np.empty((0, 3), np.float32)]
        for start in range(0, len(points), BLOCK):
            block = points[start : start + BLOCK, :3] - self.origin
            block = block[lengths(block) < FARTHEST].astype(np.float32)
            blocks.append(block[first_in_voxel(block, VOXEL * SMALLEST_CELL)])
        self._points = np.concatenate(blocks)
        if len(self._points) < FEWEST_POINTS:
            raise ValueError(
                f"the prior map has {len(self._points)} distinct finite points, "
                f"and at least {FEWEST_POINTS} are needed"
            )
        self._clouds: dict[float, Cloud] = {}
        self._tiles: dict[float, list[tuple[Array, Array]]] = {}
        self._up: Array | None = None

    @classmethod
    def from_file(cls, path: str | Path) -> PriorMap:
        points = read_cloud(path).points
        try:
            return cls(points)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def cloud(self, cell: float) -> Cloud:
        """At this cell, or at a larger one if the map is too sparse for it."""
        if cell not in self._clouds:
            points = centroids(self._points, VOXEL * cell)
            # On a surface that is sampled finely enough, a voxel of twice the size holds four.
            is_sparse = len(points) < 1.5 * len(first_in_voxel(points, 2 * VOXEL * cell))
            if is_sparse and cell < LARGEST_CELL:
                self._clouds[cell] = self.cloud(2 * cell)
            else:
                surface = Surface(points, cell)
                if self._up is None:
                    self._up = vertical_axes(surface, np.array([0.0, 0.0, 1.0]))[0]
                self._clouds[cell] = Cloud(surface, self._up)
        return self._clouds[cell]

    def matches(self, source: Cloud) -> list[Match]:
        """Every pose in the whole map at which the source might fit."""
        target = self.cloud(source.cell)
        if source.cell not in self._tiles:
            self._tiles[source.cell] = target.plan.tiles()
        return matches_at(source, target, source.plan.peaks_in_map(self._tiles[source.cell], PEAKS))

    def matches_near(self, source: Cloud, pose: Array, radius: float, angle: float) -> list[Match]:
        """The same, within a radius and an angle of a pose, as seen from above."""
        target = self.cloud(source.cell)
        level = target.T_level_cloud @ pose @ source.T_level_cloud.T
        around = Peak(0.0, math.atan2(level[1, 0], level[0, 0]), level[:2, 3])
        peaks = source.plan.peaks_near(target.plan, around, radius, angle, PEAKS)
        return matches_at(source, target, peaks)

    def overview(self, limit: int) -> Array:
        points = evenly(self._points, 10 * limit)
        placed: Array = points[thinned_to(points, limit, VOXEL * SMALLEST_CELL)[0]] + self.origin
        return placed
