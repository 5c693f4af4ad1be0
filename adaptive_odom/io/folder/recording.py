"""A folder of scan files, with whatever times, poses and calibration lie around it."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io import kitti
from adaptive_odom.io.base import Recording, empty_scan
from adaptive_odom.io.cloud_file.records import read_scan_file
from adaptive_odom.io.folder.sidecars import IMU_CALIBRATION, find_sidecars
from adaptive_odom.io.paths import visible_files
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.io.trajectory_file import in_time_order, nanoseconds, read_times
from adaptive_odom.scan import Scan, Trajectory

SCAN_SUFFIXES = (".bin", ".pcd", ".ply", ".cdr")
TIME_AS_NAME = re.compile(r"\d+\.\d+|[1-9]\d{9,18}")
DEFAULT_RATE = 10.0  # Hz
KITTI_SAMPLES = 5  # an open road may show too few jumps in range to tell from one scan


def scan_files(folder: Path) -> list[Path]:
    """The folder's scans. Of several formats the commonest counts, and a saved map is no scan."""
    is_raw_drive = folder.parent.name.lower() == "velodyne_points"
    suffixes = (*SCAN_SUFFIXES, ".txt") if is_raw_drive else SCAN_SUFFIXES
    files = [file for file in visible_files(folder) if file.suffix.lower() in suffixes]
    files = [file for file in files if file.name != "map.pcd"]
    counts = Counter(file.suffix.lower() for file in files)
    commonest = max(suffixes, key=lambda suffix: counts[suffix])
    return [file for file in files if file.suffix.lower() == commonest]


class FolderRecording(Recording):
    def __init__(
        self,
        path: Path,
        files: list[Path],
        config: Config,
        warn: Callable[[str], None] | None,
        rate: float | None,
    ) -> None:
        super().__init__(path, rate, warn)
        self._files, self._config, self.scan_count = files, config, len(files)
        self._sidecars = find_sidecars(path, files[0].parent)
        self._in_kitti_format = files[0].suffix.lower() in (".bin", ".txt")
        self._stamps_ns = self._stamps()

    def _read(self) -> Iterator[Scan]:
        # KITTI's formats have no room for point times, so their lack is not worth a warning.
        config = Config(deskew=False) if self._in_kitti_format else self._config
        decoder = CloudDecoder(config, self.warn)
        for file, stamp_ns in zip(self._files, self._stamps_ns.tolist(), strict=True):
            try:
                records, own_stamp_ns = read_scan_file(file)
                scan = decoder.decode_records(records, own_stamp_ns or stamp_ns)
            except CloudError as error:
                self.warn_of_scan(f"{file}: {error}")
                scan = empty_scan(stamp_ns)
            yield scan

    def find_reference(self) -> None:
        if self._sidecars.poses:
            self.use_reference_file(self._sidecars.poses)
        elif self._sidecars.oxts_times:
            self._use_oxts(self._sidecars.oxts_times)

    def _adapted(self, read: Trajectory) -> Trajectory:
        poses, calibration = read.poses, self._sidecars.camera_calibration
        T_camera_lidar = kitti.read_calibration(calibration) if calibration else None
        may_be_kitti = T_camera_lidar is not None or self.kitti_correction
        if may_be_kitti and kitti.moves_like_a_camera(poses):
            if T_camera_lidar is None:
                raise ValueError("the poses are a camera's, and no calib.txt has the LiDAR's Tr")
            poses = invert(T_camera_lidar) @ poses @ T_camera_lidar
            self.notes.append("The reference is the camera's, and calib.txt moves it to the LiDAR")
        if read.stamps_ns is None and (rows := self._rows_by_name(len(poses))) is not None:
            poses = poses[rows]
        return Trajectory(poses, read.stamps_ns)

    def _use_oxts(self, times: Path) -> None:
        oxts, calibration = times.parent, self._sidecars.imu_calibration
        files = [file for file in visible_files(oxts / "data") if file.suffix.lower() == ".txt"]
        stamps_ns = kitti.read_dates(times)
        if not files or len(stamps_ns) != len(files):
            raise ValueError(f"{oxts} has {len(files)} readings and {len(stamps_ns)} timestamps")
        T_lidar_imu = kitti.read_calibration(calibration) if calibration else None
        if T_lidar_imu is None:
            self.warn(f"No {IMU_CALIBRATION} in or above {oxts.parent}: the reference is the IMU's")
            T_lidar_imu = np.eye(4)
        self.reference = in_time_order(kitti.oxts_poses(files) @ invert(T_lidar_imu), stamps_ns)
        self.reference_name = str(oxts)

    def _stamps(self) -> Array:
        names = [file.stem for file in self._files]
        named_by_time = all(TIME_AS_NAME.fullmatch(name) for name in names)
        if named_by_time:  # natural order would put 1.5 before 1.25
            self._files = [self._files[i] for i in np.argsort(nanoseconds(names), kind="stable")]
        if self._rate is None:
            if self._sidecars.times:
                return self._listed_stamps(self._sidecars.times)
            if named_by_time:
                self.notes.append("The scans' times are their file names")
                return np.sort(nanoseconds(names))
            if len(names) > 1 and self._files[0].suffix.lower() != ".cdr":
                self.notes.append(
                    f"No times.txt: {DEFAULT_RATE:g} Hz is assumed (--rate sets another)"
                )
        return np.round(np.arange(len(names)) * 1e9 / (self._rate or DEFAULT_RATE)).astype(np.int64)

    def _listed_stamps(self, times: Path) -> Array:
        stamps_ns = kitti.read_dates(times) if kitti.has_dates(times) else read_times(times)
        if len(stamps_ns) == self.scan_count:
            return stamps_ns
        if (rows := self._rows_by_name(len(stamps_ns))) is not None:
            return stamps_ns[rows]
        raise ValueError(
            f"{times} has {len(stamps_ns)} times for {self.scan_count} scans; "
            "mend it, or give --rate to ignore it"
        )

    def _rows_by_name(self, row_count: int) -> list[int] | None:
        """In a part of a sequence, or one with holes, scan 000123 goes with row 123 of a list."""
        rows = [int(file.stem) for file in self._files if file.stem.isdecimal()]
        fits = len(rows) == self.scan_count < row_count and max(rows) < row_count
        return rows if fits else None

    def _is_from_kitti(self) -> bool | None:
        if not self._in_kitti_format:
            return None
        samples = self._files[:: math.ceil(self.scan_count / KITTI_SAMPLES)]
        return any(_is_kitti_file(file) for file in samples)


def _is_kitti_file(file: Path) -> bool:
    try:
        records, _ = read_scan_file(file)
    except CloudError:
        return False
    return kitti.is_kitti_scan(np.column_stack([records[axis] for axis in "xyz"]))
