"""How much of a usual scan's time is spent outside the C++ routines."""

from __future__ import annotations

import time
from collections.abc import Callable
from copy import deepcopy
from typing import Any
from unittest.mock import patch

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.compute import cpu, host
from benchmarks.sequences import load


class ClockedLibrary:
    """Stands before the compiled library, and adds up the CPU time of the calls into it."""

    def __init__(self, library: Any) -> None:
        self._library, self.seconds = library, 0.0

    def __getattr__(self, name: str) -> Callable[..., Any]:
        function = getattr(self._library, name)

        def clocked(*arguments: Any) -> Any:
            start = time.thread_time()
            result = function(*arguments)
            self.seconds += time.thread_time() - start
            return result

        setattr(self, name, clocked)
        return clocked


def python_share(config: Config, name: str, count: int) -> tuple[float, float]:
    """Median milliseconds of a scan: in Python and NumPy, and in all. `config` has one thread."""
    library, times = ClockedLibrary(cpu.native_library()), []
    with (
        patch.object(cpu, "native_library", lambda: library),
        patch.object(host, "native_library", lambda: library),
    ):
        odometry = Odometry(config)
        for scan in map(deepcopy, load(name).scans[:count]):
            library.seconds, start = 0.0, time.thread_time()
            odometry.register(scan.points, scan.stamp, scan.point_times)
            whole = time.thread_time() - start
            times.append((whole - library.seconds, whole))
    python, whole = 1000 * np.median(times[1:], axis=0)
    return float(python), float(whole)
