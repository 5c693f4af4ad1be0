"""Thinning by voxels, with NumPy alone."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array

KEY_BITS = 21  # for each axis; voxels two million apart share a key


def voxel_keys(points: Array, size: float) -> Array:
    """One integer for each point, of two or three coordinates, that names its voxel."""
    cells = np.floor(points * (1 / size)).astype(np.int64)
    cells &= 2**KEY_BITS - 1
    keys: Array = cells[:, 0]
    for axis in range(1, points.shape[1]):
        keys = keys << KEY_BITS | cells[:, axis]
    return keys


def grouped(points: Array, size: float) -> tuple[Array, Array]:
    """The rows, voxel by voxel and in order within each, and where each voxel's rows begin."""
    if not len(points):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    row_bits, keys, voxels = len(points).bit_length(), np.zeros(len(points), np.int64), 1
    for column in points.T:
        cells = np.floor(column * (1 / size)).astype(np.int64)
        cells -= cells.min()
        span = int(cells.max()) + 1
        keys *= span
        keys += cells
        voxels *= span
    if voxels.bit_length() + row_bits < 63:
        # Sorting keys that carry their row is several times faster than an argsort.
        keys = np.sort(keys << row_bits | np.arange(len(keys)))
        order, keys = keys & (2**row_bits - 1), keys >> row_bits
    else:
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
    return order, np.flatnonzero(np.concatenate([[True], keys[1:] != keys[:-1]]))


def first_in_voxel(points: Array, size: float) -> Array:
    """The row of the first point in each voxel."""
    order, starts = grouped(points, size)
    rows: Array = order[starts]
    return rows


def centroids(points: Array, size: float) -> Array:
    """The mean of the points in each voxel."""
    if not len(points):
        return points
    order, starts = grouped(points, size)
    sums = np.add.reduceat(points.take(order, axis=0), starts, dtype=float)
    means: Array = sums / np.diff(starts, append=len(order))[:, None]
    return means.astype(points.dtype)


def evenly(rows: Array, count: int) -> Array:
    """At most `count` rows, spread over all of them."""
    if len(rows) <= count:
        return rows
    return rows[np.linspace(0, len(rows) - 1, count).astype(int)]


def lengths(vectors: Array) -> Array:
    norms: Array = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    return norms


def thinned_to(points: Array, limit: int, size: float) -> tuple[Array, float]:
    """The rows of at most `limit` points, one to a voxel of `size` or more, and that size."""
    rows = first_in_voxel(points, size)
    while len(rows) > limit:
        size *= max(1.25, (len(rows) / limit) ** (1 / 2))
        rows = rows[first_in_voxel(points[rows], size)]
    return rows, size
