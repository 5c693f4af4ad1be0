"""CT-ICP, MAD-ICP and FORM, which evalio builds from their authors' source."""

from __future__ import annotations

from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from benchmarks.platforms import CARRIED, INDOORS, SWEPT_ON_WHEELS
from benchmarks.scan_lines import ScanLines

Settings = dict[str, Any]


class EvalioPeer:
    package = "evalio"

    def _start(
        self, name: str, parameters: Settings, max_range: float, rows: int = 1, columns: int = 1
    ) -> None:
        from evalio import pipelines, types

        self._pipeline = getattr(pipelines, name)()
        if unknown := self._pipeline.set_params(self._pipeline.default_params() | parameters):
            raise ValueError(f"evalio's {name} has no {', '.join(unknown)}")
        lidar = types.LidarParams(
            num_rows=rows, num_columns=columns, min_range=0.7, max_range=max_range
        )
        self._pipeline.set_lidar_params(lidar)
        self._pipeline.initialize()

    @staticmethod
    def prepare(scan: Scan) -> tuple[Any]:
        from evalio.types import LidarMeasurement, Stamp

        points = np.asfortranarray(scan.points[:, :3], np.float64)
        return (LidarMeasurement.from_vec_positions(Stamp.from_nsec(scan.stamp_ns), points),)

    def register(self, measurement: Any) -> Array:
        self._pipeline.add_lidar(measurement)
        return np.array(self._pipeline.saved_estimates()[-1][1].to_mat())


class CtIcp(EvalioPeer):
    """It reports the start of a sweep, which in its rigid mode is the last scan's pose."""

    # Its authors' stopping rule, with evalio's 30 iterations: their five lose uneven keyframes.
    STOPPING = (("threshold_orientation_norm", 0.1), ("threshold_translation_norm", 0.01))

    # Its authors' profile for hand-held sensors and NCLT's Segway, as far as evalio exposes it.
    LOW_INERTIA = (
        ("voxel_size", 0.3),
        ("initialization", "INIT_NONE"),
        ("size_voxel_map", 0.8),
        ("threshold_voxel_occupancy", 5),
        ("threshold_orientation_norm", 0.01),
        ("beta_constant_velocity", 0.0),
        ("beta_small_velocity", 0.01),
        ("ls_sigma", 0.2),
        ("weight_neighborhood", 0.2),
        ("weight_alpha", 0.8),
        ("max_num_residuals", 600),
        ("min_num_residuals", 200),
    )

    @staticmethod
    def advice(sequence: str) -> Settings:
        return {"low_inertia": True} if sequence in CARRIED + INDOORS else {}

    @staticmethod
    def prepare(scan: Scan) -> tuple[Any]:
        from evalio.types import Duration, LidarMeasurement, Point, Stamp

        if scan.point_times is None:
            return EvalioPeer.prepare(scan)
        times, firings = np.unique(scan.point_times, return_inverse=True)
        durations = [Duration.from_sec(time) for time in times.tolist()]
        points = [
            Point(x=x, y=y, z=z, t=durations[firing])
            for (x, y, z), firing in zip(scan.points[:, :3].tolist(), firings.tolist(), strict=True)
        ]
        return (LidarMeasurement(Stamp.from_nsec(scan.stamp_ns), points),)

    def __init__(self, threads: int, timed: bool, low_inertia: bool = False) -> None:
        parameters: Settings = dict(self.STOPPING, ls_num_threads=threads)
        if low_inertia:
            parameters.update(self.LOW_INERTIA)
        if not timed:  # its rigid mode, for scans that are deskewed already
            parameters.update(motion_compensation="NONE", distance="POINT_TO_PLANE")
        self.phase, self.lag = 0.0, int(not timed)
        self._start("CTICP", parameters, max_range=100.0)


class MadIcp(EvalioPeer):
    """The defaults of its own command, where evalio's cut iterations short by the clock."""

    lag = 0

    @staticmethod
    def advice(sequence: str) -> Settings:
        """Its presets deskew, by azimuth, the raw sweeps of a sensor that spins on a vehicle."""
        return {"deskew": True} if sequence in SWEPT_ON_WHEELS else {}

    def __init__(self, threads: int, timed: bool, deskew: bool = False) -> None:
        self.phase = 1.0 if deskew else 0.5
        parameters = {"num_threads": threads, "num_keyframes": 4, "realtime": False}
        self._start("MadICP", parameters | {"deskew": deskew}, max_range=120.0)


class Form(EvalioPeer):
    """It finds its features along the scan lines, so it takes no thinned cloud and no Livox's."""

    phase, lag = 0.5, 0  # it does not deskew

    @staticmethod
    def advice(sequence: str) -> Settings:
        return {}

    def __init__(self, threads: int, timed: bool, lines: ScanLines) -> None:
        self._lines = lines
        self._start("FORM", {"num_threads": threads}, 100.0, lines.rows, lines.columns)

    def prepare(self, scan: Scan) -> tuple[Any]:
        return EvalioPeer.prepare(Scan(self._lines.organised(scan.points), scan.stamp_ns))
