"""Carries a pose on from the last scan, one IMU sample at a time."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array, hat, se3_exp
from adaptive_odom.motion.imu.state import InertialState
from adaptive_odom.motion.samples import Samples
from adaptive_odom.motion.state import LONGEST_COAST, Motion

LONGEST_STEP = 0.5  # seconds between samples; a longer one is a dropout or another clock


class Propagator:
    """`pose` and `twist` are the LiDAR's at `stamp`, on its clock, in the frame of the poses.

    It shares nothing with the odometry that made it, so another thread may own it.
    """

    def __init__(
        self, motion: Motion, state: InertialState, T_odom_map: Array, accelerating: bool
    ) -> None:
        """Without `accelerating`, the velocity is held along the LiDAR's axes."""
        self.stamp, self.pose = motion.stamp, T_odom_map @ motion.pose
        self.twist = motion.twist.copy()
        self._gain = np.zeros((6, 6))
        self._gain[:3, :3] = self._gain[3:, 3:] = state.T_lidar_imu[:3, :3]
        self._bias = self._gain @ state.biases
        self._gain *= state.scales
        self._clock_offset, self._accelerating = state.clock_offset, accelerating
        self._gravity, self._lever = T_odom_map[:3, :3] @ state.gravity, state.T_lidar_imu[:3, 3]
        self._lever_cross = hat(self._lever)
        self._velocity = T_odom_map[:3, :3] @ state.velocity
        self._reading: Array | None = None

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
        offset = self._clock_offset
        stamps, readings = samples.around(
            self.stamp + offset, min(until, self.stamp + LONGEST_COAST) + offset
        )
        for stamp, sample in zip((stamps - offset).tolist(), readings, strict=True):
            reading = self._gain @ sample - self._bias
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
        mean = reading if self._reading is None else (reading + self._reading) / 2
        x, y, z = (mean[:3] * (elapsed / 2)).tolist()
        half_turn = se3_exp(np.array([0.0, 0.0, 0.0, x, y, z]))
        midway = self.pose @ half_turn
        pose, linear = midway @ half_turn, self.twist[:3]
        if self._accelerating:
            gained = (midway[:3, :3] @ mean[3:] + self._gravity) * elapsed
            swung = (pose[:3, :3] - self.pose[:3, :3]) @ self._lever
            pose[:3, 3] += (self._velocity + gained / 2) * elapsed - swung
            self._velocity = self._velocity + gained
            linear = self._velocity @ pose[:3, :3] + self._lever_cross @ reading[:3]
        else:
            pose[:3, 3] += midway[:3, :3] @ linear * elapsed
        self.stamp, self.pose, self._reading = self.stamp + elapsed, pose, reading
        self.twist = np.concatenate([linear, reading[:3]])
