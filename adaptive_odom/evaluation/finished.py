"""All that a finished run has for its report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from adaptive_odom.evaluation.history import History
from adaptive_odom.evaluation.map_frame import InMap
from adaptive_odom.evaluation.matching import Pairs
from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class Finished:
    metrics: dict[str, Any]
    history: History
    points: Array  # a coarse map, in the odometry's frame
    pairs: Pairs | None  # the odometry's poses with the reference's
    in_map: InMap | None
    map_pairs: Pairs | None
