"""The odometry's poses and deskewed scans for a recording or a scene, computed once."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from adaptive_odom import Config, Odometry, Status
from adaptive_odom.evaluation.matching import Pairs, match
from adaptive_odom.evaluation.metrics import absolute_error
from adaptive_odom.geometry import Array, invert, se3_exp, transform_points
from adaptive_odom.io.recording import Recording, open_recording
from adaptive_odom.mapping import PosedScan
from adaptive_odom.scan import Scan, Trajectory
from adaptive_odom.simulation.scene import Scene
from benchmarks.recordings import folder_of
from benchmarks.sequences import cast_whole
from benchmarks.store import code_digest, stored

# The odometry is run again when this changes. `--reuse` sets it to a constant.
run_key = [code_digest()]
ELSEWHERE = se3_exp(np.array([300.0, -200.0, 20.0, 0.05, -0.05, 2.2]))


@dataclass(frozen=True)
class Drive:
    name: str
    scans: list[PosedScan]
    reference: Trajectory | None
    seconds: float  # of CPU time in the odometry

    @property
    def poses(self) -> Array:
        return np.array([scan.pose for scan in self.scans])

    def error(self, poses: Array) -> float:
        """The ATE of these poses, one for each scan."""
        pairs = self._pairs(poses)
        return absolute_error(pairs.poses, pairs.reference_poses)

    def true_poses(self) -> dict[int, Array]:
        """By scan number, where the reference has one."""
        pairs = self._pairs(self.poses)
        numbers = {scan.stamp_ns: number for number, scan in enumerate(self.scans)}
        stamped = zip(pairs.stamps_ns.tolist(), pairs.reference_poses, strict=True)
        return {numbers[stamp_ns]: pose for stamp_ns, pose in stamped if stamp_ns in numbers}

    def _pairs(self, poses: Array) -> Pairs:
        assert self.reference
        stamps_ns = np.array([scan.stamp_ns for scan in self.scans])
        usable = np.array([scan.status != Status.UNUSABLE for scan in self.scans])
        return match(stamps_ns, poses, usable, self.reference)


def moved(scan: PosedScan, transform: Array) -> PosedScan:
    points = transform_points(transform.astype(np.float32), scan.points)
    return replace(scan, pose=transform @ scan.pose, points=points)


def restarted(scans: list[PosedScan]) -> list[PosedScan]:
    return [replace(scans[0], status=Status.LOST), *scans[1:]]


def carried(drive: Drive, first: int, end: int) -> Drive:
    """As if covered and carried over these scans: the odometry goes on from where it was."""
    jump = drive.scans[first].pose @ invert(drive.scans[end].pose)
    scans = drive.scans[:first] + restarted([moved(scan, jump) for scan in drive.scans[end:]])
    reference = drive.reference
    if reference is not None and reference.stamps_ns is None:
        reference = Trajectory(np.delete(reference.poses, slice(first, end), axis=0))
    return Drive(f"{drive.name}, carried", scans, reference, drive.seconds)


def opened(name: str) -> Recording:
    folder = folder_of(name)
    beside = folder / "reference.txt"
    reference = str(beside) if beside.is_file() else None
    return open_recording(folder, reference=reference, kitti_correction=False)


def recorded(name: str, rows: slice = slice(None), **settings: object) -> Drive:
    """With default settings but these, on the LiDAR alone."""
    recording = opened(name)
    label = "_".join(map(str, [name, rows.start, rows.stop, rows.step, *settings.values()]))
    wanted = range(recording.scan_count)[rows]
    scans = (scan for number, scan in enumerate(recording) if number in wanted)
    arrays = stored(f"mapping/{label}", run_key[0], lambda: _run(scans, settings))
    reference = recording.reference
    if reference is not None and reference.stamps_ns is None:
        reference = Trajectory(reference.poses[rows])
    return _drive(name, arrays, reference)


def logged(name: str, scans: list[Scan]) -> Drive:
    """Scans that have no reference trajectory."""
    return _drive(name, stored(f"mapping/{name}", run_key[0], lambda: _run(scans, {})), None)


def simulated(name: str, scene: Scene, numbers: Iterable[int]) -> Drive:
    def cast_and_run() -> dict[str, Array]:
        scans, truth = cast_whole(f"mapping_scans/{name}", scene)
        chosen = list(numbers)
        return _run((scans[number] for number in chosen), {}) | {"truth": truth[chosen]}

    arrays = stored(f"mapping/{name}", run_key[0], cast_and_run)
    return _drive(name, arrays, Trajectory(arrays["truth"]))


def _run(scans: Iterable[Scan], settings: dict) -> dict[str, Array]:
    odometry = Odometry(Config(device="cpu", threads=1, **settings))
    estimates, stamps_ns, clouds, seconds, origin_ns = [], [], [], 0.0, None
    for scan in scans:
        origin_ns = scan.stamp_ns if origin_ns is None else origin_ns
        start = time.process_time()
        estimate = odometry.register(
            scan.points, (scan.stamp_ns - origin_ns) / 1e9, scan.point_times
        )
        usable = estimate.status != Status.UNUSABLE
        clouds.append(odometry.deskewed_points() if usable else np.empty((0, 3), np.float32))
        seconds += time.process_time() - start
        estimates.append(estimate)
        stamps_ns.append(origin_ns + round(estimate.stamp * 1e9))
    return {
        "stamps_ns": np.array(stamps_ns),
        "poses": np.array([estimate.pose for estimate in estimates]),
        "statuses": np.array([estimate.status.value for estimate in estimates]),
        "points": np.concatenate(clouds),
        "offsets": np.cumsum([0, *map(len, clouds)]),
        "seconds": np.array([seconds]),
    }


def _drive(name: str, arrays: dict[str, Array], reference: Trajectory | None) -> Drive:
    columns = arrays["stamps_ns"].tolist(), arrays["poses"], arrays["statuses"].tolist()
    scans = [
        PosedScan(stamp_ns, pose, Status(status), arrays["points"][slice(*rows)])
        for stamp_ns, pose, status, rows in zip(*columns, pairwise(arrays["offsets"]), strict=True)
    ]
    return Drive(name, scans, reference, float(arrays["seconds"][0]))
