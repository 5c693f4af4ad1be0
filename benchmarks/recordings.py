"""The recordings under ADAPTIVE_ODOM_DATA, and how far each one's reference can be trusted."""

from __future__ import annotations

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from benchmarks.store import CACHE

SEGMENT = 10.0  # metres


@dataclass(frozen=True)
class Facts:
    folder: str = ""  # if not the recording's name
    kitti_correction: bool | None = None
    long: bool = False  # drift is KITTI's mean over 100-800 m
    segment: float = SEGMENT  # otherwise, the metres over which it is measured
    step_error: tuple[float, float] = (0.0, 0.0)  # of the reference itself: metres, degrees
    doubtful: range = range(0)  # scans whose reference is left out
    level: bool = False  # the reference has no height


_KITTI_STEP_ERROR = (0.05, 0.5)  # satellite fixes make its steps jump
_SLAM_STEP_ERROR = (0.03, 1.0)  # another estimator's poses

REAL = {
    "kitti-00": Facts("", True, long=True, step_error=_KITTI_STEP_ERROR),
    "kitti-00-uncorrected": Facts("kitti-00", False, long=True, step_error=_KITTI_STEP_ERROR),
    "kitti-00-dense": Facts("", True, long=True, step_error=_KITTI_STEP_ERROR),
    "kitti-01": Facts(step_error=_KITTI_STEP_ERROR),
    "campus": Facts(step_error=_SLAM_STEP_ERROR, doubtful=range(823, 933)),
    "nuscenes": Facts(step_error=_SLAM_STEP_ERROR, level=True),
    "avia": Facts(step_error=_SLAM_STEP_ERROR),
    "avia-shaken": Facts(segment=2.0, step_error=_SLAM_STEP_ERROR),
    "hall": Facts(step_error=_SLAM_STEP_ERROR),
    "roundabout": Facts(step_error=_KITTI_STEP_ERROR),
    "queue": Facts(),
}

# Ray cast after users' reports, by another simulator than ours, with exact poses.
REPORTED = (
    "short-grass",
    "tall-grass",
    "river",
    "operator",
    "robot-body",
    "follower",
    "drone-80m",
    "on-a-motor",
    "planar",
)


def facts_of(name: str) -> Facts:
    return REAL.get(name, Facts())


def has_real_data() -> bool:
    return bool(os.environ.get("ADAPTIVE_ODOM_DATA"))


def folder_of(name: str) -> Path:
    """Unpacks the recording into the cache, unless it lies unpacked in the data."""
    data, name = Path(os.environ["ADAPTIVE_ODOM_DATA"]), facts_of(name).folder or name
    if (data / name).is_dir():
        return data / name
    if not (CACHE / name).is_dir():
        unpack = [sys.executable, str(data / "unpack.py"), str(CACHE), name]
        subprocess.run(unpack, check=True, stdout=subprocess.DEVNULL)
    return CACHE / name
