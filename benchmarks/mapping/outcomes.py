"""What the guard records of loop closure and localisation: a run for each row of their tables."""

from __future__ import annotations

import importlib
from pathlib import Path

import adaptive_odom.mapping
from benchmarks import report, store
from benchmarks.jobs import results_of
from benchmarks.mapping.__main__ import PARTS
from benchmarks.outcome import Outcome
from benchmarks.plan import Plan
from benchmarks.recordings import has_real_data

GUARDED = ("real", "simulated", "localisation", "laser", "extension")
ERRORS = ("ATE after, m", "Error after, m", "RMS error, m", "Worst, m")  # columns
PAGE = report.PAGE.with_name("mapping.md")


def outcomes(plan: Plan) -> list[Outcome]:
    parts = [part for part in plan.among(GUARDED) if has_real_data() or part == "simulated"]
    code = store.digest_of(Path(adaptive_odom.mapping.__file__).parent, Path(__file__).parent)
    found = []
    texts = results_of(_tables, [(part, code) for part in parts], plan)
    for part, text in zip(parts, texts, strict=True):
        for row in report.rows_of(text):
            errors = {name: report.value_of(row[name]) for name in ERRORS if name in row}
            missed = any(report.MISS in cell for cell in row.values())
            found.append(Outcome(part, next(iter(row.values())), ("missed",) * missed, errors))
        if plan.write:
            report.rewrite(PAGE, part, report.without_targets(text))
    return found


def _tables(_: Plan, job: tuple[str, str]) -> str:
    part = job[0]
    return str(getattr(importlib.import_module(f"benchmarks.mapping.{PARTS[part]}"), part)())
