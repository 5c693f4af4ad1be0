"""The ROS messages that replay reads, deserialized by `rosbags` with no ROS installed."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

POINTCLOUD2 = "sensor_msgs/msg/PointCloud2"
LASER_SCAN = "sensor_msgs/msg/LaserScan"
IMU = "sensor_msgs/msg/Imu"
WHEEL_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/TwistStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
)
TF_MESSAGE = "tf2_msgs/msg/TFMessage"
STRING = "std_msgs/msg/String"
VELODYNE_SCAN = "velodyne_msgs/msg/VelodyneScan"
POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TransformStamped",
)
DEFINITIONS = {  # of those that `rosbags` does not know in both versions of ROS
    TF_MESSAGE: "geometry_msgs/TransformStamped[] transforms",
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    VELODYNE_SCAN: "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}


def type_name(name: str) -> str:
    """ROS 1's `package/Type` in ROS 2's spelling."""
    return name if "/msg/" in name else name.replace("/", "/msg/", 1)


def is_cloud(kind: str) -> bool:
    return kind == POINTCLOUD2 or is_livox(kind)


def is_livox(kind: str) -> bool:
    return "livox" in kind and kind.endswith("/CustomMsg")


def matching_topic(asked: str, topics: Iterable[str]) -> str | None:
    """The topic of that name, with or without its leading slash."""
    return next((topic for topic in topics if topic.lstrip("/") == asked.lstrip("/")), None)


def deserialize(data: bytes, kind: str, ros1: bool) -> Any:
    """Raises ValueError for bytes that are no such message."""
    store = _typestore(ros1)
    try:
        return store.deserialize_ros1(data, kind) if ros1 else store.deserialize_cdr(data, kind)
    except Exception as error:  # generated code, which fails in many ways on damaged bytes
        raise ValueError(f"the bytes are not a valid {kind}") from error


def stamp_of(message: Any) -> int:
    return int(message.header.stamp.sec) * 1_000_000_000 + int(message.header.stamp.nanosec)


@functools.cache
def _typestore(ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for kind, definition in DEFINITIONS.items():
        if kind not in store.types:
            store.register(get_types_from_msg(definition, kind))
    return store
