"""Trajectories and lists of times in the TUM and KITTI text formats."""

from __future__ import annotations

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array, quaternion_of, transform_from
from adaptive_odom.io.text import Table, read_table
from adaptive_odom.scan import Trajectory

ROTATION_TOLERANCE = 0.02  # passes a rotation rounded to two decimals


def read_trajectory(path: Path) -> Trajectory:
    """TUM rows (time, position, quaternion) or KITTI rows (a 3x4 or 4x4 matrix)."""
    table = read_table(path)
    columns = [table.column(index) for index in _pose_columns(table)]
    values = np.array(columns, dtype=float).T
    _require(table, abs(values).max(axis=1) < 1e19, "a number is too large")
    if len(columns) == 12:
        poses = np.tile(np.eye(4), (len(values), 1, 1))
        poses[:, :3] = values.reshape(-1, 3, 4)
        left, sizes, right = np.linalg.svd(poses[:, :3, :3])
        rigid = (abs(sizes - 1) < ROTATION_TOLERANCE).all(axis=1) & (np.linalg.det(poses) > 0)
        _require(table, rigid, "not a row-major 3x4 pose, as KITTI writes them")
        poses[:, :3, :3] = left @ right
        return Trajectory(poses)
    positions, quaternions = values[:, 1:4], values[:, 4:]
    unit = abs(np.linalg.norm(quaternions, axis=1) - 1) < ROTATION_TOLERANCE
    _require(table, unit, "not 'time x y z qx qy qz qw' with a unit quaternion")
    poses = np.array([transform_from(*row) for row in zip(positions, quaternions, strict=True)])
    return in_time_order(poses, nanoseconds(columns[0]))


def read_times(path: Path) -> Array:
    """One time per line, as int64 nanoseconds."""
    table = read_table(path)
    if table.width() != 1:
        raise ValueError(f"{path} must hold one time per line, written with a decimal point")
    return nanoseconds(table.column(0))


def nanoseconds(numbers: Sequence[str]) -> Array:
    """Times in seconds, or, where they are too large for that, in ms, us or ns since 1970."""
    times = [Decimal(number) for number in numbers]
    largest = max(abs(time) for time in times)
    for per_unit in (10**9, 10**6, 10**3, 1):
        if largest * per_unit < 2**63:
            return np.array([round(time * per_unit) for time in times], np.int64)
    raise ValueError(f"{largest} is too large to be a time")


def in_time_order(poses: Array, stamps_ns: Array) -> Trajectory:
    stamps_ns, first = np.unique(stamps_ns, return_index=True)
    return Trajectory(poses[first], stamps_ns)


def format_stamp(stamp_ns: int) -> str:
    return f"{Decimal(stamp_ns).scaleb(-9):.9f}"


def tum_line(stamp_ns: int, pose: Array) -> str:
    numbers = (*pose[:3, 3], *quaternion_of(pose))
    return " ".join([format_stamp(stamp_ns), *(f"{number:.9f}" for number in numbers)]) + "\n"


def kitti_line(pose: Array) -> str:
    return " ".join(f"{number:.9f}" for number in pose[:3].ravel()) + "\n"


def _pose_columns(table: Table) -> list[int]:
    """Where time, x, y, z, qx, qy, qz and qw stand, or the 12 entries of a matrix."""
    patterns = [r".*(time|stamp|sec).*|ts?"]
    patterns += [rf"([tp]|p_.*|.*pos(ition)?)?[._ ]?{axis}" for axis in "xyz"]
    patterns += [rf"(q|q_.*|.*(quat(ernion)?|ori(entation)?|rot(ation)?))[._ ]?{a}" for a in "xyzw"]
    found = [
        next((i for i, name in enumerate(table.names) if re.fullmatch(pattern, name)), -1)
        for pattern in patterns
    ]
    if min(found[1:]) >= 0:
        # `rostopic echo -p` puts the time of arrival before the message's own stamp.
        stamps = (i for i, name in enumerate(table.names) if name.endswith("header.stamp"))
        return [next(stamps, max(found[0], 0)), *found[1:]]
    if (width := table.width()) in (8, 12, 16):
        return list(range(min(width, 12)))
    raise ValueError(
        f"{table.path} has {width} numbers per line; a TUM file has 8 (time x y z qx qy qz qw) "
        "and a KITTI file has 12"
    )


def _require(table: Table, good_rows: Array, problem: str) -> None:
    if not good_rows.all():
        number = list(table.rows)[int(good_rows.argmin())]
        raise ValueError(f"{table.path}, line {number}: {problem}")
