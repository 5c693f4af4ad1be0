"""The guarded parts. Each gives its outcomes, and with `plan.write` also its tables."""

from __future__ import annotations

import importlib
from collections.abc import Callable

from benchmarks import accuracy, robustness, stress
from benchmarks.ours import TRACK_KEPT, Case, runs_of
from benchmarks.outcome import Outcome
from benchmarks.parts import PACKAGES, tables_of
from benchmarks.plan import Plan


def _of_cases(cases: list[Case], plan: Plan) -> list[Outcome]:
    return [
        Outcome(
            str(Case(run.case.name, reported=run.case.reported)),
            str(run.case),
            run.score.failures,
            {"drift, %": run.score.drift, "ATE, m": run.score.ate},
        )
        for run in runs_of(cases, plan)
    ]


def _real(plan: Plan) -> list[Outcome]:
    return _of_cases(accuracy.real_cases(plan), plan) + [
        Outcome(name, name, errors={"jitter, mm": accuracy.queue_jitter(plan)})
        for name in plan.among(["queue"])
    ]


def _dropouts(plan: Plan) -> list[Outcome]:
    outcomes = []
    for each in robustness.dropout_errors(plan):
        for kind, errors in (
            ("30 % dropped", {"drift, %": each.dropped}),
            ("2 s gap", {"across, %": each.across, "drift after, %": each.after}),
        ):
            failures = ("lost",) * (not all(error < TRACK_KEPT for error in errors.values()))
            outcomes.append(Outcome(each.name, f"{kind}, seed {each.seed}", failures, errors))
    return outcomes


_OF_ODOMETRY: dict[str, Callable[[Plan], list[Outcome]]] = {
    "real": _real,
    "starts": lambda plan: _of_cases(stress.start_cases(plan), plan),
    "simulated": lambda plan: _of_cases(accuracy.simulated_cases(plan), plan),
    "dropouts": _dropouts,
    "hard": lambda plan: _of_cases(stress.hard_cases(plan), plan),
    "stress": lambda plan: _of_cases(stress.stress_cases(plan), plan),
}
GUARDED = ("real", "starts", "simulated", "dropouts", "hard", *PACKAGES, "stress")  # longest last
# The parts that need no run beyond those of these guarded ones.
_SHARING = {"covariance": {"simulated"}, "tails": {"real", "simulated", "hard", "stress"}}


def write_shared_tables(done: list[str], plan: Plan) -> None:
    for part, needs in _SHARING.items():
        if needs <= set(done):
            tables_of(part, plan)


def outcomes_of(part: str, plan: Plan) -> list[Outcome]:
    if part in PACKAGES:
        return list(importlib.import_module(f"benchmarks.{part}.outcomes").outcomes(plan))
    outcomes = _OF_ODOMETRY[part](plan)
    if plan.write:
        tables_of(part, plan)
    return outcomes
