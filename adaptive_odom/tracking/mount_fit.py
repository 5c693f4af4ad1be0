"""Fits a LiDAR's mount, so that its points and twists agree with the reference LiDAR's.

The views need not overlap at any instant: on the move, one sees what the other saw a moment ago.
"""

from __future__ import annotations

from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array, adjoint, hat, invert, se3_exp, se3_exp_many, se3_log
from adaptive_odom.scan import Scan

SAMPLED_ROWS, VOXEL = 8000, 0.1  # of a scan; metres
INSTANT = 0.002  # s; points this near in time share a pose
QUERIES, NEIGHBOURS, FEWEST_MATCHES = 2000, 8, 100
# Metres within which neighbours are sought, in each iteration.
RADII = (2.0, 2.0, 2.0, 1.5, 1.5, 1.0, 1.0, 0.7, 0.7, 0.7, 0.7, 0.7)
FLATNESS = 0.1  # of a plane: its variance across, over the lesser one along it
LEAST_WIDTH = 0.04  # metres; of the Cauchy kernel, and of a residual that fits
# Of the information, on a direction; noise in the normals alone gives nearly as much.
LEAST_SHARE = 0.01
LEAST_INLIER_SHARE = 0.6  # of the points that have a surface near them
FEWEST_TWISTS, LEAST_TWIST_NOISE = 6, np.repeat([0.02, 0.005], 3)  # m/s and rad/s
PLANAR_AXES = [0, 1, 5]  # all that a 2D laser can show
PRIOR = np.diag(np.repeat([1.0, 0.3], 3) ** -2.0)  # about the start: metres and radians


class View(NamedTuple):
    """A sample of one scan."""

    points: Array  # in its LiDAR's frame
    T_odom_reference: Array  # at the time of each

    @classmethod
    def of(cls, scan: Scan, reference: Estimate, config: Config) -> View:
        rng, count = np.random.default_rng(scan.stamp_ns % 2**32), len(scan.points)
        rows = rng.integers(count, size=SAMPLED_ROWS) if count > SAMPLED_ROWS else np.arange(count)
        times = np.full(len(rows), scan.stamp - reference.stamp)
        with np.errstate(all="ignore"):  # any bits may stand in a missed return
            points = scan.points[rows, :3].astype(float)
            if config.deskew and scan.point_times is not None:
                times += scan.point_times[rows]
            ranges = np.linalg.norm(points, axis=1)
            kept = (ranges > config.min_range) & (ranges < config.max_range) & (np.abs(times) < 1)
        points, times = points[kept], times[kept]
        cells = np.floor(points / VOXEL).astype(np.int64) @ (1, 2**20, 2**40)
        rows = np.unique(cells, return_index=True)[1]
        instants, which = np.unique(np.round(times[rows] / INSTANT), return_inverse=True)
        poses = reference.pose @ se3_exp_many(np.outer(INSTANT * instants, reference.twist))
        return cls(points[rows], poses[which, :3])


class MountFit(NamedTuple):
    T_reference_lidar: Array
    information: Array  # 6x6, of a twist in the LiDAR's frame

    @property
    def deviations(self) -> Array:
        return np.asarray(np.sqrt(np.diag(np.linalg.inv(self.information + PRIOR))))


