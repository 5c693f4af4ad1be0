"""Point-to-plane registration of a sample to a surface, under the learned kernel."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array, se3_exp, transform_points
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, Surface
from adaptive_odom.robust import Kernel, make_kernel
from adaptive_odom.robust.bins import histogram_of, weights_at

WIDE, NARROW = 3.0, 1.0  # cells: the search radius from a rough guess, and near the answer
SHRINK = 0.75  # of the radius, per iteration
# Floors fit from the start, so a kernel left to itself would shut out the walls that have yet to.
# Its scale is kept above a share of the first radius, which halves with each iteration.
FIRST_SCALE, LEAST_SCALE = 0.2, 0.05  # of the radius, and cells
MOST_ITERATIONS, FEWEST_MATCHES = 12, 30
SETTLED = 0.01  # cells
LEVER = CELLS_IN_REACH / 4  # cells: turns are counted by how far they move a point this far out
# A direction that has less than this share of the information is held only by noisy normals.
BLIND_SHARE = 0.005
# Cells: the deviation of a result, along a direction that all its planes face. The errors of
# neighbouring points are alike, so their number does not lower it.
NOISE = 0.03
FLOOR_SHARE = 1 / 3  # of the information, that a 2D laser's own plane gives in place of a floor


@dataclass(frozen=True)
class Registration:
    T_target_source: Array
    information: Array  # 6x6, the mean over the matches, for a twist in the source's frame
    weakest_share: float  # of the information, in the direction that has least

    def whitening(self, cell: float) -> Array:
        """Gives the error of a registration that holds in every direction unit covariance."""
        whitening: Array = np.linalg.cholesky(self.information).T / (NOISE * cell)
        return whitening

    def covariance(self, of_guess: Array, cell: float) -> Array:
        """Of the result, from that of the guess. Both are along the target's axes."""
        units = _units(cell)
        shares, directions = np.linalg.eigh(self.information * np.outer(units, units))
        turn = np.kron(np.eye(2), self.T_target_source[:3, :3])
        twists, held = turn @ (units[:, None] * directions), shares > BLIND_SHARE
        measured = twists[:, held] * ((NOISE * cell) ** 2 / shares[held]) @ twists[:, held].T
        kept = twists[:, ~held] @ np.linalg.inv(twists)[~held]
        covariance: Array = measured + kept @ of_guess @ kept.T
        return covariance


@functools.cache
def learned_kernel() -> Kernel:
    return make_kernel(Config())


def register(
    sample: Array,
    target: Surface,
    T_target_source: Array,
    radius: float = WIDE,
    blind_share: float = BLIND_SHARE,
) -> Registration:
    """The guess stays as it is along directions that the surfaces do not hold."""
    cell, pose, units = target.cell, T_target_source, _units(target.cell)
    information, weakest, fit, scale = np.zeros((6, 6)), 0.0, None, FIRST_SCALE * radius
    for _ in range(MOST_ITERATIONS):
        moved = transform_points(pose, sample)
        rows, neighbours = target.nearest(moved, radius * cell)
        if len(rows) < FEWEST_MATCHES:
            return Registration(pose, np.zeros((6, 6)), 0.0)
        points, offsets = sample[rows], moved[rows] - target.points[neighbours]
        normals, flatness = target.planes(neighbours)
        residuals = np.einsum("ij,ij->i", offsets, normals)
        # The kernel learns from the matches that have a say.
        histogram = histogram_of(residuals[flatness >= flatness.mean() / 2] ** 2)
        fit = learned_kernel().fit(histogram, 1, scale * cell, fit)
        weights = flatness * weights_at(residuals**2, fit.weights)
        weights /= weights.sum()
        if target.plane is not None:
            points = np.vstack([points, points])
            normals = np.vstack([normals, np.broadcast_to(target.plane, normals.shape)])
            residuals = np.concatenate([residuals, offsets @ target.plane])
            weights = np.outer([1 - FLOOR_SHARE, FLOOR_SHARE], weights).ravel()
        normals = normals @ pose[:3, :3]
        jacobian = np.hstack([normals, np.cross(points, normals)]) * units
        weighted = jacobian.T * weights
        hessian = weighted @ jacobian

        shares, directions = np.linalg.eigh(hessian)
        held = shares > blind_share
        step = -directions[:, held] @ (
            directions[:, held].T @ (weighted @ residuals) / shares[held]
        )
        pose = pose @ se3_exp(step * units)
        information, weakest = hessian / np.outer(units, units), float(shares[0])
        if (radius, scale) == (NARROW, LEAST_SCALE) and np.linalg.norm(step) < SETTLED * cell:
            break
        radius = max(radius * SHRINK, NARROW)
        scale = max(scale / 2, LEAST_SCALE, FIRST_SCALE * (radius - NARROW))
    return Registration(pose, information, weakest)


def _units(cell: float) -> Array:
    return np.repeat([1.0, 1 / (LEVER * cell)], 3)
