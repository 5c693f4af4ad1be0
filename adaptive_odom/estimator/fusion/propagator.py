"""Carries a pose on from the last scan, one IMU sample at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from adaptive_odom.estimator.fusion.imu.state import InertialState
from adaptive_odom.estimator.fusion.samples import Samples
from adaptive_odom.estimator.registration.motion import LONGEST_COAST, Motion
from adaptive_odom.geometry import Array

LONGEST_STEP = 0.5  # seconds between samples; a longer one is a dropout or another clock

# Plain floats: a step runs for every sample, and NumPy takes twice as long on 3-vectors.
Vector = Sequence[float]
Reading = tuple[Vector, Vector]  # angular velocity and specific force, along the LiDAR's axes


class Propagator:
    """`pose` and `twist` are the LiDAR's at `stamp`, on its clock, in the frame of the poses.

    It shares nothing with the odometry that made it, so another thread may own it.
    """

    def __init__(
        self, motion: Motion, state: InertialState, T_odom_map: Array, accelerating: bool
    ) -> None:
        """Without `accelerating`, the velocity is held along the LiDAR's axes."""
        pose, R_odom_map = T_odom_map @ motion.pose, T_odom_map[:3, :3]
        R_lidar_imu, scales = state.T_lidar_imu[:3, :3], np.broadcast_to(state.scales, 6)
        self.stamp = motion.stamp
        self._rotation, self._position = pose[:3, :3].tolist(), pose[:3, 3].tolist()
        self._linear: Vector = motion.twist[:3].tolist()
        self._angular: Vector = motion.twist[3:].tolist()
        self._gains = [(R_lidar_imu * part).tolist() for part in scales.reshape(2, 3)]
        self._biases = (state.biases.reshape(2, 3) @ R_lidar_imu.T).tolist()
        self._clock_offset, self._accelerating = state.clock_offset, accelerating
        self._gravity = (R_odom_map @ state.gravity).tolist()
        self._velocity: Vector = (R_odom_map @ state.velocity).tolist()
        self._lever = state.T_lidar_imu[:3, 3].tolist()
        self._reading: Reading | None = None

    @property
    def pose(self) -> Array:
        (first, second, third), (x, y, z) = self._rotation, self._position
        return np.array([*first, x, *second, y, *third, z, 0.0, 0.0, 0.0, 1.0]).reshape(4, 4)

    @property
    def twist(self) -> Array:
        return np.array([*self._linear, *self._angular])

    def advance(self, stamp: float, angular_velocity: Array, acceleration: Array) -> bool:
        """Take a sample as the IMU sent it. False if it is old, far ahead or not finite."""
        elapsed = stamp - self._clock_offset - self.stamp
        rate, force = np.asarray(angular_velocity).tolist(), np.asarray(acceleration).tolist()
        if not (0 < elapsed < LONGEST_STEP and math.isfinite(sum(rate) + sum(force))):
            return False
        self._step(elapsed, self._corrected(rate, force))
        return True

    def catch_up(self, samples: Samples, until: float) -> bool:
        """Go to `until`, or to the last sample if that is infinite. False if they end too early."""
        offset = self._clock_offset
        stamps, readings = samples.around(
            self.stamp + offset, min(until, self.stamp + LONGEST_COAST) + offset
        )
        for stamp, sample in zip((stamps - offset).tolist(), readings.tolist(), strict=True):
            reading = self._corrected(sample[:3], sample[3:])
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

    def _corrected(self, rate: Vector, force: Vector) -> Reading:
        (rate_gain, force_gain), (rate_bias, force_bias) = self._gains, self._biases
        return (
            _plus(_times(rate_gain, rate), rate_bias, -1.0),
            _plus(_times(force_gain, force), force_bias, -1.0),
        )

    def _step(self, elapsed: float, reading: Reading) -> None:
        (rate, force), (last_rate, last_force) = reading, self._reading or reading
        before, twice_rate = self._rotation, _plus(rate, last_rate)
        midway = _turned(before, twice_rate, elapsed / 4)
        self._rotation = after = _turned(midway, twice_rate, elapsed / 4)
        if self._accelerating:
            pull = _plus(self._gravity, _times(midway, _plus(force, last_force)), 0.5)
            moved = _plus(self._position, _plus(self._velocity, pull, elapsed / 2), elapsed)
            swung = _plus(_times(after, self._lever), _times(before, self._lever), -1.0)
            self._position = _plus(moved, swung, -1.0)
            self._velocity = _plus(self._velocity, pull, elapsed)
            along_axes = _times(list(zip(*after, strict=True)), self._velocity)
            self._linear = _plus(along_axes, _cross(self._lever, rate))
        else:
            self._position = _plus(self._position, _times(midway, self._linear), elapsed)
        self.stamp, self._angular, self._reading = self.stamp + elapsed, rate, reading


def _plus(a: Vector, b: Vector, factor: float = 1.0) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def _times(rows: Sequence[Vector], vector: Vector) -> Vector:
    x, y, z = vector
    return [a * x + b * y + c * z for a, b, c in rows]


def _turned(rows: Sequence[Vector], rate: Vector, seconds: float) -> list[Vector]:
    """The rotation after turning about its own axes, by Rodrigues' formula for each row."""
    speed = math.hypot(*rate) or 1e-30
    x, y, z = rate[0] / speed, rate[1] / speed, rate[2] / speed
    cosine, sine = math.cos(speed * seconds), math.sin(speed * seconds)
    turned: list[Vector] = []
    for a, b, c in rows:
        along = (1 - cosine) * (a * x + b * y + c * z)
        turned.append(
            (
                cosine * a + sine * (b * z - c * y) + along * x,
                cosine * b + sine * (c * x - a * z) + along * y,
                cosine * c + sine * (a * y - b * x) + along * z,
            )
        )
    return turned
