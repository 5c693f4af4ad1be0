"""Every kernel on every recording, each pair in a result folder of its own."""

from __future__ import annotations

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.workers import Runner
from adaptive_odom.io.atomic import write_atomically
from adaptive_odom.io.paths import absolute

TABLE = "comparison.csv"


@dataclass
class Entry:
    recording: str
    kernel: str
    job: Job
    folder: Path
    metrics: dict[str, Any] | None = None
    failure: str = ""


def plan(template: Job, data: Sequence[Path], kernels: Sequence[str], out: Path) -> list[Entry]:
    """ValueError if the results would replace an input."""
    if not kernels:
        raise ValueError("no kernel is named")
    entries = []
    for name, path in _names(data).items():
        for kernel in dict.fromkeys(kernels):
            config = replace(template.config, kernel=kernel)
            folder = out / _folder_name(name) / _folder_name(kernel)
            entries.append(Entry(name, kernel, replace(template, data=path, config=config), folder))
    if len({entry.folder for entry in entries}) < len(entries):
        raise ValueError("two recordings or kernels have names too alike to share one --out")
    inputs = [file for path in data for file in replace(template, data=path).inputs()]
    outputs = [file for entry in entries for file in results.files_of(entry.job, entry.folder)]
    results.protect_inputs(inputs, [*outputs, out / TABLE, out / results.REPORT])
    return entries


def resume(entries: Sequence[Entry]) -> None:
    """Take up what earlier calls finished. ValueError if a folder holds another job's results."""
    for entry in entries:
        if not (entry.folder / results.METRICS).exists():
            continue
        metrics = results.read_metrics(entry.folder / results.METRICS)
        if changes := entry.job.changes_since(metrics["job"]):
            raise ValueError(
                f"{entry.folder} holds other results: {', '.join(changes)}; "
                "choose another --out, or give --overwrite"
            )
        has_poses = (entry.folder / results.POSES_TUM).exists()
        if has_poses and metrics["ending"] in ("complete", "cut_off"):
            entry.metrics = metrics


def complete(entries: Sequence[Entry], runner: Runner) -> Generator[Entry, None, None]:
    """Run the entries that have no metrics yet, and yield each once it is stored or has failed."""
    pending = [entry for entry in entries if entry.metrics is None]
    if not pending:
        return
    with closing(runner([entry.job for entry in pending])) as outcomes:
        for number, outcome in outcomes:
            entry = pending[number]
            if isinstance(outcome, str):
                entry.failure = outcome
            else:
                _forget_outdated(pending)
                results.clear(entry.job, entry.folder)
                for name, content in outcome.items():
                    if not (entry.folder / name).exists():  # else it is the job's own settings
                        write_atomically(entry.folder / name, content)
                entry.metrics = results.read_metrics(entry.folder / results.METRICS)
            yield entry


def _forget_outdated(entries: Sequence[Entry]) -> None:
    """Once one earlier result is replaced, a later call must not take up the others beside it."""
    for entry in entries:
        if entry.metrics is None:
            (entry.folder / results.METRICS).unlink(missing_ok=True)


def _names(data: Sequence[Path]) -> dict[str, Path]:
    """Each recording under the shortest end of its path that tells it from the others."""
    paths = list(dict.fromkeys(absolute(path) for path in data))
    names = {}
    for path in paths:
        depth = 1
        while sum(other.parts[-depth:] == path.parts[-depth:] for other in paths) > 1:
            depth += 1
        names["/".join(path.parts[-depth:])] = path
    return names


def _folder_name(name: str) -> str:
    return re.sub(r"^\.|[^\w.+-]", "_", name)
