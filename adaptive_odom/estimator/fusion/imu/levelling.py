"""Keeps the z axis of the poses' frame pointing up."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.imu.factor import ImuFactor
from adaptive_odom.estimator.fusion.imu.screening import LONGEST_SILENCE, accel_unit
from adaptive_odom.estimator.fusion.samples import longest_silence
from adaptive_odom.estimator.fusion.state import State
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, se3_exp

EASING = 0.1  # the share of the tilt that is taken out with each scan
MOST_EASING = math.radians(2.0)  # per scan


def levelled(imu: ImuFactor, state: State, T_odom_map: Array) -> Array:
    """Turned about the sensor, so that its position does not jump and its heading is kept."""
    if state.imu and imu.is_trusted:
        turn = _turn_upright(T_odom_map[:3, :3] @ -state.imu.gravity)
        turn *= min(EASING, MOST_EASING / (math.hypot(*turn) + 1e-30))
    elif imu.calibrator.scans == 0 and (up := _first_up(imu, state.motion)) is not None:
        turn = _turn_upright(T_odom_map[:3, :3] @ up)
    else:
        return T_odom_map
    sensor = (T_odom_map @ state.motion.pose)[:3, 3]
    about_sensor = se3_exp(np.concatenate([np.zeros(3), turn]))
    about_sensor[:3, 3] = sensor - about_sensor[:3, :3] @ sensor
    turned: Array = about_sensor @ T_odom_map
    return turned


def _first_up(imu: ImuFactor, motion: Motion) -> Array | None:
    """In the map's frame. At the first scan, acceleration cannot be told from gravity."""
    imu.samples.tidy(motion.stamp)
    stamps, _ = imu.samples.around(motion.stamp, motion.stamp)
    if longest_silence(stamps, motion.stamp, motion.stamp) > LONGEST_SILENCE:
        return None
    unit, force = accel_unit(imu.samples, motion.stamp)
    return motion.pose[:3, :3] @ imu.calibrator.given.T_lidar_imu[:3, :3] @ force if unit else None


def _turn_upright(up: Array) -> Array:
    """The rotation vector of the shortest turn that takes `up` to the z axis."""
    x, y, z = up.tolist()
    aside = math.hypot(x, y)
    axis = np.array([y, -x, 0.0]) / aside if aside else np.array([1.0, 0.0, 0.0])
    return axis * math.atan2(aside, z)
