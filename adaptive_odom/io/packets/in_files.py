"""Opens a capture, by looking at whose packets it holds."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from adaptive_odom.config import Config
from adaptive_odom.io.base import Recording
from adaptive_odom.io.packets.framing import is_cut_off
from adaptive_odom.io.packets.ouster.capture import OusterCapture
from adaptive_odom.io.packets.velodyne.capture import VelodyneCapture
from adaptive_odom.io.packets.velodyne.sensor import IN_A_CAPTURE

SNIFFED_BYTES = 1 << 20


def open_capture(
    path: Path,
    config: Config,
    warn: Callable[[str], None] | None,
    topic: str | None,
    rate: float | None,
) -> Recording:
    """Of several sensors in the file, `topic` names one."""
    with path.open("rb") as file:
        start = file.read(SNIFFED_BYTES)
    is_pcap = path.suffix.lower() != ".osf"
    is_velodyne = is_pcap and IN_A_CAPTURE.search(start)
    if is_pcap and not is_velodyne and not any(path.parent.glob("*.[jJ][sS][oO][nN]")):
        raise ValueError(
            f"{path} has no Velodyne packets, and no Ouster metadata (.json) lies beside it. "
            "Other sensors' packets need their driver first"
        )
    recording = (VelodyneCapture if is_velodyne else OusterCapture)(path, rate, warn)
    recording.open(config, topic)
    if is_pcap and not recording.cut_off and is_cut_off(path):
        recording.report_cut(f"{path} is cut off within a packet, and is read up to there")
    if not recording.scan_count:
        cause = f": {recording.warnings[0]}" if recording.warnings else ""
        raise ValueError(f"{path} holds no scans{cause}")
    return recording
