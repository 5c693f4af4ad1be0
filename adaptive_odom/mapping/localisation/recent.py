"""The last few scans as one cloud, since one scan of a narrow or sparse sensor shows too little."""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.places import MOST_SCAN_POINTS, PLACE_LENGTH
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.surface import VOXEL, Surface, rounded_cell
from adaptive_odom.mapping.scan_shape import ScanShape, common_plane, shape_of
from adaptive_odom.mapping.transforms import separation
from adaptive_odom.mapping.voxels import centroids, evenly

FEWEST_SCANS, MOST_SCANS = 6, 30  # the first so many are kept even at a standstill
NEW_VIEW = math.radians(10)
STICKINESS = 0.7  # octaves by which the scans must differ from the cell in use to change it


class _View(NamedTuple):
    pose: Array
    shape: ScanShape
    points: Array  # from the sensor, along the odometry's axes


class RecentScans:
    def __init__(self) -> None:
        self._views: deque[_View] = deque(maxlen=MOST_SCANS)
        self.cell = 0.0

    def add(self, scan: PosedScan) -> None:
        views, shape = self._views, shape_of(scan)
        cell = shape.cell
        if len(views) >= FEWEST_SCANS:
            distance, angle = separation(views[-1].pose, views[-2].pose)
            if distance < VOXEL * cell and angle < NEW_VIEW:
                views.pop()
        points = centroids(evenly(scan.rays, MOST_SCAN_POINTS), VOXEL * cell / 2)
        views.append(_View(scan.pose, shape, points))
        usual = median(view.shape.cell for view in views)
        while math.dist(views[0].pose[:3, 3], scan.position) > PLACE_LENGTH * usual:
            views.popleft()
        if not self.cell or abs(math.log2(usual / self.cell)) > STICKINESS:
            self.cell = rounded_cell(usual)

    @property
    def is_flat(self) -> bool:
        return self._views[-1].shape.plane is not None

    @property
    def newest(self) -> Array:
        return self._views[-1].points

    def surface(self, cell: float) -> Surface:
        """Its origin is the sensor at the newest scan."""
        here = self._views[-1].pose[:3, 3]
        parts = [view.points + (view.pose[:3, 3] - here).astype(np.float32) for view in self._views]
        plane = common_plane([view.shape for view in self._views])
        return Surface.thinned(np.concatenate(parts), cell, plane)

    def keep_newest(self) -> None:
        while len(self._views) > 1:
            self._views.popleft()
