"""A reference in a text file."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.reference import poses as convert
from adaptive_odom.io.reference.layout import ZERO, Layout, find_layout
from adaptive_odom.io.text.stamps import MILLISECOND, read_stamps, stated_unit
from adaptive_odom.io.text.table import Table, read_table
from adaptive_odom.scan import Trajectory

BLOCK_ROWS = 16_384  # converted at a time, which bounds the memory for intermediate results
LARGEST_NUMBER = 1e19
ROTATIONS_BY_WIDTH = {3: convert.from_angles, 4: convert.from_quaternions, 9: convert.from_matrices}


def _unheard(_: str) -> None:
    pass


def read_trajectory(
    path: Path,
    warn: Callable[[str], None] = _unheard,
    note: Callable[[str], None] = _unheard,
    duration: float = 0.0,
) -> Trajectory:
    """`warn` hears of what is left out, and `note` of what is assumed.

    `duration` is the scans' in seconds, if known. It helps to tell the unit of the times.
    """
    table = read_table(path)
    layout = find_layout(table)
    values, stamps_ns = _values(table, layout), _stamps(table, layout, warn, duration)
    rows = np.flatnonzero(~np.isnan(values[:, 0]))
    if len(rows) == 0:
        raise ValueError(f"{path} holds no pose that is a number")
    if len(rows) < len(values):
        warn(f"{len(values) - len(rows)} of the rows in {path} are all NaN, and are left out")
    if stamps_ns is not None:
        rows = rows[convert.rows_in_time_order(stamps_ns[rows], path, warn)]
        stamps_ns = stamps_ns[rows]
    if layout.remark:
        warn(f"{path}: {layout.remark}")
    _check_orientations(table, values[:, 3:])
    values[:, :3] *= layout.position_factors
    if layout.geodetic:
        is_off_earth = (abs(values[:, 0]) > 90) | (abs(values[:, 1]) > 360)
        table.require(~is_off_earth, "not a latitude and a longitude in degrees")
    del table  # it is as large as the file
    if len(rows) < len(values) or (np.diff(rows) < 0).any():
        values = values[rows]
    positions, orientations = values[:, :3], values[:, 3:]
    if layout.geodetic:
        positions = convert.east_north_up(positions)
    if orientations.shape[1] == 0:
        note("The reference has positions alone")
    elif convert.is_placeholder(orientations, positions):
        warn(f"The orientation in {path} never changes, so only its positions are used")
        orientations = orientations[:, :0]
    elif layout.angle_factors:
        orientations = orientations * layout.angle_factors
    elif orientations.shape[1] == 3:
        degrees = convert.are_degrees(orientations, positions)
        orientations = np.radians(orientations) if degrees else orientations
        note(f"The reference's angles are read as {'degrees' if degrees else 'radians'}")
    return Trajectory(_poses(positions, orientations), stamps_ns, orientations.shape[1] > 0)


def _values(table: Table, layout: Layout) -> Array:
    """Position and orientation. With times, a row may be all NaN, as where a tracker was blind."""
    columns = [*layout.position, *layout.orientation]
    values = table.numbers([columns[0] if c == ZERO else c for c in columns], layout.time is None)
    blind = np.isnan(values[:, :3]).all(axis=1)
    values[:, np.array(columns) == ZERO] = 0
    values[blind] = np.nan
    if np.isnan(values[~blind]).any():
        table.require(blind | ~np.isnan(values.sum(axis=1)), "'nan' is not a plain number")
    table.require(blind | (abs(values).max(axis=1) < LARGEST_NUMBER), "a number is too large")
    return values


def _stamps(
    table: Table, layout: Layout, warn: Callable[[str], None], duration: float
) -> Array | None:
    if layout.time is None:
        return None
    stamps_ns = read_stamps(table, layout.time, warn)
    # Milliseconds at 50 Hz and more would pass for seconds, but for lasting 1000 times too long.
    whole_seconds = not (stamps_ns % (1000 * MILLISECOND)).any()
    too_long = 500 * duration < np.ptp(stamps_ns) / 1e9 < 2000 * duration
    unstated = layout.time.fraction is None and not stated_unit(table, layout.time.whole)
    if whole_seconds and too_long and unstated:
        return read_stamps(table, layout.time, warn, slowest=0.5)
    return stamps_ns


def _check_orientations(table: Table, orientations: Array) -> None:
    blind = np.isnan(orientations).any(axis=1)
    if not orientations[~blind].any():
        return
    if orientations.shape[1] == 4:
        unit = abs(np.linalg.norm(orientations, axis=1) - 1) < convert.ROTATION_TOLERANCE
        table.require(blind | unit, "not 'time x y z qx qy qz qw' with a unit quaternion")
    elif orientations.shape[1] == 9:
        rigid = convert.are_rotations(np.nan_to_num(orientations).reshape(-1, 3, 3))
        table.require(blind | rigid, "not a row-major 3x4 pose, as KITTI writes them")


def _poses(positions: Array, orientations: Array) -> Array:
    poses = np.tile(np.eye(4), (len(positions), 1, 1))
    poses[:, :3, 3] = positions
    if to_rotations := ROTATIONS_BY_WIDTH.get(orientations.shape[1]):
        for start in range(0, len(poses), BLOCK_ROWS):
            block = slice(start, start + BLOCK_ROWS)
            poses[block, :3, :3] = to_rotations(orientations[block])
    return poses
