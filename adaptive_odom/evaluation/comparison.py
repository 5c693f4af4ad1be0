"""Every kernel and swept setting on every recording, each run in a result folder of its own."""

from __future__ import annotations

import itertools
import re
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from adaptive_odom.config import with_values
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.draft import Draft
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
    swept: str = ""  # as in "effort=0.5 deskew=false"

    @property
    def label(self) -> str:
        """What tells it from the other runs on its recording."""
        return f"{self.kernel} {self.swept}".rstrip()


def plan(
    template: Job,
    data: Sequence[Path],
    kernels: Sequence[str],
    out: Path,
    sweeps: Mapping[str, Sequence[Any]] | None = None,
) -> list[Entry]:
    """Each combination of the values in `sweeps` runs with each kernel.

    ValueError if a combination is not valid, or if the results would replace an input.
    """
    if not kernels:
        raise ValueError("no kernel is named")
    choices = ([(key, value) for value in values] for key, values in (sweeps or {}).items())
    variants = list(itertools.product(dict.fromkeys(kernels), *choices))
    entries = []
    for name, path in _names(data).items():
        for kernel, *values in variants:
            config = with_values(replace(template.config, kernel=kernel), dict(values))
            swept = [f"{key}={_as_typed(value)}" for key, value in values]
            folder = out / _folder_name(name) / _folder_name("+".join([kernel, *swept]))
            job = replace(template, data=path, config=config)
            entries.append(Entry(name, kernel, job, folder, swept=" ".join(swept)))
    if len({entry.folder for entry in entries}) < len(entries):
        raise ValueError("two recordings, kernels or values are too alike in name to share --out")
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
        has_rows = all((entry.folder / n).exists() for n in (results.POSES_TUM, results.SCANS))
        if has_rows and metrics["ending"] in ("complete", "cut_off"):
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
                _store(entry, outcome)
                _mark_outdated(pending)
            yield entry


def _store(entry: Entry, files: dict[str, bytes]) -> None:
    draft = Draft(entry.job, entry.folder)
    for name in sorted(files, key=lambda name: name == results.METRICS):
        if not (draft.folder / name).exists():  # else it is the job's own settings
            write_atomically(draft.folder / name, files[name])
    draft.publish(spared=[])
    entry.metrics = results.read_metrics(entry.folder / results.METRICS)


def _mark_outdated(entries: Sequence[Entry]) -> None:
    """Once one earlier result is replaced, a later call must not take up the others beside it."""
    for entry in entries:
        if entry.metrics is None and (file := entry.folder / results.METRICS).exists():
            file.replace(entry.folder / results.OUTDATED_METRICS)


def _as_typed(value: Any) -> str:
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value).lower() if isinstance(value, bool) else str(value)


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
