"""Keeps the z axis of the poses' frame pointing up."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.imu.aid import ImuAid
from adaptive_odom.estimator.fusion.imu.screening import LONGEST_SILENCE, accel_unit
from adaptive_odom.estimator.fusion.imu.trust import Use
from adaptive_odom.estimator.fusion.samples import longest_silence
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import Array, se3_exp

EASING = 0.1  # the share of the tilt that is taken out with each scan
MOST_EASING = math.radians(2.0)  # per scan


def levelled(aid: ImuAid, T_odom_map: Array, motion: Motion) -> Array:
    """Turned about the sensor, so that its position does not jump and its heading is kept."""
    if aid.state and aid.trusted == Use.BOTH:
        turn = _turn_upright(T_odom_map[:3, :3] @ -aid.state.gravity)
        turn *= min(EASING, MOST_EASING / (math.hypot(*turn) + 1e-30))
    elif aid.is_new and (up := _first_up(aid, motion)) is not None:
        turn = _turn_upright(T_odom_map[:3, :3] @ up)
    else:
        return T_odom_map
    sensor = (T_odom_map @ motion.pose)[:3, 3]
    about_sensor = se3_exp(np.concatenate([np.zeros(3), turn]))
    about_sensor[:3, 3] = sensor - about_sensor[:3, :3] @ sensor
    turned: Array = about_sensor @ T_odom_map
    return turned


def _first_up(aid: ImuAid, motion: Motion) -> Array | None:
    """In the map's frame. At the first scan, acceleration cannot be told from gravity."""
    aid.samples.tidy(motion.stamp)
    stamps, _ = aid.samples.around(motion.stamp, motion.stamp)
    if longest_silence(stamps, motion.stamp, motion.stamp) > LONGEST_SILENCE:
        return None
    unit, force = accel_unit(aid.samples, motion.stamp)
    return motion.pose[:3, :3] @ aid.given.T_lidar_imu[:3, :3] @ force if unit else None


def _turn_upright(up: Array) -> Array:
    """The rotation vector of the shortest turn that takes `up` to the z axis."""
    x, y, z = up.tolist()
    aside = math.hypot(x, y)
    axis = np.array([y, -x, 0.0]) / aside if aside else np.array([1.0, 0.0, 0.0])
    return axis * math.atan2(aside, z)
