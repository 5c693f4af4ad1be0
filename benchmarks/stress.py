"""Many runs in which something could go wrong: their worst, and how many failed."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from adaptive_odom.robust import kernel_names
from adaptive_odom.simulation.scenes import HARD_SCENES
from benchmarks.accuracy import real_cases, simulated_cases
from benchmarks.ours import MEAN, SLOWEST, Case, Run, reported_cases, runs_of
from benchmarks.plan import Plan
from benchmarks.recordings import has_real_data
from benchmarks.report import FAILED_RUN, table, verdict
from benchmarks.scores import OFF_TRACK, SILENT
from benchmarks.variations import (
    FOR_ALL,
    FOR_FULL_CIRCLES,
    FOR_KITTI_ORDER,
    FOR_NARROW_VIEWS,
    FOR_POINT_TIMES,
)

VARIED = {
    "kitti-00": FOR_ALL | FOR_POINT_TIMES | FOR_FULL_CIRCLES,
    "kitti-00-dense": FOR_ALL | FOR_POINT_TIMES | FOR_FULL_CIRCLES | FOR_KITTI_ORDER,
    "kitti-01": FOR_ALL | FOR_FULL_CIRCLES | FOR_KITTI_ORDER,
    "campus": FOR_ALL | FOR_FULL_CIRCLES,
    "nuscenes": FOR_ALL | FOR_FULL_CIRCLES,
    "avia": FOR_ALL | FOR_NARROW_VIEWS,
    "avia-shaken": FOR_ALL | FOR_NARROW_VIEWS,
    "hall": FOR_ALL | FOR_FULL_CIRCLES,
}
NOT_ROBUST = ("l2", "tolerant")
QUICK_KERNELS = ("srko_l1", "cauchy", "geman_mcclure")
HARD_SEEDS, START_SEEDS = 5, 11
STARTS = ("as recorded", "from a third of the way", "from two thirds of the way")


def stress_cases(plan: Plan) -> list[Case]:
    return [Case(name, variation=each) for name in plan.among(VARIED) for each in VARIED[name]]


def hard_cases(plan: Plan) -> list[Case]:
    seeds = range(2 if plan.quick else HARD_SEEDS)
    recorded = [case for case in reported_cases() if has_real_data() and plan.among([case.name])]
    return recorded + [Case(name, seed) for name in plan.among(HARD_SCENES) for seed in seeds]


def start_cases(plan: Plan) -> list[Case]:
    """Each begins at full speed between the lorries, with no map and no velocity."""
    seeds, names = range(2 if plan.quick else START_SEEDS), plan.among(["motorway"])
    return [Case(name, seed, start) for name in names for seed in seeds for start in STARTS]


def stress(plan: Plan) -> str:
    return _summary("Recording", runs_of(stress_cases(plan), plan), plan)


def stress_kernels(plan: Plan) -> str:
    robust = [name for name in kernel_names() if name not in (*NOT_ROBUST, plan.config.kernel)]
    cases = [
        Case(name, settings=(("kernel", kernel),))
        for name in plan.among(VARIED)
        for kernel in (QUICK_KERNELS if plan.quick else robust)
    ]
    return _summary("Recording", runs_of(cases, plan), plan)


def hard(plan: Plan) -> str:
    runs = runs_of(hard_cases(plan), plan)
    recorded = [run for run in runs if run.case.reported]
    tables = [_each("Recording", recorded)] if recorded else []
    return "\n".join([*tables, _summary("Scene", runs[len(recorded) :], plan)])


def starts(plan: Plan) -> str:
    return _summary("Scene", runs_of(start_cases(plan), plan), plan)


def tails(plan: Plan) -> str:
    cases = real_cases(plan) + stress_cases(plan) if has_real_data() else []
    runs = runs_of(dict.fromkeys(cases + hard_cases(plan) + simulated_cases(plan)), plan)
    if not runs:
        return "Nothing chosen has a run.\n"
    rows = []
    for label, measure, limit in (("Slowest scan", "slowest", SLOWEST), ("Mean", "mean", MEAN)):
        values = np.array([getattr(run, measure) for run in runs])
        over, worst = int((values > limit).sum()), runs[values.argmax()].case
        spread = np.percentile(values, [50, 90, 100])
        rows.append([label, *spread, worst, f"≤ {limit:g}: {over} runs over, {verdict(not over)}"])
    columns = ["Median run", "90th percentile", "Worst run", "Which is", "Target"]
    return table([f"In medians, over {len(runs)} runs", *columns], rows)


def _summary(kind: str, runs: list[Run], plan: Plan) -> str:
    groups = [(name, list(group)) for name, group in groupby(runs, lambda run: run.case.name)]
    rows = [_worst_of(name, group) for name, group in groups + [("All", runs)] * (len(groups) > 1)]
    counts = ["Runs", "Off track", "Over 1 % silent"]
    worst = ["Worst ATE, m", "Worst silent steps, %", "Most not `ok`, %", "Slowest scan, medians"]
    tables = [table([kind, *counts, *worst, "Target: no failure"], rows)]
    listed = [run for run in runs if plan.details or run.score.failures]
    if listed:
        tables.append(_each("Run" if plan.details else FAILED_RUN, listed))
    return "\n".join(tables)


def _worst_of(name: str, runs: list[Run]) -> list[object]:
    off_track, silent = (
        sum(way in run.score.failures for run in runs) for way in (OFF_TRACK, SILENT)
    )
    figures = [(run.score.ate, run.score.silent, run.not_ok, run.slowest) for run in runs]
    worst = np.nanmax(figures, axis=0)
    return [name, len(runs), off_track, silent, *worst, verdict(off_track + silent == 0)]


def _each(kind: str, runs: Iterable[Run]) -> str:
    rows = [
        [
            str(run.case),
            *(run.score.path, run.score.drift, run.score.ate, run.score.farthest),
            *(run.score.silent, run.not_ok, run.slowest),
            verdict(not run.score.failures),
        ]
        for run in runs
    ]
    errors = ["Path, m", "Drift, %", "ATE, m", "Farthest, m", "Silent steps, %", "Not `ok`, %"]
    return table([kind, *errors, "Slowest scan, medians", "Target: on track, not silent"], rows)
