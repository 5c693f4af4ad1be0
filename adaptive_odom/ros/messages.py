"""Arrays as standard messages."""

from __future__ import annotations

import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose, TransformStamped, TwistStamped
from rclpy.exceptions import InvalidTopicNameException
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Imu, PointCloud2, PointField
from std_msgs.msg import Header

from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.io.samples import NOT_MEASURED
from adaptive_odom.scan import ImuSample, Scan, WheelSample

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

try:
    from sensor_msgs_py.point_cloud2 import create_cloud
except ImportError:  # ROS from pip wheels has none
    create_cloud = None

LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2's own


def check_topic_name(name: str) -> None:
    try:
        validate_topic_name(name)
    except InvalidTopicNameException as error:
        raise ValueError(str(error)) from None


def header_of(stamp_ns: int, frame_id: str) -> Header:
    seconds, nanoseconds = divmod(stamp_ns, 1_000_000_000)
    return Header(stamp=Time(sec=seconds, nanosec=nanoseconds), frame_id=frame_id)


def fill(message: Any, values: Array) -> None:
    """Set the members of a point, a vector or a quaternion."""
    for axis, value in zip("xyzw", values.tolist(), strict=False):
        setattr(message, axis, value)


def pose_message(pose: Array) -> Pose:
    message = Pose()
    fill(message.position, pose[:3, 3])
    fill(message.orientation, quaternion_of(pose))
    return message


def transform_message(header: Header, child: str, T_parent_child: Array) -> TransformStamped:
    message = TransformStamped(header=header, child_frame_id=child)
    fill(message.transform.translation, T_parent_child[:3, 3])
    fill(message.transform.rotation, quaternion_of(T_parent_child))
    return message


def cloud_message(header: Header, points: Array, **extra_fields: Array) -> PointCloud2:
    """A packed float32 cloud of x, y, z and the extra fields."""
    names = ["x", "y", "z", *extra_fields]
    table = np.empty((len(points), len(names)), "<f4")
    table[:, :3] = points[:, :3]
    for index, column in enumerate(extra_fields.values(), start=3):
        table[:, index] = column
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate(names)
    ]
    if create_cloud and len(table):  # it cannot make an empty cloud
        return create_cloud(header, fields, table.view([(name, "<f4") for name in names])[:, 0])
    message = PointCloud2(
        header=header,
        height=1,
        width=len(table),
        fields=fields,
        point_step=4 * len(names),
        row_step=table.nbytes,
    )
    message.data = array.array("B", table.tobytes())  # any other type is checked byte by byte
    return message


def scan_message(scan: Scan) -> PointCloud2:
    columns = {"time": scan.point_times, "intensity": scan.intensities}
    present = {name: column for name, column in columns.items() if column is not None}
    return cloud_message(header_of(scan.stamp_ns, scan.frame_id), scan.points, **present)


def sample_message(sample: ImuSample | WheelSample) -> Imu | TwistStamped:
    header = header_of(sample.stamp_ns, sample.frame_id)
    if isinstance(sample, WheelSample):
        message = TwistStamped(header=header)
        fill(message.twist.linear, sample.twist[:3])
        fill(message.twist.angular, sample.twist[3:])
    else:
        message = Imu(header=header)
        message.orientation_covariance[0] = NOT_MEASURED
        fill(message.angular_velocity, sample.angular_velocity)
        fill(message.linear_acceleration, sample.acceleration)
    return message
