"""Memory and time to localise in a map of 100 million points."""

from __future__ import annotations

import multiprocessing
import re
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from adaptive_odom import Status
from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.io.cloud_file import write_cloud_blocks
from adaptive_odom.mapping import Localiser, PosedScan
from adaptive_odom.mapping.transforms import shifted
from benchmarks.mapping.drives import ELSEWHERE
from benchmarks.report import table, verdict

PLOTS, PLOT, PLOT_POINTS = 10, 50.0, 1_000_000  # a square of so many plots, each so many m wide
SHEDS, SCANS, REACH = 25, 20, 22.0
MOST_MEGABYTES = 1000


def large_map() -> str:
    with tempfile.TemporaryDirectory() as folder:
        path, count = Path(folder) / "site.pcd", PLOTS**2 * PLOT_POINTS
        write_cloud_blocks(path, _plots(), count, False)
        # A process of its own, so that the peak is the localiser's.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            *figures, error, megabytes = pool.submit(_locate, path).result()
    header = ("Points", "Reading, s", "To the first pose, s", "Worst, m", "Peak memory, MB")
    row = [count, *figures, error, megabytes, verdict(error < 0.1 and megabytes <= MOST_MEGABYTES)]
    return table((*header, f"Target: {MOST_MEGABYTES} MB"), [row])


def _plots() -> Iterator[tuple[Array, None]]:
    for x, y in np.ndindex(PLOTS, PLOTS):
        yield _plot(x, y), None


def _plot(x: int, y: int) -> Array:
    """Ground, and upright walls at random."""
    rng = np.random.default_rng([x, y])
    points = rng.uniform(0, (PLOT, PLOT, 0), (PLOT_POINTS, 3))
    for wall in np.split(points[: PLOT_POINTS * 2 // 5], 2 * SHEDS):
        start, along = rng.uniform(0, PLOT, 2), rng.normal(0, 3, 2)
        wall[:, :2] = start + rng.random((len(wall), 1)) * along
        wall[:, 2] = rng.uniform(0, 4, len(wall))
    return (points + np.array([x, y, 0]) * PLOT).astype(np.float32)


def _locate(path: Path) -> tuple[float, float, float, float]:
    start = time.process_time()
    localiser = Localiser.from_file(path)
    read, world, errors, first = time.process_time(), _plot(6, 3), [], np.nan
    for number in range(SCANS):
        pose = shifted(np.array([6.4 * PLOT + number / 2, 3.5 * PLOT, 1.5]))
        points = transform_points(invert(pose), world[number::200])
        points = transform_points(ELSEWHERE @ pose, points[np.linalg.norm(points, axis=1) < REACH])
        fix = localiser.add(PosedScan(number * 10**8, ELSEWHERE @ pose, Status.OK, points))
        if fix.T_map_odom is not None:
            first = first if errors else time.process_time()
            errors.append(np.linalg.norm((fix.T_map_odom @ ELSEWHERE @ pose - pose)[:3, 3]))
    peak = re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    assert peak
    return read - start, first - read, float(max(errors, default=np.inf)), int(peak[1]) / 1024
