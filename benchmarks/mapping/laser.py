"""Real logs of a 2D laser in CARMEN's format, scored by their relations (Kümmerle et al., 2009)."""

from __future__ import annotations

import bz2
import functools
import math
import os
import tempfile
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.mapping.transforms import inverses, shifted
from adaptive_odom.scan import Scan
from benchmarks.mapping import drives
from benchmarks.mapping.localisation import locate, map_of
from benchmarks.mapping.loops import Closed, close
from benchmarks.report import table, verdict

LOGS = ("mit-csail", "fr079", "intel")
NO_RETURN = 49.95  # m, and beyond
MOST_ERROR = 0.08  # m
STARTS, SCANS_LOCATED, WRONG_PLACE = 8, 200, 0.5


@functools.cache
def read_log(name: str) -> list[Scan]:
    """In the file's order, with its stamps, which may step back."""
    scans = []
    with bz2.open(_folder() / f"{name}.clf.bz2", "rt", errors="replace") as lines:
        for words in (line.split() for line in lines if line.startswith("FLASER")):
            count = int(words[1])
            ranges = np.array(words[2 : 2 + count], float)
            # Half a turn from the right, whose last beam an even count leaves out.
            bearings = np.arange(count) * math.pi / (count // 2 * 2) - math.pi / 2
            rays = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(count)])
            points = (rays * ranges[:, None])[ranges < NO_RETURN].astype(np.float32)
            scans.append(Scan(stamp_ns=round(float(words[count + 8]) * 1e9), points=points))
    return scans


def relation_errors(name: str, poses: Array) -> Array:
    """Metres, for each pair of scans whose relative pose the log's authors have given."""
    stamps = np.array([scan.stamp_ns for scan in read_log(name)]) / 1e9
    errors, inverse_poses = [], inverses(poses)
    for *pair, x, y, _, _, _, yaw in np.loadtxt(_folder() / f"{name}.relations"):
        first, second = (int(np.abs(stamps - stamp).argmin()) for stamp in pair)
        if np.abs(stamps[[first, second]] - pair).max() < 1e-3:
            true = shifted(np.array([x, y, 0])) @ se3_exp(np.array([0, 0, 0, 0, 0, yaw]))
            errors.append(math.dist((inverse_poses[first] @ poses[second])[:3, 3], true[:3, 3]))
    return np.array(errors)


@functools.cache
def closed_log(name: str) -> Closed:
    return close(drives.logged(name, read_log(name)))


def laser() -> str:
    loops, located = [], []
    for name in LOGS:
        run = closed_log(name)
        before, after = (relation_errors(name, at).mean() for at in (run.drive.poses, run.poses))
        summary = run.mapper.summary()
        pieces = "{pieces_joined} of {pieces}".format(**summary)
        row = [name, len(run.poses), summary["loops"], pieces, float(before), float(after)]
        loops.append([*row, run.seconds, verdict(after <= MOST_ERROR)])
        located.append(_located(name, run))
    header = ("Log", "Scans", "Loops", "Pieces joined", "Error before, m", "Error after, m")
    starts = (
        "Log located",
        "Starts",
        "Found",
        "In a wrong place",
        "Median scans to the first pose",
    )
    return (
        table((*header, "CPU time, s", f"Target: {MOST_ERROR} m"), loops)
        + "\n"
        + table((*starts, "RMS error, m", "Target: found, never wrong"), located)
    )


def _located(name: str, run: Closed) -> list[object]:
    """In the log's own map, from evenly spaced starts and with no hint."""
    scans, poses = run.drive.scans, run.poses
    with tempfile.TemporaryDirectory() as folder:
        path = map_of(scans, poses, Path(folder) / "map.pcd")
        starts = np.linspace(0, len(scans) - SCANS_LOCATED, STARTS).astype(int)
        parts = [slice(start, start + SCANS_LOCATED) for start in starts]
        errors = np.array([locate(path, scans[part], poses[part]).errors for part in parts])
    is_claimed = np.isfinite(errors)
    firsts = is_claimed.argmax(axis=1)[is_claimed.any(axis=1)] + 1
    wrong = int((errors > WRONG_PLACE).any(axis=1).sum())
    spread = [int(np.median(firsts)), math.sqrt(np.nanmean(errors**2))] if len(firsts) else ["", ""]
    met = len(firsts) > STARTS / 2 and not wrong
    return [f"`{name}`", STARTS, len(firsts), wrong, *spread, verdict(met)]


def _folder() -> Path:
    return Path(os.environ["ADAPTIVE_ODOM_DATA"]) / "laser"
