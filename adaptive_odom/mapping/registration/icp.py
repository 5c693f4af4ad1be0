"""Point-to-plane registration of a sample to a surface, under the learned kernel."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array, se3_exp, transform_points
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, Surface
from adaptive_odom.robust import Kernel, KernelFit, make_kernel
from adaptive_odom.robust.bins import histogram_of, weights_at

WIDE, NARROW = 3.0, 1.0  # cells: the search radius from a rough guess, and near the answer
SHRINK = 0.75  # of the radius, per iteration
# Floors fit from the start, so a kernel left to itself would shut out the walls that have yet to.
# Its scale is kept above a share of the first radius, which halves with each iteration.
FIRST_SCALE, LEAST_SCALE = 0.2, 0.05  # of the radius, and cells
# Cells. What holds the result is judged at this scale, or smooth floors would outweigh rough walls.
HOLDING_SCALE = 0.15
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
    fit, scale = None, FIRST_SCALE * radius
    for _ in range(MOST_ITERATIONS):
        matches = _Matches(sample, target, pose, radius * cell)
        if len(matches.residuals) < FEWEST_MATCHES:
            return Registration(pose, np.zeros((6, 6)), 0.0)
        fit = learned_kernel().fit(matches.histogram, 1, scale * cell, fit)
        hessian, gradient = matches.normal_equations(fit)
        shares, directions = np.linalg.eigh(hessian)
        held = shares > blind_share
        step = -directions[:, held] @ (directions[:, held].T @ gradient / shares[held])
        pose = pose @ se3_exp(step * units)
        if (radius, scale) == (NARROW, LEAST_SCALE) and np.linalg.norm(step) < SETTLED * cell:
            break
        radius = max(radius * SHRINK, NARROW)
        scale = max(scale / 2, LEAST_SCALE, FIRST_SCALE * (radius - NARROW))
    holding = learned_kernel().fit(matches.histogram, 1, HOLDING_SCALE * cell, fit)
    hessian = matches.normal_equations(holding)[0]
    return Registration(
        pose, hessian / np.outer(units, units), float(np.linalg.eigvalsh(hessian)[0])
    )


class _Matches:
    """Each point of the sample that has a neighbour, against that neighbour's plane."""

    def __init__(self, sample: Array, target: Surface, pose: Array, radius: float) -> None:
        moved = transform_points(pose, sample)
        rows, neighbours = target.nearest(moved, radius)
        self._target, self._rotation, self._points = target, pose[:3, :3], sample[rows]
        self._offsets = moved[rows] - target.points[neighbours]
        self._normals, self._flatness = target.planes(neighbours)
        self.residuals = np.einsum("ij,ij->i", self._offsets, self._normals)

    @property
    def histogram(self) -> Array:
        """Of the matches that have a say."""
        return histogram_of(self.residuals[self._flatness >= self._flatness.mean() / 2] ** 2)

    def normal_equations(self, fit: KernelFit) -> tuple[Array, Array]:
        """The Hessian and the gradient, as means, with turns counted at the LEVER."""
        points, normals, residuals = self._points, self._normals, self.residuals
        weights = self._flatness * weights_at(residuals**2, fit.weights)
        weights /= weights.sum()
        if (plane := self._target.plane) is not None:
            points = np.vstack([points, points])
            normals = np.vstack([normals, np.broadcast_to(plane, normals.shape)])
            residuals = np.concatenate([residuals, self._offsets @ plane])
            weights = np.outer([1 - FLOOR_SHARE, FLOOR_SHARE], weights).ravel()
        normals = normals @ self._rotation
        jacobian = np.hstack([normals, np.cross(points, normals)]) * _units(self._target.cell)
        weighted = jacobian.T * weights
        return weighted @ jacobian, weighted @ residuals


def _units(cell: float) -> Array:
    return np.repeat([1.0, 1 / (LEVER * cell)], 3)
