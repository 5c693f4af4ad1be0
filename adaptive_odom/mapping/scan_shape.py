"""What a scan's rays say of its sensor and its surroundings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, LARGEST_CELL, SMALLEST_CELL
from adaptive_odom.mapping.voxels import evenly, first_in_voxel, lengths

SAMPLE = 4000
REACH_SHARE = 0.6  # of the surfaces lie within the reach
FLAT_SINE = math.sin(math.radians(1.5))  # RMS of the rays out of their plane
SAME_PLANE = math.cos(math.radians(10))
FLAT_CELL_FACTOR = 2.0  # a slice shows less of each room, so it takes more rooms to know a place


class ScanShape(NamedTuple):
    cell: float  # m, not rounded
    plane: Array | None  # the unit normal of a 2D laser's plane, along the odometry's axes


def beams_of(scan: PosedScan) -> Array:
    """A sample of the rays, each from its own sensor."""
    beams: Array = evenly(scan.rays, SAMPLE) - evenly(scan.ray_starts, SAMPLE)
    return beams


def shape_of(scan: PosedScan) -> ScanShape:
    beams = beams_of(scan)
    ranges = lengths(beams)
    # Counted by area, not by returns, which crowd round the sensor.
    spread = ranges[first_in_voxel(beams, max(float(np.median(ranges)) / 4, SMALLEST_CELL))]
    cell = float(np.quantile(spread, REACH_SHARE)) / CELLS_IN_REACH
    cell = min(max(cell, SMALLEST_CELL), LARGEST_CELL)
    normal = plane_of(beams, scan.pose[:3, 2])
    return ScanShape(cell if normal is None else min(FLAT_CELL_FACTOR * cell, LARGEST_CELL), normal)


def plane_of(beams: Array, side: Array) -> Array | None:
    """The unit normal on this side, if the beams lie in one plane."""
    directions = (beams / np.maximum(lengths(beams), 1e-6)[:, None]).astype(float)
    spreads, axes = np.linalg.eigh(directions.T @ directions / len(beams))
    if spreads[0] > FLAT_SINE**2:
        return None
    normal: Array = axes[:, 0] if axes[:, 0] @ side >= 0 else -axes[:, 0]
    return normal


def common_plane(shapes: Sequence[ScanShape]) -> Array | None:
    """The normal that all these scans share. A laser that nods on a motor has none."""
    if any(shape.plane is None for shape in shapes):
        return None
    normals = np.array([shape.plane for shape in shapes])
    normals *= np.where(normals @ normals[0] < 0, -1.0, 1.0)[:, None]
    mean: Array = normals.mean(axis=0)
    mean /= np.linalg.norm(mean)
    return mean if np.quantile(normals @ mean, 0.1) > SAME_PLANE else None
