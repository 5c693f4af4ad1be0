"""What bags and folders of scans have in common."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io import kitti
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.trajectory_file import read_trajectory
from adaptive_odom.scan import Scan, Trajectory

MOST_SCAN_WARNINGS = 20


class Recording(abc.ABC):
    """Scans, read one at a time and as often as wanted.

    A scan that cannot be read comes with no points, so that the later ones keep their numbers.
    """

    def __init__(self, path: Path, rate: float | None, warn: Callable[[str], None] | None) -> None:
        self.path = path
        self.topic = ""
        self.scan_count = 0
        self.reference: Trajectory | None = None  # the sensor's poses
        self.reference_name = ""
        self.base_frame = ""  # empty unless one was asked for and its mount was found
        self.T_base_sensor: Array = np.eye(4)
        self.kitti_correction = False
        self.cut_off = False
        self.notes: list[str] = []  # what was decided without being asked
        self.warnings: list[str] = []
        self._rate, self._on_warning, self._scan_warnings = rate, warn, 0

    def __iter__(self) -> Iterator[Scan]:
        for index, scan in enumerate(self._read()):
            if self._rate:
                scan = replace(scan, stamp_ns=round(index * 1e9 / self._rate))
            if self.kitti_correction:
                scan = replace(scan, points=kitti.corrected(scan.points))
            yield scan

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
        return StaticFrames()

    def mount_on(self, base_frame: str) -> None:
        """Set `base_frame` and `T_base_sensor`, or warn that the recording does not tell."""
        self.warn(f"Scan files do not say where '{base_frame}' is: the poses are the sensor's")

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            if self._on_warning:
                self._on_warning(message)

    def warn_of_scan(self, message: str) -> None:
        """For a fault that any number of scans may have. These never crowd out the others."""
        self._scan_warnings += message not in self.warnings
        too_many = self._scan_warnings > MOST_SCAN_WARNINGS
        self.warn("Further warnings about single scans are left out" if too_many else message)

    def use_reference_file(self, path: Path) -> None:
        """Take the poses in a file to be those of the frame that the results describe."""
        read = self._adapted(read_trajectory(path))
        if read.stamps_ns is None and len(read.poses) != self.scan_count:
            mismatch = (
                f"{path} has {len(read.poses)} poses and no times, for {self.scan_count} scans"
            )
            self.warn(f"{mismatch}; they are paired in order, from the first")
        self.reference = Trajectory(read.poses @ self.T_base_sensor, read.stamps_ns)
        self.reference_name = str(path)

    @abc.abstractmethod
    def _read(self) -> Iterator[Scan]: ...

    def _is_from_kitti(self) -> bool | None:
        """None in formats that KITTI does not use: a converted scan may be corrected already."""
        return None

    def _adapted(self, read: Trajectory) -> Trajectory:
        """A reference file's poses, once the conventions of this kind of recording are undone."""
        return read


def empty_scan(stamp_ns: int) -> Scan:
    return Scan(np.empty((0, 3), np.float32), stamp_ns)
