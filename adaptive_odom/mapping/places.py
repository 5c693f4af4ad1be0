"""Cuts the drive into places: a few scans each, merged into one rigid cloud."""

from __future__ import annotations

import math
from dataclasses import dataclass
from statistics import median

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.surface import VOXEL
from adaptive_odom.mapping.scan_shape import ScanShape, common_plane
from adaptive_odom.mapping.voxels import centroids, evenly

PLACE_LENGTH = 16.0  # cells of travel
MOST_SCAN_POINTS = 30_000
MOST_UNMERGED = 150_000  # points


@dataclass(frozen=True)
class Place:
    number: int  # of the scan in its middle
    position: Array  # the sensor's at that scan; this is the place's origin
    cell: float  # not rounded
    points: Array  # from `position`, along the odometry's axes
    sensor_up: Array  # the sensor's z axis
    plane: Array | None  # the normal of a 2D laser's plane


class PlaceBuilder:
    """Its memory is bounded by the size of the scene, however long the sensor stands still."""

    def __init__(self) -> None:
        self._stops: list[tuple[int, Array]] = []  # scan number and pose, a VOXEL or more apart
        self._shapes: list[ScanShape] = []
        self._parts: list[Array] = []
        self._unmerged = 0
        self._travel = 0.0

    @property
    def is_empty(self) -> bool:
        return not self._stops

    @property
    def is_full(self) -> bool:
        return not self.is_empty and self._travel >= PLACE_LENGTH * self._cell

    @property
    def _cell(self) -> float:
        return median(shape.cell for shape in self._shapes)

    def add(self, number: int, scan: PosedScan, shape: ScanShape) -> None:
        step = math.dist(scan.position, self._stops[-1][1][:3, 3]) if self._stops else 0.0
        if self.is_empty or step >= VOXEL * self._shapes[-1].cell:
            self._stops.append((number, scan.pose))
            self._shapes.append(shape)
            self._travel += step
        offset = (scan.position - self._stops[0][1][:3, 3]).astype(np.float32)
        self._parts.append(evenly(scan.rays, MOST_SCAN_POINTS) + offset)
        self._unmerged += len(self._parts[-1])
        if self._unmerged > MOST_UNMERGED:
            self._merge()

    def place(self) -> Place:
        self._merge()
        number, pose = self._stops[len(self._stops) // 2]
        offset = (self._stops[0][1][:3, 3] - pose[:3, 3]).astype(np.float32)
        points, plane = self._parts[0] + offset, common_plane(self._shapes)
        return Place(number, pose[:3, 3], self._cell, points, pose[:3, 2], plane)

    def _merge(self) -> None:
        # Finer than needed, as a later visit may look at this place with a smaller cell.
        size = VOXEL * self._cell / 2
        self._parts, self._unmerged = [centroids(np.concatenate(self._parts), size)], 0
