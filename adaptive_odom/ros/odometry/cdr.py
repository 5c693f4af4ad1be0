"""The two messages that pass at the IMU's rate, read and written as serialized bytes.

Converting them to and from rclpy's objects would cost several times as much.
"""

from __future__ import annotations

import struct
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.io.samples import NOT_MEASURED
from adaptive_odom.scan import ImuSample

STAMP_AT, FRAME_AT = 4, 12  # bytes: the header follows four that name the encoding
FIRST_XCDR2 = 6  # of the encodings' numbers; from there on, doubles are aligned to 4 bytes only


def imu_sample_in(cdr: bytes) -> ImuSample:
    """The sample in a sensor_msgs/Imu, as `io.samples.imu_sample` gives it."""
    order = _byte_order(cdr)
    seconds, nanoseconds = struct.unpack_from(f"{order}iI", cdr, STAMP_AT)
    end = _end_of_text(cdr, FRAME_AT)
    frame_id = cdr[FRAME_AT + 4 : end - 1].decode(errors="replace").lstrip("/")
    # The orientation, the angular velocity and the acceleration, each followed by 9 covariances.
    numbers = np.frombuffer(cdr, f"{order}f8", 37, _first_double(cdr, end))
    rate, force = (
        np.full(3, np.nan) if numbers[at + 3] == NOT_MEASURED else numbers[at : at + 3]
        for at in (13, 25)
    )
    return ImuSample(seconds * 10**9 + nanoseconds, rate, force, frame_id)


class OdometryBytes:
    """A nav_msgs/Odometry whose frames and covariances stay as they are."""

    def __init__(self, message: Any) -> None:
        self._cdr = cdr = bytearray(serialize_message(message))
        order = _byte_order(cdr)
        self._stamp, self._pose, self._twist = (
            struct.Struct(order + layout) for layout in ("iI", "7d", "6d")
        )
        child_frame_at = _aligned(_end_of_text(cdr, FRAME_AT), 4)
        self._pose_at = _first_double(cdr, _end_of_text(cdr, child_frame_at))
        self._twist_at = self._pose_at + 8 * (7 + 36)

    def of(self, stamp_ns: int, pose: Array, twist: Array) -> bytes:
        self._stamp.pack_into(self._cdr, STAMP_AT, *divmod(stamp_ns, 10**9))
        position, orientation = pose[:3, 3].tolist(), quaternion_of(pose).tolist()
        self._pose.pack_into(self._cdr, self._pose_at, *position, *orientation)
        self._twist.pack_into(self._cdr, self._twist_at, *twist.tolist())
        return bytes(self._cdr)


def _byte_order(cdr: bytes | bytearray) -> str:
    return "<" if cdr[1] & 1 else ">"


def _end_of_text(cdr: bytes | bytearray, at: int) -> int:
    """A text is its length, its bytes and a zero."""
    length: int = struct.unpack_from(f"{_byte_order(cdr)}I", cdr, at)[0]
    return at + 4 + length


def _first_double(cdr: bytes | bytearray, after: int) -> int:
    return _aligned(after, 8 if cdr[1] < FIRST_XCDR2 else 4)


def _aligned(offset: int, size: int) -> int:
    return offset + (STAMP_AT - offset) % size
