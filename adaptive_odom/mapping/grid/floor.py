"""The local floor: the surface that can be driven on from under the sensor, ramps included."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

COLUMN = 0.25  # m: the floor has one height in each column of this width
STEEPEST = 0.2  # rise over run; the ramps of car parks reach it
ROUGHNESS = 0.06  # m that the floor may rise beyond that, for noise and thresholds
HIGHEST_UNSEEN_RISE = 0.3  # m between two sightings of the floor, however far apart they are
UPRIGHT_RISE = (0.15, 1.0)  # m above a column's lowest point: more than a ramp, less than a room
STEP_RADIUS = 3  # columns within which a surface is compared with lower ones
LOWEST_MOUNT, TALLEST_MOUNT = 0.08, 2.0  # m
ASSUMED_MOUNT = 1.1  # m, if no floor has been in sight: all below the sensor is then in the way
LARGEST_DESK, MOST_DESKS = 3.0, 20.0  # m²
STRAY_SHARE = 0.1  # of a column's points may be reflections below the floor, or dust above it
OUT_OF_SIGHT, TALLEST = 100.0, 1024.0  # m


@dataclass(frozen=True)
class Floor:
    """Images with one pixel for each column, x first."""

    heights: Array  # where the floor was not seen, that of the nearest place where it was
    gaps: Array  # m to that place
    is_upright: Array  # whether points stand above one another
    is_void: Array  # the nearest level surface lies well below the floor, as beyond a dock's edge
    normal: Array
    is_seen: bool


def find_floor(points: Array, eye_heights: Array, distances: Array, mount: float | None) -> Floor:
    """The frame is level, and begins at the images' corner.

    The images give the height of the nearest place on the sensor's path, and the distance to it.
    `mount` is the sensor's height above the floor when that was last in sight.
    """
    from scipy.ndimage import distance_transform_edt

    heights, is_upright = _lowest_surfaces(points, eye_heights)
    is_candidate = np.isfinite(heights) & ~is_upright & ~_is_a_step_or_a_pit(heights)
    depths = eye_heights - heights
    if (is_candidate & (depths > LOWEST_MOUNT)).any():
        nearest = distance_transform_edt(~is_candidate, return_distances=False, return_indices=True)
        is_floor = _likeliest(_surfaces(heights, nearest), is_candidate, depths, distances)
        if _is_credible(depths[is_floor], mount):
            gaps, supports = distance_transform_edt(~is_floor, COLUMN, return_indices=True)
            floor = heights[tuple(supports)]
            is_void = heights[tuple(nearest)] < floor - HIGHEST_UNSEEN_RISE - STEEPEST * gaps
            return Floor(floor, gaps, is_upright, is_void, _normal(heights, is_floor), True)
    floor, gaps = eye_heights - (mount or ASSUMED_MOUNT), np.full(heights.shape, OUT_OF_SIGHT)
    return Floor(floor, gaps, is_upright, np.zeros_like(is_upright), np.eye(3)[2], False)


def columns_of(places: Array, shape: tuple[int, ...]) -> Array:
    """The pixels of these places, counted through the flattened image."""
    pixels: Array = (places[:, 0] * (1 / COLUMN)).astype(np.intp) * shape[1]
    pixels += (places[:, 1] * (1 / COLUMN)).astype(np.intp)
    return pixels


def _lowest_surfaces(points: Array, eye_heights: Array) -> tuple[Array, Array]:
    """Each column's lowest surface, or infinity, and whether anything stands on it."""
    shape, size = eye_heights.shape, eye_heights.size
    columns, z = columns_of(points, shape), points[:, 2]
    # Sorting one number that holds both column and height is much faster than an argsort.
    keys = np.sort(columns * TALLEST + np.clip(z + TALLEST / 2, 0, TALLEST - 1))
    counts = np.bincount(columns, minlength=size)
    strays = STRAY_SHARE * np.bincount(columns, z < eye_heights.take(columns), size)
    lowest, filled = np.full(size, np.inf), np.flatnonzero(counts)
    ranks = (np.cumsum(counts) - counts + strays.astype(int))[filled]
    lowest[filled] = keys[ranks] - filled * TALLEST - TALLEST / 2
    rises = z - lowest[columns]
    is_above = (rises > UPRIGHT_RISE[0]) & (rises < UPRIGHT_RISE[1])
    is_upright = np.bincount(columns, is_above, size) > strays
    is_low = np.abs(rises) < ROUGHNESS
    sums, counts = (np.bincount(columns[is_low], part, size) for part in (rises[is_low], None))
    heights = (lowest + sums / np.maximum(counts, 1)).astype(np.float32)
    return heights.reshape(shape), is_upright.reshape(shape)


