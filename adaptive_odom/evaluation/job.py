"""All that decides a result, and the record of it that tells whether a result is still current."""

from __future__ import annotations

import os
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adaptive_odom.config import Config, settings_of
from adaptive_odom.io.paths import absolute
from adaptive_odom.io.recording import recording_files
from adaptive_odom.node_config import NodeConfig

REPLAY_SETTINGS = (*settings_of(Config), "topic", "base_frame")  # the rest are the node's alone
SAMPLED_BYTES = 65536


@dataclass(frozen=True)
class Job:
    """The optional members are those of `open_recording`."""

    data: Path
    config: NodeConfig = field(default_factory=NodeConfig)
    reference: str | None = None
    rate: float | None = None
    kitti_correction: bool | None = None
    save_map: bool = False

    def named_files(self) -> list[Path]:
        """The data and the reference, as far as they are single files."""
        return [path for path in (self.data, Path(self.reference or "")) if path.is_file()]

    def described(self) -> dict[str, Any]:
        return {
            "data": str(absolute(self.data)),
            "reference": self.reference,
            "rate": self.rate,
            "kitti_correction": self.kitti_correction,
            "save_map": self.save_map,
            "settings": {name: getattr(self.config, name) for name in REPLAY_SETTINGS},
            "fingerprint": self._fingerprint(),
        }

    def changes_since(self, stored: dict[str, Any]) -> list[str]:
        """In words. A setting that is newer than the record, or leaves the poses alone, is none."""
        before, now = ({**job, **job["settings"]} for job in (stored, self.described()))
        changes = [
            f"{name} was {before[name]!r} and is now {now[name]!r}"
            for name in now
            if name not in ("settings", "threads", "fingerprint")
            and before.get(name, now[name]) != now[name]
        ]
        if not changes and now["fingerprint"] not in (None, before["fingerprint"]):
            return ["the recording or its reference has changed"]
        return changes

    def _fingerprint(self) -> str | None:
        """Of the scans' sizes and last bytes, and of all text. None if they are out of sight."""
        try:
            scans, texts = recording_files(self.data)
            if self.reference and Path(self.reference).is_file():
                texts.append(Path(self.reference))
            sizes = [file.stat().st_size for file in scans]
            parts = [b" ".join(b"%d" % size for size in sizes), *map(Path.read_bytes, texts)]
            with scans[-1].open("rb") as file:
                file.seek(-min(sizes[-1], SAMPLED_BYTES), os.SEEK_END)
                parts.append(file.read(SAMPLED_BYTES))
        except (OSError, ValueError):  # only a cluster's workers need see the recordings
            return None
        return f"{zlib.crc32(b''.join(parts)):08x}"
