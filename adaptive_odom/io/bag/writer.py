"""Writes scans, their true poses, and IMU and wheel samples as a ROS 2 bag."""

from __future__ import annotations

import inspect
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.samples import NOT_MEASURED, sweep_end_ns
from adaptive_odom.scan import ImuSample, Message, Scan, WheelSample

CLOUD_TOPIC = "/points"
REFERENCE_TOPIC = "/ground_truth"
IMU_TOPIC = "/imu"
WHEEL_TOPIC = "/wheel_twist"
STATIC_TOPIC = "/tf_static"
FLOAT32 = 7  # sensor_msgs/PointField
LATCHED = (  # reliable and transient local, as a bag's metadata spells it
    "- {history: 1, depth: 1, reliability: 1, durability: 1, deadline: {sec: 0, nsec: 0}, "
    "lifespan: {sec: 0, nsec: 0}, liveliness: 1, liveliness_lease_duration: {sec: 0, nsec: 0}, "
    "avoid_ros_namespace_conventions: false}"
)

Item = Message | tuple[Scan, Array]


def write_bag(path: str | Path, scans: Iterable[Item], frames: StaticFrames | None = None) -> None:
    """Stream scans and samples into a new bag folder, in the order given.

    A scan comes alone or with the pose at its last point. `frames` has the sensors' mounts.
    """
    if Path(path).exists():
        raise ValueError(f"{path} exists already; remove it or choose another path")
    try:
        _write(Path(path), scans, frames)
    except sqlite3.Error as error:  # which is how a full disk shows
        raise OSError(f"{path} could not be written: {error}") from error


def _write(path: Path, items: Iterable[Item], frames: StaticFrames | None) -> None:
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    # Humble cannot read version 9. ouster-sdk pins a `rosbags` that writes 8 and has no choice.
    has_versions = "version" in inspect.signature(Writer).parameters
    with Writer(path, version=8) if has_versions else Writer(path) as writer:  # type: ignore[call-arg]
        connections, arrival_ns = {}, 0
        for topic, stamp_ns, message in _messages(store.types, items, frames):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, kind, typestore=store, offered_qos_profiles=_offered(topic, has_versions)
                )
            arrival_ns = max(arrival_ns, stamp_ns)  # readers go by this, whatever the stamps do
            writer.write(connections[topic], arrival_ns, store.serialize_cdr(message, kind))


def _offered(topic: str, as_objects: bool) -> Any:
    """Listeners to static transforms hear only a publisher that keeps its last message."""
    text = LATCHED if topic == STATIC_TOPIC else ""
    if not as_objects:
        return text
    from rosbags.rosbag2.metadata import parse_qos

    return parse_qos(text)


def _messages(
    types: Any, items: Iterable[Item], frames: StaticFrames | None
) -> Iterator[tuple[str, int, Any]]:
    for number, item in enumerate(items):
        content, pose = item if isinstance(item, tuple) else (item, None)
        stamp_ns = content.stamp_ns
        if number == 0 and frames and frames.links:
            yield STATIC_TOPIC, stamp_ns, frames_message(types, frames, stamp_ns)
        if isinstance(content, ImuSample):
            yield IMU_TOPIC, stamp_ns, imu_message(types, content)
        elif isinstance(content, WheelSample):
            yield WHEEL_TOPIC, stamp_ns, wheel_message(types, content)
        else:
            end_ns = sweep_end_ns(content)
            yield CLOUD_TOPIC, end_ns, cloud_message(types, content)
            if pose is not None:
                odometry = odometry_message(types, pose, end_ns, content.frame_id)
                yield REFERENCE_TOPIC, end_ns, odometry


def cloud_message(types: Any, scan: Scan) -> Any:
    columns = dict(zip("xyz", scan.points.T, strict=False))
    for name, column in (("time", scan.point_times), ("intensity", scan.intensities)):
        if column is not None:
            columns[name] = column
    rows = np.ascontiguousarray(np.column_stack(list(columns.values())), "<f4")
    field = types["sensor_msgs/msg/PointField"]
    return types["sensor_msgs/msg/PointCloud2"](
        header=header_message(types, scan.stamp_ns, scan.frame_id),
        height=1,
        width=len(rows),
        fields=[field(name, 4 * index, FLOAT32, 1) for index, name in enumerate(columns)],
        is_bigendian=False,
        point_step=4 * len(columns),
        row_step=rows.nbytes,
        data=rows.reshape(-1).view(np.uint8),
        is_dense=False,
    )


def imu_message(types: Any, sample: ImuSample) -> Any:
    return types["sensor_msgs/msg/Imu"](
        header=header_message(types, sample.stamp_ns, sample.frame_id),
        orientation=_geometry(types, "Quaternion", 0.0, 0.0, 0.0, 1.0),
        orientation_covariance=np.r_[NOT_MEASURED, np.zeros(8)],
        angular_velocity=_geometry(types, "Vector3", *sample.angular_velocity),
        angular_velocity_covariance=np.zeros(9),
        linear_acceleration=_geometry(types, "Vector3", *sample.acceleration),
        linear_acceleration_covariance=np.zeros(9),
    )


def wheel_message(types: Any, sample: WheelSample) -> Any:
    header = header_message(types, sample.stamp_ns, sample.frame_id)
    return _geometry(types, "TwistStamped", header, _twist(types, sample.twist))


def frames_message(types: Any, frames: StaticFrames, stamp_ns: int) -> Any:
    links = []
    for child, (parent, T_parent_child) in frames.links.items():
        shift = _geometry(types, "Vector3", *T_parent_child[:3, 3])
        turn = _geometry(types, "Quaternion", *quaternion_of(T_parent_child))
        header, transform = header_message(types, stamp_ns, parent), (shift, turn)
        link = header, child, _geometry(types, "Transform", *transform)
        links.append(_geometry(types, "TransformStamped", *link))
    return types["tf2_msgs/msg/TFMessage"](links)


def odometry_message(types: Any, pose: Array, stamp_ns: int, child_frame_id: str) -> Any:
    position = _geometry(types, "Point", *pose[:3, 3])
    placed = _geometry(
        types, "Pose", position, _geometry(types, "Quaternion", *quaternion_of(pose))
    )
    return types["nav_msgs/msg/Odometry"](
        header_message(types, stamp_ns, "world"),
        child_frame_id,
        _geometry(types, "PoseWithCovariance", placed, np.zeros(36)),
        _geometry(types, "TwistWithCovariance", _twist(types, np.zeros(6)), np.zeros(36)),
    )


def header_message(types: Any, stamp_ns: int, frame_id: str) -> Any:
    stamp = types["builtin_interfaces/msg/Time"](*divmod(int(stamp_ns), 1_000_000_000))
    return types["std_msgs/msg/Header"](stamp, frame_id)


def _twist(types: Any, twist: Array) -> Any:
    linear, angular = (_geometry(types, "Vector3", *part) for part in (twist[:3], twist[3:]))
    return _geometry(types, "Twist", linear, angular)


def _geometry(types: Any, name: str, *members: Any) -> Any:
    return types[f"geometry_msgs/msg/{name}"](*members)
