"""The same pipeline with one setting changed: the kernel, or the effort."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from benchmarks.ours import Case, Run, runs_of
from benchmarks.plan import Plan
from benchmarks.report import table, verdict
from benchmarks.sequences import SIMULATED

Settings = tuple[tuple[str, Any], ...]

# Those whose references are good enough to rank by.
RECORDINGS = ("kitti-00", "kitti-00-dense", "campus", "nuscenes", "avia", "avia-shaken", "hall")
FIXED = ("huber", "cauchy", "geman_mcclure")
REAL_WIDTHS = (0.03, 0.1)  # metres
SIMULATED_WIDTHS = (0.003, 0.01, 0.03, 0.1, 0.3)
EFFORTS = (0.5, 1.0, 2.0, 4.0)


def ablation(plan: Plan) -> str:
    kernels = _kernels(plan, ("l2", "srko_l1", "gnc"), REAL_WIDTHS)
    names = plan.among(RECORDINGS)
    return _ranking(names, list(kernels), _drifts(_grid(plan, names, (0,), kernels)))


def ablation_simulated(plan: Plan) -> str:
    kernels = _kernels(plan, ("l2",), SIMULATED_WIDTHS)
    names = plan.among(SIMULATED)
    errors = _drifts(_grid(plan, names, plan.seeds, kernels))
    rows = []
    for name, column in zip(names, errors.T, strict=True):
        best = 1 + column[1:].argmin()
        ratio = column[0] / column[best]
        rows.append([name, column[0], [*kernels][best], column[best], ratio, verdict(ratio <= 1.1)])
    header = ["Scene", "adaptive", "Best fixed kernel", "Its drift", "Ratio", "Target: ≤ 1.1"]
    return table(header, rows) + "\n" + _ranking(names, list(kernels), errors)


def effort(plan: Plan) -> str:
    efforts = {f"{each:g}": _changed(plan, effort=each) for each in EFFORTS}
    names = plan.among(RECORDINGS)
    grid = _grid(plan, names, (0,), efforts)
    times = np.array([[runs[0].milliseconds for runs in row] for row in grid])
    costs = _geometric_mean(times / times[EFFORTS.index(1.0)])
    errors = _drifts(grid)
    rows = zip(efforts, *errors.T, _geometric_mean(errors), costs, strict=True)
    return table(["`effort`; drift, %", *names, "Geometric mean", "Time, against 1"], rows)


def _kernels(plan: Plan, plain: tuple[str, ...], widths: tuple[float, ...]) -> dict[str, Settings]:
    kernels = {name: _changed(plan, kernel=name) for name in ("adaptive", *plain)}
    for name, width in product(FIXED, widths):
        kernels[f"{name} {width:g}"] = _changed(plan, kernel=name, kernel_scale=width)
    return kernels


def _changed(plan: Plan, **settings: Any) -> Settings:
    """Without those at their defaults, so that another part's run is recognised as the same."""
    return tuple(item for item in settings.items() if item[1] != getattr(plan.config, item[0]))


def _grid(
    plan: Plan, names: list[str], seeds: tuple[int, ...], choices: dict[str, Settings]
) -> list[list[list[Run]]]:
    """Runs by choice, sequence and seed."""
    cases = (
        Case(*run, settings=each) for run in product(names, seeds) for each in choices.values()
    )
    done = {run.case: run for run in runs_of(cases, plan)}
    return [
        [[done[Case(name, seed, settings=each)] for seed in seeds] for name in names]
        for each in choices.values()
    ]


def _drifts(grid: list[list[list[Run]]]) -> Array:
    return np.array([[np.mean([run.score.drift for run in runs]) for runs in row] for row in grid])


def _ranking(names: list[str], kernels: list[str], errors: Array) -> str:
    # The plain mean is ruled by lost tracks, the geometric one by the ordinary runs.
    means = np.column_stack([errors.mean(axis=1), _geometric_mean(errors)])
    ahead = ["", *(verdict((means[0] < mean).all()) for mean in means[1:])]
    header = ["Drift, %", *names, "Mean", "Geometric mean", "Target: adaptive ahead in both"]
    return table(header, zip(kernels, *errors.T, *means.T, ahead, strict=True))


def _geometric_mean(rows: Array) -> Array:
    means: Array = np.exp(np.log(rows).mean(axis=1))
    return means
