"""A run's side of `mapping`: closed loops, a place in a prior map, the dense map and the grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.replay import Step
from adaptive_odom.evaluation.results import GRID, MAP
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.cloud_file import caveat_of, check_cloud_path
from adaptive_odom.io.grid_file import check_grid_path, grid_files
from adaptive_odom.io.text.pose import parse_pose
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


class Output(NamedTuple):
    label: str
    usual_name: str  # in the result folder
    asked: Path | None  # in place of that
    write: Callable[[Path], list[Path]]  # returns the files that it made


class MapWork:
    """Does what the job asks of maps, which may be nothing. Making one writes no file."""

    def __init__(self, job: Job, warn: Callable[[str], None]) -> None:
        if job.initial_pose is not None and not job.prior_map:
            raise ValueError("--initial-pose is a pose in a map, so give --prior-map too")
        self._hint = None if job.initial_pose is None else parse_pose(job.initial_pose)
        if job.loops or job.save_grid:
            Mapper(loops=True, dense=False).close()  # names a library that is missing
        if job.map_file:
            check_cloud_path(job.map_file)
        if job.grid_file:
            check_grid_path(job.grid_file)
        self._job, self._warn = job, warn
        self._mapper: Mapper | None = None
        self._localiser: Localiser | None = None
        if job.prior_map and not job.loops:
            self._localiser = Localiser.from_file(job.prior_map)
        self._corrections = bytearray()  # the localiser's T_map_odom for each scan
        self._states: dict[str, int] = dict.fromkeys(("searching", "tracking", "coasting"), 0)
        self._last_message = ""

    def start(self, scratch: Path) -> None:
        """Raises ValueError or OSError if the map that is to be extended cannot be used."""
        job = self._job
        if job.loops or job.save_map or job.save_grid:
            extended = job.prior_map if job.loops else None
            self._mapper = Mapper(job.loops, job.save_map, scratch, extended, job.save_grid)

    def outputs(self) -> Iterator[Output]:
        if self._mapper and self._job.save_map:
            yield Output("Map", MAP, self._job.map_file, self._save_map)
        if self._mapper and self._job.save_grid:
            yield Output("Grid", GRID, self._job.grid_file, self._save_grid)

    def close(self) -> None:
        if self._mapper:
            self._mapper.close()

    def add(self, step: Step) -> None:
        if not (self._mapper or self._localiser):
            return
        scan, fix = _posed_scan(step), None
        if self._hint and (seeker := self._localiser or self._mapper):
            seeker.hint(self._hint.pose @ invert(step.pose), self._hint.has_height)
            self._hint = None
        if self._mapper:
            self._mapper.add(scan)
        if self._localiser:
            fix = self._localiser.add(scan)
            T_map_odom = NOWHERE if fix.T_map_odom is None else np.asarray(fix.T_map_odom, float)
            self._corrections += T_map_odom.tobytes()
        elif self._mapper and self._job.prior_map:
            fix = self._mapper.fix()
        if fix:
            self._states[str(fix.state)] = self._states.get(str(fix.state), 0) + 1
            self._last_message = fix.message

    def finish(self, poses: Array, drawn_points: int) -> InMap | None:
        """Takes the odometry's poses. None unless loops or a prior map were asked for."""
        if self._mapper:
            self._mapper.finish()
        if self._localiser:
            poses = _corrected(poses, np.frombuffer(bytes(self._corrections)).reshape(-1, 4, 4))
            return InMap(poses, self._localiser.overview(drawn_points), [], self._placement(poses))
        if not (self._mapper and self._job.loops):
            return None
        mapper, corrections = self._mapper, self._mapper.corrections()
        unjoined = int((~mapper.joined()).sum())
        if self._job.prior_map:
            corrections[~mapper.placed()] = NOWHERE
        if guessed := int((mapper.placed() & ~mapper.joined()).sum()):
            self._warn(
                f"No loop joins {guessed} scans to the start. Their place in the map rests "
                "on the prediction across a lost track"
            )
        poses = _corrected(poses, corrections)
        summary = {**mapper.summary(), "unjoined_scans": unjoined}
        summary |= self._placement(poses) if self._job.prior_map else {}
        return InMap(poses, mapper.overview(drawn_points), list(mapper.loops), summary)

    def _placement(self, poses: Array) -> dict[str, Any]:
        job, placed = self._job, np.flatnonzero(np.isfinite(poses[:, 0, 0]))
        if not len(placed):
            remedy = "" if job.initial_pose else ". --initial-pose says where the recording begins"
            self._warn(f"Not localised in {job.prior_map}: {self._last_message}{remedy}")
        return {
            "prior_map": str(job.prior_map),
            "localised_scans": len(placed),
            "first_localised_scan": job.first + int(placed[0]) if len(placed) else None,
            "last_pose": _place_and_yaw(poses[placed[-1]]) if len(placed) else None,
            "states": self._states,
            "message": self._last_message,
        }

    def _save_map(self, path: Path) -> list[Path]:
        assert self._mapper
        self._mapper.save(path)
        if caveat := caveat_of(path):
            self._warn(caveat)
        if apart := self._mapper.save_apart(path):
            names = ", ".join(file.name for file in apart)
            self._warn(f"What has no place in the map is saved apart, in its own frame: {names}")
        return [path, *apart]

    def _save_grid(self, path: Path) -> list[Path]:
        assert self._mapper
        earlier, written = grid_files(path), self._mapper.save_grid(path)
        for storey in set(earlier) - set(grid_files(path)):
            storey.unlink()
        for note in self._mapper.grid_notes:
            self._warn(note)
        return written


def _place_and_yaw(pose: Array) -> list[float]:
    """As --initial-pose takes them."""
    return [*pose[:3, 3].tolist(), math.atan2(pose[1, 0], pose[0, 0])]


def _posed_scan(step: Step) -> PosedScan:
    stamp_ns, pose, status = step.stamp_ns, step.tracked.T_odom_sensor, step.estimate.status
    if status == Status.UNUSABLE:
        return PosedScan(stamp_ns, pose, status, np.empty((0, 3), np.float32))
    points, origins = step.tracker.deskewed_points(), step.tracker.ray_origins()
    return PosedScan(stamp_ns, pose, status, points, step.tracked.scan.intensities, origins)


def _corrected(poses: Array, corrections: Array) -> Array:
    """A fault may have kept the last scan from the map."""
    corrected = np.full_like(poses, np.nan)
    corrected[: len(corrections)] = corrections @ poses[: len(corrections)]
    return corrected
