"""Accuracy beside the peers, on real recordings and on simulated scenes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from adaptive_odom.evaluation.metrics import jitter
from benchmarks.ours import MOST_SILENT, OURS, Case, runs_of
from benchmarks.peer_runs import peer_run, peer_score
from benchmarks.peers import ADAPTERS, Peer
from benchmarks.plan import Plan
from benchmarks.recordings import REAL
from benchmarks.report import figure, table, verdict
from benchmarks.sequences import SIMULATED

LEVEL = 1.05  # of the best peer's error: the references cannot tell closer figures apart
MOST_DRIFT = {"kitti-00": 0.51, "kitti-00-uncorrected": 0.60, "kitti-00-dense": 0.67}  # percent
UNRANKED = ("roundabout",)  # its reference shows only gross failure


def real(plan: Plan) -> str:
    names = plan.among(name for name in REAL if name != "queue")
    runs = runs_of(map(Case, names), plan)
    own, drift, ate = [], [], []
    for name, run in zip(names, runs, strict=True):
        ours, limit = run.score, MOST_DRIFT.get(name, math.inf)
        figures = [ours.path, ours.drift, ours.ate, ours.silent, run.not_ok, run.milliseconds]
        target = f"≤ {limit:.2f} %: " * (name in MOST_DRIFT)
        met = verdict(ours.silent <= MOST_SILENT and round(ours.drift, 2) <= limit)
        own.append([name, len(run.poses), *figures, target + met])
        for rows, measure in ((drift, "drift"), (ate, "ate")):
            mine, peers = getattr(ours, measure), _peers(plan, name, (0,), measure)
            ranked = name not in UNRANKED and not math.isnan(_best(peers))
            rows.append([name, mine, *peers, verdict(mine <= LEVEL * _best(peers)) * ranked])

    figures_header = ["Path, m", "Drift, %", "ATE, m", "Silent steps, %", "Not `ok`, %", "CPU ms"]
    level = f"Target: ≤ {LEVEL} × the best peer"
    tables = [
        table([OURS, "Scans", *figures_header, "Target: drift; silent ≤ 1 %"], own),
        table(["Drift, %", OURS, *ADAPTERS, level], drift),
        table(["ATE, m", OURS, *ADAPTERS, level], ate),
    ]
    return "\n".join(tables + [_queue(plan) for _ in plan.among(["queue"])])


def simulated(plan: Plan) -> str:
    names = plan.among(SIMULATED)
    runs = runs_of((Case(name, seed) for name in names for seed in plan.seeds), plan)
    rows = []
    for name in names:
        errors = [run.score.drift for run in runs if run.case.name == name]
        ours, worst = float(np.mean(errors)), max(errors)
        best = _best(_peers(plan, name, plan.seeds, "drift"))
        met = "no peer stored" if math.isnan(best) else verdict(ours <= best / 2)
        ratio = f"{figure(ours / best)}: {'exempt' if name == 'tunnel' else met}"
        rows.append([name, ours, worst, verdict(worst <= 2), ratio])
    targets = ["Target: worst ≤ 2 %", "Target: mean ≤ 0.5 × the best peer's"]
    return table([f"{OURS}, drift, %", "Mean", "Worst seed", *targets], rows)


def simulated_peers(plan: Plan) -> str:
    rows = [[name, *_peers(plan, name, plan.seeds, "drift")] for name in plan.among(SIMULATED)]
    return table(["Drift, %", *ADAPTERS], rows)


def _queue(plan: Plan) -> str:
    def millimetres(peer: Peer) -> float:
        run = peer_run(peer, "queue", 0, plan.run_peers)
        return math.nan if run is None else 1000 * jitter(run["poses"])

    ours = 1000 * jitter(runs_of([Case("queue")], plan)[0].poses)
    peers = _better_setting(millimetres)
    row = ["queue", ours, *peers, verdict(not ours > peers[0] / 2)]
    return table(["Jitter, mm", OURS, *ADAPTERS, "Target: ≤ KISS-ICP / 2"], [row])


def _peers(plan: Plan, name: str, seeds: tuple[int, ...], measure: str) -> list[float]:
    """Each peer's mean over the seeds; NaN where a run is missing."""

    def mean(peer: Peer) -> float:
        scores = [peer_score(peer, name, seed, plan.run_peers) for seed in seeds]
        return float(np.mean([getattr(each, measure) if each else math.nan for each in scores]))

    return _better_setting(mean)


def _better_setting(error_of: Callable[[Peer], float]) -> list[float]:
    """No peer is judged by its defaults alone, where its authors advise others."""
    errors = [(error_of(Peer(name, advised=True)), error_of(Peer(name))) for name in ADAPTERS]
    return [
        advised if math.isnan(advised) else _best([advised, plain]) for advised, plain in errors
    ]


def _best(errors: Iterable[float]) -> float:
    return min((error for error in errors if not math.isnan(error)), default=math.nan)
