"""The records that pass between readers, the simulator and the front ends."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class Scan:
    points: Array  # (N, 3) or wider, in the sensor's frame; may hold NaN, inf and zeros
    stamp_ns: int
    point_times: Array | None = None  # (N,) seconds relative to the stamp
    frame_id: str = "lidar"
    intensities: Array | None = None  # (N,), in the sensor's own unit
    lidar: int = 0  # whose it is: an index into the names in `topic`

    @property
    def stamp(self) -> float:
        return self.stamp_ns / 1_000_000_000


@dataclass(frozen=True)
class ImuSample:
    """As the driver sent it: the estimator finds out the units and the clock's offset."""

    stamp_ns: int
    angular_velocity: Array  # (3,)
    acceleration: Array  # (3,)
    frame_id: str = "imu"


@dataclass(frozen=True)
class WheelSample:
    stamp_ns: int
    twist: Array  # (vx, vy, vz, wx, wy, wz) of `frame_id`, along its own axes
    frame_id: str = "base_link"


@dataclass(frozen=True)
class Trajectory:
    poses: Array  # (N, 4, 4)
    stamps_ns: Array | None = None  # (N,) int64; None means one pose per scan, in order
    has_orientation: bool = True  # False: positions alone, and every rotation is the identity


Message = Scan | ImuSample | WheelSample


def topic_names(topic: str | None) -> tuple[str, ...]:
    """The names in the setting `topic`, one for each LiDAR. ValueError if one comes twice."""
    names = tuple(filter(None, map(str.strip, (topic or "").split(","))))
    if len(set(names)) < len(names):
        raise ValueError(f"topic names a LiDAR twice: {topic!r}")
    return names


def is_return(points: Array) -> Array:
    """For each row, whether it is a measured point. Drivers mark a miss with NaN, inf or zeros."""
    # `any` on the floats themselves would warn of a signalling NaN.
    return np.asarray(np.isfinite(points).all(axis=1) & (points != 0).any(axis=1))
