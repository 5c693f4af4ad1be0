"""Fresh processes on a fixed set of cores."""

from __future__ import annotations

import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

THREADS = 2


def confine_to_cores(count: int = THREADS) -> None:
    """Leave this process and its children so many cores, which no method can then exceed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def fresh_processes(count: int = 1) -> ProcessPoolExecutor:
    """Workers that inherit no thread, memory or C++ static variable from earlier runs."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.sequences"])
    return ProcessPoolExecutor(count, context)
