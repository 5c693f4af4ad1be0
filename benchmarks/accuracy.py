"""Accuracy beside the peers, on real recordings and on simulated scenes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from adaptive_odom.evaluation.metrics import jitter
from benchmarks.ours import OURS, Case, runs_of
from benchmarks.peer_record import peer_figures
from benchmarks.peer_runs import peer_run, peer_score
from benchmarks.peers import ADAPTERS, Peer
from benchmarks.plan import Plan
from benchmarks.recordings import REAL
from benchmarks.report import figure, table, verdict
from benchmarks.scores import MOST_SILENT
from benchmarks.sequences import SIMULATED

LEVEL = 1.05  # of the best peer's error: the references cannot tell closer figures apart
MOST_DRIFT = {"kitti-00": 0.51, "kitti-00-uncorrected": 0.60, "kitti-00-dense": 0.67}  # percent
UNRANKED = ("roundabout",)  # its reference shows only gross failure


def real_cases(plan: Plan) -> list[Case]:
    return [Case(name) for name in plan.among(REAL) if name != "queue"]


def simulated_cases(plan: Plan) -> list[Case]:
    return [Case(name, seed) for name in plan.among(SIMULATED) for seed in plan.seeds]


def real(plan: Plan) -> str:
    own, drift, ate = [], [], []
    for run in runs_of(real_cases(plan), plan):
        name = run.case.name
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
    runs, rows = runs_of(simulated_cases(plan), plan), []
    for name in plan.among(SIMULATED):
        errors = [run.score.drift for run in runs if run.case.name == name]
        ours, worst = float(np.mean(errors)), max(errors)
        best = _best(_peers(plan, name, plan.seeds, "drift"))
        met = "no peer recorded" if math.isnan(best) else verdict(ours <= best / 2)
        ratio = f"{figure(ours / best)}: {'exempt' if name == 'tunnel' else met}"
        rows.append([name, ours, worst, verdict(worst <= 2), ratio])
    targets = ["Target: worst ≤ 2 %", "Target: mean ≤ 0.5 × the best peer's"]
    return table([f"{OURS}, drift, %", "Mean", "Worst seed", *targets], rows)


def simulated_peers(plan: Plan) -> str:
    rows = [[name, *_peers(plan, name, plan.seeds, "drift")] for name in plan.among(SIMULATED)]
    return table(["Drift, %", *ADAPTERS], rows)


def queue_jitter(plan: Plan) -> float:
    """In millimetres."""
    return 1000 * jitter(runs_of([Case("queue")], plan)[0].poses)


def _queue(plan: Plan) -> str:
    def millimetres(peer: Peer) -> float:
        return 1000 * jitter(peer_run(peer, "queue", 0)["poses"])

    ours = queue_jitter(plan)
    peers = _better_setting(plan, "queue", "jitter", millimetres)
    row = ["queue", ours, *peers, verdict(not ours > peers[0] / 2)]
    return table(["Jitter, mm", OURS, *ADAPTERS, "Target: ≤ KISS-ICP / 2"], [row])


def _peers(plan: Plan, name: str, seeds: tuple[int, ...], measure: str) -> list[float]:
    """Each peer's mean over the seeds."""

    def mean(peer: Peer) -> float:
        return float(np.mean([getattr(peer_score(peer, name, seed), measure) for seed in seeds]))

    return _better_setting(plan, name, measure, mean)


def _better_setting(
    plan: Plan, sequence: str, measure: str, error_of: Callable[[Peer], float]
) -> list[float]:
    """No peer is judged by its defaults alone, where its authors advise others."""

    def better(name: str) -> float:
        peers = (Peer(name, advised) for advised in (True, False))
        return _best(error_of(peer) for peer in peers if peer.takes(sequence))

    return peer_figures(plan, f"{sequence}: {measure}", ADAPTERS, better)


def _best(errors: Iterable[float]) -> float:
    return min((error for error in errors if not math.isnan(error)), default=math.nan)
