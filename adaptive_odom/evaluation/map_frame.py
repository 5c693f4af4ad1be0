"""A run's side of `mapping`: closed loops, a place in a prior map, and the dense map."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.replay import Step
from adaptive_odom.geometry import Array
from adaptive_odom.io.cloud_file import check_cloud_path
from adaptive_odom.mapping import Localiser, Mapper, PosedScan

NOWHERE = np.full((4, 4), np.nan)


@dataclass(frozen=True)
class InMap:
    """A run, in the frame of a map. Arrays have a row for each scan."""

    poses: Array  # NaN for a scan that has no place in the map
    points: Array  # a coarse view of the map
    loops: list[Any]  # of `Mapper.loops`
    summary: dict[str, Any]  # for metrics.json

    @property
    def placed(self) -> Array:
        placed: Array = np.isfinite(self.poses[:, 0, 0])
        return placed


class MapWork:
    """Does what the job asks of maps, which may be nothing. Making one writes no file."""

    def __init__(self, job: Job) -> None:
        if job.loops and job.prior_map:
            raise ValueError("--loops makes a map and --prior-map uses one; give only one of them")
        if job.loops:
            Mapper(loops=True, dense=False).close()  # names a library that is missing
        if job.map_file:
            check_cloud_path(job.map_file)
        self._job = job
        self._localiser = Localiser.from_file(job.prior_map) if job.prior_map else None
        self._mapper: Mapper | None = None
        self._corrections = bytearray()  # the localiser's T_map_odom for each scan
        self._states: dict[str, int] = dict.fromkeys(("searching", "tracking", "coasting"), 0)
        self._last_message = ""

    def start(self, scratch: Path) -> None:
        if self._job.loops or self._job.save_map:
            self._mapper = Mapper(loops=self._job.loops, dense=self._job.save_map, scratch=scratch)

    @property
    def has_dense_map(self) -> bool:
        return bool(self._mapper and self._job.save_map)

    def close(self) -> None:
        if self._mapper:
            self._mapper.close()

    def add(self, step: Step) -> None:
        if not (self._mapper or self._localiser):
            return
        status, points, intensities = step.estimate.status, np.empty((0, 3), np.float32), None
        if status != Status.UNUSABLE:
            points, intensities = step.tracker.deskewed_points(), step.tracked.scan.intensities
        scan = PosedScan(step.stamp_ns, step.tracked.T_odom_sensor, status, points, intensities)
        if self._mapper:
            self._mapper.add(scan)
        if self._localiser:
            fix = self._localiser.add(scan)
            T_map_odom = NOWHERE if fix.T_map_odom is None else np.asarray(fix.T_map_odom, float)
            self._corrections += T_map_odom.tobytes()
            self._states[str(fix.state)] = self._states.get(str(fix.state), 0) + 1
            self._last_message = fix.message

    def finish(self, poses: Array, drawn_points: int, warn: Callable[[str], None]) -> InMap | None:
        """Takes the odometry's poses. None unless loops or a prior map were asked for."""
        if self._mapper:
            self._mapper.finish()
        if self._localiser:
            corrections = np.frombuffer(bytes(self._corrections)).reshape(-1, 4, 4)
            placed = np.flatnonzero(np.isfinite(corrections[:, 0, 0]))
            summary = {
                "prior_map": str(self._job.prior_map),
                "localised_scans": len(placed),
                "first_localised_scan": self._job.first + int(placed[0]) if len(placed) else None,
                "states": self._states,
                "message": self._last_message,
            }
            if not len(placed):
                warn(f"Not localised in {self._job.prior_map}: {self._last_message}")
            points = self._localiser.overview(drawn_points)
            return InMap(_corrected(poses, corrections), points, [], summary)
        if self._mapper and self._job.loops:
            mapper = self._mapper
            poses = _corrected(poses, mapper.corrections())
            if unjoined := int((~mapper.joined()).sum()):
                warn(
                    f"No loop joins {unjoined} scans to the start. Their place in the map rests "
                    "on the prediction across a lost track"
                )
            summary = {**mapper.summary(), "unjoined_scans": unjoined}
            return InMap(poses, mapper.overview(drawn_points), list(mapper.loops), summary)
        return None

    def save(self, path: Path) -> None:
        assert self._mapper
        path.parent.mkdir(parents=True, exist_ok=True)
        self._mapper.save(path)


def _corrected(poses: Array, corrections: Array) -> Array:
    """A fault may have kept the last scan from the map."""
    corrected = np.full_like(poses, np.nan)
    corrected[: len(corrections)] = corrections @ poses[: len(corrections)]
    return corrected
