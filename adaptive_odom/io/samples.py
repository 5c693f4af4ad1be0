"""IMU and wheel messages as samples, whether rclpy or rosbags made them."""

from __future__ import annotations

from typing import Any

import numpy as np

from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.scan import ImuSample, Scan, WheelSample

NOT_MEASURED = -1.0  # a covariance's first element, by the convention of sensor_msgs/Imu


def imu_sample(message: Any) -> ImuSample:
    """What the driver marks as not measured is NaN."""
    rate, force = message.angular_velocity, message.linear_acceleration
    values = np.array([[rate.x, rate.y, rate.z], [force.x, force.y, force.z]])
    if message.angular_velocity_covariance[0] == NOT_MEASURED:
        values[0] = np.nan
    if message.linear_acceleration_covariance[0] == NOT_MEASURED:
        values[1] = np.nan
    return ImuSample(stamp_of(message), values[0], values[1], message.header.frame_id.lstrip("/"))


def wheel_sample(message: Any) -> WheelSample:
    """From an Odometry, whose twist is its child frame's, or a Twist(WithCovariance)Stamped."""
    twist = getattr(message.twist, "twist", message.twist)
    linear, angular = twist.linear, twist.angular
    values = np.array([linear.x, linear.y, linear.z, angular.x, angular.y, angular.z])
    frame_id = getattr(message, "child_frame_id", message.header.frame_id)
    return WheelSample(stamp_of(message), values, frame_id.lstrip("/"))


def sweep_end_ns(scan: Scan) -> int:
    """When a scan takes its place among the samples: at its last point."""
    times = np.empty(0) if scan.point_times is None else scan.point_times
    times = times[np.isfinite(times)]
    return scan.stamp_ns + (round(float(times.max()) * 1e9) if len(times) else 0)
