"""The node's two jobs, building a map and localising in one, behind one face."""

from __future__ import annotations

import math
import os
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.io.cloud_file import check_cloud_path
from adaptive_odom.mapping import Fix, Localiser, Mapper, PosedScan
from adaptive_odom.mapping.voxels import evenly

PATH_SPACING, PATH_POSES = 0.2, 2000  # m, and the most that are drawn
StampedPoses = list[tuple[int, Array]]


class Building:
    most_waiting = 200  # scans: a save or a large solve must not leave a hole in the map

    def __init__(self, map_file: str) -> None:
        self._file = Path(map_file).expanduser().absolute() if map_file else None
        folder = self._file.parent if self._file else Path.cwd()
        if self._file:
            check_cloud_path(self._file)
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise ValueError(f"the map cannot be saved: {folder} is not a writable folder")
        self._mapper = Mapper(scratch=folder)
        self._scans = 0
        self._stops: list[tuple[int, int, Array]] = []  # scan number, stamp and pose
        # The mapper's frame goes on smoothly where the odometry's jumps, as at a reset.
        self._T_smooth_odom: Array | None = None
        self._last_pose: Array | None = None
        self.has_unsaved = False

    def add(self, scan: PosedScan) -> Fix:
        if scan.status == Status.STARTED and self._last_pose is not None:
            self._T_smooth_odom = self._last_pose @ invert(scan.pose)
        if (smooth := self._T_smooth_odom) is not None:
            scan = replace(
                scan, pose=smooth @ scan.pose, points=transform_points(smooth, scan.points)
            )
        if not self._stops or math.dist(scan.position, self._stops[-1][2][:3, 3]) >= PATH_SPACING:
            self._stops.append((self._scans, scan.stamp_ns, scan.pose))
        self._scans, self._last_pose = self._scans + 1, scan.pose
        self.has_unsaved |= len(scan.rays) > 0
        self._mapper.add(scan)
        T_map_odom = self._mapper.T_map_odom if smooth is None else self._mapper.T_map_odom @ smooth
        counts = "{loops} loops; {pieces_joined} of {pieces} pieces joined"
        return Fix(T_map_odom, "mapping", counts.format(**self._mapper.summary()))

    def path(self) -> StampedPoses:
        stops = [self._stops[row] for row in evenly(np.arange(len(self._stops)), PATH_POSES)]
        corrections = self._mapper.corrections(np.array([stop[0] for stop in stops], int))
        return [(ns, move @ pose) for (_, ns, pose), move in zip(stops, corrections, strict=True)]

    def overview(self, limit: int) -> Array:
        return self._mapper.overview(limit)

    def save(self) -> str:
        """Raises OSError or ValueError with the cause."""
        if not self._scans:
            raise ValueError("there is no map yet: no scan has come from the odometry")
        path = self._file or _unused_name()
        self._mapper.finish()
        count = self._mapper.save(path)
        self.has_unsaved = False
        return f"Saved {count} points to {path}"

    def close(self) -> None:
        self._mapper.close()


class Localising:
    most_waiting = 10  # a late pose is of little use
    has_unsaved = False

    def __init__(self, prior_map: str) -> None:
        self.localiser = Localiser.from_file(Path(prior_map).expanduser())
        self._path: deque[tuple[int, Array]] = deque(maxlen=PATH_POSES)

    def add(self, scan: PosedScan) -> Fix:
        fix = self.localiser.add(scan)
        if fix.T_map_odom is not None:
            pose = fix.T_map_odom @ scan.pose
            if not self._path or math.dist(pose[:3, 3], self._path[-1][1][:3, 3]) >= PATH_SPACING:
                self._path.append((scan.stamp_ns, pose))
        return fix

    def path(self) -> StampedPoses:
        return list(self._path)

    def overview(self, limit: int) -> Array:
        return self.localiser.overview(limit)

    def save(self) -> str:
        raise ValueError("with a prior_map the node localises, and builds no map to save")

    def close(self) -> None:
        """It holds no file open."""


def _unused_name() -> Path:
    stem, copy = time.strftime("map_%Y%m%d_%H%M%S"), 1
    path = Path(f"{stem}.pcd").absolute()
    while path.exists():
        copy += 1
        path = path.with_name(f"{stem}_{copy}.pcd")
    return path
