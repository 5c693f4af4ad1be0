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


@dataclass(frozen=True)
class Floor:
    """Images with one pixel for each column, x first."""

    heights: Array  # where the floor was not seen, that of the nearest place where it was
    gaps: Array  # m to that place
    is_upright: Array  # whether points stand above one another
    is_void: Array  # the nearest level surface lies well below the floor, as beyond a dock's edge
    normal: Array
    is_seen: bool

    @classmethod
    def assumed(cls, heights: Array) -> Floor:
        nowhere = np.zeros(heights.shape, bool)
        return cls(heights, np.zeros_like(heights), nowhere, nowhere, np.eye(3)[2], False)


def find_floor(points: Array, eye_heights: Array, distances: Array) -> Floor | None:
    """None if no floor is in sight. The frame is level, and begins at the images' corner.

    The images give the height of the nearest place on the sensor's path, and the distance to it.
    """
    from scipy.ndimage import distance_transform_edt

    heights, is_upright = _lowest_surfaces(points, distances.shape)
    is_level = np.isfinite(heights) & ~is_upright
    is_candidate = is_level & ~_stands_on_a_step(heights)
    if not is_candidate.any():
        return None
    nearest = distance_transform_edt(~is_candidate, return_distances=False, return_indices=True)
    surfaces = _surfaces(heights, nearest)
    # Desks and crates are level too, but the floor is near, wide, and farther below the sensor.
    depths = (eye_heights - heights)[is_candidate]
    votes = np.where(depths > LOWEST_MOUNT, np.minimum(depths, TALLEST_MOUNT), 0)
    votes = np.bincount(surfaces[is_candidate], votes / (1 + distances[is_candidate] ** 2))
    if not votes.any():
        return None
    is_floor = is_candidate & (surfaces == votes.argmax())
    gaps, supports = distance_transform_edt(~is_floor, COLUMN, return_indices=True)
    floor = heights[tuple(supports)]
    is_void = heights[tuple(nearest)] < floor - HIGHEST_UNSEEN_RISE - STEEPEST * gaps
    return Floor(floor, gaps, is_upright, is_void, _normal(heights, is_floor), True)


def columns_of(places: Array, shape: tuple[int, ...]) -> Array:
    """The pixels of these places, counted through the flattened image."""
    pixels: Array = (places[:, 0] * (1 / COLUMN)).astype(np.intp) * shape[1]
    pixels += (places[:, 1] * (1 / COLUMN)).astype(np.intp)
    return pixels


def _lowest_surfaces(points: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Each column's lowest surface, or infinity, and whether anything stands on it."""
    columns, z, size = columns_of(points, shape), points[:, 2], math.prod(shape)
    lowest = np.full(size, np.inf, z.dtype)
    np.minimum.at(lowest, columns, z)
    rises = z - lowest[columns]
    is_upright = np.zeros(size, bool)
    is_upright[columns[(rises > UPRIGHT_RISE[0]) & (rises < UPRIGHT_RISE[1])]] = True
    is_low = rises < ROUGHNESS
    sums, counts = (np.bincount(columns[is_low], part, size) for part in (rises[is_low], None))
    heights = (lowest + sums / np.maximum(counts, 1)).astype(np.float32)
    return heights.reshape(shape), is_upright.reshape(shape)


def _stands_on_a_step(heights: Array) -> Array:
    from scipy.ndimage import grey_erosion

    offsets = np.arange(-STEP_RADIUS, STEP_RADIUS + 1) * COLUMN
    cone = -STEEPEST * np.hypot(*np.meshgrid(offsets, offsets))
    is_above: Array = heights > grey_erosion(heights, structure=cone, mode="nearest") + ROUGHNESS
    return is_above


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
