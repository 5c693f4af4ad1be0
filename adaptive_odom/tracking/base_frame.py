"""Turns the sensor's motion since the first scan into the base's motion in the odometry frame.

`start` is the estimator's own fixed frame.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array, adjoint, hat, invert, se3_exp


def odom_from_start(T_odom_base: Array, T_start_base: Array, is_level: bool) -> Array:
    """From one pose of the base in both frames. A level frame is only shifted and turned on z."""
    T_odom_start: Array = T_odom_base @ invert(T_start_base)
    if is_level:
        (xx, xy), (yx, yy) = T_odom_start[:2, :2]
        T_odom_start = se3_exp(np.array([0, 0, 0, 0, 0, math.atan2(yx - xy, xx + yy)]))
        T_odom_start[:3, 3] = T_odom_base[:3, 3] - T_odom_start[:3, :3] @ T_start_base[:3, 3]
    return T_odom_start


def of_base(estimate: Estimate, T_odom_start: Array, T_base_sensor: Array) -> Estimate:
    T_odom_sensor = T_odom_start @ estimate.pose
    T_odom_base = T_odom_sensor @ invert(T_base_sensor)
    # A turn about the sensor moves the base by the lever arm between them.
    to_odom = np.zeros((6, 6))
    to_odom[:3, :3] = to_odom[3:, 3:] = T_odom_start[:3, :3]
    to_odom[:3, 3:] = hat(T_odom_sensor[:3, 3] - T_odom_base[:3, 3]) @ T_odom_start[:3, :3]
    to_base = adjoint(T_base_sensor)
    return replace(
        estimate,
        pose=T_odom_base,
        covariance=to_odom @ estimate.covariance @ to_odom.T,
        twist=to_base @ estimate.twist,
        twist_covariance=to_base @ estimate.twist_covariance @ to_base.T,
    )
