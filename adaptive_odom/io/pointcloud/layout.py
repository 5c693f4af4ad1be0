"""The bytes of a cloud message as a structured array: checked first, and not copied."""

from __future__ import annotations

import struct
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array

# PointField's datatypes. Those after 8 are newer than Jazzy.
FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), start=1))


class CloudError(ValueError):
    """A message that holds no scan. The text names the cause."""


def pointcloud2_records(message: Any) -> Array:
    """One record per point of a PointCloud2, whether rclpy or rosbags made it."""
    height, width, step = int(message.height), int(message.width), int(message.point_step)
    if height * width == 0:
        raise CloudError("the cloud is empty")
    record = _record_type(message, step)
    data = np.frombuffer(message.data, np.uint8)
    # Some drivers leave row_step at 0 or count points in it, and filters leave it stale.
    row_step = max(int(message.row_step), width * step)
    if height == 1 or len(data) == height * width * step:
        row_step = width * step
    needed = (height - 1) * row_step + width * step
    if len(data) < needed:
        raise CloudError(
            f"the cloud is cut short: {height} x {width} points of {step} bytes "
            f"need {needed} bytes, and it has {len(data)}"
        )
    return np.ndarray((height, width), record, data, strides=(row_step, step)).reshape(-1)


def _record_type(message: Any, step: int) -> np.dtype[Any]:
    if len(message.fields) == 0:
        raise CloudError("the cloud has no fields; x, y and z are needed")
    if not 0 < step <= len(message.data):
        raise CloudError(f"point_step is {step} in a cloud of {len(message.data)} bytes")
    order = ">" if message.is_bigendian else "<"
    usable: dict[str, tuple[Any, int]] = {}
    for field in message.fields:
        code, count = FIELD_TYPES.get(field.datatype), max(int(field.count), 1)
        if code and int(field.offset) + count * int(code[1]) <= step:
            kind = order + code if count == 1 else (order + code, (count,))
            usable.setdefault(field.name, (kind, int(field.offset)))
        elif field.name in ("x", "y", "z"):  # a broken field that nobody reads does no harm
            raise CloudError(
                f"field {field.name} (datatype {field.datatype}, count {field.count}, "
                f"offset {field.offset}) is no number inside a point of {step} bytes"
            )
    return np.dtype(
        {
            "names": list(usable),
            "formats": [kind for kind, _ in usable.values()],
            "offsets": [offset for _, offset in usable.values()],
            "itemsize": step,
        }
    )


def livox_records(serialized: bytes, ros1: bool = False) -> tuple[Array, int, str]:
    """The records, the time that their offsets count from (ns) and the frame of a CustomMsg.

    It is read in serialized form, as deserializing it makes one Python object per point.
    """
    order = "<" if ros1 or serialized[1:2] == b"\x01" else ">"
    body = memoryview(serialized)[4:]  # past CDR's encapsulation, or ROS 1's sequence number
    try:
        seconds, nanoseconds, length = struct.unpack_from(order + "iII", body)
        position = 12 + length + (0 if ros1 else -(12 + length) % 8)
        # point_num, lidar_id and three reserved bytes lie between these two.
        timebase, count = struct.unpack_from(order + "Q8xI", body, position)
    except struct.error:
        raise CloudError("the Livox message ends inside its header") from None
    if count == 0:
        raise CloudError("the cloud is empty")
    start, step = position + 20, 19 if ros1 else 20
    if len(body) < start + (count - 1) * step + 19:
        raise CloudError(f"the Livox message is cut short: {count} points in {len(body)} bytes")
    axes = [(axis, order + "f4") for axis in "xyz"]
    record = np.dtype([("offset_time", order + "u4"), *axes, ("reflectivity", "u1")])
    records: Array = np.ndarray(count, record, np.frombuffer(body, np.uint8), start, (step,))
    frame_id = bytes(body[12 : 12 + length]).rstrip(b"\0").decode(errors="replace")
    stamp_ns = seconds * 1_000_000_000 + nanoseconds
    # An unsynchronised sensor counts from its own start, and then only the header suits ROS.
    same_clock = stamp_ns == 0 or abs(timebase - stamp_ns) < 1_000_000_000
    return records, timebase if same_clock else stamp_ns, frame_id
