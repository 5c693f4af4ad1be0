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
from adaptive_odom.io.text.stamps import TimeColumns, named_time, read_stamps, two_part_time
from adaptive_odom.io.text.table import Table, read_table
from adaptive_odom.io.trajectory_file import format_stamp
from adaptive_odom.scan import ImuSample, Message, Scan

SAMPLES_FILE, MOUNT_FILE = "imu.csv", "T_lidar_imu.txt"
SLOWEST_IMU = 0.3  # s between samples; in ms, this is the interval at 3.3 kHz
RATE = r"([wg]|w_.*|.*(gyr(o|oscope)?|omega|ang(ular)?[._ ]?(vel(ocity)?|rate)))[._ /]?{}(_.*)?"
FORCE = r"(a|a_.*|(?!.*ang).*acc(el(eration|erometer)?)?)[._ /]?{}(_.*)?"
GRAVITY = 9.81  # m/s²


class ImuLog(NamedTuple):
    stamps_ns: Array  # (N,), in the file's order
    angular_velocities: Array  # (N, 3)
    accelerations: Array  # (N, 3)


def read_imu(path: Path, warn: Callable[[str], None] = lambda _: None) -> ImuLog:
    """Columns go by their names, or else are time, angular velocity and acceleration."""
    table = read_table(path)
    rate, force = (table.named([n.format(axis) for axis in "xyz"]) for n in (RATE, FORCE))
    time = named_time(table)
    if rate and force:
        values = table.numbers(rate + force, finite=False)
        label = table.names[rate[0]] + table.units[rate[0]]
        if any(mark in label for mark in ("deg", "°", "dps")):
            values[:, :3] = np.radians(values[:, :3])
    else:
        time, values = _unnamed(table, warn)
    stamps_ns = read_stamps(table, time or TimeColumns(0), warn, SLOWEST_IMU)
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


def _unnamed(table: Table, warn: Callable[[str], None]) -> tuple[TimeColumns | None, Array]:
    width = table.width()
    time = two_part_time(table) if width == 8 else None
    if width != 7 and time is None:
        raise ValueError(
            f"{table.path} has {width} values per line; an IMU file has 7 "
            "(time, wx, wy, wz, ax, ay, az), or a header row with those names"
        )
    values = table.numbers(range(width - 6, width), finite=False)
    with np.errstate(all="ignore"):
        sizes = np.linalg.norm(values.reshape(-1, 2, 3), axis=2)
    first, second = ((abs(sizes / GRAVITY - 1) < 0.15).mean(axis=0) > 0.5).tolist()
    if first and not second and not (abs(sizes[:, 1] - 1) < 0.15).mean() > 0.5:
        warn(f"{table.path} is read as acceleration first, as those three columns hold gravity")
        values = np.roll(values, 3, axis=1)
    return time, values
