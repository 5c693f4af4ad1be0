"""Writes scans, and the poses that they were taken at, as a ROS 2 bag."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.scan import Scan

CLOUD_TOPIC = "/points"
REFERENCE_TOPIC = "/ground_truth"
FLOAT32 = 7  # sensor_msgs/PointField


def write_bag(path: str | Path, scans: Iterable[Scan | tuple[Scan, Array]]) -> None:
    """Stream scans into a new bag folder, each alone or with the pose at its last point."""
    if Path(path).exists():
        raise ValueError(f"{path} exists already; remove it or choose another path")
    try:
        _write(Path(path), scans)
    except sqlite3.Error as error:  # which is how a full disk shows
        raise OSError(f"{path} could not be written: {error}") from error


def _write(path: Path, scans: Iterable[Scan | tuple[Scan, Array]]) -> None:
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    with Writer(path, version=8) as writer:  # Humble cannot read version 9
        connections = {}

        def write(topic: str, stamp_ns: int, message: Any) -> None:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], stamp_ns, store.serialize_cdr(message, kind))

        for item in scans:
            scan, pose = (item, None) if isinstance(item, Scan) else item
            end_ns, times = scan.stamp_ns, scan.point_times
            if times is not None and np.isfinite(times).any():
                end_ns += round(float(times[np.isfinite(times)].max()) * 1e9)
            write(CLOUD_TOPIC, end_ns, cloud_message(store.types, scan))
            if pose is not None:
                odometry = odometry_message(store.types, pose, end_ns, scan.frame_id)
                write(REFERENCE_TOPIC, end_ns, odometry)


def cloud_message(types: Any, scan: Scan) -> Any:
    names, columns = ["x", "y", "z"], [scan.points[:, :3]]
    if scan.point_times is not None:
        names, columns = [*names, "time"], [*columns, scan.point_times[:, None]]
    rows = np.ascontiguousarray(np.hstack(columns), "<f4")
    field = types["sensor_msgs/msg/PointField"]
    return types["sensor_msgs/msg/PointCloud2"](
        header=header_message(types, scan.stamp_ns, scan.frame_id),
        height=1,
        width=len(rows),
        fields=[field(name, 4 * column, FLOAT32, 1) for column, name in enumerate(names)],
        is_bigendian=False,
        point_step=4 * len(names),
        row_step=rows.nbytes,
        data=rows.reshape(-1).view(np.uint8),
        is_dense=False,
    )


def odometry_message(types: Any, pose: Array, stamp_ns: int, child_frame_id: str) -> Any:
    def make(name: str, *members: Any) -> Any:
        return types[f"geometry_msgs/msg/{name}"](*members)

    placed = make("Pose", make("Point", *pose[:3, 3]), make("Quaternion", *quaternion_of(pose)))
    zero = make("Vector3", 0.0, 0.0, 0.0)
    return types["nav_msgs/msg/Odometry"](
        header_message(types, stamp_ns, "world"),
        child_frame_id,
        make("PoseWithCovariance", placed, np.zeros(36)),
        make("TwistWithCovariance", make("Twist", zero, zero), np.zeros(36)),
    )


def header_message(types: Any, stamp_ns: int, frame_id: str) -> Any:
    stamp = types["builtin_interfaces/msg/Time"](*divmod(int(stamp_ns), 1_000_000_000))
    return types["std_msgs/msg/Header"](stamp, frame_id)
