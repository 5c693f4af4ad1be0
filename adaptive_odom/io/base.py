"""What bags, packet captures and folders of scans have in common."""

from __future__ import annotations

import abc
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io import kitti
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.imu_file import MOUNT_FILE, ImuLog, merged, read_imu, read_mount
from adaptive_odom.io.reference.poses import moved_to
from adaptive_odom.io.reference.table import read_trajectory
from adaptive_odom.scan import Message, Scan, Trajectory, topic_names

IMU_FRAME = "imu"  # of samples that come from a file
MOST_SCAN_WARNINGS = 20
SAMPLE_MARGIN = 3  # scans around a part whose samples it keeps, as those may be recorded late


class Recording(abc.ABC):
    """Scans, read one at a time and as often as wanted.

    A scan that cannot be read comes with no points, so that the later ones keep their numbers.
    """

    def __init__(self, path: Path, rate: float | None, warn: Callable[[str], None] | None) -> None:
        self.path = path
        self.topic = ""  # of several LiDARs, their names with commas between
        self.scan_count = 0  # of the first LiDAR; of Ouster packets, an estimate
        self.first_scan = 0  # the number that the first scan has in the whole recording
        self.reference: Trajectory | None = None  # the sensor's poses
        self.reference_name = ""
        self.base_frame = ""  # empty unless one was asked for and its mount was found
        self.T_base_sensor: Array = np.eye(4)
        self.imu_name = ""  # the topic or file; empty if no IMU is used
        self.wheel_name = ""
        self.kitti_correction = False
        self.cut_off = False
        self.notes: list[str] = []  # what was decided without being asked
        self.warnings: list[str] = []
        self._rate, self._on_warning, self._scan_warnings = rate, warn, 0
        self._last_scan = math.inf
        self._frames = StaticFrames()
        self._imu_log: ImuLog | None = None
        self._imu_frame, self._wheel_frame = IMU_FRAME, ""

    def __iter__(self) -> Iterator[Scan]:
        return (m for m in self._part_of(self._adjusted(self._read())) if isinstance(m, Scan))

    def messages(self) -> Iterator[Message]:
        """Scans, IMU samples and wheel samples, in the order in which they were recorded."""
        messages = self._adjusted(self._read_with_samples())
        if self._imu_log:
            messages = merged(messages, self._imu_log, IMU_FRAME)
        return self._part_of(messages)

    @property
    def topics(self) -> list[str]:
        """A name for each LiDAR; `Scan.lidar` is an index into these."""
        return list(topic_names(self.topic))

    def keep_part(self, first: int, last: int | None) -> None:
        """Only these scans of the first LiDAR, counted from 0, and what was recorded with them."""
        if not 0 <= first < self.scan_count:
            raise ValueError(
                f"--first is {first}, and {self.path} has the scans 0 to {self.scan_count - 1}"
            )
        if last is not None and last < first:
            raise ValueError(f"--last is {last}, which comes before scan {first}")
        self.first_scan, self._last_scan = first, math.inf if last is None else last
        self.scan_count = int(min(self.scan_count, self._last_scan + 1)) - first
        if self.reference and self.reference.stamps_ns is None:
            self.reference = replace(self.reference, poses=self.reference.poses[first:])

    @functools.cached_property
    def sensor_frame(self) -> str:
        """The `frame_id` of the scans."""
        return "lidar"

    @property
    def T_lidar_imu(self) -> Array | None:
        return self._mount_of(self._imu_frame) if self.imu_name else None

    @property
    def T_lidar_wheels(self) -> Array | None:
        return self._mount_of(self._wheel_frame) if self.wheel_name else None

    def choose_correction(self, asked: bool | None) -> None:
        """Turn KITTI's correction on or off; None leaves it to the evidence of the scans."""
        decided = self._is_from_kitti() if asked is None else asked
        if decided is None:
            return
        if asked is not None:
            reason = "as asked"
        elif decided:
            reason = "as the scans are its HDL-64E's (--no-kitti-correction overrides)"
        else:
            reason = "as the scans are not its HDL-64E's (--kitti-correction overrides)"
        self.kitti_correction, state = decided, "on" if decided else "off"
        self.notes.append(
            f"KITTI's {kitti.CORRECTION_DEGREES} degree correction is {state}, {reason}"
        )

    @abc.abstractmethod
    def find_reference(self) -> None:
        """Take the reference that comes with the recording, if there is one."""

    def static_frames(self) -> StaticFrames:
        return self._frames

    def choose_imu(self, asked: str) -> None:
        """Take the IMU on a topic; "auto" takes the one that comes with the recording, if any."""
        if asked != "auto":
            self.warn(f"No IMU is used, as {self.path} has no topics, and so no '{asked}'")

    def choose_wheels(self, topic: str) -> None:
        self.warn(f"No wheels are used, as {self.path} has no topics, and so no '{topic}'")

    def use_imu_file(self, path: Path, mount: Path | None = None) -> None:
        """The mount is in T_lidar_imu.txt beside the file, unless it is given."""
        self._imu_log, self.imu_name = read_imu(path, self.warn), str(path)
        self._imu_frame = IMU_FRAME
        self.notes.append(f"The IMU's samples are those in {path}")
        mount = path.with_name(MOUNT_FILE) if path.with_name(MOUNT_FILE).is_file() else mount
        if mount:
            try:
                self.static_frames().links[IMU_FRAME] = (self.sensor_frame, read_mount(mount))
            except (ValueError, OSError) as error:
                self.warn(f"Going on without the IMU's mount: {error}")

    def mount_on(self, base_frame: str) -> None:
        """Set `base_frame` and `T_base_sensor`, or warn that the recording does not tell."""
        self.warn(f"Scan files do not say where '{base_frame}' is: the poses are the sensor's")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self._on_warning:
                self._on_warning(message)

    def report_cut(self, message: str) -> None:
        self.cut_off = True
        self.warn(message)

    def warn_of_scan(self, message: str) -> None:
        """For a fault that any number of scans may have. These never crowd out the others."""
        self._scan_warnings += message not in self.warnings
        too_many = self._scan_warnings > MOST_SCAN_WARNINGS
        self.warn("Further warnings about single scans are left out" if too_many else message)

    def use_reference_file(self, path: Path) -> None:
        """Take the poses in a file to be those of the frame that the results describe."""
        read = self._adapted(read_trajectory(path, self.warn, self.notes.append, self._duration()))
        if read.stamps_ns is None and len(read.poses) != self.scan_count:
            mismatch = (
                f"{path} has {len(read.poses)} poses and no times, for {self.scan_count} scans"
            )
            self.warn(f"{mismatch}; they are paired in order, from the first")
        self.reference, self.reference_name = moved_to(read, self.T_base_sensor), str(path)

    def use_reference(self, read: Trajectory, frame: str, name: str) -> None:
        """Take the poses of a frame; of that which the results describe if it has no name."""
        T_frame_sensor = self._mount_on(frame) if frame else self.T_base_sensor
        self.reference = read if T_frame_sensor is None else moved_to(read, T_frame_sensor)
        self.reference_name = name

    @abc.abstractmethod
    def _read(self) -> Iterator[Scan]: ...

    def _read_with_samples(self) -> Iterator[Message]:
        return self._read()

    def _adjusted(self, messages: Iterator[Message]) -> Iterator[Message]:
        numbers = itertools.count()
        for message in messages:
            if isinstance(message, Scan) and self._rate:
                message = replace(message, stamp_ns=round(next(numbers) * 1e9 / self._rate))
            if isinstance(message, Scan) and self.kitti_correction:
                message = replace(message, points=kitti.corrected(message.points))
            yield message

    def _part_of(self, messages: Iterator[Message]) -> Iterator[Message]:
        passed = 0  # scans of the first LiDAR
        for message in messages:
            if isinstance(message, Scan):
                is_first_lidar = message.lidar == 0
                is_kept = self.first_scan <= passed <= self._last_scan + (not is_first_lidar)
                passed += is_first_lidar
            else:
                is_kept = passed >= self.first_scan - SAMPLE_MARGIN
            if is_kept:
                yield message
            if passed > self._last_scan + SAMPLE_MARGIN:
                return

    def _mount_of(self, frame: str) -> Array | None:
        """T_sensor_frame, if the static transforms tell it."""
        return self.static_frames().lookup(self.sensor_frame, frame)

    def _mount_on(self, frame: str) -> Array | None:
        """T_frame_sensor from the static transforms, or None and a warning."""
        frames, sensor = self.static_frames(), self.sensor_frame or frame
        T_frame_sensor = frames.lookup(frame, sensor)
        if T_frame_sensor is None:
            self.warn(
                f"No static transform joins '{frame}' to the sensor's '{sensor}', which is used in "
                f"its place (static frames: {', '.join(frames.names()) or 'none'})"
            )
        return T_frame_sensor

    def _duration(self) -> float:
        """Seconds from the first scan to the last; 0 if only reading them all would tell."""
        return 0.0

    def _is_from_kitti(self) -> bool | None:
        """None in formats that KITTI does not use: a converted scan may be corrected already."""
        return None

    def _adapted(self, read: Trajectory) -> Trajectory:
        """A reference file's poses, once the conventions of this kind of recording are undone."""
        return read


def empty_scan(stamp_ns: int) -> Scan:
    return Scan(np.empty((0, 3), np.float32), stamp_ns)
