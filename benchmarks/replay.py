"""Scans through the estimator, in this process or in one that imports another source tree.

It imports nothing else of the benchmark, and without aids it uses only what 0.1.0 offered, so that
any release can run it.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import time
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom import Config, Estimate, Odometry
from adaptive_odom.geometry import Array

LOOK_AHEAD = 0.02  # seconds past a sweep's end, on the IMU's clock, up to which samples are given

Input = tuple[Array, float, Array | None]  # the arguments of `register`
Aids = dict[str, Array]  # any of imu and wheels (rows of stamp and readings), and their mounts


def steps(
    scans: Iterable[Input], settings: dict[str, Any], aids: Aids
) -> Iterator[tuple[Estimate, float]]:
    """Each scan's estimate, and the CPU seconds of the scan and its samples."""
    odometry, offset = Odometry(Config(**settings)), 0.0
    if "T_lidar_imu" in aids:
        odometry.set_imu_mount(aids["T_lidar_imu"])
    if "T_lidar_base" in aids:
        odometry.set_wheel_mount(aids["T_lidar_base"])
    imu = deque((float(row[0]), row[1:4], row[4:]) for row in aids.get("imu", ()))
    wheels = deque((float(row[0]), row[1:]) for row in aids.get("wheels", ()))
    for points, stamp, times in scans:
        # Without the copy, reading a scan from the store would be timed too.
        points, times = points.copy(), None if times is None else times.copy()
        end = stamp + (0.0 if times is None else float(times.max(initial=-np.inf))) + LOOK_AHEAD
        start = time.process_time()
        while imu and not imu[0][0] > end + max(offset, 0.0):
            odometry.add_imu(*imu.popleft())
        while wheels and wheels[0][0] <= end:
            odometry.add_wheel_twist(*wheels.popleft())
        estimate = odometry.register(points, stamp, times)
        seconds = time.process_time() - start
        offset = estimate.imu.clock_offset if imu and estimate.imu else 0.0
        yield estimate, seconds


def replay(scans: Iterable[Input], settings: dict[str, Any], aids: Aids) -> list[Array]:
    """Each scan's stamp, pose, status, covariance and CPU seconds, and the IMU's offset and use."""
    rows = []
    for result, seconds in steps(scans, settings, aids):
        imu = result.imu if aids else None
        rows.append(
            (result.stamp, result.pose, result.status.value, result.covariance, seconds)
            + ((imu.clock_offset, imu.used) if imu else (np.nan, False))
        )
    return [np.array(column) for column in zip(*rows, strict=True)]


def replay_in(
    tree: Path | None, scans: list[Input], settings: dict[str, Any], aids: Aids, **environment: str
) -> list[Array]:
    if tree is None:
        return replay(scans, settings, aids)
    answer = subprocess.run(
        [sys.executable, __file__],
        input=pickle.dumps((scans, settings, aids)),
        env=os.environ | environment | {"PYTHONPATH": str(tree)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return list(pickle.loads(answer.stdout))


if __name__ == "__main__":
    pickle.dump(replay(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
