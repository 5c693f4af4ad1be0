"""The peers, each driven as its own pipeline or example drives it.

`prepare` puts a scan into the form that the peer asks for, and is never timed. A peer's pose
describes the instant `phase` of the way through a sweep, `lag` scans ago. `timed` tells it whether
the scans have point times.
"""

from __future__ import annotations

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from benchmarks.evalio_peers import CtIcp, Form, MadIcp, Settings
from benchmarks.platforms import CARRIED, INDOORS, KITTI
from benchmarks.scan_lines import scan_lines_of


def _points_and_phases(scan: Scan) -> tuple[Array, Array]:
    """Float64 points, and times that run from 0 to 1 over the sweep (none if unknown)."""
    points = np.ascontiguousarray(scan.points[:, :3], np.float64)
    if scan.point_times is None:
        return points, np.array([])
    times = scan.point_times.astype(np.float64)
    return points, (times - times.min()) / np.ptp(times)


class KissIcp:
    package = "kiss-icp"
    phase, lag = 1.0, 0  # it deskews to the last point
    prepare = staticmethod(_points_and_phases)

    @staticmethod
    def advice(sequence: str) -> Settings:
        """Its authors' one knob is max_range, from which the voxel size follows."""
        reach = {"corridor": 20.0, "swung_hall": 30.0, "hall": 30.0, "tunnel": 50.0}
        reach |= {"avia": 50.0, "avia-shaken": 20.0}
        return {"max_range": reach[sequence]} if sequence in reach else {}

    def __init__(self, threads: int, timed: bool, max_range: float = 100.0) -> None:
        from kiss_icp.config import load_config
        from kiss_icp.kiss_icp import KissICP

        config = load_config(None)
        config.data.max_range, config.mapping.voxel_size = max_range, max_range / 100
        config.registration.max_num_threads = threads
        self._odometry = KissICP(config)

    def register(self, points: Array, phases: Array) -> Array:
        self._odometry.register_frame(points, phases)
        return np.array(self._odometry.last_pose)


class GenzIcp:
    package = "genz-icp"
    phase, lag = 0.5, 0  # it deskews to the middle, if at all
    prepare = staticmethod(_points_and_phases)

    @staticmethod
    def advice(sequence: str) -> Settings:
        """Its shipped presets; its tuning guide wants deskew on vehicles and not in the hand."""
        if sequence in KITTI:
            return {"preset": "kitti"}
        if sequence in ("corridor", "tunnel"):
            return {"preset": "long_corridor", "deskew": sequence == "tunnel"}
        if sequence in (*INDOORS, "avia-shaken"):
            return {}
        return {"preset": "outdoor", "deskew": sequence not in CARRIED}

    def __init__(self, threads: int, timed: bool, preset: str = "", deskew: bool = False) -> None:
        # It ignores its own thread setting, and takes the cores that the process may use.
        from genz_icp.config import load_config
        from genz_icp.genz_icp import GenZICP

        config = load_config(Path(f"{preset}.yaml") if preset else None)
        config.data.deskew = deskew and timed
        self._odometry = GenZICP(config)

    def register(self, points: Array, phases: Array) -> Array:
        self._odometry.register_frame(points, phases)
        return np.array(self._odometry.last_pose)


class SmallGicp:
    """A registration library: this is its odometry example, whose default is scan to scan."""

    package = "small_gicp"
    phase, lag = 0.5, 0  # it does not deskew, so the middle is the best match

    @staticmethod
    def prepare(scan: Scan) -> tuple[Array]:
        return (np.ascontiguousarray(scan.points[:, :3], np.float64),)

    @staticmethod
    def advice(sequence: str) -> Settings:
        """The example's scan-to-model mode, with the finer voxels that its author wants indoors."""
        indoors = sequence in (*INDOORS, "avia-shaken")
        return {"map_voxel": 0.4, "thinning": 0.1} if indoors else {"map_voxel": 1.0}

    def __init__(
        self, threads: int, timed: bool, map_voxel: float = 0.0, thinning: float = 0.25
    ) -> None:
        import small_gicp

        self._library, self._threads, self._thinning = small_gicp, threads, thinning
        self._pose, self._step = np.eye(4), np.eye(4)
        self._previous: Any = None
        self._map = small_gicp.GaussianVoxelMap(map_voxel) if map_voxel else None
        if self._map is not None:
            self._map.set_lru(horizon=100, clear_cycle=10)

    def register(self, points: Array) -> Array:
        align, threads = self._library.align, self._threads
        cloud, tree = self._library.preprocess_points(points, self._thinning, num_threads=threads)
        if self._previous is not None and self._map is not None:
            fit = align(self._map, cloud, self._pose @ self._step, num_threads=threads)
            self._step = np.linalg.inv(self._pose) @ fit.T_target_source
            self._pose = np.array(fit.T_target_source)
        elif self._previous is not None:
            last_cloud, last_tree = self._previous
            fit = align(last_cloud, cloud, last_tree, self._step, num_threads=threads)
            self._step = np.array(fit.T_target_source)
            self._pose = self._pose @ self._step
        if self._map is not None:
            self._map.insert(cloud, self._pose)
        self._previous = cloud, tree
        return self._pose


ADAPTERS: dict[str, Any] = {
    "KISS-ICP": KissIcp,
    "GenZ-ICP": GenzIcp,
    "small_gicp": SmallGicp,
    "CT-ICP": CtIcp,
    "MAD-ICP": MadIcp,
    "FORM": Form,
}


def installed() -> list[str]:
    modules = {name: adapter.package.replace("-", "_") for name, adapter in ADAPTERS.items()}
    return [name for name, module in modules.items() if find_spec(module)]


@dataclass(frozen=True)
class Peer:
    name: str
    advised: bool = False

    def __str__(self) -> str:
        return f"{self.name} advised" if self.advised else self.name

    @property
    def adapter(self) -> Any:
        return ADAPTERS[self.name]

    def settings(self, sequence: str) -> Settings:
        return dict(self.adapter.advice(sequence)) if self.advised else {}

    def start(self, sequence: str, scans: list[Scan], threads: int) -> Any:
        timed = scans[0].point_times is not None
        needs = {"lines": scan_lines_of(sequence)} if self.adapter is Form else {}
        return self.adapter(threads, timed, **needs, **self.settings(sequence))

    def takes(self, sequence: str) -> bool:
        return self.adapter is not Form or scan_lines_of(sequence) is not None

    def distinct_on(self, sequence: str) -> Peer:
        """Itself, or the default peer where the advice is to change nothing."""
        return self if self.settings(sequence) else Peer(self.name)


PEERS = tuple(Peer(name, advised) for name in ADAPTERS for advised in (False, True))
