"""Recognises the scans of a 2D laser, whichever plane they lie in."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

FEWEST_POINTS = 30
MOST_THICKNESS = 0.004  # metres RMS: a 2D scan is flat but for the rounding of its coordinates
LEAST_WIDTH = 0.05  # metres RMS, or the points are a line, which lies in many planes
# A laser has one range per bearing. So most points are within this share of the next one's range.
RANGE_STEP, LEAST_SMOOTH_SHARE = 0.1, 0.7
LEAST_ELEVATION_SPREAD = 1e-3  # in its sine; under this the points are one beam's


@dataclass(frozen=True)
class ScanPlane:
    normal: Array  # unit, in the scan's frame
    offset: float  # metres along the normal

    @classmethod
    def of(cls, points: Array) -> ScanPlane | None:
        """None for a cloud with depth, and for bare ground, which is flat too."""
        for centre in (np.zeros(3), points.mean(axis=0, dtype=float)):
            spread = (points - centre).T @ (points - centre) / len(points)
            variances, axes = np.linalg.eigh(spread)
            if variances[0] > MOST_THICKNESS**2 or variances[1] < LEAST_WIDTH**2:
                continue
            # No sensor sees a surface that it lies in. But a laser's scans may come in the frame
            # of the robot, whose origin is off their plane.
            if not centre.any() or _is_outline(points, axes[:, 1:]):
                return cls(axes[:, 0], float(axes[:, 0] @ centre))
        return None

    def holds(self, points: Array) -> bool:
        heights = points @ self.normal - self.offset
        return math.sqrt(heights @ heights / len(points)) < 2 * MOST_THICKNESS


def _is_outline(points: Array, plane_axes: Array) -> bool:
    """Whether points in a plane trace walls, and not the rings that beams draw on the ground."""
    u, v = (points @ plane_axes).T
    ranges = np.hypot(u, v)[np.argsort(np.arctan2(v, u))]
    smooth = np.abs(np.diff(ranges)) < RANGE_STEP * ranges[1:]
    sines = points[:, 2] / np.linalg.norm(points, axis=1)
    return bool(smooth.mean() > LEAST_SMOOTH_SHARE and sines.std() > LEAST_ELEVATION_SPREAD)
