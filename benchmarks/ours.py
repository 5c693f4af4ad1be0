"""Runs of our own estimator. Nothing of them outlives the process."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache

import numpy as np

from adaptive_odom import Config, Estimate, Odometry
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from benchmarks.sequences import load

OURS = "adaptive_odom"
SEGMENT = 10.0  # metres
TRACK_KEPT = 3.0  # percent: a larger error counts as losing track


def track(scans: Iterable[Scan], config: Config) -> list[Estimate]:
    odometry = Odometry(config)
    return [odometry.register(scan.points, scan.stamp, scan.point_times) for scan in scans]


@cache
def estimates_on(name: str, seed: int, config: Config) -> list[Estimate]:
    return track(load(name, seed).scans, config)


def poses_of(estimates: Iterable[Estimate]) -> Array:
    return np.array([estimate.pose for estimate in estimates])
