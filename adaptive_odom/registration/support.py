"""How firmly the close fits of a scan hold each direction of travel, whatever the kernel."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

WEAK_SHARE = 0.05  # of the whole, below which an axis is weak
SLACK = 2e-3  # keeps a score above zero when nothing holds an axis


@dataclass(frozen=True)
class Support:
    holds: Array  # per query, along each axis, from the weakest
    axes: Array  # unit rows, in the sensor's frame

    @classmethod
    def of(cls, sums: Array, queries: int) -> Support:
        holds, axes = np.linalg.eigh(sums / max(queries, 1))
        return cls(np.maximum(holds, 0.0), axes.T)

    @property
    def inlier_share(self) -> float:
        return min(sum(self.holds.tolist()), 1.0)

    @property
    def score(self) -> float:
        """The geometric mean over the axes, so that the ground alone earns little."""
        x, y, z = self.holds.tolist()
        return float(((x + SLACK) * (y + SLACK) * (z + SLACK)) ** (1 / 3))

    @property
    def has_weak_axis(self) -> bool:
        return bool(self.holds[0] < WEAK_SHARE * self.inlier_share)

    def weak_axes(self) -> Array:
        """The two weakest axes, each replaced by zeros unless it is weak."""
        weak: Array = self.axes[:2] * (self.holds[:2, None] < WEAK_SHARE * self.inlier_share)
        return weak
