"""IMU samples in a table, and the IMU's mount in a file beside it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.reference.poses import are_rotations, from_matrices
from adaptive_odom.io.samples import sweep_end_ns
from adaptive_odom.io.text import units, words
from adaptive_odom.io.text.columns import GUESSED, Found, Vector, factors_of, find_columns
from adaptive_odom.io.text.stamps import (
    TimeColumns,
    described,
    named_time,
    read_stamps,
    time_in_first_column,
    two_part_time,
)
from adaptive_odom.io.text.table import Table, read_table
from adaptive_odom.io.trajectory_file import format_stamp
from adaptive_odom.scan import ImuSample, Message, Scan

SAMPLES_FILE, MOUNT_FILE = "imu.csv", "T_lidar_imu.txt"
SLOWEST_IMU = 0.3  # s between samples; in ms, this is the interval at 3.3 kHz
_RATE_WORDS, _ROTATION = words.GYRO | {"w", "g"}, words.SPEED | {"ang", "rot", "rotation"}
RATES = [
    Vector("angular velocity", axes, units.RATES, _RATE_WORDS, _ROTATION)
    for axes in ("x y z", "0 1 2", "roll pitch yaw")
]
FORCES = [
    Vector("acceleration", axes, units.ACCELERATIONS, words.ACCELERATION | {"a"})
    for axes in ("x y z", "0 1 2")
]
NAMES = "Name the columns time, wx, wy, wz, ax, ay, az"
OUT_OF_ORDER = 0.4  # share of the steps that go back; stamps taken on arrival have fewer
GRAVITY = 9.81  # m/s²


class ImuLog(NamedTuple):
    stamps_ns: Array  # (N,), in the file's order, unless that is not time's
    angular_velocities: Array  # (N, 3)
    accelerations: Array  # (N, 3)


def read_imu(path: Path, warn: Callable[[str], None] = lambda _: None) -> ImuLog:
    """Columns go by their names, or else are time, angular velocity and acceleration."""
    table = read_table(path)
    rate, force = find_columns(table, RATES), find_columns(table, FORCES)
    if rate and force:
        time, remark = _named_time(table, [*rate.columns, *force.columns])
    else:
        time, rate, force, remark = _by_place(table, rate, force)
    if remark:
        warn(f"{path}: {remark}")
    values = table.numbers([*rate.columns, *force.columns], finite=False)
    values *= [f for found in (rate, force) for f in factors_of(table, found.vector, found.columns)]
    stamps_ns = read_stamps(table, time, warn, SLOWEST_IMU)
    steps = np.diff(stamps_ns)
    if (steps < 0).sum() > OUT_OF_ORDER * np.count_nonzero(steps):
        order = np.argsort(stamps_ns, kind="stable")
        stamps_ns, values = stamps_ns[order], values[order]
    return ImuLog(stamps_ns, values[:, :3], values[:, 3:])


def read_mount(path: Path) -> Array:
    """A 3x4 or 4x4 matrix by rows, on one line or several."""
    table = read_table(path)
    values = table.numbers(range(table.width())).ravel()
    if len(values) not in (12, 16):
        raise ValueError(f"{path} has {len(values)} numbers; a 3x4 or 4x4 matrix is needed")
    mount = np.eye(4)
    mount[:3] = values[:12].reshape(3, 4)
    ends_right = len(values) == 12 or np.allclose(values[12:], mount[3])
    if not (ends_right and (abs(values) < 1e6).all() and are_rotations(mount[None, :3, :3])[0]):
        raise ValueError(f"{path} is not a rigid transform, written row by row")
    mount[:3, :3] = from_matrices(mount[:3, :3])[0]
    return mount


def write_imu(folder: Path, samples: Iterable[ImuSample], T_lidar_imu: Array | None = None) -> None:
    """The files that a folder of scans is read with."""
    rows = (
        [format_stamp(s.stamp_ns), *(f"{v:.9g}" for v in (*s.angular_velocity, *s.acceleration))]
        for s in samples
    )
    text = "time,wx,wy,wz,ax,ay,az\n" + "".join(",".join(row) + "\n" for row in rows)
    write_atomically(folder / SAMPLES_FILE, text.encode())
    if T_lidar_imu is not None:
        lines = (" ".join(f"{value:.9f}" for value in row) + "\n" for row in T_lidar_imu[:3])
        write_atomically(folder / MOUNT_FILE, "".join(lines).encode())


def merged(messages: Iterable[Message], log: ImuLog, frame_id: str) -> Iterator[Message]:
    """Each scan after the samples up to its last point, as they would have arrived."""
    # A running median, so that one wild stamp does not hold up all the samples after it.
    padded = np.pad(log.stamps_ns, 2, "edge")
    due_ns = np.sort(np.lib.stride_tricks.sliding_window_view(padded, 5), axis=1)[:, 2]
    rows = zip(map(int, log.stamps_ns), log.angular_velocities, log.accelerations, strict=True)
    samples, sent = (ImuSample(*row, frame_id) for row in rows), 0
    for message in messages:
        if isinstance(message, Scan):
            end_ns = sweep_end_ns(message)
            while sent < len(due_ns) and due_ns[sent] <= end_ns:
                yield next(samples)
                sent += 1
        yield message
    yield from samples


def _named_time(table: Table, used: list[int]) -> tuple[TimeColumns, str]:
    if time := named_time(table):
        return time, ""
    time, remark = time_in_first_column(table, used)
    if time is None:
        raise ValueError(f"{table.path} has no column named 'time'")
    return time, remark


def _by_place(
    table: Table, rate: Found | None, force: Found | None
) -> tuple[TimeColumns, Found, Found, str]:
    """Those found by name must be where the values put them. Also returns the warning."""
    width = table.width()
    time = TimeColumns(0) if width == 7 else two_part_time(table) if width == 8 else None
    if time is None:
        table.unread_header("", False, NAMES)
        raise ValueError(
            f"{table.path} has {width} values per line; an IMU file has 7 "
            "(time, wx, wy, wz, ax, ay, az), or a header row with those names"
        )
    rates, forces = list(range(width - 6, width - 3)), list(range(width - 3, width))
    first, second = (_gravity_in(table, columns) for columns in (rates, forces))
    is_swapped = first > second
    if is_swapped:
        rates, forces = forces, rates
    pairs = ((rate, rates), (force, forces))
    is_confirmed = first != second and all(not f or f.columns == own for f, own in pairs)
    is_confirmed &= all(_names_allow(table, columns) for columns in (rates, forces))
    reading = "ax ay az wx wy wz" if is_swapped else "wx wy wz ax ay az"
    remark = table.unread_header(f"{described(time)} {reading}", is_confirmed, NAMES)
    if is_swapped and not remark:
        remark = "it is read as acceleration first, as those three columns hold gravity"
    return time, Found(RATES[0], rates, GUESSED), Found(FORCES[0], forces, GUESSED), remark


def _gravity_in(table: Table, columns: list[int]) -> int:
    """2 if the columns mostly have its size in m/s², 1 if in g, as a steady turn may, or 0."""
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(table.numbers(columns, finite=False), axis=1)
    in_si, in_g = ((abs(sizes / size - 1) < 0.15).mean() > 0.5 for size in (GRAVITY, 1))
    return 2 if in_si else int(in_g)


def _names_allow(table: Table, columns: list[int]) -> bool:
    """Whether no name speaks of another axis, or of another sensor."""
    names = [set(words.words_of(name)) for name in table.names[columns[0] :][:3]]
    others = words.DERIVED | words.POSITION | words.ANGLE | words.TIME | {"roll", "pitch", "yaw"}
    return not any(
        name & (others | set("xyz") - {axis}) for name, axis in zip(names, "xyz", strict=False)
    )
