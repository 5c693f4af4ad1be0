"""Time against the size of a scan, and memory against the length of a drive."""

from __future__ import annotations

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.evaluation.metrics import distances_along, segment_error
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import BEAMS_64, SWEEP
from benchmarks.ours import TRACK_KEPT
from benchmarks.plan import Plan
from benchmarks.recordings import SEGMENT
from benchmarks.report import table, verdict
from benchmarks.resident import register_and_measure
from benchmarks.sequences import cast
from benchmarks.timing import time_ours

POINT_LIMIT = 10_000_000
SENSORS = [(64, 1280), (64, 2560), (128, 2560), (128, 5120), (128, 10240)]  # beams, firings


def growth(plan: Plan) -> str:
    sizes = [_time_per_scan(plan.config, *sensor, plan.shortened(30)) for sensor in SENSORS]
    each = [1e6 * milliseconds / points for points, milliseconds in sizes]
    # Linear growth keeps the time per point level; a tenth is allowed for noise.
    linear = ["", *(verdict(each[k] <= 1.1 * min(each[:k])) for k in range(1, len(each)))]
    rows = [[f"{n:,}", ms, *rest] for (n, ms), *rest in zip(sizes, each, linear, strict=True)]
    header = ["Points a scan", "Median ms", "ns a point", "Target: ns a point does not rise"]
    return table(header, rows) + "\n" + _refusal(plan.config)


def memory(plan: Plan) -> str:
    count = plan.shortened(10_000)
    # A spawned process holds the estimator, but neither the peers nor the simulated world.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        pending, ends = [], []
        for number, scan in enumerate(cast("street", 0, count)):
            ends.append(number * SWEEP + float(np.max(scan.point_times)))
            pending.append(process.submit(register_and_measure, plan.config, scan))
            pending[max(len(pending) - 4, 0)].result()  # bounds the scans in flight
        poses, resident, peak = map(np.array, zip(*(job.result() for job in pending), strict=True))

    reference = build_scene("street").motion(np.array(ends))
    tenth = count // 10
    early, late = np.median(resident[tenth : 2 * tenth]), np.median(resident[-tenth:])
    error = segment_error(poses, reference, SEGMENT)
    rows = [
        ["Resident in the second tenth, MB", early, "", ""],
        ["Resident in the last tenth, MB", late, "at most 2 % more", verdict(late <= 1.02 * early)],
        ["Peak, MB", peak[-1], "< 300", verdict(peak[-1] < 300)],
        ["Error over 10 m, %", error, "keeps track", verdict(error < TRACK_KEPT)],
    ]
    kilometres = distances_along(reference)[-1] / 1000
    return table([f"{count:,} scans, {kilometres:.1f} km", "Measured", "Target", ""], rows)


def _time_per_scan(config: Config, beams: int, firings: int, count: int) -> tuple[int, float]:
    scene = replace(build_scene("street"), sensor=replace(BEAMS_64, beams=beams, firings=firings))
    scans = [scene.scan(40 + number)[0] for number in range(count)]  # once it is up to speed
    odometry = Odometry(config)
    seconds = [time_ours(odometry, scan).seconds for scan in scans]
    points = np.median([len(scan.points) for scan in scans])
    return int(points), 1000 * float(np.median(seconds[5:]))


def _refusal(config: Config) -> str:
    # Float64, so that converting before checking would show in the time.
    odometry, points = Odometry(config), np.ones((POINT_LIMIT + 1, 3))
    message, start = "", time.perf_counter()
    try:
        odometry.register(points, 0.0)
    except ValueError as error:
        message = str(error)
    milliseconds = 1000 * (time.perf_counter() - start)
    met = verdict(message and milliseconds < 10)
    row = [f"{len(points):,}", message or "not refused", milliseconds, met]
    return table(["Points", "ValueError", "ms", "Target: refused within 10 ms"], [row])
