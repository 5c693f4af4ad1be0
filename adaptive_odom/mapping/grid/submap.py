"""A few seconds of the drive, seen from above: where obstacles were, and where rays passed."""

from __future__ import annotations

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.dense.movers import moved_points
from adaptive_odom.mapping.dense.visibility import View
from adaptive_odom.mapping.grid.floor import COLUMN, STEEPEST, Floor, columns_of, find_floor
from adaptive_odom.mapping.grid.keyframe import CELL, REACH, Keyframe, lowest_rays
from adaptive_odom.mapping.voxels import grouped, lengths

CLEARANCE, CLEARANCE_SHARE = 0.1, 0.005  # m, and of the range, for the error in pitch
HEADROOM = 1.8  # m: below the lintel of any door
FREEING_HEIGHTS = (0.6, 1.2)  # m: rays up to the sensor's height free a cell, within these bounds
BODY_RADIUS = 0.8  # m: a level surface this near the sensor may be the robot's own deck
NEAR = 8.0  # m: within it, rays are dense enough to find a post or the edge of a table
JUDGED_VOXEL = 0.1  # m: the points in one have moved or stayed together
LEVEL = 0.1  # m: heights above the floor are kept in whole numbers of these
NO_RAY = 255
CELLS_PER_COLUMN = round(COLUMN / CELL)


class Outline(NamedTuple):
    """What is kept in memory of a submap."""

    size: Array  # m along x and y
    feet: Array  # (2, 3): the floor under the first and the last keyframe
    normal: Array  # of the floor


@dataclass(frozen=True)
class Submap:
    """Its frame is level, and begins at the corner of its images, which have x first."""

    outline: Outline
    hits: Array  # (N, 4): x, y, the level of the obstacle's top, and the points in and round it
    lowest: Array  # for each cell, the level of the lowest ray over it, or NO_RAY
    floor: Array  # for each column, its height
    is_near: Array  # for each column

    def to_bytes(self) -> bytes:
        file = io.BytesIO()
        images: dict[str, Any] = {
            "lowest": self.lowest,
            "floor": self.floor,
            "is_near": self.is_near,
        }
        np.savez_compressed(file, hits=self.hits, **images, **self.outline._asdict())
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> Submap:
        with np.load(io.BytesIO(data)) as arrays:
            outline = Outline(*(arrays[name] for name in Outline._fields))
            return cls(outline, *(arrays[name] for name in ("hits", "lowest", "floor", "is_near")))


class _LevelFan(NamedTuple):
    """The rays of one sensor in one keyframe, in the submap's frame."""

    start: Array
    rays: Array
    is_flat: bool


def build_submap(
    keyframes: Sequence[Keyframe], views: Sequence[View], R_level_odom: Array, mount: float | None
) -> tuple[Submap, Array, float | None]:
    """The submap, T_odom_submap, and the sensor's height above the floor if that is known.

    The views tell what moved. `mount` is that height as it was last seen.
    """
    fans, corner, shape = _level_fans(keyframes, R_level_odom)
    T_odom_submap = np.eye(4)
    T_odom_submap[:3, :3] = R_level_odom.T
    T_odom_submap[:3, 3] = keyframes[0].position + R_level_odom.T @ corner
    eyes = np.array([fan.start for fan in fans])
    eye_heights, distances = _nearest_eyes(eyes, shape)
    floor = _floor(fans, eye_heights, distances, mount)
    feet = np.column_stack([eyes[:, :2], floor.heights.take(columns_of(eyes, shape))])
    height = float(np.median(eyes[:, 2] - feet[:, 2]))

    parts = [_obstacles(fan, floor) for fan in fans]
    obstacles, scans = np.concatenate(parts), np.arange(len(parts)).repeat(list(map(len, parts)))
    has_moved = moved_points(obstacles[:, :3], scans, T_odom_submap, views, JUDGED_VOXEL)
    lowest = _lowest_levels(fans, floor, float(np.clip(height + LEVEL, *FREEING_HEIGHTS)))
    if all(fan.is_flat for fan in fans):
        feet = eyes  # a 2D laser's map lies in its own plane
    outline = Outline(np.multiply(shape, COLUMN), feet[[0, -1]], floor.normal)
    hits, heights = _centre_lines(obstacles[~has_moved]), floor.heights.astype(np.float16)
    submap = Submap(outline, hits, lowest, heights, distances < NEAR)
    return submap, T_odom_submap, height if floor.is_seen else mount


