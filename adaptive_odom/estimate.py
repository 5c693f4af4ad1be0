"""What the odometry reports for one scan."""

from __future__ import annotations

import enum
from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.estimator.fusion.health import ImuState, WheelState
from adaptive_odom.geometry import Array


class Status(str, enum.Enum):
    """How far to trust an estimate. Members compare equal to their lower-case names."""

    OK = "ok"
    STARTED = "started"  # the first scan: it defines the frame, and the twist is unknown
    DEGENERATE = "degenerate"  # the step is uncertain, or only predicted, along `blind_axes`
    LOST = "lost"  # nothing fitted the map: the pose is predicted
    UNUSABLE = "unusable"  # too few valid points, or time did not advance: the pose is predicted
    DEVICE_FAULT = "device_fault"  # the GPU failed on this scan, and the CPU has taken over

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class ResidualClass:
    """What the kernel learned from one class of correspondences."""

    alpha: float
    c: float  # metres
    count: int
    histogram: Array  # residuals per bin of `adaptive_odom.robust.bins.RESIDUALS`


@dataclass(frozen=True)
class Estimate:
    pose: Array  # 4x4: the sensor at `stamp`, in the frame of the first estimate
    stamp: float  # seconds: the last point's time, or the scan's stamp without point times
    twist: Array  # (vx, vy, vz, wx, wy, wz) in the sensor's frame
    covariance: Array  # 6x6 of the step since the last scan: position, rotation; odometry axes
    twist_covariance: Array  # 6x6 in the sensor's frame
    status: Status
    message: str  # the cause, in words, of any status but OK and STARTED
    planes: ResidualClass
    edges: ResidualClass
    inlier_share: float  # of the points that were looked up in the map
    iterations: int
    retries: int  # other starting guesses that were tried
    blind_axes: Array  # (k, 6) unit twists, in the sensor's frame, that the scan cannot see
    device: str  # "cpu" or "cuda"
    timings: dict[str, float]  # seconds per stage of `register`
    elevation_offset: float = 0.0  # degrees added to every beam's elevation: learned, or as set
    warnings: tuple[str, ...] = ()  # sentences about faults of the input that were worked around
    imu: ImuState | None = None  # None until a sample has been given
    wheels: WheelState | None = None
    # Where the rays began, in the cloud's frame: as given, or as found.
    sensor_origin: Array = field(default_factory=lambda: np.zeros(3))

    @property
    def alpha(self) -> float:
        """The kernel's shape for plane residuals."""
        return self.planes.alpha

    @property
    def c(self) -> float:
        """The kernel's scale for plane residuals, in metres."""
        return self.planes.c
