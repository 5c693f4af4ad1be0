"""What the guard records of the runs with an IMU and wheels."""

from __future__ import annotations

from benchmarks.inertial import tables
from benchmarks.inertial.trials import runs_of
from benchmarks.outcome import Outcome
from benchmarks.plan import Plan


def outcomes(plan: Plan) -> list[Outcome]:
    found = []
    for part, trials_of in tables.TRIALS.items():
        for run in runs_of(trials_of(plan), plan) if tables.can_run(part) else ():
            errors = {"ATE, m": run.score.ate, "attitude, degrees": tables.attitude_error(run)}
            if part == "kitti":
                errors["drift, %"] = run.score.drift
            found.append(Outcome(part, str(run.case), run.score.failures, errors))
        if plan.write:
            tables.of(part, plan)
    return found