def _level_fans(
    keyframes: Sequence[Keyframe], R_level_odom: Array
) -> tuple[list[_LevelFan], Array, tuple[int, int]]:
    """Also the images' corner, from the first keyframe, and their shape in columns."""
    fans, extremes = [], []
    for keyframe in keyframes:
        for start, rays, plane in keyframe.fans:
            start = R_level_odom @ (keyframe.position - keyframes[0].position + start)
            rays = rays @ R_level_odom.T.astype(np.float32)
            is_flat = plane is not None and abs(R_level_odom[2] @ plane) > 0.95
            if is_flat:
                rays[:, 2] = 0
            fans.append(_LevelFan(start, rays, is_flat))
            for extreme in (np.min, np.max):
                ends = [extreme(rays[:, axis], initial=0) for axis in (0, 1)]
                extremes.append(start[:2] + np.clip(ends, -REACH, REACH))
    corner = np.append(np.min(extremes, axis=0) - COLUMN, 0)
    width, depth = ((np.max(extremes, axis=0) - corner[:2]) / COLUMN).astype(int) + 2
    fans = [fan._replace(start=(fan.start - corner).astype(np.float32)) for fan in fans]
    return fans, corner, (width, depth)


def _nearest_eyes(eyes: Array, shape: tuple[int, int]) -> tuple[Array, Array]:
    """For each column, the height of the nearest place where rays began, and the distance."""
    from scipy.ndimage import distance_transform_edt

    heights = np.full(shape, np.nan, np.float32)
    heights.put(columns_of(eyes, shape), eyes[:, 2])
    distances, nearest = distance_transform_edt(np.isnan(heights), COLUMN, return_indices=True)
    return heights[tuple(nearest)], distances


def _ends(fan: _LevelFan, least_range: float = 0.0) -> tuple[Array, Array]:
    """The points within reach, and their ranges along the floor."""
    ranges = lengths(fan.rays[:, :2])
    rows = np.flatnonzero((ranges >= least_range) & (ranges < REACH))
    return fan.rays.take(rows, axis=0) + fan.start, ranges[rows]


def _floor(
    fans: list[_LevelFan], eye_heights: Array, distances: Array, mount: float | None
) -> Floor:
    parts = [_ends(fan, BODY_RADIUS)[0] for fan in fans if not fan.is_flat]
    points = np.concatenate([np.empty((0, 3), np.float32), *parts])
    return find_floor(points, eye_heights, distances, mount)


def _obstacles(fan: _LevelFan, floor: Floor) -> Array:
    """Rows of x, y, z and the height above the floor."""
    points, ranges = _ends(fan)
    columns = columns_of(points, floor.heights.shape)
    heights = points[:, 2] - floor.heights.take(columns)
    # Far from where the floor was seen, a level surface may be the ramp that goes on, or its roof.
    unseen = np.maximum(floor.gaps.take(columns) - COLUMN, 0) * ~floor.is_upright.take(columns)
    margins = CLEARANCE_SHARE * ranges + STEEPEST * unseen
    is_in_the_way = (heights > CLEARANCE + margins) & (heights < HEADROOM - margins)
    rows: Array = np.column_stack([points, heights])[is_in_the_way | fan.is_flat]
    return rows


def _lowest_levels(fans: list[_LevelFan], floor: Floor, highest: float) -> Array:
    width, depth = np.multiply(floor.heights.shape, CELLS_PER_COLUMN)
    lowest = np.full(width * depth, NO_RAY, np.uint8)
    heights = np.where(floor.is_void, np.float32(-np.inf), floor.heights)
    heights = heights.repeat(CELLS_PER_COLUMN, axis=0).repeat(CELLS_PER_COLUMN, axis=1)
    for fan in fans:
        x, y, z = lowest_rays(*fan)
        cells = (x * (1 / CELL)).astype(np.intp) * depth + (y * (1 / CELL)).astype(np.intp)
        z -= heights.take(cells)
        is_low = z < highest
        cells, levels = cells[is_low], _levels(z[is_low]).astype(np.uint8)
        lowest[cells] = np.minimum(lowest[cells], levels)
    return lowest.reshape(width, depth)


def _centre_lines(obstacles: Array) -> Array:
    """One hit for each cell, moved to the mean of the points in it and round it.

    Range noise would otherwise make a wall three cells thick, and every door narrower.
    """
    if not len(obstacles):
        return np.empty((0, 4), np.float32)
    order, starts = grouped(obstacles[:, :2], CELL)
    rows = obstacles.take(order, axis=0)
    sums = np.add.reduceat(rows[:, :2], starts, dtype=float)
    sums = np.column_stack([sums, np.diff(starts, append=len(rows))])
    keys = np.floor(rows[starts, :2] * (1 / CELL)).astype(np.int64) @ np.array([2**20, 1])
    around = np.zeros_like(sums)
    for offset in (2**20 * dx + dy for dx in (-1, 0, 1) for dy in (-1, 0, 1)):
        found = np.minimum(np.searchsorted(keys, keys + offset), len(keys) - 1)
        around += sums[found] * (keys[found] == keys + offset)[:, None]
    tops = np.maximum(_levels(np.maximum.reduceat(rows[:, 3], starts)), 1)
    return np.column_stack([around[:, :2] / around[:, 2:], tops, around[:, 2]]).astype(np.float32)


def _levels(heights: Array) -> Array:
    levels: Array = np.clip(np.rint(heights * (1 / LEVEL)), 0, HEADROOM / LEVEL)
    return levels
