"""The process whose memory is measured. It imports nothing that the estimator does not."""

from __future__ import annotations

import re
from functools import cache
from pathlib import Path

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan


@cache
def _odometry(config: Config) -> Odometry:
    return Odometry(config)


def register_and_measure(config: Config, scan: Scan) -> tuple[Array, float, float]:
    """The pose, and this process's resident and peak megabytes."""
    pose = _odometry(config).register(scan.points, scan.stamp, scan.point_times).pose
    sizes = dict(re.findall(r"(Vm\w+):\s*(\d+) kB", Path("/proc/self/status").read_text()))
    return pose, int(sizes["VmRSS"]) * 1024 / 1e6, int(sizes["VmHWM"]) * 1024 / 1e6
