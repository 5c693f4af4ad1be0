"""Standing still, dropped scans and a gap in the data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from adaptive_odom.evaluation.metrics import distances_along, segment_error
from adaptive_odom.geometry import invert, se3_log
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.ours import TRACK_KEPT, Case, Run, poses_of, runs_of, track
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes
from benchmarks.recordings import SEGMENT, has_real_data
from benchmarks.report import table, verdict
from benchmarks.sequences import SIMULATED, cast, load

DROPPED_SHARE = 0.3
GAP_SCANS = 20  # two seconds


@dataclass(frozen=True)
class Dropouts:
    """Errors in percent, on one seed of a sequence."""

    name: str
    seed: int
    dropped: float  # drift, with scans dropped at random
    across: float  # of the step across the gap
    after: float  # drift from there on


def standstill(plan: Plan) -> str:
    scans = plan.shortened(1000)
    with fresh_processes(plan.jobs) as pool:
        drifts = list(pool.map(partial(_drift, plan, scans), plan.seeds))
    rows = [
        [seed, scans, farthest, last, turn, verdict(farthest < 10)]
        for seed, (farthest, last, turn) in zip(plan.seeds, drifts, strict=True)
    ]
    header = ["Seed", "Scans", "Farthest, mm", "At the end, mm", "Turned, degrees"]
    return table([*header, "Target: farthest < 10 mm"], rows)


def dropouts(plan: Plan) -> str:
    rows = []
    for name, seeds in groupby(dropout_errors(plan), lambda errors: errors.name):
        dropped, across, after = np.max([(e.dropped, e.across, e.after) for e in seeds], axis=0)
        bridged = verdict(across < TRACK_KEPT and after < TRACK_KEPT)
        rows.append([name, dropped, verdict(dropped < TRACK_KEPT), across, after, bridged])
    target = f"Target: < {TRACK_KEPT:g} %"
    return table(["Scene", "30 % dropped", target, "Across a 2 s gap", "After it", target], rows)


def dropout_errors(plan: Plan) -> list[Dropouts]:
    names = [name for name in SIMULATED if name != "tunnel"] + ["kitti-01"] * has_real_data()
    pairs = [_with_missing_scans(name, seed) for name in plan.among(names) for seed in plan.seeds]
    # One kind after the other, or two processes would cast the same scene at once.
    thinned, cut = (runs_of((pair[kind] for pair in pairs), plan) for kind in (0, 1))
    return list(map(_errors, thinned, cut))


def _drift(plan: Plan, scans: int, seed: int) -> tuple[float, float, float]:
    poses = poses_of(track(cast("standstill", seed, scans), replace(plan.config, threads=1)))
    millimetres = 1000 * np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1)
    turn = np.linalg.norm(se3_log(invert(poses[0]) @ poses[-1])[3:])
    return millimetres.max(), millimetres[-1], float(np.degrees(turn))


def _with_missing_scans(name: str, seed: int) -> tuple[Case, Case]:
    count = build_scene(name, seed).scans if name in SIMULATED else len(load(name).scans)
    at_random = np.random.default_rng(seed).permutation(count)[: round(DROPPED_SHARE * count)]
    begin = round(count * np.random.default_rng(seed).uniform(0.25, 0.35))
    gap = range(begin, begin + GAP_SCANS)
    return Case(name, seed, dropped=tuple(at_random.tolist())), Case(name, seed, dropped=tuple(gap))


def _errors(thinned: Run, cut: Run) -> Dropouts:
    begin, poses, reference = cut.case.dropped[0], cut.poses, cut.reference
    ours, true = (invert(path[begin - 1]) @ path[begin] for path in (poses, reference))
    across = np.linalg.norm(ours[:3, 3] - true[:3, 3]) / distances_along(reference[begin - 1 :])[1]
    return Dropouts(
        cut.case.name,
        cut.case.seed,
        segment_error(thinned.poses, thinned.reference, SEGMENT),
        100 * float(across),
        segment_error(poses[begin:], reference[begin:], SEGMENT),
    )
