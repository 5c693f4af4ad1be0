"""Many runs in which something could go wrong: their worst, and how many failed."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from adaptive_odom.robust import kernel_names
from adaptive_odom.simulation.scenes import HARD_SCENES
from benchmarks.ours import (
    MEAN,
    MOST_SILENT,
    SLOWEST,
    Case,
    Run,
    reported_cases,
    runs_of,
    runs_so_far,
)
from benchmarks.plan import Plan
from benchmarks.recordings import has_real_data
from benchmarks.report import table, verdict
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
HARD_SEEDS = 5


def stress(plan: Plan) -> str:
    robust = [name for name in kernel_names() if name not in (*NOT_ROBUST, plan.config.kernel)]
    kernels = QUICK_KERNELS if plan.quick else robust
    cases = []
    for name in plan.among(VARIED):
        cases += [Case(name, variation=variation) for variation in VARIED[name]]
        cases += [Case(name, settings=(("kernel", kernel),)) for kernel in kernels]
    return _summary("Recording", runs_of(cases, plan), plan)


def hard(plan: Plan) -> str:
    seeds = range(2 if plan.quick else HARD_SEEDS)
    scenes = [Case(name, seed) for name in plan.among(HARD_SCENES) for seed in seeds]
    recorded = [case for case in reported_cases() if has_real_data() and plan.among([case.name])]
    tables = [_each("Recording", runs_of(recorded, plan))] if recorded else []
    return "\n".join([*tables, _summary("Scene", runs_of(scenes, plan), plan)])


def tails(plan: Plan) -> str:
    """Of the runs that the parts before it made."""
    runs = runs_so_far()
    if not runs:
        return "No runs to judge: name `real`, `stress`, `hard` or `simulated` as well.\n"
    rows = []
    for label, measure, limit in (("Slowest scan", "slowest", SLOWEST), ("Mean", "mean", MEAN)):
        values = np.array([getattr(run, measure) for run in runs])
        over, worst = int((values > limit).sum()), runs[values.argmax()].case
        spread = np.percentile(values, [50, 90, 100])
        rows.append([label, *spread, worst, f"≤ {limit:g}: {over} runs over, {verdict(not over)}"])
    columns = ["Median run", "90th percentile", "Worst run", "Which is", "Target"]
    return table([f"In medians, over {len(runs)} runs", *columns], rows)


def is_off_track(run: Run) -> bool:
    return not run.score.strayed <= 1


def is_silent(run: Run) -> bool:
    return run.score.silent > MOST_SILENT


def _summary(kind: str, runs: list[Run], plan: Plan) -> str:
    groups = [(name, list(group)) for name, group in groupby(runs, lambda run: run.case.name)]
    rows = [_worst_of(name, group) for name, group in groups + [("All", runs)] * (len(groups) > 1)]
    counts = ["Runs", "Off track", "Over 1 % silent"]
    worst = ["Worst ATE, m", "Worst silent steps, %", "Most not `ok`, %", "Slowest scan, medians"]
    tables = [table([kind, *counts, *worst, "Target: no failure"], rows)]
    listed = [run for run in runs if plan.details or is_off_track(run) or is_silent(run)]
    if listed:
        tables.append(_each("Run" if plan.details else "Failed run", listed))
    return "\n".join(tables)


def _worst_of(name: str, runs: list[Run]) -> list[object]:
    off_track, silent = sum(map(is_off_track, runs)), sum(map(is_silent, runs))
    figures = [(run.score.ate, run.score.silent, run.not_ok, run.slowest) for run in runs]
    worst = np.nanmax(figures, axis=0)
    return [name, len(runs), off_track, silent, *worst, verdict(off_track + silent == 0)]


def _each(kind: str, runs: Iterable[Run]) -> str:
    rows = [
        [
            str(run.case),
            *(run.score.path, run.score.drift, run.score.ate, run.score.farthest),
            *(run.score.silent, run.not_ok, run.slowest),
            verdict(not (is_off_track(run) or is_silent(run))),
        ]
        for run in runs
    ]
    errors = ["Path, m", "Drift, %", "ATE, m", "Farthest, m", "Silent steps, %", "Not `ok`, %"]
    return table([kind, *errors, "Slowest scan, medians", "Target: on track, not silent"], rows)
