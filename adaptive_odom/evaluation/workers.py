"""Runs jobs in local processes or on a Dask cluster. Either way, a job can only fail alone."""

from __future__ import annotations

import multiprocessing
import signal
import sys
import tempfile
from collections.abc import Callable, Generator, Sequence
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from adaptive_odom.compute import DeviceError
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.libraries import missing_library
from adaptive_odom.evaluation.run import Run
from adaptive_odom.evaluation.summary import is_futile
from adaptive_odom.evaluation.wording import verdict

Outcome = dict[str, bytes] | str  # the files of the result folder, or why there are none
Outcomes = Generator[tuple[int, Outcome], None, None]  # with the job's number, as they finish
Runner = Callable[[Sequence[Job]], Outcomes]


def work(job: Job) -> Outcome:
    """The files travel back as bytes, so a cluster need only share the recordings."""
    try:
        with tempfile.TemporaryDirectory(prefix="adaptive_odom_") as name:
            folder = Path(name)
            metrics = Run(job).execute(folder)
            if metrics["ending"] == "failed":
                return str(metrics["warnings"][-1])
            if is_futile(metrics):
                return f"{verdict(metrics)} {'. '.join(metrics['warnings'][:3])}"
            return {file.name: file.read_bytes() for file in folder.iterdir()}
    except (ValueError, OSError, DeviceError) as error:
        return str(error)
    except ModuleNotFoundError as error:
        return missing_library(error)
    except Exception as error:  # a plugin's kernel may raise anything
        return f"{type(error).__name__}: {error}"


def run_locally(jobs: Sequence[Job], processes: int) -> Outcomes:
    """A process for each job, since a pool is broken for all when one of its workers dies."""
    context = multiprocessing.get_context("spawn")
    waiting = list(enumerate(jobs))
    running: dict[Any, tuple[int, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                number, job = waiting.pop(0)
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_work_and_send, args=(job, sender), daemon=True)
                process.start()
                sender.close()
                running[receiver] = number, process
            yield _collect(running, wait(list(running))[0])
    finally:
        for _, process in running.values():
            process.terminate()
            process.join()


def run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Outcomes:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install the `cluster` extra, or `pip install distributed`"
        ) from None
    try:
        client = Client(scheduler, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        futures = [client.submit(work, job, pure=False) for job in jobs]
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # its workers died, or lack this package
                outcome = f"{type(error).__name__}: {error}"
            yield futures.index(future), outcome
            future.release()


def _collect(running: dict[Any, tuple[int, Any]], receiver: Any) -> tuple[int, Outcome]:
    number, process = running[receiver]
    try:
        outcome = receiver.recv()
    except (EOFError, OSError):
        process.join()
        outcome = f"its process died with exit code {process.exitcode}"
    process.join()
    del running[receiver]
    return number, outcome


def _work_and_send(job: Job, sender: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # which removes the temporary folder
    sender.send(work(job))
