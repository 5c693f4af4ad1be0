"""Opens whatever was recorded, by looking at what the path holds."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from adaptive_odom.config import Config
from adaptive_odom.io.bag.recording import BagRecording
from adaptive_odom.io.base import Recording
from adaptive_odom.io.folder.recording import FolderRecording
from adaptive_odom.io.folder.sidecars import find_sidecars
from adaptive_odom.io.packets.in_files import open_capture
from adaptive_odom.io.reference.choice import choose_reference
from adaptive_odom.io.search import files_of, is_bag, is_capture
from adaptive_odom.scan import topic_names

__all__ = ["Recording", "open_recording", "recording_files"]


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
    imu: str | None = None,
    first: int = 0,
    last: int | None = None,
) -> Recording:
    """Open a bag, a capture, a folder of scans or one scan. Raises ValueError or OSError.

    `reference` is a file, a topic, another bag (PATH or PATH:TOPIC) or "none". `imu` is a file, a
    topic, "auto" or "none", in place of `config.imu_topic`. `rate`, in Hz, overrides the times.
    Whatever is left at None is decided from the data, and told in the recording's `notes`.
    `topic` may name several of a bag's, with commas between. `first` and `last` are the numbers of
    scans, counted from 0, and both are included.
    """
    path, config = Path(path), config or Config()
    if rate is not None and not 1e-3 <= rate <= 1e4:
        raise ValueError(f"the rate must lie between 0.001 and 10000 Hz, not {rate:g}")
    files = files_of(path)
    if len(topic_names(topic or "")) > 1 and not is_bag(files):
        raise ValueError(f"several LiDARs are read only from a bag, and {path} is none")
    if len(topic_names(topic or "")) > 1 and rate:
        raise ValueError("several LiDARs are fused by their own stamps, so leave --rate out")
    recording: Recording
    if is_bag(files):
        home = path if path.is_file() else files[0].parent
        recording = BagRecording(home, files, config, warn, topic, rate)
    elif is_capture(files):
        recording = open_capture(files[0], config, warn, topic, rate)
    else:
        recording = FolderRecording(path, files, config, warn, rate)
    recording.choose_correction(kitti_correction)
    if base_frame:
        recording.mount_on(base_frame)
    _choose_aiding(recording, imu, config, rate)
    choose_reference(recording, reference)
    if first or last is not None:
        recording.keep_part(first, last)
    return recording


def recording_files(path: Path) -> tuple[list[Path], list[Path]]:
    """The files that hold the scans, and the text files that go with them."""
    files = files_of(path)
    sidecars = () if is_bag(files) or is_capture(files) else find_sidecars(path, files[0].parent)
    return files, [file for file in sidecars if file and file.is_file()]


def _choose_aiding(
    recording: Recording, imu: str | None, config: Config, rate: float | None
) -> None:
    asked = imu or config.imu_topic
    asked = asked.lower() if asked.lower() in ("auto", "none") else asked
    if rate:
        if asked not in ("auto", "none") or config.wheel_topic:
            recording.warn("--rate replaces the scans' clock, so the IMU and wheels are not used")
        elif asked == "auto":
            recording.notes.append("--rate replaces the scans' clock, so no IMU is looked for")
        return
    if imu and asked not in ("auto", "none") and Path(imu).is_file():
        recording.use_imu_file(Path(imu))
    elif imu and asked not in ("auto", "none") and not isinstance(recording, BagRecording):
        raise ValueError(f"the IMU '{imu}' is not a file, and {recording.path} has no topics")
    elif asked != "none":
        recording.choose_imu(asked)
    if config.wheel_topic:
        recording.choose_wheels(config.wheel_topic)
