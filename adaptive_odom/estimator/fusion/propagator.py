"""Carries a pose on from the last scan, one IMU sample at a time."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.imu.block import ImuBlock
from adaptive_odom.estimator.fusion.samples import Samples
from adaptive_odom.estimator.registration.motion import LONGEST_COAST, Motion
from adaptive_odom.geometry import Array, hat, so3_exp

LONGEST_STEP = 0.5  # seconds between samples; a longer one is a dropout or another clock


class Propagator:
    """`pose` and `twist` are the LiDAR's at `stamp`, on its clock, in the frame of the poses.

    It shares nothing with the odometry that made it, so another thread may own it.
    """

    def __init__(
        self, motion: Motion, imu: ImuBlock, T_odom_map: Array, accelerating: bool
    ) -> None:
        """Without `accelerating`, the velocity is held along the LiDAR's axes."""
        self.stamp, self.pose, self.twist = motion.stamp, T_odom_map @ motion.pose, motion.twist + 0
        to_lidar = np.kron(np.eye(2), imu.T_lidar_imu[:3, :3])
        self._gain, self._bias = to_lidar * imu.scales, to_lidar @ imu.biases
        self._clock_offset, self._accelerating = imu.clock_offset, accelerating
        self._gravity, self._velocity = np.array([imu.gravity, imu.velocity]) @ T_odom_map[:3, :3].T
        self._lever, self._swing = imu.T_lidar_imu[:3, 3], hat(imu.T_lidar_imu[:3, 3])
        self._reading: Array | None = None  # the rate of turn and the force, along the LiDAR's axes

    def advance(self, stamp: float, angular_velocity: Array, acceleration: Array) -> bool:
        """Take a sample as the IMU sent it. False if it is old, far ahead or not finite."""
        elapsed = stamp - self._clock_offset - self.stamp
        sample = np.concatenate([angular_velocity, acceleration])
        if not (0 < elapsed < LONGEST_STEP and math.isfinite(sum(sample.tolist()))):
            return False
        self._step(elapsed, self._gain @ sample - self._bias)
        return True

    def catch_up(self, samples: Samples, until: float) -> bool:
        """Go to `until`, or to the last sample if that is infinite. False if they end too early."""
        offset, end = self._clock_offset, min(until, self.stamp + LONGEST_COAST)
        stamps, readings = samples.around(self.stamp + offset, end + offset)
        readings = readings @ self._gain.T - self._bias
        for stamp, reading in zip((stamps - offset).tolist(), readings, strict=True):
            if stamp <= self.stamp:
                self._reading = reading
            elif stamp <= until and stamp - self.stamp < LONGEST_STEP:
                self._step(stamp - self.stamp, reading)
        if math.isinf(until):
            return True
        if self._reading is None or until - self.stamp > LONGEST_STEP:
            return False
        self._step(until - self.stamp, self._reading)
        return True

    def _step(self, elapsed: float, reading: Array) -> None:
        gained = (reading + (reading if self._reading is None else self._reading)) * (elapsed / 2)
        before, half_turn, linear = self.pose[:3, :3], so3_exp(gained[:3] / 2), self.twist[:3]
        midway, pose = before @ half_turn, self.pose.copy()
        pose[:3, :3] = after = midway @ half_turn
        if self._accelerating:
            velocity = self._velocity + elapsed * self._gravity + midway @ gained[3:]
            pose[:3, 3] += (self._velocity + velocity) * (elapsed / 2) + (
                before - after
            ) @ self._lever
            self._velocity, linear = velocity, velocity @ after + self._swing @ reading[:3]
        else:
            pose[:3, 3] += elapsed * (midway @ linear)
        self.stamp, self.pose, self._reading = self.stamp + elapsed, pose, reading
        self.twist = np.concatenate([linear, reading[:3]])
