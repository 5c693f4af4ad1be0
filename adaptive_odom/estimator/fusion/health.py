"""What the odometry reports about the sensors that aid it."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.geometry import Array


@dataclass(frozen=True)
class ImuState:
    """What has been learned about the IMU. Vectors are along its own axes, in SI units."""

    used: bool  # whether it shaped this estimate
    faulty: bool  # whether it is set aside, wholly or in part, as against still being learned
    message: str  # why it is not used, or what had to be corrected; else empty
    gyro_bias: Array  # (3,) rad/s
    accel_bias: Array  # (3,) m/s^2
    clock_offset: float  # seconds by which its stamps are later than the LiDAR's
    gyro_noise: float  # rad/s/sqrt(Hz)
    accel_noise: float  # m/s^2/sqrt(Hz)
    accel_scale: float  # m/s^2 per unit sent: about 9.81 for an IMU that sends g
    T_lidar_imu: Array  # 4x4
    gravity: Array | None  # (3,) m/s^2 in the frame of the poses, once it is known


@dataclass(frozen=True)
class WheelState:
    """What has been learned about the wheels."""

    used: bool  # whether they shaped this estimate
    faulty: bool  # whether they are set aside, as against still being learned
    message: str  # why they are not used; else empty
    scale: float  # the true speed over the reported one
