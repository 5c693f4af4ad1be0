"""Aligns a scan again from other guesses, after a gap or a fit much worse than usual."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.recovery.search import Search
from adaptive_odom.registration.scan_problem import Draw
from adaptive_odom.registration.solver import Alignment

NEAR_SECONDS = 0.8  # of travel: what is nearer after a gap may have come along


class Retry(Search):
    def run(
        self, first: Alignment, straight_on: Array, enough: float, after_gap: bool
    ) -> Alignment:
        """Search coarsely until a merit is `enough`, and refine the best, which may be `first`."""
        near = min(NEAR_SECONDS * self._prior.speed, self._scan.reach) if after_gap else 0.0
        self._problem.load(self._scan, Draw(effort=0.3, least_range=near, coarser=1))
        tried: list[Alignment] = []
        for offset in self._starts(tried, first, self._offsets.to(straight_on)):
            tried.append(fit := self._try(offset, 6))
            if self._merit(fit) > enough and not (after_gap and fit.support.has_weak_axis):
                break
        self._problem.load(self._scan, Draw(effort=2.0 if after_gap else 1.0, least_range=near))
        best = self._better(self._refine(first, stay_near=True), self._refine(self._best(tried)))
        if after_gap and best.support.has_weak_axis:
            return self._slide(best, self._offsets.way(best.support), most=12)
        # The last alignment to run leaves its matches behind for viewers.
        return self._refine(best, stay_near=True)

    def _starts(
        self, tried: list[Alignment], first: Alignment, straight_on: Array
    ) -> Iterator[Array]:
        yield from (first.correction[:6], straight_on, np.zeros(6))
        yield from self._offsets.around(straight_on, self._best(tried).support, on_the_spot=True)
        yield from self._offsets.around(np.zeros(6), self._best(tried).support, on_the_spot=False)
        best = self._best(tried)  # often right but for one axis
        yield from self._offsets.around(best.correction[:6], best.support, on_the_spot=False)
