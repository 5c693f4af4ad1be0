"""Trajectories in text files: written as TUM or KITTI rows, and read in any usual layout."""

from __future__ import annotations

from decimal import Decimal

import numpy as np

from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.io.reference.table import read_trajectory as read_trajectory
from adaptive_odom.scan import Trajectory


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
