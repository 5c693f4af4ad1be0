"""A spinning sensor's cloud as an image with a row for each laser, for a peer that needs one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import Spinning
from benchmarks.recordings import REAL
from benchmarks.variations import kitti_lasers

# The most points of one laser, in the recordings that keep KITTI's order.
KITTI_COLUMNS = {"kitti-01": 2200, "roundabout": 2200, "queue": 2200, "kitti-00-dense": 550}


@dataclass(frozen=True)
class ScanLines:
    rows: int
    columns: int
    row_of: Callable[[Array], Array]

    @classmethod
    def of(cls, sensor: Spinning) -> ScanLines:
        def row_of(points: Array) -> Array:
            degrees = np.degrees(np.arctan2(points[:, 2], np.hypot(points[:, 0], points[:, 1])))
            return np.rint(np.interp(degrees, sensor.elevations, (0, sensor.beams - 1))).astype(int)

        return cls(sensor.beams, sensor.firings, row_of)

    def organised(self, points: Array) -> Array:
        """Row after row. A row's points keep their order and leave no holes; zeros fill its end."""
        image, rows = np.zeros((self.rows, self.columns, 3)), self.row_of(points)
        for row, line in enumerate(image):
            found = points[rows == row, :3][: self.columns]
            line[: len(found)] = found
        return image.reshape(-1, 3)


def scan_lines_of(sequence: str) -> ScanLines | None:
    if sequence in KITTI_COLUMNS:
        return ScanLines(65, KITTI_COLUMNS[sequence], kitti_lasers)  # one laser may be cut in two
    sensor = None if sequence in REAL else build_scene(sequence).sensor
    return ScanLines.of(sensor) if isinstance(sensor, Spinning) else None
