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
RANGE_STEP, LEAST_SMOOTH_SHARE = 0.1, 0.6
# If more than this share of the points has one elevation, to this much in its sine, it is a beam's.
MOST_RING_SHARE, RING_WIDTH = 0.4, 1e-4


@dataclass(frozen=True)
class ScanPlane:
    normal: Array  # unit, in the scan's frame
    offset: float  # metres along the normal

    @classmethod
    def of(cls, points: Array) -> ScanPlane | None:
        """None for a cloud with depth, and for bare ground, which is flat too."""
        # Through the origin first, which fixes the plane even if only one wall is in sight. But a
        # laser's scans may also come in the frame of the robot.
        for centre in (np.zeros(3), points.mean(axis=0, dtype=float)):
            variances, axes = _principal_axes(points - centre)
            if variances[0] < MOST_THICKNESS**2 and variances[1] > LEAST_WIDTH**2:
                is_ground = not _is_outline(points @ axes[:, 1:]) or (
                    centre.any() and _is_ring(points)
                )
                return None if is_ground else cls(axes[:, 0], float(axes[:, 0] @ centre))
        return None

    def levelled(self, sensors: Array) -> Array:
        """Lasers at different heights see the same walls, so all count as level with the first."""
        level: Array = sensors - np.outer((sensors - sensors[0]) @ self.normal, self.normal)
        return level

    def holds(self, points: Array) -> bool:
        heights = points @ self.normal - self.offset
        return math.sqrt(heights @ heights / len(points)) < 2 * MOST_THICKNESS


def has_depth(points: Array) -> bool:
    variances, _ = _principal_axes(points - points.mean(axis=0, dtype=float))
    return bool(variances[0] > MOST_THICKNESS**2)


def _principal_axes(offsets: Array) -> tuple[Array, Array]:
    variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    return variances, axes


def _is_outline(in_plane: Array) -> bool:
    """Whether (N, 2) points trace walls, and not the rings that beams draw on the ground."""
    u, v = in_plane.T
    ranges = np.hypot(u, v)[np.argsort(np.arctan2(v, u))]
    return bool((np.abs(np.diff(ranges)) < RANGE_STEP * ranges[1:]).mean() > LEAST_SMOOTH_SHARE)


def _is_ring(points: Array) -> bool:
    sines = points[:, 2] / np.linalg.norm(points, axis=1)
    return bool((np.abs(sines - np.median(sines)) < RING_WIDTH).mean() > MOST_RING_SHARE)
