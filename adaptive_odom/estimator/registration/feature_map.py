"""The local map, which stays on the device."""

from __future__ import annotations

import itertools
import math

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.thinning import MAX_PATCHES, ThinnedScan
from adaptive_odom.geometry import Array

LEVELS, LOWEST_LEVEL = CONSTANTS["MAP_LEVELS"], CONSTANTS["LOWEST_LEVEL"]
HIGHEST_LEVEL = 7
ORIGIN_STEP = 2.0**HIGHEST_LEVEL  # moving the origin by this keeps every grid in place
PAGES = CONSTANTS["MAP_SLOTS"] // CONSTANTS["PAGE_SLOTS"]
# A little each scan, so that no scan is slow: all of them while the sensor travels this share of
# the radius, within these bounds.
PRUNING_WAY, FEWEST_PAGES, MOST_PAGES = 0.4, PAGES // 64, PAGES // 16
_REVISIONS = itertools.count(1)


class FeatureMap:
    def __init__(self, backend: Backend, radius: float) -> None:
        self._backend = backend
        self._cells = backend.zeros(CONSTANTS["MAP_SLOTS"], "Cell")
        backend.clear(self._cells)  # all of it will be used, so it is paged in now
        self._marks = backend.zeros(CONSTANTS["MAP_SLOTS"], "u8")
        self._arrivals = backend.zeros(MAX_PATCHES, "Arrival")
        self._place = backend.arguments("place_patches", arrivals=self._arrivals)
        self._merge = backend.arguments("merge_arrivals", arrivals=self._arrivals)
        self._prune = backend.arguments("prune_map")
        self._prune.radius = radius
        self.view, self._motion = self._place.map, floats_of(self._place.motion)
        backend.bind(self.view, cells=self._cells, marks=self._marks)
        self._expected: tuple[ThinnedScan, Motion] | None = None
        self.origin, self._place_before = np.zeros(3), [0.0, 0.0, 0.0]
        self.scans, self.view.revision = 0, next(_REVISIONS)

    @property
    def cell_size(self) -> float:
        """Of the finest level in use."""
        return float(2.0**self.view.finest_level)

    def clear(self) -> None:
        if self.scans:
            self._backend.clear(self._cells)
            self._backend.clear(self._marks)
        self._prune.first_page, self._place_before, self._expected = 0, [0.0, 0.0, 0.0], None
        self.scans, self.view.revision = 0, next(_REVISIONS)

    def insert(self, scan: ThinnedScan, motion: Motion) -> None:
        self.expect(scan, motion, 1.0)
        self.catch_up()

    def expect(self, scan: ThinnedScan, motion: Motion, chance: float) -> None:
        """`catch_up` is to add the patches whose tickets are below `chance`."""
        self._follow(motion.position, scan.voxel_size)
        self.scans, self.view.revision = self.scans + 1, next(_REVISIONS)
        self._expected, self._place.chance = (scan, motion), chance

    def catch_up(self) -> None:
        if self._expected is None:
            return
        (scan, motion), self._expected = self._expected, None
        self._backend.bind(self._place, patches=scan.patches)
        self._motion[:9], self._motion[12:] = motion.pose[:3, :3].ravel(), motion.rates
        self._motion[9:12] = motion.pose[:3, 3] - self.origin
        self._backend.launch("place_patches", scan.count, self._place)
        self._merge.map = self._prune.map = self.view
        self._merge.scan = self._prune.scan = self.scans
        for level in range(self.view.finest_level, self.view.finest_level + LEVELS):
            self._merge.level = level
            self._backend.launch("merge_arrivals", scan.count, self._merge)
        self._prune_about(motion.position)

    def points(self) -> Array:
        """The means of the finest cells."""
        self.catch_up()
        cells = self._backend.download(self._cells)
        shift = self.view.finest_level - LOWEST_LEVEL
        cells = cells[cells["key"] >> np.uint64(60) == shift + 1]
        indices = (cells["key"][:, None] >> np.array([0, 20, 40], np.uint64)).astype(np.int64)
        from_origin = (indices - (np.array(self.view.origin) >> shift) + 2**19) % 2**20 - 2**19
        means = np.column_stack([cells["shape"]["mean"][axis] for axis in "xyz"])
        points: Array = self.origin + from_origin * self.cell_size + means
        return points

    def _prune_about(self, place: list[float]) -> None:
        self._prune.sensor = self._place.motion.translation
        due = PAGES * math.dist(place, self._place_before) / (PRUNING_WAY * self._prune.radius)
        pages = int(min(max(due, FEWEST_PAGES), MOST_PAGES, PAGES - self._prune.first_page))
        self._backend.launch("prune_map", pages, self._prune)
        self._prune.first_page, self._place_before = (self._prune.first_page + pages) % PAGES, place

    def _follow(self, sensor: list[float], voxel_size: float) -> None:
        origin = [round(x / ORIGIN_STEP) * ORIGIN_STEP for x in sensor]
        self.origin = np.array(origin)
        self.view.origin[:] = [int(x * 2**-LOWEST_LEVEL) % 2**32 for x in origin]
        wanted = math.log2(voxel_size)
        if self.scans == 0 or abs(wanted - self.view.finest_level) > 0.75:
            self.view.finest_level = min(
                max(round(wanted), LOWEST_LEVEL), HIGHEST_LEVEL + 1 - LEVELS
            )
