"""Compares two registered scans where they saw the same surfaces.

A scan's residuals against the map hide nine tenths of an error of the sensor, because the map was
built with that error too, mostly from nearby. Between two single scans its effect is known exactly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.estimator.registration.feature_map import ORIGIN_STEP
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.thinning import rays_of
from adaptive_odom.geometry import Array

LEAST_WEIGHT = 0.05  # of the kernel's; a query with less lies on something that moves
LEAST_TRUST = 1e-3  # keeps a variance finite
CELL_VOXELS = 3  # two points pair up in a cell this many voxels wide
LEAST_COSINE = 0.97  # between the normals of a pair: 14 degrees
FEWEST_PAIRS = 60
ITERATIONS = 3
MEDIAN_TO_DEVIATION = 1.48  # of a normal distribution's absolute values
CAUCHY_WIDTH = 2.0  # standard deviations
DAMPING = 1e-3  # holds the axes that the pairs do not, such as a corridor's


@dataclass(frozen=True)
class Sighting:
    """The points of one scan that lie on planes of the map."""

    pose: Array
    points: Array  # (N, 3) in the sensor's frame, not deskewed
    rays: Array  # (N, 3) to those points from their sensors
    times: Array  # (N,) seconds after the sweep's end
    placed: Array  # (N, 3) deskewed, in the map's frame
    normals: Array  # (N, 3) in the map's frame
    variances: Array  # (N,) in m^2

    @classmethod
    def of(cls, queries: Array, motion: Motion) -> Sighting:
        usable = (queries["match"]["kind"] == CONSTANTS["PLANE"]) & (
            queries["weight"] > LEAST_WEIGHT
        )
        found = queries.take(np.flatnonzero(usable))
        patch, match = found["patch"], found["match"]
        points, times = _vectors(patch["shape"]["mean"]), patch["time"].astype(float)
        placed = _vectors(found["position"])
        # Positions count from the map's origin, which jumps by whole steps as the sensor travels.
        if len(found):
            offset = motion.pose[:3, :3] @ points[0] + motion.pose[:3, 3] - placed[0]
            placed += np.rint(offset / ORIGIN_STEP) * ORIGIN_STEP
        variances = match["variance"] / np.maximum(match["trust"], LEAST_TRUST)
        return cls(
            motion.pose, points, rays_of(patch), times, placed, _vectors(match["axis"]), variances
        )

    def turned(self, vectors: Array) -> Array:
        """From the sensor's axes to the map's."""
        along_map_axes: Array = vectors @ self.pose[:3, :3].T
        return along_map_axes


class Overlap:
    """Pairs of points on one plane, one from each scan. Residuals are in standard deviations."""

    def __init__(self, old: Sighting, new: Sighting, voxel_size: float, noise: float) -> None:
        """`noise` is added to each pair's own, in metres."""
        self._old, self._new, normals = _pairs(old, new, CELL_VOXELS * voxel_size)
        deviations = np.sqrt(old.variances[self._old] + new.variances[self._new] + noise**2)
        self._normals = normals / deviations[:, None]
        levers = new.placed[self._new] - new.pose[:3, 3]
        self.by_pose = np.hstack([self._normals, np.cross(levers, self._normals)])  # the Jacobian

    @property
    def is_ample(self) -> bool:
        return len(self._new) >= FEWEST_PAIRS

    def gaps(self, old: Array, new: Array) -> Array:
        """For a vector at each point of each sighting: new less old, along each pair's normal."""
        gaps: Array = np.einsum("ij,ij->i", new[self._new] - old[self._old], self._normals)
        return gaps


@dataclass(frozen=True)
class RobustFit:
    """The step that minimises `residuals + jacobian @ step` under a Cauchy loss."""

    step: Array
    covariance: Array
    residuals: Array  # that remain
    width: float  # of the loss

    @classmethod
    def of(cls, jacobian: Array, residuals: Array) -> RobustFit:
        # From least squares, so that the step that came with the residuals has no head start.
        weights, damping = np.ones(len(residuals)), DAMPING * np.eye(jacobian.shape[1])
        for _ in range(1 + ITERATIONS):
            weighted = jacobian.T * weights
            covariance = np.linalg.inv(weighted @ jacobian + damping)
            step = -covariance @ (weighted @ residuals)
            left = residuals + jacobian @ step
            median = np.partition(np.abs(left), len(left) // 2)[len(left) // 2]
            deviation = max(MEDIAN_TO_DEVIATION * float(median), DAMPING)
            weights = 1 / (deviation**2 + (left / CAUCHY_WIDTH) ** 2)
        return cls(step, covariance, left, CAUCHY_WIDTH * deviation)


def _pairs(old: Sighting, new: Sighting, cell_size: float) -> tuple[Array, Array, Array]:
    """Rows of the old sighting, rows of the new one, and the mean of their normals."""
    old_keys, new_keys = (
        np.floor(sighting.placed / cell_size).astype(np.int64) @ (1, 2**20, 2**40)
        for sighting in (old, new)
    )
    if len(old_keys) == 0:
        return old_keys, old_keys, old.normals
    order = np.argsort(old_keys, kind="stable")
    nearest = order[np.searchsorted(old_keys[order], new_keys).clip(max=len(order) - 1)]
    new_rows = np.flatnonzero(old_keys[nearest] == new_keys)
    old_rows = nearest[new_rows]
    old_normals, new_normals = old.normals[old_rows], new.normals[new_rows]
    cosines = np.einsum("ij,ij->i", old_normals, new_normals)
    normals = (new_normals + np.sign(cosines)[:, None] * old_normals) / 2
    alike = np.abs(cosines) > LEAST_COSINE
    return old_rows[alike], new_rows[alike], normals[alike]


def _vectors(records: Array) -> Array:
    return np.column_stack([records[axis] for axis in "xyz"]).astype(float)
