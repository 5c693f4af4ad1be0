"""The ways in which other people's maps differ from ours: their unit, and their vertical."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.registration.surface import LARGEST_CELL, VOXEL, Surface
from adaptive_odom.mapping.registration.vertical import FLOOR_COSINE, SAMPLES, vertical_axes
from adaptive_odom.mapping.voxels import evenly

THICKEST_FLAT = 1.5  # m: two lasers at different heights, or a floor that is not quite level
THICKEST_SITE = 200.0  # m: in centimetres, even one room is thicker
IN_METRES = "A map must be in metres: if it is in centimetres or millimetres, scale it"


def require_metres(points: Array) -> None:
    """Raises ValueError for distinct points that are too far apart to make surfaces."""
    from scipy.spatial import cKDTree

    tree = cKDTree(points, balanced_tree=False, compact_nodes=False)
    spacing = float(np.median(tree.query(evenly(points, 2000), [2])[0]))
    if spacing > VOXEL * LARGEST_CELL:
        raise ValueError(
            f"the prior map's points are {spacing:.3g} apart, and it is "
            f"{extents(points).max():.0f} across. {IN_METRES}"
        )


def thinnest_axis(sample: Array) -> tuple[Array, float]:
    """A unit vector with no negative z, and the map's thickness along it."""
    axis = np.linalg.eigh(np.cov(sample.T))[1][:, 0]
    return axis if axis[2] >= 0 else -axis, float(extents(sample @ axis))


def possible_verticals(surface: Surface, sample: Array) -> list[Array]:
    """The likeliest first. It is z, unless more faces y or x and the map is thinner that way.

    A single aisle is like that too, so z stays among them.
    """
    normals, flatness = surface.planes(evenly(np.arange(len(surface.points)), SAMPLES))
    areas, sides = flatness @ (np.abs(normals) > FLOOR_COSINE), extents(sample)
    axes = [axis for axis in (1, 0) if areas[axis] > areas[2] and sides[axis] < sides[2]]
    return [vertical_axes(surface, np.eye(3)[axis])[0] for axis in [*axes[:1], 2]]


def extents(values: Array) -> Array:
    low, high = np.quantile(values, [0.02, 0.98], axis=0)
    return np.asarray(high - low)
