"""Reduces a sweep to a few thousand patches, of a size that follows the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceArray
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.config import Config
from adaptive_odom.registration.sweep import Sweep

SLOTS = CONSTANTS["VOXEL_SLOTS"]
MAX_PATCHES = SLOTS // 2  # beyond this a page of the hash table may overflow
VOXELS_PER_REACH = 30
SMALLEST_VOXEL = 0.1  # smaller ones would be thinner than a LiDAR's noise is wide
RANGE_SAMPLES = 509  # a prime, so that the samples do not all fall on one beam


@dataclass(frozen=True)
class ThinnedScan:
    patches: DeviceArray
    count: int
    voxel_size: float
    reach: float  # the range within which three quarters of the points lie
    duration: float


class Thinner:
    def __init__(self, backend: Backend, config: Config) -> None:
        self._backend, self._config = backend, config
        self._keys = backend.zeros(SLOTS, "VoxelKey")
        self._sums = backend.zeros(SLOTS, "VoxelSums")
        self._count = backend.zeros(1, "int")
        self._buffers = [backend.zeros(SLOTS, "Patch") for _ in range(2)]
        self._voxelise = backend.arguments("voxelise", keys=self._keys, sums=self._sums)
        self._voxelise.min_range, self._voxelise.max_range = config.min_range, config.max_range
        self._collect = backend.arguments(
            "collect_patches", keys=self._keys, sums=self._sums, patch_count=self._count
        )

    def thin(self, sweep: Sweep, previous: ThinnedScan | None) -> ThinnedScan:
        """Leaves `previous` intact, and overwrites any other earlier result."""
        reach = self._reach_of(sweep)
        if previous:
            reach = 0.8 * previous.reach + 0.2 * reach  # a passing obstacle changes little
        size = self._config.voxel_size or max(reach / VOXELS_PER_REACH, SMALLEST_VOXEL)
        size = max(size, self._config.max_range / 32000)  # a voxel's index has 16 bits
        patches = self._buffers[previous is not None and previous.patches is self._buffers[0]]
        self._backend.bind(self._collect, patches=patches)
        args = self._voxelise
        args.points, args.row_bytes, args.times = self._backend.stage_scan(
            sweep.points, sweep.times
        )
        args.first_time, args.duration = sweep.first_time, sweep.duration
        self._collect.duration = sweep.duration
        while (count := self._count_patches(len(sweep.points), size)) > MAX_PATCHES:
            size *= 1.5
        return ThinnedScan(patches, count, size, reach, sweep.duration)

    def _count_patches(self, points: int, size: float) -> int:
        self._voxelise.voxel_size = self._collect.voxel_size = size
        self._backend.clear(self._count)
        self._backend.launch("voxelise", points, self._voxelise)
        self._backend.launch("collect_patches", SLOTS // CONSTANTS["PAGE_SLOTS"], self._collect)
        return int(self._backend.download(self._count)[0])

    def _reach_of(self, sweep: Sweep) -> float:
        count = len(sweep.points)
        sample = sweep.points[
            np.arange(0, count, max(count / RANGE_SAMPLES, 1)).astype(int) % max(count, 1)
        ]
        with np.errstate(all="ignore"):
            ranges = np.sqrt(np.einsum("ij,ij->i", sample, sample))
        ranges = ranges[(ranges > self._config.min_range) & (ranges <= self._config.max_range)]
        ranges.sort()
        return float(ranges[len(ranges) * 3 // 4]) if len(ranges) else 1.0
