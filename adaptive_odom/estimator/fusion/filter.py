"""The one door to the motion: predictions go out, and aligned scans and samples come in."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.fusion.health import ImuState, WheelState
from adaptive_odom.estimator.fusion.imu import findings, levelling
from adaptive_odom.estimator.fusion.imu.aid import ImuAid
from adaptive_odom.estimator.fusion.imu.blindness import bounded, narrowed, widened
from adaptive_odom.estimator.fusion.imu.first_turns import first_ripples
from adaptive_odom.estimator.fusion.imu.kalman import SHORTEST_SWEEP
from adaptive_odom.estimator.fusion.imu.state import Calibration
from adaptive_odom.estimator.fusion.imu.trust import Use
from adaptive_odom.estimator.fusion.inputs import mount_from, readings_from
from adaptive_odom.estimator.fusion.likelihood import NO_AXES, Likelihood, blind_projectors
from adaptive_odom.estimator.fusion.model import MotionModel
from adaptive_odom.estimator.fusion.propagator import Propagator
from adaptive_odom.estimator.fusion.wheels import WINDOW, WheelAid
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import Array, invert

GYRO_SHARE = 0.7  # of its noise that stays in a step, as found where the true poses are known
TURN_BLIND = 0.01  # a unit blind axis with a larger angular part hides a turn


class MotionFilter:
    """The IMU and the wheels cost nothing until their first sample."""

    def __init__(self) -> None:
        self._imu_mount, self._wheel_mount = Calibration.of_mount(None), np.eye(4)
        self.reset()

    def reset(self) -> None:
        """Forget all but the mounts that were given."""
        self._imu: ImuAid | None = None
        self._wheels: WheelAid | None = None
        self.restart()

    def restart(self) -> None:
        """A new map begins: forget the motion, and keep what is known about the sensors."""
        self._model = MotionModel()
        self._newest: Motion | None = None
        self._rolled: tuple[Motion, Motion] | None = None  # from which scan, and how far
        self._blind_axes = NO_AXES  # of the last scan
        self._removed: Array | None = None  # from the covariance of the last prediction
        self.unaided: Motion | None = None  # set if the last prediction relied on the IMU
        if self._imu:
            self._imu.restart()

    @property
    def on_trial(self) -> bool:
        """Whether the last prediction should stand only if it fits better than `unaided`."""
        return self._imu is not None and self._imu.on_trial

    @property
    def knows_velocity(self) -> bool:
        """Whether the IMU carries the motion into a new map, so that no search need find it."""
        return self._imu is not None and self._imu.used == Use.BOTH

    def set_imu_mount(self, T_lidar_imu: Array) -> None:
        given = Calibration.of_mount(mount_from(T_lidar_imu, "T_lidar_imu"))
        if not given.has_mount_of(self._imu_mount):
            self._imu_mount = given
            if self._imu:
                self._imu.remount(given)

    def add_imu(self, stamp: float, angular_velocity: Array, acceleration: Array) -> None:
        gyro = readings_from(angular_velocity, 3, "angular_velocity")
        readings = gyro + readings_from(acceleration, 3, "acceleration")
        self._imu = self._imu or ImuAid(self._imu_mount)
        self._imu.samples.add(stamp, readings)

    def set_wheel_mount(self, T_lidar_base: Array) -> None:
        mount = mount_from(T_lidar_base, "T_lidar_base")
        if not np.array_equal(mount, self._wheel_mount):
            self._wheel_mount = mount
            if self._wheels:
                self._wheels.remount(mount)

    def add_wheel_twist(self, stamp: float, twist: Array) -> None:
        readings = readings_from(twist, 6, "twist")
        self._wheels = self._wheels or WheelAid(self._wheel_mount)
        self._wheels.samples.add(stamp, readings)

    def predict(self, last: Motion, stamp: float, duration: float = 0.0) -> Motion:
        """The prior for a sweep of this duration that ends at `stamp`."""
        start = self._rolled_on(self._wheels, last, stamp) if self._wheels else last
        unaided = self._model.predict(start, stamp)
        prior = self._imu.predict(last, unaided, duration) if self._imu else unaided
        self._removed = None
        if prior is not unaided and len(self._blind_axes):
            prior, self._removed = narrowed(prior, self._blind_axes)
        self._newest, self.unaided = prior, None if prior is unaided else unaided
        return prior

    def first_ripples(
        self, start: Motion, stamp: float, duration: float
    ) -> tuple[Ripple, Ripple] | None:
        """Of a map's first sweep and of the one that ends at `stamp`, beyond a steady turn."""
        if self._imu is None or duration < SHORTEST_SWEEP:
            return None
        ends = start.stamp, stamp
        return first_ripples(self._imu.samples, self._imu.calibration, ends, duration)

    def straight_on(self, last: Motion, stamp: float) -> Array:
        return self._model.straight_on(last, stamp)

    def correct(self, last: Motion, prior: Motion, posterior: Motion, blind_axes: Array) -> Motion:
        """Learn from an accepted scan, aligned from `prior`. Returns the motion to go on with."""
        if self._imu or self._wheels:
            posterior = self._aided(last, prior, posterior, blind_axes)
        self._model.learn(last, posterior)
        self._newest, self._blind_axes = posterior, blind_axes
        return posterior

    def propagator(self, T_odom_map: Array, until: float = math.inf) -> Propagator | None:
        """The last motion, carried on through the samples up to `until`; None without an IMU."""
        imu, motion = self._imu, self._newest
        state = imu.newest_state if imu else None
        if not (imu and state and motion) or imu.used == Use.NONE or until < motion.stamp:
            return None
        imu.samples.tidy(motion.stamp)
        ahead = Propagator(motion, state, T_odom_map, imu.used == Use.BOTH)
        return ahead if ahead.catch_up(imu.samples, until) else None

    def imu_state(self, T_odom_map: Array) -> ImuState | None:
        return findings.state_of(self._imu, T_odom_map) if self._imu else None

    def wheel_state(self) -> WheelState | None:
        return self._wheels.state() if self._wheels else None

    def levelled(self, T_odom_map: Array, motion: Motion) -> Array:
        """`T_odom_map`, turned about the sensor so that z points against gravity."""
        return levelling.levelled(self._imu, T_odom_map, motion) if self._imu else T_odom_map

    def _aided(self, last: Motion, prior: Motion, posterior: Motion, blind_axes: Array) -> Motion:
        imu, wheels = self._imu, self._wheels
        motion, overruled = posterior, None
        if self._removed is not None and prior is self._newest and len(blind_axes):
            motion = widened(posterior, self._removed, blind_axes)
        rolled = wheels.likelihood(last.stamp, motion) if wheels else None
        if wheels and len(blind_axes) == 0:
            wheels.learn(last, posterior)
        if imu:
            measured = Likelihood.of_scan(prior, posterior, blind_axes)
            measured = bounded(measured, prior.stamp - last.stamp, bool(imu.rest) and not rolled)
            turn_seen = not (np.abs(blind_axes[:, 3:]) > TURN_BLIND).any()
            measured = measured + rolled if rolled else measured
            if overruled := imu.correct(last, prior, measured, turn_seen):
                motion = replace(overruled.posterior(measured.blind_axes), ripple=prior.ripple)
        if rolled and not overruled:
            motion = rolled.updates(motion)[0].posterior()
        if imu and imu.used != Use.NONE:
            turned = imu.noise.deviation("gyro") ** 2 * (motion.stamp - last.stamp)
            motion = replace(motion, turn_variance=GYRO_SHARE * turned)
        if wheels and rolled and len(blind_axes):
            step = -(invert(motion.pose) @ last.pose)[:3, 3]
            added = wheels.scale_error(blind_projectors(blind_axes)[0] @ step)
            motion.covariance[:3, :3] += added
            if imu and imu.state:
                imu.state.covariance[:3, :3] += added
        return motion

    def _rolled_on(self, wheels: WheelAid, last: Motion, stamp: float) -> Motion:
        """Across a gap between scans, the motion as far as the wheels can follow it."""
        start, motion = self._rolled or (last, last)
        if start is not last or motion.stamp >= stamp:
            motion = last
        while stamp - motion.stamp > 2 * WINDOW:
            ahead = self._model.predict(motion, motion.stamp + WINDOW)
            rolled = wheels.likelihood(motion.stamp, ahead)
            if rolled is None:
                break
            motion = rolled.updates(ahead)[0].posterior()
        self._rolled = last, motion
        return motion
