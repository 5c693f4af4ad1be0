"""What a run keeps of its IMU and wheels: how often each was used, and what was learned."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive_odom.estimate import Estimate
from adaptive_odom.estimator.fusion.health import ImuState, WheelState
from adaptive_odom.evaluation.remarks import Remarks
from adaptive_odom.geometry import Array

STATES = ("absent", "learning", "used", "faulty")  # absent: no sample has come yet
FEWEST_SCANS = 2  # so few may well come before a sensor's first sample


def state_of(sensor: ImuState | WheelState | None) -> str:
    """A sensor that is faulty in part, and used for the rest, counts as faulty."""
    if sensor is None:
        return "absent"
    return "faulty" if sensor.faulty else "used" if sensor.used else "learning"


class SensorLog:
    """Of one aiding sensor. `warn` hears of each kind of fault once."""

    def __init__(self, title: str, warn: Callable[[str], None]) -> None:
        self._title, self._warn = title, warn
        self._counts = dict.fromkeys(STATES, 0)
        self._remarks = Remarks()
        self.last: Any = None  # its last state in use, or else its last

    def add(self, index: int, sensor: ImuState | WheelState | None) -> None:
        self._counts[state_of(sensor)] += 1
        if sensor is None:
            return
        if sensor.used or not (self.last and self.last.used):
            self.last = sensor
        if not sensor.message or state_of(sensor) == "learning":
            return
        if self._remarks.add(index, sensor.message) and sensor.faulty:
            self._warn(f"{self._title}, at scan {index}: {sensor.message}")

    def summary(self, source: str) -> dict[str, Any]:
        """Call it once, at the end."""
        if self.last is None and self._counts["absent"] > FEWEST_SCANS:
            self._warn(
                f"{self._title}: {source} has no samples from the time of the scans. "
                "Are its stamps on another clock?"
            )
        return {"source": source, "scans": self._counts, "remarks": self._remarks.listed()}


class AidingLog:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._imu, self._wheels = SensorLog("IMU", warn), SensorLog("Wheels", warn)

    def add(self, index: int, estimate: Estimate) -> None:
        self._imu.add(index, estimate.imu)
        self._wheels.add(index, estimate.wheels)

    def imu_summary(self, source: str) -> dict[str, Any] | None:
        """For metrics.json. What an IMU that was never used seems to show is left out."""
        if not source:
            return None
        imu = self._imu.last if self._imu.last and self._imu.last.used else None
        names = {
            "clock_offset_s": "clock_offset",
            **{name: name for name in ("gyro_bias", "accel_bias", "gyro_noise", "accel_noise")},
            **{name: name for name in ("accel_scale", "T_lidar_imu")},
        }
        learned = {key: imu and _plain(getattr(imu, name)) for key, name in names.items()}
        return {**self._imu.summary(source), **learned}

    def wheel_summary(self, source: str) -> dict[str, Any] | None:
        if not source:
            return None
        wheels = self._wheels.last
        scale = _plain(wheels.scale) if wheels and wheels.used else None
        return {**self._wheels.summary(source), "scale": scale}


def _plain(value: float | Array) -> Any:
    """JSON has no arrays, and no NaN."""
    return np.asarray(value, float).tolist() if math.isfinite(np.sum(value)) else None
