"""One table for each promise about aiding."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from adaptive_odom.evaluation.metrics import absolute_error
from adaptive_odom.geometry import Array, invert
from benchmarks import report
from benchmarks.inertial import cases, peers
from benchmarks.inertial.cost import cost
from benchmarks.inertial.trials import (
    BOTH,
    IMU,
    NEITHER,
    SHAKEN,
    STARTS,
    THIRDS,
    WHEELS,
    Trial,
    runs_of,
)
from benchmarks.ours import Run
from benchmarks.peer_record import peer_figures
from benchmarks.plan import Plan
from benchmarks.recordings import has_real_data
from benchmarks.report import table, verdict
from benchmarks.sequences import SIMULATED
from benchmarks.stress import HARD_SEEDS
from benchmarks.uncertainty import nees, step_errors

PAGE = report.PAGE.with_name("aiding.md")
KITTI_LAG = 0.065  # seconds


def _grid(part: str, names: Iterable[str], ways: tuple, plan: Plan) -> list[Trial]:
    chosen = product(plan.among(names), ways, plan.aided_seeds)
    return [Trial(name, seed, part=part, aids=aids) for name, aids, seed in chosen]


def _kitti_trials(plan: Plan) -> list[Trial]:
    chosen = product(plan.among(["kitti-00"]), (Trial.variation, *THIRDS), (IMU, NEITHER))
    return [Trial(name, 0, variation, part="kitti", aids=aids) for name, variation, aids in chosen]


TRIALS: dict[str, Callable[[Plan], list[Trial]]] = {
    "motions": partial(_grid, "motions", cases.REAL_MOTIONS, (IMU, NEITHER)),
    "vibration": partial(_grid, "vibration", SHAKEN, (IMU, NEITHER)),
    "kitti": _kitti_trials,
    "tunnel": partial(_grid, "tunnel", ["bare_tunnel"], (NEITHER, IMU, WHEELS, BOTH)),
    "scenes": partial(_grid, "scenes", SIMULATED, (NEITHER, IMU, BOTH)),
}


def motions(plan: Plan) -> str:
    rows = []
    for case, (aided, alone) in _by_sequence("motions", plan):
        ours, name = max(run.score.ate for run in aided), case.name
        theirs = peer_figures(plan, f"{name}: ate", peers.PEERS, partial(_peer_ate, plan, name))
        half_the_best = min((ate / 2 for ate in theirs if not np.isnan(ate)), default=np.inf)
        met = ours <= (1.0 if "ceiling" in name else min(0.03, half_the_best))
        without = max(run.score.ate for run in alone)
        rows.append([name, ours, without, *theirs, _nees(aided), verdict(met)])
    return table(["ATE, m", "With IMU", "Without", *peers.PEERS, "NEES", "Target"], rows)


def ceilings(plan: Plan) -> str:
    rows = []
    for name in plan.among(name for name in cases.REAL_MOTIONS if "ceiling" in name):
        ways = (
            runs_of((Trial(name, 0, start, part="ceilings", aids=aids) for start in STARTS), plan)
            for aids in (IMU, NEITHER)
        )
        aided, alone = ([run.score for run in runs] for runs in ways)
        ours, without = (float(np.median([each.ate for each in way])) for way in (aided, alone))
        worst, silent = max(each.ate for each in aided), max(each.silent for each in aided)
        rows.append([name, ours, without, worst, silent, verdict(ours <= without and silent <= 1)])
    columns = ["With IMU", "Without", "Worst with IMU", "Most silent steps, %", "Target"]
    return table(["Median ATE, m", *columns], rows)


def traffic(plan: Plan) -> str:
    rows = []
    for name, aids in product(plan.among(("lorry_start", "jam", "jam_start")), (WHEELS, BOTH)):
        runs = runs_of((Trial(name, seed, aids=aids) for seed in range(HARD_SEEDS)), plan)
        shares = [100 * _end_error(run) / run.score.path for run in runs]
        from_rest = max(s for s, run in zip(shares, runs, strict=True) if _has_stood(run))
        silent = max(run.score.silent for run in runs)
        met = silent <= 5 and (aids == WHEELS or from_rest <= 10)
        rows.append([name, " and ".join(aids), from_rest, max(shares), silent, verdict(met)])
    errors = ["Error at the end, from rest, %", "From any speed, %", "Silent steps, %"]
    return table(["Worst seed", "Aided by", *errors, "Target: 10, 5"], rows)


def vibration(plan: Plan) -> str:
    rows = []
    for case, ways in _by_sequence("vibration", plan):
        aided, alone = (max(map(attitude_error, runs)) for runs in ways)
        rows.append([case.name, aided, alone, verdict(aided < 0.3)])
    return table(["RMS attitude error, degrees", "With IMU", "Without", "Target: 0.3"], rows)


def kitti(plan: Plan) -> str:
    rows: list[list] = []
    for case, ((aided,), (alone,)) in _by_sequence("kitti", plan):
        offset, ours, without = float(np.nanmedian(aided.clock_offsets)), aided.score, alone.score
        bound = 1.1 * rows[0][1] if rows else without.drift
        met = ours.drift <= bound and abs(offset - KITTI_LAG) <= 0.01
        figures = ours.drift, without.drift, ours.ate, without.ate, 1000 * offset
        rows.append([case.variation, *figures, 100 * aided.imu_used.mean(), verdict(met)])
    errors = ["Drift, %", "Without", "ATE, m", "Without"]
    return table(["Scans", *errors, "Offset, ms", "Used, %", "Target"], rows)


def tunnel(plan: Plan) -> str:
    rows = []
    for _, ways in _by_sequence("tunnel", plan):
        for label, runs in zip(("Neither", "IMU", "Wheels", "Both"), ways, strict=True):
            worst = 100 * max(map(_end_error, runs)) / (cases.BARE[1] - cases.BARE[0])
            rows.append([label, worst, verdict(worst <= 1) * (label in ("Wheels", "Both"))])
    return table(["Aided by", "Error at the end, % of 200 m", "Target: 1"], rows)


def scenes(plan: Plan) -> str:
    rows = []
    for case, ways in _by_sequence("scenes", plan):
        errors = [1000 * float(np.mean([run.score.ate for run in runs])) for runs in ways]
        honesty = list(map(_nees, ways))
        harmless = max(errors[1:]) <= 1.1 * errors[0]
        honest = all(0.3 <= value <= 3 for value in honesty[1:])
        rows.append([case.name, *errors, verdict(harmless), *honesty, verdict(honest)])
    aids = ["Unaided", "IMU", "IMU, wheels"]
    return table(["ATE, mm, and NEES", *aids, "Target: ≤ 1.1 times", *aids, "Target: 0.3-3"], rows)


PARTS = {
    each.__name__: each
    for each in (motions, ceilings, vibration, kitti, tunnel, traffic, scenes, cost)
}


def can_run(part: str) -> bool:
    return has_real_data() or part not in ("motions", "ceilings", "kitti")


def of(part: str, plan: Plan) -> str:
    text = PARTS[part](plan)
    if plan.write:
        report.rewrite(PAGE, part, report.without_targets(text))
    return text


def attitude_error(run: Run) -> float:
    """RMS, in degrees."""
    if not np.isfinite(run.poses).all():
        return np.inf
    ours, true = ((invert(path[0]) @ path)[:, :3, :3] for path in _paired(run))
    turns = Rotation.from_matrix(true.transpose(0, 2, 1) @ ours).magnitude()
    return float(np.degrees(np.sqrt(np.square(turns).mean())))


def _by_sequence(part: str, plan: Plan) -> Iterator[tuple[Trial, list[list[Run]]]]:
    """Each sequence, with its runs by aids and seed."""
    trials, found = TRIALS[part](plan), {}
    for trial, run in zip(trials, runs_of(trials, plan), strict=True):
        sequence = Trial(trial.name, variation=trial.variation)
        found.setdefault(sequence, {}).setdefault(trial.aids, []).append(run)
    return ((sequence, list(ways.values())) for sequence, ways in found.items())


def _end_error(run: Run) -> float:
    off = (invert(run.poses[-1]) @ invert(run.reference[0]) @ run.reference[-1])[:3, 3]
    return float(np.linalg.norm(off))


def _has_stood(run: Run) -> bool:
    return bool(np.linalg.norm(np.diff(run.reference[:, :3, 3], axis=0), axis=1).min() < 0.005)


def _paired(run: Run) -> tuple[Array, Array]:
    known = np.isfinite(run.reference).all(axis=(1, 2))
    return run.poses[known], run.reference[known]


def _nees(runs: list[Run]) -> float:
    return float(
        np.mean([nees(step_errors(*_paired(run)), run.covariances[1:]).mean() for run in runs])
    )


def _peer_ate(plan: Plan, name: str, peer: str) -> float:
    """The worst seed's, in the best setting. Infinite if it follows under half of the scans."""
    worst = 0.0
    for seed in plan.aided_seeds:
        run, errors = cases.real_motion(name, seed), [np.inf]
        for setting in peers.PEERS[peer]:
            stamps, poses = peers.track_of(peer, setting, f"{name} {seed}", run)
            if 2 * len(poses) > len(run.scans) and np.isfinite(poses).all():
                errors.append(absolute_error(poses, peers.reference_at(run, stamps)))
        worst = max(worst, min(errors))
    return worst
