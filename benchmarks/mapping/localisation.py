"""Localisation with no hint: how soon, how well, and never in a place that is not in the map."""

from __future__ import annotations

import tempfile
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from adaptive_odom.geometry import Array, invert
from adaptive_odom.mapping import Localiser, PosedScan
from adaptive_odom.mapping.dense.dense_map import DenseMap
from benchmarks.mapping import drives
from benchmarks.mapping.loops import closed, in_warehouse
from benchmarks.report import table, verdict

ON_MAPPED_ROAD, SHORTEST_REVISIT = 10.0, 5  # m from a mapped pose, and scans
MOST_SCANS, MOST_ERROR = 20, 0.3


@dataclass(frozen=True)
class Located:
    errors: Array  # m for each scan; NaN where no pose was claimed
    states: Array
    seconds: float

    def row(self, name: str, may_stay_unsure: bool = False) -> list[object]:
        claimed = np.flatnonzero(np.isfinite(self.errors))
        if not len(claimed):
            return [name, len(self.errors), "never", 0, "", "", verdict(may_stay_unsure)]
        errors, first = self.errors[claimed], int(claimed[0]) + 1
        met = (first <= MOST_SCANS or may_stay_unsure) and errors.max() <= MOST_ERROR
        spread = float(np.sqrt(np.mean(errors**2))), float(errors.max())
        return [name, len(self.errors), first, len(claimed), *spread, verdict(met)]


def map_of(scans: list[PosedScan], poses: Array, path: Path) -> Path:
    """The dense map of these scans at these poses, as `--save-map` writes it."""
    with closing(DenseMap()) as dense:
        for number, scan in enumerate(scans):
            dense.add(number, scan)
        dense.save(
            path, np.array([at @ invert(s.pose) for s, at in zip(scans, poses, strict=True)])
        )
    return path


def locate(path: Path, scans: list[PosedScan], true_poses: Array | None = None) -> Located:
    """The odometry's frame is first moved far off, so that it says nothing of the answer."""
    localiser, errors, states, start = Localiser.from_file(path), [], [], time.process_time()
    for number, scan in enumerate(scans):
        scan = drives.moved(scan, drives.ELSEWHERE)
        fix = localiser.add(scan)
        states.append(fix.state)
        if fix.T_map_odom is None or true_poses is None:
            errors.append(np.nan if fix.T_map_odom is None else np.inf)
        else:
            errors.append(np.linalg.norm((fix.T_map_odom @ scan.pose - true_poses[number])[:3, 3]))
    return Located(np.array(errors), np.array(states), time.process_time() - start)


def localisation() -> str:
    header = ("Scans located", "Scans", "First pose at scan", "Poses", "RMS error, m")
    with tempfile.TemporaryDirectory() as folder:
        rows, strangers = [], []
        for part in (_kitti, _hall, _warehouse):
            part(Path(folder), rows, strangers)
    for row in strangers:
        row.append(verdict(row[-1] == 0))
    return (
        table((*header, "Worst, m", "Target: 20 scans, 0.3 m"), rows)
        + "\n"
        + table(("Not in the map", "Scans", "Poses claimed", "Target: none"), strangers)
    )


def _kitti(folder: Path, rows: list, strangers: list) -> None:
    run = closed("kitti-00")
    scans, poses, half = run.drive.scans, run.poses, len(run.drive.scans) // 2
    path = map_of(scans[:half], poses[:half], folder / "kitti.pcd")
    distances = cKDTree(poses[:half, :3, 3]).query(poses[:, :3, 3])[0]
    is_inside = (distances < ON_MAPPED_ROAD) & (np.arange(len(scans)) >= half)
    for first, end in _runs(is_inside):
        if end - first >= SHORTEST_REVISIT:
            run_on = slice(first, max(end, first + MOST_SCANS))  # a crossing is over sooner
            located = locate(path, scans[run_on], poses[run_on])
            rows.append(located.row(f"`kitti-00` {first}-{end - 1}, begun there"))
    whole = locate(path, scans[half:], poses[half:])
    for state in ("tracking", "coasting"):
        errors = np.where(whole.states == state, whole.errors, np.nan)
        row = Located(errors, whole.states, whole.seconds).row(f"`kitti-00`'s second half, {state}")
        rows.append([*row[:2], "", *row[3:-1], ""])

    far = [
        scan
        for first, end in _runs(distances > 80.0)
        for scan in drives.restarted(scans[first:end])
    ]
    strangers.append(_claims("`kitti-00`, over 80 m from the first half", path, far))
    for name in ("roundabout", "nuscenes", "avia"):
        strangers.append(_claims(f"`{name}`, in that map", path, drives.recorded(name).scans))


def _hall(folder: Path, rows: list, strangers: list) -> None:
    """The odometry runs apart on the even and on the odd scans. The truth is that of all."""
    poses = closed("hall").poses
    even, odd = (drives.recorded("hall", slice(first, None, 2)) for first in (0, 1))
    path = map_of(even.scans, even.poses, folder / "hall.ply")
    rows.append(locate(path, odd.scans, poses[1::2]).row("`hall`'s odd scans, in the even ones"))
    strangers.append(_claims("`avia`, in `hall`", path, drives.recorded("avia").scans))
    strangers.append(_claims("Warehouse, in `hall`", path, in_warehouse().scans[:200]))


def _warehouse(folder: Path, rows: list, strangers: list) -> None:
    for stocked in (False, True):
        drive = in_warehouse(stocked)
        assert drive.reference
        scans, truth = drive.scans, drive.reference.poses
        path = map_of(scans[:640], truth[:640], folder / "warehouse.pcd")
        located = locate(path, scans[700:], truth[700:])
        rows.append(located.row(drive.name.capitalize(), may_stay_unsure=not stocked))
        path = map_of(scans[:220], truth[:220], folder / "warehouse.pcd")
        name = f"{drive.name.capitalize()}'s fourth aisle, in the first two"
        strangers.append(_claims(name, path, scans[400:470]))


def _claims(name: str, path: Path, scans: list[PosedScan]) -> list[object]:
    return [name, len(scans), int((locate(path, scans).states != "searching").sum())]


def _runs(flags: Array) -> list[list[int]]:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
