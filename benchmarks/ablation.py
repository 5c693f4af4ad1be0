"""The same pipeline with one thing changed: the kernel, a hand-made weight, or the effort."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.simulation import edge_scenes
from benchmarks.ours import Case, Run, runs_of
from benchmarks.plan import Plan
from benchmarks.recordings import REAL, has_real_data
from benchmarks.report import figure, table, verdict
from benchmarks.sequences import SIMULATED, load
from benchmarks.switches import REJECTION, SWITCHES

Choices = dict[str, dict[str, Any]]  # by label, the fields of a Case
Grid = list[list[list[Run]]]  # by choice, sequence and seed

# Those whose references are good enough to rank by.
RECORDINGS = ("kitti-00", "kitti-00-dense", "campus", "nuscenes", "avia", "avia-shaken", "hall")
# The kinds of place for which the hand-made weights were made.
WEIGHED_SCENES = (
    *("traffic", "motorway", "corridor", "tunnel"),
    *("robot_body", "walkers", "short_grass", "jam_start"),
)
LEARNED, FIXED = ("adaptive", "rko", "srko", "srko_l1"), ("huber", "cauchy", "geman_mcclure")
REAL_WIDTHS = (0.03, 0.1)  # metres
SIMULATED_WIDTHS = (0.003, 0.01, 0.03, 0.1, 0.3)
EFFORTS = (0.5, 1.0, 2.0, 4.0)
NEAR = 1.05  # of an error: the references cannot tell closer figures apart


def ablation(plan: Plan) -> str:
    """After Table I of Chebrolu et al."""
    kernels, names = _kernels(plan, (*LEARNED, "gnc", "l2"), REAL_WIDTHS), plan.among(RECORDINGS)
    shipped = kernels | {"adaptive, no edges": {"off": ("edges",)}}
    bare = {label: choice | {"off": REJECTION} for label, choice in kernels.items()}
    tables = []
    for title, choices in (("With hand-made rejection", shipped), ("Without it", bare)):
        if choices := _chosen(plan, choices):
            errors = _drifts(_grid(plan, names, choices))
            tables.append(_ranking(f"{title}; drift, %", names, list(choices), errors))
    return "\n".join(tables) + _extent(plan)


def weights(plan: Plan) -> str:
    choices = {"As shipped": {}} | _chosen(plan, {f"no {n}": {"off": (n,)} for n in SWITCHES})
    tables = []
    if names := plan.among(RECORDINGS) if has_real_data() else []:
        errors = _drifts(_grid(plan, names, choices))
        rows = zip(choices, *errors.T, _geometric_mean(errors), strict=True)
        tables.append(table(["Drift, %", *names, "Geometric mean"], rows))
    if names := plan.among(WEIGHED_SCENES):
        cells = [list(map(_ate_and_failures, row)) for row in _grid(plan, names, choices)]
        rows = [[label, *row] for label, row in zip(choices, cells, strict=True)]
        tables.append(table(["Median ATE, mm (failed runs)", *names], rows))
    return "\n".join(tables) + _extent(plan)


def edges(plan: Plan) -> str:
    names = plan.among([*edge_scenes.BUILDERS, "corridor", *RECORDINGS * has_real_data()])
    grid = _grid(plan, names, {"with": {}, "without": {"off": ("edges",)}})
    scenes, recordings = [], []
    for name, *ways in zip(names, *grid, strict=True):
        if name in REAL:
            ours, without = (runs[0].score.drift for runs in ways)
            recordings.append(
                [name, ours, without, ours / without, verdict(ours <= NEAR * without)]
            )
        else:
            ours, without = (np.median([run.score.ate for run in runs]) for runs in ways)
            scenes.append([name, *map(_ate_and_failures, ways), ours / without])
    columns = ["With edges", "Without", "Ratio"]
    tables = [table(["Median ATE, mm (failed runs)", *columns], scenes)]
    tables += [table(["Drift, %", *columns, f"Target: ≤ {NEAR}"], recordings)] * bool(recordings)
    return "\n".join(tables) + _extent(plan)


def ablation_simulated(plan: Plan) -> str:
    kernels, names = _kernels(plan, ("adaptive", "l2"), SIMULATED_WIDTHS), plan.among(SIMULATED)
    errors = _drifts(_grid(plan, names, kernels))
    rows = []
    for name, column in zip(names, errors.T, strict=True):
        best = 1 + column[1:].argmin()
        ratio = column[0] / column[best]
        rows.append([name, column[0], [*kernels][best], column[best], ratio, verdict(ratio <= 1.1)])
    header = ["Scene", "adaptive", "Best fixed kernel", "Its drift", "Ratio", "Target: ≤ 1.1"]
    return table(header, rows) + "\n" + _ranking("Drift, %", names, list(kernels), errors)


def effort(plan: Plan) -> str:
    efforts = {f"{each:g}": _changed(plan, effort=each) for each in EFFORTS}
    names = plan.among(RECORDINGS)
    grid = _grid(plan, names, efforts)
    times = np.array([[runs[0].milliseconds for runs in row] for row in grid])
    costs = _geometric_mean(times / times[EFFORTS.index(1.0)])
    errors = _drifts(grid)
    rows = zip(efforts, *errors.T, _geometric_mean(errors), costs, strict=True)
    header = ["`effort`; drift, %", *names, "Geometric mean", "Time, against 1"]
    return table(header, rows) + _extent(plan)


def _kernels(plan: Plan, plain: tuple[str, ...], widths: tuple[float, ...]) -> Choices:
    kernels = {name: _changed(plan, kernel=name) for name in plain}
    for name, width in product(FIXED, widths):
        kernels[f"{name} {width:g}"] = _changed(plan, kernel=name, kernel_scale=width)
    return kernels


def _changed(plan: Plan, **settings: Any) -> dict[str, Any]:
    """Without those at their defaults, so that another part's run is recognised as the same."""
    changed = (item for item in settings.items() if item[1] != getattr(plan.config, item[0]))
    return {"settings": tuple(changed)}


