"""All that decides a result, and the record of it that tells whether a result is still current."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from adaptive_odom.config import Config, settings_of, with_values
from adaptive_odom.evaluation.fingerprint import fingerprint
from adaptive_odom.io.grid_file import grid_files
from adaptive_odom.io.paths import absolute
from adaptive_odom.io.recording import recording_files
from adaptive_odom.io.reference.choice import reference_files
from adaptive_odom.io.search import is_bag
from adaptive_odom.io.settings_file import read_settings
from adaptive_odom.node_config import NodeConfig

REPLAY_SETTINGS = (*settings_of(Config), "topic", "base_frame")  # the rest are the node's alone
# Stored results have a `fingerprint` of the scans, a reference file and these, which must not
# change. Whatever else a run reads goes into `other_fingerprint`.
FIRST_SIDECARS = ("times.txt", "timestamps.txt", "poses.txt", "calib.txt", "calib_imu_to_velo.txt")


@dataclass(frozen=True)
class Job:
    """`reference`, `rate`, `kitti_correction`, `imu`, `first` and `last` go to `open_recording`."""

    data: Path
    config: NodeConfig = field(default_factory=NodeConfig)
    reference: str | None = None
    rate: float | None = None
    kitti_correction: bool | None = None
    save_map: bool = False
    imu: str | None = None
    loops: bool = False
    prior_map: Path | None = None
    map_file: Path | None = None  # where the saved map goes, in place of the result folder
    config_file: Path | None = None  # where `config` came from, before any option changed it
    first: int = 0
    last: int | None = None
    initial_pose: str | None = None  # of the first scan in the prior map, as `parse_pose` takes it
    save_grid: bool = False
    grid_file: Path | None = None  # as `map_file`

    def inputs(self) -> list[Path]:
        """Every file that the job reads, as far as it is in sight."""
        named = (self.data, self.imu, self.prior_map, self.config_file)
        files = [Path(name) for name in named if name and Path(name).is_file()]
        with suppress(OSError, ValueError):
            files += grid_files(self.prior_map.with_suffix(".yaml")) if self.prior_map else []
            files += reference_files(self.reference or "")
            scans, texts = recording_files(self.data)
            files += [*scans, *texts]
        return files

    def has_settings_of_file(self) -> bool:
        """Whether `config_file` alone would give the same poses."""
        if self.config_file is None:
            return False
        values = read_settings(self.config_file, NodeConfig, lambda _: None)
        try:
            alone = with_values(NodeConfig(), values | {"threads": self.config.threads})
        except ValueError:  # its values fit together only with the options
            return False
        return _replay_settings(alone) == _replay_settings(self.config)

    def described(self) -> dict[str, Any]:
        return self._choices() | self._fingerprints()

    def changes_since(self, stored: dict[str, Any]) -> list[str]:
        """In words. What is newer than the record counts as having had its default."""
        defaults = Job(self.data)._choices()
        before = {**defaults, **defaults["settings"], **stored, **stored["settings"]}
        now = {**(choices := self._choices()), **choices["settings"]}
        changes = [
            f"{name} was {before.get(name)!r} and is now {now.get(name)!r}"
            for name in {**now, **{name: None for name in before if "." in name}}
            if name not in ("settings", "threads") and before.get(name) != now.get(name)
        ]
        checksums = self._fingerprints().items()
        if not changes and any(new not in (None, stored.get(key, new)) for key, new in checksums):
            return ["the recording or its reference has changed"]
        return changes

    def _choices(self) -> dict[str, Any]:
        return {
            "data": str(absolute(self.data)),
            "reference": self.reference,
            "rate": self.rate,
            "kitti_correction": self.kitti_correction,
            "save_map": self.save_map,
            "imu": self.imu,
            "loops": self.loops,
            "prior_map": self.prior_map and str(absolute(self.prior_map)),
            "first": self.first,
            "last": self.last,
            "initial_pose": self.initial_pose,
            "save_grid": self.save_grid,
            "settings": _replay_settings(self.config),
        }

    def _fingerprints(self) -> dict[str, str | None]:
        """None if the files are out of sight: only a cluster's workers need see them."""
        try:
            scans, sidecars = recording_files(self.data)
            texts = [file for file in sidecars if _is_first_sidecar(file)]
            others = [file for file in sidecars if not _is_first_sidecar(file)]
            reference = reference_files(self.reference or "")
            large = reference if is_bag(reference) else []
            texts += [] if large else reference
            others += [Path(self.imu)] if self.imu and Path(self.imu).is_file() else []
            large += [self.prior_map] if self.prior_map else []
            checksums = fingerprint(scans, texts), fingerprint(large, others)
        except (OSError, ValueError):
            return {"fingerprint": None, "other_fingerprint": None}
        return {"fingerprint": checksums[0], "other_fingerprint": checksums[1]}


def _replay_settings(config: NodeConfig) -> dict[str, Any]:
    return {name: getattr(config, name) for name in REPLAY_SETTINGS} | dict(config.plugin_settings)


def _is_first_sidecar(file: Path) -> bool:
    is_kittis_poses = file.parent.name == "poses" and file.stem.lower() not in ("reference", "imu")
    return file.name.lower() in FIRST_SIDECARS or is_kittis_poses
