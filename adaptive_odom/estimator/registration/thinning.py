"""Reduces a sweep to a few thousand patches, of a size that follows the data."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceArray, floats_of
from adaptive_odom.compute.layout import CONSTANTS, vectors_of
from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.geometry import Array

SLOTS, MOST_SAMPLES = CONSTANTS["VOXEL_SLOTS"], CONSTANTS["MOST_SAMPLES"]
MAX_PATCHES = SLOTS // 2
# Points taken from a scan and patches kept, at an effort of 1. More cost time and gain little.
SAMPLES, PATCHES = 33_000, 4500
MOST_VOXEL_INDEX = 32000  # it has 16 bits
COARSENING = 1.5  # of voxels that turn out too many
REACH_UPDATE = 0.2  # the newest scan's share in the reach, so a passing obstacle changes little
# At this range a patch is as likely to be drawn as a near one with one point more: a share of the
# reach, and at least so many metres, since indoors the full patches are worth more than the far.
FAR_SHARE, LEAST_FAR_RANGE = 0.5, 8.0
SAMPLES_PER_THREAD = 4096  # fewer are not worth waking one for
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
        self._voxels, self._census = backend.zeros(SLOTS, "Voxel"), backend.zeros(1, "Census")
        self._buffers = [backend.zeros(SLOTS, "Patch") for _ in range(2)]
        shared = {"voxels": self._voxels, "census": self._census}
        self._voxelise = backend.arguments("voxelise", **shared)
        self._collects = [
            backend.arguments("collect_patches", patches=patches, **shared)
            for patches in self._buffers
        ]
        self._most_samples = min(SAMPLES * config.effort, MOST_SAMPLES)
        self._has_threads = getattr(backend, "threads", 1) > 1

    def thin(self, sweep: Sweep, previous: ThinnedScan | None) -> ThinnedScan:
        """Leaves `previous` intact, and overwrites any other earlier result."""
        if previous:
            number, reach, chance = previous.number + 1, previous.reach, self._next_chance(previous)
        else:
            number, reach, chance = 0, _reach_of(sweep.rays_within(self._config)[0]), 1.0
        size = self._config.voxel_size or _voxel_size_for(reach)
        size = max(size, self._config.max_range / MOST_VOXEL_INDEX)
        patches, normal = self._buffers[number % 2], sweep.plane.normal if sweep.plane else None
        if len(sweep.points) == 0:
            return ThinnedScan(patches, 0, chance, number, size, reach, normal)

        collect = self._collects[number % 2]
        collect.far_range = max(FAR_SHARE * reach, LEAST_FAR_RANGE)
        collect.chance, collect.seed = chance, number
        while not (found := self._collect_patches(sweep, size, collect)):
            size *= COARSENING
        count, measured = found
        reach += REACH_UPDATE * (measured - reach) if count else 0.0
        return ThinnedScan(patches, count, chance, number, size, reach, normal)

    def _collect_patches(self, sweep: Sweep, size: float, collect: Any) -> tuple[int, float] | None:
        """The number of patches kept and the RMS range, or None if the voxels are too many."""
        backend, voxelise = self._backend, self._voxelise
        describe(self._config, sweep, voxelise.scan, collect.elevation)
        sensors = sweep.plane.levelled(sweep.sensors) if sweep.plane else sweep.sensors
        floats_of(collect.sensors)[: sensors.size] = sensors.ravel()
        stride = math.ceil(len(sweep.points) / self._most_samples)
        samples = len(sweep.points) // stride
        voxelise.stride = backend.stage_scan(voxelise.scan, samples, stride)
        voxelise.halves = 2 if self._has_threads and samples > 2 * SAMPLES_PER_THREAD else 1
        voxelise.voxel_size = collect.voxel_size = size
        collect.duration = sweep.duration
        collect.extrusion = tuple(EXTRUSION * size * sweep.plane.normal) if sweep.plane else ()
        backend.launch("voxelise", samples, voxelise)
        backend.launch("collect_patches", SLOTS, collect)
        patches_voxels, points, squared_ranges = backend.download(self._census).item()
        voxels, count = divmod(patches_voxels, 2**32)
        if voxels > CONSTANTS["MOST_VOXELS"]:
            return None
        return count, size / 2 * math.sqrt(squared_ranges / max(points, 1))

    def _next_chance(self, previous: ThinnedScan) -> float:
        """Steers the count towards PATCHES times the effort. At 1, every patch is kept."""
        wanted = PATCHES * self._config.effort
        return min(previous.chance * min(wanted / previous.count, 2.0), 1.0)


def describe(config: Config, sweep: Sweep, view: Any, elevation: Any) -> None:
    """Fill a routine's `ScanView` and `Elevation`. The view points at the sweep's own arrays."""
    arrays = sweep.points, sweep.times, sweep.origins
    view.points, view.times, view.origins = (0 if a is None else a.ctypes.data for a in arrays)
    view.row_bytes, view.sensor_count = sweep.points.strides[0], len(sweep.sensors)
    view.min_range, view.max_range = config.min_range, config.max_range
    view.first_time, view.duration = sweep.first_time, sweep.duration
    floats_of(view.sensors)[: sweep.sensors.size] = sweep.sensors.ravel()
    elevation.sine, elevation.cosine = math.sin(sweep.elevation), math.cos(sweep.elevation)


def rays_of(patches: Array) -> Array:
    """(N, 3): from its sensor to each `Patch` record."""
    rays: Array = vectors_of(patches["shape"]["mean"]) - vectors_of(patches["sensor"])
    return rays


def _reach_of(rays: Array) -> float:
    return math.sqrt(float(np.square(rays).sum()) / len(rays)) if len(rays) else 1.0


def _voxel_size_for(reach: float) -> float:
    """About 0.4 m in a street, 0.2 m in a hall and 0.13 m in a corridor."""
    return max(0.041 * math.pow(reach, 0.8), SMALLEST_VOXEL)
