"""Finds the first step of a map, when the velocity could be anything."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.recovery.blindness import FALSE_OUTER_HOLD
from adaptive_odom.recovery.offsets import shift_by
from adaptive_odom.recovery.search import Search
from adaptive_odom.registration.scan_problem import Draw
from adaptive_odom.registration.solver import Alignment

FIRM_SHARE = 0.15  # an axis with this much of the support needs no search on the first step


class FirstStep(Search):
    def run(self) -> Alignment:
        """Both sweeps are skewed much alike, so they are matched as they are."""
        self._problem.load(self._scan, Draw(effort=1.5, rigid=True))
        self.guesses += 1
        fit = self._solver.align(self._problem, self._prior)
        if fit.support.holds[0] > FIRM_SHARE * fit.support.inlier_share:
            return fit
        if fit.support.weak_axes()[1].any():  # a wrong step leaves one axis weak, a wrong turn two
            offsets = self._offsets.around(np.zeros(6), fit.support, on_the_spot=True)
            fit = self._better(fit, self._best(self._try(offset, 4) for offset in offsets))
        fit = self._slide(fit, self._way_of(fit), most=24)
        creeps = fit.motion.distance_from(self._last) < self._problem.cell_size
        hemmed_in = fit.support.has_weak_axis and fit.last.outer_hold <= FALSE_OUTER_HOLD
        unsure = creeps and hemmed_in and len(fit.blind_axes) == 0
        return self._look_closely(fit) if unsure else fit

    def _way_of(self, fit: Alignment) -> Array:
        """The weakest axis. If that is unclear, the step's own, which may be the traffic's."""
        step, holds = fit.correction[:3], fit.support.holds
        length = float(np.linalg.norm(step))
        unclear = holds[1] < 2 * holds[0] and length > self._problem.cell_size
        way: Array = step / length if unclear else fit.support.axes[0]
        return way

    def _look_closely(self, rough: Alignment) -> Alignment:
        """Tells a standstill from a walk along a corridor.

        Where scan lines are sparse they span false planes, which move with the sensor and outweigh
        shallow door frames. Full patches have no such planes, and show the frames' relief.
        """
        self._problem.load(self._scan, Draw(effort=4.0, least_points=4, rigid=True, tolerance=0.25))
        stride = shift_by(rough.support.axes[0]) * self._problem.cell_size
        offsets = (rough.correction[:6] + multiple * stride for multiple in (0, 1, -1, 2, -2))
        first, *rivals = (self._try(offset, 6, stay_near=True) for offset in offsets)
        best = max(rivals, key=lambda rival: rival.support.inlier_share)
        return best if best.support.inlier_share > 1.02 * first.support.inlier_share else first
