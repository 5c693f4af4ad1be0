"""What is particular to KITTI: its scanner's calibration error, its calibration files and OXTS."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.io.text import read_lines

CORRECTION_DEGREES = 0.205
EARTH_RADIUS = 6378137.0


def is_kitti_scan(points: Array) -> bool:
    """Whether the points bear the marks of KITTI's HDL-64E and of the way KITTI stores a sweep.

    Names prove nothing, as other sensors' scans are often copied into KITTI's layout.
    """
    x, y, z = points[:, :3].astype(float).T
    radius = np.hypot(x, y)
    usable = np.isfinite(radius + z) & (radius > 0)
    if usable.sum() < 5000:
        return False
    azimuth, nearness = np.arctan2(y, x)[usable], 1 / radius[usable]
    slope = z[usable] * nearness
    turn = np.diff(azimuth)
    revolutions = np.count_nonzero((azimuth[:-1] < 0) & (azimuth[1:] >= 0) & (turn < math.pi))
    lowest = math.degrees(math.atan(np.median(slope[-len(slope) // 64 :])))
    # One laser's points obey slope = constant + height * nearness, so each jump in range shows
    # the laser's height over the origin: 0.2 m in the upper block, 0 in a simulated scanner.
    jumps = np.flatnonzero(((abs(np.diff(nearness)) > 0.01) & (abs(turn) < 0.05))[: len(turn) // 2])
    if len(jumps) == 0:
        return False
    height = np.median(np.diff(slope)[jumps] / np.diff(nearness)[jumps])
    return bool(60 <= revolutions <= 68 and -25 < lowest < -21 and 0.17 < height < 0.23)


def corrected(points: Array) -> Array:
    """Raise every point's elevation by the known error, keeping its range and azimuth."""
    angle = math.radians(CORRECTION_DEGREES)
    x, y, z = points[:, 0], points[:, 1], points[:, 2]
    result = points.copy()
    with np.errstate(invalid="ignore", over="ignore"):
        radius = np.sqrt(x * x + y * y)
        shrink = math.cos(angle) - math.sin(angle) * z / np.maximum(radius, 1e-6)
        result[:, 0], result[:, 1] = x * shrink, y * shrink
        result[:, 2] = z * math.cos(angle) + radius * math.sin(angle)
    return result


def read_calibration(path: Path) -> Array | None:
    """The transform of a `Tr` line (odometry) or of `R` and `T` lines (raw), if there is one."""
    entries = {}
    for line in read_lines(path):
        name, _, numbers = line.partition(":")
        entries[name.strip()] = numbers.replace(",", " ").split()
    transform = np.eye(4)
    try:
        if "Tr" in entries:
            transform[:3] = np.array(entries["Tr"], float).reshape(3, 4)
        elif "R" in entries and "T" in entries:
            transform[:3, :3] = np.array(entries["R"], float).reshape(3, 3)
            transform[:3, 3] = np.array(entries["T"], float)
        else:
            return None
    except ValueError:
        raise ValueError(f"{path}: Tr needs 12 numbers, or R 9 and T 3") from None
    left, _, right = np.linalg.svd(transform[:3, :3])
    transform[:3, :3] = left @ right
    return transform


def has_dates(path: Path) -> bool:
    first = next(filter(str.strip, read_lines(path)), "")
    return bool(re.fullmatch(r"\s*\d{4}-\d\d-\d\d[ T\d:.]*\s*", first))


def read_dates(path: Path) -> Array:
    """A raw drive's timestamps.txt as int64 nanoseconds, taken as UTC."""
    lines = [line.strip() for line in read_lines(path) if line.strip()]
    try:
        return np.array(lines, "datetime64[ns]").astype(np.int64)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def oxts_poses(files: list[Path]) -> Array:
    """The IMU's poses along east, north and up from the first, by the Mercator projection."""
    rows = []
    for file in files:
        try:
            rows.append(np.array(" ".join(read_lines(file)).split()[:6], float).reshape(6))
        except ValueError:
            raise ValueError(f"{file} does not begin with lat lon alt roll pitch yaw") from None
    values = np.array(rows)
    latitude, longitude = np.radians(values[:, :2]).T
    scale = EARTH_RADIUS * math.cos(latitude[0])
    north = scale * np.log(np.tan(math.pi / 4 + latitude / 2))
    positions = np.column_stack([scale * longitude, north, values[:, 2]])
    about_x, about_y, about_z = np.eye(6)[3:]
    poses = np.array(
        [
            se3_exp(yaw * about_z) @ se3_exp(pitch * about_y) @ se3_exp(roll * about_x)
            for roll, pitch, yaw in values[:, 3:]
        ]
    )
    poses[:, :3, 3] = positions - positions[0]
    return poses


def moves_like_a_camera(poses: Array) -> bool:
    """A car drives along its camera's z, and along its LiDAR's x."""
    steps = (np.linalg.inv(poses[:-1]) @ poses[1:])[:, :3, 3]
    return bool(abs(steps).sum(axis=0).argmax() == 2)
