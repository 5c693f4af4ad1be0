"""Iteratively reweighted least squares on the motion, learning the kernel as it goes."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adaptive_odom.compute.host import HostStruct
from adaptive_odom.compute.layout import REALS
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.scan_problem import BINS, ScanProblem
from adaptive_odom.estimator.registration.support import Support
from adaptive_odom.geometry import Array
from adaptive_odom.robust import Kernel, KernelFit

NO_RESIDUALS = np.zeros((2, BINS), np.float32)  # of planes and of edges
NO_AXES, NO_RIVALS = np.zeros((0, 6)), np.zeros((0, 18))
MAX_ITERATIONS = 20
# A scan has too few edges to learn from, so so many residuals of earlier scans count too, fading.
EDGE_MEMORY, EDGE_DECAY = 500.0, 0.98
SAME_ALPHA, SAME_SCALE = 0.55, 1.5  # a difference and a ratio; below -2 all alphas are alike
INDEPENDENT_SHARE = REALS["INDEPENDENT_SHARE"]


@dataclass(frozen=True)
class Guess:
    """Where to begin, other than at the prediction."""

    correction: Array  # (18,), from the prediction
    radius: float  # how far off it may be, in metres


@dataclass(frozen=True)
class Alignment:
    prior: Motion
    motion: Motion
    correction: Array  # from the prior
    fits: list[KernelFit]
    last: Any  # a `Linearisation` record
    support: Support
    iterations: int
    mahalanobis: float  # the squared correction in the prior's variances, per axis
    pull: Array  # the gradient that balances the prior's at `motion`
    slope: Array  # of the scan's own log likelihood there: the same, if the correction is small
    blind_axes: Array = field(default_factory=NO_AXES.copy)
    rivals: Array = field(default_factory=NO_RIVALS.copy)  # corrections to optima as good as this
    is_unproven: bool = False  # many matches dissent, after a blind stretch or beyond a door

    @property
    def offset(self) -> Array:
        """The twist from the predicted pose to this one."""
        return self.correction[:6]

    @property
    def information(self) -> Array:
        """18x18: the scan's own."""
        information: Array = INDEPENDENT_SHARE * self.last["hessian"]
        return information

    @property
    def rival_covariance(self) -> Array:
        """What covers the other optima that fit as well."""
        covariance: Array = self.rivals.T @ self.rivals / max(len(self.rivals), 1)
        return covariance


class Solver:
    def __init__(self, kernel: Kernel) -> None:
        self.learning_seconds = 0.0
        self.use(kernel)

    def use(self, kernel: Kernel) -> None:
        """Begin anew with this kernel."""
        self.kernel, self._earlier_edges = kernel, NO_RESIDUALS[1]
        self.first_fits = self._learn(NO_RESIDUALS)
        self._has_schedule = not self.first_fits[0].settled

    def learn(self, accepted: Alignment) -> None:
        """The next scan begins with this one's weights, unless the kernel has its own schedule."""
        histograms = accepted.last["histograms"]
        self.first_fits = self._learn(histograms) if self._has_schedule else accepted.fits
        edges = self._earlier_edges + histograms[1]
        self._earlier_edges = edges * min(EDGE_MEMORY / max(sum(edges.tolist()), 1.0), EDGE_DECAY)

    def align(
        self,
        problem: ScanProblem,
        prior: Motion,
        guess: Guess | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Alignment:
        """The most likely motion, given the prior and the loaded scan."""
        problem.use_prior(prior)
        descent = _descent(problem, prior, guess)
        state, plain, last = descent.run("begin_descent"), descent.plain, descent.members["last"]
        sums, histograms, fits = last["sums"], last["histograms"], self.first_fits
        iterations, converged = 0, False
        while not converged and iterations < max_iterations:
            iterations += 1
            sums[:] = problem.linearise(plain.hypothesis, fits)
            descent.run("descend")
            problem.queries = int(plain.last.queries)
            if problem.map.scans == 1:  # no accepted fit has shown the noise yet
                problem.learn_noise(histograms[0])
            previous = fits if iterations > 1 or self._has_schedule else None
            used, fits = fits, self._learn(histograms, previous)
            converged = plain.has_settled and _alike(used[0], fits[0])
        descent.run("end_descent")
        pose, rates, covariance = state["pose"], state["rates"], state["covariance"]
        motion = Motion(prior.stamp, pose, rates, covariance, prior.ripple)
        support, distance = Support.of(last, problem.queries), plain.mahalanobis
        correction, slopes = state["correction"], (state["pull"], state["slope"])
        return Alignment(
            prior, motion, correction, fits, last, support, iterations, distance, *slopes
        )

    def _learn(self, histograms: Array, previous: list[KernelFit] | None = None) -> list[KernelFit]:
        began = time.perf_counter()
        last_planes, last_edges = previous or (None, None)
        planes = self.kernel.fit(histograms[0], 1, previous=last_planes)
        # The edges are few, so the solver can fit them better than they deserve.
        remembered = histograms[1] + self._earlier_edges
        edges = self.kernel.fit(remembered, 2, min_scale=2 * planes.c, previous=last_edges)
        self.learning_seconds += time.perf_counter() - began
        return [planes, edges]


def _descent(problem: ScanProblem, prior: Motion, guess: Guess | None) -> HostStruct:
    descent = HostStruct(
        "Descent",
        prior_pose=prior.pose,
        prior_rates=prior.rates,
        prior_covariance=prior.covariance,
        origin=problem.map.origin,
    )
    descent.plain.reach, descent.plain.cell_size = problem.reach, problem.cell_size
    if guess:
        descent.members["correction"], descent.plain.guess_radius = guess.correction, guess.radius
    return descent


def twist_per_metre(reach: float) -> Array:
    """Along each axis, the motion that moves a point at this range by one metre."""
    return np.array([1.0, 1.0, 1.0, 1 / reach, 1 / reach, 1 / reach])


def _alike(used: KernelFit, learned: KernelFit) -> bool:
    """Whether the kernel has stopped changing. At alpha = 2 the pose alone would not show it."""
    shape_changed = abs(max(used.alpha, -2.0) - max(learned.alpha, -2.0)) > SAME_ALPHA
    scale_changed = not 1 / SAME_SCALE < learned.c / used.c < SAME_SCALE
    return learned.settled and not (shape_changed or scale_changed)
