"""Learns the error that all beams' elevations share.

It bends flat ground into a cone about the sensor, so that the path curves upwards or downwards.
"""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.sensor.overlap import Overlap, RobustFit, Sighting
from adaptive_odom.estimator.registration.surroundings import is_cone
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.geometry import Array

# Distances between scans, in RMS ranges. From nearer than BASELINE, the errors of single beams
# outweigh the common one; from much farther, two scans share too little.
BASELINE = 1.0
EARLY_SPACING = 0.5  # between keyframes, until there are EARLY_READINGS; BASELINE from then on
EARLY_READINGS, FEWEST_READINGS, MOST_READINGS = 12, 3, 256
PAIR_NOISE = 0.02  # metres: real surfaces differ by this much when seen from two sides
# As variances, in those of one reading's own fit: its scatter, and the bias that all share.
SCATTER, BIAS = 3.0, 0.3
LEAST_DEVIATION = math.radians(0.01)  # a real sensor's other errors can mimic this much
OUTLIER = 3.0  # standard deviations from the median, at which a reading is clipped
SIGNIFICANT = 2.0  # standard deviations from zero, at which half of the estimate is applied
MOST_OFFSET = math.radians(2.0)  # more is no calibration error


class Keyframe(NamedTuple):
    sighting: Sighting
    offset: float  # that its points were raised by


class ElevationLearner:
    def __init__(self) -> None:
        self.offset = 0.0  # radians to add to every beam's elevation
        self._keyframes: deque[Keyframe] = deque(maxlen=2 * round(BASELINE / EARLY_SPACING))
        self._readings: deque[tuple[float, float]] = deque(maxlen=MOST_READINGS)

    def forget_map(self) -> None:
        self._keyframes.clear()

    def learn(self, scan: ThinnedScan, pose: Array, sight: Callable[[], Sighting]) -> None:
        """Does nothing until the sensor has moved on from the last keyframe."""

        def distance_to(keyframe: Keyframe) -> float:
            there = keyframe.sighting.pose
            return math.dist(there[:3, 3].tolist(), pose[:3, 3].tolist()) / scan.reach

        spacing = EARLY_SPACING if len(self._readings) < EARLY_READINGS else BASELINE
        if self._keyframes and distance_to(self._keyframes[-1]) < spacing:
            return
        new = Keyframe(sight(), self.offset)
        behind = [old for old in self._keyframes if distance_to(old) >= BASELINE]
        self._keyframes.append(new)
        if behind and (reading := _reading(behind[-1], new, scan.voxel_size)):
            self._readings.append(reading)
            if len(self._readings) >= FEWEST_READINGS:
                self.offset = _offset_from(*np.array(self._readings).T)


def _reading(old: Keyframe, new: Keyframe, voxel_size: float) -> tuple[float, float] | None:
    """The offset at which two scans agree best, whatever the pose between, and its variance."""
    if is_cone(new.sighting.rays):  # to a narrow view, raised beams look much like a tilted sensor
        return None
    overlap = Overlap(old.sighting, new.sighting, voxel_size, PAIR_NOISE)
    if not overlap.is_ample:
        return None
    old_rise, new_rise = _rise_per_radian(old.sighting), _rise_per_radian(new.sighting)
    old_placed = old.sighting.placed + (new.offset - old.offset) * old_rise
    jacobian = np.column_stack([overlap.gaps(old_rise, new_rise), overlap.by_pose])
    fit = RobustFit.of(jacobian, overlap.gaps(old_placed, new.sighting.placed))
    return new.offset + float(fit.step[0]), float(fit.covariance[0, 0])


def _rise_per_radian(sighting: Sighting) -> Array:
    """How each point moves as its beam is raised."""
    x, y, z = sighting.rays.T
    radius = np.sqrt(x * x + y * y + 1e-12)
    return sighting.turned(np.column_stack([-z * x / radius, -z * y / radius, radius]))


def _offset_from(values: Array, variances: Array) -> float:
    """Their robust mean, or next to nothing unless it stands out from its own error."""
    median, margins = statistics.median(values.tolist()), OUTLIER * np.sqrt(SCATTER * variances)
    mean = float(np.average(values.clip(median - margins, median + margins), weights=1 / variances))
    typical = 1 / float(np.mean(1 / variances))
    variance = typical * (SCATTER / len(values) + BIAS) + LEAST_DEVIATION**2
    odds = (mean**2 / (SIGNIFICANT**2 * variance)) ** 2
    return min(max(mean * odds / (1 + odds), -MOST_OFFSET), MOST_OFFSET)
