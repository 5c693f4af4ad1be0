"""Carries a pose on from the last scan, one IMU sample at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array, hat, se3_exp

LONGEST_STEP = 0.5  # seconds between samples; a longer one is a dropout or another clock


@dataclass
class Propagator:
    """Shares nothing with the odometry that made it, so another thread may own it."""

    stamp: float  # on the LiDAR's clock
    pose: Array  # 4x4: the LiDAR at `stamp`, in the frame of the poses
    twist: Array  # in the LiDAR's frame
    _gravity: Array  # in the frame of the poses
    _gain: Array  # 6x6: from a sample as sent to rad/s and m/s^2 along the LiDAR's axes
    _bias: Array  # (6,), after the gain
    _lever: Array  # the IMU's position in the LiDAR's frame
    _clock_offset: float

    def __post_init__(self) -> None:
        self._lever_cross = hat(self._lever)
        self._velocity = self.pose[:3, :3] @ (self.twist[:3] - self._lever_cross @ self.twist[3:])
        self._reading: Array | None = None

    def advance(self, stamp: float, angular_velocity: Array, acceleration: Array) -> bool:
        """Take a sample as the IMU sent it. False if it is old, far ahead or not finite."""
        elapsed = stamp - self._clock_offset - self.stamp
        sample = np.concatenate([angular_velocity, acceleration])
        if not (0 < elapsed < LONGEST_STEP and math.isfinite(sum(sample.tolist()))):
            return False
        reading = self._gain @ sample - self._bias
        mean = reading if self._reading is None else (reading + self._reading) / 2
        self._reading = reading
        self._step(elapsed, mean, reading[:3])
        return True

    def coast_to(self, stamp: float) -> None:
        """Go on to this time on the LiDAR's clock, holding the last sample."""
        held = self._reading
        if held is None:
            rotation, turning = self.pose[:3, :3], hat(self.twist[3:])
            force = turning @ rotation.T @ self._velocity - rotation.T @ self._gravity
            held = np.concatenate([self.twist[3:], force])
        self._step(stamp - self.stamp, held, held[:3])

    def _step(self, elapsed: float, mean: Array, last_rate: Array) -> None:
        half_turn = se3_exp(np.concatenate([np.zeros(3), mean[:3] * (elapsed / 2)]))
        midway = self.pose @ half_turn
        pose = midway @ half_turn
        gained = (midway[:3, :3] @ mean[3:] + self._gravity) * elapsed
        swung = (pose[:3, :3] - self.pose[:3, :3]) @ self._lever
        pose[:3, 3] += (self._velocity + gained / 2) * elapsed - swung
        self._velocity = self._velocity + gained
        linear = self._velocity @ pose[:3, :3] + self._lever_cross @ last_rate
        self.stamp, self.pose = self.stamp + elapsed, pose
        self.twist = np.concatenate([linear, last_rate])
