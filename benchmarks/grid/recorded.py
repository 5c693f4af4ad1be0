"""Grids of real recordings. None has a true grid, but the way that was driven must be free."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import transform_points
from adaptive_odom.io.grid_file import FREE, OCCUPIED
from adaptive_odom.mapping import Mapper
from adaptive_odom.mapping.registration.vertical import levelling
from benchmarks.grid.saving import saved_grids
from benchmarks.mapping import drives
from benchmarks.mapping.warehouse import warehouse
from benchmarks.report import table

RECORDINGS = ("hall", "avia", "roundabout", "kitti-00")
LAPS = (1, 2, 5, 10)


def recorded() -> str:
    rows = [_row(drives.recorded(name)) for name in RECORDINGS]
    header = ("Recording", "Storeys", "Cell, m", "Way free, %", "Way blocked, %")
    return table((*header, "CPU time a scan, ms"), rows)


def _row(drive: drives.Drive) -> tuple[object, ...]:
    grids, corrections, seconds = saved_grids(drive.name, drive.scans)
    grid = grids[0]
    way = transform_points(levelling(np.array(grid.up)), (corrections @ drive.poses)[:, :3, 3])
    columns, rows = np.floor((way[:, :2] - grid.origin) / grid.resolution).astype(int).T
    cells = grid.cells.take(np.ravel_multi_index((rows, columns), grid.cells.shape, mode="clip"))
    shares = (100 * (cells == value).mean() for value in (FREE, OCCUPIED))
    milliseconds = 1000 * seconds / len(drive.scans)
    return f"`{drive.name}`", len(grids), f"{grid.resolution:g}", *shares, milliseconds


def growth() -> str:
    """The same drive again and again, with the grid drawn after each, as the map node draws it."""
    scene = warehouse(0, stocked=True)
    scans, rows = drives.simulated("stocked warehouse", scene, range(scene.scans)).scans[1:], []
    tracemalloc.start()
    with tempfile.TemporaryDirectory() as folder:
        journal = Path(folder) / "map.pcd.journal"
        with Mapper(loops=False, dense=False, grid=True, journal=journal) as mapper:
            for lap in range(1, LAPS[-1] + 1):
                for scan in scans:
                    mapper.add(replace(scan))  # a copy, or the drive would keep what is cached
                mapper.checkpoint()
                start = time.process_time()
                mapper.grids()
                seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
                if lap in LAPS:
                    rows.append(
                        (lap, lap * len(scans), peak / 1e6, journal.stat().st_size / 1e6, seconds)
                    )
    tracemalloc.stop()
    return table(("Laps", "Scans", "Peak memory, MB", "Disk, MB", "Drawing the last lap, s"), rows)
