"""What is kept of a run for its metrics and report: some 270 bytes a scan."""

from __future__ import annotations

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.aiding import STATES, state_of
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
        ("elevation_offset", "f8"),  # degrees
        ("imu", "u1"),  # index into aiding's STATES
        ("wheels", "u1"),
        ("imu_learned", "f8", 7),  # clock offset, gyro bias, accelerometer bias; NaN if unused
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
        aids = [STATES.index(state_of(sensor)) for sensor in (estimate.imu, estimate.wheels)]
        imu_learned: Array = np.full(7, np.nan)
        if (imu := estimate.imu) and imu.used:
            imu_learned = np.concatenate([[imu.clock_offset], imu.gyro_bias, imu.accel_bias])
        self._rows += np.array((*row, estimate.elevation_offset, *aids, imu_learned), ROW).tobytes()
        self.histograms += [residuals.histogram for residuals in classes]
        for stage, seconds in estimate.timings.items():
            self.stage_seconds[stage] = self.stage_seconds.get(stage, 0.0) + seconds

    @property
    def rows(self) -> Array:
        return np.frombuffer(bytes(self._rows), ROW)

    @property
    def usable_rows(self) -> Array:
        rows = self.rows
        usable: Array = rows[~has_status(rows, Status.UNUSABLE)]
        return usable


def has_status(rows: Array, *statuses: Status) -> Array:
    return np.isin(rows["status"], [STATUSES.index(status) for status in statuses])


def alpha_and_c(rows: Array) -> tuple[Array, Array]:
    """A column for each class, with NaN where a scan had no residuals to learn from."""
    learned = rows["count"] > 0
    return np.where(learned, rows["alpha"], np.nan), np.where(learned, rows["c"], np.nan)
