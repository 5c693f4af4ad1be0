"""Standing still, dropped scans and a gap in the data."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from adaptive_odom.evaluation.metrics import distances_along, segment_error
from adaptive_odom.geometry import Array, invert, se3_log
from benchmarks.ours import TRACK_KEPT, poses_of, track
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes
from benchmarks.recordings import SEGMENT, has_real_data
from benchmarks.report import table, verdict
from benchmarks.sequences import SIMULATED, Sequence, cast, load

DROPPED_SHARE = 0.3
GAP_SCANS = 20  # two seconds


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
    names = [name for name in SIMULATED if name != "tunnel"] + ["kitti-01"] * has_real_data()
    with fresh_processes(plan.jobs) as pool:
        rows = list(pool.map(partial(_with_missing_scans, plan), plan.among(names)))
    target = f"Target: < {TRACK_KEPT:g} %"
    return table(["Scene", "30 % dropped", target, "Across a 2 s gap", "After it", target], rows)


def _drift(plan: Plan, scans: int, seed: int) -> tuple[float, float, float]:
    poses = poses_of(track(cast("standstill", seed, scans), replace(plan.config, threads=1)))
    millimetres = 1000 * np.linalg.norm(poses[:, :3, 3] - poses[0, :3, 3], axis=1)
    turn = np.linalg.norm(se3_log(invert(poses[0]) @ poses[-1])[3:])
    return millimetres.max(), millimetres[-1], float(np.degrees(turn))


def _with_missing_scans(plan: Plan, name: str) -> list[object]:
    sequences = [(load(name, seed), seed) for seed in plan.seeds]
    dropped = np.max([_with_drops(plan, *pair) for pair in sequences])
    across, after = np.max([_with_gap(plan, *pair) for pair in sequences], axis=0)
    bridged = verdict(across < TRACK_KEPT and after < TRACK_KEPT)
    return [name, dropped, verdict(dropped < TRACK_KEPT), across, after, bridged]


def _with_drops(plan: Plan, sequence: Sequence, seed: int) -> float:
    count = len(sequence.scans)
    kept = np.sort(np.random.default_rng(seed).permutation(count)[round(DROPPED_SHARE * count) :])
    return segment_error(*_paths(plan, sequence, kept), SEGMENT)


def _with_gap(plan: Plan, sequence: Sequence, seed: int) -> tuple[float, float]:
    """Percent errors of the step across the gap, and of the segments that follow it."""
    count = len(sequence.scans)
    begin = round(count * np.random.default_rng(seed).uniform(0.25, 0.35))
    poses, reference = _paths(plan, sequence, np.r_[:begin, begin + GAP_SCANS : count])
    ours, true = (invert(path[begin - 1]) @ path[begin] for path in (poses, reference))
    across = np.linalg.norm(ours[:3, 3] - true[:3, 3]) / distances_along(reference[begin - 1 :])[1]
    return 100 * float(across), segment_error(poses[begin:], reference[begin:], SEGMENT)


def _paths(plan: Plan, sequence: Sequence, kept: Array) -> tuple[Array, Array]:
    scans = (sequence.scans[number] for number in kept)
    return poses_of(track(scans, replace(plan.config, threads=1))), sequence.reference[kept]
