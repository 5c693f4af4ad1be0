"""Finds the sensor in a prior map, and follows it there."""

from __future__ import annotations

import math
from collections import deque
from pathlib import Path
from statistics import median

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.mapping.drift import Stretch
from adaptive_odom.mapping.fix import Fix
from adaptive_odom.mapping.localisation.map_search import MapSearch
from adaptive_odom.mapping.localisation.prior_map import PriorMap
from adaptive_odom.mapping.localisation.recent import RecentScans
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.icp import NARROW, WIDE, register
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    Cloud,
    discrepancy,
    judged,
    on_surface,
)
from adaptive_odom.mapping.registration.surface import require_scipy
from adaptive_odom.mapping.transforms import shifted
from adaptive_odom.mapping.voxels import evenly

TRACKED_SAMPLE, WATCHED_SAMPLE = 1500, 600
TRACKING_TRAVEL, TRACKING_INTERVAL_NS = 2.0, 500_000_000  # cells; whichever comes first
MOST_COASTING_DRIFT = 0.5  # m, at worst: 100 m of driving, or a few where the odometry is blind
# A map's edge or a changed street comes into view bit by bit. If the walls that fit fall to this
# share from one scan to the next, the sensor has been moved or the odometry has slipped.
SUDDEN_FALL, FEWEST_WATCHED = 0.35, 40
WALL_COSINE = 0.7


class Localiser:
    """Give it every scan, in order. Use it from one thread at a time."""

    def __init__(self, points: Array | PriorMap) -> None:
        """`points` is the map, (N, 3) or wider. ValueError if it is too small to be one."""
        require_scipy()
        self._map = points if isinstance(points, PriorMap) else PriorMap(points)
        self._belief: Array | None  # T_map_odom, from the map's origin; kept while not sure
        self._forget()

    @classmethod
    def from_file(cls, path: str | Path) -> Localiser:
        """From a PCD, PLY, LAS or LAZ file. Raises ValueError or OSError with the cause."""
        require_scipy()
        return cls(PriorMap.from_file(path))

    def overview(self, limit: int) -> Array:
        """At most `limit` points of the map, for drawing."""
        return self._map.overview(limit)

    def hint(self, T_map_odom: Array, has_height: bool | None = None) -> None:
        """Give up the present pose, and look near this one. Its height does not matter."""
        if np.shape(T_map_odom) != (4, 4) or not np.isfinite(T_map_odom).all():
            raise ValueError("a hint must be a finite 4x4 matrix")
        self._belief, self._is_sure, self._is_tracking = None, False, False
        self._search = MapSearch(self._map, shifted(-self._map.origin) @ T_map_odom)

    def add(self, scan: PosedScan) -> Fix:
        if scan.begins_piece:
            had_scans = bool(self._recent.cell)
            if had_scans:
                self._forget()
            return Fix(None, "searching", "the odometry has no track yet")
        if not len(scan.rays):
            return Fix(None, "searching", "the scan is unusable")
        self._advance(scan)
        target = self._map.cloud(self._recent.cell)
        if self._is_sure and self._fit_has_collapsed(scan, target):
            self._is_sure = self._is_tracking = False
            self._recent.keep_newest()
        if self._belief is not None and self._tracking_is_due(scan, target.cell):
            self._track(scan, target)
        if not self._is_tracking:
            self._look(scan, target)
        if self._coasted.worst_shift() > MOST_COASTING_DRIFT:
            self._is_sure = False
        return self._fix()

    def _forget(self) -> None:
        self._recent, self._search = RecentScans(), MapSearch(self._map)
        self._belief = None
        self._is_sure = self._is_tracking = False
        self._coasted = Stretch()  # since the map last held the pose in every direction
        self._position: Array | None = None
        self._tracked_at: tuple[Array, int] = (np.full(3, np.inf), 0)
        self._walls_that_fit: deque[int] = deque(maxlen=3)

    def _advance(self, scan: PosedScan) -> None:
        step = 0.0 if self._position is None else math.dist(scan.position, self._position)
        travel, blind = self._coasted
        self._coasted = Stretch(travel + step, blind + step * (scan.status != Status.OK))
        self._position = scan.position
        self._recent.add(scan)

    def _fit_has_collapsed(self, scan: PosedScan, target: Cloud) -> bool:
        sample = evenly(self._recent.newest, WATCHED_SAMPLE)
        normals = on_surface(transform_points(self._expected(scan), sample), target.surface)
        walls = int((np.abs(normals @ target.up) < WALL_COSINE).sum())
        usual = median(self._walls_that_fit or [0])
        self._walls_that_fit.append(walls)
        return usual >= FEWEST_WATCHED and walls < SUDDEN_FALL * usual

    def _tracking_is_due(self, scan: PosedScan, cell: float) -> bool:
        position, stamp_ns = self._tracked_at
        has_moved = math.dist(scan.position, position) >= TRACKING_TRAVEL * cell
        return has_moved or abs(scan.stamp_ns - stamp_ns) >= TRACKING_INTERVAL_NS

    def _track(self, scan: PosedScan, target: Cloud) -> None:
        self._tracked_at, expected = (scan.position, scan.stamp_ns), self._expected(scan)
        source = Cloud(self._recent.surface(target.cell), target.up @ expected[:3, :3])
        radius = NARROW if self._is_tracking else WIDE
        registration = register(source.sample(TRACKED_SAMPLE), target.surface, expected, radius)
        match = judged(source, target, registration)
        is_near = (
            discrepancy(match.T_target_source, expected, target.cell) < SAME_POSE * target.cell
        )
        # Beyond its drift bound, the odometry no longer says which of two like places this is.
        is_bounded = self._coasted.worst_shift() < WIDE * target.cell or self._is_sure
        self._is_tracking = (
            is_near and is_bounded and (match.is_firm or (self._is_sure and match.fits))
        )
        if self._is_tracking:
            self._belief = match.T_target_source @ shifted(-scan.position)
            if match.is_firm:
                self._confirm()

    def _look(self, scan: PosedScan, target: Cloud) -> None:
        found = self._search.attempt(scan, self._recent, target.cell)
        if found is not None:
            self._belief, self._is_tracking = found, True
            self._confirm()

    def _confirm(self) -> None:
        if not self._is_sure:
            self._walls_that_fit.clear()
        self._is_sure, self._coasted, self._search = True, Stretch(), MapSearch(self._map)

    def _expected(self, scan: PosedScan) -> Array:
        """The pose of a frame with the odometry's axes, at the sensor."""
        assert self._belief is not None
        expected: Array = self._belief @ shifted(scan.position)
        return expected

    def _fix(self) -> Fix:
        if not self._is_sure or self._belief is None:
            return Fix(None, "searching", self._search.outcome)
        T_map_odom = shifted(self._map.origin) @ self._belief
        if self._is_tracking:
            return Fix(T_map_odom, "tracking", "the scans fit the map")
        cause = f"the map ends or has changed: {self._coasted.travel:.0f} m by odometry alone"
        return Fix(T_map_odom, "coasting", cause)
