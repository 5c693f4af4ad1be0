"""Gathers the parts of a sweep that a driver sends as clouds of their own.

Parts look different ways, and the view comes round again with each sweep. So the number of parts
is the number of clouds until one looks where an earlier one did.
"""

from __future__ import annotations

from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.point_times import sample_rows
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.geometry import Array

LONGEST_SWEEP, LONGEST_PART = 0.3, 0.12  # seconds
FEWEST_RAYS = 10
READINGS = 9  # of the number of parts, after which it is settled
# A squared distance between two views, in their own variances. Adjacent sectors are 6 apart.
SAME_VIEW = 3.0


class View(NamedTuple):
    end: float
    mean: Array  # of the rays' directions
    covariance: Array

    @classmethod
    def of(cls, cloud: Sweep) -> View | None:
        rays = cloud.points[sample_rows(len(cloud.points))].astype(float)
        ranges = np.sqrt(np.einsum("ij,ij->i", rays, rays))
        is_return = (ranges > 0) & (ranges < np.inf)
        if is_return.sum() < FEWEST_RAYS:
            return None
        directions = rays[is_return] / ranges[is_return, None]
        return cls(cloud.end, directions.mean(axis=0), np.cov(directions.T))

    def is_like(self, other: View) -> bool:
        apart = self.mean - other.mean
        spread = apart @ (self.covariance + other.covariance) @ apart
        return bool((apart @ apart) ** 2 <= SAME_VIEW * spread)


class Slices:
    def __init__(self) -> None:
        self._views: deque[View] = deque()
        self._readings: list[int] = []
        self._held: list[Sweep] = []
        self.parts = 1  # of the last whole sweep

    def gathered(self, cloud: Sweep) -> Sweep | None:
        """The sweep that this cloud completes, or None if more are to come."""
        parts = self._count_parts(cloud)
        self._held = [part for part in self._held if 0 < cloud.end - part.end < LONGEST_SWEEP]
        if parts is None or len(self._held) + 1 < parts:
            self._held.append(cloud.copy())
            return None
        earlier, self._held, self.parts = self._held[len(self._held) + 1 - parts :], [], parts
        return Sweep.joined([*earlier, cloud]) if earlier else cloud

    def _count_parts(self, cloud: Sweep) -> int | None:
        """None while the first view has not come round again."""
        if len(self._readings) < READINGS:
            with np.errstate(invalid="ignore"):  # a driver may send a signalling NaN
                view = View.of(cloud)
            if view is None or not self._views:
                self._views.extend([view] if view else [])
                return median_low(self._readings or [1])
            self._read(view)
        return median_low(self._readings) if self._readings else None

    def _read(self, view: View) -> None:
        views = self._views
        lags = (lag for lag, old in enumerate(reversed(views), 1) if view.is_like(old))
        if not 0 < view.end - views[-1].end < LONGEST_PART:
            self._readings.append(1)
        elif parts := next(lags, int(view.end - views[0].end > LONGEST_SWEEP)):
            self._readings.append(parts)
        views.append(view)
        while view.end - views[0].end > LONGEST_SWEEP:
            views.popleft()
