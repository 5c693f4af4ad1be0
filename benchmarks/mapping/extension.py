"""A map of the first half of `kitti-00`, extended by a separate run over the second."""

from __future__ import annotations

import tempfile
import time
from pathlib import Path

import numpy as np

from adaptive_odom.mapping import Mapper
from benchmarks.mapping import drives
from benchmarks.report import table, verdict

MOST_ATE = 1.2  # m


def extension() -> str:
    whole = drives.recorded("kitti-00")
    half = len(whole.scans) // 2
    second = drives.recorded("kitti-00", slice(half, None))
    with tempfile.TemporaryDirectory() as folder:
        old = Path(folder) / "old.pcd"
        with Mapper() as mapper:
            first_poses = _mapped(mapper, whole.scans[:half])
            mapper.save(old)
        start = time.process_time()
        with Mapper(dense=False, prior_map=old) as mapper:
            second_poses = _mapped(mapper, second.scans)
        seconds = time.process_time() - start
    summary, ate = mapper.summary(), whole.error(np.vstack([first_poses, second_poses]))
    header = ("Drive", "Ties", "Outvoted", "ATE of the second half, m", "ATE after, m")
    row = ["kitti-00, extended", summary["ties"], summary["loops_outvoted"]]
    row += [second.error(second_poses), ate, seconds, verdict(ate <= MOST_ATE)]
    return table((*header, "CPU time, s", f"Target: {MOST_ATE} m"), [row])


def _mapped(mapper: Mapper, scans: list) -> np.ndarray:
    for scan in scans:
        mapper.add(scan)
    mapper.finish()
    return mapper.corrections() @ [scan.pose for scan in scans]
