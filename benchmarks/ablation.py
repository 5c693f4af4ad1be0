"""The learned kernel against fixed ones, in the same pipeline."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from adaptive_odom.evaluation.metrics import segment_error
from benchmarks.ours import SEGMENT, poses_of, track
from benchmarks.plan import Plan
from benchmarks.processes import THREADS, fresh_processes
from benchmarks.report import table, verdict
from benchmarks.sequences import load

WIDTHS = (0.003, 0.01, 0.03, 0.1, 0.3)  # metres
KERNELS: dict[str, dict[str, Any]] = {
    "adaptive": {},
    "l2": {"kernel": "l2"},
    **{
        f"{kernel} {width:g}": {"kernel": kernel, "kernel_scale": width}
        for kernel, width in product(("huber", "cauchy", "geman_mcclure"), WIDTHS)
    },
}


def ablation(plan: Plan) -> str:
    with fresh_processes(THREADS) as pool:
        runs = list(pool.map(partial(_errors, plan), product(plan.scenes, plan.seeds)))
    errors = np.reshape(runs, (len(plan.scenes), len(plan.seeds), -1)).mean(axis=1)
    labels = list(KERNELS)

    by_scene = []
    for name, row in zip(plan.scenes, errors, strict=True):
        best = 1 + row[1:].argmin()
        ratio = row[0] / row[best]
        by_scene.append([name, row[0], labels[best], row[best], ratio, verdict(ratio <= 1.1)])

    # The plain mean is ruled by lost tracks, the geometric one by the ordinary scenes.
    means = np.array([errors.mean(axis=0), np.exp(np.log(errors).mean(axis=0))]).T
    ahead = ["", *(verdict((means[0] < mean).all()) for mean in means[1:])]
    by_kernel = [[label, *errors[:, k], *means[k], ahead[k]] for k, label in enumerate(labels)]
    per_scene = ["Scene", "adaptive", "Best fixed kernel", "Its error", "Ratio", "Target: ≤ 1.1"]
    overall = ["Kernel", *plan.scenes, "Mean", "Geometric mean", "Target: adaptive ahead in both"]
    return table(per_scene, by_scene) + "\n" + table(overall, by_kernel)


def _errors(plan: Plan, run: tuple[str, int]) -> list[float]:
    sequence = load(*run)
    assert sequence.reference is not None
    # The runs share the cores, so each has one thread.
    configs = [replace(plan.config, threads=1, **kernel) for kernel in KERNELS.values()]
    return [
        segment_error(poses_of(track(sequence.scans, config)), sequence.reference, SEGMENT)
        for config in configs
    ]
