"""The state carried on to a scan's time, by the motion model and by the IMU: equation (3)."""

from __future__ import annotations

import enum
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.fusion.imu import block
from adaptive_odom.estimator.fusion.imu.factor import Forecast
from adaptive_odom.estimator.fusion.state import DRIFT, IMU, MOTION, STRAPDOWN, State, of_imu
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import Array


class Use(enum.IntEnum):
    """How much of the IMU predicts the motion."""

    NONE = 0
    GYRO = 1
    BOTH = 2


# By `Use`: the errors of the motion that are the IMU's.
INERTIAL = np.array([np.zeros(18, bool), np.arange(18) % 6 >= 3, np.ones(18, bool)])
_GYRO_SWAP = np.arange(STRAPDOWN.stop)
_GYRO_SWAP[MOTION][INERTIAL[Use.GYRO]] += STRAPDOWN.start
_ROWS = np.arange(STRAPDOWN.stop), _GYRO_SWAP, np.r_[STRAPDOWN, MOTION.stop : IMU.stop]


class Step(NamedTuple):
    before: State
    modelled: Motion  # by the motion model alone
    transition: Array  # 24x24: of its error and of the drift
    forecast: Forecast | None

    def state(self, use: Use, disturbance: Array | None = None) -> State:
        """Unless all of the IMU is used, the covariance goes on to its own motion, STRAPDOWN.

        A `disturbance` is added to the covariance of the pose that the IMU predicts.
        """
        before, forecast = self.before, self.forecast
        size = len(before.covariance)
        carry = np.eye(STRAPDOWN.stop if forecast else size, size)
        carry[: DRIFT.stop, : DRIFT.stop] = self.transition
        if forecast:
            carry[IMU.start :, IMU] = forecast.jacobian
        joint = carry @ before.covariance @ carry.T
        joint[MOTION, MOTION] = self.modelled.covariance
        if forecast is None:
            return State(self.modelled, joint, before.wheels, before.imu)
        joint[IMU.start :, IMU.start :] = forecast.covariance
        joint[STRAPDOWN, STRAPDOWN] = forecast.motion.covariance
        if disturbance is not None:
            poses = np.r_[IMU.start : IMU.start + 6, STRAPDOWN.start : STRAPDOWN.start + 6]
            joint[np.ix_(poses, poses)] += np.tile(disturbance, (2, 2))
            elapsed, velocity = self.modelled.stamp - before.motion.stamp, of_imu(block.VELOCITY)
            joint[velocity, velocity] += disturbance[:3, :3] / elapsed**2
        joint = joint.take(_ROWS[use], 0).take(_ROWS[use], 1)
        motion = self.modelled if use == Use.NONE else forecast.motion
        motion = self._turning_like(motion) if use == Use.GYRO else motion
        motion = motion.with_covariance(joint[MOTION, MOTION])
        return State(motion, joint, before.wheels, forecast.block)

    def _turning_like(self, inertial: Motion) -> Motion:
        """The gyro's rotation with the translation that the motion model predicts."""
        pose, ripple, angular = inertial.pose.copy(), inertial.ripple, INERTIAL[Use.GYRO]
        pose[:3, 3] = self.modelled.pose[:3, 3]
        rates = np.where(angular[6:], inertial.rates, self.modelled.rates)
        ripple = ripple and Ripple(ripple.twists * angular[:6], ripple.duration)
        return replace(inertial, pose=pose, rates=rates, ripple=ripple)


class Prediction(NamedTuple):
    """What a scan is aligned from."""

    prior: Motion  # by every sensor that is trusted
    step: Step
    use: Use = Use.NONE
    state: State | None = None  # before the wheels; None if the scans are the only sensor
    reading: tuple[Array, float] | None = None  # of the wheels
    is_on_trial: bool = False  # `prior` stands only if it fits better than `unaided`
    is_rolled: bool = False  # the wheels have a say in it

    @property
    def is_seconded(self) -> bool:
        """Whether the IMU and the wheels both vouch for it."""
        return self.is_rolled and self.use == Use.BOTH

    @property
    def unaided(self) -> Motion:
        return self.step.modelled