def _is_a_step_or_a_pit(heights: Array) -> Array:
    """A pit is a single column below those round it, as a reflection makes."""
    from scipy.ndimage import grey_erosion, rank_filter

    filled = np.maximum(heights, rank_filter(heights, 1, size=3, mode="constant", cval=np.inf))
    is_pit = np.isfinite(filled) & (filled > heights + UPRIGHT_RISE[0])
    offsets = np.arange(-STEP_RADIUS, STEP_RADIUS + 1) * COLUMN
    cone = -STEEPEST * np.hypot(*np.meshgrid(offsets, offsets))
    is_step: Array = heights > grey_erosion(filled, structure=cone, mode="nearest") + ROUGHNESS
    return is_step | is_pit


def _likeliest(surfaces: Array, is_candidate: Array, depths: Array, distances: Array) -> Array:
    """Desks and crates are level too, but the floor is near, wide, and farther below the sensor."""
    depths, distances = depths[is_candidate], distances[is_candidate]
    votes = np.where(depths > LOWEST_MOUNT, np.minimum(depths, TALLEST_MOUNT), 0)
    totals = np.bincount(surfaces[is_candidate], votes / (1 + distances**2))
    is_floor: Array = is_candidate & (surfaces == totals.argmax())
    return is_floor


def _is_credible(depths: Array, mount: float | None) -> bool:
    """A LiDAR that looks mostly upwards may see desks, and no floor at all."""
    area = len(depths) * COLUMN**2
    if mount is None:
        return area >= LARGEST_DESK
    return area >= MOST_DESKS or bool(np.median(depths) > mount - HIGHEST_UNSEEN_RISE)


def _surfaces(heights: Array, nearest: Array) -> Array:
    """A label for each candidate, shared by those that a ramp could join.

    Two are neighbours where the areas nearest to each meet, which bridges the gaps between the
    rings of a sparse LiDAR.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    owners = nearest[0] * heights.shape[1] + nearest[1]
    first = np.concatenate([owners[:-1].ravel(), owners[:, :-1].ravel()])
    second = np.concatenate([owners[1:].ravel(), owners[:, 1:].ravel()])
    first, second = first[first != second], second[first != second]
    runs = np.hypot(*np.subtract(*(np.divmod(end, heights.shape[1]) for end in (first, second))))
    allowed = np.minimum(ROUGHNESS + STEEPEST * COLUMN * runs, HIGHEST_UNSEEN_RISE)
    joins = np.abs(heights.take(first) - heights.take(second)) <= allowed
    graph = coo_matrix((np.ones(joins.sum()), (first[joins], second[joins])), (heights.size,) * 2)
    labels: Array = connected_components(graph, directed=False)[1].reshape(heights.shape)
    return labels


def _normal(heights: Array, is_floor: Array) -> Array:
    places, z = np.argwhere(is_floor) * COLUMN, heights[is_floor]
    places -= places.mean(axis=0)
    slopes = np.linalg.solve(places.T @ places + np.eye(2), places.T @ (z - z.mean()))
    normal: Array = np.append(-slopes, 1.0) / math.hypot(1.0, *slopes)
    return normal
