"""A reference on a topic of a bag."""

from __future__ import annotations

import re
from array import array
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.reference import poses as convert
from adaptive_odom.io.ros_messages import POSE_TYPES, stamp_of
from adaptive_odom.scan import Trajectory

TRUTH = re.compile(r"truth|reference|mocap|vicon|(^|[/_])gt($|[/_])", re.IGNORECASE)
COMMANDS = re.compile(r"goal|initialpose|setpoint|target", re.IGNORECASE)  # poses, but no path
FIX, PATH = "sensor_msgs/msg/NavSatFix", "nav_msgs/msg/Path"
OTHER_TYPES = (FIX, PATH, "geometry_msgs/msg/PointStamped")  # seldom meant as the truth


def reference_topics(bag: BagStorage) -> list[str]:
    return sorted(t for t, kind in bag.types.items() if kind in POSE_TYPES + OTHER_TYPES)


def likely_references(bag: BagStorage) -> list[str]:
    """The pose topics that are named like ground truth, or else all that hold a path."""
    topics = [t for t in reference_topics(bag) if bag.counts[t] > 1 and not COMMANDS.search(t)]
    poses = [topic for topic in topics if bag.types[topic] in POSE_TYPES]
    truths = [topic for topic in topics if TRUTH.search(topic)]
    return [topic for topic in truths if topic in poses] or truths or poses


def read_reference(
    bag: BagStorage, topic: str, warn: Callable[[str], None]
) -> tuple[Trajectory, str]:
    """The poses, and the frame that they describe if the messages name it."""
    stamps, numbers, children = array("q"), array("d"), set[str]()
    for message in _stamped(bag, topic):
        stamps.append(stamp_of(message))
        numbers.extend(_position_and_quaternion(message))
        children.add(getattr(message, "child_frame_id", "").lstrip("/"))
    values, stamps_ns = np.array(numbers).reshape(-1, 7), np.array(stamps, np.int64)
    sizes = abs(values[:, 3:]).max(axis=1)
    oriented = (sizes > 1e-6) & (sizes < 1e6)
    valid = (abs(values[:, :3]) < 1e9).all(axis=1) & (oriented | (not oriented.any()))
    if not valid.any() or len(children) > 1:
        found = f"several frames ({', '.join(sorted(children))})" if valid.any() else "nothing"
        raise ValueError(f"{topic} is no reference, as it tracks {found}")
    if not valid.all():
        warn(f"{(~valid).sum()} of the messages on {topic} hold no valid pose, and are left out")
    rows = np.flatnonzero(valid)[convert.rows_in_time_order(stamps_ns[valid], topic, warn)]
    positions, quaternions = values[rows, :3], values[rows, 3:]
    poses = np.tile(np.eye(4), (len(rows), 1, 1))
    poses[:, :3, 3] = convert.east_north_up(positions) if bag.types[topic] == FIX else positions
    has_orientation = bool(oriented.any()) and not convert.is_placeholder(quaternions, positions)
    if has_orientation:
        poses[:, :3, :3] = convert.from_quaternions(quaternions)
    elif bag.types[topic] in (*POSE_TYPES, PATH):
        warn(f"The orientation on {topic} never changes, so only its positions are used")
    return Trajectory(poses, stamps_ns[rows], has_orientation), children.pop()


def _stamped(bag: BagStorage, topic: str) -> Iterator[Any]:
    if bag.types[topic] != PATH:
        yield from bag.deserialized(topic)
    else:  # each message repeats the path so far
        for message in bag.deserialized(topic, last_only=True):
            yield from message.poses


def _position_and_quaternion(message: Any) -> tuple[float, ...]:
    """A quaternion of zeros stands for none."""
    if hasattr(message, "latitude"):
        latitude = message.latitude if message.status.status >= 0 else np.nan
        return latitude, message.longitude, message.altitude, 0, 0, 0, 0
    if hasattr(message, "point"):
        return message.point.x, message.point.y, message.point.z, 0, 0, 0, 0
    if hasattr(message, "transform"):
        shift, turn = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        shift, turn = pose.position, pose.orientation
    return shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w
