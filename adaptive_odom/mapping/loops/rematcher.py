"""Matches a 2D laser's scans once more, before they are mapped.

With a few hundred points, facing one wall of a small room, the odometry can slip or spin for some
seconds. No loop mends that, as a place is rigid. A map may take its time, so each scan is tried
from several guesses against the last few metres, which is cheap for so few points.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.icp import NARROW, WIDE, register
from adaptive_odom.mapping.registration.surface import VOXEL, Surface
from adaptive_odom.mapping.scan_shape import FLAT_CELL_FACTOR, ScanShape, shape_of
from adaptive_odom.mapping.transforms import from_vectors, separation, shifted, to_vectors
from adaptive_odom.mapping.voxels import centroids, evenly

KEYFRAMES, KEYFRAME_TRAVEL, KEYFRAME_TURN = 40, 2.0, math.radians(15)  # travel in cells
SAMPLE, FEWEST_POINTS = 400, 40
FIT_WIDTH = 0.4  # cells
KEYFRAME_FIT, LEAST_FIT = 0.7, 0.4  # below these, a scan shows something new, and is not matched
GOOD_FIT = 0.9  # of the last scan's: no other guess is needed
ADVANTAGE = 1.05  # by which the less likely guess must fit better
ACCELERATION = 4.0  # m/s^2, at most
# Along a corridor the odometry, which may have wheels, knows better than a few noisy normals do.
BLIND_SHARE = 0.01
SAME_HEADING, SAME_PLANE = math.radians(1), math.cos(math.radians(3))


class _Try(NamedTuple):
    fit: float
    pose: Array
    is_held: bool  # in every direction


class Rematcher:
    """Its steady frame begins as the odometry's. Scans that are not flat only follow that frame."""

    def __init__(self) -> None:
        self.T_steady_odom: Array | None = None  # None while the two frames are one
        self._keyframes: deque[tuple[Array, Array]] = deque(maxlen=KEYFRAMES)  # pose and points
        self._surface: Surface | None = None  # counted from the last keyframe
        self._pose, self._step, self._fit = np.eye(4), np.eye(4), 1.0
        self._stamp_ns, self._interval = 0, math.inf

    def steadied(self, scan: PosedScan) -> tuple[PosedScan, ScanShape | None]:
        """In the steady frame, and its shape if it is usable. A lost scan that fits becomes so."""
        if scan.status == Status.STARTED:
            self.T_steady_odom = None
        moved = scan if self.T_steady_odom is None else scan.moved(self.T_steady_odom)
        # A lost scan's points are good. Only its pose is a guess.
        seen = replace(moved, status=Status.DEGENERATE) if scan.status == Status.LOST else moved
        shape = shape_of(seen) if len(seen.rays) else None
        if shape is None or shape.plane is None or len(seen.rays) < FEWEST_POINTS:
            if scan.begins_piece or len(seen.rays) >= FEWEST_POINTS:
                self._surface = None
            return moved, shape if len(moved.rays) else None
        surface, plane = self._surface, shape.plane @ seen.pose[:3, :3]
        if surface and abs(np.asarray(surface.plane) @ shape.plane) < SAME_PLANE:
            self._surface = None  # as when the laser nods on a motor
        cell, interval = shape.cell / FLAT_CELL_FACTOR, abs(scan.stamp_ns - self._stamp_ns) / 1e9
        points = centroids(seen.rays, VOXEL * cell) @ seen.pose[:3, :3]
        if (pose := self._matched(evenly(points, SAMPLE), seen.pose, interval)) is None:
            self._keyframes.clear()
            self._step, self._fit, seen = np.eye(4), 1.0, moved
        else:
            pose = _within_plane(pose, seen.pose, plane)
            self._step, self.T_steady_odom = invert(self._pose) @ pose, pose @ invert(scan.pose)
            seen = replace(scan.moved(self.T_steady_odom), status=seen.status)
        self._pose, self._stamp_ns, self._interval = seen.pose, scan.stamp_ns, interval
        if self._needs_keyframe(cell):
            self._add_keyframe(points, cell, plane)
        return seen, shape if len(seen.rays) else None

    def _matched(self, points: Array, by_odometry: Array, interval: float) -> Array | None:
        if (surface := self._surface) is None:
            return None
        T_steady_surface = shifted(self._keyframes[-1][0][:3, 3])

        def tried(guess: Array, radius: float) -> _Try:
            guess = invert(T_steady_surface) @ guess
            found = register(points, surface, guess, radius, BLIND_SHARE)
            fit = _fit(transform_points(found.T_target_source, points), surface)
            is_held = found.weakest_share > BLIND_SHARE
            return _Try(fit, T_steady_surface @ found.T_target_source, is_held)

        fit, pose, _ = tried(by_odometry, NARROW)
        coasting = self._pose @ self._step
        skipped = abs(interval / max(self._interval, 1e-3) - 1) * math.hypot(*self._step[:3, 3])
        slack = surface.cell + skipped + ACCELERATION * interval**2 / 2
        jump = separation(pose, coasting)[0]
        is_smooth = len(self._keyframes) == 1 or jump < slack
        if fit < GOOD_FIT * self._fit or not is_smooth:
            others = (tried(guess, WIDE) for guess in (coasting, self._pose))
            other = max(others, key=lambda one: one.fit)
            # In a corridor, standing still always overlaps best, and one door frame fits the next.
            is_jerkier = separation(other.pose, coasting)[0] > max(jump, slack)
            has_slid = separation(other.pose, pose)[1] < SAME_HEADING and (
                is_jerkier or (is_smooth and not other.is_held)
            )
            if other.fit > (ADVANTAGE if is_smooth else 1 / ADVANTAGE) * fit and not has_slid:
                fit, pose = other.fit, other.pose
        self._fit = fit
        return pose if fit >= LEAST_FIT else None

    def _needs_keyframe(self, cell: float) -> bool:
        if not self._keyframes or self._fit < KEYFRAME_FIT:
            return True
        distance, angle = separation(self._pose, self._keyframes[-1][0])
        return distance >= KEYFRAME_TRAVEL * cell or angle >= KEYFRAME_TURN

    def _add_keyframe(self, points: Array, cell: float, plane: Array) -> None:
        """The points and the plane's normal are in the scan's own frame."""
        pose = self._pose
        self._keyframes.append((pose, transform_points(pose, points)))
        merged = np.concatenate([placed for _, placed in self._keyframes]) - pose[:3, 3]
        self._surface = Surface.thinned(merged.astype(np.float32), cell, pose[:3, :3] @ plane)


def _within_plane(pose: Array, by_odometry: Array, plane: Array) -> Array:
    """The height and the tilt stay the odometry's, which may have an IMU."""
    shift, turn = to_vectors((invert(by_odometry) @ pose)[None]).reshape(2, 3)
    planar = np.concatenate([shift - (shift @ plane) * plane, (turn @ plane) * plane])
    # Made rigid again, or rounding errors would grow with every scan.
    rigid: Array = from_vectors(to_vectors(by_odometry @ from_vectors(planar[None])))[0]
    return rigid


def _fit(points: Array, surface: Surface) -> float:
    """From 0 to 1: the share of the points that lie on the surface."""
    rows, neighbours = surface.nearest(points, NARROW * surface.cell)
    offsets = points[rows] - surface.points[neighbours]
    residuals = np.einsum("ij,ij->i", offsets, surface.planes(neighbours)[0])
    return float(np.exp(-((residuals / (FIT_WIDTH * surface.cell)) ** 2)).sum()) / len(points)
