"""The records that pass between readers, the simulator and the front ends."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class Scan:
    points: Array  # (N, 3) or wider, in the sensor's frame; may hold NaN, inf and zeros
    stamp_ns: int
    point_times: Array | None = None  # (N,) seconds relative to the stamp
    frame_id: str = "lidar"

    @property
    def stamp(self) -> float:
        return self.stamp_ns / 1_000_000_000


@dataclass(frozen=True)
class Trajectory:
    poses: Array  # (N, 4, 4)
    stamps_ns: Array | None = None  # (N,) int64; None means one pose per scan, in order
