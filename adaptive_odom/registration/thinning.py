"""Reduces a sweep to a few thousand patches, of a size that follows the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceArray, floats_of
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.registration.sweep import Sweep

SLOTS = CONSTANTS["VOXEL_SLOTS"]
MAX_PATCHES = SLOTS // 2  # beyond this a page of the hash table may overflow
PATCHES = 4500  # kept of a scan; more cost time and gain next to nothing
SMALLEST_VOXEL = 0.1  # smaller ones would be thinner than a LiDAR's noise is wide
# A 2D laser's patches are spread across its plane by this many voxels, so that they form walls.
EXTRUSION = 4.0


@dataclass(frozen=True)
class ThinnedScan:
    patches: DeviceArray
    count: int
    chance: float  # of being drawn, for a near patch of one point
    number: int  # counts the scans of one map, so that each is drawn from anew
    voxel_size: float
    reach: float  # the root mean square of the ranges
    plane_normal: Array | None = None  # of a 2D laser's scan


class Thinner:
    def __init__(self, backend: Backend, config: Config) -> None:
        self._backend, self._config = backend, config
        self._keys = backend.zeros(SLOTS, "VoxelKey")
        self._sums = backend.zeros(SLOTS, "VoxelSums")
        self._counts = backend.zeros(1, "u64")
        self._buffers = [backend.zeros(SLOTS, "Patch") for _ in range(2)]
        self._voxelise = backend.arguments("voxelise", keys=self._keys, sums=self._sums)
        self._collect = backend.arguments(
            "collect_patches", keys=self._keys, sums=self._sums, counts=self._counts
        )
        self._extrusion = floats_of(self._collect.extrusion)

    def thin(self, sweep: Sweep, previous: ThinnedScan | None) -> ThinnedScan:
        """Leaves `previous` intact, and overwrites any other earlier result."""
        reach = self._reach_of(sweep)
        if previous:
            reach = 0.8 * previous.reach + 0.2 * reach  # a passing obstacle changes little
        size = self._config.voxel_size or _voxel_size_for(reach)
        size = max(size, self._config.max_range / 32000)  # a voxel's index has 16 bits
        number, chance = (previous.number + 1, _next_chance(previous)) if previous else (0, 1.0)
        patches = self._buffers[number % 2]
        self._backend.bind(self._collect, patches=patches)
        self._collect.reach, self._collect.chance, self._collect.seed = reach, chance, number
        stage(self._backend, self._config, sweep, self._voxelise.scan, self._collect.elevation)
        self._voxelise.stride = max(math.ceil(len(sweep.points) / CONSTANTS["MOST_SAMPLES"]), 1)
        self._collect.duration = sweep.duration
        normal = sweep.plane.normal if sweep.plane else None
        self._extrusion[:] = 0.0 if normal is None else EXTRUSION * size * normal
        count, voxels = self._collect_patches(len(sweep.points), size)
        while voxels > MAX_PATCHES:
            size *= 1.5
            count, voxels = self._collect_patches(len(sweep.points), size)
        return ThinnedScan(patches, count, chance, number, size, reach, normal)

    def deskewed(self, sweep: Sweep, pose: Array, rates: Array) -> Array:
        from adaptive_odom.motion.state import Motion
        from adaptive_odom.registration.deskewing import deskewed

        return deskewed(self._backend, self._config, sweep, Motion(0.0, pose, rates, pose))

    def _collect_patches(self, points: int, size: float) -> tuple[int, int]:
        """The number of patches kept, and of voxels."""
        self._voxelise.voxel_size = self._collect.voxel_size = size
        self._backend.clear(self._counts)
        self._backend.launch("voxelise", points // self._voxelise.stride, self._voxelise)
        self._backend.launch("collect_patches", SLOTS // CONSTANTS["PAGE_SLOTS"], self._collect)
        voxels, count = divmod(int(self._backend.download(self._counts)[0]), 2**32)
        return count, voxels

    def _reach_of(self, sweep: Sweep) -> float:
        squares = squared_ranges(sweep.sample)
        squares = squares[within_range(squares, self._config)]
        return math.sqrt(float(squares.sum()) / len(squares)) if len(squares) else 1.0


def stage(backend: Backend, config: Config, sweep: Sweep, view: Any, elevation: Any) -> None:
    """Put a sweep within the device's reach, and fill a routine's `ScanView` and `Elevation`."""
    view.points, view.row_bytes, view.times = backend.stage_scan(sweep.points, sweep.times)
    view.min_range, view.max_range = config.min_range, config.max_range
    view.first_time, view.duration = sweep.first_time, sweep.duration
    elevation.sine, elevation.cosine = math.sin(sweep.elevation), math.cos(sweep.elevation)


def squared_ranges(points: Array) -> Array:
    squares: Array = np.einsum("ij,ij->i", points, points)  # overflows without a warning
    return squares


def within_range(squares: Array, config: Config) -> Array:
    return (squares > config.min_range**2) & (squares <= config.max_range**2)


def _voxel_size_for(reach: float) -> float:
    """About 0.4 m in a street, 0.2 m in a hall and 0.13 m in a corridor."""
    return max(0.041 * math.pow(reach, 0.8), SMALLEST_VOXEL)


def _next_chance(previous: ThinnedScan) -> float:
    """Steers the count towards PATCHES. At 1, every patch is kept."""
    return min(previous.chance * min(PATCHES / previous.count, 2.0), 1.0)
