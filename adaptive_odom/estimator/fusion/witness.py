"""How far to believe one kind of reading: now by a learned kernel, and lately by a running sum."""

from __future__ import annotations

import numpy as np

from adaptive_odom.robust.adaptive import AdaptiveKernel
from adaptive_odom.robust.bins import SQUARED_RESIDUALS, histogram_of, weights_at

ORDINARY = 3.0  # times the kernel's c: an innovation up to this has its full weight
MEMORY = 0.99  # of the histogram, per step
# What the kernel knows before any step, and never forgets: innovations are about one standard
# deviation long, and faults happen.
EXPECTED = histogram_of(np.r_[np.linspace(0.5, 6.0, 20), np.geomspace(30.0, 1e4, 20)])
# Log likelihood ratios. One step adds at most MOST_GAIN, so that trust takes a few.
MOST_GAIN, TRUSTED, REFUTED = 3.0, 5.0, -10.0
CEILING, FLOOR = 25.0, -12.0  # bound how long the past outweighs the present


class Witness:
    def __init__(self) -> None:
        self._kernel, self._counts = AdaptiveKernel(), np.zeros(len(SQUARED_RESIDUALS))
        self._evidence = 0.0
        self.is_trusted = False
        self.is_faulty = False  # it was refuted, and has not earned its way back
        self.is_proven = False  # it was trusted in full at some time

    @property
    def is_refuted(self) -> bool:
        return self._evidence < REFUTED

    @property
    def is_sure(self) -> bool:
        return self._evidence > CEILING - TRUSTED

    def weight(self, squared_distance: float) -> float:
        """Equation (10): from 0 to 1, for a 3-vector's squared Mahalanobis distance."""
        if squared_distance <= ORDINARY**2:
            return 1.0
        fit = self._kernel.fit(self._counts + EXPECTED, 3, min_scale=1.0)
        lengths = np.array([squared_distance, (ORDINARY * fit.c) ** 2])
        weight, full = weights_at(lengths, fit.weights).tolist()
        return min(max(weight / full, 1e-6), 1.0)

    def add(self, evidence: float, squared_distance: float | None = None) -> None:
        """Takes note of a step. The kernel learns from it if a distance is given."""
        self._evidence = min(max(self._evidence + min(evidence, MOST_GAIN), FLOOR), CEILING)
        self.is_trusted = self._evidence > (TRUSTED / 2 if self.is_trusted else TRUSTED)
        self.is_faulty = self.is_refuted or (self.is_faulty and not self.is_trusted)
        self.is_proven |= self.is_sure
        if squared_distance is not None and not self.is_faulty:
            self._counts *= MEMORY
            self._counts[SQUARED_RESIDUALS[:-1].searchsorted(squared_distance)] += 1

    def reopen(self) -> None:
        """The evidence so far was about something else."""
        self._evidence, self.is_trusted, self.is_proven = 0.0, False, False

    def acquit(self) -> None:
        self._evidence, self.is_trusted, self.is_faulty = CEILING, True, False
