"""The node's two jobs, building a map and localising in one, behind one face."""

from __future__ import annotations

import math
import os
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.grid_file import Grid
from adaptive_odom.mapping import Fix, Localiser, Mapper, PosedScan
from adaptive_odom.mapping.voxels import evenly
from adaptive_odom.ros.mapping.files import MapFiles, prior_grids, recover_crashed
from adaptive_odom.ros.mapping.settings import MapSettings

PATH_SPACING, PATH_POSES = 0.2, 2000  # m, and the most that are drawn
StampedPoses = list[tuple[int, Array]]


class Building:
    most_waiting = 200  # scans: a save or a large solve must not leave a hole in the map

    def __init__(self, settings: MapSettings, logger: Any) -> None:
        self._files = files = MapFiles(settings)
        recover_crashed(files.folder, logger)
        self.journal, self.has_unsaved = files.unused_journal(), False
        self._mapper = Mapper(
            scratch=files.folder, prior_map=files.prior_map, grid=True, journal=self.journal
        )
        try:
            files.check(self._mapper)
        except ValueError:
            self.close()
            raise
        for note in self._mapper.grid_notes:
            logger.warning(note)
        self._scans = 0
        self._stops: list[tuple[int, int, Array]] = []  # scan number, stamp and pose

    def add(self, scan: PosedScan) -> Fix:
        if not self._stops or math.dist(scan.position, self._stops[-1][2][:3, 3]) >= PATH_SPACING:
            self._stops.append((self._scans, scan.stamp_ns, scan.pose))
        self._scans += 1
        self.has_unsaved |= len(scan.rays) > 0
        self._mapper.add(scan)
        return self._mapper.fix()

    def hint(self, T_map_odom: Array, has_height: bool | None) -> None:
        self._mapper.hint(T_map_odom, has_height)

    def path(self) -> StampedPoses:
        is_placed = self._mapper.placed()
        placed = [stop for stop in self._stops if is_placed[stop[0]]]
        stops = [placed[row] for row in evenly(np.arange(len(placed)), PATH_POSES)]
        corrections = self._mapper.corrections(np.array([stop[0] for stop in stops], int))
        return [(ns, move @ pose) for (_, ns, pose), move in zip(stops, corrections, strict=True)]

    def overview(self, limit: int) -> Array:
        return self._mapper.overview(limit)

    def grids(self) -> list[Grid]:
        return self._mapper.grids()

    def checkpoint(self) -> None:
        if self.has_unsaved:
            self._mapper.checkpoint()

    def save(self) -> str:
        """Raises OSError or ValueError with the cause."""
        if not self._scans:
            raise ValueError("there is no map yet: no scan has come from the odometry")
        self._mapper.finish()
        with suppress(OSError):  # a full disk is the save's to report
            for _ in range(2):  # the second finds it idle, and writes the newest scans too
                self.checkpoint()
        answer = self._files.save(self._mapper)
        self.has_unsaved = False
        return answer

    def close(self) -> None:
        self._mapper.close(discard_journal=not self.has_unsaved)


class Localising:
    most_waiting = 10  # a late pose is of little use

    def __init__(self, settings: MapSettings, logger: Any) -> None:
        prior_map = Path(os.path.expanduser(settings.prior_map))
        recover_crashed(prior_map.parent, logger)  # the day after a crash, it may be this very map
        self._localiser = Localiser.from_file(prior_map)
        self._grids = prior_grids(settings, logger)
        self._path: deque[tuple[int, Array]] = deque(maxlen=PATH_POSES)

    def add(self, scan: PosedScan) -> Fix:
        fix = self._localiser.add(scan)
        if fix.T_map_odom is not None:
            pose = fix.T_map_odom @ scan.pose
            if not self._path or math.dist(pose[:3, 3], self._path[-1][1][:3, 3]) >= PATH_SPACING:
                self._path.append((scan.stamp_ns, pose))
        return fix

    def hint(self, T_map_odom: Array, has_height: bool | None) -> None:
        self._localiser.hint(T_map_odom, has_height)

    def path(self) -> StampedPoses:
        return list(self._path)

    def overview(self, limit: int) -> Array:
        return self._localiser.overview(limit)

    def grids(self) -> list[Grid]:
        return self._grids

    def save(self) -> str:
        raise ValueError(
            "with a prior_map the node localises, and builds no map to save. "
            "Add mapping:=true to extend that map"
        )

    def close(self) -> None:
        """It holds no file open."""