def _chosen(plan: Plan, choices: Choices) -> Choices:
    return {label: choices[label] for label in replace(plan, only=plan.rows).among(choices)}


def _extent(plan: Plan) -> str:
    return f"\nOf each recording, at most the first {plan.scans} scans.\n" * bool(plan.scans)


def _grid(plan: Plan, names: list[str], choices: Choices) -> Grid:
    def cases_of(name: str) -> list[Case]:
        if name not in REAL:
            return [Case(name, seed) for seed in plan.seeds]
        is_cut = plan.scans and plan.scans < len(load(name).scans)
        return [Case(name, scans=plan.scans if is_cut else None)]

    plain = list(map(cases_of, names))
    cases = [replace(case, **each) for row in plain for case in row for each in choices.values()]
    done = dict(zip(cases, runs_of(cases, plan), strict=True))
    return [
        [[done[replace(case, **each)] for case in row] for row in plain]
        for each in choices.values()
    ]


def _drifts(grid: Grid) -> Array:
    return np.array([[np.mean([run.score.drift for run in runs]) for runs in row] for row in grid])


def _ate_and_failures(runs: list[Run]) -> str:
    failed = sum(bool(run.score.failures) for run in runs)
    ate = 1000 * float(np.median([run.score.ate for run in runs]))
    return figure(ate) + f" ({failed})" * bool(failed)


def _ranking(title: str, names: list[str], kernels: list[str], errors: Array) -> str:
    # The plain mean is ruled by lost tracks, the geometric one by the ordinary runs.
    means = _geometric_mean(errors)
    fixed = [mean for k, mean in zip(kernels, means, strict=True) if k.startswith((*FIXED, "l2"))]
    against = means / min(fixed, default=np.nan)
    judged = [k == "adaptive" and bool(fixed) for k in kernels]
    met = [verdict(ratio <= NEAR) * shown for ratio, shown in zip(against, judged, strict=True)]
    header = [title, *names, "Mean", "Geometric mean", "Over the best fixed", f"Target: ≤ {NEAR}"]
    rows = zip(kernels, *errors.T, errors.mean(axis=1), means, against, met, strict=True)
    return table(header, rows)


def _geometric_mean(rows: Array) -> Array:
    means: Array = np.exp(np.log(rows).mean(axis=1))
    return means
