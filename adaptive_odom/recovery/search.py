"""What the searches share: trying starting guesses, and ranking what comes of them."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.motion.state import Motion
from adaptive_odom.recovery.blindness import coast_where_blind
from adaptive_odom.recovery.offsets import Offsets
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.solver import Alignment, Guess, Solver, twist_per_metre
from adaptive_odom.registration.thinning import ThinnedScan

DISTINCT = 2.5  # how many times the usual hold along a weak axis makes a find
NO_HOLD = 2e-3  # per query; noise in the normals gives about half of it


class Search:
    """One search, for one scan. `guesses` counts what it has tried."""

    def __init__(
        self, solver: Solver, problem: ScanProblem, scan: ThinnedScan, last: Motion, prior: Motion
    ) -> None:
        self._solver, self._problem, self._scan = solver, problem, scan
        self._last, self._prior = last, prior
        self._offsets = Offsets(problem, last, prior)
        # Gives the rates that most likely go with an offset.
        self._gain = np.linalg.solve(prior.covariance[:6, :6], prior.covariance[:6]).T
        slack = np.diag((scan.voxel_size * twist_per_metre(scan.reach)) ** 2)
        self._information = np.linalg.inv(prior.covariance[:6, :6] + slack)
        self.guesses = 0

    def _slide(self, fit: Alignment, axis: Array, most: int) -> Alignment:
        """The best fit along an axis through this one. If none stands out, the prediction's."""
        self._problem.distrust(np.array([axis, np.zeros(3)]))
        offsets = [fit.correction[:6], *self._offsets.in_line(fit.correction[:6], axis, most)]
        first, *row = rivals = [self._try(offset, 4, stay_near=True) for offset in offsets]
        best = self._better(first, self._best(row))
        # Traffic can fit best of all, but the world reaches farther out.
        fair = (rival for rival in rivals if rival.support.score >= 0.35 * best.support.score)
        outermost = max(fair, key=self._outer_merit)
        if self._outer_merit(outermost) > 2 * self._outer_merit(best):
            best = outermost
        if self._stands_out(best, rivals):
            return self._refine(best, stay_near=True)
        self._problem.distrust(fit.support.weak_axes())
        level = self._refine(row[len(row) // 2], stay_near=True)
        return coast_where_blind(level, self._scan.reach)

    def _stands_out(self, best: Alignment, rivals: list[Alignment]) -> bool:
        apart = 2 * self._problem.cell_size
        others = [rival for rival in rivals if rival.motion.distance_from(best.motion) > apart]
        usual = median([other.last.outer_hold for other in others] or [0.0])
        distinct = best.last.outer_hold * self._plausibility(best) > DISTINCT * usual
        return distinct and bool(best.support.holds[0] > NO_HOLD)

    def _try(self, offset: Array, iterations: int, stay_near: bool = False) -> Alignment:
        self.guesses += 1
        guess = Guess(self._gain @ offset, 0.7 * self._problem.cell_size, stay_near)
        return self._solver.align(self._problem, self._prior, guess, iterations)

    def _refine(self, rough: Alignment, stay_near: bool = False) -> Alignment:
        guess = Guess(rough.correction, 0.25 * self._problem.cell_size, stay_near)
        return self._solver.align(self._problem, rough.prior, guess)

    def _best(self, fits: Iterable[Alignment]) -> Alignment:
        return max(fits, key=self._merit)

    def _better(self, first: Alignment, rival: Alignment) -> Alignment:
        return rival if self._merit(rival) > 1.1 * self._merit(first) else first

    def _merit(self, fit: Alignment) -> float:
        return fit.support.score * self._plausibility(fit)

    def _outer_merit(self, fit: Alignment) -> float:
        return fit.last.outer_hold * self._plausibility(fit)

    def _plausibility(self, fit: Alignment) -> float:
        """The next rack of an aisle, or the far end of a room, can fit as well as the truth."""
        offset = fit.correction[:6]
        return 1 / (1 + 0.05 * float(offset @ self._information @ offset))
