"""Point-to-plane registration of a sample to a surface."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array, se3_exp, transform_points
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, Surface

WIDE, NARROW = 3.0, 1.0  # cells: the search radius from a rough guess, and near the answer
SHRINK = 0.75  # of the radius, per iteration
KERNEL_WIDTH = 0.25  # of the radius
MOST_ITERATIONS, FEWEST_MATCHES = 12, 30
SETTLED = 0.01  # cells
LEVER = CELLS_IN_REACH / 4  # cells: turns are counted by how far they move a point this far out
# A direction that has less than this share of the information is held only by noisy normals.
BLIND_SHARE = 0.005
# Cells: the deviation of a result, along a direction that all its planes face. The errors of
# neighbouring points are alike, so their number does not lower it.
NOISE = 0.03


@dataclass(frozen=True)
class Registration:
    T_target_source: Array
    information: Array  # 6x6, the mean over the matches, for a twist in the source's frame
    weakest_share: float  # of the information, in the direction that has least

    def whitening(self, cell: float) -> Array:
        """Gives the error of a registration that holds in every direction unit covariance."""
        whitening: Array = np.linalg.cholesky(self.information).T / (NOISE * cell)
        return whitening


def register(
    sample: Array, target: Surface, T_target_source: Array, radius: float = WIDE
) -> Registration:
    """The guess stays as it is along directions that the surfaces do not hold."""
    cell, pose = target.cell, T_target_source
    units = np.repeat([1.0, 1 / (LEVER * cell)], 3)
    information, weakest = np.zeros((6, 6)), 0.0
    for _ in range(MOST_ITERATIONS):
        moved = transform_points(pose, sample)
        rows, neighbours = target.nearest(moved, radius * cell)
        if len(rows) < FEWEST_MATCHES:
            return Registration(pose, np.zeros((6, 6)), 0.0)
        normals, flatness = target.planes(neighbours)
        residuals = np.einsum("ij,ij->i", moved[rows] - target.points[neighbours], normals)
        weights = flatness / (1 + (residuals / (KERNEL_WIDTH * radius * cell)) ** 2) ** 2
        normals = normals @ pose[:3, :3]
        jacobian = np.hstack([normals, np.cross(sample[rows], normals)]) * units
        weighted = jacobian.T * (weights / weights.sum())
        hessian = weighted @ jacobian

        shares, directions = np.linalg.eigh(hessian)
        held = shares > BLIND_SHARE
        step = -directions[:, held] @ (
            directions[:, held].T @ (weighted @ residuals) / shares[held]
        )
        pose = pose @ se3_exp(step * units)
        information, weakest = hessian / np.outer(units, units), float(shares[0])
        if radius == NARROW and np.linalg.norm(step) < SETTLED * cell:
            break
        radius = max(radius * SHRINK, NARROW)
    return Registration(pose, information, weakest)
