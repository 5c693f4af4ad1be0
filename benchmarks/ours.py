"""Runs of our own estimator, which the parts share."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_odom import Config, Estimate, Odometry, Status
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from benchmarks.jobs import results_of
from benchmarks.plan import Plan
from benchmarks.recordings import REPORTED, facts_of
from benchmarks.replay import replay_in
from benchmarks.scores import Score, score
from benchmarks.sequences import load, load_recording
from benchmarks.switched_tree import environment, switched_tree
from benchmarks.variations import VARIATIONS

OURS = "adaptive_odom"
TRACK_KEPT = 3.0  # percent: a larger error counts as losing track
SLOWEST, MEAN = 10.0, 2.0  # the targets for a run's times, in medians


@dataclass(frozen=True)
class Case:
    name: str
    seed: int = 0
    variation: str = "as recorded"
    settings: tuple[tuple[str, Any], ...] = ()  # of Config
    reported: bool = False  # a recording of REPORTED, which may share its name with a scene
    dropped: tuple[int, ...] = ()  # the numbers of scans that never arrive
    scans: int | None = None  # only so many, from the start
    off: tuple[str, ...] = ()  # of SWITCHES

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
    clock_offsets: Array  # of the IMU, or NaN
    imu_used: Array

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


def runs_of(cases: Iterable[Case], plan: Plan) -> list[Run]:
    """One run to a core, each on one thread."""
    cases = list(cases)
    if any(case.off for case in cases):
        switched_tree()  # or each worker would build it
    return results_of(_run, cases, plan)


def reported_cases() -> list[Case]:
    return [Case(name, reported=True) for name in REPORTED]


def track(scans: Iterable[Scan], config: Config) -> list[Estimate]:
    odometry = Odometry(config)
    return [odometry.register(scan.points, scan.stamp, scan.point_times) for scan in scans]


def poses_of(estimates: Iterable[Estimate]) -> Array:
    return np.array([estimate.pose for estimate in estimates])


def _run(plan: Plan, case: Case) -> Run:
    sequence = load_recording(case.name) if case.reported else load(case.name, case.seed)
    scans = VARIATIONS[case.variation](sequence.scans)[: case.scans]
    scans = [scan for number, scan in enumerate(scans) if number not in case.dropped]
    # Time is counted from the first scan, as `adaptive-odom run` does.
    inputs = [(s.points, (s.stamp_ns - scans[0].stamp_ns) / 1e9, s.point_times) for s in scans]
    settings = {"threads": 1, "device": plan.device, **dict(case.settings)}
    tree = switched_tree() if case.off else plan.tree
    stamps, poses, *others = replay_in(tree, inputs, settings, {}, **environment(case.off))
    return Run(case, poses, sequence.truth(scans[0].stamp + stamps), *others)
