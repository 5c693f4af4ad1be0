"""Fits one LiDAR's mount, so that its points lie on the surfaces that another saw.

The views need not overlap at any instant: on the move, one sees what the other saw a moment ago.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array, se3_exp, transform_points

QUERIES, NEIGHBOURS, FEWEST_MATCHES = 1500, 8, 150
# Metres within which neighbours are sought, in each iteration.
RADII = (2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 0.7, 0.7, 0.7, 0.7)
FLATNESS = 0.1  # of a plane: its variance across, over the lesser one along it
LEAST_WIDTH = 0.03  # metres; of the Cauchy kernel, and of a residual that fits
# Of the information, on a direction; noise in the normals alone gives nearly as much.
LEAST_SHARE = 0.01


class View(NamedTuple):
    """A sample of one scan, deskewed."""

    T_odom_rig: Array
    T_rig_lidar: Array
    points: Array  # in the LiDAR's frame
    is_flat: bool


class MountFit(NamedTuple):
    T_rig_lidar: Array
    gain: float  # how many times more points lie on the surfaces than did before
    seen_axes: int  # of the mount's six; along the others it is unchanged


def fit_mount(
    reference: Sequence[View], views: Sequence[View]
) -> Generator[None, None, MountFit | None]:
    """Yields after each few milliseconds of work. None if the two saw too little in common."""
    surfaces = _Surfaces(reference)
    yield
    counts = [len(view.points) for view in views]
    rows = np.linspace(0, sum(counts) - 1, min(QUERIES, sum(counts))).astype(int)
    points = np.concatenate([view.points for view in views])[rows]
    poses = np.array([view.T_odom_rig for view in views])[
        np.repeat(range(len(views)), counts)[rows]
    ]
    mount, fitting, seen_axes = views[-1].T_rig_lidar, [], 0
    for radius in RADII:
        to_odom = poses @ mount
        placed = np.einsum("nij,nj->ni", to_odom[:, :3, :3], points) + to_odom[:, :3, 3]
        found, normals, residuals = surfaces.match(placed, radius)
        if len(found) < FEWEST_MATCHES:
            return None
        fitting.append(np.count_nonzero(np.abs(residuals) < LEAST_WIDTH))
        normals = np.einsum("nij,ni->nj", to_odom[found, :3, :3], normals)
        step, seen_axes = _step(points[found], normals, residuals, radius)
        mount = mount @ se3_exp(step)
        yield
    return MountFit(mount, fitting[-1] / max(fitting[0], 1), seen_axes)


class _Surfaces:
    def __init__(self, views: Sequence[View]) -> None:
        from scipy.spatial import cKDTree

        poses = [view.T_odom_rig @ view.T_rig_lidar for view in views]
        self._points = np.concatenate(
            [transform_points(pose, view.points) for pose, view in zip(poses, views, strict=True)]
        )
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)
        self._upright = poses[-1][:3, 2] if views[-1].is_flat else None  # of a 2D laser's walls

    def match(self, points: Array, radius: float) -> tuple[Array, Array, Array]:
        """The rows that have a plane near them, its normal, and their distance along that."""
        distances, rows = self._tree.query(points, NEIGHBOURS, distance_upper_bound=radius)
        found = np.flatnonzero(np.isfinite(distances[:, -1]))
        neighbours = self._points[rows[found]]
        centres = neighbours.mean(axis=1)
        offsets = neighbours - centres[:, None]
        scatter = offsets.transpose(0, 2, 1) @ offsets
        if self._upright is not None:
            scatter += NEIGHBOURS * radius**2 * np.outer(self._upright, self._upright)
        variances, axes = np.linalg.eigh(scatter)
        flat = variances[:, 0] < FLATNESS * variances[:, 1]
        found, normals = found[flat], axes[flat, :, 0]
        return found, normals, np.einsum("ij,ij->i", points[found] - centres[flat], normals)


def _step(points: Array, normals: Array, residuals: Array, radius: float) -> tuple[Array, int]:
    """A Gauss-Newton step along the directions that the planes hold, and how many those are."""
    reach = float(np.sqrt(np.square(points).sum(axis=1).mean()))
    jacobian = np.hstack([normals, np.cross(points, normals) / reach])
    width = max(LEAST_WIDTH, radius**2 / 10)
    weights = 1 / (1 + (residuals / width) ** 2)
    weighted = jacobian.T * weights / weights.sum()
    shares, axes = np.linalg.eigh(weighted @ jacobian)
    seen = shares > LEAST_SHARE
    step = -axes[:, seen] @ (axes[:, seen].T @ (weighted @ residuals) / shares[seen])
    return step / np.repeat([1.0, reach], 3), int(seen.sum())
