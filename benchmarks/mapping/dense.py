"""How much of what was seen the saved map holds, and how little of what moved."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.mapping import Mapper, PosedScan
from adaptive_odom.mapping.dense.dense_map import VOXEL
from adaptive_odom.mapping.voxels import evenly, first_in_voxel
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.mapping import drives
from benchmarks.report import table

RECORDINGS = ("kitti-01", "hall", "avia")
OVERHEAD = 1.0  # m above the first pose: in `kitti-01` that is mostly trees
SAMPLE, APART = 200_000, 0.3  # m from everything on the empty road makes a point a vehicle's


def saved(scans: list[PosedScan]) -> Array:
    with tempfile.TemporaryDirectory() as folder, Mapper(loops=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.save(Path(folder) / "map.pcd")
        return read_cloud(Path(folder) / "map.pcd").points


def dense() -> str:
    rows = []
    for name in RECORDINGS:
        scans = drives.recorded(name).scans
        start = time.process_time()
        points = saved(scans)
        milliseconds = 1000 * (time.process_time() - start) / len(scans)
        whole = _every_voxel(scans)
        overhead = 100 * (points[:, 2] > OVERHEAD).sum() / (whole[:, 2] > OVERHEAD).sum()
        rows.append(
            (f"`{name}`", len(points), 100 * len(points) / len(whole), overhead, milliseconds)
        )
    header = ("Recording", "Points", "Of all voxels seen, %", "Overhead, %", "CPU time a scan, ms")
    return table(header, rows) + "\n" + _moving()


def _moving() -> str:
    scene = build_scene("traffic")
    scans = list(drives.simulated("traffic", scene, range(scene.scans)).scans)
    scene.world.vehicles = []
    empty = cKDTree(_every_voxel(drives.simulated("empty", scene, range(scene.scans)).scans))

    def counts(points: Array) -> Array:
        share = np.isinf(empty.query(evenly(points, SAMPLE), distance_upper_bound=APART)[0]).mean()
        return len(points) * np.array([share, 1 - share])

    kept = 100 * counts(saved(scans)) / counts(_every_voxel(scans))
    return table(("Scene", "Vehicles' trails kept, %", "The rest kept, %"), [("`traffic`", *kept)])


def _every_voxel(scans: list[PosedScan]) -> Array:
    points = np.concatenate([scan.points[scan.usable_rows] for scan in scans])
    return points[first_in_voxel(points, VOXEL)]
