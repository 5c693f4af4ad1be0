"""Pose graph optimisation: least squares on the odometry, and a robust kernel on the loops."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.transforms import from_vectors, hats, inverses, to_vectors
from adaptive_odom.mapping.voxels import lengths
from adaptive_odom.robust import Kernel, KernelFit
from adaptive_odom.robust.bins import RESIDUALS, SQUARED_RESIDUALS, histogram_of

# What the kernel is shown of a loop that is one standard deviation off. It is the fixed kernels'
# default width, so that any of them can stand in for the learned one.
DEVIATION = 0.1
NARROWING = 0.4  # of the slack, per iteration
MOST_ITERATIONS = 50
SETTLED = 1e-3  # m, and radians


class Edge(NamedTuple):
    first: int
    second: int
    T_first_second: Array
    whitening: Array  # 6x6: gives the error (translation, rotation vector) unit covariance


@dataclass(frozen=True)
class Optimum:
    poses: Array
    weights: Array  # of each loop: 1 for a perfect fit, and near 0 for one that was outvoted
    fit: KernelFit | None  # None without loops


def optimise(poses: Array, steps: Sequence[Edge], loops: Sequence[Edge], kernel: Kernel) -> Optimum:
    """The first pose of each connected part stays where it is.

    The kernel learns its shape and scale from the loops' errors. At first every loop is given
    the slack of the worst, and that slack then narrows: drift makes a true loop look as wrong as
    a false one until the graph has had the chance to bend.
    """
    if not loops:
        return Optimum(poses, np.empty(0), None)
    graph, poses = _Graph(len(poses), [*steps, *loops]), poses.copy()
    fit, slack = None, math.inf
    for _ in range(MOST_ITERATIONS):
        residuals, jacobians = graph.linearised(poses)
        deviations = lengths(residuals[len(steps) :])
        slack = max(min(NARROWING * slack, float(deviations.max())), 1.0)
        errors = DEVIATION * deviations / slack
        fit = kernel.fit(histogram_of(errors**2), 6, DEVIATION, fit)
        weights = _weights_at(errors, fit)
        all_weights = np.concatenate([np.ones(len(steps)), weights / slack**2])
        step = graph.step(residuals, jacobians, all_weights)
        poses[graph.free] = poses[graph.free] @ from_vectors(step)
        if slack == 1 and fit.settled and np.abs(step).max() < SETTLED:
            break
    assert fit is not None
    return Optimum(poses, weights, fit)


def parts_of(count: int, edges: Sequence[Edge]) -> Array:
    """For each pose, the first pose of its connected part."""
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    ends = [edge.first for edge in edges], [edge.second for edge in edges]
    links = sparse.coo_matrix((np.ones(len(edges)), ends), (count, count))
    labels = connected_components(links, directed=False)[1]
    roots: Array = np.unique(labels, return_index=True)[1][labels]
    return roots


def _weights_at(errors: Array, fit: KernelFit) -> Array:
    """From 0 to 1. A wide scale must not weaken every loop, or the drift would never come out."""
    weights = np.interp(errors**2, SQUARED_RESIDUALS, fit.weights) / fit.weights.max()
    # The kernel's table ends at 277 deviations, and a false loop is often far beyond that.
    last, before = float(fit.weights[-1]), float(fit.weights[-3])  # a factor of sqrt(2) apart
    power = 2 * math.log2(last / before) if 0 < last < before else 0.0
    beyond: Array = np.maximum(errors / RESIDUALS[-1], 1.0) ** power
    return np.asarray(weights * beyond)


class _Graph:
    def __init__(self, count: int, edges: Sequence[Edge]) -> None:
        self._ends = np.array([(edge.first, edge.second) for edge in edges])
        self._T_second_first = inverses(np.array([edge.T_first_second for edge in edges]))
        self._whitening = np.array([edge.whitening for edge in edges])
        self.free = parts_of(count, edges) != np.arange(count)
        self._columns = np.cumsum(self.free) - 1

    def linearised(self, poses: Array) -> tuple[Array, Array]:
        """Whitened errors (E, 6), and their derivatives (E, 2, 6, 6) by a step of either end."""
        relative = inverses(poses[self._ends[:, 0]]) @ poses[self._ends[:, 1]]
        errors = self._T_second_first @ relative
        vectors = to_vectors(errors)
        by_second = np.zeros((len(errors), 6, 6))
        by_second[:, :3, :3] = errors[:, :3, :3]
        by_second[:, 3:, 3:] = _inverse_right_jacobians(vectors[:, 3:])
        by_second = self._whitening @ by_second
        by_first = -by_second @ _adjoints(inverses(relative))
        residuals = np.einsum("eij,ej->ei", self._whitening, vectors)
        return residuals, np.stack([by_first, by_second], axis=1)

    def step(self, residuals: Array, jacobians: Array, weights: Array) -> Array:
        """The Gauss-Newton step of each free pose."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        roots, moves = np.sqrt(weights), self.free[self._ends]
        blocks = (jacobians * roots[:, None, None, None])[moves]
        starts = np.concatenate([[0], np.cumsum(moves.sum(axis=1))])
        shape = (residuals.size, 6 * int(self.free.sum()))
        jacobian: Any = sparse.bsr_matrix((blocks, self._columns[self._ends[moves]], starts), shape)
        # The damping holds a piece whose loops all have no weight.
        hessian = (jacobian.T @ jacobian).tocsc() + 1e-9 * sparse.identity(shape[1], format="csc")
        options = {"SymmetricMode": True}  # positive definite: pivoting would only add fill
        factor = splu(hessian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        step: Array = -factor.solve(jacobian.T @ (residuals * roots[:, None]).ravel())
        return step.reshape(-1, 6)


def _adjoints(transforms: Array) -> Array:
    adjoints = np.zeros((len(transforms), 6, 6))
    adjoints[:, :3, :3] = adjoints[:, 3:, 3:] = transforms[:, :3, :3]
    adjoints[:, :3, 3:] = hats(transforms[:, :3, 3]) @ transforms[:, :3, :3]
    return adjoints


def _inverse_right_jacobians(turns: Array) -> Array:
    angles = np.maximum(lengths(turns), 1e-3)[:, None, None]
    crosses = hats(turns)
    curvature = (1 - angles / 2 / np.tan(angles / 2)) / angles**2
    jacobians: Array = np.eye(3) + crosses / 2 + curvature * (crosses @ crosses)
    return jacobians
