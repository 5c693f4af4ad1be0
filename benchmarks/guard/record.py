"""The recorded outcomes: a file for each part, with a line for each run."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from pathlib import Path

from adaptive_odom.io.atomic import write_atomically
from benchmarks.outcome import Outcome

FOLDER = Path(__file__).resolve().parents[1] / "record"
FORMAT_VERSION = 1
DIVERGED = 1e30  # JSON has no infinity


def read(part: str) -> list[Outcome]:
    file = FOLDER / f"{part}.json"
    if not file.exists():
        return []
    record = json.loads(file.read_text(encoding="utf-8"))
    if record["format_version"] != FORMAT_VERSION:
        raise ValueError(f"{file} has format {record['format_version']}, not {FORMAT_VERSION}")
    return [Outcome(**run | {"failures": tuple(run["failures"])}) for run in record["runs"]]


def write(part: str, outcomes: list[Outcome], keep_others: bool) -> None:
    runs = {(each.group, each.run): each for each in (read(part) if keep_others else []) + outcomes}
    lines = ",\n".join(json.dumps(asdict(each), ensure_ascii=False) for each in runs.values())
    text = f'{{"format_version": {FORMAT_VERSION}, "runs": [\n{lines}\n]}}\n'
    write_atomically(FOLDER / f"{part}.json", text.encode())


def as_recorded(outcome: Outcome) -> Outcome:
    """With four digits, and without the errors that the run could not measure."""
    errors = {
        name: float(f"{min(value, DIVERGED):.4g}")
        for name, value in outcome.errors.items()
        if not math.isnan(value)
    }
    return Outcome(outcome.group, outcome.run, outcome.failures, errors)
