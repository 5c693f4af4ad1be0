"""Opens whatever was recorded, by looking at what the path holds."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from pathlib import Path

from adaptive_odom.config import Config
from adaptive_odom.io.bag.recording import BagRecording
from adaptive_odom.io.bag.storage import BAG_NAME, bag_files
from adaptive_odom.io.base import Recording
from adaptive_odom.io.folder.recording import SCAN_SUFFIXES, FolderRecording, scan_files
from adaptive_odom.io.folder.sidecars import find_sidecars
from adaptive_odom.io.paths import natural_order

__all__ = ["Recording", "open_recording", "recording_files"]

DEEPEST = 4  # KITTI's scans lie in dataset/sequences/01/velodyne
EXPECTED = "a bag (.db3, .mcap, .bag) or scans (.bin, .pcd, .ply, .cdr)"


def open_recording(
    path: str | Path,
    topic: str | None = None,
    config: Config | None = None,
    *,
    reference: str | None = None,
    base_frame: str = "",
    rate: float | None = None,
    kitti_correction: bool | None = None,
    warn: Callable[[str], None] | None = None,
) -> Recording:
    """Open a bag, a folder of scans or one scan. Raises ValueError or OSError with the cause.

    `reference` is a file, a topic or "none". `rate`, in Hz, overrides the scans' own times.
    Whatever is left at None is decided from the data, and told in the recording's `notes`.
    """
    path, config = Path(path), config or Config()
    if rate is not None and not 1e-3 <= rate <= 1e4:
        raise ValueError(f"the rate must lie between 0.001 and 10000 Hz, not {rate:g}")
    files = _files_of(path)
    recording: Recording
    if _is_bag(files):
        home = path if path.is_file() else files[0].parent
        recording = BagRecording(home, files, config, warn, topic, rate)
    else:
        recording = FolderRecording(path, files, config, warn, rate)
    recording.choose_correction(kitti_correction)
    if base_frame:
        recording.mount_on(base_frame)
    _choose_reference(recording, reference)
    return recording


def recording_files(path: Path) -> tuple[list[Path], list[Path]]:
    """The files that hold the scans, and the text files that go with them."""
    files = _files_of(path)
    sidecars = () if _is_bag(files) else find_sidecars(path, files[0].parent)
    return files, [file for file in sidecars if file and file.is_file()]


def _is_bag(files: list[Path]) -> bool:
    return bool(files and BAG_NAME.fullmatch(files[0].name))


def _files_of(path: Path) -> list[Path]:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    if not path.is_dir():
        if BAG_NAME.fullmatch(path.name) or path.suffix.lower() in SCAN_SUFFIXES:
            return [path]
        raise ValueError(f"{path} is not {EXPECTED}")
    found = _search(path, DEEPEST)
    if not found:
        raise ValueError(f"{path} does not hold {EXPECTED}")
    if len(found) > 1:
        listing = "".join(f"\n  {files[0].parent}" for files in found)
        raise ValueError(f"{path} holds several recordings; name one of them:{listing}")
    return found[0]


def _search(folder: Path, depth: int) -> list[list[Path]]:
    """The files of each recording at or below the folder."""
    files = bag_files(folder) or scan_files(folder)
    if depth == 0 or len(files) > 1 or _is_bag(files):
        return [files] if files else []
    readable = (c for c in folder.iterdir() if os.access(c, os.R_OK) and c.name[0] != ".")
    children = natural_order(child for child in readable if child.is_dir())
    below = [found for child in children for found in _search(child, depth - 1)]
    # A lone cloud beside a sequence is a map, more likely than a recording.
    long = [found for found in below if len(found) > 1 or _is_bag(found)]
    return long or ([files] if files else below)


def _choose_reference(recording: Recording, reference: str | None) -> None:
    topics = recording.pose_topics() if isinstance(recording, BagRecording) else []
    named = [topic for topic in topics if reference and topic.lstrip("/") == reference.lstrip("/")]
    if reference is None:
        try:
            recording.find_reference()
        except (ValueError, OSError) as error:  # nobody asked for it, so the run goes on
            recording.warn(f"Going on without a reference: {error}")
    elif named and isinstance(recording, BagRecording):
        recording.use_reference_topic(named[0])
    elif Path(reference).is_file():
        recording.use_reference_file(Path(reference))
    elif reference != "none":
        raise ValueError(
            f"the reference '{reference}' is neither a file nor a pose topic "
            f"(pose topics: {', '.join(topics) or 'none'})"
        )
