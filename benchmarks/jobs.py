"""Runs jobs one to a core, and keeps each result for as long as the code stays the same."""

from __future__ import annotations

import hashlib
import pickle
import shutil
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

from adaptive_odom.io.atomic import write_atomically
from benchmarks import store
from benchmarks.plan import Plan
from benchmarks.processes import fresh_processes

Job = TypeVar("Job")
Result = TypeVar("Result")
VERSIONS_KEPT = 10  # so that undoing a change costs no run


def results_of(
    work: Callable[[Plan, Job], Result], jobs: Iterable[Job], plan: Plan
) -> list[Result]:
    """`work` may depend on the plan's `config` and `tree` only. A job is known by its repr."""
    folder = _folder_for(plan)
    files = [(job, folder / _short_hash(work.__module__, work.__name__, job)) for job in jobs]
    if missing := {file: job for job, file in files if not file.exists()}:
        with fresh_processes(plan.jobs) as pool:
            done = pool.map(partial(_do_and_keep, work, plan), missing.values(), missing)
            list(tqdm(done, total=len(missing), unit="run", leave=False, disable=None))
    return [pickle.loads(file.read_bytes()) for _, file in files]


def _do_and_keep(work: Callable[[Plan, Job], Result], plan: Plan, job: Job, file: Path) -> None:
    write_atomically(file, pickle.dumps(work(plan, job)))


def _folder_for(plan: Plan) -> Path:
    other_code = plan.tree and store.code_digest(plan.tree / "adaptive_odom")
    folder = store.STORE / "runs" / _short_hash(store.code_digest(), other_code, plan.device)
    folder.mkdir(parents=True, exist_ok=True)
    folder.touch()
    for old in sorted(folder.parent.iterdir(), key=lambda f: -f.stat().st_mtime)[VERSIONS_KEPT:]:
        shutil.rmtree(old, ignore_errors=True)
    return folder


def _short_hash(*things: object) -> str:
    return hashlib.sha256(repr(things).encode()).hexdigest()[:20]
