"""CPU time on one thread and peak memory, beside an earlier release in the same run."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from benchmarks import releases
from benchmarks.inertial import cases
from benchmarks.inertial.runs import Run
from benchmarks.plan import Plan
from benchmarks.recordings import REAL, folder_of, has_real_data
from benchmarks.report import table, verdict
from benchmarks.sequences import load
from benchmarks.speed import timed_sequences
from benchmarks.timing import SCANS_PER_TURN

MEDIAN, SLOWEST = 0.6, 0.7  # the targets, as shares of the release's times
MAPPED = ("kitti-00", "avia", "hall")


@dataclass(frozen=True)
class Spent:
    milliseconds: Array  # of each scan
    done: int  # scans that are `ok` or localised, or loops
    megabytes: float


def release_speed(plan: Plan) -> str:
    rows = []
    for name in timed_sequences(plan):
        for label, run, aids in _with_and_without_imu(name):
            ours, theirs = _race(plan, "odometry", run.aids(aids), run.inputs[: plan.scans])
            median, slowest = (_beside(ours, theirs, each) for each in (np.median, np.max))
            memory = ours.megabytes, theirs.megabytes
            met = median[2] <= MEDIAN, slowest[2] <= SLOWEST, memory[0] <= memory[1]
            spread = slowest[0] / median[0]
            mean = _beside(ours, theirs, np.mean)[2]
            figures = [len(ours.milliseconds), *median, mean, *slowest, spread, *memory]
            rows.append([label, *figures, ", ".join(map(verdict, met))])
    old = plan.against
    times = ["Median ms", old, "Ratio", "Ratio of the means"]
    times += ["Slowest ms", old, "Ratio", "Slowest, medians"]
    target = f"Target: ≤ {MEDIAN}, ≤ {SLOWEST}, ≤ 1"
    return table(["Sequence", "Scans", *times, "Peak MB", old, target], rows)


def mapping_speed(plan: Plan) -> str:
    """Both trees get our odometry's poses and points, so that only the mapping differs."""
    from benchmarks.mapping import drives

    def plain(scans: list) -> list[tuple]:
        return [(s.stamp_ns, s.pose, s.status.value, s.points) for s in scans]

    closing, locating = [], []
    for name in plan.among(MAPPED) if has_real_data() else ():
        scans = drives.recorded(name, slice(plan.scans)).scans
        prior_map = np.concatenate([scan.points for scan in scans[::2]])
        prior_map = prior_map[np.isfinite(prior_map).all(axis=1)]
        others = [drives.moved(scan, drives.ELSEWHERE) for scan in scans[1::2]]
        for rows, (ours, theirs) in (
            (closing, _race(plan, "loops", len(scans), plain(scans))),
            (locating, _race(plan, "localisation", prior_map, plain(others))),
        ):
            times = *_beside(ours, theirs, np.mean), *_beside(ours, theirs, np.max)[:2]
            counts = len(ours.milliseconds), ours.done, theirs.done
            rows.append([name, *counts, *times, ours.megabytes, theirs.megabytes])
    old = plan.against
    columns = [old, "Mean ms", old, "Ratio", "Slowest ms", old, "Peak MB", old]
    return "\n".join(
        [
            table(["Loop closure", "Scans", "Loops", *columns], closing),
            table(["Localisation", "Scans", "Localised", *columns], locating),
        ]
    )


def _with_and_without_imu(name: str) -> Iterator[tuple[str, Run, tuple[str, ...]]]:
    sequence = load(name)
    yield name, Run(sequence.scans, sequence.reference), ()
    if name not in REAL:
        yield f"{name}, IMU", cases.simulated(name), ("imu",)
    elif (folder_of(name) / "imu.csv").exists():
        yield f"{name}, IMU", cases.recorded(name), ("imu",)


def _beside(ours: Spent, theirs: Spent, measure: Any) -> tuple[float, float, float]:
    new, old = (float(measure(each.milliseconds)) for each in (ours, theirs))
    return new, old, new / old


def _race(plan: Plan, task: str, given: object, scans: list) -> list[Spent]:
    """Ours and the release's. Load only adds time, so a scan's least over the repeats counts."""
    trees = plan.tree or releases.ROOT, releases.built(plan.against)
    repeats = [_in_turns(trees, task, given, scans) for _ in range(plan.repeats)]
    return [
        Spent(
            np.min([each.milliseconds for each in runs], axis=0),
            runs[0].done,
            max(each.megabytes for each in runs),
        )
        for runs in zip(*repeats, strict=True)
    ]


def _in_turns(trees: tuple[Path, ...], task: str, given: object, scans: list) -> list[Spent]:
    with ExitStack() as stack:
        processes = [stack.enter_context(_start(tree)) for tree in trees]
        steps: list[list] = [[] for _ in trees]
        for process in processes:
            pickle.dump((task, given), process.stdin)
        for first in range(0, len(scans), SCANS_PER_TURN):
            for process, record in zip(processes, steps, strict=True):
                record += [_ask(process, scan) for scan in scans[first : first + SCANS_PER_TURN]]
        peaks = [_ask(process, None) for process in processes]
    columns = map(np.transpose, steps)
    return [
        Spent(1000 * seconds, int(done.sum()), peak)
        for (seconds, done), peak in zip(columns, peaks, strict=True)
    ]


def _start(tree: Path) -> subprocess.Popen:
    return subprocess.Popen(
        [sys.executable, str(Path(__file__).with_name("timed_process.py"))],
        env=os.environ | {"PYTHONPATH": str(tree)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    )


def _ask(process: subprocess.Popen, question: object) -> Any:
    pickle.dump(question, process.stdin)
    process.stdin.flush()
    return pickle.load(process.stdout)
