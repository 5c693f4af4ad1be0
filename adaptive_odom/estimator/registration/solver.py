"""Iteratively reweighted least squares on the motion, learning the kernel as it goes."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.sums import BINS, Linearisation
from adaptive_odom.estimator.registration.support import Support
from adaptive_odom.geometry import Array, se3_exp, se3_log
from adaptive_odom.robust import Kernel, KernelFit

NO_RESIDUALS = np.zeros((2, BINS), np.float32)  # of planes and of edges
NO_AXES, NO_RIVALS = np.zeros((0, 6)), np.zeros((0, 18))
MAX_ITERATIONS = 20
# A scan has too few edges to learn from, so so many residuals of earlier scans count too, fading.
EDGE_MEMORY, EDGE_DECAY = 500.0, 0.98
# The kernels are widened by the pose's covariance, which each iteration leaves this share of.
FADING, GUESS_FADING = 0.1, 0.4
FARTHEST_MATCH = 2.0  # cells; a wider covariance would only let in wrong matches
SETTLED_WIDENING = 0.2  # of c^2, in the mean over the queries
SAME_ALPHA, SAME_SCALE = 0.55, 1.5  # a difference and a ratio; below -2 all alphas are alike
# Neighbouring residuals share the map's errors, so they tell less than their number suggests.
INDEPENDENT_SHARE = 0.1
# Caps the pose's deviation at 10 m, or a long blind stretch would ruin the algebra.
LEAST_INFORMATION = np.diag(np.repeat([1e-2, 0.0, 0.0], 6)) / INDEPENDENT_SHARE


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
    last: Linearisation
    support: Support
    iterations: int
    mahalanobis: float  # the squared correction in the prior's variances, per axis
    pull: Array  # the gradient of the scan's own log likelihood at `motion`
    blind_axes: Array = field(default_factory=NO_AXES.copy)
    rivals: Array = field(default_factory=NO_RIVALS.copy)  # corrections to optima as good as this
    is_unproven: bool = False  # many matches dissent, after a blind stretch or beyond a door

    @property
    def offset(self) -> Array:
        """The twist from the predicted pose to this one."""
        return self.correction[:6]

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
        again = self._has_schedule
        self.first_fits = self._learn(accepted.last.histograms) if again else accepted.fits
        edges = self._earlier_edges + accepted.last.histograms[1]
        self._earlier_edges = edges * min(EDGE_MEMORY / max(float(edges.sum()), 1.0), EDGE_DECAY)

    def align(
        self,
        problem: ScanProblem,
        prior: Motion,
        guess: Guess | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> Alignment:
        """The most likely motion, given the prior and the loaded scan."""
        information = information_of(prior)
        correction = guess.correction if guess else np.zeros(18)
        widening, fading = _first_widening(problem, prior, guess), GUESS_FADING if guess else FADING
        fits = self.first_fits
        iterations, converged = 0, False
        while not converged and iterations < max_iterations:
            iterations += 1
            pose = prior.pose @ se3_exp(correction[:6])
            sums = problem.linearize(pose, prior.rates + correction[6:], fits, widening)
            hessian, gradient = sums.hessian + information, sums.gradient + information @ correction
            step = np.linalg.solve(hessian, gradient)
            correction = _stepped(correction, -step)
            previous = fits if iterations > 1 or self._has_schedule else None
            used, fits = fits, self._learn(sums.histograms, previous)
            converged = bool(
                INDEPENDENT_SHARE * (step @ gradient) < 1.0  # under one standard deviation
                and np.vdot(widening, sums.hessian[:6, :6]) <= SETTLED_WIDENING * problem.queries
                and _alike(used[0], fits[0])
            )
            widening = fading * widening + step[:6] * step[:6, None]
        motion = prior.corrected(correction, np.linalg.inv(hessian) / INDEPENDENT_SHARE)
        support = Support.of(sums, problem.queries)
        pull = information @ correction  # at the optimum the prior's and the scan's balance
        distance = INDEPENDENT_SHARE * float(correction @ pull) / 6
        return Alignment(prior, motion, correction, fits, sums, support, iterations, distance, pull)

    def _learn(self, histograms: Array, previous: list[KernelFit] | None = None) -> list[KernelFit]:
        began = time.perf_counter()
        last_planes, last_edges = previous or (None, None)
        planes = self.kernel.fit(histograms[0], 1, previous=last_planes)
        # The edges are few, so the solver can fit them better than they deserve.
        remembered = histograms[1] + self._earlier_edges
        edges = self.kernel.fit(remembered, 2, min_scale=2 * planes.c, previous=last_edges)
        self.learning_seconds += time.perf_counter() - began
        return [planes, edges]


def _stepped(correction: Array, step: Array) -> Array:
    """A step is in the frame of the corrected pose, so only to a small correction does it add."""
    result: Array = correction + step
    if correction[:6] @ correction[:6] > 0.1**2:
        result[:6] = se3_log(se3_exp(correction[:6]) @ se3_exp(step[:6]))
    return result


def information_of(prior: Motion) -> Array:
    """On the scale of a scan's Hessian."""
    information: Array = np.linalg.inv(prior.covariance) / INDEPENDENT_SHARE + LEAST_INFORMATION
    return information


def twist_per_metre(reach: float) -> Array:
    """Along each axis, the motion that moves a point at this range by one metre."""
    return np.array([1.0, 1.0, 1.0, 1 / reach, 1 / reach, 1 / reach])


def _first_widening(problem: ScanProblem, prior: Motion, guess: Guess | None) -> Array:
    """The covariance that the kernels start widened by."""
    per_metre = twist_per_metre(problem.reach)
    if guess:
        return np.diag((guess.radius * per_metre) ** 2)
    covariance, most = 2 * prior.covariance[:6, :6], FARTHEST_MATCH * problem.cell_size * per_metre
    shrink = np.minimum(most / np.sqrt(covariance.diagonal()), 1.0)
    bounded: Array = covariance * shrink * shrink[:, None]
    return bounded


def _alike(used: KernelFit, learned: KernelFit) -> bool:
    """Whether the kernel has stopped changing. At alpha = 2 the pose alone would not show it."""
    shape_changed = abs(max(used.alpha, -2.0) - max(learned.alpha, -2.0)) > SAME_ALPHA
    scale_changed = not 1 / SAME_SCALE < learned.c / used.c < SAME_SCALE
    return learned.settled and not (shape_changed or scale_changed)
