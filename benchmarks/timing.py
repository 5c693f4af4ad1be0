"""Times several methods on one sequence, in turns, so that a busy spell slows them all alike."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from copy import deepcopy
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from adaptive_odom import Config, Odometry
from adaptive_odom.scan import Scan
from benchmarks.peers import Peer
from benchmarks.processes import THREADS, fresh_processes
from benchmarks.sequences import load

SCANS_PER_TURN = 10

Method = Peer | Config


@dataclass(frozen=True)
class Timed:
    seconds: float
    stages: dict[str, float] = field(default_factory=dict)
    retried: bool = False


def time_ours(odometry: Odometry, scan: Scan) -> Timed:
    seconds, estimate = _clock(odometry.register, scan.points, scan.stamp, scan.point_times)
    return Timed(seconds, estimate.timings, estimate.retries > 0)


def time_in_turns(methods: Sequence[Method], name: str, scans: int) -> list[list[Timed]]:
    """Each method's time for each scan but the first, where there is nothing to register."""
    times: list[list[Timed]] = [[] for _ in methods]
    with ExitStack() as stack:
        processes = [stack.enter_context(fresh_processes()) for _ in methods]
        for process, method in zip(processes, methods, strict=True):
            process.submit(_begin, method, name, scans).result()
        for _ in range(1, scans, SCANS_PER_TURN):
            for process, record in zip(processes, times, strict=True):
                time.sleep(0.03)  # the last method's threads may still be spinning
                record += process.submit(_take_turn).result()
    return times


_remaining: Iterator[Timed]  # a worker's one run, paused between turns


def _begin(method: Method, name: str, scans: int) -> None:
    global _remaining
    _remaining = _run(method, name, scans)
    next(_remaining)


def _take_turn() -> list[Timed]:
    return list(islice(_remaining, SCANS_PER_TURN))


def _run(method: Method, name: str, count: int) -> Iterator[Timed]:
    # Every method gets a scan that has just been copied, as one from a driver has.
    scans = map(deepcopy, load(name).scans[:count])
    if isinstance(method, Config):
        odometry = Odometry(method)
        return (time_ours(odometry, scan) for scan in scans)
    peer = method.adapter(THREADS, **method.settings(name))
    return (Timed(_clock(peer.register, *peer.prepare(scan))[0]) for scan in scans)


def _clock(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result
