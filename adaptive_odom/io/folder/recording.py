"""A folder of scan files, with whatever times, poses and calibration lie around it."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io import kitti
from adaptive_odom.io.base import Recording, empty_scan
from adaptive_odom.io.cloud_file.reading import ScanReader
from adaptive_odom.io.folder.names import are_numbered, times_in_names
from adaptive_odom.io.folder.sidecars import IMU_CALIBRATION, find_sidecars
from adaptive_odom.io.paths import visible_files
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.io.pointcloud.fields import coordinates
from adaptive_odom.io.reference.poses import rows_in_time_order
from adaptive_odom.io.text.stamps import read_times
from adaptive_odom.scan import Scan, Trajectory

DEFAULT_RATE = 10.0  # Hz
KITTI_SAMPLES = 5  # an open road may show too few jumps in range to tell from one scan
KITTI_SUFFIXES = (".bin", ".txt")
UNNAMED_SUFFIXES = (*KITTI_SUFFIXES, ".npy", ".xyz", ".pts", ".asc", ".csv")  # may have no header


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
        self._suffix = files[0].suffix.lower()
        self._reader = ScanReader(files, config.bin_format, self.notes.append)
        try:
            self._reader.read(files[0])  # a missing library shows now, and not during the run
        except CloudError as error:
            if len(files) == 1:
                raise ValueError(f"{files[0]}: {error}") from error
        self._has_point_clock = False
        self._stamps_ns = self._stamps()

    def _read(self) -> Iterator[Scan]:
        decoder = CloudDecoder(self._config, self.warn)
        timeless = CloudDecoder(Config(deskew=False), self.warn)
        last_ns = int(self._stamps_ns[self.first_scan])
        stamps_ns, first = self._stamps_ns.tolist(), self.first_scan
        yield from map(empty_scan, stamps_ns[:first])  # only counted, so they need not be read
        for file, stamp_ns in zip(self._files[first:], stamps_ns[first:], strict=True):
            try:
                records, own_stamp_ns = self._reader.read(file)
                if self._has_point_clock:
                    stamp_ns = last_ns = (decoder.sweep_extent_ns(records) or [last_ns])[0]
                chosen = timeless if self._lacks_times_by_format(records) else decoder
                scan = chosen.decode_records(records, own_stamp_ns or stamp_ns)
            except CloudError as error:
                self.warn_of_scan(f"{file}: {error}")
                scan = empty_scan(last_ns if self._has_point_clock else stamp_ns)
            yield scan

    def _lacks_times_by_format(self, records: Array) -> bool:
        """Bare rows such as KITTI's seldom have point times, so their lack gets no warning."""
        is_bare = set(records.dtype.names or ()) <= {"x", "y", "z", "intensity", "ring"}
        return is_bare and self._suffix in UNNAMED_SUFFIXES and self._config.time_field == "auto"

    def choose_imu(self, asked: str) -> None:
        super().choose_imu(asked)
        if asked == "auto" and self._sidecars.imu:
            try:
                self.use_imu_file(self._sidecars.imu)
            except (ValueError, OSError) as error:  # nobody asked for it, so the run goes on
                self.warn(f"Going on without an IMU: {error}")

    def use_imu_file(self, path: Path, mount: Path | None = None) -> None:
        super().use_imu_file(path, mount or self._sidecars.imu_mount)
        assert self._imu_log
        samples, scans = self._imu_log.stamps_ns / 1e9, self._stamps_ns / 1e9
        overlap = (samples > scans.min() - 1) & (samples < scans.max() + 1)
        if not overlap.any() and self._suffix != ".cdr":
            self.warn(
                f"The samples in {path} ({samples.min():.3f} to {samples.max():.3f} s) are not of "
                f"the scans' time ({scans.min():.3f} to {scans.max():.3f} s), and cannot help"
            )

    def find_reference(self) -> None:
        if self._sidecars.poses:
            self.use_reference_file(self._sidecars.poses)
        elif self._sidecars.oxts_times:
            self._use_oxts(self._sidecars.oxts_times)

    def _adapted(self, read: Trajectory) -> Trajectory:
        poses, calibration = read.poses, self._sidecars.camera_calibration
        T_camera_lidar = kitti.read_calibration(calibration) if calibration else None
        may_be_kitti = T_camera_lidar is not None or self.kitti_correction
        if may_be_kitti and read.has_orientation and kitti.moves_like_a_camera(poses):
            if T_camera_lidar is None:
                raise ValueError("the poses are a camera's, and no calib.txt has the LiDAR's Tr")
            poses = invert(T_camera_lidar) @ poses @ T_camera_lidar
            self.notes.append("The reference is the camera's, and calib.txt moves it to the LiDAR")
        if read.stamps_ns is None and (rows := self._rows_by_name(len(poses))) is not None:
            poses = poses[rows]
        return replace(read, poses=poses)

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
        rows = rows_in_time_order(stamps_ns, oxts, self.warn)
        poses = kitti.oxts_poses(files) @ invert(T_lidar_imu)
        self.reference = Trajectory(poses[rows], stamps_ns[rows])
        self.reference_name = str(oxts)

    def _stamps(self) -> Array:
        """From the first that has them: --rate, a list, the file names, the points, or 10 Hz."""
        stems = [file.stem for file in self._files]
        count, in_names = self.scan_count, times_in_names(stems)
        if in_names is not None and not are_numbered(stems):  # natural order puts 1.5 before 1.25
            order = np.argsort(in_names, kind="stable")
            self._files, in_names = [self._files[i] for i in order], in_names[order]
        if self._rate is None and self._sidecars.times:
            return self._listed_stamps(self._sidecars.times)
        if self._rate is None and in_names is not None:
            self.notes.append("The scans' times are their file names")
            return in_names
        if clock := self._point_clock():
            self._has_point_clock = True
            if self._rate is None:
                self.notes.append("The scans' times are those of their points")
            return np.linspace(*clock, count).astype(np.int64)  # until each is read
        if self._rate is None and count > 1 and self._suffix != ".cdr":
            self.notes.append(f"No times.txt: {DEFAULT_RATE:g} Hz is assumed (--rate sets another)")
        return np.round(np.arange(count) * 1e9 / (self._rate or DEFAULT_RATE)).astype(np.int64)

    def _point_clock(self) -> tuple[int, int] | None:
        """When the first and the last sweep begin, if the point times run on from file to file."""
        decoder, extents = CloudDecoder(self._config, lambda _: None), list[tuple[int, int]]()
        for file in dict.fromkeys(self._files[:3] + self._files[-2:]):
            with contextlib.suppress(CloudError):
                records, own_stamp_ns = self._reader.read(file)
                extent = None if own_stamp_ns else decoder.sweep_extent_ns(records)
                if extent is None and not extents:
                    return None
                extents += [extent] if extent else []
        runs_on = all(b[0] > (a[0] + a[1]) / 2 for a, b in itertools.pairwise(extents))
        is_clock = runs_on if len(extents) > 1 else extents and extents[0][0] > 1e9
        return (extents[0][0], extents[-1][0]) if is_clock else None

    def _listed_stamps(self, times: Path) -> Array:
        stamps_ns = (
            kitti.read_dates(times) if kitti.has_dates(times) else read_times(times, self.warn)
        )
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

    def _duration(self) -> float:
        return float(np.ptp(self._stamps_ns)) / 1e9

    def _is_from_kitti(self) -> bool | None:
        if self._suffix not in KITTI_SUFFIXES:
            return None
        samples = self._files[:: math.ceil(self.scan_count / KITTI_SAMPLES)]
        return any(self._is_kitti_file(file) for file in samples)

    def _is_kitti_file(self, file: Path) -> bool:
        try:
            return kitti.is_kitti_scan(coordinates(self._reader.read(file)[0]))
        except CloudError:
            return False
