"""What the searches share: making starting guesses, trying them and ranking the results."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.solver import Alignment, Guess, Solver
from adaptive_odom.registration.support import Support
from adaptive_odom.registration.thinning import ThinnedScan

TURN_STRIDE = 0.25  # radians between guesses
MOST_STRIDES = 12


class Search:
    """One search, for one scan. `guesses` counts what it has tried."""

    def __init__(
        self, solver: Solver, problem: ScanProblem, scan: ThinnedScan, prior: Motion
    ) -> None:
        self._solver, self._problem, self._scan, self._prior = solver, problem, scan, prior
        # Gives the rates that most likely go with an offset of the pose.
        self._gain = np.linalg.solve(prior.covariance[:6, :6], prior.covariance[:6]).T
        self._false_pole_rows = 7.0  # as many fit by chance
        self.guesses = 0

    def _around(self, centre: Array, axes: Array) -> Iterator[Array]:
        """Offsets along each axis, out to three standard deviations, the nearest first."""
        T_prior_centre = se3_exp(centre)
        for multiple in range(1, MOST_STRIDES + 1):
            for axis in axes:
                distance = multiple * (
                    TURN_STRIDE if axis[3:].any() else 2 * self._problem.cell_size
                )
                deviation = math.sqrt(axis @ self._prior.covariance[:6, :6] @ axis)
                if multiple <= 2 or distance <= 3 * deviation:
                    for sign in (1, -1):
                        yield se3_log(T_prior_centre @ se3_exp(sign * distance * axis))

    def _try(self, offset: Array, iterations: int, stay_near: bool = False) -> Alignment:
        self.guesses += 1
        guess = Guess(self._gain @ offset, 0.7 * self._problem.cell_size, stay_near)
        return self._solver.align(self._problem, self._prior, guess, iterations)

    def _refine(self, rough: Alignment, stay_near: bool = False) -> Alignment:
        guess = Guess(rough.correction, 0.25 * self._problem.cell_size, stay_near)
        return self._solver.align(self._problem, self._prior, guess)

    def _offset_to(self, pose: Array) -> Array:
        return se3_log(invert(self._prior.pose) @ pose)

    def _merit(self, alignment: Alignment) -> float:
        return alignment.support.merit(self._false_pole_rows)

    def _beats(self, rival: Alignment, first: Alignment) -> bool:
        """Keeping pace with traffic can fit better than the truth, but not suddenly."""
        deviation = math.sqrt(self._prior.covariance[:3, :3].trace())
        sudden = rival.motion.distance_from(self._prior) > 5 * deviation + self._problem.cell_size
        return self._merit(rival) > (2.2 if sudden else 1.1) * self._merit(first)


def axes_of(support: Support) -> Array:
    """Unit twists: along the weakest direction, about the vertical, and sideways."""
    vertical = int(np.abs(support.axes[:, 2]).argmax())
    axes = np.zeros((3, 6))
    axes[0, :3], axes[1, 3:] = support.axes[0], support.axes[vertical]
    axes[2, :3] = support.axes[2 if vertical == 1 else 1]
    return axes
