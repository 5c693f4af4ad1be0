"""Takes a caller's scans in, and keeps what they have shown of the sensor and its driver."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.motion.state import Motion
from adaptive_odom.registration.sweep import Sweep
from adaptive_odom.registration.thinning import ThinnedScan

FEWEST_PATCHES = 30


class Intake:
    def __init__(self, config: Config) -> None:
        self._config = config
        self.elevation_offset = config.fixed_elevation_offset or 0.0  # degrees
        self.warnings: tuple[str, ...] = ()  # about the last scan

    def sweep(self, points: Array, stamp: float, point_times: Array | None) -> Sweep:
        """Raises ValueError for what no sensor can produce."""
        sweep = Sweep.of(points, stamp, point_times, self._config.deskew)
        return replace(sweep, elevation=math.radians(self.elevation_offset))

    def why_unusable(self, sweep: Sweep, scan: ThinnedScan) -> str:
        """Empty if the scan can be registered."""
        if scan.count >= FEWEST_PATCHES:
            return ""
        return (
            f"of {len(sweep.points)} points, those that are finite and between min_range "
            f"({self._config.min_range:g} m) and max_range ({self._config.max_range:g} m) "
            f"fill {scan.count} voxels; at least {FEWEST_PATCHES} are needed"
        )

    def learn(self, motion: Motion, queries: Callable[[], Array]) -> None:
        """Take note of an accepted fit. Its `Query` records are fetched for some scans only."""

    def forget_map(self) -> None:
        """The poses that follow cannot be compared with those before."""
