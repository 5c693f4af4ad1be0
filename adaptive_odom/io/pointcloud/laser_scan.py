"""The ranges of a 2D laser as points in its plane."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError
from adaptive_odom.io.pointcloud.time_field import LONGEST_SWEEP


def laser_points(message: Any) -> Array:
    """One row per beam of a LaserScan; NaN where it has no return."""
    ranges = np.asarray(message.ranges, np.float32)
    if len(ranges) == 0:
        raise CloudError("the laser scan is empty")
    first, step = float(message.angle_min), float(message.angle_increment)
    if not math.isfinite(first + step) or step == 0:
        raise CloudError(f"the laser scan has angle_min {first:g} and angle_increment {step:g}")
    # Many drivers report a miss as range_max itself, and some leave both limits at 0.
    farthest = message.range_max if message.range_max > 0 else math.inf
    returned = (ranges > 0) & ~(ranges < message.range_min) & (ranges < farthest)
    angles = first + step * np.arange(len(ranges))
    points = np.zeros((len(ranges), 3), np.float32)
    points[:, 0], points[:, 1] = ranges * np.cos(angles), ranges * np.sin(angles)
    points[~returned] = np.nan
    return points


def laser_times(message: Any) -> Array | None:
    """Seconds from the stamp, which is the first beam's. Simulators take all beams at once."""
    step = float(message.time_increment)  # negative where a driver has reversed the beams
    if not 0 < abs(step) * len(message.ranges) <= LONGEST_SWEEP:
        return None
    return (step * np.arange(len(message.ranges))).astype(np.float32)


def laser_intensities(message: Any) -> Array | None:
    complete = len(message.intensities) == len(message.ranges)
    return np.asarray(message.intensities, np.float32) if complete else None
