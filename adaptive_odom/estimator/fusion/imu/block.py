"""The IMU's block of the filter's state."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array, hat, se3_exp, so3_exp

G = 9.81  # m/s^2; the accelerometer's scale takes up the local difference

# The parts of an error. The first three are along the LiDAR's axes. GRAVITY is in the map's
# frame, MOUNT turns the IMU in the LiDAR's, and the scales' errors are relative.
POSITION, ROTATION, VELOCITY, GRAVITY, GYRO_BIAS, ACCEL_BIAS, MOUNT, LEVER = (
    slice(first, first + 3) for first in range(0, 24, 3)
)
CLOCK, GYRO_SCALE, ACCEL_SCALE, SIZE = 24, 25, 26, 27
KINEMATIC = 9  # the errors before GRAVITY

# Standard deviations before the first scan, which cover cheap MEMS units.
FIRST_ACROSS, FIRST_ALONG = 3.0, 0.5  # of gravity, in m/s^2: a start in full acceleration
FIRST_GYRO_BIAS, FIRST_ACCEL_BIAS, FIRST_SCALE = 0.05, 0.15, 0.01  # rad/s, m/s^2 and relative
GIVEN_MOUNT, UNKNOWN_MOUNT = (0.03, 0.05), (0.2, 0.3)  # rad and m


@dataclass(frozen=True)
class Calibration:
    """How to read the samples, before the filter refines it, with standard deviations."""

    T_lidar_imu: Array
    mount_covariance: Array  # 3x3, rad^2
    lever_deviation: float  # metres
    clock_offset: float = 0.0
    clock_deviation: float = 0.03  # seconds: as far as the filter's linearisation reaches
    gyro_scale: float = 1.0  # rad/s per unit sent
    gyro_bias: Array | None = None

    @classmethod
    def of_mount(cls, T_lidar_imu: Array | None) -> Calibration:
        """Without a mount, the IMU is first taken to be near the LiDAR, with the same axes."""
        turn, shift = UNKNOWN_MOUNT if T_lidar_imu is None else GIVEN_MOUNT
        return cls(np.eye(4) if T_lidar_imu is None else T_lidar_imu, turn**2 * np.eye(3), shift)

    def has_mount_of(self, other: Calibration) -> bool:
        same_prior = self.lever_deviation == other.lever_deviation
        return same_prior and np.array_equal(self.T_lidar_imu, other.T_lidar_imu)


@dataclass(frozen=True)
class ImuBlock:
    stamp: float  # if it is not the motion's, the pose and the velocity are stale
    pose: Array  # the LiDAR's, without the error that each scan's fit adds to the motion's
    velocity: Array  # of the IMU, in the map's frame
    gravity: Array  # in the map's frame
    biases: Array  # (6,): the gyro's and the accelerometer's, in SI units along the IMU's axes
    T_lidar_imu: Array
    clock_offset: float
    gyro_scale: float
    accel_scale: float  # m/s^2 per unit sent; zero if the accelerometer is of no use

    @property
    def scales(self) -> Array:
        return np.array(3 * [self.gyro_scale] + 3 * [self.accel_scale])

    def corrected(self, error: Array) -> ImuBlock:
        mount = self.T_lidar_imu.copy()
        mount[:3, :3] = so3_exp(error[MOUNT]) @ mount[:3, :3]
        mount[:3, 3] += error[LEVER]
        clock, gyro_scale, accel_scale = error[CLOCK:].tolist()
        return ImuBlock(
            self.stamp,
            self.pose @ se3_exp(error[:6]),
            self.velocity + self.pose[:3, :3] @ error[VELOCITY],
            self.gravity + error[GRAVITY],
            self.biases + error[GYRO_BIAS.start : ACCEL_BIAS.stop],
            mount,
            self.clock_offset + clock,
            self.gyro_scale * (1 + gyro_scale),
            self.accel_scale * (1 + accel_scale),
        )


def first_block(
    pose: Array, calibration: Calibration, accel_scale: float, mean_force: Array
) -> tuple[ImuBlock, Array]:
    """With its covariance. The mean of some samples' acceleration is taken for gravity's."""
    rotation, mount = pose[:3, :3], calibration.T_lidar_imu
    up = rotation @ mount[:3, :3] @ mean_force
    up = up / math.hypot(*up) if accel_scale and up.any() else np.zeros(3)
    deviations = np.zeros(SIZE)
    deviations[GRAVITY], deviations[LEVER] = FIRST_ALONG, calibration.lever_deviation
    deviations[GYRO_BIAS], deviations[ACCEL_BIAS] = FIRST_GYRO_BIAS, FIRST_ACCEL_BIAS
    deviations[CLOCK:] = calibration.clock_deviation, FIRST_SCALE, FIRST_SCALE
    # An error of the mount is one of gravity too.
    by_mount = np.zeros((SIZE, 3))
    by_mount[GRAVITY], by_mount[MOUNT] = hat(G * up) @ rotation, np.eye(3)
    covariance = np.diag(deviations**2) + by_mount @ calibration.mount_covariance @ by_mount.T
    covariance[GRAVITY, GRAVITY] -= FIRST_ACROSS**2 * hat(up) @ hat(up)
    biases = np.zeros(6)
    biases[:3] = 0.0 if calibration.gyro_bias is None else calibration.gyro_bias
    timing = calibration.clock_offset, calibration.gyro_scale, accel_scale
    return ImuBlock(-math.inf, pose, np.zeros(3), -G * up, biases, mount, *timing), covariance
