"""Iteratively reweighted least squares on the motion, learning the kernel as it goes."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.sums import BINS, Linearisation
from adaptive_odom.robust import Kernel, KernelFit

DIMENSIONS = (1, 2)  # of a plane's residual and of an edge's
MAX_ITERATIONS = 30
# Neighbouring residuals share the map's errors, so they tell less than their number suggests.
INDEPENDENT_SHARE = 0.1
NO_RESIDUALS = np.zeros((len(DIMENSIONS), BINS), np.float32)


@dataclass(frozen=True)
class Alignment:
    motion: Motion
    correction: Array  # from the prediction
    fits: list[KernelFit]
    last: Linearisation
    support: Array  # the eigenvalues of the support matrix per query, ascending
    support_axes: Array  # its eigenvectors, as rows
    iterations: int

    @property
    def score(self) -> float:
        """How well the scan fits in all three directions; the ground alone earns little."""
        return math.prod(value + 2e-3 for value in self.support.tolist()) ** (1 / 3)


def displacement(step: Array, reach: float) -> float:
    """About how far a small twist moves the scan's points."""
    x, y, z, roll, pitch, yaw = step[:6].tolist()
    return math.hypot(x, y, z, reach * roll, reach * pitch, reach * yaw)


def uncertainty(motion: Motion, reach: float) -> float:
    return displacement(np.sqrt(motion.covariance.diagonal()[:6]), reach)


class Solver:
    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.learning_seconds = 0.0
        self.histograms = (
            NO_RESIDUALS  # of the last accepted scan: the first weights come from them
        )

    def align(
        self,
        problem: ScanProblem,
        prior: Motion,
        start: Array | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Alignment:
        """Correct the prior motion, beginning at the correction `start`."""
        information = np.linalg.inv(prior.covariance) / INDEPENDENT_SHARE
        correction = np.zeros(18) if start is None else start
        # The ground fits at any forward offset. A c learned from it at once would reject the few
        # points that do show the offset, so c starts as wide as the prediction is uncertain.
        floor = min(uncertainty(prior, problem.reach), problem.map.cell_size)
        fits = self.learn(self.histograms, floor)
        iterations, converged = 0, False
        while not converged and iterations < max_iterations:
            iterations += 1
            pose = prior.pose @ se3_exp(correction[:6])
            sums = problem.linearize(pose, prior.rates + correction[6:], fits)
            hessian = sums.hessian + information
            step = np.linalg.solve(hessian, sums.gradient + information @ correction)
            correction = correction - step
            moved = displacement(step, problem.reach)
            floor = min(floor, max(0.25 * floor, moved))
            used, fits = fits, self.learn(sums.histograms, floor, fits)
            converged = moved < 0.2 * min(fits[0].c, 0.02) + 2e-4 and _alike(used[0], fits[0])
        motion = prior.corrected(correction, np.linalg.inv(hessian) / INDEPENDENT_SHARE)
        support, axes = np.linalg.eigh(sums.support / max(problem.queries, 1))
        return Alignment(motion, correction, fits, sums, support, axes.T, iterations)

    def learn(
        self, histograms: Array, floor: float, previous: list[KernelFit] | None = None
    ) -> list[KernelFit]:
        began = time.perf_counter()
        fits = [
            self.kernel.fit(histograms[i], dimension, floor, previous[i] if previous else None)
            for i, dimension in enumerate(DIMENSIONS)
        ]
        self.learning_seconds += time.perf_counter() - began
        return fits


def _alike(used: KernelFit, learned: KernelFit) -> bool:
    """Whether the kernel has stopped changing. At alpha = 2 the pose alone would not show it."""
    shape_changed = abs(max(used.alpha, -2.0) - max(learned.alpha, -2.0)) > 0.55
    return learned.settled and not shape_changed and 0.65 < learned.c / used.c < 1.5
