"""Small recordings in every container, written by the libraries that own the formats."""

import sqlite3
from contextlib import closing

import numpy as np
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from adaptive_odom.geometry import quaternion_of, se3_exp
from adaptive_odom.io.bag.writer import cloud_message, header_message, odometry_message
from adaptive_odom.scan import Scan

START_NS = 1_700_000_000_123_456_789
PERIOD_NS = 100_000_000
ROS2, ROS1 = get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.ROS1_NOETIC)
ROS1.register(
    get_types_from_msg("geometry_msgs/TransformStamped[] transforms", "tf2_msgs/msg/TFMessage")
)


def random_scans(count, points=500):
    rng, times = np.random.default_rng(0), np.linspace(0, 0.09, points, dtype="f4")
    return [
        Scan(rng.uniform(-20, 20, (points, 3)).astype("f4"), START_NS + i * PERIOD_NS, times)
        for i in range(count)
    ]


def winding_poses(count):
    return np.array([se3_exp(i * np.array([1, 0, 0.02, 0.01, 0.0, 0.05])) for i in range(count)])


def assert_same_scans(read, written):
    read = list(read)
    assert [scan.stamp_ns for scan in read] == [scan.stamp_ns for scan in written]
    for one, other in zip(read, written, strict=True):
        np.testing.assert_array_equal(one.points, other.points)
        np.testing.assert_allclose(one.point_times, other.point_times, atol=1e-7)


def clouds(scans, topic="/points"):
    return [(topic, cloud_message(ROS2.types, scan)) for scan in scans]


def odometry(poses, stamps_ns, child, topic="/odom"):
    pairs = zip(poses, stamps_ns, strict=True)
    return [(topic, odometry_message(ROS2.types, pose, at, child)) for pose, at in pairs]


def static_tf(parent, child, T_parent_child):
    def make(name, *members):
        return ROS2.types[f"geometry_msgs/msg/{name}"](*members)

    shift, turn = make("Vector3", *T_parent_child[:3, 3]), quaternion_of(T_parent_child)
    transform = make("Transform", shift, make("Quaternion", *turn))
    link = make("TransformStamped", header_message(ROS2.types, 0, parent), child, transform)
    return [("/tf_static", ROS2.types["tf2_msgs/msg/TFMessage"]([link]))]


def write_ros2(path, messages, storage="SQLITE3", compression=None):
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    _write(writer, messages, ROS2, ROS2.serialize_cdr)
    return path


def write_ros1(path, messages, compression=None):
    def serialize(message, kind):
        return ROS2.cdr_to_ros1(ROS2.serialize_cdr(message, kind), kind)

    writer = rosbag1.Writer(path)
    writer.chunk_threshold = 20_000
    if compression:
        writer.set_compression(writer.CompressionFormat[compression])
    _write(writer, messages, ROS1, serialize)
    return path


def write_mcap(path, messages, **options):
    with path.open("wb") as file:
        writer, channels = McapWriter(file, chunk_size=20_000, **options), {}
        writer.start("ros2")
        for number, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in channels:
                schema = writer.register_schema(kind, "ros2msg", b"")
                channels[topic] = writer.register_channel(topic, "cdr", schema)
            data = bytes(ROS2.serialize_cdr(message, kind))
            writer.add_message(channels[topic], number, data, number)
        writer.finish()
    return path


def _write(writer, messages, store, serialize):
    with writer:
        connections = {}
        for number, (topic, message) in enumerate(messages):
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], START_NS + number, serialize(message, kind))


def room_sweep(count=2000, seed=0):
    """Points, times and rings of 16 lasers that take turns, up and down, in a box."""
    rings, times = np.arange(count) % 16, np.linspace(0, 0.1, count)
    up, around = np.radians(np.where(rings % 2, rings, rings - 15)), times * 20 * np.pi
    rays = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    walls = np.where(rays > 0, (14, 6, 3), (-9, -11, -1.2))
    with np.errstate(divide="ignore"):
        ranges = abs(walls / rays).min(axis=1) + np.random.default_rng(seed).normal(0, 0.02, count)
    return (rays * ranges[:, None]).astype("f4"), times, rings


def shuffle_rows(database_file, order):
    """Store a bag's messages in another order, with their timestamps."""
    with closing(sqlite3.connect(database_file)) as database, database:
        rows = database.execute("SELECT topic_id, timestamp, data FROM messages").fetchall()
        database.execute("DELETE FROM messages")
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)"
        database.executemany(insert, [rows[index] for index in order])
