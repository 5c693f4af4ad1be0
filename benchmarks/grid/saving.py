"""Maps and grids as a user gets them: through their files."""

from __future__ import annotations

import tempfile
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import Cloud, read_cloud
from adaptive_odom.io.grid_file import Grid, read_grids, write_grids
from adaptive_odom.mapping import Mapper, PosedScan
from adaptive_odom.mapping.grid.grid_map import GridMap
from adaptive_odom.mapping.spool import Spool
from benchmarks.store import STORE

GRIDS = STORE / "grids"


class Saved(NamedTuple):
    grids: list[Grid]
    corrections: Array
    seconds: float  # of CPU time, for the grid alone


def saved_cloud(scans: Sequence[PosedScan]) -> Cloud:
    with tempfile.TemporaryDirectory() as folder, Mapper(loops=False) as mapper:
        for scan in scans:
            mapper.add(scan)
        mapper.save(Path(folder) / "map.pcd")
        return read_cloud(Path(folder) / "map.pcd")


def saved_grids(name: str, scans: Sequence[PosedScan]) -> Saved:
    """With loops closed. The files stay in GRIDS, to be looked at."""
    GRIDS.mkdir(parents=True, exist_ok=True)
    with Mapper(loops=True, dense=False) as looped:
        for scan in scans:
            looped.add(scan)
        looped.finish()
        corrections = looped.corrections()
    start = time.process_time()
    with closing(Spool()) as spool:
        grid_map = GridMap(spool)
        for number, scan in enumerate(scans):
            grid_map.add(number, scan)
        paths = write_grids(GRIDS / f"{name}.yaml", grid_map.grids(corrections))
    return Saved(read_grids(paths[0]), corrections, time.process_time() - start)
