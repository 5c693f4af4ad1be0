"""Aligns a scan again from other guesses, after a fit much worse than usual."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.registration.scan_problem import Draw
from adaptive_odom.registration.search import Search, axes_of
from adaptive_odom.registration.solver import Alignment

GUESSES_PER_CENTRE = 18  # a longer retry would cost the next scans, and so cause the next retry


class Retry(Search):
    def run(self, first: Alignment, straight_on: Array, enough: float) -> Alignment:
        """Search coarsely until a score is `enough`, and refine the best, which may be `first`."""
        self._problem.load(self._scan, Draw(effort=0.4, coarser=1))
        tried = [self._try(self._offset_to(first.motion.pose), 8)]
        for offset in self._offsets(tried, self._offset_to(straight_on)):
            if tried[-1].support.score > enough:
                break
            tried.append(self._try(offset, 8))
        self._problem.load(self._scan)
        rival = self._refine(max(tried, key=self._merit))
        # The last alignment to run leaves its matches behind for viewers.
        return rival if self._beats(rival, first) else self._refine(first, stay_near=True)

    def _offsets(self, tried: list[Alignment], straight_on: Array) -> Iterator[Array]:
        axes = axes_of(tried[0].support)
        yield straight_on
        yield from islice(self._around(straight_on, axes), GUESSES_PER_CENTRE)
        yield from islice(self._around(np.zeros(6), axes), GUESSES_PER_CENTRE)
        best = max(tried, key=self._merit)  # often right but for one axis
        nearby = self._around(best.correction[:6], axes_of(best.support))
        yield from islice(nearby, GUESSES_PER_CENTRE)
