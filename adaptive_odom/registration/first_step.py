"""Finds the first step of a map, when the velocity could be anything."""

from __future__ import annotations

import numpy as np

from adaptive_odom.registration.blindness import coast_where_blind
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.scan_problem import Draw
from adaptive_odom.registration.search import Search, axes_of
from adaptive_odom.registration.solver import Alignment

FIRM_SHARE = 0.15  # an axis with this much of the support needs no search on the first step
NO_HOLD = 2e-3  # per query; noise in the normals gives about half of it


class FirstStep(Search):
    def run(self, start: Motion) -> Alignment:
        """The step from a map's first scan, at `start`, with an unknown velocity.

        Both sweeps are skewed much alike, so they are matched as they are.
        """
        self._problem.load(self._scan, Draw(effort=1.5, rigid=True))
        self.guesses += 1
        first = self._solver.align(self._problem, self._prior)
        if first.support.holds[0] > FIRM_SHARE * first.support.inlier_share:
            return first
        # A wrong step leaves one axis weak, and a wrong turn two.
        axes = axes_of(first.support)[: 3 if first.support.weak_axes()[1].any() else 1]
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
        if best.support.holds[0] < NO_HOLD and best.support.pole_rows <= self._false_pole_rows:
            return self._coast(first)
        unsure = self._creeps(best, start) and best.support.has_weak_axis
        return self._look_closely(best) if unsure else best

    def _coast(self, first: Alignment) -> Alignment:
        """No guess found a hold, so any velocity along the weak axes would be made of noise."""
        self._problem.distrust(first.support.weak_axes())
        fit = self._solver.align(self._problem, self._prior)
        return coast_where_blind(fit, self._prior, self._scan.reach, elapsed=0.0)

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
        stride = axes_of(rough.support)[0] * self._problem.cell_size
        offsets = (rough.correction[:6] + multiple * stride for multiple in (0, 1, -1, 2, -2))
        first, *rivals = (self._try(offset, 6, stay_near=True) for offset in offsets)
        best = max(rivals, key=lambda rival: rival.support.inlier_share)
        return best if best.support.inlier_share > 1.02 * first.support.inlier_share else first
