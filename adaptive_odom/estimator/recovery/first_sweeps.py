"""Steadies a map's first two scans by the gyro, if they then fit each other better."""

from __future__ import annotations

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.estimator.registration.solver import Solver
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.estimator.registration.workspace import Workspace

Pair = tuple[ThinnedScan, ThinnedScan]


def best_pair(
    solver: Solver,
    work: Workspace,
    raw: Pair,
    ripples: tuple[Ripple, Ripple] | None,
    start: Motion,
    prior: Motion,
) -> Pair:
    """Leaves the map with the first of the pair in it, at `start`. Nothing has vouched for the IMU
    yet, and the frame of all later poses rests on this scan.
    """
    if ripples is None:
        return raw

    def map_first(pair: Pair) -> None:
        work.map.clear()
        work.map.insert(pair[0], start)

    def score(pair: Pair) -> float:
        map_first(pair)
        work.problem.load(pair[1], rigid=True)
        return solver.align(work.problem, prior).support.score

    first, second = map(work.steadier.steadied, raw, ripples)
    best = max(raw, (first, second), key=score)
    map_first(best)
    return best
