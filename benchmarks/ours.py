"""Runs of our own estimator. Parts share them, but nothing of them outlives the process."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from tqdm import tqdm

from adaptive_odom import Config, Estimate, Odometry, Status
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes
from benchmarks.recordings import REPORTED, facts_of
from benchmarks.scores import Score, score
from benchmarks.sequences import load, load_recording
from benchmarks.variations import VARIATIONS

OURS = "adaptive_odom"
TRACK_KEPT = 3.0  # percent: a larger error counts as losing track
MOST_SILENT = 1.0  # percent of a run's steps
SLOWEST, MEAN = 10.0, 2.0  # the targets for a run's times, in medians


@dataclass(frozen=True)
class Case:
    name: str
    seed: int = 0
    variation: str = "as recorded"
    settings: tuple[tuple[str, Any], ...] = ()  # of Config
    reported: bool = False  # a recording of REPORTED, which may share its name with a scene

    def __str__(self) -> str:
        details = [f"{setting} {value}" for setting, value in self.settings]
        details += [self.variation] * (self.variation != Case.variation)
        details += [f"seed {self.seed}"] * (self.seed > 0)
        return ", ".join([self.name + " (recorded)" * self.reported, *details])


@dataclass(frozen=True)
class Run:
    case: Case
    poses: Array
    reference: Array  # the truth at each estimate's stamp
    statuses: Array
    covariances: Array
    seconds: Array  # of CPU time on one thread, which other processes hardly disturb

    @cached_property
    def score(self) -> Score:
        ok = self.statuses == Status.OK.value
        return score(self.poses, self.reference, facts_of(self.case.name), ok)

    @property
    def not_ok(self) -> float:
        """Percent of the scans after the first."""
        return 100 * float(np.mean(self.statuses[1:] != Status.OK.value))

    @property
    def milliseconds(self) -> float:
        return 1000 * float(np.median(self.seconds))

    @property
    def slowest(self) -> float:
        return float(self.seconds.max() / np.median(self.seconds))

    @property
    def mean(self) -> float:
        return float(self.seconds.mean() / np.median(self.seconds))


_done: dict[Case, Run] = {}


def runs_of(cases: Iterable[Case], plan: Plan) -> list[Run]:
    """One run to a core, each on one thread."""
    cases = list(cases)
    missing = [case for case in dict.fromkeys(cases) if case not in _done]
    if missing:
        with fresh_processes(plan.jobs) as pool:
            runs = pool.map(partial(_run, replace(plan.config, threads=1)), missing)
            for run in tqdm(runs, total=len(missing), unit="run", leave=False, disable=None):
                _done[run.case] = run
    return [_done[case] for case in cases]


def runs_so_far() -> list[Run]:
    return list(_done.values())


def reported_cases() -> list[Case]:
    return [Case(name, reported=True) for name in REPORTED]


def track(scans: Iterable[Scan], config: Config) -> list[Estimate]:
    odometry = Odometry(config)
    return [odometry.register(scan.points, scan.stamp, scan.point_times) for scan in scans]


def poses_of(estimates: Iterable[Estimate]) -> Array:
    return np.array([estimate.pose for estimate in estimates])


def _run(config: Config, case: Case) -> Run:
    sequence = load_recording(case.name) if case.reported else load(case.name, case.seed)
    odometry = Odometry(replace(config, **dict(case.settings)))
    scans, estimates, seconds = VARIATIONS[case.variation](sequence.scans), [], []
    for scan in scans:
        stamp = (scan.stamp_ns - scans[0].stamp_ns) / 1e9  # as `adaptive-odom run` counts time
        points = scan.points.copy()  # from the store, reading it would be timed too
        times = None if scan.point_times is None else scan.point_times.copy()
        start = time.process_time()
        estimates.append(odometry.register(points, stamp, times))
        seconds.append(time.process_time() - start)
    return Run(
        case,
        poses_of(estimates),
        sequence.truth(scans[0].stamp + np.array([estimate.stamp for estimate in estimates])),
        np.array([estimate.status.value for estimate in estimates]),
        np.array([estimate.covariance for estimate in estimates]),
        np.array(seconds),
    )
