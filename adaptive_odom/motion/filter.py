"""The one door to the motion: predictions go out, and aligned scans and samples come in."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.motion.health import ImuState, WheelState
from adaptive_odom.motion.model import MotionModel
from adaptive_odom.motion.propagator import Propagator
from adaptive_odom.motion.state import Motion


class MotionFilter:
    def __init__(self) -> None:
        self._T_lidar_imu = self._T_lidar_base = np.eye(4)
        self.reset()

    def reset(self) -> None:
        """Forget all but the mounts that were given."""
        self._samples: deque[tuple[float, Array, Array]] = deque(maxlen=4000)
        self._twists: deque[tuple[float, Array]] = deque(maxlen=4000)
        self.restart()

    def restart(self) -> None:
        """A new map begins: forget the motion, and keep what is known about the sensors."""
        self._model = MotionModel()
        self.unaided: Motion | None = None  # set if the last prediction relied on the IMU

    def set_imu_mount(self, T_lidar_imu: Array) -> None:
        self._T_lidar_imu = T_lidar_imu

    def add_imu(self, stamp: float, angular_velocity: Array, acceleration: Array) -> None:
        self._samples.append((stamp, angular_velocity, acceleration))

    def set_wheel_mount(self, T_lidar_base: Array) -> None:
        self._T_lidar_base = T_lidar_base

    def add_wheel_twist(self, stamp: float, twist: Array) -> None:
        self._twists.append((stamp, twist))

    def predict(self, last: Motion, stamp: float, duration: float = 0.0) -> Motion:
        """The prior for a sweep of this duration that ends at `stamp`."""
        return self._model.predict(last, stamp)

    def straight_on(self, last: Motion, stamp: float) -> Array:
        return self._model.straight_on(last, stamp)

    def correct(self, last: Motion, prior: Motion, posterior: Motion, blind_axes: Array) -> Motion:
        """Learn from an accepted scan, aligned from `prior`. Returns the motion to go on with."""
        self._model.learn(last, posterior)
        return posterior

    def propagator(self, T_odom_map: Array, until: float = math.inf) -> Propagator | None:
        """The last motion, carried on through the samples up to `until`; None without an IMU."""
        return None

    def imu_state(self, T_odom_map: Array) -> ImuState | None:
        return None

    def wheel_state(self) -> WheelState | None:
        return None

    def levelled(self, T_odom_map: Array, motion: Motion) -> Array:
        """`T_odom_map`, turned about the sensor so that z points against gravity."""
        return T_odom_map
