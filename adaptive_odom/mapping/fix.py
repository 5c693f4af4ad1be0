"""Where a scan is in a map."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class Fix:
    T_map_odom: Array | None  # None while the place is not certain
    state: str  # "searching", "tracking", "coasting" on the odometry alone, or "mapping"
    message: str
    covariance: Array | None = None  # 6x6 of the sensor: position, rotation; the map's axes
    wants_hint: bool = False  # the search has gone on for long
