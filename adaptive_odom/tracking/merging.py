"""Makes one cloud of a round of scans, in which each point keeps its time and its ray's origin."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan, is_return

PARALLEL = math.cos(math.radians(3.0))  # 2D lasers that lean by less share one plane
# Metres across a 2D laser's plane. Alone its points are lines, and with these copies walls.
WALL_OFFSETS = (-0.2, 0.2)
SAMPLED_ROWS, FLAT = 200, 1e-3  # the second in metres


class Part(NamedTuple):
    """One LiDAR's scan within a merged one."""

    scan: Scan  # moved, so that its rays begin at zero
    T_rig_lidar: Array
    is_flat: bool
    origin: Array  # where they began in the scan's own frame


@dataclass(frozen=True)
class MergedScan(Scan):
    """Its rows are those of its parts, in order, and then any that only help registration."""

    origins: Array = field(default_factory=lambda: np.zeros(3))  # one for each row
    parts: tuple[Part, ...] = ()
    left_out: tuple[Part, ...] = ()  # for want of a mount; they have no rows

    @property
    def part_sizes(self) -> list[int]:
        return [len(part.scan.points) for part in self.parts]


def shift_by(offset: Array) -> Array:
    transform = np.eye(4)
    transform[:3, 3] = offset
    return transform


def flat_height(scan: Scan) -> float | None:
    """The z of all of a 2D laser's points, which is 0 in its own frame. None for a 3D scan."""
    sample = scan.points[:: len(scan.points) // SAMPLED_ROWS | 1, :3]
    if not len(returns := sample[is_return(sample)]):
        returns = scan.points[is_return(scan.points[:, :3])]
    return float(returns[0, 2]) if np.ptp(returns[:, 2]) < FLAT else None


def are_parallel(T_rig_one: Array, T_rig_other: Array) -> bool:
    return bool(abs(T_rig_one[:3, 2] @ T_rig_other[:3, 2]) > PARALLEL)


def laid_flat(T_rig_laser: Array, T_rig_plane: Array) -> Array:
    """The mount of a laser, moved into a parallel one's plane. It may be upside down."""
    normal, ahead = T_rig_plane[:3, 2], T_rig_laser[:3, 0]
    ahead = ahead - (ahead @ normal) * normal
    ahead, up = ahead / np.linalg.norm(ahead), normal * np.sign(T_rig_laser[:3, 2] @ normal)
    flat = T_rig_laser.copy()
    flat[:3, :3] = np.column_stack([ahead, np.cross(up, ahead), up])
    flat[:3, 3] -= ((flat[:3, 3] - T_rig_plane[:3, 3]) @ normal) * normal
    return flat


def merge(parts: Sequence[Part], stamp_ns: int, frame_id: str, with_walls: bool) -> MergedScan:
    """`with_walls` is for a rig that the estimator cannot take for one 2D laser."""
    placed = [(part.scan, part.T_rig_lidar) for part in parts]
    for part in (part for part in parts if with_walls and part.is_flat):
        for offset in WALL_OFFSETS:
            shifted = part.T_rig_lidar.copy()
            shifted[:3, 3] += offset * shifted[:3, 2]
            placed.append((part.scan, shifted))
    sizes = [len(scan.points) for scan, _ in placed]
    positions = np.array([mount[:3, 3] for _, mount in placed], np.float32)
    origins = positions.repeat(sizes, axis=0)
    points, times = np.empty_like(origins), np.empty(len(origins), np.float32)
    with np.errstate(all="ignore"):  # any bits may stand in a missed return
        for (scan, mount), end in zip(placed, np.cumsum(sizes), strict=True):
            rows = slice(end - len(scan.points), end)
            np.matmul(
                scan.points[:, :3], mount[:3, :3].T.astype(np.float32, order="C"), points[rows]
            )
            own_times = 0.0 if scan.point_times is None else scan.point_times
            times[rows] = own_times + (scan.stamp_ns - stamp_ns) / 1e9
        points += origins
    is_timed = any(p.scan.point_times is not None or p.scan.stamp_ns != stamp_ns for p in parts)
    return MergedScan(
        points,
        stamp_ns,
        times if is_timed else None,
        frame_id,
        _intensities([part.scan for part in parts]),
        origins=origins,
        parts=tuple(parts),
    )


def _intensities(scans: list[Scan]) -> Array | None:
    if all(scan.intensities is None for scan in scans):
        return None
    columns = [np.zeros(len(s.points)) if s.intensities is None else s.intensities for s in scans]
    return np.concatenate(columns, dtype=np.float32)