def fit_mount(
    views: Sequence[tuple[View, View]], twists: Array, start: Array, *are_flat: bool
) -> Generator[None, None, MountFit | None]:
    """Yields after each few milliseconds of work. None if the points fit no mount near `start`.

    `views` and `twists` hold pairs, and `are_flat` is one, the reference's first.
    """
    surfaces = _Surfaces([theirs for theirs, _ in views], are_flat[0])
    yield
    points, poses = map(np.concatenate, zip(*(own for _, own in views), strict=True))
    rows = np.flatnonzero(surfaces.are_near(_placed(poses @ start, points), RADII[0]))
    rows = rows[:: len(rows) // QUERIES + 1]
    points, poses, mount = points[rows], poses[rows], start
    for radius in RADII:
        yield
        to_odom = poses @ mount
        found, normals, residuals = surfaces.match(_placed(to_odom, points), radius)
        normals = np.einsum("nij,ni->nj", to_odom[found, :, :3], normals)
        system = _twist_system(twists, mount, any(are_flat))
        if len(found) >= FEWEST_MATCHES:
            system += _plane_system(points[found], normals, residuals, radius)
        gradient = system[:, 6] + PRIOR @ se3_log(invert(start) @ mount)
        mount = mount @ se3_exp(-np.linalg.solve(system[:, :6] + PRIOR, gradient))
    inliers = np.count_nonzero(np.abs(residuals) < LEAST_WIDTH)
    if len(found) >= FEWEST_MATCHES and inliers < LEAST_INLIER_SHARE * len(found):
        return None
    return MountFit(mount, system[:, :6])


def _placed(poses: Array, points: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", poses[:, :, :3], points) + poses[:, :, 3])


class _Surfaces:
    def __init__(self, views: Sequence[View], is_flat: bool) -> None:
        from scipy.spatial import cKDTree

        # A 2D laser tracked alone stays in the plane z = 0, and its walls are upright.
        self._kept_axes = np.array([1.0, 1.0, not is_flat])
        self._points = np.concatenate([_placed(v.T_odom_reference, v.points) for v in views])
        self._tree = cKDTree(self._points, balanced_tree=False, compact_nodes=False)

    def are_near(self, points: Array, radius: float) -> Array:
        distances = self._tree.query(points * self._kept_axes, eps=2, distance_upper_bound=radius)
        return np.asarray(np.isfinite(distances[0]))

    def match(self, points: Array, radius: float) -> tuple[Array, Array, Array]:
        """The rows that have a plane near them, its normal, and their distance along that."""
        points = points * self._kept_axes
        distances, rows = self._tree.query(points, NEIGHBOURS, distance_upper_bound=radius)
        found = np.flatnonzero(np.isfinite(distances[:, -1]))
        neighbours = self._points[rows[found]]
        centres = neighbours.mean(axis=1)
        offsets = neighbours - centres[:, None]
        upright = NEIGHBOURS * radius**2 * np.diag(1 - self._kept_axes)
        variances, axes = np.linalg.eigh(offsets.transpose(0, 2, 1) @ offsets + upright)
        flat = variances[:, 0] < FLATNESS * variances[:, 1]
        found, normals = found[flat], axes[flat, :, 0]
        return found, normals, np.einsum("ij,ij->i", points[found] - centres[flat], normals)


def _plane_system(points: Array, normals: Array, residuals: Array, radius: float) -> Array:
    """The Hessian, with the gradient as a last column, in the directions that planes hold."""
    width = max(LEAST_WIDTH, radius**2 / 10)
    # Points on one surface share their errors, so n that face one way count as the root of n.
    facing = np.abs(normals).argmax(axis=1)
    weights = 1 / np.sqrt(np.bincount(facing)[facing]) / (1 + (residuals / width) ** 2)
    jacobian = np.hstack([normals, np.cross(points, normals)])
    scales = np.repeat([1.0, np.sqrt(np.square(points).sum(axis=1).mean())], 3)
    scaled = jacobian / scales
    shares, axes = np.linalg.eigh(scaled.T * weights @ scaled / weights.sum())
    seen = axes[:, shares > LEAST_SHARE]
    jacobian = scaled @ seen @ seen.T * scales
    return np.asarray(jacobian.T * weights @ np.column_stack([jacobian, residuals]) / width**2)


def _twist_system(twists: Array, T_reference_lidar: Array, is_planar: bool) -> Array:
    """The same for the two LiDARs' twists, (N, 2, 6), which are one once the mount is right."""
    if len(twists) < FEWEST_TWISTS:
        return np.zeros((6, 7))
    expected = twists[:, 0] @ adjoint(invert(T_reference_lidar)).T
    residuals = expected - twists[:, 1]
    noise = np.maximum(1.5 * np.median(np.abs(residuals), axis=0), LEAST_TWIST_NOISE)
    # Noise in the Jacobian would pass for information, so only what stands out of it counts.
    expected = np.sign(expected) * np.maximum(np.abs(expected) - noise, 0.0)
    jacobian = np.zeros((len(twists), 6, 6))
    for rows, twist in zip(jacobian, expected, strict=True):
        rows[:3, :3] = rows[3:, 3:] = hat(twist[3:])
        rows[:3, 3:] = hat(twist[:3])
    axes = PLANAR_AXES if is_planar else list(range(6))
    weights = (1 / np.sqrt(len(twists)) / (noise**2 + residuals**2 / 4))[:, axes].ravel()
    stacked = jacobian[:, axes].reshape(-1, 6)
    return np.asarray(stacked.T * weights @ np.column_stack([stacked, residuals[:, axes].ravel()]))
