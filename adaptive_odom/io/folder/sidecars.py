"""Finds the text files that go with a folder of scans, in KITTI's layouts or in a plain one."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from adaptive_odom.io.paths import absolute, visible_files

IMU_CALIBRATION = "calib_imu_to_velo.txt"


class Sidecars(NamedTuple):
    times: Path | None = None
    poses: Path | None = None
    camera_calibration: Path | None = None
    oxts_times: Path | None = None  # the readings are in data/ beside it
    imu_calibration: Path | None = None


def find_sidecars(given: Path, scan_folder: Path) -> Sidecars:
    """`given` is the path that the user named. A single scan has no sidecars."""
    if given.is_file():
        return Sidecars()
    folder = absolute(scan_folder)
    # Above a folder of any other name, a poses.txt may well be another recording's.
    in_layout = folder.name.lower() in ("velodyne", "data") or folder != absolute(given)
    home = folder.parent if in_layout else folder
    nearby = {file.name.lower(): file for place in (home, folder) for file in visible_files(place)}
    in_sequences = home.parent.name.lower() == "sequences"
    official_poses = [home.parent.parent / "poses" / f"{home.name}.txt"] if in_sequences else []
    drive = home.parent
    return Sidecars(
        times=nearby.get("times.txt") or nearby.get("timestamps.txt"),
        poses=nearby.get("poses.txt") or _first_file(official_poses),
        camera_calibration=nearby.get("calib.txt"),
        oxts_times=drive / "oxts/timestamps.txt" if (drive / "oxts/data").is_dir() else None,
        imu_calibration=_first_file(place / IMU_CALIBRATION for place in (drive, drive.parent)),
    )


def _first_file(candidates: Iterable[Path]) -> Path | None:
    return next((path for path in candidates if path.is_file()), None)
