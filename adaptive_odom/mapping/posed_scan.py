"""What the odometry hands to a map for each scan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class PosedScan:
    stamp_ns: int
    pose: Array  # T_odom_sensor
    status: Status
    points: Array  # (N, 3), deskewed, in the odometry's frame; rows that are not finite are skipped
    intensities: Array | None = None  # (N,)

    def __post_init__(self) -> None:
        if np.shape(self.pose) != (4, 4) or not np.isfinite(self.pose).all():
            raise ValueError("pose must be a finite 4x4 matrix")
        if np.ndim(self.points) != 2 or self.points.shape[1] != 3:
            raise ValueError(f"points must have shape (N, 3), not {np.shape(self.points)}")
        if self.intensities is not None and np.shape(self.intensities) != (len(self.points),):
            raise ValueError(
                f"intensities must have one entry per point, shape ({len(self.points)},), "
                f"not {np.shape(self.intensities)}"
            )

    @property
    def begins_piece(self) -> bool:
        """Whether the odometry cannot vouch for the step from the scan before."""
        return self.status in (Status.STARTED, Status.LOST)

    @property
    def position(self) -> Array:
        return self.pose[:3, 3]

    @cached_property
    def usable_rows(self) -> Array:
        """None are usable where the pose is a mere prediction."""
        # A first scan is not deskewed yet either, as its velocity is unknown.
        if self.begins_piece or self.status == Status.UNUSABLE:
            return np.empty(0, np.intp)
        return np.flatnonzero(np.isfinite(self.points @ np.ones(3, np.float32)))

    @cached_property
    def rays(self) -> Array:
        """float32, from the sensor to each usable point, along the odometry's axes."""
        points = self.points.take(self.usable_rows, axis=0)
        rays = np.empty((len(points), 3), np.float32)
        for axis in range(3):  # NumPy is slow to repeat a row of three
            rays[:, axis] = points[:, axis] - self.position[axis]
        return rays
