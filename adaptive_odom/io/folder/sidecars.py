"""Finds the text files that go with a folder of scans, in KITTI's layouts or in a plain one."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from adaptive_odom.io.imu_file import MOUNT_FILE, SAMPLES_FILE
from adaptive_odom.io.paths import absolute, visible_files

IMU_CALIBRATION = "calib_imu_to_velo.txt"
SCAN_FOLDERS = ("velodyne", "data", "scans", "lidar", "points", "clouds", "pointclouds", "pcd")
TIMES_NAMES = [f"{stem}.{end}" for end in ("txt", "csv") for stem in ("times", "timestamps")]
REFERENCE_NAMES = [
    f"{stem}.{ending}"
    for stem in ("reference", "groundtruth", "ground_truth", "gt")
    for ending in ("txt", "csv", "tum")
]
IMU_NAME = re.compile(r"(\w*_)?imu\d?(_?(data|raw))?\.(csv|txt)")
IMU_FOLDERS = ("imu", "imu0", "mav0/imu0")  # EuRoC has a data.csv in each sensor's folder


class Sidecars(NamedTuple):
    times: Path | None = None
    poses: Path | None = None
    camera_calibration: Path | None = None
    oxts_times: Path | None = None  # the readings are in data/ beside it
    imu_calibration: Path | None = None
    imu: Path | None = None
    imu_mount: Path | None = None


def find_sidecars(given: Path, scan_folder: Path) -> Sidecars:
    """`given` is the path that the user named. A single scan has no sidecars."""
    if given.is_file():
        return Sidecars()
    folder = absolute(scan_folder)
    # Above a folder of any other name, a poses.txt may well be another recording's.
    in_layout = folder.name.lower() in SCAN_FOLDERS or folder != absolute(given)
    home = folder.parent if in_layout else folder
    nearby = {file.name.lower(): file for place in (home, folder) for file in visible_files(place)}
    in_sequences = home.parent.name.lower() == "sequences"
    official_poses = [home.parent.parent / "poses" / f"{home.name}.txt"] if in_sequences else []
    drive = home.parent
    return Sidecars(
        times=_first_named(nearby, TIMES_NAMES),
        poses=nearby.get("poses.txt")
        or _first_file(official_poses)
        or _first_named(nearby, REFERENCE_NAMES),
        camera_calibration=nearby.get("calib.txt"),
        oxts_times=drive / "oxts/timestamps.txt" if (drive / "oxts/data").is_dir() else None,
        imu_calibration=_first_file(place / IMU_CALIBRATION for place in (drive, drive.parent)),
        imu=_imu_file(nearby, home),
        imu_mount=nearby.get(MOUNT_FILE.lower()),
    )


def _imu_file(nearby: dict[str, Path], home: Path) -> Path | None:
    names = [n for n in nearby if IMU_NAME.fullmatch(n) and not re.match("t_|calib|extr|tf_", n)]
    is_sensor_folder = re.fullmatch(r"[a-z]+\d", home.name)  # as in mav0/lidar0/data
    places = (home, home.parent) if is_sensor_folder else (home,)
    in_folders = (place / name / "data.csv" for place in places for name in IMU_FOLDERS)
    found = _first_named(nearby, [SAMPLES_FILE, *names]) or _first_file(in_folders)
    if found is None and (table := nearby.get("data.csv")) and os.access(table, os.R_OK):
        with table.open("rb") as file:
            return table if b"w_RS_S_x" in file.read(200) else None
    return found


def _first_named(nearby: dict[str, Path], names: Iterable[str]) -> Path | None:
    return next((nearby[name] for name in names if name in nearby), None)


def _first_file(candidates: Iterable[Path]) -> Path | None:
    return next((path for path in candidates if path.is_file()), None)
