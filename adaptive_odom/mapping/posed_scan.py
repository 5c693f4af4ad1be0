"""What the odometry hands to a map for each scan."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, transform_points


@dataclass(frozen=True)
class PosedScan:
    stamp_ns: int
    pose: Array  # T_odom_sensor
    status: Status
    points: Array  # (N, 3), deskewed, in the odometry's frame; rows that are not finite are skipped
    intensities: Array | None = None  # (N,)
    # (3,) or (N, 3): where the rays began, in the odometry's frame. None means at `position`.
    origins: Array | None = None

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
        origins = np.zeros(3) if self.origins is None else self.origins
        if np.shape(origins) not in ((3,), self.points.shape):
            raise ValueError(
                f"origins must have shape (3,) or {self.points.shape}, not {np.shape(origins)}"
            )
        if np.shape(origins) == (3,) and not np.isfinite(origins).all():
            raise ValueError(f"origins must be finite, not {self.origins}")

    def moved(self, transform: Array) -> PosedScan:
        """The same scan in another frame. `transform` is T_other_odom."""
        origins = self.origins
        if origins is not None:
            origins = np.asarray(origins) @ transform[:3, :3].T + transform[:3, 3]
        points = transform_points(transform, self.points)
        return replace(self, pose=transform @ self.pose, points=points, origins=origins)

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
        sums = self.points @ np.ones(3, np.float32)
        if self.origins is not None and np.ndim(self.origins) == 2:
            sums = sums + self.origins @ np.ones(3, np.float32)
        return np.flatnonzero(np.isfinite(sums))

    @cached_property
    def rays(self) -> Array:
        """float32, from `position` to each usable point, along the odometry's axes."""
        points = self.points.take(self.usable_rows, axis=0)
        rays = np.empty((len(points), 3), np.float32)
        for axis in range(3):  # NumPy is slow to repeat a row of three
            rays[:, axis] = points[:, axis] - self.position[axis]
        return rays

    @cached_property
    def ray_starts(self) -> Array:
        """float32, from `position` to where each of `rays` began: (1, 3) if all did at once."""
        if self.origins is None:
            return np.zeros((1, 3), np.float32)
        origins = np.asarray(self.origins)
        origins = origins[None] if origins.ndim == 1 else origins.take(self.usable_rows, axis=0)
        starts: Array = (origins - self.position).astype(np.float32)
        return starts
