"""The state of the IMU's error-state Kalman filter."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, hat, se3_exp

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
KNOWN_ACROSS, KNOWN_ALONG = 0.3, 0.03  # once it is known that well across, its size is imposed
FIRST_GYRO_BIAS, FIRST_ACCEL_BIAS = 0.05, 0.15  # rad/s and m/s^2
FIRST_SCALE = 0.01
GIVEN_MOUNT, UNKNOWN_MOUNT = (0.03, 0.05), (0.2, 0.3)  # rad and m
MOST_POSITION = 10.0  # metres, as in the solver
SEED_VELOCITY = 0.1  # m/s, on top of the scans' own doubt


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
        same_doubt = self.lever_deviation == other.lever_deviation
        return same_doubt and np.array_equal(self.T_lidar_imu, other.T_lidar_imu)


@dataclass(frozen=True)
class InertialState:
    stamp: float  # on the LiDAR's clock
    pose: Array  # of the LiDAR, in the map's frame
    velocity: Array  # of the IMU, in the map's frame
    gravity: Array  # in the map's frame
    biases: Array  # (6,): the gyro's and the accelerometer's, in SI units along the IMU's axes
    T_lidar_imu: Array
    clock_offset: float
    gyro_scale: float
    accel_scale: float  # m/s^2 per unit sent; zero if the accelerometer is of no use
    covariance: Array

    @classmethod
    def first(
        cls, motion: Motion, calibration: Calibration, accel_scale: float, mean_force: Array
    ) -> InertialState:
        """Takes the mean of some samples' acceleration for gravity's, with ample doubt."""
        rotation = motion.pose[:3, :3]
        up = rotation @ calibration.T_lidar_imu[:3, :3] @ mean_force
        up = up / math.hypot(*up) if accel_scale and up.any() else np.zeros(3)
        gravity = -G * up
        deviations = np.zeros(SIZE)
        deviations[GRAVITY], deviations[LEVER] = FIRST_ALONG, calibration.lever_deviation
        deviations[GYRO_BIAS], deviations[ACCEL_BIAS] = FIRST_GYRO_BIAS, FIRST_ACCEL_BIAS
        deviations[CLOCK:] = calibration.clock_deviation, FIRST_SCALE, FIRST_SCALE
        # An error of the mount is one of gravity too.
        by_mount = np.zeros((SIZE, 3))
        by_mount[GRAVITY], by_mount[MOUNT] = -hat(gravity) @ rotation, np.eye(3)
        covariance = np.diag(deviations**2) + by_mount @ calibration.mount_covariance @ by_mount.T
        covariance[GRAVITY, GRAVITY] -= FIRST_ACROSS**2 * hat(up) @ hat(up)
        biases = np.zeros(6)
        if calibration.gyro_bias is not None:
            biases[:3] = calibration.gyro_bias
        return cls(
            motion.stamp,
            motion.pose,
            np.zeros(3),
            gravity,
            biases,
            calibration.T_lidar_imu,
            calibration.clock_offset,
            calibration.gyro_scale,
            accel_scale,
            covariance,
        ).moved_to(motion)

    @property
    def scales(self) -> Array:
        return np.array(3 * [self.gyro_scale] + 3 * [self.accel_scale])

    def moved_to(self, motion: Motion) -> InertialState:
        """With the pose and velocity of this motion, after a time that the IMU did not follow."""
        turning = hat(motion.twist[3:])
        velocity = motion.pose[:3, :3] @ (motion.twist[:3] + turning @ self.T_lidar_imu[:3, 3])
        kept = np.eye(SIZE)
        kept[:KINEMATIC] = 0.0
        kept[VELOCITY, LEVER] = turning
        covariance = kept @ self.covariance @ kept.T
        covariance[:6, :6] += motion.covariance[:6, :6]
        # The same every way: a slant would let the axes that scans show speak for a blind one.
        doubt = motion.covariance[VELOCITY, VELOCITY].diagonal().max() + SEED_VELOCITY**2
        covariance[VELOCITY, VELOCITY] += doubt * np.eye(3)
        return replace(
            self, stamp=motion.stamp, pose=motion.pose, velocity=velocity, covariance=covariance
        )

    def with_position_bounded(self) -> InertialState:
        """A long blind stretch would otherwise ruin the algebra."""
        if self.covariance[POSITION, POSITION].trace() < MOST_POSITION**2:
            return self
        variances, axes = np.linalg.eigh(self.covariance[POSITION, POSITION])
        shrink = np.eye(SIZE)
        shrink[POSITION, POSITION] = (
            axes / np.sqrt(np.maximum(variances / MOST_POSITION**2, 1)) @ axes.T
        )
        return replace(self, covariance=shrink @ self.covariance @ shrink.T)

    def with_gravitys_size(self) -> InertialState:
        """While its direction is in doubt, a fixed size would pass for a measurement of that."""
        doubt, size = self.covariance[GRAVITY, GRAVITY], math.hypot(*self.gravity.tolist())
        if not self.accel_scale or size == 0 or doubt.trace() > KNOWN_ACROSS**2:
            return self
        down = self.gravity / size
        along = float(down @ doubt @ down)
        if along < KNOWN_ALONG**2:
            return self
        cross = self.covariance[:, GRAVITY] @ down
        gain = cross / (along + KNOWN_ALONG**2)
        return self.corrected(gain * (G - size), self.covariance - np.outer(gain, cross))

    def corrected(self, error: Array, covariance: Array) -> InertialState:
        T_lidar_imu = _turn(error[MOUNT]) @ self.T_lidar_imu
        T_lidar_imu[:3, 3] = self.T_lidar_imu[:3, 3] + error[LEVER]
        clock, gyro_scale, accel_scale = error[CLOCK:].tolist()
        return InertialState(
            self.stamp,
            self.pose @ se3_exp(error[:6]),
            self.velocity + self.pose[:3, :3] @ error[VELOCITY],
            self.gravity + error[GRAVITY],
            self.biases + error[GYRO_BIAS.start : ACCEL_BIAS.stop],
            T_lidar_imu,
            self.clock_offset + clock,
            self.gyro_scale * (1 + gyro_scale),
            self.accel_scale * (1 + accel_scale),
            covariance,
        )


def _turn(vector: Array) -> Array:
    return se3_exp(np.array([0.0, 0.0, 0.0, *vector.tolist()]))
