"""Finds the sensor in a prior map, and follows it there."""

from __future__ import annotations

import math
from collections import deque
from pathlib import Path
from statistics import median

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.mapping.drift import Stretch, carried, worst_drift
from adaptive_odom.mapping.fix import Fix
from adaptive_odom.mapping.localisation.map_search import (
    HINT_RADIUS,
    Hint,
    MapSearch,
)
from adaptive_odom.mapping.localisation.prior_map import PriorMap
from adaptive_odom.mapping.localisation.recent import RecentScans
from adaptive_odom.mapping.localisation.storeys import StoreyWatch
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.columns import LOWEST_STOREY
from adaptive_odom.mapping.registration.correction import Correction
from adaptive_odom.mapping.registration.icp import NARROW, WIDE, register
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    Match,
    discrepancy,
    judged,
    on_surface,
    without_clutter,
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
RECKONED_ANGLE = math.radians(10)


class Localiser:
    """Give it every scan, in order. Use it from one thread at a time."""

    def __init__(self, points: Array | PriorMap) -> None:
        """`points` is the map, (N, 3) or wider. ValueError if it cannot be one."""
        require_scipy()
        self._map = points if isinstance(points, PriorMap) else PriorMap.from_points(points)
        self._belief: Array | None  # T_map_odom, from the map's origin; kept while not sure
        self._search: MapSearch
        self._covariance = np.zeros((6, 6))  # of the pose at the last tracking step
        self._storeys, self._up = StoreyWatch(), np.array([0.0, 0.0, 1.0])
        self._was_moved = False  # the fit collapsed, so the odometry has missed something
        self._forget(None)

    @classmethod
    def from_file(cls, path: str | Path) -> Localiser:
        """From a PCD, PLY, LAS or LAZ file. Raises ValueError or OSError with the cause."""
        require_scipy()
        return cls(PriorMap.from_file(path))

    @property
    def is_in_a_lift(self) -> bool:
        return self._storeys.is_in_a_lift

    def overview(self, limit: int) -> Array:
        """At most `limit` points of the map, for drawing."""
        return self._map.overview(limit)

    def hint(self, T_map_odom: Array, has_height: bool | None = None) -> None:
        """Give up the present pose, and look near this one.

        Its height chooses among storeys that fit alike. By default it has one unless its z is 0.
        With `has_height`, only an all but perfect fit on another storey overrules it.
        """
        if np.shape(T_map_odom) != (4, 4) or not np.isfinite(T_map_odom).all():
            raise ValueError("a hint must be a finite 4x4 matrix")
        T_map_odom = np.asarray(T_map_odom, float)
        hint = Hint(
            shifted(-self._map.origin) @ T_map_odom, bool(has_height), is_binding=bool(has_height)
        )
        if has_height is None:
            hint = hint._replace(has_height=bool(T_map_odom[2, 3]))
        self._storeys.forget()
        self._search_again(hint)

    def add(self, scan: PosedScan) -> Fix:
        if scan.begins_piece:
            if self._recent.cell:
                self._forget(None if scan.status == Status.STARTED else self._search.hint)
            return Fix(None, "searching", "the odometry has no track yet")
        if not len(scan.rays):
            return Fix(None, "searching", "the scan is unusable")
        self._advance(scan)
        if self.is_in_a_lift:
            self._is_sure = self._is_tracking = False
            return Fix(None, "searching", "shut in, as in a lift: the storey is not known")
        if self._storeys.lift.may_have_arrived:
            self._doubt_the_storey()
        cell = self._map.cell_for(self._recent.cell)
        if self._belief is not None:
            self._follow(scan, self._map.cloud(cell, self._expected(scan)[:3, 3]))
        if not self._is_tracking:
            self._look(scan, cell)
        if self._coasted.worst_shift() > MOST_COASTING_DRIFT:
            self._is_sure = False
        return self._fix(scan)

    def _forget(self, hint: Hint | None) -> None:
        self._search_again(hint)
        self._recent = RecentScans()
        self._coasted = Stretch()  # since the map last held the pose in every direction
        self._untracked = Stretch()  # since the last tracking step that was used
        self._pose: Array | None = None
        self._tracked_at: tuple[Array, int] = (np.full(3, np.inf), 0)
        self._fitted_at = self._firm_at = np.zeros(3)
        self._walls_that_fit: deque[int] = deque(maxlen=3)

    def _search_again(self, hint: Hint | None) -> None:
        self._belief, self._is_sure, self._is_tracking = None, False, False
        self._search = MapSearch(self._map, hint)

    def _advance(self, scan: PosedScan) -> None:
        self._recent.add(scan)
        self._coasted = self._coasted.extended(self._pose, scan, self._recent.is_flat)
        self._untracked = self._untracked.extended(self._pose, scan, self._recent.is_flat)
        self._pose = scan.pose
        self._storeys.lift.add(scan, self._up)

    def _doubt_the_storey(self) -> None:
        self._recent.keep_newest()
        if self._belief is not None:
            self._search_again(Hint(self._belief, has_height=False))
        self._storeys.doubt()

    def _follow(self, scan: PosedScan, target: Cloud) -> None:
        if self._is_sure and self._fit_has_collapsed(scan, target):
            self._is_sure, self._is_tracking, self._was_moved = False, False, True
            self._recent.keep_newest()
        position, stamp_ns = self._tracked_at
        has_moved = math.dist(scan.position, position) >= TRACKING_TRAVEL * target.cell
        if has_moved or abs(scan.stamp_ns - stamp_ns) >= TRACKING_INTERVAL_NS:
            self._tracked_at = scan.position, scan.stamp_ns
            self._track(scan, target)

    def _fit_has_collapsed(self, scan: PosedScan, target: Cloud) -> bool:
        sample = evenly(self._recent.newest, WATCHED_SAMPLE)
        normals = on_surface(transform_points(self._expected(scan), sample), target.surface)
        walls = int((np.abs(normals @ target.up) < WALL_COSINE).sum())
        usual = median(self._walls_that_fit or [0])
        self._walls_that_fit.append(walls)
        return usual >= FEWEST_WATCHED and walls < SUDDEN_FALL * usual

    def _track(self, scan: PosedScan, target: Cloud) -> None:
        expected, cell = self._expected(scan), target.cell
        source = Cloud(self._recent.surface(cell), target.up @ expected[:3, :3])
        radius = NARROW if self._is_tracking else WIDE
        registration = register(source.sample(TRACKED_SAMPLE), target.surface, expected, radius)
        whole = judged(source, target, registration)
        match = without_clutter(source, target, whole)
        is_near = discrepancy(match.T_target_source, expected, cell) < SAME_POSE * cell
        # Beyond its drift bound, the odometry no longer says which of two like places this is.
        is_bounded = self._coasted.worst_shift() < WIDE * cell or self._is_sure
        self._is_tracking = (
            is_near and is_bounded and (match.is_firm or (self._is_sure and match.fits))
        )
        if not self._is_tracking:
            return
        if not self._storeys.accepts(source, target, whole):
            self._search_again(Hint(expected @ shifted(-scan.position), has_height=False))
            return
        self._believe(scan, match, cell)
        if match.is_firm:
            self._confirm()

    def _look(self, scan: PosedScan, cell: float) -> None:
        found = self._search.attempt(
            scan, self._recent, cell, self._storeys.least_agreement, self._reckoned(scan)
        )
        if found is None:
            return
        if self._is_a_copy(scan, found, cell):
            self._search.outcome = "only another storey fits: this one may not be in the map"
            return
        self._believe(scan, found, cell)
        self._is_tracking = True
        self._confirm()

    def _is_a_copy(self, scan: PosedScan, found: Match, cell: float) -> bool:
        """Whether this is a storey like the sensor's own, which the map lacks."""
        if self._belief is None:
            return False
        pose, expected = found.T_target_source, self._expected(scan)
        clouds = Cloud(self._recent.surface(cell), self._up), self._map.cloud(cell, pose[:3, 3])
        if not Correction.of(*clouds, pose, expected, math.inf).changes_storey:
            return False
        # A lift that went unnoticed is the other explanation, unless the odometry saw the climb.
        has_climbed = abs((scan.position - self._firm_at) @ self._up) > LOWEST_STOREY / 2
        return has_climbed or found.agreement < self._storeys.least_usual_agreement

    def _reckoned(self, scan: PosedScan) -> Hint | None:
        if self._belief is None or self._was_moved:
            return None
        lever = (scan.position - self._firm_at)[None]
        radius = HINT_RADIUS + worst_drift([self._coasted], lever, reach=0.0)
        return Hint(self._belief, True, radius, RECKONED_ANGLE + self._coasted.worst_turn())

    def _believe(self, scan: PosedScan, match: Match, cell: float) -> None:
        self._belief = match.T_target_source @ shifted(-scan.position)
        self._covariance = match.registration.covariance(self._covariance_at(scan), cell)
        self._untracked, self._fitted_at = Stretch(), scan.position
        self._up = self._map.up(cell) @ self._belief[:3, :3]

    def _confirm(self) -> None:
        if not self._is_sure:
            self._walls_that_fit.clear()
        self._map.keep_vertical()
        self._was_moved, self._firm_at = False, self._fitted_at
        self._is_sure, self._coasted, self._search = True, Stretch(), MapSearch(self._map)

    def _expected(self, scan: PosedScan) -> Array:
        """The pose of a frame with the odometry's axes, at the sensor."""
        assert self._belief is not None
        expected: Array = self._belief @ shifted(scan.position)
        return expected

    def _covariance_at(self, scan: PosedScan) -> Array:
        assert self._belief is not None
        lever = self._belief[:3, :3] @ (scan.position - self._fitted_at)
        return carried(self._covariance, lever, self._untracked)

    def _fix(self, scan: PosedScan) -> Fix:
        if not self._is_sure or self._belief is None:
            return Fix(None, "searching", self._search.outcome, wants_hint=self._search.is_long)
        T_map_odom, covariance = shifted(self._map.origin) @ self._belief, self._covariance_at(scan)
        if self._is_tracking:
            return Fix(T_map_odom, "tracking", "the scans fit the map", covariance)
        cause = f"the map ends or has changed: {self._coasted.travel:.0f} m by odometry alone"
        return Fix(T_map_odom, "coasting", cause, covariance)
