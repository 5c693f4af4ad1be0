"""Time and memory over ten laps of `kitti-00`, for loops and for the dense map."""

from __future__ import annotations

import re
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import invert
from adaptive_odom.mapping import Mapper
from benchmarks.mapping import drives
from benchmarks.mapping.loops import closed
from benchmarks.report import table, verdict

LAPS, SHOWN = 10, (1, 2, 5, 10)


def growth() -> str:
    return _laps(dense=False)


def dense_growth() -> str:
    return _laps(dense=True)


def _laps(dense: bool) -> str:
    """The drive ends where it began, so each lap goes on from the last, and so does the drift."""
    run = closed("kitti-00")
    scans, poses = run.drive.scans, run.poses
    distances = np.linalg.norm(poses[:, :3, 3] - poses[1, :3, 3], axis=1)
    last = len(scans) // 2 + int(distances[len(scans) // 2 :].argmin())
    lap_to_lap = scans[last].pose @ invert(poses[last]) @ poses[1] @ invert(scans[1].pose)
    lap_ns = scans[last].stamp_ns - scans[0].stamp_ns

    rows, memory, start = [], _megabytes(), time.process_time()
    with tempfile.TemporaryDirectory() as folder, Mapper(not dense, dense, Path(folder)) as mapper:
        for lap in range(1, LAPS + 1):
            drift = np.linalg.matrix_power(lap_to_lap, lap - 1)
            for scan in scans[1:last]:
                mapper.add(
                    drives.moved(replace(scan, stamp_ns=scan.stamp_ns + lap * lap_ns), drift)
                )
            if lap in SHOWN:
                mapper.finish()
                seconds, loops = time.process_time() - start, mapper.summary()["loops"]
                rows.append([lap, lap * (last - 1), loops, seconds, _megabytes() - memory])
    for row in rows:
        row.append(verdict(all(row[k] <= row[0] * rows[0][k] for k in (3, 4))))
    header = ("Laps", "Scans", "Loops", "CPU time, s", "Memory, MB", "Target: at most linear")
    return table(header, rows)


def _megabytes() -> float:
    """Resident, less the files that are mapped in: the cached scans are no part of it."""
    found = re.search(r"RssAnon:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return int(found[1]) / 1024
