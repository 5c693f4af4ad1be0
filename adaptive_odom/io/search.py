"""Finds the files of the recording that a path names or holds."""

from __future__ import annotations

import errno
import os
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from adaptive_odom.io.bag.parts import BAG_NAME, bag_files
from adaptive_odom.io.paths import natural_order, visible_files

DEEPEST = 4  # KITTI's scans lie in dataset/sequences/01/velodyne
SCAN_SUFFIXES = (".bin", ".pcd", ".ply", ".cdr")
# These hold many other things too (surveys, labels, poses), so they are looked for last.
OTHER_SUFFIXES = (".las", ".laz", ".xyz", ".pts", ".npy", ".asc", ".csv", ".txt")
SERIES_SUFFIXES = (".npy", ".asc", ".csv", ".txt")  # scans only if their names are numbered
CAPTURE_SUFFIXES = (".osf", ".pcap", ".pcapng")
NOT_SCANS = re.compile(r"oxts|poses?|calib.*|labels?(_\d)?|imu\d?|gps|results")
EXPECTED = (
    f"a bag (.db3, .mcap, .bag), a capture ({', '.join(CAPTURE_SUFFIXES)}) "
    f"or scans ({', '.join(SCAN_SUFFIXES + OTHER_SUFFIXES)})"
)


def is_bag(files: list[Path]) -> bool:
    return bool(files and BAG_NAME.fullmatch(files[0].name))


def is_capture(files: list[Path]) -> bool:
    return bool(files) and files[0].suffix.lower() in CAPTURE_SUFFIXES


def files_of(path: Path) -> list[Path]:
    """A bag's parts, a capture, or scans. Raises ValueError unless there is just one recording."""
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_dir():
        is_scan = path.suffix.lower() in SCAN_SUFFIXES + OTHER_SUFFIXES
        if is_scan or is_bag([path]) or is_capture([path]):
            return [path]
        raise ValueError(f"{path} is not {EXPECTED}")
    found = _search(path, DEEPEST, _usual_recordings)
    if not any(map(_is_long, found)):
        others = _search(path, DEEPEST, _other_recordings)
        found = others if any(map(_is_long, others)) else found or others
    if not found:
        raise ValueError(f"{path} does not hold {EXPECTED}")
    if len(found) > 1:
        places = (files[0] if is_capture(files) else files[0].parent for files in found)
        listing = "".join(f"\n  {place}" for place in places)
        raise ValueError(f"{path} holds several recordings; name one of them:{listing}")
    return found[0]


def _search(
    folder: Path, depth: int, within: Callable[[Path], list[list[Path]]]
) -> list[list[Path]]:
    """The files of each recording at or below the folder."""
    here = [files for files in within(folder) if files]
    if depth == 0 or any(map(_is_long, here)):
        return here
    readable = (c for c in folder.iterdir() if os.access(c, os.R_OK) and c.name[0] != ".")
    children = natural_order(child for child in readable if child.is_dir())
    below = [found for child in children for found in _search(child, depth - 1, within)]
    # A lone cloud beside a sequence is a map, more likely than a recording.
    return list(filter(_is_long, below)) or here or below


def _is_long(files: list[Path]) -> bool:
    return len(files) > 1 or is_bag(files) or is_capture(files)


def _usual_recordings(folder: Path) -> list[list[Path]]:
    is_raw_drive = folder.parent.name.lower() == "velodyne_points"
    suffixes = (*SCAN_SUFFIXES, ".txt") if is_raw_drive else SCAN_SUFFIXES
    return [bag_files(folder) or _commonest_format(visible_files(folder), suffixes)]


def _other_recordings(folder: Path) -> list[list[Path]]:
    files = visible_files(folder)
    if captures := [[file] for file in files if is_capture([file])]:
        return captures
    if NOT_SCANS.fullmatch(folder.name.lower()) or folder.parent.name.lower() == "oxts":
        return []
    patterns = {file: re.sub(r"\d+", "0", file.name.lower()) for file in files}
    counts = Counter(pattern for pattern in patterns.values() if "0" in pattern)
    tables = [pattern for pattern, _ in counts.most_common() if pattern.endswith(SERIES_SUFFIXES)]
    files = [
        f for f in files if not patterns[f].endswith(SERIES_SUFFIXES) or patterns[f] in tables[:1]
    ]
    return [_commonest_format(files, OTHER_SUFFIXES)]


def _commonest_format(files: list[Path], suffixes: tuple[str, ...]) -> list[Path]:
    """A saved map is no scan."""
    files = [file for file in files if file.suffix.lower() in suffixes and file.stem != "map"]
    counts = Counter(file.suffix.lower() for file in files)
    commonest = max(suffixes, key=lambda suffix: counts[suffix])
    return [file for file in files if file.suffix.lower() == commonest]
