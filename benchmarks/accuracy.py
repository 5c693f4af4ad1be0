"""Accuracy beside the peers, on simulated scenes and on real recordings."""

from __future__ import annotations

import numpy as np

from adaptive_odom.evaluation.metrics import jitter, segment_error
from benchmarks.ours import OURS, SEGMENT, TRACK_KEPT, estimates_on, poses_of
from benchmarks.peer_runs import peer_error, peer_poses
from benchmarks.peers import PEERS, Peer
from benchmarks.plan import Plan
from benchmarks.report import figure, table, verdict
from benchmarks.sequences import load


def simulated(plan: Plan) -> str:
    rows = []
    for name in plan.scenes:
        errors = np.array([_errors(plan, name, seed) for seed in plan.seeds])
        ours, *peers = errors.mean(axis=0)
        worst, ratio = errors[:, 0].max(), ours / min(peers)
        met = "exempt" if name == "tunnel" else verdict(ratio <= 0.5 and worst <= 2)
        rows.append([name, ours, worst, *peers, ratio, met])
    target = "Target: ratio ≤ 0.5, worst ≤ 2 %"
    return table(["Scene", OURS, "Worst seed", *PEERS, "Ratio to best peer", target], rows)


def real(plan: Plan) -> str:
    kiss = 1 + PEERS.index(Peer("KISS-ICP"))
    rows = []
    for length in (SEGMENT, 20.0):
        errors = _errors(plan, "kitti-01", length=length)
        limit = 1.05 * errors[kiss]
        rows.append(_row("kitti-01", f"% over {length:g} m", errors, limit, "1.05 × KISS-ICP"))
    errors = _errors(plan, "roundabout")
    rows.append(["roundabout", "% over 10 m", *errors, "none: coarse reference", ""])

    queue = load("queue")
    ours = poses_of(estimates_on("queue", 0, plan.config))
    paths = [ours, *(peer_poses(peer, queue) for peer in PEERS)]
    jitters = [1000 * jitter(path) for path in paths]
    rows.append(_row("queue", "jitter, mm", jitters, jitters[kiss] / 2, "KISS-ICP / 2"))
    rows.append(_row("hall", "% over 10 m", _errors(plan, "hall"), TRACK_KEPT, "keeps track"))
    return table(["Sequence", "Measure", OURS, *PEERS, "Target", ""], rows)


def _errors(plan: Plan, name: str, seed: int = 0, length: float = SEGMENT) -> list[float]:
    """Ours, then each peer's."""
    sequence = load(name, seed)
    assert sequence.reference is not None
    poses = poses_of(estimates_on(name, seed, plan.config))
    ours = segment_error(poses, sequence.reference, length)
    return [ours, *(peer_error(peer, sequence, seed, length) for peer in PEERS)]


def _row(name: str, measure: str, values: list[float], limit: float, why: str) -> list[object]:
    return [name, measure, *values, f"≤ {figure(limit)} ({why})", verdict(values[0] <= limit)]
