"""The filter's state, equation (1), and the two things that are done to it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.estimator.fusion.imu.block import SIZE, ImuBlock
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, so3_exp

# The parts of an error. The covariance ends after the last block that is there.
POSE, MOTION, DRIFT, WHEELS = slice(0, 6), slice(0, 18), slice(18, 24), slice(24, 32)
IMU = slice(WHEELS.stop, WHEELS.stop + SIZE)
STRAPDOWN = slice(IMU.stop, IMU.stop + 18)  # the IMU's own motion, until the scan is in


@dataclass(frozen=True)
class WheelBlock:
    """Its errors are the mount's turn, the mount's shift and the two scales, which are relative."""

    T_lidar_base: Array
    scales: Array  # of the speed and of the rate of turn: true over reported

    def corrected(self, error: Array) -> WheelBlock:
        mount = self.T_lidar_base.copy()
        mount[:3, :3], mount[:3, 3] = so3_exp(error[:3]) @ mount[:3, :3], mount[:3, 3] + error[3:6]
        return WheelBlock(mount, self.scales * np.exp(error[6:]))


@dataclass(frozen=True)
class State:
    """The pose's error is relative to the map. DRIFT is the map's own, where it was guessed."""

    motion: Motion  # its covariance is the corner of the whole
    covariance: Array
    wheels: WheelBlock | None = None
    imu: ImuBlock | None = None

    @classmethod
    def at(cls, motion: Motion) -> State:
        return cls(motion, resized(motion.covariance, DRIFT.stop))

    def corrected(self, error: Array | None, covariance: Array) -> State:
        covariance = (covariance + covariance.T) / 2
        if error is None:
            motion = self.motion.with_covariance(covariance[MOTION, MOTION])
            return State(motion, covariance, self.wheels, self.imu)
        motion = self.motion.corrected(error[MOTION], covariance[MOTION, MOTION])
        wheels = self.wheels
        if wheels and error[WHEELS].any():
            wheels = wheels.corrected(error[WHEELS])
        return State(motion, covariance, wheels, self.imu and self.imu.corrected(error[IMU]))

    def cut(self, size: int) -> State:
        return State(self.motion, self.covariance[:size, :size], self.wheels, self.imu)

    def mapped(self, linear_map: Array, noise: Array | float = 0.0) -> State:
        """With its error replaced by a linear function of it, and this noise."""
        return self.corrected(None, linear_map @ self.covariance @ linear_map.T + noise)


def resized(covariance: Array, size: int) -> Array:
    """A copy, cut short or padded with zeros."""
    result, kept = np.zeros((size, size)), min(size, len(covariance))
    result[:kept, :kept] = covariance[:kept, :kept]
    return result


def updated(
    covariance: Array, cross: Array, weight: Array, weighted_innovation: Array, free: Array
) -> tuple[Array, Array]:
    """Equation (9): the correction and the covariance. Only the errors that are `free` change.

    `cross` is their covariance with the innovation, and `weight` the inverse of that one's own.
    """
    is_held = ~free[: len(covariance)]
    gained = cross @ weight @ cross.T
    gained[is_held[:, None] & is_held] = 0.0
    return np.where(is_held, 0.0, cross @ weighted_innovation), covariance - gained


def among(*parts: slice) -> Array:
    """A mask over the errors."""
    mask = np.zeros(STRAPDOWN.stop, bool)
    mask[np.r_[parts]] = True
    return mask


def of_imu(part: slice) -> slice:
    """Where a part of the IMU's block lies in the whole."""
    return slice(IMU.start + part.start, IMU.start + part.stop)
