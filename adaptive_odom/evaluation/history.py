"""What is kept of a run for its metrics and report: 200 bytes a scan, and a bounded map."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.replay import Step
from adaptive_odom.geometry import Array
from adaptive_odom.robust import RESIDUALS

CLASSES = ("planes", "edges")
STATUSES = list(Status)
ROW = np.dtype(
    [
        ("stamp_ns", "i8"),
        ("pose", "f8", (4, 4)),
        ("status", "u1"),  # index into STATUSES
        ("seconds", "f8"),
        ("alpha", "f8", len(CLASSES)),
        ("c", "f8", len(CLASSES)),
        ("count", "f8", len(CLASSES)),  # the histogram's sum, which may be a fraction
    ]
)


class History:
    def __init__(self) -> None:
        self._rows = bytearray()
        self.histograms = np.zeros((len(CLASSES), len(RESIDUALS)))  # summed over the scans
        self.stage_seconds: dict[str, float] = {}

    def add(self, step: Step) -> None:
        estimate = step.estimate
        classes = (estimate.planes, estimate.edges)
        learned = zip(*((c.alpha, c.c, c.histogram.sum()) for c in classes), strict=True)
        row = (step.stamp_ns, step.pose, STATUSES.index(estimate.status), step.seconds, *learned)
        self._rows += np.array(row, ROW).tobytes()
        self.histograms += [residuals.histogram for residuals in classes]
        for stage, seconds in estimate.timings.items():
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds

    @property
    def rows(self) -> Array:
        return np.frombuffer(bytes(self._rows), ROW)


def has_status(rows: Array, *statuses: Status) -> Array:
    return np.isin(rows["status"], [STATUSES.index(status) for status in statuses])


class WorldMap:
    """One point per voxel of all that was seen. Voxels grow as needed to stay within `limit`."""

    def __init__(self, limit: int, voxel_size: float = 0.05) -> None:
        self._limit, self._voxel_size = limit, voxel_size
        self._parts, self._unmerged = [np.empty((0, 3), np.float32)], 0

    def add(self, weighted_points: Array) -> None:
        """What the kernel all but rejected, such as moving vehicles, is left out."""
        self._parts.append(weighted_points[weighted_points[:, 3] > 0.1, :3].astype(np.float32))
        self._unmerged += len(self._parts[-1])
        if self._unmerged > self._limit // 2:
            self.points()

    def points(self) -> Array:
        points = self._thinned(np.concatenate(self._parts))
        while len(points) > self._limit:
            self._voxel_size *= 1.5
            points = self._thinned(points)
        self._parts, self._unmerged = [points], 0
        return points

    def _thinned(self, points: Array) -> Array:
        keys = np.zeros(len(points), np.int64)
        for axis in range(3):  # 21 bits each; voxels 2 million apart share a key, harmlessly
            keys = keys << 21 | np.floor(points[:, axis] / self._voxel_size).astype(int) & 0x1FFFFF
        thinned: Array = points[np.unique(keys, return_index=True)[1]]
        return thinned
