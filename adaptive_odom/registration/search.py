"""Registration from many starting guesses, for when the prediction cannot be relied on."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.scan_problem import Draw, ScanProblem
from adaptive_odom.registration.solver import Alignment, Guess, Solver
from adaptive_odom.registration.support import Support
from adaptive_odom.registration.thinning import ThinnedScan

TURN_STRIDE = 0.25  # radians between guesses
MOST_STRIDES = 12
FIRM_SHARE = 0.15  # an axis with this much of the support needs no search on the first step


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

    def first_step(self, start: Motion) -> Alignment:
        """The step from a map's first scan, at `start`, with an unknown velocity.

        Both sweeps are skewed much alike, so they are matched as they are.
        """
        self._problem.load(self._scan, Draw(effort=1.5, rigid=True))
        self.guesses += 1
        first = self._solver.align(self._problem, self._prior)
        if first.support.holds[0] > FIRM_SHARE * first.support.inlier_share:
            return first
        # A wrong step leaves one axis weak, and a wrong turn two.
        axes = _axes_of(first.support)[: 3 if first.support.weak_axes()[1].any() else 1]
        offsets = [self._offset_to(start.pose), *self._around(np.zeros(6), axes)]
        if start.twist.any():
            offsets.append(np.zeros(6))
        rivals = [self._try(offset, 4, stay_near=True) for offset in offsets]

        still = [rival for rival in rivals if self._creeps(rival, start)]
        self._discount_false_poles(rivals, still)
        moving = [rival for rival in rivals if not self._creeps(rival, start)]
        refined = self._refine(max(moving, key=self._merit, default=first), stay_near=True)
        best = max([refined, *still], key=self._merit)
        best = best if self._beats(best, first) else first
        unsure = self._creeps(best, start) and best.support.has_weak_axis
        return self._look_closely(best) if unsure else best

    def retry(self, first: Alignment, straight_on: Array, enough: float) -> Alignment:
        """Search coarsely until a score is `enough`, and refine the best, which may be `first`."""
        self._problem.load(self._scan, Draw(effort=0.4, coarser=1))
        tried = [self._try(self._offset_to(first.motion.pose), 8)]
        for offset in self._retry_offsets(tried, self._offset_to(straight_on)):
            if tried[-1].support.score > enough:
                break
            tried.append(self._try(offset, 8))
        self._problem.load(self._scan)
        rival = self._refine(max(tried, key=self._merit))
        # The last alignment to run leaves its matches behind for viewers.
        return rival if self._beats(rival, first) else self._refine(first, stay_near=True)

    def _creeps(self, fit: Alignment, start: Motion) -> bool:
        return fit.motion.distance_from(start) < self._problem.cell_size

    def _discount_false_poles(self, rivals: list[Alignment], still: list[Alignment]) -> None:
        """Far along a wall, single columns of points look like poles.

        They fit at a standstill, and elsewhere about as often as anything fits by chance.
        """
        holds = sorted(rival.support.holds[0] * self._problem.queries for rival in rivals)
        at_rest = (1.3 * rival.support.pole_rows for rival in still)
        self._false_pole_rows = max(self._false_pole_rows, 2 * holds[len(holds) // 4], *at_rest)

    def _look_closely(self, rough: Alignment) -> Alignment:
        """Tells a standstill from a walk along a corridor.

        Where scan lines are sparse they span false planes, which move with the sensor and outweigh
        shallow door frames. Full patches have no such planes, and show the frames' relief.
        """
        self._problem.load(self._scan, Draw(effort=4.0, least_points=4, rigid=True, tolerance=0.25))
        stride = _axes_of(rough.support)[0] * self._problem.cell_size
        offsets = (rough.correction[:6] + multiple * stride for multiple in (0, 1, -1, 2, -2))
        first, *rivals = (self._try(offset, 6, stay_near=True) for offset in offsets)
        best = max(rivals, key=lambda rival: rival.support.inlier_share)
        return best if best.support.inlier_share > 1.02 * first.support.inlier_share else first

    def _retry_offsets(self, tried: list[Alignment], straight_on: Array) -> Iterator[Array]:
        axes = _axes_of(tried[0].support)
        yield straight_on
        yield from self._around(straight_on, axes)
        yield from self._around(np.zeros(6), axes)
        best = max(tried, key=self._merit)  # often right but for one axis
        yield from self._around(best.correction[:6], _axes_of(best.support))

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


def _axes_of(support: Support) -> Array:
    """Unit twists: along the weakest direction, about the vertical, and sideways."""
    vertical = int(np.abs(support.axes[:, 2]).argmax())
    axes = np.zeros((3, 6))
    axes[0, :3], axes[1, 3:] = support.axes[0], support.axes[vertical]
    axes[2, :3] = support.axes[2 if vertical == 1 else 1]
    return axes
