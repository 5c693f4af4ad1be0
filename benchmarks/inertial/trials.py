"""Our runs with and without aids, which the tables and the guard share."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from benchmarks import ours
from benchmarks.inertial import cases
from benchmarks.inertial.runs import Run
from benchmarks.jobs import results_of
from benchmarks.plan import Plan
from benchmarks.replay import replay_in

NEITHER, IMU, WHEELS, BOTH = (), ("imu",), ("wheels",), ("imu", "wheels")
THIRDS = tuple(f"every 3rd scan from {first}" for first in range(3))
STARTS = {f"from {second} s": 10 * second for second in range(0, 25, 5)}  # their first scans
SHAKEN = ("street", "swung_hall")


def _kitti(variation: str) -> Run:
    whole = cases.recorded("kitti-00")
    chosen = slice(THIRDS.index(variation), None, 3) if variation in THIRDS else slice(None)
    return replace(whole, scans=whole.scans[chosen], reference=whole.reference[chosen])


def _from_a_later_start(trial: Trial) -> Run:
    whole, first = cases.real_motion(trial.name), STARTS[trial.variation]
    return replace(whole, scans=whole.scans[first:], reference=whole.reference[first:])


_INPUTS: dict[str, Callable[[Trial], Run]] = {
    "motions": lambda trial: cases.real_motion(trial.name, trial.seed),
    "ceilings": _from_a_later_start,
    "vibration": lambda trial: cases.shaken(trial.name, trial.seed),
    "kitti": lambda trial: _kitti(trial.variation),
    "tunnel": lambda trial: cases.bare_tunnel(trial.seed),
    "scenes": lambda trial: cases.simulated(trial.name, trial.seed),
}


@dataclass(frozen=True)
class Trial(ours.Case):
    part: str = "scenes"
    aids: tuple[str, ...] = NEITHER

    def __str__(self) -> str:
        return f"{super().__str__()}, {' and '.join(self.aids) or 'unaided'}"


def runs_of(trials: Iterable[Trial], plan: Plan) -> list[ours.Run]:
    """An unaided run that the odometry's own parts make too is made once."""
    trials = list(trials)
    shared = [each for each in trials if each.part in ("kitti", "scenes") and not each.aids]
    own = [each for each in trials if each not in shared]
    plain = (ours.Case(each.name, each.seed, each.variation) for each in shared)
    runs = ours.runs_of(plain, plan) + results_of(_run, own, plan)
    by_trial = dict(zip(shared + own, runs, strict=True))
    return [replace(by_trial[trial], case=trial) for trial in trials]


def _run(plan: Plan, trial: Trial) -> ours.Run:
    given = _INPUTS[trial.part](trial)
    settings = {"threads": 1, "device": plan.device}
    _, poses, *others = replay_in(plan.tree, given.inputs, settings, given.aids(trial.aids))
    return ours.Run(trial, poses, given.reference, *others)
