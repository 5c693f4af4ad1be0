"""The Fast DDS profile that lets large clouds through. See config/fastdds_large_clouds.xml."""

from __future__ import annotations

import os
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

DEFAULT_SEGMENT = 512 * 1024  # bytes of shared memory that Fast DDS sends through without it
OLD_VARIABLE, NEW_VARIABLE = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
PROFILE = Path("config/fastdds_large_clouds.xml")


def variable() -> str:
    """The one that names a profile. Kilted, with rclpy 9, renamed it, and refuses both at once."""
    try:
        return NEW_VARIABLE if int(version("rclpy").split(".")[0]) >= 9 else OLD_VARIABLE
    except PackageNotFoundError:
        return OLD_VARIABLE


def profile_path() -> Path:
    """In the source tree, or in the share folder of a pip or colcon installation."""
    for parent in Path(__file__).resolve().parents:
        for folder in (parent, parent / "share/adaptive_odom"):
            if (folder / PROFILE).is_file():
                return folder / PROFILE
    return PROFILE


def runs_on_defaults() -> bool:
    """True if the middleware is Fast DDS, and the user has not set up its transports."""
    own_setup = (OLD_VARIABLE, NEW_VARIABLE, "FASTDDS_BUILTIN_TRANSPORTS")
    fast_dds = "fastrtps" in (os.environ.get("RMW_IMPLEMENTATION") or "fastrtps")
    return fast_dds and not any(os.environ.get(name) for name in own_setup)


def use_profile_by_default() -> None:
    """Call before ROS starts. The profile's UDP transport would undo ROS_LOCALHOST_ONLY."""
    path = profile_path()
    if runs_on_defaults() and os.environ.get("ROS_LOCALHOST_ONLY") != "1" and path.is_file():
        os.environ[variable()] = str(path)
