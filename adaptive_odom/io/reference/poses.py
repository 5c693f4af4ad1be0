"""Poses from the ways in which references state them, many at a time."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Trajectory

ROTATION_TOLERANCE = 0.02  # passes a rotation rounded to two decimals
STRAIGHT = 1e-3  # m from a line; a path within this may truly keep its orientation
WGS84_RADIUS, WGS84_ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3


def from_quaternions(quaternions: Array) -> Array:
    x, y, z, w = (quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True)).T
    rows = [
        [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
        [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
        [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
    ]
    return np.moveaxis(np.array(rows), 2, 0)


def from_angles(angles: Array) -> Array:
    """Rz(yaw) Ry(pitch) Rx(roll), as in ROS, of rows of roll, pitch and yaw in radians."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(angles.T), np.sin(angles.T)
    rows = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    return np.moveaxis(np.array(rows), 2, 0)


def from_matrices(matrices: Array) -> Array:
    """The nearest rotations, as a file's numbers are rounded."""
    left, _, right = np.linalg.svd(matrices.reshape(-1, 3, 3))
    rotations: Array = left @ right
    return rotations


def are_rotations(matrices: Array) -> Array:
    sizes = np.linalg.svd(matrices, compute_uv=False)
    rigid: Array = (abs(sizes - 1) < ROTATION_TOLERANCE).all(axis=1) & (np.linalg.det(matrices) > 0)
    return rigid


def are_degrees(angles: Array, positions: Array) -> bool:
    """By their size, unless the other unit is much better at explaining how the path bends."""
    every = max(len(angles) // 2000, 1)
    steps, sample = np.diff(positions[::every], axis=0), angles[::every][:-1]

    def wander(unit: float) -> float:
        """0 if the body always travels along one of its own directions."""
        own = np.einsum("nji,nj->ni", from_angles(sample * unit), steps)
        length = np.linalg.norm(steps, axis=1).sum()
        return float(1 - np.linalg.norm(own.sum(axis=0)) / length) if length else 0.0

    unturned, radians, degrees = wander(0), wander(1), wander(math.pi / 180)
    if abs(angles).max() > 2 * math.pi + ROTATION_TOLERANCE:  # or a yaw that is not wrapped
        return not radians < min(degrees, unturned) / 4
    return degrees < min(radians / 100, unturned / 4)


def east_north_up(geodetic: Array) -> Array:
    """Rows of latitude, longitude (degrees) and height on WGS 84, in metres from the first."""
    (cos_lat, cos_lon), (sin_lat, sin_lon) = (
        f(np.radians(geodetic.T[:2])) for f in (np.cos, np.sin)
    )
    up = np.column_stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    normal = WGS84_RADIUS / np.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * sin_lat**2)
    centred = up * (normal + geodetic[:, 2])[:, None]
    centred[:, 2] -= WGS84_ECCENTRICITY_SQUARED * normal * sin_lat
    east = np.array([-sin_lon[0], cos_lon[0], 0.0])
    local: Array = (centred - centred[0]) @ np.column_stack([east, np.cross(up[0], east), up[0]])
    return local


def is_placeholder(orientations: Array, positions: Array) -> bool:
    """Whether every row has the same orientation, although the path is not a straight line."""
    if (orientations != orientations[0]).any():
        return False
    if orientations.shape[1] > 3 and not orientations[0].any():
        return True  # zeros are no quaternion and no rotation matrix
    centred = positions - positions.mean(axis=0)
    across = np.linalg.eigh(centred.T @ centred)[1][:, :2]
    return bool(abs(centred @ across).max() > STRAIGHT)


def rows_in_time_order(stamps_ns: Array, source: object, warn: Callable[[str], None]) -> Array:
    """The first row with each time."""
    rows: Array = np.unique(stamps_ns, return_index=True)[1]
    if len(rows) < len(stamps_ns):
        warn(
            f"{len(stamps_ns) - len(rows)} of the {len(stamps_ns)} poses in {source} repeat an "
            "earlier one's time, and are left out"
        )
    return rows


def moved_to(trajectory: Trajectory, T_frame_sensor: Array) -> Trajectory:
    """The sensor's poses, from those of another frame. A lever arm needs an orientation."""
    if not trajectory.has_orientation or (T_frame_sensor == np.eye(4)).all():
        return trajectory
    return Trajectory(trajectory.poses @ T_frame_sensor, trajectory.stamps_ns)
